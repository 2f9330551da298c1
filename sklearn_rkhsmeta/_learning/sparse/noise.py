"""The covariance of the noise on the rows, with a part that the rows of a cluster share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._typing import Array


@dataclass(frozen=True, eq=False)
class ClusterEffects:
    """The random intercepts of the clusters with these sorted `labels`.

    They have the posterior `means`, and keep the share `unknown` of their prior variance.
    """

    labels: Array
    means: Array
    unknown: Array

    def at(self, clusters: Array) -> tuple[Array, Array]:
        """Return both for each row. Nothing is known of a cluster that had no row."""
        places = np.searchsorted(self.labels[:-1], clusters)
        is_seen = self.labels[places] == clusters
        return self.means[places] * is_seen, np.where(is_seen, self.unknown[places], 1.0)


@dataclass(frozen=True, eq=False)
class RowNoise:
    """N = diag(1 / `precisions`) + `shared` × [same cluster], in units of the dispersion.

    Rows run along the last axis of every argument.
    """

    precisions: Array
    clusters: Array | None = None
    shared: float = 0.0

    def whiten(self, values: Array) -> Array:
        """Return A v for a matrix with AᵀA = N⁻¹, by taking out part of each cluster's mean."""
        return self._less_means(values, 0.5) * np.sqrt(self.precisions)

    def solve(self, values: Array) -> Array:
        """Return N⁻¹ v."""
        return self._less_means(values, 1.0) * self.precisions

    def times(self, factor: float) -> "RowNoise":
        return RowNoise(self.precisions / factor, self.clusters, self.shared * factor)

    @property
    def log_determinant(self) -> float:
        """What the shared part adds to log det N."""
        return 0.0 if self.clusters is None else float(np.log1p(self.shared * self._totals).sum())

    def shared_variance(self, residuals: Array, freedom: float, dispersion: float | None) -> float:
        """Estimate `shared` by a one-way analysis of variance, after a fit of this `freedom`.

        If the `dispersion` is not known, the variance within clusters gives it.
        """
        if self.clusters is None:
            return 0.0
        n_clusters, means = len(self._totals), self._means(residuals)
        if dispersion is None:
            within = self.precisions @ (residuals - means[self._numbers]) ** 2
            dispersion = within / max(len(residuals) - n_clusters, 1)
        between = means @ means / max(n_clusters - 1 - freedom, n_clusters / 2)
        # The floor keeps the ratio finite when the rows of a cluster agree exactly.
        ratio = between / max(dispersion, 1e-8 * between * self.precisions.mean(), 1e-300)
        return max(float(ratio - np.mean(1 / self._totals)), 0.0)

    def effects(self, residuals: Array) -> ClusterEffects:
        """Return the best linear unbiased predictors of the clusters' intercepts."""
        unknown = 1 / (1 + self.shared * self._totals)
        labels = np.unique(np.asarray(self.clusters))
        return ClusterEffects(labels, (1 - unknown) * self._means(residuals), unknown)

    def _less_means(self, values: Array, power: float) -> Array:
        if self.clusters is None:
            return values
        removed = 1 - (1 + self.shared * self._totals) ** -power
        return values - (removed * self._means(values))[..., self._numbers]

    def _means(self, values: Array) -> Array:
        return (self._adder @ values.T).T / self._totals

    @cached_property
    def _numbers(self) -> Array:
        return np.unique(np.asarray(self.clusters), return_inverse=True)[1]

    @cached_property
    def _totals(self) -> Array:
        return np.bincount(self._numbers, self.precisions)

    @cached_property
    def _adder(self) -> sparse.csr_array:
        return sparse.csr_array((self.precisions, (self._numbers, np.arange(len(self._numbers)))))
