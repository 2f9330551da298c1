"""Where a model is unsure on which side of a limit the response lies."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import stdtr

from ..._linalg import evenly_spaced
from ..._typing import Array
from ..sampling.event import is_outside, modelled_ranges
from ..sampling.importance import N_DECADES, law_of_events
from ..sampling.under_law import GUIDING_OUTPUTS, UnderLaw
from .planner import Goal

#: This many rows of the law are judged, and at most this many candidates, by this many draws.
_N_POINTS, _MOST_CANDIDATES, _N_DRAWS = 4096, 16_384, 32
#: The runs are chosen to settle this many of those rows.
_GOAL_ROWS = 512
#: The errors are taken as Student's with this many degrees of freedom: a model's worst errors are
#: larger than it expects, and a run is well spent on them.
_FREEDOM = 4


class Threshold:
    """The `rows` of the law most likely to be on the wrong side of the `limits`, the first most.

    They are a priority sample (Duffield, Lund and Thorup, 2007) of that probability.
    """

    def __init__(self, under: UnderLaw, threshold: Any, rng: np.random.Generator) -> None:
        outputs = under.emulator.outputs
        limits = outputs.numbers(threshold, "threshold")
        self._outputs = np.flatnonzero(np.isfinite(limits))
        if len(self._outputs) == 0:
            raise ValueError(f"threshold is {threshold!r}; give a finite limit.")
        # Where an output rests on its upper bound, only the side below can be in doubt.
        above, below = (outputs.edges(limits, side, False) for side in (1, -1))
        self._limits = np.where(above < outputs.bounds[1], above, below)[self._outputs]
        self._under, self._rng = under, rng
        self._draws = under.emulator.draws(_N_DRAWS, rng, self._outputs)
        X, weights = self._near_limits()
        # The model would take a run beyond its range for one at the end of it.
        is_usable = ~is_outside(X, modelled_ranges(under.emulator)).any(axis=1)
        X, weights = X[is_usable], weights[is_usable]
        masses = weights * self._chances(X)
        priorities = masses / (1 - rng.random(len(X)))
        order = np.argsort(-priorities, kind="stable")
        self.rows = under.inputs.switched_off(X[order])
        self._masses, self._priorities = masses[order], priorities[order]

    def goal(self) -> Goal:
        """Return the leading rows, each with the probability that it stands for."""
        n_rows = min(_GOAL_ROWS, len(self.rows) - 1)
        masses = np.maximum(self._masses[:n_rows], self._priorities[n_rows])
        return Goal(self.rows[:n_rows], masses / (masses.max() or 1.0), is_relative=True)

    def keys_of(self, candidates: Array) -> Array:
        """Return a random key for each candidate, low where it may be on the wrong side."""
        keys = self._rng.random(len(candidates))
        judged = np.argsort(keys)[:_MOST_CANDIDATES]
        keys[judged] = -self._chances(candidates[judged]) / (1 - self._rng.random(len(judged)))
        return keys

    def _near_limits(self) -> tuple[Array, Array]:
        under, guiding = self._under, evenly_spaced(len(self._outputs), GUIDING_OUTPUTS)
        mean = partial(under.emulator.mean, outputs=self._outputs[guiding])
        limits = self._limits[guiding]
        sides = np.where(limits > np.median(mean(under.inputs.draw(256, self._rng)), axis=0), 1, -1)
        law = law_of_events(
            lambda z: sides * (mean(under.rows(z)) - limits), under.space(), N_DECADES, self._rng
        )
        z = law.draw(_N_POINTS, self._rng)
        return under.rows(z), law.weights(z)

    def _chances(self, X: Array) -> Array:
        """Return the expected number of outputs that a run gives, and finds on the wrong side."""
        emulator, chances = self._under.emulator, np.empty(len(X))
        for rows in emulator.chunks(len(X), _N_DRAWS):
            mean, draws = (
                emulator.outputs.snapped(each, False, self._outputs)
                for each in (emulator.mean(X[rows], self._outputs), self._draws(X[rows]))
            )
            doubts = np.sqrt(np.mean((draws - mean[..., None]) ** 2, axis=2))
            with np.errstate(divide="ignore", invalid="ignore"):
                distances = np.abs(mean - self._limits) / doubts
            success = 1 - emulator.failure(X[rows], self._outputs)
            chances[rows] = np.nansum(success * stdtr(_FREEDOM, -distances), axis=1)
        return chances
