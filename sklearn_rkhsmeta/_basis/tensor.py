"""Products of one-dimensional eigenfunctions: which to keep, and how to evaluate their sums."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from operator import getitem

import numpy as np

from .._typing import Array, Group
from ..kernels._spectrum import Spectrum

_LONG_ROWS = 2000


def leading_products(
    spectra: Sequence[Array], cutoff: float, at_most: int | None = None
) -> tuple[Array, Array]:
    """Return the index tuples whose eigenvalues multiply to more than `cutoff`, and the products.

    The tuples are the rows of an array, in lexicographic order.
    """
    levels, products = np.zeros((1, 0), dtype=np.intp), np.ones(1)
    tops = [values[0] if len(values) else 0.0 for values in spectra]
    for position, values in enumerate(spectra):
        grid = np.outer(products, values)
        best_case = grid * np.prod(tops[position + 1 :])
        if at_most is not None and grid.size > at_most:
            cutoff = max(cutoff, np.partition(best_case.ravel(), -at_most - 1)[-at_most - 1])
        head, tail = np.nonzero(best_case > cutoff)
        levels, products = np.column_stack([levels[head], tail]), grid[head, tail]
    return levels, products


def product_features(values: Sequence[Array], levels: Array, scale: Array | None = None) -> Array:
    """Return Π_a ψ_a,j_a for each row j of `levels`, times each data row's `scale` if given.

    `values[a]` has shape (rank, n_rows).
    """
    if values[0].ndim == 1 or values[0].shape[1] < _LONG_ROWS or len(levels) == 0:
        features = values[0][levels[:, 0]]
        for position in range(1, len(values)):
            features *= values[position][levels[:, position]]
        return features if scale is None else features * scale
    # Writing each run of consecutive last indices in place spares two passes over the memory.
    features = np.empty((len(levels), values[0].shape[1]), values[0].dtype)
    steps = np.diff(levels, axis=0)
    ends = [*(np.flatnonzero(steps[:, :-1].any(axis=1) | (steps[:, -1] != 1)) + 1), len(levels)]
    for start, stop in pairwise([0, *ends]):
        *head, first = levels[start].tolist()
        factor = reduce(np.multiply, map(getitem, values, head), 1.0 if scale is None else scale)
        np.multiply(values[-1][first : first + stop - start], factor, out=features[start:stop])
    return features


@dataclass(frozen=True, eq=False)
class Products:
    """Sums over an interaction's features, without forming them.

    The index tuples `levels` are laid out as a matrix, by their tail and their first index, so
    that a sum takes one matrix product. `values[a]` has shape (rank, n_rows).
    """

    levels: Array

    def evaluate(self, values: Sequence[Array], coef: Array) -> Array:
        tails, rows, rank = self._layout
        matrix = np.zeros((len(tails), rank), values[0].dtype)
        matrix[rows, self.levels[:, 0]] = coef
        return np.einsum("ji,ji->i", matrix @ values[0][:rank], self._on_tails(values))

    def correlate(self, values: Sequence[Array], residual: Array) -> Array:
        _, rows, rank = self._layout
        matrix = self._on_tails(values) @ (values[0][:rank] * residual).T
        return matrix[rows, self.levels[:, 0]].astype(float)

    @cached_property
    def _layout(self) -> tuple[Array, Array, int]:
        tails = self.levels[:, 1:]
        keys = np.ravel_multi_index(tuple(tails.T), tails.max(axis=0) + 1)
        _, first, rows = np.unique(keys, return_index=True, return_inverse=True)
        return tails[first], rows, int(self.levels[:, 0].max()) + 1

    def _on_tails(self, values: Sequence[Array]) -> Array:
        tails = self._layout[0]
        return values[1][: len(tails)] if len(values) == 2 else product_features(values[1:], tails)


@dataclass(frozen=True, eq=False)
class TensorTerm:
    """f_v = Σ_j coef_j Π_a ψ_a,j_a, where j runs over the rows of `levels`."""

    group: Group
    levels: Array
    coef: Array

    @cached_property
    def products(self) -> Products:
        return Products(self.levels)


@dataclass(frozen=True, eq=False)
class SpectralTerms:
    """Terms on the eigenfunctions of the inputs' `main` and `joint` kernels."""

    terms: Sequence[TensorTerm]
    main: dict[int, Spectrum]
    joint: dict[int, Spectrum]

    @property
    def groups(self) -> list[Group]:
        return [term.group for term in self.terms]

    def components(self, X: Array) -> Array:
        designs = {a: spectrum.design(X[:, a]) for a, spectrum in self.joint.items()}
        values = {a: (designs[a] @ self.joint[a].table).T.copy() for a in designs}
        result = np.empty((len(self.terms), len(X)))
        for row, term in zip(result, self.terms, strict=True):
            if len(term.group) > 1:
                row[:] = term.products.evaluate([values[a] for a in term.group], term.coef)
                continue
            (a,) = term.group
            spectrum = self.main[a]
            shared = a in designs and self.joint[a].scale == spectrum.scale
            design = designs[a] if shared else spectrum.design(X[:, a])
            row[:] = design @ (spectrum.table @ term.coef)
        return result

    def features(self, X: Array) -> Array:
        """Return the products that the terms' coefficients multiply, side by side."""
        main = {a: spectrum.values(X[:, a]).T for a, spectrum in self.main.items()}
        joint = {a: spectrum.values(X[:, a]).T for a, spectrum in self.joint.items()}
        blocks = [
            product_features([(main if len(t.group) == 1 else joint)[a] for a in t.group], t.levels)
            for t in self.terms
        ]
        return np.concatenate([np.empty((0, len(X))), *blocks]).T

    def variances(self) -> Array:
        """The eigenfunctions are orthogonal under the law, so Var f_v = Σ_j coef_j² Π_a λ_a,j_a."""
        result = np.empty(len(self.terms))
        for number, term in enumerate(self.terms):
            spectra = self.main if len(term.group) == 1 else self.joint
            eigenvalues = [spectra[a].eigenvalues for a in term.group]
            result[number] = product_features(eigenvalues, term.levels) @ term.coef**2
        return result
