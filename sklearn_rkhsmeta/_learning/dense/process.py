"""The dense process: every input matters a little, and the response is smooth on some scale."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from ..._inputs.runs import Runs
from ..._linalg import pivoted_cholesky, squared_distances
from ..._parallel import batches
from ..._typing import Array
from ...kernels._families import Categorical, Kernel, Matern
from ..learner import EVIDENCE_ROWS, HeldOut, Learner
from ..library import KernelLibrary
from ..warps import ResponseWarp, bend
from .kernel import Axis, RadialKernel, UnitRows
from .likelihood import DenseLikelihood, Kriging

#: The hyperparameters are fitted to this many leading rows: a step costs their cube.
PILOT_ROWS = 500
#: A section is interpolated between this many knots, and this many more for each length scale.
_KNOTS, _KNOTS_A_LENGTH = 12, 6
#: An input's hyperparameters count as fitted if it explains this many rows' worth of error.
_ROWS_TO_MATTER = 2.0
#: What a rate or a bend, and what a loading, count for as parameters. With these, the corrected
#: leave-one-out error matched the error on new runs; a loading bends the fit more freely.
_COUNT_OF_RATE, _COUNT_OF_LOADING = 1.2, 1.6
_CHUNK_ROWS = 512


@dataclass(frozen=True, eq=False)
class DenseProcess(Learner):
    """Kriging of the warped response on the `rows`, with a `RadialKernel` on the `axes`."""

    axes: tuple[Axis, ...]
    kernel: RadialKernel
    warp: ResponseWarp
    rows: Runs
    n_parameters: float = 0.0

    @classmethod
    def fit(cls, library: KernelLibrary, runs: Runs) -> "DenseProcess":
        """Start from a cube whose diagonal is two length scales, with little noise."""
        axes = tuple(Axis.of(a, library, runs) for a in library.varying)
        start = RadialKernel(
            rates=np.full(len(axes), 2 / np.sqrt(len(axes))),
            bends=np.array([axis.straightening / 2 for axis in axes]),
            directions=np.empty((sum(len(axis.mean) for axis in axes), 0)),
            smoothness=0.5,
            cluster_distance=0.1,
            nugget=1e-3,
        )
        warp = ResponseWarp.standardising(runs)
        return cls(axes, start, warp, runs.head(EVIDENCE_ROWS))._optimised()

    def with_direction(self) -> "DenseProcess":
        """Fit again with one more coordinate, which starts along the mean's steepest direction."""
        gradients = self.given(self.rows.head(PILOT_ROWS))._gradients
        steepest = np.linalg.svd(gradients, full_matrices=False)[2][0]
        directions = np.column_stack([self.kernel.directions, steepest])
        return replace(self, kernel=replace(self.kernel, directions=directions))._optimised()

    def given(self, runs: Runs) -> "DenseProcess":
        return replace(self, rows=runs.head(EVIDENCE_ROWS))

    @property
    def noise(self) -> float:
        """It includes what sets one scenario apart from the next."""
        return self._kriging.variance * (self.kernel.nugget + 1 - self._prior_variance)

    @property
    def kernels(self) -> dict[int, Kernel]:
        lengths = np.sqrt(5) / self.kernel.rates
        return {
            axis.position: Categorical() if axis.scale is None else Matern(float(f"{ell:.2g}"), 2.5)
            for axis, ell in zip(self.axes, lengths, strict=True)
        }

    def _optimised(self) -> "DenseProcess":
        pilot = self.rows.head(PILOT_ROWS)
        kernel, warp = DenseLikelihood(self.axes, pilot, self.warp).maximise(self.kernel)
        n_parameters = DenseProcess(self.axes, kernel, warp, pilot)._count_parameters()
        return DenseProcess(self.axes, kernel, warp, self.rows, n_parameters)

    def _count_parameters(self) -> float:
        """Count the warp's, the noise's, and an input's in so far as the input matters."""
        points, n_directions = self._points, self.kernel.directions.shape[1]
        spreads = self._z[:, : len(points.owners)].var(axis=0)
        effects = np.bincount(points.owners, np.mean(self._gradients**2, axis=0) * spreads)
        error = np.mean(self._leave_one_out(self.rows).residuals ** 2)
        activity = effects / (effects + _ROWS_TO_MATTER * error / len(self.rows) + 1e-300)
        has_bend = np.array([axis.scale is not None for axis in self.axes])
        loadings = n_directions * np.bincount(points.owners)
        counts = _COUNT_OF_RATE * (1 + has_bend) + _COUNT_OF_LOADING * loadings
        return float(2 + activity @ counts)

    @cached_property
    def _points(self) -> UnitRows:
        return UnitRows.of(self.axes, self.rows.X)

    @cached_property
    def _z(self) -> Array:
        return self.kernel.coordinates(self._points)

    @cached_property
    def _offsets(self) -> Array:
        """What each training row adds to its squared distance from a row of a new scenario."""
        return self.kernel.doubts(self._points) + self.kernel.cluster_distance

    @cached_property
    def _prior_variance(self) -> float:
        return float(self.kernel(np.array([[self.kernel.cluster_distance]]))[0, 0])

    def _own_squares(self) -> Array:
        doubts = self.kernel.doubts(self._points)
        return self.kernel.squares_within(self._z, doubts, self.rows.clusters)

    @cached_property
    def _kriging(self) -> Kriging:
        matrix = self.kernel(self._own_squares())
        noise = self.kernel.nugget / (len(self.rows) * self.rows.weight)
        matrix[np.diag_indices_from(matrix)] += noise
        return Kriging(matrix, self.warp(self.rows.y))

    @property
    def _gradients(self) -> Array:
        """The gradient of the mean at each row, in the coordinates of the axes."""
        slopes = self.kernel.with_derivatives(self._own_squares())[1]
        slopes *= self._kriging.weights
        gradients = 2 * (slopes.sum(axis=1)[:, None] * self._z - slopes @ self._z)
        plain, extra = np.hsplit(gradients, [len(self._points.owners)])
        return plain + extra @ self.kernel.directions.T

    def _coordinates(self, X: Array) -> Array:
        return self.kernel.coordinates(UnitRows.of(self.axes, X))

    def _squares(self, z: Array) -> Array:
        squares = squared_distances(z, self._z)
        squares += self._offsets
        return squares

    def _from_squares(self, squares: Array) -> Array:
        return self._kriging.constant + self.kernel(squares) @ self._kriging.weights

    def _mean(self, X: Array) -> Array:
        z = self._coordinates(X)
        chunks = batches(len(X), _CHUNK_ROWS)
        return np.concatenate([self._from_squares(self._squares(z[rows])) for rows in chunks])

    def _explained(self, z: Array) -> tuple[Array, Array]:
        """Return H and m, with which the posterior covariance is σ² (k − HᵀH + m mᵀ)."""
        kriging, cross = self._kriging, self.kernel(self._squares(z))
        for_mean = (1 - cross @ kriging.solved_ones) / np.sqrt(kriging.solved_ones.sum())
        return kriging.factor.half_solve(cross.T), for_mean

    def _variance(self, X: Array) -> Array:
        z, shares = self._coordinates(X), np.empty(len(X))
        for rows in batches(len(X), _CHUNK_ROWS):
            half, for_mean = self._explained(z[rows])
            shares[rows] = self._prior_variance - np.sum(half**2, axis=0) + for_mean**2
        return self._kriging.variance * np.maximum(shares, 0.0)

    def _covariance(self, X: Array) -> Array:
        z = self._coordinates(X)
        half, for_mean = self._explained(z)
        covariance = self.kernel(squared_distances(z, z) + self.kernel.cluster_distance)
        covariance -= half.T @ half
        covariance += np.outer(for_mean, for_mean)
        covariance *= self._kriging.variance
        return covariance

    def _deviations(self, X: Array, n_draws: int, rng: np.random.Generator) -> Array:
        root = pivoted_cholesky(self._covariance(X))[0]
        return rng.standard_normal((n_draws, len(root))) @ root

    def _sections(self, X: Array, grids: dict[int, Array]) -> dict[int, Array]:
        z, sections = self._coordinates(X), {}
        squares = self._squares(z)
        for number, axis in enumerate(self.axes):
            if axis.position not in grids:
                continue
            unit = axis.coordinates(grids[axis.position])
            values = self.kernel.rates[number] * bend(unit, self.kernel.bends[[number]])
            columns = np.flatnonzero(self._points.owners == number)
            # Moving along the axis moves the directions' coordinates too.
            moves = np.hstack([np.eye(len(self.kernel.directions)), self.kernel.directions])[
                columns
            ]
            length = np.ptp(values) * np.linalg.norm(moves)
            n_knots = int(_KNOTS + _KNOTS_A_LENGTH * length)
            if axis.scale is None or n_knots >= len(values):
                sections[axis.position] = self._moved(z, squares, columns, moves, values)
                continue
            knots = np.linspace(values.min(), values.max(), n_knots)
            at_knots = self._moved(z, squares, columns, moves, knots[:, None])
            sections[axis.position] = CubicSpline(knots, at_knots, axis=1)(values[:, 0])
        return sections

    def _moved(
        self, z: Array, squares: Array, columns: Array, moves: Array, values: Array
    ) -> Array:
        """Return the mean at each row z with its `columns` set to each of `values`.

        A step δ changes r² by 2 δ · (z − z') + ‖δ‖², which spares the other coordinates.
        """
        along = self._z @ moves.T
        result = np.empty((len(z), len(values)))
        for number, row in enumerate(z):
            steps = values - row[columns]
            own = 2 * steps @ (moves @ row) + np.sum((steps @ moves) ** 2, axis=1)
            moved = squares[number] + own[:, None] - 2 * steps @ along.T
            result[number] = self._from_squares(np.abs(moved))
        return result

    def _leave_one_out(self, rows: Runs) -> HeldOut:
        kriging = self._kriging
        precisions = np.maximum(kriging.precision().diagonal(), 1e-300)
        return HeldOut(kriging.weights / precisions, kriging.variance / precisions)
