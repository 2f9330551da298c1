"""The rows of a fit: encoded inputs, response and weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array


@dataclass(frozen=True)
class Sample:
    """`X` has shape (n_rows, n_inputs); `weight` is positive and sums to 1.

    Rows with one number in `clusters` share a scenario. `total_weight` is the sum of the weights
    as they were given, which for classes and counts says how much evidence the rows are.
    """

    X: Array
    y: Array
    weight: Array
    clusters: Array | None = None
    total_weight: float = 0.0

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Array) -> "Sample":
        share = self.weight[rows].sum()
        return Sample(
            np.asfortranarray(self.X[rows]),
            self.y[rows],
            self.weight[rows] / share,
            None if self.clusters is None else self.clusters[rows],
            self.total_weight * share,
        )

    def head(self, n_rows: int) -> "Sample":
        return self if len(self) <= n_rows else self.take(np.arange(n_rows))

    def at_most(self, n_rows: int, seed: int) -> "Sample":
        """Return the sample itself, or `n_rows` of its rows at random if it has more."""
        if len(self) <= n_rows:
            return self
        return self.take(np.sort(np.random.default_rng(seed).permutation(len(self))[:n_rows]))

    def merged(self, labels: Array) -> "Sample":
        """Keep one row for each of `labels`, in their order, with the weight of all its rows."""
        _, first = np.unique(labels, return_index=True)
        weight = np.bincount(labels, self.weight)
        return replace(self.take(first), weight=weight, total_weight=self.total_weight)

    def ranks(self) -> Array:
        """Number the distinct rows in sorted order."""
        # NaN equals nothing, so infinity, which is refused as input, stands in for it.
        keys = np.column_stack([self.X, self.y])
        keys[np.isnan(keys)] = np.inf
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel()

    def runs(self, numeric: Sequence[int]) -> Array:
        """Number the rows so that copies of one run, which are no new evidence, share a number.

        Equal rows are copies only if one of the `numeric` columns is continuous. Otherwise they
        are equal by chance, and each counts.
        """
        n_values = max((len(np.unique(self.X[:, a])) for a in numeric), default=0)
        if 20 <= n_values < len(self):
            ranks = self.ranks()
            if n_values > 0.9 * ranks.max() and ranks.max() + 1 < len(self):
                return ranks
        return np.arange(len(self))

    @property
    def spread(self) -> float:
        """The standard deviation of the response."""
        shifted = self.y - self.y[0]
        return float(np.sqrt(self.weight @ (shifted - self.weight @ shifted) ** 2))
