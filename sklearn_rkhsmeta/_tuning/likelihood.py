"""Minimising minus the log marginal likelihood over a covariance's parameters."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._linalg import Cholesky
from .._typing import Array
from .covariance import NOISE, Covariance, Key
from .selection import pooling_centre, pooling_cost

#: For a response of unit variance.
BOUNDS = {
    "noise": (np.log(1e-8), np.log(2.0)),
    "variance": (np.log(1e-13), np.log(1e4)),
    "length": (np.log(0.03), np.log(30.0)),
    "share": (-6.0, 8.0),
    "strength": (np.log(1e-8), np.log(1e3)),
    "reach": (np.log(1e-7), np.log(1e2)),
}
#: The mean and standard deviation of Gaussian priors, which only keep weak fits sensible.
_PRIORS = {"length": (0.0, 1.5), "share": (0.0, 1.5), "reach": (-2.0, 3.0)}
#: Changes of the log likelihood below this are not worth a step.
_NEGLIGIBLE = 0.1


class Likelihood:
    """`cost` is ½ (yᵀM⁻¹y + log det M) less the log prior, and `residual` is α = M⁻¹y."""

    def __init__(self, covariance: Covariance, y: Array) -> None:
        self.covariance, self.y = covariance, y
        self.factor = Cholesky(covariance.matrix())
        self.residual = self.factor.solve(y)
        prior_cost, self._prior_slopes, self._prior_bends = _prior(covariance)
        self.cost = float(y @ self.residual + self.factor.log_determinant) / 2 + prior_cost

    @cached_property
    def _inverse(self) -> Array:
        """M⁻¹ with its off-diagonal doubled, so that a trace with it is a dot product."""
        rows = self.covariance.rows
        packed = 2 * rows.pack(self.factor.inverse())
        packed[rows.diagonal] /= 2
        return packed

    @property
    def degrees_of_freedom(self) -> float:
        rows = self.covariance.rows
        return rows.n - self.covariance.noise * float(
            self._inverse[rows.diagonal] @ rows.noise_shape
        )

    @property
    def leave_one_out_error(self) -> float:
        rows = self.covariance.rows
        return float(
            np.mean((self.residual / self._inverse[rows.diagonal]) ** 2 / rows.noise_shape)
        )

    def minimised(self, free: Sequence[Key], n_steps: int, target: float = np.inf) -> "Likelihood":
        """Take damped Newton steps. Give up early on a cost too far above `target` to get there."""
        low, high = np.array([BOUNDS[kind] for kind, _ in free]).T
        current, damping = self, 0.1
        for step_number in range(n_steps):
            gradient, information = current._derivatives(free)
            values = current.covariance.values
            point = np.array([values[key] for key in free])
            moving = ~(((point <= low) & (gradient > 0)) | ((point >= high) & (gradient < 0)))
            for _ in range(5):
                matrix = information[np.ix_(moving, moving)] + damping * np.eye(moving.sum())
                step = np.zeros(len(free))
                step[moving] = -np.linalg.solve(matrix, gradient[moving])
                promise = -gradient @ step
                if promise < _NEGLIGIBLE or current.cost - 3 * promise > target:
                    return current
                step *= min(1.0, 4 / np.abs(step).max())
                moved = dict(zip(free, np.clip(point + step, low, high).tolist(), strict=True))
                trial = Likelihood(current.covariance.changed(values | moved), self.y)
                if trial.cost < current.cost:
                    break
                damping = 6 * damping + 0.5
            else:
                return current
            gain, current, damping = current.cost - trial.cost, trial, max(damping / 4, 0.02)
            if gain < _NEGLIGIBLE or current.cost - gain * (n_steps - step_number) > target:
                break
        return current

    def _derivatives(self, free: Sequence[Key]) -> tuple[Array, Array]:
        """Return the gradient, and the average information matrix in place of the Hessian.

        With D = ∂M/∂θ they are ½ (tr M⁻¹D − αᵀDα) and ½ (Dα)ᵀ M⁻¹ (D'α).
        """
        rows, residual = self.covariance.rows, self.residual
        traces = {NOISE: rows.n - self.degrees_of_freedom}
        moves = {NOISE: self.covariance.noise * rows.noise_shape * residual}
        for key, factor, matrix in self.covariance.derivatives(set(free)):
            traces[key] = factor * (self._inverse @ matrix)
            moves[key] = factor * rows.times(matrix, residual)
        stacked = np.array([moves[key] for key in free])
        half = self.factor.half_solve(stacked.T)
        gradient = (np.array([traces[key] for key in free]) - stacked @ residual) / 2
        gradient += [self._prior_slopes[key] for key in free]
        return gradient, half.T @ half / 2 + np.diag([self._prior_bends[key] for key in free])


def _prior(covariance: Covariance) -> tuple[float, dict[Key, float], dict[Key, float]]:
    """Return minus the log prior, with its slope and a curvature in each parameter."""
    values = covariance.values
    point = np.array(list(values.values()))
    centres, widths = np.array([_PRIORS.get(kind, (0.0, np.inf)) for kind, _ in values]).T
    precisions = widths**-2.0
    cost = precisions @ (point - centres) ** 2 / 2
    mains = [k for k, (kind, owner) in enumerate(values) if kind == "variance" and len(owner) == 1]
    if len(mains) > 1:
        centres[mains] = pooling_centre(covariance.variances)
        costs = pooling_cost(point[mains] - centres[mains])
        cost, precisions[mains] = cost + costs.sum(), np.exp(-costs)
    slopes = precisions * (point - centres)
    return (
        float(cost),
        dict(zip(values, slopes, strict=True)),
        dict(zip(values, precisions, strict=True)),
    )
