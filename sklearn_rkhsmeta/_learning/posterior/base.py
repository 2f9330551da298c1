"""What every posterior holds, and what it remembers of its study."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from hashlib import blake2b

import numpy as np

from ..._basis.products import NO_FEATURES, ProductFeatures
from ..._inputs.inputs import Inputs
from ..._inputs.runs import comparable
from ..._inputs.study import Study
from ..._solver.losses import Loss
from ..._typing import Array, Group
from ..library import KernelLibrary
from ..warps import UNBOUNDED
from .next_runs import Belief
from .term_draws import DRAW_POINTS, TermDraws

N_DRAWS = 400
#: A posterior knows this many of its runs by their digests, so as not to suggest them again.
_REMEMBERED_RUNS = 10_000
#: It keeps this many of them whole.
_KEPT_RUNS = 1000


def row_digests(X: Array) -> Array:
    """Return one number a row, which equal rows share."""
    rows = comparable(X + 0.0).astype("<f8")  # One zero, and one kind of NaN.
    digests = (blake2b(row.tobytes(), digest_size=8).digest() for row in rows)
    return np.frombuffer(b"".join(digests), dtype="<u8").copy()


@dataclass(frozen=True, eq=False)
class Seen:
    """The `inputs`, and the `digests` of the runs.

    Below `low` and above `high` a model is constant in each input, for want of data. Each
    empirical law rests on its `n_draws` independent values. The latest runs that succeeded are the
    `rows`, on which a new one has to improve. Files before format 5 have none.
    """

    inputs: Inputs
    low: Array
    high: Array
    n_draws: Array
    digests: Array
    rows: Array | None = None

    @classmethod
    def of(cls, study: Study, library: KernelLibrary) -> Seen:
        low, high = np.outer([-np.inf, np.inf], np.ones(len(study.inputs)))
        for a in study.inputs.varying:
            if study.inputs[a].levels is None and study.inputs[a].law.period is None:
                low[a], high[a] = library.evenest_scale(a).low, library.evenest_scale(a).high
        digests = row_digests((study.attempts or study).as_given[-_REMEMBERED_RUNS:])
        return cls(
            study.inputs.compact,
            low,
            high,
            study.n_draws,
            digests,
            study.as_given[-_KEPT_RUNS:].copy(),
        )

    def unknown_shares(self, X: Array) -> Array:
        """Return the multiple of each input's effect, as a variance, that is unknown at each row.

        Where its value is unknown, that is all of it. Beyond the range it is what a straight line
        would add.
        """
        excess = np.nan_to_num(np.abs(X - np.clip(X, self.low, self.high)))
        return self.inputs.unknown(X) + np.minimum(excess / self._spreads, 1e50) ** 2

    @cached_property
    def _spreads(self) -> Array:
        return np.array([law.spread or np.inf for law in self.inputs.laws])


@dataclass(frozen=True, eq=False)
class Posterior:
    """A belief about the coefficients of `features`. By itself, it is that of a constant response.

    `resolution` is the variance of an effect that the rows could only just have seen, and
    `missed` is that of the part of the mean that the features do not hold.
    """

    seen: Seen
    features: ProductFeatures = NO_FEATURES
    resolution: float = 0.0
    missed: float = field(default=0.0, kw_only=True)

    @property
    def noise(self) -> float:
        """The mean variance of the noise."""
        return 0.0

    @property
    def noise_share(self) -> float:
        """The noise's part of the error on new rows."""
        return 1.0

    @property
    def signal(self) -> float:
        """The variance of the posterior mean under the input law."""
        return 0.0

    def recentred(self) -> Posterior:
        """Return the same doubt about the model's predictions, wherever its own mean lies."""
        return self

    def variance(self, X: Array, predicted: Array, clusters: Array | None = None) -> Array:
        """Return the mean square error of `predicted`, with each missing input at its median."""
        return np.zeros(len(X))

    def draws(self, n_draws: int, rng: np.random.Generator) -> PosteriorDraws:
        return PosteriorDraws(self, n_draws)

    def observation(self, X: Array, predicted: Array, scores: Array) -> Array:
        """Return a new observation about `predicted`, whose noise is at these normal `scores`."""
        return predicted

    def noise_at(self, X: Array, predicted: Array) -> Array:
        return np.zeros(len(X))

    def quantiles(
        self, X: Array, scores: Array, predicted: Array, clusters: Array | None = None
    ) -> Array:
        """Return a new observation's quantiles at normal `scores`, one column a score."""
        return np.outer(predicted, np.ones(len(scores)))

    @property
    def bounds(self) -> tuple[float, float]:
        return UNBOUNDED

    @property
    def responses(self) -> tuple[float, float]:
        """The least and the greatest response of the runs, if they were kept."""
        return UNBOUNDED

    def beliefs(self, X: Array, loss: Loss) -> list[Belief]:
        return []

    def terms(self, X: Array, groups: tuple[Group, ...]) -> tuple[Array, Array]:
        """Return the terms' means and standard deviations, shape (n_rows, n_groups, n_outputs).

        A term that the posterior does not hold may be a slope and a bend too small to be seen.
        """
        rng, unknown = np.random.default_rng(0), self.seen.unknown_shares(X)
        draws = self.draws(N_DRAWS, rng).terms(self.seen.inputs.draw(DRAW_POINTS, rng))
        means, variances = np.empty((2, len(X), len(groups), len(draws.centres)))
        for number, group in enumerate(groups):
            means[:, number], own, sizes = draws.term(X, group)
            floor = 0.0 if group in draws.features.groups else 2 * self.resolution
            variances[:, number] = own + floor + np.outer(unknown[:, group].sum(axis=1), sizes)
        return means, np.sqrt(variances)


class PosteriorDraws:
    """Random functions from a posterior. These are a constant response's, and all the same.

    A draw is a function of standard normal `shocks`, which outputs can share so as to err together.
    """

    def __init__(self, posterior: Posterior, n_draws: int) -> None:
        self.n_draws = n_draws
        self._features = posterior.features
        self._inputs = posterior.seen.inputs

    def shocks(self, X: Array) -> Array:
        """Return shape (n_draws, n_rows)."""
        return np.zeros((self.n_draws, len(X)))

    def at(
        self,
        X: Array,
        predicted: Array,
        shocks: Array,
        scores: Array | None = None,
        clusters: Array | None = None,
    ) -> Array:
        """Return the draws on the link scale, shape (n_rows, n_outputs, n_draws).

        The model has `predicted` the rows, with each missing input at its median. With normal
        `scores` of the noise, shaped as the `shocks`, they are draws of new observations.
        """
        return np.repeat(predicted[..., None], self.n_draws, axis=2)

    def terms(self, X: Array, shocks: Array | None = None) -> TermDraws:
        """Return the draws' ANOVA terms, as they show at the points X of the input law."""
        return TermDraws.exact(self._features, np.zeros((1, 0)), np.zeros((1, self.n_draws, 0)))
