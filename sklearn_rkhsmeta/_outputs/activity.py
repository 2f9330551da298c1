"""Where along a curve its errors are large: they follow what the prediction does there."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize

from .._typing import Array

#: Activity is also averaged over this share of the outputs, on each side.
_NEARBY = 0.04
#: Its effect is learned from at most this many values.
_MOST_VALUES = 100_000
#: The logs of the slopes start at the first, and keep within the others.
_FIRST_LOG, _LOG_BOUNDS = -1.0, (-8.0, 3.0)

#: A variance that is a factor of the row times a factor of the output.
Product = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class Activity:
    """Errors are larger where a prediction is far from its output's `median`, in `spread`s.

    So they follow a peak that moves along a curve. With a² that squared distance, the function's
    variance is multiplied by 1 + `slopes` · (a², the mean of a² nearby). Noise may be in
    proportion to the response, so its variance is multiplied by 1 + `noise_slope` y² / E y².
    """

    median: Array
    spread: Array
    slopes: Array
    noise_slope: float = 0.0

    @classmethod
    def of(cls, predicted: Array, errors: Array, function: Product, noise: Product) -> "Activity":
        """Fit the slopes to held-out errors by Laplace's likelihood, which may leave them at 0.

        The errors' variances are otherwise the products of what `function` and `noise` have for
        each row, and for each output.
        """
        spread = predicted.std(axis=0)
        flat = cls(np.median(predicted, axis=0), np.where(spread > 0, spread, np.inf), np.zeros(2))
        some = slice(None, None, -(-errors.size // _MOST_VALUES))
        sizes, features = np.abs(errors[:, some]), flat._features(predicted)
        own, nearby, level = (each[:, some] for each in (*features, flat._levels(predicted)))
        of_function, of_noise = (
            np.outer(rows, outputs[some]) for rows, outputs in (function, noise)
        )

        def cost(logs: Array) -> float:
            slopes = np.exp(logs)
            raised = (1 + slopes[0] * own + slopes[1] * nearby, 1 + slopes[2] * level)
            parts = (each / each.mean(axis=0) for each in raised)
            roots = np.sqrt(of_function * next(parts) + of_noise * next(parts)) + 1e-150
            scales = np.mean(sizes / roots, axis=0) + 1e-150
            return float(np.log(roots).mean() + np.log(scales).mean())

        found = minimize(cost, np.full(3, _FIRST_LOG), method="L-BFGS-B", bounds=[_LOG_BOUNDS] * 3)
        return cls(flat.median, flat.spread, np.exp(found.x[:2]), float(np.exp(found.x[2])))

    def factors(self, predicted: Array) -> Array:
        own, nearby = self._features(predicted)
        own *= self.slopes[0]
        own += self.slopes[1] * nearby
        return own + 1

    def noise_factors(self, predicted: Array) -> Array:
        return 1 + self.noise_slope * self._levels(predicted)

    def _features(self, predicted: Array) -> tuple[Array, Array]:
        squares = _capped_squares(predicted - self.median, self.spread)
        width = 1 + 2 * int(np.ceil(_NEARBY * squares.shape[1]))
        return squares, np.abs(uniform_filter1d(squares, width, axis=1))

    def _levels(self, predicted: Array) -> Array:
        return _capped_squares(predicted.copy(), np.hypot(self.median, self.spread))


def _capped_squares(values: Array, units: Array) -> Array:
    """It overwrites the `values`, which may be as large as Y, and returns single precision."""
    values /= units
    squares = values.clip(-10, 10, out=values).astype(np.float32)
    return np.square(squares, out=squares)
