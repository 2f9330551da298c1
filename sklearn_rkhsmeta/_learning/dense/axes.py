"""The inputs as the dense process sees them: coordinates in which the runs span a unit cube."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._inputs.runs import Runs
from ..._inputs.scales import Scale
from ..._typing import Array
from ..library import KernelLibrary

#: The number of cosines of each input.
N_COSINES = 10


@dataclass(frozen=True, eq=False)
class Axis:
    """How input `position` becomes coordinates.

    A numeric input has one: its `scale`, stretched so that the training rows span `start` to
    `start` + `width`. A categorical one has an indicator a level, with levels a unit apart. A
    periodic one has the two of a circle of diameter 1.
    A missing value takes the `mean` of the coordinates, and their total `variance` is its doubt.
    """

    position: int
    scale: Scale | None
    start: float
    width: float
    mean: Array
    variance: float

    @classmethod
    def of(cls, position: int, library: KernelLibrary, runs: Runs) -> "Axis":
        x, levels = runs.X[:, position], library.inputs[position].levels
        # A fold may hold only missing values of an input.
        x = library.laws[position].nodes if np.isnan(x).all() else x[~np.isnan(x)]
        if levels is not None:
            shares = np.bincount(x.astype(int), minlength=len(levels)) / len(x)
            variance = float(1 - shares @ shares) / 2
            return cls(position, None, 0.0, 1.0, shares / np.sqrt(2), variance)
        scale = library.evenest_scale(position)
        if scale.wraps:
            circle = _on_a_circle(scale(x))
            return cls(position, scale, 0.0, 1.0, circle.mean(axis=0), circle.var(axis=0).sum())
        start, width = scale(x).min(), np.ptp(scale(x)) or 1.0
        unit = (scale(x) - start) / width
        return cls(position, scale, start, width, np.array([unit.mean()]), float(unit.var()))

    def coordinates(self, x: Array) -> Array:
        if self.scale is None:
            values = (x[:, None] == np.arange(len(self.mean))) / np.sqrt(2)
        elif self.scale.wraps:
            values = _on_a_circle(self.scale(x))
        else:
            values = (self.scale(x)[:, None] - self.start) / self.width
        values[np.isnan(x)] = self.mean
        return values

    @property
    def is_line(self) -> bool:
        """Whether it has one coordinate, along which the process may bend."""
        return self.scale is not None and not self.scale.wraps

    @property
    def straightening(self) -> float:
        """The bend that about undoes the axis's scale: the log of the ratio of its end slopes."""
        if self.scale is None or self.scale.width is None:
            return 0.0
        low, high = self.scale.warp(np.array([self.scale.low, self.scale.high]))
        first, last = low + (high - low) * np.array([self.start, self.start + self.width])
        return float(np.log(np.cosh(last) / np.cosh(first)))


def _on_a_circle(turns: Array) -> Array:
    return (1 + np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])) / 2


@dataclass(frozen=True, eq=False)
class UnitRows:
    """Rows as the axes' coordinates u. `owners` gives the axis of each column of `unit`.

    `doubts` has a column an axis, with the axis's variance where a value is missing. The
    columns `numeric` are those that are lines. Nothing here clips u, which would flatten the
    process just beyond the runs. Rows with no `clusters` are each of a new one.
    """

    unit: Array
    owners: Array
    doubts: Array
    numeric: Array
    clusters: Array | None = None

    @classmethod
    def of(cls, axes: Sequence[Axis], X: Array, clusters: Array | None = None) -> "UnitRows":
        blocks = [axis.coordinates(X[:, axis.position]) for axis in axes]
        owners = np.repeat(np.arange(len(axes)), [block.shape[1] for block in blocks])
        doubts = np.isnan(X[:, [axis.position for axis in axes]]) * [a.variance for a in axes]
        numeric = np.flatnonzero(np.array([axis.is_line for axis in axes])[owners])
        return cls(np.hstack(blocks), owners, doubts, numeric, clusters)

    @classmethod
    def joined(cls, pieces: Sequence["UnitRows"]) -> "UnitRows":
        unit, doubts = np.vstack([p.unit for p in pieces]), np.vstack([p.doubts for p in pieces])
        return replace(pieces[0], unit=unit, doubts=doubts)

    def take(self, rows: slice) -> "UnitRows":
        return replace(self, unit=self.unit[rows], doubts=self.doubts[rows])

    def __len__(self) -> int:
        return len(self.unit)

    def moved(self, number: int, coordinates: Array) -> "UnitRows":
        """Repeat each row, with each of these `coordinates` on the axis of that `number`."""
        unit, doubts = (np.repeat(a, len(coordinates), axis=0) for a in (self.unit, self.doubts))
        unit[:, self.owners == number], doubts[:, number] = np.tile(coordinates, (len(self), 1)), 0
        return replace(self, unit=unit, doubts=doubts)

    @cached_property
    def centred(self) -> Array:
        return self.unit - 0.5

    @cached_property
    def cosines(self) -> Array:
        """The cosines on [−⅓, 4/3] of unit variance, one order after another along a row."""
        first = np.cos(0.6 * np.pi * (self.unit[:, self.numeric] + 1 / 3))
        orders = [np.ones_like(first), first]
        while len(orders) <= N_COSINES:
            orders.append(2 * first * orders[-1] - orders[-2])
        present = self.doubts[:, self.owners[self.numeric]] == 0
        return np.hstack([np.sqrt(2) * present * each for each in orders[1:]])
