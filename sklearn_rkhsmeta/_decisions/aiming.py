"""Where a model is unsure on which side of a limit the response lies."""

import numpy as np
from scipy.special import stdtr

from .._fitted.next_runs import Goal
from .._typing import Array
from .event import is_outside, modelled_ranges
from .importance import law_of_events
from .sample import N_DECADES
from .surrogate import GUIDING_OUTPUTS, Surrogate, evenly_spaced

#: This many rows of the law are judged, and at most this many candidates, by this many draws.
_N_POINTS, _MOST_CANDIDATES, _N_DRAWS = 4096, 16_384, 32
#: The runs are chosen to settle this many of those rows.
_GOAL_ROWS = 512
#: The errors are taken as Student's with this many degrees of freedom: a model's worst errors are
#: larger than it expects, and a run is well spent on them.
_FREEDOM = 4


class Aim:
    """The `rows` of the law most likely to be on the wrong side of the `limits`, the first most.

    They are a priority sample (Duffield, Lund and Thorup, 2007) of that probability.
    """

    def __init__(self, surrogate: Surrogate, limits: Array, rng: np.random.Generator) -> None:
        self._surrogate, self._limits, self._rng = surrogate, limits, rng
        self._sampler = surrogate.fitted.sampler(_N_DRAWS, rng)
        X, weights = self._near_limits()
        # The model would take a run beyond its range for one at the end of it.
        is_usable = ~is_outside(X, modelled_ranges(surrogate)).any(axis=1)
        X, weights = X[is_usable], weights[is_usable]
        masses = weights * self._chances(X)
        priorities = masses / (1 - rng.random(len(X)))
        order = np.argsort(-priorities, kind="stable")
        self.rows = surrogate.inputs.switched_off(X[order])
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
        surrogate = self._surrogate
        outputs = np.flatnonzero(np.isfinite(self._limits))
        outputs = outputs[evenly_spaced(len(outputs), GUIDING_OUTPUTS)]
        limits, bulk = self._limits[outputs], surrogate.inputs.draw(256, self._rng)
        sides = np.where(limits > np.median(surrogate.predict(bulk, outputs), axis=0), 1, -1)

        def margins(z: Array) -> Array:
            return sides * (surrogate.predict(surrogate.rows(z), outputs) - limits)

        law = law_of_events(margins, surrogate.space(), N_DECADES, self._rng)
        z = law.draw(_N_POINTS, self._rng)
        return surrogate.rows(z), law.weights(z)

    def _chances(self, X: Array) -> Array:
        """Return the expected number of outputs that a run gives, and finds on the wrong side."""
        chances = np.empty(len(X))
        for rows in self._surrogate.chunks(len(X), _N_DRAWS):
            predicted = self._surrogate.predict(X[rows])
            errors = self._sampler(X[rows]).reshape(*predicted.shape, -1) - predicted[..., None]
            doubts = np.sqrt(np.mean(errors**2, axis=2))
            with np.errstate(divide="ignore", invalid="ignore"):
                distances = np.abs(predicted - self._limits) / doubts
            success = 1 - self._surrogate.failure_probability(X[rows])
            chances[rows] = np.nansum(success * stdtr(_FREEDOM, -distances), axis=1)
        return chances
