"""What every posterior holds, and what it remembers of its study."""

from collections.abc import Callable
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
from .term_draws import TermDraws

N_DRAWS = 400
#: A posterior knows this many of its runs by their digests, so as not to suggest them again.
_REMEMBERED_RUNS = 10_000


@dataclass(frozen=True, eq=False)
class RandomErrors:
    """Random errors of a prediction, shape (n_rows, n_draws), as a function of normal `shocks`.

    `at` takes the rows, their predictions, any clusters that they are of, and the shocks: those of
    the function, and then those of any noise.
    """

    shocks: Callable[[Array], Array]
    at: Callable[[Array, Array, Array | None, Array], Array]


def row_digests(X: Array) -> Array:
    """Return one number a row, which equal rows share."""
    rows = comparable(X + 0.0).astype("<f8")  # One zero, and one kind of NaN.
    digests = (blake2b(row.tobytes(), digest_size=8).digest() for row in rows)
    return np.frombuffer(b"".join(digests), dtype="<u8").copy()


@dataclass(frozen=True, eq=False)
class Seen:
    """The `inputs`, and the `digests` of the runs.

    Below `low` and above `high` a model is constant in each input, for want of data. Each
    empirical law rests on its `n_draws` independent values.
    """

    inputs: Inputs
    low: Array
    high: Array
    n_draws: Array
    digests: Array

    @classmethod
    def of(cls, study: Study, library: KernelLibrary) -> "Seen":
        low, high = np.outer([-np.inf, np.inf], np.ones(len(study.inputs)))
        for a in study.inputs.varying:
            if study.inputs[a].levels is None:
                low[a], high[a] = library.evenest_scale(a).low, library.evenest_scale(a).high
        digests = row_digests((study.attempts or study).as_given[-_REMEMBERED_RUNS:])
        return cls(study.inputs.compact, low, high, study.n_draws, digests)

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
    def widening(self) -> float:
        """The share by which draws of the indices are spread, for taking the kernels as known."""
        return 0.05

    @property
    def signal(self) -> float:
        """The variance of the posterior mean under the input law."""
        return 0.0

    @property
    def unexplained(self) -> float:
        """The variance that may be structure which the fit did not find."""
        return 0.0

    def variance(self, X: Array, predicted: Array, clusters: Array | None = None) -> Array:
        """Return the mean square error of `predicted`, with each missing input at its median."""
        return np.zeros(len(X))

    def errors(self, n_draws: int, rng: np.random.Generator) -> RandomErrors:
        """Return random functions whose mean square is that `variance`."""
        return RandomErrors(
            lambda X: rng.standard_normal((len(X), n_draws)),
            lambda X, *_: np.zeros((len(X), n_draws)),
        )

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

    def beliefs(self, X: Array, loss: Loss) -> list[Belief]:
        return []

    def draws(self, rng: np.random.Generator, n_draws: int = N_DRAWS) -> TermDraws:
        return TermDraws(
            self.features, np.zeros((1, 0)), np.zeros((1, n_draws, 0)), np.zeros(n_draws)
        )

    def terms(self, X: Array, groups: tuple[Group, ...]) -> tuple[Array, Array]:
        """Return the terms' means and standard deviations, shape (n_rows, n_groups, n_outputs).

        A term that the posterior does not hold may be a slope and a bend too small to be seen.
        """
        draws, unknown = self.draws(np.random.default_rng(0)), self.seen.unknown_shares(X)
        means, variances = np.empty((2, len(X), len(groups), len(draws.centres)))
        for number, group in enumerate(groups):
            means[:, number], own, sizes = draws.term(X, group)
            floor = 0.0 if group in draws.features.groups else 2 * self.resolution
            variances[:, number] = own + floor + np.outer(unknown[:, group].sum(axis=1), sizes)
        return means, np.sqrt(variances)
