"""Features that are products of one-input functions, held flat so that thousands are cheap."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._parallel import batches
from .._typing import Array, Group
from ..kernels._spectrum import Spectrum

#: A block of features of this many numbers stays in the processor's cache.
_BLOCK_FLOATS = 2**16


@dataclass(frozen=True, eq=False)
class Stacked:
    """The constant 1, then the eigenfunctions of `spectra`. Spectrum k is of input `inputs[k]`."""

    inputs: tuple[int, ...]
    spectra: tuple[Spectrum, ...]

    @cached_property
    def starts(self) -> Array:
        """The row at which each spectrum starts, and then the number of rows."""
        return np.cumsum([1, *map(len, self.spectra)])

    @cached_property
    def owners(self) -> Array:
        """The input of each row; −1 for the constant."""
        return np.repeat([-1, *self.inputs], [1, *map(len, self.spectra)])

    @cached_property
    def eigenvalues(self) -> Array:
        return np.concatenate([np.ones(1), *(spectrum.eigenvalues for spectrum in self.spectra)])

    def values(self, X: Array) -> Array:
        """Return every function at every row, shape (n_functions, n_rows)."""
        values = np.ones((self.starts[-1], len(X)))
        for a, spectrum, start in zip(self.inputs, self.spectra, self.starts, strict=False):
            values[start : start + len(spectrum)] = spectrum.values(X[:, a]).T
        return values


def multiply_rows(values: Array, factors: Array) -> Array:
    """Return, for each row of `factors`, the product of the rows of `values` that it lists.

    A row of `factors` is padded at its end with zeros, which stand for the constant.
    """
    products = np.empty((len(factors), values.shape[1]), values.dtype)
    for span in batches(len(factors), _BLOCK_FLOATS // values.shape[1]):
        first, *others = factors[span].T
        block = products[span]
        block[:] = values[first]
        for rows in others:
            if rows.any():
                block *= values[rows]
    return products


@dataclass(frozen=True, eq=False)
class ProductFeatures:
    """Feature j is the product of the rows `factors[j]` of `stack`.

    The features are centred and orthogonal under the input law.
    """

    stack: Stacked
    factors: Array

    @classmethod
    def of(
        cls, spectra: Mapping[Group, Sequence[Spectrum]], levels: Mapping[Group, Array]
    ) -> "ProductFeatures":
        """Lay out groups in turn. A row of `levels` numbers one function of each of `spectra`."""
        ranks: dict[tuple[int, Spectrum], int] = {}
        for group, chosen in levels.items():
            tops = chosen.max(axis=0, initial=-1).tolist()
            for a, spectrum, top in zip(group, spectra[group], tops, strict=True):
                ranks[a, spectrum] = max(ranks.get((a, spectrum), 0), top + 1)
        stack = Stacked(
            tuple(a for a, _ in ranks), tuple(s.leading(rank) for (_, s), rank in ranks.items())
        )
        start_of = dict(zip(ranks, stack.starts.tolist(), strict=False))
        width = max(map(len, levels), default=1)
        factors = np.zeros((sum(map(len, levels.values())), width), dtype=np.intp)
        end = 0
        for group, chosen in levels.items():
            starts = [start_of[pair] for pair in zip(group, spectra[group], strict=True)]
            factors[end : end + len(chosen), : len(group)] = chosen + starts
            end += len(chosen)
        return cls(stack, factors)

    def __len__(self) -> int:
        return len(self.factors)

    @cached_property
    def _grouping(self) -> tuple[list[Group], Array]:
        numbers: dict[Group, int] = {}
        members = [
            numbers.setdefault(tuple(sorted(a for a in owners if a >= 0)), len(numbers))
            for owners in self.stack.owners[self.factors].tolist()
        ]
        return list(numbers), np.array(members, dtype=np.intp)

    @property
    def groups(self) -> list[Group]:
        return self._grouping[0]

    @property
    def members(self) -> Array:
        """For each feature, the place of its group in `groups`."""
        return self._grouping[1]

    @property
    def variances(self) -> Array:
        return self.stack.eigenvalues[self.factors].prod(axis=1)

    def values(self, X: Array) -> Array:
        """Return the features, shape (n_features, n_rows)."""
        return multiply_rows(self.stack.values(X), self.factors)

    def by_group(self, coef: Array) -> sparse.csr_array:
        """Return the matrix that adds up each group's features, weighted by `coef`."""
        places = (self.members, np.arange(len(self)))
        return sparse.csr_array((coef, places), shape=(len(self.groups), len(self)))

    def totals(self, coef: Array, n_inputs: int) -> Array:
        """Return each input's total index in the function that has these coefficients."""
        sizes = coef**2 * self.variances
        owners = self.stack.owners[self.factors].ravel()
        sums = np.bincount(owners + 1, np.repeat(sizes, self.factors.shape[1]), n_inputs + 1)
        return sums[1:] / (sizes.sum() or 1.0)

    def subset(self, kept: Array) -> "ProductFeatures":
        """Keep some features, and only the functions that they need."""
        stack, factors = self.stack, self.factors[kept]
        used = np.zeros(stack.starts[-1], dtype=bool)
        used[factors], used[0] = True, True
        inputs, spectra = [], []
        for a, spectrum, start in zip(stack.inputs, stack.spectra, stack.starts, strict=False):
            mask = used[start : start + len(spectrum)]
            if mask.any():
                table = np.ascontiguousarray(spectrum.table[:, mask])
                inputs.append(a)
                spectra.append(Spectrum(spectrum.scale, table, spectrum.eigenvalues[mask]))
        renumbered = np.cumsum(used) - 1
        return ProductFeatures(Stacked(tuple(inputs), tuple(spectra)), renumbered[factors])


NO_FEATURES = ProductFeatures(Stacked((), ()), np.zeros((0, 1), dtype=np.intp))


@dataclass(frozen=True, eq=False)
class ProductTerms:
    """f_v = Σ_j coef_j φ_j, over the features φ_j of the group v."""

    features: ProductFeatures
    coef: Array

    @property
    def groups(self) -> list[Group]:
        return self.features.groups

    def components(self, X: Array) -> Array:
        adder, stacked = self.features.by_group(self.coef), self.features.stack.values(X)
        result = np.empty((len(self.groups), len(X)))
        for rows in batches(len(X), max(64, 4 * _BLOCK_FLOATS // len(self.coef))):
            block = np.ascontiguousarray(stacked[:, rows])
            result[:, rows] = adder @ multiply_rows(block, self.features.factors)
        return result

    def variances(self) -> Array:
        return np.bincount(self.features.members, self.features.variances * self.coef**2)
