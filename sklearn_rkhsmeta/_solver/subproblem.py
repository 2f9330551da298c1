"""Minimising the criterion over a working set, for a quadratic loss and for any other."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._basis.base import Basis, BasisRows
from .._parallel import batches, threaded_map
from .._typing import Array
from .descent import Budget, Descent, descend, newton_is_cheap
from .design import BlockDesign, make_design
from .losses import Loss
from .newton import ridge_start
from .system import Penalties, System

#: The gap is summed over this many rows at a time, lest its temporaries set a fit's peak memory.
_GAP_ROWS = 2**16

#: The Hilbert and the empirical norm of each active block, by its number.
Norms = Mapping[int, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Iterate:
    """A model on the training rows. `dual_norm` is the largest over its working set."""

    coefs: Mapping[int, Array]
    intercept: float
    fitted: Array
    norms: Norms
    dual_norm: float = 0.0
    n_iter: int = 0
    crawls: bool = False


@dataclass(frozen=True, eq=False)
class PenalisedProblem:
    """Mean deviance + Σ_v `hilbert`_v ‖f_v‖_H + `empirical`_v ‖f_v‖_n, over all candidates."""

    basis: Basis
    loss: Loss
    y: Array
    weight: Array
    hilbert: Array
    empirical: Array

    def value(self, iterate: Iterate) -> float:
        penalty = sum(
            self.hilbert[k] * h + self.empirical[k] * e for k, (h, e) in iterate.norms.items()
        )
        return float(self.weight @ self.loss.deviance(self.y, iterate.fitted) + penalty)

    def gap(self, iterate: Iterate, dual_norm: float) -> float:
        """Return the duality gap, with the residual scaled into the dual's feasible set.

        For a feasible residual ρ that sums to zero, the mean of min_f deviance(y, f) + 2ρf bounds
        the optimum from below.
        """
        dual = 0.0
        for rows in batches(len(self.y), _GAP_ROWS):
            y = self.y[rows]
            residual = self.loss.residual(y, iterate.fitted[rows]) / max(1.0, dual_norm)
            f = self.loss.with_residual(y, residual)
            terms = self.loss.deviance(y, f) + 2 * residual * (f - iterate.intercept)
            dual += float(self.weight[rows] @ terms)
        return max(self.value(iterate) - dual, 0.0)

    def split_bound(self, number: int, residual: Array) -> float:
        """Bound a block's dual norm by the split r = (r − c K r) + c K r, which needs no block.

        As γ goes to zero it becomes the best split.
        """
        chunks = list(self.basis.chunks())

        def correlate(values: Array) -> Array:
            return np.sum(
                [c.correlate(number, (self.weight * values)[c.span]) for c in chunks], axis=0
            )

        first = correlate(residual)
        smoothed = np.concatenate([chunk.evaluate(number, first) for chunk in chunks])
        second, size = correlate(smoothed), np.sqrt(self.weight @ smoothed**2)
        if not second.any():
            return 0.0
        longest = self.empirical[number] / (2 * size)
        c = min(0.999 * longest, first @ second / (second @ second))
        return float(
            max(c / longest, 2 * np.linalg.norm(first - c * second) / self.hilbert[number])
        )

    def penalties(self, design: BlockDesign, numbers: Sequence[int]) -> Penalties:
        spectra = [design.blocks[number].eigenvalues for number in numbers]
        return Penalties(spectra, self.empirical[list(numbers)], self.hilbert[list(numbers)])


def evaluate(basis: Basis, coefs: Mapping[int, Array]) -> Array:
    """Return Σ_v f_v on the basis's rows."""

    def on_chunk(chunk: BasisRows) -> Array:
        total = np.zeros(chunk.span.stop - chunk.span.start)
        for number, coef in coefs.items():
            total += chunk.evaluate(number, coef)
        return total

    return np.concatenate(list(threaded_map(on_chunk, basis.chunks())))


def working_design(basis: Basis, loss: Loss, y: Array, weight: Array, fitted: Array) -> BlockDesign:
    """Return the least-squares problem that matches the loss to second order at `fitted`."""
    curvature = loss.curvature(y, fitted)
    curvature = np.maximum(curvature, 1e-9 * curvature.max())
    return make_design(basis, weight * curvature, fitted + loss.residual(y, fitted) / curvature)


