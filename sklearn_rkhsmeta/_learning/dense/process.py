"""The dense process: every input matters a little, and the response is smooth on some scale."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from ..._inputs.runs import Runs
from ..._linalg import pivoted_cholesky
from ..._parallel import batches
from ..._typing import Array
from ...kernels._families import Categorical, Kernel, Matern
from ..learner import EVIDENCE_ROWS, Learner, Normal
from .axes import Axis, UnitRows
from .censoring import settled
from .kriging import Kriging
from .parts import Hyperparameters
from .sites import Sites

#: A section is interpolated between this many knots, and this many more for each length scale
#: and for each turn of a coordinate: a ripple may be far smaller than a length scale.
_KNOTS, _KNOTS_A_LENGTH = 10, 6
_CHUNK_ROWS = 512
#: The size of a jump is measured at this many of the sites nearest to it.
_BOUNDARY_SITES = 10


@dataclass(frozen=True, eq=False)
class DenseProcess(Learner):
    """Kriging on the `rows`, averaged over `draws` of the hyperparameters.

    Each draw has its own latent values of any censored runs, as their `excesses`. A process
    that `is_hasty` predicts in single precision where that serves.
    """

    axes: tuple[Axis, ...]
    draws: tuple[Hyperparameters, ...]
    excesses: tuple[Array | float, ...]
    rows: Runs
    is_hasty: bool = False

    @classmethod
    def of(cls, states: list[Kriging], is_hasty: bool = False) -> "DenseProcess":
        sites, draws = states[0].sites, tuple(state.hyper for state in states)
        excesses = tuple(state.excess for state in states)
        process = cls(tuple(sites.axes), draws, excesses, sites.rows, is_hasty)
        process.__dict__["members"] = states
        return process

    @cached_property
    def members(self) -> list[Kriging]:
        sites = Sites.of(self.axes, self.rows)
        return [Kriging(draw, sites, e) for draw, e in zip(self.draws, self.excesses, strict=True)]

    def given(self, runs: Runs) -> "DenseProcess":
        sites = Sites.of(self.axes, runs, EVIDENCE_ROWS)
        return self.of([settled(Kriging(draw, sites)) for draw in self.draws], self.is_hasty)

    def thinned(self, n_draws: int | None) -> "DenseProcess":
        return self.of(
            self.members[:: -(-len(self.draws) // (n_draws or len(self.draws)))], is_hasty=True
        )

    @cached_property
    def least_error(self) -> float:
        """Beside a jump, about two new runs in n fall on the wrong side of the fitted boundary."""
        errors = []
        for member in self.members:
            e, error = member.embedding, 0.0
            for boundary in e.boundaries:
                nearest = np.argsort(abs(boundary.sides))[:_BOUNDARY_SITES]
                t = member.t[member.sites.first[nearest]]
                across = t - (np.sign(boundary.sides) * member.step(e, boundary))[nearest]
                squares = (member.warp.inverse(across) - member.warp.inverse(t)) ** 2
                error += 2 * boundary.abruptness * squares.mean() / len(member.sites)
            errors.append(error)
        return float(np.mean(errors))

    @property
    def kernels(self) -> dict[int, Kernel]:
        lengths = np.sqrt(5) / np.median([each.embedding.rates for each in self.members], axis=0)
        return {
            axis.position: Categorical() if axis.scale is None else Matern(float(f"{ell:.2g}"), 2.5)
            for axis, ell in zip(self.axes, lengths, strict=True)
        }

    def normals(self, X: Array, with_variance: bool = False) -> list[Normal]:
        chunks = (UnitRows.of(self.axes, X[rows]) for rows in batches(len(X), _CHUNK_ROWS))
        pieces = [self._at(points, with_variance) for points in chunks]
        return [Normal.joined(own) for own in zip(*pieces, strict=True)]

    def left_out(self, runs: Runs) -> Normal:
        """The draws must share their warp."""
        normals = [each.left_out().head(EVIDENCE_ROWS) for each in self.members]
        return Normal(
            normals[0].warp, *np.mean([(n.mean, n.noise, n.variance) for n in normals], axis=0)
        )

    def _covariances(self, X: Array) -> Iterator[Array]:
        points = UnitRows.of(self.axes, X)
        return (each.covariance(points) for each in self.members)

    def _deviations(self, X: Array, n_draws: int, rng: np.random.Generator) -> Iterator[Array]:
        for covariance in self._covariances(X):
            root = pivoted_cholesky(covariance)[0]
            yield rng.standard_normal((n_draws, len(root))) @ root

    def sections(self, X: Array, grids: dict[int, Array]) -> dict[int, Array]:
        points, first = UnitRows.of(self.axes, X), UnitRows.of(self.axes, X[:1])
        return {
            axis.position: self._along(points, first, k, axis.coordinates(grids[axis.position]))
            for k, axis in enumerate(self.axes)
            if axis.position in grids
        }

    def _along(self, points: UnitRows, first: UnitRows, number: int, grid: Array) -> Array:
        """Return the mean through each point. It is smooth in t, so a few knots give it."""
        knots = np.arange(len(grid))
        if self.axes[number].scale is not None:
            z = self.draws[0].embed(first.moved(number, grid))[0].z
            steps = abs(np.diff(z, axis=0))
            length = np.linalg.norm(steps, axis=1).max() * len(grid)
            turns = np.max(steps.sum(axis=0) / (np.ptp(z, axis=0) + 1e-12), initial=1.0) - 1
            n_knots = min(int(_KNOTS + _KNOTS_A_LENGTH * (length + turns)), len(grid))
            knots = np.linspace(0, len(grid) - 1, n_knots).round().astype(int)
        lots = batches(len(knots), _CHUNK_ROWS // len(points))
        pieces = (self._at(points.moved(number, grid[knots[lot]])) for lot in lots)
        t = np.dstack([[n.mean.reshape(len(points), -1) for n in piece] for piece in pieces])
        if len(knots) < len(grid):
            t = CubicSpline(grid[knots, 0], t, axis=2)(grid[:, 0])
        return np.mean([m.warp.inverse(own) for m, own in zip(self.members, t, strict=True)], 0)

    def _at(self, points: UnitRows, with_variance: bool = False) -> list[Normal]:
        return [
            each.at(points, with_variance, each.dtype_of_means if self.is_hasty else float)
            for each in self.members
        ]
