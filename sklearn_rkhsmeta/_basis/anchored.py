"""The Gram and subset bases: kernels placed on all training rows, or on some of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import combinations
from math import comb
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from .._inputs.groups import Candidates, colex_rank
from .._linalg import pivoted_cholesky
from .._parallel import batches, threaded_sums
from .._typing import Array, Group
from ..kernels._space import Factor
from .tensor import leading_products, product_features

_CHUNK_FLOATS = 2**23


@dataclass(frozen=True, eq=False)
class Factors:
    """The centred kernels of some inputs, in their `main` effects and in interactions."""

    main: Mapping[int, Factor]
    joint: Mapping[int, Factor]

    def of(self, group: Group) -> list[tuple[int, Factor]]:
        return [(a, (self.main if len(group) == 1 else self.joint)[a]) for a in group]


class GramBlocks:
    """The matrices k_v(x_i, z_j) between two sets of rows. Each input's is computed once."""

    def __init__(self, factors: Factors, X: Array, Z: Array) -> None:
        self._factors, self._X, self._Z = factors, X, Z
        self._grams: dict[tuple[int, Factor], Array] = {}

    def of_input(self, a: int, factor: Factor) -> Array:
        if (a, factor) not in self._grams:
            self._grams[a, factor] = factor.gram(self._X[:, a], self._Z[:, a])
        return self._grams[a, factor]

    def of_group(self, group: Group) -> Array:
        """Return the block, which the caller must not change."""
        return reduce(np.multiply, [self.of_input(*pair) for pair in self._factors.of(group)])