def least_squares(
    problem: PenalisedProblem,
    design: BlockDesign,
    numbers: Sequence[int],
    start: Iterate,
    budget: Budget,
) -> Iterate:
    """Solve the design's penalised problem. A start with norms but no coefficients is a hint."""

    def minimise(system: System) -> Descent:
        penalties = system.penalties
        g = np.zeros(len(penalties.eigenvalues))
        is_hint = start.norms and not start.coefs
        if is_hint and newton_is_cheap(len(numbers), len(g), len(system.target)):
            g = ridge_start(system, *np.array([start.norms.get(k, (0, 0)) for k in numbers]).T)
        for number, span in zip(numbers, penalties.spans, strict=True):
            if number in start.coefs:
                g[span] = design.blocks[number].coordinates(start.coefs[number])
        return descend(system, g, budget, start.crawls)

    return minimise_on(problem, design, numbers, minimise)


def minimise_on(
    problem: PenalisedProblem,
    design: BlockDesign,
    numbers: Sequence[int],
    minimise: Callable[[System], Descent],
) -> Iterate:
    """Pose the design's problem in the blocks' eigenbases, and return the model at its minimum."""
    frames, constant, target = design.rows(numbers)
    penalties = problem.penalties(design, numbers)
    system = System(frames, constant / np.linalg.norm(constant), target, penalties)
    descent = minimise(system)
    hilbert, empirical = penalties.norms(descent.g)
    coefs, norms = {}, {}
    for k in np.flatnonzero(empirical > 0).tolist():
        coefs[numbers[k]] = design.blocks[numbers[k]].rotation @ descent.g[penalties.spans[k]]
        norms[numbers[k]] = (float(hilbert[k]), float(empirical[k]))
    combined = system.combine(descent.g)
    intercept = float(constant @ (target - combined) / (constant @ constant))
    if problem.loss.quadratic and design.keeps_rows:
        fitted = combined / constant
    else:
        fitted = evaluate(problem.basis, coefs)
    return Iterate(
        coefs,
        intercept,
        fitted + intercept,
        norms,
        descent.dual_norm,
        descent.n_iter,
        descent.crawls,
    )


def reweighted_least_squares(
    problem: PenalisedProblem, numbers: Sequence[int], start: Iterate, budget: Budget
) -> Iterate:
    """Take proximal Newton steps with a line search. The criterion has no empirical norm."""
    basis, loss, y, weight = problem.basis, problem.loss, problem.y, problem.weight
    current = start if start.coefs else replace(start, norms={})
    gap, n_iter = problem.value(current), 0
    while True:
        value = problem.value(current)
        design = working_design(basis, loss, y, weight, current.fitted)
        # No step needs more accuracy than the quadratic model has.
        accuracy = max(0.3 * budget.relative * value, min(0.003 * value, 0.03 * gap))
        inner = Budget(0.0, accuracy, budget.max_iter - n_iter)
        proposal = least_squares(problem, design, numbers, current if n_iter else start, inner)
        n_iter += proposal.n_iter
        current = with_best_intercept(problem, line_search(problem, current, proposal))
        scores = basis.scores(weight * loss.residual(y, current.fitted), numbers)
        dual_norm = float(np.max(2 * scores / problem.hilbert[list(numbers)]))
        gap = problem.gap(current, dual_norm)
        if gap <= budget.relative * problem.value(current) or n_iter >= budget.max_iter:
            return replace(current, dual_norm=dual_norm, n_iter=n_iter)


def line_search(problem: PenalisedProblem, current: Iterate, proposal: Iterate) -> Iterate:
    """Halve the step to `proposal` until it does not raise the criterion beyond its rounding.

    The deviance of a near-perfect fit is a small difference of terms of the curvature's size.
    """
    terms = problem.loss.curvature(problem.y, current.fitted) * (1 + np.abs(current.fitted))
    ceiling = problem.value(current) * (1 + 1e-12) + 1e-14 * (problem.weight @ terms)
    trial = proposal
    for _ in range(40):
        if problem.value(trial) <= ceiling:
            return trial
        coefs = {
            k: np.add(current.coefs.get(k, 0.0), trial.coefs.get(k, 0.0)) / 2
            for k in {**current.coefs, **trial.coefs}
        }
        known = {**current.norms, **trial.norms}
        trial = Iterate(
            coefs,
            (current.intercept + trial.intercept) / 2,
            (current.fitted + trial.fitted) / 2,
            {k: (float(np.linalg.norm(coefs[k])), known[k][1]) for k in coefs},
        )
    return current


def with_best_intercept(problem: PenalisedProblem, iterate: Iterate) -> Iterate:
    """Make the residuals sum to zero, as the duality gap assumes."""
    loss, y, weight = problem.loss, problem.y, problem.weight
    shift = 0.0
    for _ in range(50):
        f = iterate.fitted + shift
        step = weight @ loss.residual(y, f) / max(weight @ loss.curvature(y, f), 1e-300)
        shift += float(np.clip(step, -1, 1))
        if abs(step) < 1e-8:
            break
    return replace(iterate, intercept=iterate.intercept + shift, fitted=iterate.fitted + shift)
