"""Draws of an expansion's terms, and what they say of each term."""

from dataclasses import dataclass

import numpy as np

from ..._basis.products import ProductFeatures
from ..._typing import Array, Group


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

    def variances(self) -> Array:
        """Return each draw's Var f_v, summed over the outputs, shape (n_draws, n_groups)."""
        squares = np.sum((self.centres[:, None] + self.deviations) ** 2, axis=0)
        return (self.features.by_group(self.features.variances) @ squares.T).T

    def term(self, X: Array, group: Group) -> tuple[Array, Array, Array]:
        """Return the mean and the variance of f_v, shape (n_rows, n_outputs), and its size."""
        own = np.array([other == group for other in self.features.groups], dtype=bool)
        own = np.flatnonzero(own[self.features.members])
        values, deviations = self.features.subset(own).values(X), self.deviations[:, :, own]
        covariances = deviations.transpose(0, 2, 1) @ deviations / deviations.shape[1]
        variances = np.sum(covariances @ values * values, axis=1).T
        sizes = self.centres[:, own] ** 2 @ self.features.variances[own]
        return (self.centres[:, own] @ values).T, np.maximum(variances, 0.0), sizes