@dataclass(frozen=True, eq=False)
class AnchoredTerms:
    """f_v = Σ_i θ_v,i k_v(z_i, ·), with the `anchors` z_i and one row of `thetas` a group."""

    groups: list[Group]
    factors: Factors
    anchors: Array
    thetas: Array

    def components(self, X: Array) -> Array:
        result = np.empty((len(self.groups), len(X)))
        width = len(self.anchors) * (1 + len(self.factors.main) + len(self.factors.joint))
        for rows in batches(len(X), max(1, _CHUNK_FLOATS // width)):
            blocks = GramBlocks(self.factors, X[rows], self.anchors)
            for number, group in enumerate(self.groups):
                result[number, rows] = blocks.of_group(group) @ self.thetas[number]
        return result

    def variances(self) -> Array:
        """Var f_v = θᵀ (⊙_a Γ_a) θ, with Γ_a = E k0(z_i, U) k0(z_j, U)."""

        @cache
        def moment(a: int, factor: Factor) -> Array:
            root = factor.root_moment(self.anchors[:, a])
            return root.T @ root

        result = np.empty(len(self.groups))
        for number, (group, theta) in enumerate(zip(self.groups, self.thetas, strict=True)):
            product = reduce(np.multiply, [moment(*pair) for pair in self.factors.of(group)])
            result[number] = theta @ product @ theta
            if result[number] < 1e-10 * np.abs(theta) @ np.abs(product) @ np.abs(theta):
                result[number] = self._variance_from_roots(group, theta)
        return result

    def _variance_from_roots(self, group: Group, theta: Array) -> float:
        """A sum of squares, for the large θ of a smooth kernel, which cancel in θᵀΓθ."""
        roots, spectra = [], []
        for a, factor in self.factors.of(group):
            _, values, vectors = np.linalg.svd(factor.root_moment(self.anchors[:, a]), False)
            roots.append(values[:, None] * vectors)
            spectra.append(values / values[0])
        levels, _ = leading_products(spectra, 1e-14, at_most=4096)
        return float(np.sum((product_features(roots, levels) @ theta) ** 2))


class AnchoredBasis:
    """The span of k_v(z_i, ·) over the `anchors`. With no anchors given, it is the Gram basis.

    With K_v = LLᵀ on the anchors that a pivoted Cholesky factorisation keeps, the features
    L⁻¹ k_v(z, ·) are orthonormal in the Hilbert norm.
    """

    dtype: type = np.float64

    def __init__(
        self, factors: Factors, candidates: Candidates, X: Array, anchors: Array | None = None
    ) -> None:
        self.candidates, self._factors, self._X = candidates, factors, X
        self._anchors = X if anchors is None else anchors
        self._own = GramBlocks(factors, self._anchors, self._anchors)
        self._chunk_rows = max(256, _CHUNK_FLOATS // (len(self._anchors) * X.shape[1]))
        self._roots: dict[int, tuple[Array, Array]] = {}
        self._kept: list[_AnchoredRows] | None = None
        if anchors is None:
            self._kept = [_AnchoredRows(self, self._own, slice(0, len(X)))]
        elif len(X) <= 8 * self._chunk_rows:
            self._kept = list(self.chunks())

    def chunks(self, n_features: int = 0) -> Iterator["_AnchoredRows"]:
        if self._kept is not None:
            return iter(self._kept)
        return (
            _AnchoredRows(self, GramBlocks(self._factors, self._anchors, self._X[span]), span)
            for span in batches(len(self._X), self._chunk_rows)
        )

    def rank(self, number: int) -> int:
        return len(self.root(number)[0])

    def root(self, number: int) -> tuple[Array, Array]:
        """Return the anchors that a block keeps, and Lᵀ."""
        root = self._roots.get(number)
        if root is None:
            if len(self._roots) * len(self._anchors) ** 2 > 8 * _CHUNK_FLOATS:
                self._roots.clear()
            factor, pivots = pivoted_cholesky(self._own.of_group(self.candidates[number]))
            root = self._roots[number] = pivots, factor[:, pivots]
        return root

    def theta(self, number: int, coef: Array) -> Array:
        pivots, root = self.root(number)
        theta = np.zeros(len(self._anchors))
        theta[pivots] = solve_triangular(root, coef, check_finite=False)
        return theta

    def terms(self, coefs: Mapping[int, Array]) -> AnchoredTerms:
        groups = [self.candidates[number] for number in coefs]
        used = Factors(
            {g[0]: self._factors.main[g[0]] for g in groups if len(g) == 1},
            {a: self._factors.joint[a] for g in groups if len(g) > 1 for a in g},
        )
        thetas = np.array([self.theta(number, coef) for number, coef in coefs.items()])
        return AnchoredTerms(groups, used, self._anchors, thetas)

    def scores(self, residual: Array, numbers: Sequence[int] | None = None) -> Array:
        by_order = numbers is None and self.candidates.complete
        numbers = numbers or range(len(self.candidates))
        if self._anchors is not self._X:
            sums = threaded_sums(
                lambda chunk: [chunk.correlate(k, residual[chunk.span]) for k in numbers],
                self.chunks(),
            )
            return np.array([np.linalg.norm(total) for total in sums])
        n_inputs = self._X.shape[1]
        direct = range(n_inputs) if by_order else numbers
        squares: list[Any] = [
            [residual @ self._own.of_group(self.candidates[k]) @ residual for k in direct]
        ]
        if by_order and self.candidates.max_order > 1:
            grams = [self._own.of_input(a, self._factors.joint[a]) for a in range(n_inputs)]
            squares += _interaction_squares(grams, residual, self.candidates.max_order)
        return np.sqrt(np.maximum(np.concatenate(squares), 0))

    def whiten(self, number: int, kernel_values: Array) -> Array:
        """Turn values of k_v(z_i, ·), one row an anchor, into features."""
        pivots, root = self.root(number)
        if len(pivots) == 0:
            return kernel_values[pivots]
        return solve_triangular(root, kernel_values[pivots], trans="T", check_finite=False)


@dataclass(frozen=True)
class _AnchoredRows:
    basis: AnchoredBasis
    blocks: GramBlocks
    span: slice

    def features(self, number: int, scale: Array, out: Array | None = None) -> Array:
        kernel_values = self.blocks.of_group(self.basis.candidates[number])
        return np.multiply(self.basis.whiten(number, kernel_values), scale, out=out)

    def correlate(self, number: int, residual: Array) -> Array:
        return self.basis.whiten(
            number, self.blocks.of_group(self.basis.candidates[number]) @ residual
        )

    def evaluate(self, number: int, coef: Array) -> Array:
        return self.basis.theta(number, coef) @ self.blocks.of_group(self.basis.candidates[number])


def _interaction_squares(grams: Sequence[Array], residual: Array, max_order: int) -> list[Array]:
    """Return rᵀ K_v r for each order from 2, by `colex_rank`.

    It is the sum over pairs of rows of r_i r_j Π_a K_a[i, j], so one matrix product gives it
    for all choices of a group's last two inputs.
    """
    upper = np.triu_indices(len(residual))
    weights = residual[upper[0]] * residual[upper[1]] * (2 - (upper[0] == upper[1]))
    flat = np.array([gram[upper] for gram in grams])
    result = []
    for order in range(2, max_order + 1):
        squares = np.zeros(comb(len(grams), order))
        for prefix in combinations(range(len(grams) - 2), order - 2):
            start = prefix[-1] + 1 if prefix else 0
            by_pair = (flat[start:] * (weights * flat[list(prefix)].prod(axis=0))) @ flat[start:].T
            first, second = np.triu_indices(len(by_pair), 1)
            members = [*prefix, first + start, second + start]
            squares[colex_rank(members, len(grams))] = by_pair[first, second]
        result.append(squares)
    return result
