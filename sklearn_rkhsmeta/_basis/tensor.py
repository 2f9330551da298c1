"""Products of one-dimensional eigenfunctions: which to keep, and how to evaluate their sums."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array, Group
from ..kernels._spectrum import Spectrum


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
    """Return Π_a ψ_a,j_a for each row j of `levels`; `values[a]` has shape (rank, n_rows)."""
    features = values[0][levels[:, 0]]
    for position in range(1, len(values)):
        features *= values[position][levels[:, position]]
    return features


@dataclass(frozen=True, eq=False)
class TensorTerm:
    """f_v = Σ_j coef_j Π_a ψ_a,j_a, where j runs over the rows of `levels`."""

    group: Group
    levels: Array
    coef: Array

    @cached_property
    def _unfolded(self) -> tuple[Array, Array]:
        """The distinct tails of the index tuples, and the coefficients by tail and first index."""
        tails = self.levels[:, 1:]
        keys = np.ravel_multi_index(tuple(tails.T), tails.max(axis=0) + 1)
        _, first, row = np.unique(keys, return_index=True, return_inverse=True)
        matrix = np.zeros((len(first), self.levels[:, 0].max() + 1))
        matrix[row, self.levels[:, 0]] = self.coef
        return tails[first], matrix

    def evaluate(self, values: Sequence[Array]) -> Array:
        """Return f_v at each row, given each input's eigenfunctions with shape (rank, n_rows)."""
        if len(values) == 1:
            return self.coef @ values[0][: len(self.coef)]
        tails, matrix = self._unfolded
        partial = matrix @ values[0][: matrix.shape[1]]
        others = (
            values[1][: len(tails)] if len(values) == 2 else product_features(values[1:], tails)
        )
        return np.einsum("ji,ji->i", partial, others)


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
        values = {a: transposed(designs[a] @ self.joint[a].table) for a in designs}
        result = np.empty((len(self.terms), len(X)))
        for row, term in zip(result, self.terms, strict=True):
            if len(term.group) > 1:
                row[:] = term.evaluate([values[a] for a in term.group])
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


def transposed(values: Array) -> Array:
    return np.ascontiguousarray(values.T)
