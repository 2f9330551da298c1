"""Draws of an expansion's terms, and what they say of each term."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._basis.products import ProductFeatures
from .._expansion import Expansion
from .._inputs.marginals import Marginal
from .._typing import Array, Group
from .library import KernelLibrary


@dataclass(frozen=True, eq=False)
class Ranges:
    """Below `low` and above `high` a model is constant in each input, for want of data."""

    low: Array
    high: Array
    spreads: Array

    @classmethod
    def of(cls, library: KernelLibrary, marginals: Sequence[Marginal]) -> "Ranges":
        low, high = np.outer([-np.inf, np.inf], np.ones(len(marginals)))
        for a in library.varying:
            if library.columns[a].levels is None:
                low[a], high[a] = library.evenest_scale(a).low, library.evenest_scale(a).high
        return cls(low, high, np.array([marginal.spread or np.inf for marginal in marginals]))

    def unknown_shares(self, X: Array) -> Array:
        """Return the multiple of each input's effect, as a variance, that is unknown at each row.

        At a gap it is all of it. Beyond the range it is what a straight line would add.
        """
        excess = np.abs(X - np.clip(X, self.low, self.high))
        return np.where(np.isnan(X), 1.0, np.minimum(excess / self.spreads, 1e50) ** 2)


@dataclass(frozen=True, eq=False)
class TermDraws:
    """Draws of the expansion, as coefficients of `features`.

    For each output, `centres` has the posterior mean, and `deviations` one row a draw.
    `remainders` has the variance of the part of each draw that the features miss.
    """

    features: ProductFeatures
    centres: Array
    deviations: Array
    remainders: Array
    ranges: Ranges

    def variances(self) -> Array:
        """Return each draw's Var f_v, summed over the outputs, shape (n_draws, n_groups)."""
        squares = np.sum((self.centres[:, None] + self.deviations) ** 2, axis=0)
        return (self.features.by_group(self.features.variances) @ squares.T).T

    def term(self, X: Array, group: Group) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of f_v, each of shape (n_rows, n_outputs)."""
        own = np.array([other == group for other in self.features.groups], dtype=bool)
        own = np.flatnonzero(own[self.features.members])
        values, deviations = self.features.subset(own).values(X), self.deviations[:, :, own]
        covariances = deviations.transpose(0, 2, 1) @ deviations / deviations.shape[1]
        variances = np.sum(covariances @ values * values, axis=1).T
        sizes = self.centres[:, own] ** 2 @ self.features.variances[own]
        unknown = np.outer(self.ranges.unknown_shares(X)[:, group].sum(axis=1), sizes)
        return (self.centres[:, own] @ values).T, np.sqrt(np.maximum(variances, 0.0) + unknown)

    def term_deviations(self, X: Array, expansion: Expansion) -> Array:
        """Return the standard deviation of each term, shape (n_rows, n_groups, n_outputs)."""
        result = np.empty((len(X), len(expansion.groups), len(self.centres)))
        for number, group in enumerate(expansion.groups):
            result[:, number] = self.term(X, group)[1]
        return result
