"""Products of one-dimensional eigenfunctions: which to keep, and how to evaluate their sums."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np

from .._typing import Array, Group
from ..kernels._spectrum import Spectrum

#: From this many rows, a call for each run of products costs less than gathering their factors.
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


def product_features(values: Sequence[Array], levels: Array) -> Array:
    """Return Π_a ψ_a,j_a for each row j of `levels`. `values[a]` has shape (rank, ...)."""
    features = values[0][levels[:, 0]]
    for position in range(1, len(values)):
        features *= values[position][levels[:, position]]
    return features


@dataclass(frozen=True, eq=False)
class Products:
    """An interaction's features Π_a ψ_a,j_a, one for each row j of `levels`, and sums over them.

    `values[a]` has shape (rank, n_rows). A sum does not form the features: the `levels` are laid
    out as a matrix, by their tail and their first index, so that it takes one matrix product.
    """

    levels: Array

    def __len__(self) -> int:
        return len(self.levels)

    def features(self, values: Sequence[Array], out: Array | None = None) -> Array:
        """Return the features, shape (n_features, n_rows), in `out` if it is given."""
        *firsts, last = values
        if out is None:
            out = np.empty((len(self), last.shape[1]), last.dtype)
        if not firsts:
            out[:] = last[self.levels[:, 0]]
            return out
        if last.shape[1] < _LONG_ROWS or len(self) == 0:
            heads = product_features(firsts, self.levels)
            return np.multiply(heads, last[self.levels[:, -1]], out=out)
        for head, tails, places in self._runs:
            factors = [rows[level] for rows, level in zip(firsts, head, strict=True)]
            np.multiply(reduce(np.multiply, factors), last[tails], out=out[places])
        return out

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
    def _runs(self) -> list[tuple[list[int], slice, slice]]:
        """For each run in which only the last index moves: the others, its values, its places."""
        steps = np.diff(self.levels, axis=0)
        breaks = np.flatnonzero(steps[:, :-1].any(axis=1) | (steps[:, -1] != 1)) + 1
        runs = []
        for start, stop in pairwise([0, *breaks.tolist(), len(self.levels)]):
            *head, first = self.levels[start].tolist()
            runs.append((head, slice(first, first + stop - start), slice(start, stop)))
        return runs

    @cached_property
    def _layout(self) -> tuple["Products", Array, int]:
        tails = self.levels[:, 1:]
        keys = np.ravel_multi_index(tuple(tails.T), tails.max(axis=0) + 1)
        _, first, rows = np.unique(keys, return_index=True, return_inverse=True)
        return Products(tails[first]), rows, int(self.levels[:, 0].max()) + 1

    def _on_tails(self, values: Sequence[Array]) -> Array:
        tails = self._layout[0]
        return values[1][: len(tails)] if len(values) == 2 else tails.features(values[1:])


@dataclass(frozen=True, eq=False)
class TensorTerm:
    """f_v = Σ_j coef_j Π_a ψ_a,j_a, where j runs over the rows of `levels`."""

    group: Group
    levels: Array
    coef: Array


@dataclass(frozen=True, eq=False)
class SpectralTerms:
    """Terms on the eigenfunctions of the inputs' `main` and `joint` kernels."""

    terms: Sequence[TensorTerm]
    main: dict[int, Spectrum]
    joint: dict[int, Spectrum]

    @property
    def groups(self) -> list[Group]:
        return [term.group for term in self.terms]

    @cached_property
    def _products(self) -> list[Products]:
        """Terms that share their `levels` share the work of laying them out."""
        shared = {id(term.levels): Products(term.levels) for term in self.terms}
        return [shared[id(term.levels)] for term in self.terms]

    def components(self, X: Array) -> Array:
        designs = {a: spectrum.design(X[:, a]) for a, spectrum in self.joint.items()}
        values = {a: (designs[a] @ self.joint[a].table).T.copy() for a in designs}
        result = np.empty((len(self.terms), len(X)))
        for row, term, products in zip(result, self.terms, self._products, strict=True):
            if len(term.group) > 1:
                row[:] = products.evaluate([values[a] for a in term.group], term.coef)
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
        joint = {a: spectrum.values(X[:, a]).T.copy() for a, spectrum in self.joint.items()}
        ends = np.cumsum([0, *map(len, self._products)])
        result = np.empty((ends[-1], len(X)))
        for group, products, end in zip(self.groups, self._products, ends[1:], strict=True):
            values = [(main if len(group) == 1 else joint)[a] for a in group]
            products.features(values, out=result[end - len(products) : end])
        return result.T

    def variances(self) -> Array:
        """The eigenfunctions are orthogonal under the law, so Var f_v = Σ_j coef_j² Π_a λ_a,j_a."""
        result = np.empty(len(self.terms))
        for number, term in enumerate(self.terms):
            spectra = self.main if len(term.group) == 1 else self.joint
            eigenvalues = [spectra[a].eigenvalues for a in term.group]
            result[number] = product_features(eigenvalues, term.levels) @ term.coef**2
        return result
