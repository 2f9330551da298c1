"""The covariance of the dense process, from what its parts make of some rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._linalg import squared_distances
from ..._parallel import batches
from ..._typing import Array
from ..warps import Warp
from .axes import UnitRows

#: A block of this many correlations stays in the processor's cache.
_BLOCK_FLOATS = 2**15
_SYMMETRIC_BYTES = 2**17
#: Past this r², every correlation is zero to rounding, and exp is slow as it underflows.
_FAR = {"float64": 2500.0, "float32": 300.0}


@dataclass(eq=False)
class Quantities:
    """What the parts set. The slopes of a cost in these quantities have the same form.

    Two rows have the covariance σ² s s′ (k(r²) + Σ_j `powers`_j φ_j φ′_j), where log s is
    `log_amplitude`, the φ_j are the cosines, and

        k = (1 − `smoothness`) (1 + r + r²/3) e^(−r) + `smoothness` e^(−r²/6)
            + `roughness` (1 + 3r) e^(−3r).

    r² is the squared distance of the coordinates `z`. To it a row's missing values add
    their `doubts`, and two different clusters add `cluster_distance`. Rows of one cluster share a
    further `cluster_variance`. The noise has the variance σ² s² exp(`log_noise`). σ² is integrated
    out unless it has a `log_variance`.
    """

    z: Array
    doubts: Array
    log_amplitude: Array
    log_noise: Array
    powers: Array
    smoothness: float = 0.0
    roughness: float = 0.0
    cluster_distance: float = 0.0
    cluster_variance: float = 0.0
    log_variance: float | None = None


@dataclass(eq=False, kw_only=True)
class Embedding(Quantities):
    """The quantities at `points`, with the response's `warp` and each axis's inverse length."""

    points: UnitRows
    warp: Warp
    rates: Array

    @classmethod
    def blank(cls, points: UnitRows, warp: Warp) -> "Embedding":
        doubts, log_amplitude, log_noise = np.zeros((3, len(points)))
        z, none = points.centred, np.empty(0)
        return cls(z, doubts, log_amplitude, log_noise, none, points=points, warp=warp, rates=none)

    @cached_property
    def amplitude(self) -> Array:
        return np.exp(self.log_amplitude)

    @property
    def noise(self) -> Array:
        return np.exp(self.log_noise + 2 * self.log_amplitude)

    @cached_property
    def features(self) -> Array:
        """The cosines at their prior sizes."""
        if len(self.powers) == 0:
            return np.empty((len(self.points), 0))
        return self.points.cosines * np.sqrt(self.powers)

    @cached_property
    def shared(self) -> float:
        """The covariance of two runs at one of the points, each of a new cluster if it has none."""
        if self.points.clusters is not None:
            return self.whole
        return float(self.radial(np.array([[self.cluster_distance]]))[0, 0])

    @property
    def whole(self) -> float:
        """The variance of one run, without the cosines and the noise."""
        return 1 + self.roughness + self.cluster_variance

    def radial(self, squares: Array) -> Array:
        """Return k at the squared distances r², shape (n, m), which it overwrites."""
        far, matern = _FAR[squares.dtype.name], 1 - self.smoothness
        for rows in batches(len(squares), _BLOCK_FLOATS // squares.shape[1]):
            block = squares[rows].clip(0.0, far, out=squares[rows])
            r = np.sqrt(block)
            decay, factor = np.exp(-r), (r * (matern / 3) + matern) * r + matern
            if self.roughness:
                r *= 3 * self.roughness
                r += self.roughness
                r *= decay
                r *= decay
                factor += r
            factor *= decay
            block *= -1 / 6
            np.exp(block, out=block)
            block *= self.smoothness
            block += factor
        return squares

    def radial_to(self, rows: "Embedding", dtype: type = float) -> Array:
        """Return k, and what a cluster shares, between these points and the training `rows`."""
        squares = squared_distances(self.z, rows.z, dtype)
        if self.points.clusters is not None and rows.points.clusters is not None:
            is_same = self.points.clusters[:, None] == rows.points.clusters
            squares += rows.doubts + self.cluster_distance * ~is_same
            return self.radial(squares) + self.cluster_variance * is_same
        if self.cluster_distance or rows.doubts.any():
            squares += rows.doubts + self.cluster_distance
        return self.radial(squares)

    def between(self, rows: "Embedding") -> Array:
        """Return the covariance over σ² of the same."""
        matrix = self.radial_to(rows)
        if len(self.powers):
            matrix += self.features @ rows.features.T
        matrix *= self.amplitude[:, None]
        matrix *= rows.amplitude
        return matrix

    def squares_within(self, dtype: type = float) -> Array:
        """Return r² between the points, as training rows."""
        squares, clusters = squared_distances(self.z, self.z, dtype), self.points.clusters
        if self.doubts.any():
            squares += self.doubts + self.doubts[:, None]
        if clusters is not None:
            squares += self.cluster_distance * (clusters != clusters[:, None])
        np.fill_diagonal(squares, 0.0)
        return squares

    def with_derivatives(self, squares: Array) -> Array:
        """Return k and its slopes in r², the smoothness and the roughness, at a symmetric r²."""
        s, far = self.smoothness, _FAR[squares.dtype.name]
        results = np.empty((3 + bool(self.roughness), *squares.shape), squares.dtype)
        for rows in batches(len(squares), _SYMMETRIC_BYTES // squares[0].nbytes):
            block = squares[rows, rows.start :].clip(0.0, far)
            r, gaussian = np.sqrt(block), np.exp(block * (-1 / 6))
            decay = np.exp(-r)
            once = (1 + r) * decay
            matern, upper = once + block * decay * (1 / 3), results[:, rows, rows.start :]
            upper[2] = gaussian - matern
            upper[0] = matern + s * upper[2]
            upper[1] = (s - 1) / 6 * once - s / 6 * gaussian
            if self.roughness:
                cubed = decay * decay * decay
                upper[3] = (1 + 3 * r) * cubed
                upper[0] += self.roughness * upper[3]
                upper[1] -= 4.5 * self.roughness * cubed
            results[:, rows.stop :, rows] = results[:, rows, rows.stop :].transpose(0, 2, 1)
        return results
