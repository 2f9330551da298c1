"""The posterior of a numeric response."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..._parallel import threaded_rows
from ..._solver.losses import Loss
from ..._typing import Array
from ..learner import Moments
from ..noise import NoiseModel
from ..stacking import Stack
from ..warps import UNBOUNDED
from .base import Posterior, PosteriorDraws
from .draws import StackDraws
from .next_runs import Belief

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
    #: Whether quantiles and draws are moved from the stack's mean to the model's prediction.
    is_recentred: bool = False
    #: Error bars use this many of a process's draws, or all of them if it is None.
    variance_draws: ClassVar[int | None] = 5

    @property
    def noise(self) -> float:
        return self.noise_variance

    @property
    def noise_share(self) -> float:
        return min(self.noise / self.error, 1.0) if self.error else 1.0

    @property
    def signal(self) -> float:
        return float(self.coef @ self.coef)

    @property
    def responses(self) -> tuple[float, float]:
        return self.span

    @property
    def bounds(self) -> tuple[float, float]:
        return self.model.bounds

    def recentred(self) -> "RegressionPosterior":
        return replace(self, is_recentred=True)

    def noise_at(self, X: Array, predicted: Array) -> Array:
        return self.noise_model.variance(self.seen.inputs, X, predicted)

    @property
    def n_runs(self) -> float:
        """The number of equal runs that the rows are worth."""
        return self.error / self.resolution if self.resolution else float(len(self.seen.digests))

    def unexplained(self, X: Array, predicted: Array) -> Array:
        """Return the variance of the noise that neither replicates nor known errors have shown."""
        if self.noise_model.is_known:
            return np.full(len(X), min(self.noise_model.unshown, self.doubtful))
        return self.noise_at(X, predicted) * min(self.doubtful / self.noise, 1.0)

    def moments(self, X: Array, clusters: Array | None = None) -> Moments:
        """Return a new observation's law. A missing input is at its median, except in the noise."""
        own = self.model.moments(self.seen.inputs.filled(X), clusters)
        noise = self.new_noise(X, own, clusters)
        return Moments(own.mean, self.calibration(clusters) * own.variance, noise)

    def new_noise(self, X: Array, own: Moments, clusters: Array | None) -> Array:
        """Return the variance of a new observation's noise, where the stack has its `own` law."""
        noise = self.noise_at(X, own.mean)
        if clusters is None:
            return noise + self.noise_model.unshown
        # What a cluster shares is no longer noise.
        return noise if self.noise_model.is_known else np.minimum(noise, own.noise)

    def draws(self, n_draws: int, rng: np.random.Generator) -> PosteriorDraws:
        return StackDraws(self, n_draws, rng)

    def observation(self, X: Array, predicted: Array, scores: Array) -> Array:
        stds = np.sqrt(self.noise_at(X, predicted) + self.noise_model.unshown)
        noise = self.model.thinned(None).noise(self.seen.inputs.filled(X), stds, scores)
        return np.clip(predicted + noise, *self.bounds)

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
            own = None if clusters is None else clusters[rows]
            filled = self.seen.inputs.filled(X[rows])
            moments = self.moments(X[rows], own)
            if not self.is_recentred:
                return self.model.quantiles(filled, scores, moments.total, self.span, own).T
            # The distance from the stack's mean is one more error, as it is in `variance`.
            found = self.model.quantiles(filled, np.r_[0, scores], moments.total, self.span, own).T
            median, shift = found[:, :1], (predicted[rows] - moments.mean)[:, None]
            return (
                median + shift + np.sign(scores) * np.hypot(found[:, 1:] - median, shift * scores)
            )

        return threaded_rows(on_chunk, np.arange(len(X)))

    def calibration(self, clusters: Array | None) -> float:
        return self.calibrations[0 if clusters is None else -1]

    def beliefs(self, X: Array, loss: Loss) -> list[Belief]:
        X, model, noise = self.seen.inputs.filled(X), self.model.thinned(2), self.noise_model
        is_shown = noise.effects or noise.is_known
        return model.beliefs(X, self.noise_at(X, model.mean(X)) if is_shown else None)
