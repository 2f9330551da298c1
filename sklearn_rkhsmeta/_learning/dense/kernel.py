"""The covariance of the dense process: a radial kernel on warped and stretched inputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._inputs.runs import Runs
from ..._inputs.scales import Scale
from ..._linalg import squared_distances
from ..._parallel import batches
from ..._typing import Array
from ..library import KernelLibrary
from ..warps import bend

#: A block of this many correlations stays in the processor's cache.
_BLOCK_FLOATS = 2**15
_SYMMETRIC_ROWS = 48
#: Past this r², every correlation is zero to rounding, and exp is slow as it underflows.
_FAR = 2500.0


@dataclass(frozen=True, eq=False)
class Axis:
    """How input `position` becomes coordinates.

    A numeric input has one: its `scale`, stretched so that the training rows span `start` to
    `start` + `width`. A categorical one has an indicator a level, with levels a unit apart. A gap
    takes the `mean` of the coordinates, and their total `variance` says how far off that is.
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
        # A fold may hold only gaps of an input.
        x = library.laws[position].nodes if np.isnan(x).all() else x[~np.isnan(x)]
        if levels is not None:
            shares = np.bincount(x.astype(int), minlength=len(levels)) / len(x)
            variance = float(1 - shares @ shares) / 2
            return cls(position, None, 0.0, 1.0, shares / np.sqrt(2), variance)
        scale = library.evenest_scale(position)
        start, width = scale(x).min(), np.ptp(scale(x)) or 1.0
        unit = (scale(x) - start) / width
        return cls(position, scale, start, width, np.array([unit.mean()]), float(unit.var()))

    def coordinates(self, x: Array) -> Array:
        if self.scale is None:
            values = (x[:, None] == np.arange(len(self.mean))) / np.sqrt(2)
        else:
            values = (self.scale(x)[:, None] - self.start) / self.width
        values[np.isnan(x)] = self.mean
        return values

    @property
    def straightening(self) -> float:
        """The bend that about undoes the axis's scale: the log of the ratio of its end slopes."""
        if self.scale is None or self.scale.width is None:
            return 0.0
        low, high = self.scale.warp(np.array([self.scale.low, self.scale.high]))
        first, last = low + (high - low) * np.array([self.start, self.start + self.width])
        return float(np.log(np.cosh(last) / np.cosh(first)))


@dataclass(frozen=True, eq=False)
class UnitRows:
    """Rows as the axes' coordinates. `owners` gives the axis of each column of `unit`.

    `doubts` has a column an axis, with the axis's variance where a row has a gap.
    """

    unit: Array
    owners: Array
    doubts: Array

    @classmethod
    def of(cls, axes: Sequence[Axis], X: Array) -> "UnitRows":
        blocks = [axis.coordinates(X[:, axis.position]) for axis in axes]
        owners = np.repeat(np.arange(len(axes)), [block.shape[1] for block in blocks])
        gaps = np.isnan(X[:, [axis.position for axis in axes]])
        return cls(np.hstack(blocks), owners, gaps * [axis.variance for axis in axes])


@dataclass(frozen=True, eq=False)
class RadialKernel:
    """k = (1 − s) (1 + r + r²/3) e^(−r) + s e^(−r²/6), with s the `smoothness`.

    The coordinates are z = β ⊙ bend(u, w), with one of `rates` β and of `bends` w an axis, and
    then z · p for each column p of `directions`. r² is their squared distance. To it a gap adds
    its expected part, and two different scenarios add `cluster_distance`. The noise has the
    variance `nugget`.
    """

    rates: Array
    bends: Array
    directions: Array
    smoothness: float
    cluster_distance: float
    nugget: float

    def coordinates(self, points: UnitRows) -> Array:
        z = self.rates[points.owners] * bend(points.unit, self.bends[points.owners])
        return np.hstack([z, z @ self.directions])

    def doubts(self, points: UnitRows) -> Array:
        return points.doubts @ self.rates**2

    def __call__(self, squares: Array) -> Array:
        """Return k at the squared distances r², shape (n, m)."""
        values = np.empty_like(squares)
        for rows in _blocks(squares):
            _, matern, gaussian = _families(squares[rows])
            values[rows] = matern + self.smoothness * (gaussian - matern)
        return values

    def with_derivatives(self, squares: Array) -> tuple[Array, Array, Array]:
        """Return k, ∂k/∂r² and ∂k/∂s at a symmetric r², of which one half is read."""
        s, results = self.smoothness, np.empty((3, *squares.shape))
        for rows in batches(len(squares), _SYMMETRIC_ROWS):
            rough, matern, gaussian = _families(squares[rows, rows.start :])
            upper = results[:, rows, rows.start :]
            upper[2] = gaussian - matern
            upper[0] = matern + s * upper[2]
            upper[1] = (s - 1) / 6 * rough - s / 6 * gaussian
            results[:, rows.stop :, rows] = results[:, rows, rows.stop :].transpose(0, 2, 1)
        values, by_square, by_smoothness = results
        return values, by_square, by_smoothness

    def squares_within(self, z: Array, doubts: Array, clusters: Array | None) -> Array:
        """Return r² between the training rows."""
        squares = squared_distances(z, z)
        if doubts.any():
            squares += doubts + doubts[:, None]
        if clusters is not None:
            squares += self.cluster_distance * (clusters != clusters[:, None])
        np.fill_diagonal(squares, 0.0)
        return squares


def _blocks(matrix: Array) -> list[slice]:
    return batches(len(matrix), _BLOCK_FLOATS // matrix.shape[1])


def _families(squares: Array) -> tuple[Array, Array, Array]:
    """Return (1 + r) e^(−r), (1 + r + r²/3) e^(−r) and e^(−r²/6)."""
    squares = np.minimum(squares, _FAR)
    distances = np.sqrt(squares)
    decay = np.exp(-distances)
    rough = (1 + distances) * decay
    return rough, rough + squares * decay * (1 / 3), np.exp(squares * (-1 / 6))
