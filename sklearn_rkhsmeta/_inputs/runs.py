"""The runs of a study: their values, which of them belong together, and what evidence they are."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._typing import Array

#: With no variance beyond the known errors, an exact run would have all the weight.
_LEAST_EXCESS, _EXCESS_STEPS = 0.02, 40


@dataclass(frozen=True, eq=False)
class Runs:
    """`X` holds encoded rows; `weight` is positive and sums to 1.

    `total_weight` is the sum of the weights as they were given, which for classes and counts says
    how much evidence the rows are. Three sets of labels say which rows belong together, and are
    None if none do. Rows of one of the `clusters` share a scenario. Rows of one of the `draws`
    are one draw of the input law, run again or moved a little. Rows of one of the `copies` also
    tell no more of the response than one of them does, so they cannot validate one another.
    `noise_std` has the errors of y that are known. If the weights allow for those, they took
    the rest of the noise to have the variance `unknown_noise`. For classes, `evidence` says how
    many independent observations each row is, whatever its weight.
    """

    X: Array
    y: Array
    weight: Array
    total_weight: float = 0.0
    clusters: Array | None = None
    draws: Array | None = None
    copies: Array | None = None
    noise_std: Array | None = None
    unknown_noise: float | None = None
    evidence: Array | None = None

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the response."""
        shifted = self.y - self.y[0]
        return float(np.sqrt(self.weight @ (shifted - self.weight @ shifted) ** 2))

    @cached_property
    def units(self) -> Array:
        """Number the sets of rows that are held out together."""
        labels = self.copies if self.clusters is None else self.clusters
        return np.arange(len(self)) if labels is None else cells(labels[:, None])

    @property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    def n_draws(self, x: Array) -> float:
        """Return how many independent values of an input its column `x` is worth.

        That is Kish's 1 / Σ w² over the draws, or over the clusters if each has one value.
        """
        labels = np.arange(len(self)) if self.draws is None else self.draws
        if self.clusters is not None and cells(np.c_[self.clusters, x]).max() < self.n_units:
            labels = self.clusters
        masses = np.bincount(labels, self.weight * ~np.isnan(x))
        return float(masses.sum() ** 2 / (masses @ masses)) if masses.any() else 1.0

    def take(self, rows: Array) -> "Runs":
        share = self.weight[rows].sum()
        by_row = self.clusters, self.draws, self.copies, self.noise_std
        clusters, draws, copies, stds = (None if each is None else each[rows] for each in by_row)
        return Runs(
            np.asfortranarray(self.X[rows]),
            self.y[rows],
            self.weight[rows] / share,
            self.total_weight * share,
            clusters,
            draws,
            copies,
            stds,
            self.unknown_noise,
            None if self.evidence is None else self.evidence[rows],
        )

    @property
    def n_effective(self) -> float:
        """The number of equal, independent rows whose mean is as precise as the weighted one."""
        if self.evidence is not None:
            return float(1 / (self.weight @ (self.weight / self.evidence)))
        masses = (
            self.weight
            if self.copies is None
            else np.bincount(cells(self.copies[:, None]), self.weight)
        )
        return float(1 / (masses @ masses))

    def by_evidence(self) -> "Runs":
        """Return the runs with any `evidence` as their weights."""
        if self.evidence is None:
            return self
        total = float(self.evidence.sum())
        return replace(self, weight=self.evidence / total, total_weight=total)

    def weighted_by_noise(self, unknown: float | None) -> "Runs":
        """Divide each weight by its row's variance: the known part, and an `unknown` one."""
        if self.noise_std is None or unknown is None or self.unknown_noise is not None:
            return self
        weight = self.weight / (self.noise_std**2 + unknown)
        return replace(self, weight=weight / weight.sum(), unknown_noise=unknown)

    def excess_variance(self, residuals: Array) -> float:
        """Return the variance u that `residuals` have beyond the known errors s.

        It solves mean(r² / (s² + u)) = 1 (Paule and Mandel, 1982), so that rough rows have little
        say in it. It is at least `_LEAST_EXCESS` of the same mean with no known errors.
        """
        squares = residuals**2
        if self.noise_std is None or not squares.any():
            return float(self.weight @ squares)
        variances, excess = self.noise_std**2, float(self.weight @ squares)
        for _ in range(_EXCESS_STEPS):
            weight = self.weight / (variances + excess)
            error = weight @ squares / weight.sum()
            excess = max(excess * (weight @ squares) ** 2, _LEAST_EXCESS * error, 1e-300)
            excess = min(excess, error + 1e-300)
        return float(excess)

    def weighted_by_residuals(self, residuals: Array) -> "Runs":
        """Weigh the rows by their precision about a model that leaves these `residuals`."""
        if self.noise_std is None:
            return self
        return self.weighted_by_noise(self.excess_variance(residuals) or None)

    @cached_property
    def by_precision(self) -> "Runs":
        """The runs, weighed by their precision about their mean."""
        runs = self
        for _ in range(3):
            runs = self.weighted_by_residuals(self.y - runs.weight @ self.y)
        return runs

    def head(self, n_rows: int) -> "Runs":
        return self if len(self) <= n_rows else self.take(np.arange(n_rows))

    def at_most(self, n_rows: int, seed: int) -> "Runs":
        """Return the runs themselves, or `n_rows` of them at random if there are more."""
        if len(self) <= n_rows:
            return self
        return self.take(np.sort(np.random.default_rng(seed).permutation(len(self))[:n_rows]))

    def merged(self, labels: Array) -> "Runs":
        """Keep one row for each of `labels`, in their order, with the weight of all its rows."""
        _, first = np.unique(labels, return_index=True)
        weight = np.bincount(labels, self.weight)
        evidence = None if self.evidence is None else np.bincount(labels, self.evidence)
        return replace(
            self.take(first), weight=weight, total_weight=self.total_weight, evidence=evidence
        )

    def ranks(self) -> Array:
        """Number the distinct rows, with their responses, in sorted order."""
        return cells(np.column_stack([self.X, self.y]))

    def shuffled(self, seed: int) -> tuple["Runs", Array]:
        """Return the runs in random order with exact copies merged, and the place of each row.

        Any head of the result is a fair subsample.
        """
        labels = np.arange(len(self))
        if self.copies is not None:
            labels = cells(np.c_[self.ranks(), self.copies])
        places = np.random.default_rng(seed).permutation(labels.max() + 1)[labels]
        return self.merged(places), places


def cells(keys: Array) -> Array:
    """Number the distinct rows of `keys` in sorted order. Gaps equal each other, and come last."""
    keys = comparable(keys)
    order = np.lexsort(keys.T[::-1])
    ordered, numbers = keys[order], np.zeros(len(keys), dtype=np.intp)
    numbers[order[1:]] = np.cumsum(np.any(ordered[1:] != ordered[:-1], axis=1))
    return numbers


def comparable(X: Array) -> Array:
    """Make gaps equal to each other. Infinity is refused as input, so it can stand for them."""
    return np.where(np.isnan(X), np.inf, X) if X.dtype.kind == "f" else X


def are_among(rows: Array, listed: Array) -> Array:
    """Mark the rows that equal one of the `listed` rows."""
    numbers = cells(np.vstack([listed, rows]))
    return np.isin(numbers[len(listed) :], numbers[: len(listed)])
