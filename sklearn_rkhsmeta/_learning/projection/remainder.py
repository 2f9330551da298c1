"""What a projection misses of its model, kept as one more term."""

from dataclasses import dataclass

import numpy as np

from ..._expansion import Expansion
from ..._inputs.inputs import Inputs
from ..._typing import Array, Group
from ..averaging import Average

#: An input drives a remainder if it moves it this share as much as the one that moves it most.
_DRIVING = 0.3


@dataclass(frozen=True, eq=False)
class ModelRemainder:
    """`share` of the `model`'s mean less its `projection`, and what keeps the sum within bounds.

    That difference is cut to ±`limit`, unless it leads back to the `span` of the responses. It is
    an interaction of high order, so it averages to zero where an input is unknown.
    """

    group: Group
    variance: float
    share: float
    limit: float
    span: tuple[float, float]
    model: Average
    projection: Expansion
    inputs: Inputs

    def values(self, X: Array, f: Array) -> Array:
        added = np.zeros_like(f)
        known = np.flatnonzero(~self.inputs.unknown(X)[:, self.group].any(axis=1))
        if self.share and len(known):
            rows = self.inputs.filled(X[known])
            projected, (low, high) = self.projection.predict(rows), self.span
            reach = (
                np.minimum(projected, high) - self.limit,
                np.maximum(projected, low) + self.limit,
            )
            added[known] = self.share * (
                np.clip(self.model.mean(rows)[:, None], *reach) - projected
            )
        return np.clip(f + added, *self.model.bounds) - f


def drivers(model: Average, projection: Expansion, X: Array) -> Group:
    """Return the inputs on which the model less its projection depends, by pick-freeze at X."""
    inputs, other = sorted(model.kernels), np.random.default_rng(0).permutation(X)
    moved = np.vstack([X, *(np.where(np.arange(X.shape[1]) == a, other, X) for a in inputs)])
    values = (model.mean(moved) - projection.predict(moved)[:, 0]).reshape(-1, len(X))
    effects = np.mean((values[1:] - values[0]) ** 2, axis=1)
    return tuple(np.array(inputs)[effects >= _DRIVING * effects.max()].tolist())
