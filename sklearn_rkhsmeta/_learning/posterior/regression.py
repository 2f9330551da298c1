"""The posterior of a numeric response."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..._basis.products import ProductFeatures, Stacked
from ..._parallel import threaded_rows
from ..._solver.losses import Loss
from ..._typing import Array
from ..learner import Moments
from ..noise import NoiseModel
from ..stacking import Stack
from ..warps import UNBOUNDED
from .base import N_DRAWS, Posterior, RandomErrors
from .draws import StackDraws
from .next_runs import Belief
from .term_draws import DRAW_POINTS, FITTED_FEATURES, TermDraws, projected

#: The draws of a main effect have at least this many functions, however few its estimate has.
_MAIN_FUNCTIONS = 5
#: The relative error of what a model claims far beyond every response. Its own draws all take
#: for granted that the trend of the runs goes on.
_FAR_DOUBT = 0.6
_NOISE_FREE_WIDENING = 0.3
#: Held-out errors scale the function's variance within these bounds.
CALIBRATIONS = (0.5, 4.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionPosterior(Posterior):
    """The stacked `model`, and its mean as `coef` on `features`, the largest first.

    `error` is its cross-validated mean square error, of which the variance `doubtful` is not shown
    to be noise. `noise_variance` is the mean of the `noise_model` on the runs. The function's
    variance is the stack's times the first of the `calibrations`, or in a cluster that was run, the
    last. The responses lay within `span`.
    """

    model: Stack
    coef: Array
    error: float
    noise_variance: float
    noise_model: NoiseModel
    span: tuple[float, float] = UNBOUNDED
    calibrations: tuple[float, ...] = (1.0,)
    doubtful: float = 0.0
    #: If there was a baseline, the cross-validated 1 − R² without it and with it.
    baseline_errors: tuple[float, ...] = ()
    #: Error bars use this many of a process's draws, or all of them if it is None.
    variance_draws: ClassVar[int | None] = 5

    @property
    def noise(self) -> float:
        return self.noise_variance

    @property
    def noise_share(self) -> float:
        return min(self.noise / self.error, 1.0) if self.error else 1.0

    @property
    def widening(self) -> float:
        """Without noise the error is that of the kernel's form, and leans one way over regions."""
        return _NOISE_FREE_WIDENING * (1 - self.noise_share) ** 2

    @property
    def signal(self) -> float:
        return float(self.coef @ self.coef)

    @property
    def unexplained(self) -> float:
        return self.doubtful

    @property
    def bounds(self) -> tuple[float, float]:
        return self.model.bounds

    def noise_at(self, X: Array, predicted: Array) -> Array:
        return self.noise_model.variance(self.seen.inputs, X, predicted)

    def moments(self, X: Array, clusters: Array | None = None) -> Moments:
        """Return a new observation's law. A missing input is at its median, except in the noise."""
        own = self.model.moments(self.seen.inputs.filled(X), clusters)
        noise = self.noise_at(X, own.mean)
        if clusters is None:
            noise += self.noise_model.unshown
        elif not self.noise_model.is_known:  # What a cluster shares is no longer noise.
            noise = np.minimum(noise, own.noise)
        return Moments(own.mean, self._calibration(clusters) * own.variance, noise)

    def errors(self, n_draws: int, rng: np.random.Generator) -> RandomErrors:
        draws, signs = StackDraws(self.model, n_draws, rng), rng.standard_normal(n_draws)
        quick = replace(self, model=self.model.thinned(2))

        def at(X: Array, predicted: Array, clusters: Array | None, shocks: Array) -> Array:
            noise = None
            if len(shocks) > 1:
                noise = shocks[1].T * np.sqrt(quick.moments(X, clusters).noise)
            filled, calibration = self.seen.inputs.filled(X), self._calibration(clusters)
            deviations, mean = draws.deviations(filled, shocks[0].T, calibration, noise, clusters)
            return deviations.T + np.outer(mean - predicted, signs)

        return RandomErrors(lambda X: draws.shocks(X).T, at)

    def variance(self, X: Array, predicted: Array, clusters: Array | None = None) -> Array:
        """Some of a process's draws show their spread about the prediction as all of them do."""
        quick = replace(self, model=self.model.thinned(self.variance_draws))

        def on_chunk(rows: Array) -> Array:
            own = quick.moments(X[rows], None if clusters is None else clusters[rows])
            return own.total + (own.mean - predicted[rows]) ** 2

        return threaded_rows(on_chunk, np.arange(len(X)))

    def quantiles(
        self, X: Array, scores: Array, predicted: Array, clusters: Array | None = None
    ) -> Array:
        def on_chunk(rows: Array) -> Array:
            own, filled = (
                None if clusters is None else clusters[rows],
                self.seen.inputs.filled(X[rows]),
            )
            variance = self.moments(X[rows], own).total
            return self.model.quantiles(filled, scores, variance, self.span, own).T

        return threaded_rows(on_chunk, np.arange(len(X)))

    def _calibration(self, clusters: Array | None) -> float:
        return self.calibrations[0 if clusters is None else -1]

    def draws(self, rng: np.random.Generator, n_draws: int = N_DRAWS) -> TermDraws:
        """Draw the function at points of the law, and project each draw."""
        features, coef = self._with_spare_functions()
        X = self.seen.inputs.draw(DRAW_POINTS, rng)
        draws = StackDraws(self.model, n_draws, rng)
        residuals, mean = draws.deviations(X, draws.shocks(X), self.calibrations[0])
        residuals += np.outer(_FAR_DOUBT * rng.standard_normal(n_draws), self._far_beyond(mean))
        deviations, missed = projected(residuals, features, X)
        return TermDraws(features, coef[None], deviations[None], missed)

    def _far_beyond(self, mean: Array) -> Array:
        """Return how far the mean lies beyond the responses, past their range again."""
        low, high = self.span
        return mean - np.clip(mean, 2 * low - high, 2 * high - low)

    def beliefs(self, X: Array, loss: Loss) -> list[Belief]:
        X, model, noise = self.seen.inputs.filled(X), self.model.thinned(2), self.noise_model
        is_shown = noise.effects or noise.is_known
        return model.beliefs(X, self.noise_at(X, model.mean(X)) if is_shown else None)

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
        place = min(len(factors), FITTED_FEATURES // 2)
        return (
            ProductFeatures(stack, np.insert(factors, [place] * len(rows), spare, axis=0)),
            np.insert(self.coef, [place] * len(rows), 0.0),
        )
