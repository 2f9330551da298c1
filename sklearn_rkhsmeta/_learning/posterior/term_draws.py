"""Draws of an expansion's terms, and what they say of each term."""

from dataclasses import dataclass

import numpy as np

from ..._basis.products import ProductFeatures
from ..._linalg import Cholesky
from ..._typing import Array, Group
from ..sparse.coefficients import with_constant

#: A draw is made at this many points, and this many of its coefficients are fitted together.
DRAW_POINTS, FITTED_FEATURES = 1024, 192


def projected(values: Array, features: ProductFeatures, X: Array) -> tuple[Array, Array]:
    """Return the coefficients of functions with these `values` at X, and the variances missed.

    Least squares give the leading coefficients. The others are the residual's correlations with
    their features, which are orthonormal.
    """
    leading, rest = np.split(with_constant(features, X), [FITTED_FEATURES])
    gram = leading @ leading.T + np.eye(len(leading))  # One more point steadies rare levels.
    fitted = Cholesky(gram).solve(leading @ values.T).T
    residuals = values - fitted @ leading
    others = residuals @ rest.T / len(X)
    missed = residuals.var(axis=1) - np.sum(others**2, axis=1)
    return np.hstack([fitted[:, 1:], others]), np.maximum(missed, 0.0)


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
