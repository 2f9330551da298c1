"""Smoothing splines: a loss with a price on each squared Hilbert norm."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._basis.base import Basis
from .._typing import Array
from .descent import Descent
from .design import BlockDesign, make_design
from .losses import Loss
from .newton import ridge_fit
from .subproblem import (
    Iterate,
    PenalisedProblem,
    evaluate,
    line_search,
    minimise_on,
    with_best_intercept,
    working_design,
)
from .system import System
from .working_set import Stopping


@dataclass(frozen=True, eq=False)
class Spline:
    """A minimiser. `gap` is the share of the objective that the last Newton step gained."""

    iterate: Iterate
    intercept: float
    objective: float
    gap: float


class _SquaredNorms(PenalisedProblem):
    def value(self, iterate: Iterate) -> float:
        penalty = sum(self.hilbert[k] * coef @ coef for k, coef in iterate.coefs.items())
        return float(self.weight @ self.loss.deviance(self.y, iterate.fitted) + penalty)


class Ridge:
    """Minimises mean deviance + Σ_v price_v ‖f_v‖²_H on one basis and one response."""

    def __init__(self, basis: Basis, loss: Loss, y: Array, weight: Array) -> None:
        self._basis, self._loss, self._weight = basis, loss, weight
        self._offset = loss.offset(y)
        self._y = y - self._offset

    def solve(self, prices: Array, stopping: Stopping, start: Mapping[int, Array]) -> Spline:
        """Take Newton steps from the coefficients `start`. An infinite price keeps a group out."""
        basis, loss, y, weight = self._basis, self._loss, self._y, self._weight
        problem = _SquaredNorms(basis, loss, y, weight, prices, np.zeros(len(prices)))
        numbers = np.flatnonzero(np.isfinite(prices)).tolist() if np.ptp(y) > 0 else []
        constant = loss.constant(y, weight)
        current = Iterate({}, float(constant[0]), constant, {})
        if numbers and start and not loss.quadratic:
            fitted = constant + evaluate(basis, start)
            norms = {k: (float(np.linalg.norm(coef)), 0.0) for k, coef in start.items()}
            warm = with_best_intercept(problem, Iterate(start, current.intercept, fitted, norms))
            current = min(current, warm, key=problem.value)
        gap, n_iter = np.inf if numbers else 0.0, 0
        while gap > stopping.tol and n_iter < stopping.max_iter:
            before, n_iter = problem.value(current), n_iter + 1
            exact = partial(_exact_minimum, 1 / prices[numbers])
            proposal = minimise_on(problem, self._design(current), numbers, exact)
            current = with_best_intercept(problem, line_search(problem, current, proposal))
            after = max(problem.value(current), np.finfo(float).tiny)
            gap = 0.0 if loss.quadratic else max(before / after - 1, 0.0)
        objective = loss.factor * problem.value(current) + float(weight @ loss.saturated(y))
        intercept = current.intercept + self._offset
        return Spline(replace(current, n_iter=n_iter), intercept, objective, gap)

    def in_multipliers(self, spline: Spline) -> tuple[Array, Array]:
        """Return (A, b) such that θᵀAθ − 2bᵀθ is the mean deviance of f0 + Σ_v θ_v f_v.

        That is up to a constant, at the best f0, and to second order about the spline's θ = 1.
        """
        coefs, fitted = spline.iterate.coefs, spline.iterate.fitted
        curvature = self._weight * self._loss.curvature(self._y, fitted)
        residual = self._weight * self._loss.residual(self._y, fitted)
        n_groups = len(self._basis.candidates)
        cross, sums, slopes = np.zeros((n_groups, n_groups)), np.zeros(n_groups), np.zeros(n_groups)
        for chunk in self._basis.chunks(n_groups):
            terms = np.zeros((n_groups, chunk.span.stop - chunk.span.start))
            for number, coef in coefs.items():
                terms[number] = chunk.evaluate(number, coef)
            cross += (terms * curvature[chunk.span]) @ terms.T
            sums += terms @ curvature[chunk.span]
            slopes += terms @ residual[chunk.span]
        cross -= np.outer(sums, sums) / max(curvature.sum(), np.finfo(float).tiny)
        return cross, slopes + cross.sum(axis=1)

    def _design(self, at: Iterate) -> BlockDesign:
        if self._loss.quadratic:
            return self._quadratic_design
        return working_design(self._basis, self._loss, self._y, self._weight, at.fitted)

    @cached_property
    def _quadratic_design(self) -> BlockDesign:
        return make_design(self._basis, self._weight, self._y)


def _exact_minimum(variances: Array, system: System) -> Descent:
    return Descent(ridge_fit(system, variances), dual_norm=0.0, n_iter=1, crawls=False)
