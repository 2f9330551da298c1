"""The designs that may be chosen: any within the inputs' ranges, or those of a list."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..._inputs.inputs import Inputs, unit_points
from ..._linalg import squared_distances
from ..._parallel import batches
from ..._typing import Array
from ..candidates import Offered
from .goals import Goals

#: An unbounded input stays within this central share of its law.
_CENTRAL = 0.999
#: A step from a design is between these shares of each range.
_STEPS = 0.003, 0.4
#: The range of a continuous input is cut at its quantiles into this many segments.
_SEGMENTS = 16


class Domain(ABC):
    """A search moves among points, each of which stands for a design."""

    #: The coordinates of a point in which a design changes smoothly.
    smooth: Array = np.empty(0, dtype=np.intp)
    offered: Offered | None = None

    @staticmethod
    def read(goals: Goals, candidates: Any) -> "Domain":
        inputs = goals.under.inputs
        if candidates is not None:
            return Listed(Offered.read(candidates, inputs, goals.chosen))
        if not any(len(inputs[a].law.nodes) > 1 for a in goals.chosen):
            raise ValueError(
                "There is nothing left to choose: every input is uncertain or held fixed. For the "
                "law of the output there, call propagate."
            )
        return Box(inputs, goals.chosen)

    @abstractmethod
    def designs(self, points: Array) -> Array:
        """Return encoded rows."""

    @abstractmethod
    def spread(self, n_points: int, rng: np.random.Generator) -> Array:
        """Return up to `n_points` from all over."""

    @abstractmethod
    def nearest(self, designs: Array) -> Array: ...

    @abstractmethod
    def around(self, points: Array, n_points: int, rng: np.random.Generator) -> Array:
        """Return points that are each a step from one of the `points`."""


class Box(Domain):
    """Each of the `chosen` inputs is a coordinate from 0 to 1, through its range or its values."""

    def __init__(self, inputs: Inputs, chosen: list[int]) -> None:
        self._n_inputs, self._chosen = len(inputs), chosen
        #: Some values of each input, and their coordinates. Only a smooth input lies between them.
        self._values, is_smooth = zip(*(_allowed(inputs, a) for a in chosen), strict=True)
        self._places = [
            _stretched(values) if own else (np.arange(len(values)) + 0.5) / len(values)
            for values, own in zip(self._values, is_smooth, strict=True)
        ]
        self.smooth = np.flatnonzero(is_smooth)
        self._is_unordered = inputs.categorical[chosen]

    def designs(self, points: Array) -> Array:
        X = np.full((len(points), self._n_inputs), np.nan)
        for k, (a, values, u) in enumerate(zip(self._chosen, self._values, points.T, strict=True)):
            if k in self.smooth:
                X[:, a] = np.interp(u, self._places[k], values)
            else:
                X[:, a] = values[np.minimum((u * len(values)).astype(np.intp), len(values) - 1)]
        return X

    def spread(self, n_points: int, rng: np.random.Generator) -> Array:
        """The best design often lies on a face, so the points reach past the faces."""
        return np.clip(1.1 * unit_points(len(self._chosen), n_points, rng) - 0.05, 0, 1)

    def nearest(self, designs: Array) -> Array:
        columns = map(np.interp, designs.T[self._chosen], self._values, self._places)
        return np.nan_to_num(np.column_stack([*columns]), nan=0.5)

    def around(self, points: Array, n_points: int, rng: np.random.Generator) -> Array:
        """Some of the coordinates move: by a normal step, or along the line between two points."""
        start, one, other = points[rng.integers(len(points), size=(3, n_points))]
        sizes = np.exp(rng.uniform(np.log(_STEPS[0]), np.log(_STEPS[1]), (n_points, 1)))
        steps = sizes * rng.standard_normal(start.shape)
        steps += (rng.random((n_points, 1)) < 0.3) * 0.7 * (one - other)
        keys = rng.random(start.shape)
        moves = (keys < rng.random((n_points, 1))) | (keys == keys.min(axis=1, keepdims=True))
        is_drawn = self._is_unordered & (rng.random(start.shape) < 0.5)
        moved = np.where(is_drawn, rng.random(start.shape), start + steps)
        return np.where(moves, moved, start).clip(0, 1)


class Listed(Domain):
    """A point is the number of one of the rows that were `offered`."""

    def __init__(self, offered: Offered) -> None:
        self.offered, self._rows = offered, offered.rows
        self._numbers = np.unique(offered.labels, return_index=True)[1]
        self._ranks = self._ranked(offered.rows[self._numbers])

    def designs(self, points: Array) -> Array:
        return self._rows[points[:, 0]]

    def spread(self, n_points: int, rng: np.random.Generator) -> Array:
        return rng.permutation(self._numbers)[:n_points, None]

    def nearest(self, designs: Array) -> Array:
        return self._closest(self._ranked(designs))

    def around(self, points: Array, n_points: int, rng: np.random.Generator) -> Array:
        start = self._ranked(self.designs(points[rng.integers(len(points), size=n_points)]))
        sizes = np.exp(rng.uniform(np.log(10 * _STEPS[0]), np.log(_STEPS[1]), (n_points, 1)))
        return self._closest(start + sizes * rng.standard_normal(start.shape))

    def _ranked(self, designs: Array) -> Array:
        assert self.offered is not None
        laws = self.offered.inputs.laws
        return np.nan_to_num([laws[a].rank(designs[:, a]) for a in self.offered.columns], nan=0.5).T

    def _closest(self, ranks: Array) -> Array:
        parts = batches(len(ranks), 2**23 // len(self._ranks))
        places = [
            squared_distances(ranks[some], self._ranks, np.float32).argmin(axis=1) for some in parts
        ]
        return self._numbers[np.concatenate(places), None]


def _allowed(inputs: Inputs, a: int) -> tuple[Array, bool]:
    """Return values that an input may be set to, and whether those between them are allowed too."""
    column, law = inputs[a], inputs[a].law
    if len(law.nodes) == 0:
        return np.full(1, np.nan), False
    values = np.unique((law.nodes if law.values is None else law.values)[law.weights > 0])
    if column.levels is not None or len(values) == 1:
        return values, False
    low, high = law.low, law.high
    if law.declared and (low > values[0] or high < values[-1]):
        low, high = law.quantile(np.array([1 - _CENTRAL, 1 + _CENTRAL]) / 2)
    if law.declared and not law.continuous:
        return values[(values >= low) & (values <= high)], False
    # A frame's type says whether its numbers are whole. That of an array, or beside gaps, cannot.
    is_untyped = inputs.library == "numpy" or any(each.column == a for each in inputs.switches)
    is_whole = column.type.holds_integers or (
        np.all(values % 1 == 0) and (is_untyped or len(values) == 2)
    )
    if is_whole and not law.declared:
        return np.unique(np.linspace(low, high, int(min(high - low, 1e5)) + 1).round()), False
    inner = law.quantile(np.arange(1, _SEGMENTS) / _SEGMENTS).clip(low, high)
    return np.unique(np.r_[low, inner, high]), True


def _stretched(quantiles: Array) -> Array:
    """Return coordinates halfway between the values' places in their range and their ranks.

    A search then resolves the small values of a law that spans decades, and still reaches a tail.
    """
    return (np.linspace(0, 1, len(quantiles)) + (quantiles - quantiles[0]) / np.ptp(quantiles)) / 2
