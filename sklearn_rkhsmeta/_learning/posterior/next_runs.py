"""Choosing the runs that most lower a model's variance under the input law."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._typing import Array

#: A run is never taken to be more exact than this share of the largest variance, or rounding
#: would decide among the runs that are already known.
_LEAST_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class Belief:
    """A Gaussian process at some points: its `covariance`, and the `noise` of a run at each.

    The variance at a point counts `importance` times towards the loss.
    """

    covariance: Array
    noise: Array
    importance: Array


class _Updated:
    """A belief after some runs. Its covariance is K − LᵀL, with one row of L for each run."""

    def __init__(self, belief: Belief, of_law: Array, n_runs: int) -> None:
        self._covariance, self._weight = belief.covariance, belief.importance * of_law
        variances = np.maximum(belief.covariance.diagonal(), 0.0)
        self._noise = belief.noise + _LEAST_NOISE * variances.max() + 1e-300
        self._variances = variances
        self._squares = np.einsum("r,rc,rc->c", self._weight, self._covariance, self._covariance)
        self._rows, self._n_rows = np.empty((n_runs, len(variances))), 0

    @property
    def gains(self) -> Array:
        """What a run at each point c takes from the loss: Σ_r w_r K_rc² / (K_cc + noise_c)."""
        return np.maximum(self._squares, 0.0) / (self._variances + self._noise)

    def observe(self, point: int) -> None:
        earlier = self._rows[: self._n_rows]
        row = self._covariance[point] - earlier[:, point] @ earlier
        row /= np.sqrt(self._variances[point] + self._noise[point])
        weighted = self._weight * row
        crossed = self._covariance @ weighted - (earlier @ weighted) @ earlier
        self._squares += row * (row * (weighted @ row) - 2 * crossed)
        self._variances = np.maximum(self._variances - row**2, 0.0)
        self._rows[self._n_rows] = row
        self._n_rows += 1


def best_runs(
    beliefs: Sequence[Belief],
    of_law: Array,
    ranks: Array,
    n_runs: int,
    started: Sequence[int] = (),
    chances: Array | float = 1.0,
) -> Array:
    """Return the numbers of `n_runs` points, each the best given those `started` and before it.

    The loss is the variance at the points `of_law`, summed over the beliefs. A variance does not
    depend on the responses, so a batch needs none. A run gains only with its `chances` of success.
    A point is chosen only when all those of lower `ranks` have been.
    """
    states = [_Updated(belief, of_law, len(started) + n_runs) for belief in beliefs]
    ranks, chosen = ranks.astype(float), list(started)
    for number in range(len(started) + n_runs):
        if number >= len(started):
            gains = chances * sum((state.gains for state in states), np.zeros(len(ranks)))
            chosen.append(int(np.argmax(np.where(ranks == ranks.min(), gains, -1.0))))
        ranks[chosen[number]] = np.inf
        for state in states:
            state.observe(chosen[number])
    return np.array(chosen[len(started) :], dtype=np.intp)
