"""The dense process as a surrogate: kriging, averaged over draws of its hyperparameters."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from ..._inputs.runs import Runs
from ..._parallel import batches
from ..._typing import Array
from ...kernels._families import Categorical, Kernel, Matern
from ..learner import EVIDENCE_ROWS, Learner, Normal, Paths
from .axes import Axis, UnitRows
from .censoring import settled
from .kriging import Kriging
from .parts import Hyperparameters
from .paths import ErrorPaths
from .sites import Sites

#: A section is interpolated between this many knots, and this many more for each length scale
#: and for each turn of a coordinate: a ripple may be far smaller than a length scale.
_KNOTS, _KNOTS_A_LENGTH = 10, 6
_CHUNK_ROWS = 512


@dataclass(frozen=True, eq=False)
class DenseProcess(Learner):
    """Kriging on the `rows`, averaged over `draws` of the hyperparameters.

    Each draw has its own latent values of any censored runs, as their `excesses`. A process
    that `allows_float32` predicts in it wherever its rounding is far below its error.
    """

    axes: tuple[Axis, ...]
    draws: tuple[Hyperparameters, ...]
    excesses: tuple[Array | float, ...]
    rows: Runs
    allows_float32: bool = False

    @classmethod
    def of(cls, states: list[Kriging], allows_float32: bool = False) -> "DenseProcess":
        sites, draws = states[0].sites, tuple(state.hyper for state in states)
        excesses = tuple(state.excess for state in states)
        process = cls(tuple(sites.axes), draws, excesses, sites.rows, allows_float32)
        process.__dict__["members"] = states
        return process

    @cached_property
    def members(self) -> list[Kriging]:
        sites = Sites.of(self.axes, self.rows)
        return [Kriging(draw, sites, e) for draw, e in zip(self.draws, self.excesses, strict=True)]

    def given(self, runs: Runs) -> "DenseProcess":
        sites = Sites.of(self.axes, runs, EVIDENCE_ROWS)
        return self.of([settled(Kriging(draw, sites)) for draw in self.draws], self.allows_float32)

    def thinned(self, n_draws: int | None) -> "DenseProcess":
        return self.of(
            self.members[:: -(-len(self.draws) // (n_draws or len(self.draws)))],
            allows_float32=True,
        )

    @property
    def kernels(self) -> dict[int, Kernel]:
        lengths = np.sqrt(5) / np.median([each.embedding.rates for each in self.members], axis=0)
        return {
            axis.position: Categorical() if axis.scale is None else Matern(float(f"{ell:.2g}"), 2.5)
            for axis, ell in zip(self.axes, lengths, strict=True)
        }

    def normals(
        self, X: Array, with_variance: bool = False, clusters: Array | None = None
    ) -> list[Normal]:
        pieces = [self._at(points, with_variance) for points in self._chunks(X, clusters)]
        return [Normal.joined(own) for own in zip(*pieces, strict=True)]

    def paths(self, n_draws: int, rng: np.random.Generator) -> Paths:
        """The draws differ far less in their errors' correlations than in their sizes."""
        errors = ErrorPaths(self.members[len(self.draws) // 2], n_draws, rng)
        return lambda X: np.hstack([errors(points) for points in self._chunks(X)])

    def _chunks(self, X: Array, clusters: Array | None = None) -> Iterator[UnitRows]:
        for rows in batches(len(X), _CHUNK_ROWS):
            yield UnitRows.of(self.axes, X[rows], None if clusters is None else clusters[rows])

    def _covariances(self, X: Array) -> Iterator[Array]:
        points = UnitRows.of(self.axes, X)
        return (each.covariance(points) for each in self.members)

    def sections(self, X: Array, grids: dict[int, Array]) -> dict[int, Array]:
        """The mean is smooth in t, so a few knots on each axis give it."""
        points = UnitRows.of(self.axes, X)
        numbers = [k for k, axis in enumerate(self.axes) if axis.position in grids]
        fine = {k: self.axes[k].coordinates(grids[self.axes[k].position]) for k in numbers}
        knots = {k: self._knots(UnitRows.of(self.axes, X[:1]), k, fine[k]) for k in numbers}
        moved = UnitRows.joined([points.moved(k, fine[k][knots[k]]) for k in numbers])
        pieces = [self._at(moved.take(rows)) for rows in batches(len(moved), _CHUNK_ROWS)]
        means = np.concatenate([[normal.mean for normal in piece] for piece in pieces], axis=-1)
        ends, sections = len(X) * np.cumsum([len(knots[k]) for k in numbers]), {}
        for k, t in zip(numbers, np.split(means, ends[:-1], axis=-1), strict=True):
            t = t.reshape(len(means), -1, len(knots[k]))
            if len(knots[k]) < len(fine[k]):
                t = CubicSpline(fine[k][knots[k], 0], t, axis=2)(fine[k][:, 0])
            in_y = [member.warp.inverse(own) for member, own in zip(self.members, t, strict=True)]
            sections[self.axes[k].position] = np.mean(in_y, axis=0)
        return sections

    def _knots(self, point: UnitRows, number: int, grid: Array) -> Array:
        if not self.axes[number].is_line:
            return np.arange(len(grid))
        z = self.draws[0].embed(point.moved(number, grid))[0].z
        steps = abs(np.diff(z, axis=0))
        length = np.linalg.norm(steps, axis=1).max() * len(grid)
        turns = np.max(steps.sum(axis=0) / (np.ptp(z, axis=0) + 1e-12), initial=1.0) - 1
        n_knots = min(int(_KNOTS + _KNOTS_A_LENGTH * (length + turns)), len(grid))
        return np.linspace(0, len(grid) - 1, n_knots).round().astype(int)

    def _at(self, points: UnitRows, with_variance: bool = False) -> list[Normal]:
        return [
            each.at(points, with_variance, each.dtype_of_means if self.allows_float32 else float)
            for each in self.members
        ]
