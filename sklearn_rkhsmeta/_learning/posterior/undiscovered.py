"""What a process takes for granted and a fit cannot know, as random functions."""

import numpy as np

from ..._basis.products import ProductFeatures
from ..._inputs.inputs import Inputs
from ..._typing import Array
from ..learner import Paths
from ..sparse.coefficients import with_constant

#: The bias has this variance on each feature, in units of the error over the number of runs.
_BIAS = 6.0
#: It is spread over the leading features: one for this many runs.
_RUNS_A_FEATURE = 16
#: The share of the noise that is a hidden term has this beta law, of mean 0.4.
_HIDDEN_SHARE = (0.7, 1.05)
#: With more runs an input than this, a term has less room to hide, and its share falls.
_RUNS_AN_INPUT = 30
#: The term holds about this many inputs. An idle one has this weight, beside √total for the others.
_HIDDEN_ORDER, _IDLE_WEIGHT = 4.5, 0.2
_N_WAVES = 4


def biased(
    paths: Paths, features: ProductFeatures, n_runs: float, n_draws: int, rng: np.random.Generator
) -> Paths:
    """Return paths of the same unit variance, a part of which is a sum of the leading `features`.

    A kernel of the wrong form errs one way over whole regions. Its own paths do not, and so would
    make every mean over the law look too sure.
    """
    leading = features.subset(np.arange(min(len(features), int(n_runs / _RUNS_A_FEATURE))))
    coef = rng.standard_normal((n_draws, 1 + len(leading)))

    def at(X: Array) -> Array:
        values = with_constant(leading, X) * np.sqrt(_BIAS / n_runs)
        return (paths(X) + coef @ values) / np.sqrt(1 + np.sum(values**2, axis=0))

    return at


class HiddenTerm:
    """For each draw, an interaction that the fit took for noise.

    It has its one of the `shares` of the noise, and holds the inputs that its row of `members`
    marks. Those with large `totals` are the likeliest. It is a sum of waves in the inputs' ranks,
    each just too fine for the runs to resolve.
    """

    def __init__(
        self, inputs: Inputs, totals: Array, n_runs: float, n_draws: int, rng: np.random.Generator
    ) -> None:
        odds = np.array([each.varies for each in inputs]) * (np.sqrt(totals) + _IDLE_WEIGHT)
        chances = np.minimum(_HIDDEN_ORDER * odds / (odds.sum() or 1.0), 0.7)
        levels = rng.random((n_draws, len(inputs))) / (chances + 1e-300)
        self.members = ((levels < 1) | (levels == levels.min(axis=1, keepdims=True))) & (odds > 0)
        room = min(_RUNS_AN_INPUT * len(inputs.varying) / n_runs, 1.0)
        self.shares = room * rng.beta(*_HIDDEN_SHARE, n_draws)
        finest = np.ceil(n_runs ** (1 / np.maximum(self.members.sum(axis=1, keepdims=True), 1)) / 2)
        periods = self.members * np.where([law.continuous for law in inputs.laws], finest, 1)
        self._laws = inputs.laws
        self._periods = periods * rng.choice([-1, 1], (_N_WAVES, *periods.shape))
        self._phases = rng.random((_N_WAVES, n_draws, 1))

    def __call__(self, X: Array) -> Array:
        """Return shape (n_draws, n_rows). The variance of each draw is its share."""
        ranks = np.nan_to_num([law.position(x) for law, x in zip(self._laws, X.T, strict=True)])
        turns = self._periods @ ranks + self._phases
        turns -= np.floor(turns)  # Single precision is quick, and holds only a small angle well.
        angles = np.multiply(turns, 2 * np.pi, dtype=np.float32)
        return np.sqrt(2 * self.shares / _N_WAVES)[:, None] * np.cos(angles).sum(axis=0)
