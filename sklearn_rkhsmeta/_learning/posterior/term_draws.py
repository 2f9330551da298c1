"""Draws of an expansion's terms, and what they say of each term."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._basis.products import ProductFeatures
from ..._inputs.laws import Law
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
    Each draw has a further variance, its one of the `remainders`, in an interaction of the inputs
    that its row of `hidden` marks.
    """

    features: ProductFeatures
    centres: Array
    deviations: Array
    remainders: Array
    hidden: Array | None = None

    @classmethod
    def exact(cls, features: ProductFeatures, centres: Array, deviations: Array) -> "TermDraws":
        """Return draws that the features hold whole."""
        return cls(features, centres, deviations, np.zeros(deviations.shape[1]))

    def hidden_inputs(self, n_inputs: int) -> Array:
        shape = len(self.remainders), n_inputs
        return np.zeros(shape, dtype=bool) if self.hidden is None else self.hidden

    def variances(self) -> Array:
        """Return Var f_v, shape (n_groups, 1 + n_draws, n_outputs). The mean's comes first."""
        centres, adder = self.centres[:, None], self.features.by_group(self.features.variances)
        squares = np.concatenate([centres, centres + self.deviations], axis=1) ** 2
        return np.stack([adder @ each.T for each in squares], axis=2)

    def law_errors(self, laws: Sequence[Law], n_values: Array) -> Array:
        """Return the relative error of the variance of each input's terms, if its law is observed.

        From n values it is √((κ − 1) / n), where κ is the kurtosis of the input's main effect, or
        the normal law's if it has none.
        """
        errors = np.zeros(len(laws))
        for a in {a for group in self.features.groups for a in group if not laws[a].declared}:
            X = np.full((len(laws[a].nodes), len(laws)), np.nan)
            X[:, a] = laws[a].nodes
            squares = np.sum(self.term(X, (a,))[0] ** 2, axis=1)
            variance = laws[a].weights @ squares
            kurtosis = laws[a].weights @ (squares / variance) ** 2 if variance else 3.0
            errors[a] = min(np.sqrt(max(kurtosis - 1, 0.0) / n_values[a]), 1.0)
        return errors

    def term(self, X: Array, group: Group) -> tuple[Array, Array, Array]:
        """Return the mean and the variance of f_v, shape (n_rows, n_outputs), and its size."""
        own = np.array([other == group for other in self.features.groups], dtype=bool)
        own = np.flatnonzero(own[self.features.members])
        values, deviations = self.features.subset(own).values(X), self.deviations[:, :, own]
        covariances = deviations.transpose(0, 2, 1) @ deviations / deviations.shape[1]
        variances = np.sum(covariances @ values * values, axis=1).T
        sizes = self.centres[:, own] ** 2 @ self.features.variances[own]
        return (self.centres[:, own] @ values).T, np.maximum(variances, 0.0), sizes
