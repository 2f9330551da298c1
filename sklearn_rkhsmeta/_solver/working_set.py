"""The outer loop: solve on a few groups, score all the others, and add those that should enter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._basis.base import Basis
from .._typing import Array
from .descent import Budget
from .design import BlockDesign, make_design
from .losses import Loss
from .subproblem import Iterate, Norms, PenalisedProblem, least_squares, reweighted_least_squares

_FIRST_BATCH = 8


@dataclass(frozen=True)
class Penalty:
    """μ and γ on the scale of the estimator's criterion."""

    mu: float
    gamma: float = 0.0


@dataclass(frozen=True)
class Stopping:
    tol: float
    max_iter: int
    verbose: bool = False


@dataclass(frozen=True, eq=False)
class Solution:
    """A fit with its certificate. `gap` is relative, and `scores` are of its residual."""

    iterate: Iterate
    intercept: float
    objective: float
    gap: float
    n_iter: int
    scores: Array


class Solver:
    """Fits at any penalty on one basis and one response, sharing blocks between the fits."""

    def __init__(
        self, basis: Basis, loss: Loss, y: Array, weight: Array, group_weights: tuple[Array, Array]
    ) -> None:
        self.basis, self._loss, self._weight = basis, loss, weight
        self._mu_weights, self._gamma_weights = group_weights
        self._offset = loss.offset(y)
        self._y = y - self._offset

    @cached_property
    def _null(self) -> Iterate:
        intercept = float(self._loss.constant(self._y, self._weight)[0])
        return Iterate({}, intercept, np.broadcast_to(intercept, len(self._y)), {})

    @cached_property
    def _null_scores(self) -> Array:
        if np.ptp(self._y) == 0:
            return np.zeros(len(self.basis.candidates))
        return self._scores(self._null)

    @cached_property
    def _design(self) -> BlockDesign:
        return make_design(self.basis, self._weight, self._y)

    @property
    def entry_levels(self) -> Array:
        """For each group, the μ μ'_v below which it would enter the constant model."""
        return 2 * self._loss.factor * self._null_scores

    @property
    def mu_max(self) -> float:
        return float(np.max(self.entry_levels / self._mu_weights, initial=0.0))

    def solve(
        self, penalty: Penalty, stopping: Stopping, start: Solution | Norms | None = None
    ) -> Solution:
        """Start from a solution of this solver, or from the norms of any similar fit."""
        factor = self._loss.factor
        problem = PenalisedProblem(
            self.basis,
            self._loss,
            self._y,
            self._weight,
            penalty.mu / factor * self._mu_weights,
            penalty.gamma / factor * self._gamma_weights,
        )
        if penalty.mu == 0 or np.ptp(self._y) == 0 or (not start and penalty.mu >= self.mu_max):
            return self._solution(problem, self._null, 0.0, 0, self._null_scores)
        if isinstance(start, Solution) and start.iterate.coefs:
            iterate, scores = start.iterate, start.scores
        elif start and not isinstance(start, Solution):
            iterate, scores = replace(self._null, norms=start), np.zeros(len(problem.hilbert))
        else:
            iterate, scores = self._null, self._null_scores
        working, n_iter, gap = list(iterate.norms), 0, 1.0
        cleared: set[int] = set()
        entering, _ = self._violators(problem, iterate, scores, working, cleared)
        while True:
            working, added = working + entering, bool(entering)
            if working:
                # While groups still enter, a rough solution finds the next ones just as well.
                rough = len(entering) >= _FIRST_BATCH and self._design.keeps_rows
                accuracy = max(stopping.tol / 2, 0.01 * gap * rough)
                budget = Budget(accuracy, 0.0, stopping.max_iter - n_iter)
                iterate = self._minimise(problem, working, iterate, budget)
                n_iter += iterate.n_iter
                scores = self._scores(iterate) if len(working) < len(scores) else scores
            entering, dual_norm = self._violators(problem, iterate, scores, working, cleared)
            previous, settled = gap, not entering and not added
            gap = problem.gap(iterate, max(dual_norm, iterate.dual_norm))
            gap /= max(problem.value(iterate), np.finfo(float).tiny)
            if stopping.verbose:
                print(f"sweep {n_iter}: {len(iterate.coefs)} active groups, gap {gap:.1e}")
            # With the working set settled, only rounding can keep the gap from falling.
            if gap <= stopping.tol or n_iter >= stopping.max_iter or (settled and gap >= previous):
                return self._solution(problem, iterate, gap, n_iter, scores)

    def _minimise(
        self, problem: PenalisedProblem, working: Sequence[int], start: Iterate, budget: Budget
    ) -> Iterate:
        if self._loss.quadratic:
            return least_squares(problem, self._design, working, start, budget)
        return reweighted_least_squares(problem, working, start, budget)

    def _scores(self, iterate: Iterate) -> Array:
        return self.basis.scores(self._weight * self._loss.residual(self._y, iterate.fitted))

    def _violators(
        self,
        problem: PenalisedProblem,
        iterate: Iterate,
        scores: Array,
        working: Sequence[int],
        cleared: set[int],
    ) -> tuple[list[int], float]:
        """Return the groups to add, and a bound on the dual norms outside the working set."""
        residual = self._loss.residual(self._y, iterate.fitted)
        # Splitting the residual itself in proportion bounds a dual norm without the block.
        size = max(np.sqrt(self._weight @ residual**2), np.finfo(float).tiny)
        bounds = 2 * scores / (problem.hilbert + problem.empirical * (scores / size))
        bounds[list(working)] = 0
        suspects = np.flatnonzero(bounds > 1)
        suspects = suspects[np.argsort(-bounds[suspects], kind="stable")]
        wanted = max(4 * _FIRST_BATCH, len(iterate.norms)) if working else _FIRST_BATCH
        first_pass = not working and not self._design.keeps_rows
        if not problem.empirical.any() or first_pass:
            return suspects[:wanted].tolist(), float(bounds.max())
        # Suspects that were cleared before are looked at again only for the final certificate.
        entering: list[int] = []
        for was_cleared in (False, True):
            queue = [number for number in suspects.tolist() if (number in cleared) == was_cleared]
            while queue and len(entering) < (1 if was_cleared else wanted):
                batch, queue = queue[: min(wanted, 64)], queue[min(wanted, 64) :]
                self._tighten(bounds, batch, problem, residual)
                entering += [number for number in batch if bounds[number] > 1]
            if entering:
                break
        cleared.update(suspects[bounds[suspects] <= 1].tolist())
        return entering[:wanted], float(bounds.max())

    def _tighten(
        self, bounds: Array, numbers: list[int], problem: PenalisedProblem, residual: Array
    ) -> None:
        """Lower these groups' bounds, building a block only if a cheaper test cannot clear it."""
        if self._design.keeps_rows:
            for number in numbers:
                if number not in self._design.blocks and problem.empirical[number] > 0:
                    bounds[number] = min(bounds[number], problem.split_bound(number, residual))
            numbers = [number for number in numbers if bounds[number] > 1]
        if numbers:
            z = np.concatenate(self._design.correlate(numbers, residual))
            bounds[numbers] = problem.penalties(self._design, numbers).dual_norms(z)

    def _solution(
        self, problem: PenalisedProblem, iterate: Iterate, gap: float, n_iter: int, scores: Array
    ) -> Solution:
        objective = self._loss.factor * problem.value(iterate)
        objective += float(self._weight @ self._loss.saturated(self._y))
        intercept = iterate.intercept + self._offset
        return Solution(iterate, intercept, objective, gap, max(n_iter, 1), scores)
