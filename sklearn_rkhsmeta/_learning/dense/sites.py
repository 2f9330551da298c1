"""The runs that a dense process holds, grouped by their distinct sites."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._inputs.runs import Runs, cells
from ..._typing import Array
from .axes import Axis, UnitRows

#: However few the sites, no more rows than this are held.
_MOST_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Sites:
    """Row r of `rows` lies at the site `numbers[r]`, and site i first has the row `first[i]`.

    Several responses that share one covariance are the `columns`, shape (n_responses, n_rows).
    They are worth `n_pooled` independent ones.
    """

    axes: Sequence[Axis]
    rows: Runs
    numbers: Array
    first: Array
    columns: Array | None = None
    n_pooled: float = 1.0

    @classmethod
    def of(
        cls,
        axes: Sequence[Axis],
        runs: Runs,
        n_most: int = _MOST_ROWS,
        columns: Array | None = None,
    ) -> "Sites":
        """Keep the rows of the first `n_most` sites. No site spans two sets that are held out."""
        rows = runs.head(_MOST_ROWS)
        keys = rows.X if rows.n_units == len(rows) else np.c_[rows.X, rows.units]
        _, first, numbers = np.unique(cells(keys), return_index=True, return_inverse=True)
        numbers = np.argsort(np.argsort(first))[numbers]
        kept = np.flatnonzero(numbers < n_most)
        if len(first) > n_most:
            rows, numbers = rows.take(kept), numbers[kept]
        first = np.unique(numbers, return_index=True)[1]
        return cls(axes, rows, numbers, first, None if columns is None else columns[:, kept])

    def with_columns(self, columns: Array) -> "Sites":
        """Return the same sites, and all that was computed of them, with other responses."""
        twin = copy(self)
        vars(twin).update(columns=columns, points=self.points)
        return twin

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def points(self) -> UnitRows:
        return UnitRows.of(self.axes, self.rows.X[self.first], self.clusters)

    @cached_property
    def clusters(self) -> Array | None:
        return None if self.rows.clusters is None else self.rows.clusters[self.first]

    @cached_property
    def same_cluster(self) -> Array:
        clusters = np.arange(len(self)) if self.clusters is None else self.clusters
        return clusters == clusters[:, None]

    @cached_property
    def blocks(self) -> list[Array]:
        """The sites that are held out together: for each size of set, one row a set."""
        units = self.rows.units[self.first]
        order, sizes = np.argsort(units, kind="stable"), np.bincount(units)
        return [order[sizes[units[order]] == size].reshape(-1, size) for size in np.unique(sizes)]

    def sums(self, values: Array) -> Array:
        """Add up the rows of each site, along the last axis."""
        if len(self) == len(self.rows):
            return values
        return np.apply_along_axis(lambda row: np.bincount(self.numbers, row), -1, values)
