"""The prior of the discrepancy δ between the simulator and reality (Kennedy and O'Hagan, 2001).

It is a Gaussian process over the conditions, and along the outputs if they form a curve. Unlike
outputs each have their own. With one condition and no curve there is none, since it could not be
told from a measurement's error.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ..._inputs.inputs import Inputs
from ..._linalg import unit_rows
from ..._typing import Array
from .measurements import Conditions, Measurements

#: Outputs form a curve if they are at least this many, and neighbours have this correlation.
_CURVE_OUTPUTS, _CURVE_CORRELATION = 8, 0.8
#: The kernel is a sum of Gaussian ones, of these lengths over the range, and with these shares.
_LENGTHS, _SHARES = np.array([0.8, 0.25, 0.08]), np.array([0.8, 0.19, 0.01])
#: It is represented on at most this many of the cells.
_MOST_FEATURES = 32


@dataclass(frozen=True, eq=False)
class Discrepancy:
    """Coordinates are the conditions over their `widths`, then an output's one of the `places`.

    The process is carried by its values at the `knots`, whose covariance has the inverse root
    `whitener`. It has unit variance, in each output's one of the `units`.
    """

    widths: Array
    places: Array
    units: Array
    knots: Array
    whitener: Array

    @classmethod
    def of(cls, measured: Measurements, inputs: Inputs, prior: Array) -> "Discrepancy | None":
        """`prior` has all the outputs at some rows of the prior."""
        conditions, prior = measured.conditions, np.nan_to_num(prior)
        scores = unit_rows(prior.T)
        is_curve = len(scores) >= _CURVE_OUTPUTS and (
            np.median(np.sum(scores[1:] * scores[:-1], axis=1)) > _CURVE_CORRELATION
        )
        if len(conditions) == 1 and not (is_curve and len(measured) >= _CURVE_OUTPUTS):
            return None
        # Levels and unlike outputs are so far apart that each has a function of its own.
        ranges = np.ptp(np.nan_to_num(conditions.values), axis=0)
        spreads = np.array([inputs[a].law.spread for a in conditions.columns])
        widths = np.where(
            inputs.categorical[conditions.columns], 0.1, np.maximum(ranges, spreads) + 1e-300
        )
        places = np.arange(len(scores)) * (1 / len(scores) if is_curve else 10.0)
        units = np.maximum(prior.std(axis=0), 0.1 * prior.std(axis=0).max() * is_curve)
        own = cls(widths, places, units, np.empty(0), np.empty(0))
        points = own._points(conditions, measured.at, measured.outputs)
        chosen, distances = [0], np.full(len(points), np.inf)
        for _ in range(min(len(points), _MOST_FEATURES) - 1):  # Each is farthest from the rest.
            distances = np.minimum(distances, np.sum((points - points[chosen[-1]]) ** 2, axis=1))
            chosen.append(int(distances.argmax()))
        values, vectors = np.linalg.eigh(_kernel(points[chosen], points[chosen]))
        kept = values > 1e-9 * values[-1]
        return replace(own, knots=points[chosen], whitener=vectors[:, kept] / np.sqrt(values[kept]))

    @property
    def is_curve(self) -> bool:
        return len(self.places) > 1 and self.places[-1] < 1

    def features(self, conditions: Conditions, at: Array, outputs: Array) -> tuple[Array, Array]:
        """Return Φ, shape (n_cells, n_features), and s, where δ = Φ b + s e for normal b and e."""
        features = _kernel(self._points(conditions, at, outputs), self.knots) @ self.whitener
        rest = np.sqrt(np.maximum(1 - np.sum(features**2, axis=1), 0.0))
        return features * self.units[outputs, None], rest * self.units[outputs]

    def _points(self, conditions: Conditions, at: Array, outputs: Array) -> Array:
        return np.column_stack(
            [np.nan_to_num(conditions.values[at] / self.widths), self.places[outputs]]
        )


def _kernel(first: Array, second: Array) -> Array:
    squares = cdist(first, second, "sqeuclidean")
    return np.exp(-squares[..., None] / (2 * _LENGTHS**2)) @ _SHARES
