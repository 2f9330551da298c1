"""Outputs as combinations of fitted components, and how their errors add up."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize

from .._typing import Array

#: Activity is also averaged over this share of the outputs, on each side.
_NEARBY = 0.04
#: Its effect is learned from at most this many values.
_MOST_VALUES = 200_000


@dataclass(frozen=True, eq=False)
class Activity:
    """Errors are larger where a prediction is far from its output's `median`, in `spread`s.

    So they follow a peak that moves along a curve. With a² that squared distance, a variance is
    multiplied by 1 + `slopes` · (a², the mean of a² nearby).
    """

    median: Array
    spread: Array
    slopes: Array

    @classmethod
    def of(cls, predicted: Array, errors: Array) -> "Activity":
        """Fit the slopes to held-out errors by Laplace's likelihood, which may leave them at 0."""
        median, spread = np.median(predicted, axis=0), predicted.std(axis=0)
        spread, step = np.where(spread > 0, spread, np.inf), -(-errors.size // _MOST_VALUES)
        sizes = np.abs(errors[:, ::step])
        features = [
            each[:, ::step] for each in cls(median, spread, np.zeros(2))._features(predicted)
        ]

        def cost(logs: Array) -> float:
            roots = np.sqrt(1 + np.tensordot(np.exp(logs), features, 1))
            return float(
                np.log(roots).mean() + np.log(np.mean(sizes / roots, axis=0) + 1e-300).mean()
            )

        found = minimize(cost, np.full(2, -1.0), method="L-BFGS-B", bounds=[(-8.0, 1.5)] * 2)
        return cls(median, spread, np.exp(found.x))

    def factors(self, predicted: Array) -> Array:
        own, nearby = self._features(predicted)
        own *= self.slopes[0]
        own += self.slopes[1] * nearby
        return own + 1

    def _features(self, predicted: Array) -> tuple[Array, Array]:
        squares = np.clip((predicted - self.median) / self.spread, -10, 10).astype(np.float32) ** 2
        width = 1 + 2 * int(np.ceil(_NEARBY * squares.shape[1]))
        return squares, np.abs(uniform_filter1d(squares, width, axis=1))


@dataclass(frozen=True, eq=False)
class Mixture:
    """Y = `mean` + F `loadings`, where F has a column a fit. It misses `left_out` in mean square.

    The errors of the fits have these `correlations`. Each output's variance is then multiplied
    by its one of the `scales`, and by what any `activity` says.
    """

    mean: Array
    loadings: Array
    left_out: Array
    correlations: Array
    scales: Array | float = 1.0
    activity: Activity | None = None

    def outputs(self, values: Array) -> Array:
        return self.mean + values @ self.loadings

    def variances(self, stds: Array) -> Array:
        """Return Σ_kl s_k s_l ρ_kl L_kj L_lj + `left_out`_j for each row s of `stds`."""
        values, vectors = np.linalg.eigh(self.correlations)
        variances = np.tile(self.left_out, (len(stds), 1))
        for direction in (vectors * np.sqrt(np.maximum(values, 0))).T:
            variances += ((stds * direction) @ self.loadings) ** 2
        return variances

    def factors(self, predicted: Array) -> Array | float:
        return self.scales * (1.0 if self.activity is None else self.activity.factors(predicted))
