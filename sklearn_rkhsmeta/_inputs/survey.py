"""A bounded number of rows, with each column's ties and ranks: what the checks of a table read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from .._typing import Array
from .input import Input
from .repeats import near_copies, with_copies
from .runs import Runs, comparable

#: A survey has at most this many entries, within these bounds on its rows. Every pattern that
#: the checks look for is large enough to show there.
_ENTRIES, _ROW_BOUNDS = 400_000, (200, 4000)
#: Neighbouring stretches of this many values differ in length by 0.75, as a root mean square of
#: logarithms, if the values are random. A stratified design stays below the second number.
_STRETCH, _STRATIFIED = 4, 0.4
#: Values that are repeated, even with some jitter, are levels that someone chose if this few.
FEW_LEVELS = 12


@dataclass(frozen=True, eq=False)
class Survey:
    """The training rows at the positions `rows`, without copies of a run. Gaps are as given.

    Three arrays have the shape of `X`. `codes` numbers a column's values in increasing order, and
    then its gap. `counts` says how many rows share the entry. `ranks` lie in (0, 1), or are NaN.
    `n_values` does not count the gap.
    """

    rows: Array
    X: Array
    codes: Array
    counts: Array
    ranks: Array
    n_values: Array
    categorical: Array

    def __len__(self) -> int:
        return len(self.rows)

    @classmethod
    def of(cls, runs: Runs, inputs: Sequence[Input]) -> "Survey":
        rows, n_rows = np.arange(len(runs)), int(np.clip(_ENTRIES // len(inputs), *_ROW_BOUNDS))
        if len(runs) > n_rows:
            rows = np.sort(np.random.default_rng(0).choice(len(runs), n_rows, replace=False))
        copies = with_copies(runs.take(rows), inputs).copies
        if copies is not None:
            rows = rows[np.sort(np.unique(copies, return_index=True)[1])]
        return cls._of_rows(rows, runs.X[rows], inputs)

    def of_sites(self, inputs: Sequence[Input]) -> "Survey":
        """Leave out near copies, such as the steps of a finite difference, which are no draws."""
        sites = near_copies(self.X, inputs)
        if sites is None or sites.max() < FEW_LEVELS:
            return self
        first = np.sort(np.unique(sites, return_index=True)[1])
        return self._of_rows(self.rows[first], self.X[first], inputs)

    @classmethod
    def _of_rows(cls, rows: Array, X: Array, inputs: Sequence[Input]) -> "Survey":
        X, categorical = np.asfortranarray(X), np.array([e.levels is not None for e in inputs])
        codes = rankdata(comparable(X), "dense", axis=0).astype(np.intp) - 1
        numbered = codes + len(X) * np.arange(X.shape[1])
        counts, ranks = np.bincount(numbered.ravel())[numbered], mid_ranks(X)
        n_values = codes.max(axis=0) + 1 - np.isnan(X).any(axis=0)
        return cls(rows, X, codes, counts, ranks, n_values, categorical)

    def values(self, a: int) -> Array:
        """Return a column's distinct values in increasing order."""
        values = np.empty(self.n_values[a] + 1)
        values[self.codes[:, a]] = self.X[:, a]
        return values[:-1]

    def is_stratified(self, a: int) -> bool:
        """Whether a column's values are more evenly spread than random ones, under any law."""
        changes = np.diff(np.log(np.diff(self.values(a)[::_STRETCH])))
        if len(changes) < _STRETCH or self.categorical[a]:
            return False
        return bool(np.sqrt(np.mean(changes[1:-1] ** 2)) < _STRATIFIED)


def mid_ranks(x: Array) -> Array:
    """Return the share of the values below each, plus half of those equal to it; NaN at a gap."""
    gaps = np.isnan(x)
    ranks = (rankdata(comparable(x), axis=0) - 0.5) / np.maximum(np.sum(~gaps, axis=0), 1)
    return np.where(gaps, np.nan, ranks)
