"""What a projection misses of its model, kept as one more term."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..._expansion import Expansion
from ..._inputs.inputs import Inputs
from ..._typing import Array, Group
from ..stacking import Stack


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
    model: Stack
    projection: Expansion
    inputs: Inputs
    is_shared_out: ClassVar[bool] = True

    @property
    def bounds(self) -> tuple[float, float]:
        return self.model.bounds

    def in_float32(self) -> "ModelRemainder":
        return replace(self, model=self.model.thinned(None)) if self.share else self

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
