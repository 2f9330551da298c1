"""Minimising minus the log marginal likelihood over a covariance's parameters."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._linalg import Cholesky
from ..._typing import Array
from .. import priors
from .covariance import Covariance, Kind, Parameter, SparseParameters
from .effort import Effort

#: Changes of the log likelihood below this are not worth a step.
_NEGLIGIBLE = 0.1
#: No step moves a logarithm by more than this, or gains more than this many times its promise.
_LONGEST_STEP, _MOST_OVER_PROMISE = 4.0, 3.0
#: The passes over a packed matrix that one Gram matrix takes, for the model of the time.
_PASSES_A_GRAM = 6


class GramLikelihood:
    """`cost` is ½ (yᵀM⁻¹y + log det M) less the log prior, and `residual` is α = M⁻¹y."""

    def __init__(self, covariance: Covariance, y: Array, effort: Effort) -> None:
        self.covariance, self.y, self._effort = covariance, y, effort
        self.factor = Cholesky(covariance.matrix())
        self.residual = self.factor.solve(y)
        prior_cost = sum(prior.cost(self.hyper[p]) for p, prior in self._priors.items())
        self.cost = float((y @ self.residual + self.factor.log_determinant) / 2 + prior_cost)
        passes = _PASSES_A_GRAM * (1 + covariance.n_new) + sum(map(len, self.hyper.variances)) / 2
        effort.spend(len(y) ** 3 / 2, passes * covariance.rows.size, 2 + covariance.n_new)

    @property
    def hyper(self) -> SparseParameters:
        return self.covariance.hyper

    def at(self, hyper: SparseParameters) -> "GramLikelihood":
        return GramLikelihood(self.covariance.at(hyper), self.y, self._effort)

    @property
    def leave_one_out_error(self) -> float:
        rows = self.covariance.rows
        errors = self.residual / self._inverse[rows.diagonal]
        return float(np.mean(errors**2 / rows.noise_shape))

    def minimised(
        self, free: Sequence[Parameter], n_steps: int, target: float = np.inf
    ) -> "GramLikelihood":
        """Take damped Newton steps. Give up early on a cost too far above `target` to get there."""
        low, high = np.array([parameter.kind.value for parameter in free]).T
        current, damping = self, 0.1
        for step_number in range(n_steps):
            gradient, information = current.derivatives(free)
            point = np.array([current.hyper[parameter] for parameter in free])
            at_low, at_high = point <= low + 1e-9, point >= high - 1e-9
            moving = ~((at_low & (gradient > 0)) | (at_high & (gradient < 0)))
            for _ in range(5):
                matrix = information[np.ix_(moving, moving)] + damping * np.eye(moving.sum())
                step = np.zeros(len(free))
                step[moving] = -np.linalg.solve(matrix, gradient[moving])
                promise = -gradient @ step
                if promise < _NEGLIGIBLE or current.cost - _MOST_OVER_PROMISE * promise > target:
                    return current
                step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
                moved = dict(zip(free, np.clip(point + step, low, high).tolist(), strict=True))
                trial = current.at(current.hyper.moved(moved))
                if trial.cost < current.cost:
                    break
                damping = 6 * damping + 0.5
            else:
                return current
            gain, current, damping = current.cost - trial.cost, trial, max(damping / 4, 0.02)
            is_hopeless = current.cost - gain * (n_steps - step_number) > target
            if gain < _NEGLIGIBLE or is_hopeless or self._effort.is_spent:
                break
        return current

    def derivatives(self, free: Sequence[Parameter]) -> tuple[Array, Array]:
        """Return the gradient, and the average information matrix in place of the Hessian.

        With D = ∂M/∂θ they are ½ (tr M⁻¹D − αᵀDα) and ½ (Dα)ᵀ M⁻¹ (D'α).
        """
        rows, residual = self.covariance.rows, self.residual
        noise = self.hyper.noise * rows.noise_shape
        traces = {Parameter(Kind.NOISE): self._inverse[rows.diagonal] @ noise}
        moves = {Parameter(Kind.NOISE): noise * residual}
        for parameter, factor, matrix in self.covariance.derivatives(set(free)):
            traces[parameter] = factor * (self._inverse @ matrix)
            moves[parameter] = factor * rows.times(matrix, residual)
            passes = 2 + 1.5 * _PASSES_A_GRAM if parameter.kind is Kind.LENGTH else 2
            self._effort.spend(elements=passes * rows.size, steps=0.5)
        stacked = np.array([moves[parameter] for parameter in free])
        half = self.factor.half_solve(stacked.T)
        gradient = (np.array([traces[parameter] for parameter in free]) - stacked @ residual) / 2
        information = half.T @ half / 2
        for number, parameter in enumerate(free):
            if parameter in self._priors:
                prior, value = self._priors[parameter], self.hyper[parameter]
                gradient[number] += prior.slope(value)
                information[number, number] += prior.precision(value)
        return gradient, information

    @cached_property
    def _inverse(self) -> Array:
        """M⁻¹ with its off-diagonal doubled, so that a trace with it is a dot product."""
        rows = self.covariance.rows
        packed = 2 * rows.pack(self.factor.inverse())
        packed[rows.diagonal] /= 2
        self._effort.spend(2 * rows.n**3, 4 * rows.size, steps=4)
        return packed

    @cached_property
    def _priors(self) -> dict[Parameter, priors.Prior]:
        by_kind = {Kind.LENGTH: priors.LOG_LENGTH, Kind.SHARE: priors.SHAPE_SHARE}
        result = {p: by_kind[p.kind] for p in self.covariance.parameters if p.kind in by_kind}
        centre = priors.main_effects_centre(self.hyper.variances)
        pooled = priors.Prior(centre, priors.LOG_VARIANCE.scale, priors.LOG_VARIANCE.degrees)
        mains = [group for group in self.hyper.variances if len(group) == 1]
        return result | {Parameter(Kind.VARIANCE, group): pooled for group in mains}
