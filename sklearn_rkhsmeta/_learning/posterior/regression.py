"""The posterior of a numeric response."""

from dataclasses import dataclass

import numpy as np

from ..._basis.products import ProductFeatures, Stacked
from ..._expansion import Expansion
from ..._linalg import Cholesky
from ..._parallel import threaded_rows
from ..._solver.losses import Loss
from ..._typing import Array
from ..averaging import Average
from ..noise_shape import NoiseShape
from ..sparse.coefficients import with_constant
from ..warps import UNBOUNDED
from .base import N_DRAWS, Posterior
from .next_runs import Belief
from .term_draws import TermDraws

#: A draw is made at this many points, and this many of its coefficients are fitted together.
_DRAW_POINTS, _FITTED_FEATURES = 1024, 192
#: The draws of a main effect have at least this many functions, however few its estimate has.
_MAIN_FUNCTIONS = 5
#: The relative error of what a model claims far beyond every response. Its own draws all take
#: for granted that the trend of the runs goes on.
_FAR_DOUBT = 0.6


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionPosterior(Posterior):
    """The averaged `model`, and its mean as `coef` on `features`, the largest first.

    `error` is its honest mean square error on new rows, and `noise_variance` the noise's part.
    The responses lay within `span`.
    """

    model: Average
    coef: Array
    error: float
    noise_variance: float
    noise_shape: NoiseShape | None = None
    span: tuple[float, float] = UNBOUNDED

    @property
    def noise(self) -> float:
        return self.noise_variance

    @property
    def noise_share(self) -> float:
        return self.noise / self.error if self.error else 1.0

    def noise_at(self, X: Array, expansion: Expansion) -> Array:
        if self.noise_shape is None or not self.noise_shape.effects:
            return np.full(len(X), self.noise)
        return self.noise_shape.variance(self.seen.inputs, X, expansion.predict(X)[:, 0])

    def variance(self, X: Array, expansion: Expansion) -> Array:
        """To the model's variance, add the expansion's squared distance from the model's mean."""

        def on_chunk(rows: Array) -> Array:
            mean, variance = self._moments(rows)
            return variance + (mean - expansion.predict(rows)[:, 0]) ** 2

        return threaded_rows(on_chunk, X)

    def quantiles(self, X: Array, scores: Array, expansion: Expansion) -> Array:
        def on_chunk(rows: Array) -> Array:
            return self.model.quantiles(rows, scores, self._moments(rows)[1], self.span).T

        return threaded_rows(on_chunk, X)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.model.bounds

    def _moments(self, X: Array) -> tuple[Array, Array]:
        """The noise's own shape holds if it has one, and otherwise its level is a floor."""
        (mean, variance, own), shape = self.model.moments(X), self.noise_shape
        if shape is None:
            return mean, variance
        noise = shape.variance(self.seen.inputs, X, mean)
        if shape.effects or shape.is_known:
            return mean, np.maximum(variance - own, 0.0) + noise + shape.unshown
        return mean, np.maximum(variance, noise)

    def draws(self, rng: np.random.Generator, n_draws: int = N_DRAWS) -> TermDraws:
        """Draw the function at points of the law, and project each draw.

        Least squares give the leading coefficients. The others are the residual's correlations
        with their features, which are orthonormal.
        """
        features, coef = self._with_spare_functions()
        X = self.seen.inputs.draw(_DRAW_POINTS, rng)
        residuals = self.model.thinned(6).deviations(X, n_draws, rng)
        residuals += np.outer(_FAR_DOUBT * rng.standard_normal(n_draws), self._far_beyond(X))
        leading, rest = np.split(with_constant(features, X), [_FITTED_FEATURES])
        gram = leading @ leading.T + np.eye(len(leading))  # One more point steadies rare levels.
        fitted = Cholesky(gram).solve(leading @ residuals.T).T
        residuals -= fitted @ leading
        deviations = np.hstack([fitted[:, 1:], residuals @ rest.T / len(X)])
        missed = residuals.var(axis=1) - np.sum(deviations[:, len(leading) - 1 :] ** 2, axis=1)
        return TermDraws(features, coef[None], deviations[None], np.maximum(missed, 0.0))

    def _far_beyond(self, X: Array) -> Array:
        """Return how far the mean lies beyond the responses, past their range again."""
        mean, (low, high) = self.model.thinned(1).mean(X), self.span
        return mean - np.clip(mean, 2 * low - high, 2 * high - low)

    def beliefs(self, X: Array, loss: Loss) -> list[Belief]:
        X, model, shape = self.seen.inputs.filled(X), self.model.thinned(2), self.noise_shape
        if shape is None or not (shape.effects or shape.is_known):
            return model.beliefs(X, None)
        return model.beliefs(X, shape.variance(self.seen.inputs, X, model.mean(X)))

    def _with_spare_functions(self) -> tuple[ProductFeatures, Array]:
        """Add each input's leading functions at zero, after the features that matter most."""
        stack: Stacked = self.features.stack
        factors = self.features.factors
        in_use = set(factors[~factors[:, 1:].any(axis=1), 0].tolist())
        rows = [
            start + rank
            for rank in range(_MAIN_FUNCTIONS)
            for spectrum, start in zip(stack.spectra, stack.starts, strict=False)
            if rank < len(spectrum) and start + rank not in in_use
        ]
        spare = np.zeros((len(rows), factors.shape[1]), dtype=np.intp)
        spare[:, 0] = rows
        place = min(len(factors), _FITTED_FEATURES // 2)
        return (
            ProductFeatures(stack, np.insert(factors, [place] * len(rows), spare, axis=0)),
            np.insert(self.coef, [place] * len(rows), 0.0),
        )
