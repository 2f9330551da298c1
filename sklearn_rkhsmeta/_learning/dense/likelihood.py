"""The posterior mode of the dense process's hyperparameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.special import expit, logit

from ..._inputs.runs import Runs
from ..._linalg import Cholesky
from ..._typing import Array
from .. import priors
from ..warps import ResponseWarp, bend
from .kernel import Axis, RadialKernel, UnitRows

#: Later steps gain under 1% in held-out error.
_MAX_STEPS = 60
#: The search also ends when this many steps have added less than this to the log density.
_PATIENCE, _LEAST_GAIN = 6, 0.3
#: Bounds that keep the arithmetic sound. The priors, not these, shape the fit.
_LOG_RATE_BOUNDS, _BEND_BOUNDS = (-9.0, 5.0), (-10.0, 10.0)
_SCALAR_BOUNDS = {
    "log nugget": (np.log(1e-12), 3.0),
    "smoothness": (-8.0, 10.0),
    "log cluster distance": (-30.0, 3.0),
    "curvature": (-4.0, 4.0),
    "log pole distance": (-5.0, 5.0),
}
#: The step of the differences that give the warps' derivatives, which cost little.
_STEP = 1e-5


class Kriging:
    """The solve with a covariance K = `matrix` and an unknown constant mean, for a response t.

    With Q the inverse of K with the constant projected out, `weights` is α = Q t, and
    `variance` is the estimate tᵀα / (n − 1) of the process's variance.
    """

    def __init__(self, matrix: Array, t: Array) -> None:
        self.factor = Cholesky(matrix)
        self.solved_ones = self.factor.solve(np.ones(len(t)))
        self.constant = float(self.solved_ones @ t / self.solved_ones.sum())
        self.weights = self.factor.solve(t - self.constant)
        energy = max(float((t - self.constant) @ self.weights), np.finfo(float).tiny ** 0.5)
        self.variance = energy / max(len(t) - 1, 1)

    def precision(self) -> Array:
        """Return Q."""
        inverse = self.factor.inverse()
        inverse -= np.outer(self.solved_ones, self.solved_ones / self.solved_ones.sum())
        return inverse

    @property
    def cost(self) -> float:
        """Minus the log likelihood, with the mean and the variance integrated out."""
        volume = self.factor.log_determinant + np.log(self.solved_ones.sum())
        return float(volume + (len(self.weights) - 1) * np.log(self.variance)) / 2


@dataclass(frozen=True, eq=False)
class DenseLikelihood:
    """The posterior density of the kernel and the response's warp, given the `rows`."""

    axes: Sequence[Axis]
    rows: Runs
    warp: ResponseWarp

    def maximise(self, start: RadialKernel) -> tuple[RadialKernel, ResponseWarp]:
        bends = [(0.0, 0.0) if axis.scale is None else _BEND_BOUNDS for axis in self.axes]
        bounds = [*_SCALAR_BOUNDS.values(), *[_LOG_RATE_BOUNDS] * len(self.axes), *bends]
        costs: list[float] = []

        def stop_if_level(intermediate_result: OptimizeResult) -> None:
            costs.append(intermediate_result.fun)
            if len(costs) > _PATIENCE and costs[-_PATIENCE - 1] - costs[-1] < _LEAST_GAIN:
                raise StopIteration

        result = minimize(
            self.cost_and_gradient,
            self.pack(start, self.warp),
            jac=True,
            method="L-BFGS-B",
            callback=stop_if_level,
            bounds=bounds + [(-np.inf, np.inf)] * start.directions.size,
            options={"maxiter": _MAX_STEPS, "maxfun": 2 * _MAX_STEPS, "ftol": 1e-7, "maxcor": 30},
        )
        return self.unpack(result.x)

    def pack(self, kernel: RadialKernel, warp: ResponseWarp) -> Array:
        """Return the point of the optimiser's space: the scalars first, as in their bounds."""
        scalars = [
            np.log(kernel.nugget),
            logit(kernel.smoothness),
            np.log(kernel.cluster_distance) if self.rows.clusters is not None else 0.0,
            warp.curvature,
            np.log(warp.pole_distance),
        ]
        return np.r_[scalars, np.log(kernel.rates), kernel.bends, kernel.directions.ravel()]

    def unpack(self, point: Array) -> tuple[RadialKernel, ResponseWarp]:
        ends = len(_SCALAR_BOUNDS) + len(self.axes) * np.arange(3)
        scalars, log_rates, bends, loadings = np.split(point, ends)
        log_nugget, smoothness, log_cluster_distance, curvature, log_pole = scalars.tolist()
        kernel = RadialKernel(
            np.exp(log_rates),
            bends,
            loadings.reshape(len(self._points.owners), -1),
            float(expit(smoothness)),
            float(np.exp(log_cluster_distance)) if self.rows.clusters is not None else 0.0,
            float(np.exp(log_nugget)),
        )
        return kernel, replace(self.warp, curvature=curvature, pole_distance=np.exp(log_pole))

    def cost_and_gradient(self, point: Array) -> tuple[float, Array]:
        """Return minus the log posterior density of y, and its gradient in the packed point.

        With W = ½ (Q − ααᵀ / σ²), a change dK of the covariance costs Σ W ⊙ dK. So the gradient
        in the rows' coordinates Z is 4 (diag(G 1) Z − G Z), where G = W ⊙ ∂k/∂r², and a step
        takes one inverse and two matrix products, whatever the number of inputs.
        """
        kernel, warp = self.unpack(point)
        points, rows = self._points, self.rows
        z = kernel.coordinates(points)
        squares = kernel.squares_within(z, kernel.doubts(points), rows.clusters)
        matrix, k_by_square, k_by_smoothness = kernel.with_derivatives(squares)
        noise = kernel.nugget / (len(rows) * rows.weight)
        matrix[np.diag_indices(len(rows))] += noise
        kriging = Kriging(matrix, warp(rows.y))

        twice_w = kriging.precision()
        twice_w -= np.outer(kriging.weights, kriging.weights / kriging.variance)
        by_nugget = twice_w.diagonal() @ noise / 2
        by_smoothness = np.vdot(twice_w, k_by_smoothness) / 2
        twice_g = np.multiply(twice_w, k_by_square, out=twice_w)
        np.fill_diagonal(twice_g, 0.0)
        by_clusters = 0.0
        if rows.clusters is not None:
            by_clusters = twice_g[rows.clusters != rows.clusters[:, None]].sum() / 2
        scalars = [
            by_nugget,
            by_smoothness * kernel.smoothness * (1 - kernel.smoothness),
            by_clusters * kernel.cluster_distance,
            *self._by_warp(warp, kriging),
        ]
        gradient = np.r_[scalars, self._by_coordinates(kernel, z, twice_g)]
        prior_cost, prior_gradient = self._prior(kernel, warp)
        return kriging.cost - self._log_jacobian(warp) + prior_cost, gradient + prior_gradient

    def _by_coordinates(self, kernel: RadialKernel, z: Array, twice_g: Array) -> Array:
        """Return the gradient in the log rates, the bends and the directions."""
        points, totals = self._points, twice_g.sum(axis=1)
        n_plain, bends = len(points.owners), kernel.bends[points.owners]
        by_z, by_extra = np.hsplit(2 * (totals[:, None] * z - twice_g @ z), [n_plain])
        by_z, z = by_z + by_extra @ kernel.directions.T, z[:, :n_plain]
        by_rates = np.bincount(points.owners, np.sum(by_z * z, axis=0))
        by_rates += 2 * kernel.rates**2 * (totals @ points.doubts)
        change = (bend(points.unit, bends + _STEP) - bend(points.unit, bends - _STEP)) / (2 * _STEP)
        by_bends = kernel.rates * np.bincount(points.owners, np.sum(by_z * change, axis=0))
        return np.r_[by_rates, by_bends, (z.T @ by_extra).ravel()]

    def _by_warp(self, warp: ResponseWarp, kriging: Kriging) -> list[float]:
        """Return the gradient in the curvature and the log of the pole's distance."""

        def cost(step: float, log_step: float) -> float:
            distance = warp.pole_distance * np.exp(log_step)
            moved = replace(warp, curvature=warp.curvature + step, pole_distance=distance)
            change = moved(self.rows.y) - t
            return kriging.weights @ change / kriging.variance - self._log_jacobian(moved)

        t = warp(self.rows.y)
        return [(cost(*step) - cost(*-step)) / (2 * _STEP) for step in _STEP * np.eye(2)]

    def _log_jacobian(self, warp: ResponseWarp) -> float:
        """The mean takes one of the n degrees of freedom, so a change of units then cancels."""
        return float(warp.log_slope(self.rows.y).mean() * (len(self.rows) - 1))

    def _prior(self, kernel: RadialKernel, warp: ResponseWarp) -> tuple[float, Array]:
        cost, by_rates, by_nugget = priors.jointly_robust(
            kernel.rates, kernel.nugget, len(self.rows)
        )
        pairs = [
            (priors.SMOOTHNESS, logit(kernel.smoothness)),
            (priors.RESPONSE_CURVATURE, warp.curvature),
            (priors.LOG_POLE_DISTANCE, np.log(warp.pole_distance)),
            (priors.LOG_RATE, np.log(kernel.rates) - np.log(kernel.rates).mean()),
            (self._bend_prior, kernel.bends),
            (priors.LOADING, kernel.directions.ravel()),
        ]
        cost += sum(np.sum(prior.cost(x)) for prior, x in pairs)
        smoothness, curvature, pole, pooled, bends, loadings = (p.slope(x) for p, x in pairs)
        by_rates = by_rates + pooled - pooled.mean()
        return cost, np.r_[by_nugget, smoothness, 0.0, curvature, pole, by_rates, bends, loadings]

    @cached_property
    def _points(self) -> UnitRows:
        return UnitRows.of(self.axes, self.rows.X)

    @cached_property
    def _bend_prior(self) -> priors.Prior:
        return priors.bend_prior(np.array([axis.straightening for axis in self.axes]))
