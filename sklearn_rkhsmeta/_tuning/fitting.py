"""Fits at given penalties: building the basis that a μ needs, and driving the solver on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._basis.choice import BasisChoice, cutoffs_for
from .._expansion import Expansion
from .._inputs.groups import Candidates
from .._inputs.sample import Sample
from .._solver.losses import Loss, responses_of
from .._solver.working_set import Penalty, Solution, Solver, Stopping
from .._typing import Array, Group
from ..kernels._space import Space

#: For each output, the Hilbert and empirical norms of its terms: all that a warm start needs.
Hint = Sequence[Mapping[Group, tuple[float, float]]]


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that defines a criterion, except the rows and the penalties.

    `cutoffs`, if given, replace the ones that follow from μ.
    """

    space: Space
    candidates: Candidates
    mu_weights: Array
    gamma_weights: Array
    basis: BasisChoice
    loss: Loss
    n_outputs: int = 1
    cutoffs: Array | None = None

    def responses(self, y: Array) -> list[Array]:
        return responses_of(y, self.n_outputs)


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted function with its certificate. `gap` is relative, the worst over the outputs."""

    expansion: Expansion
    penalty: Penalty
    objective: float
    gap: float
    n_iter: int
    hint: Hint


class Fitter:
    """Fits one plan to one sample, at any number of penalties."""

    def __init__(self, plan: Plan, sample: Sample) -> None:
        self.plan, self.sample = plan, sample
        self._cutoffs: Array | None = None
        self._solvers: list[Solver] = []
        self._solutions: dict[Fit, list[Solution]] = {}

    @cached_property
    def entry_levels(self) -> Array:
        """For each group, the μ μ'_v below which it would enter the constant model."""
        self.use_cutoffs(self._cutoffs_at(np.ones(len(self.plan.candidates))))
        return np.max([solver.entry_levels for solver in self._solvers], axis=0)

    @property
    def mu_max(self) -> float:
        return float(np.max(self.entry_levels / self.plan.mu_weights, initial=0.0))

    def cutoffs_at(self, mu: float, hint: Hint | None = None) -> Array:
        """Return the cut-offs that are fine enough for `mu`.

        A term that the `hint` shows to be small is shrunk more, and does with a coarser one.
        """
        top = self.entry_levels.max(initial=0.0)
        ratios = mu * self.plan.mu_weights / top if top > 0 else self.plan.mu_weights * np.inf
        # Few rows lean more on the last features, and can afford them.
        ratios = ratios * min(1.0, len(self.sample) / 500) ** 2
        if hint is not None and any(hint):
            norms = np.zeros(len(ratios))
            for output in range(len(hint)):
                for number, (norm, _) in self._numbered(hint, output).items():
                    norms[number] = max(norms[number], norm)
            ratios = ratios / np.clip(3 * norms / norms.max(), 1e-3, 1)
        return self._cutoffs_at(ratios)

    def use_cutoffs(self, cutoffs: Array) -> None:
        if self._cutoffs is not None and np.array_equal(cutoffs, self._cutoffs):
            return
        plan, sample = self.plan, self.sample
        self._solvers, self._solutions = [], {}  # Frees the old blocks before new ones are built.
        basis = plan.basis.build(plan.space, plan.candidates, sample.X, cutoffs)
        weights = (plan.mu_weights, plan.gamma_weights)
        self._solvers = [
            Solver(basis, plan.loss, y, sample.weight, weights) for y in plan.responses(sample.y)
        ]
        self._cutoffs = cutoffs

    def fit(self, penalty: Penalty, stopping: Stopping, start: Fit | Hint | None = None) -> Fit:
        """Fit on the basis that the penalty needs."""
        self.use_cutoffs(self.cutoffs_at(penalty.mu))
        start = None if penalty.mu >= self.mu_max else start
        return self.fit_on_current_basis(penalty, stopping, start)

    def fit_on_current_basis(
        self, penalty: Penalty, stopping: Stopping, start: Fit | Hint | None = None
    ) -> Fit:
        candidates = self.plan.candidates
        solutions, terms, hint = [], [], []
        for output, solver in enumerate(self._solvers):
            solution = solver.solve(penalty, stopping, self._start(start, output))
            solutions.append(solution)
            terms.append(solver.basis.terms(solution.iterate.coefs))
            hint.append({candidates[k]: norms for k, norms in solution.iterate.norms.items()})
        fit = Fit(
            Expansion.of(np.array([s.intercept for s in solutions]), tuple(terms)),
            penalty,
            sum(s.objective for s in solutions),
            max(s.gap for s in solutions),
            max(s.n_iter for s in solutions),
            hint,
        )
        # A solution holds a vector of rows, so only the latest few are kept to start from.
        self._solutions = dict([*self._solutions.items(), (fit, solutions)][-8:])
        return fit

    def _cutoffs_at(self, ratios: Array) -> Array:
        fixed = self.plan.cutoffs
        return cutoffs_for(self.plan.space, ratios) if fixed is None else fixed

    def _start(
        self, start: Fit | Hint | None, output: int
    ) -> Solution | dict[int, tuple[float, float]] | None:
        if isinstance(start, Fit) and start in self._solutions:
            return self._solutions[start][output]
        hint = start.hint if isinstance(start, Fit) else start
        if hint is None or len(hint) != self.plan.n_outputs:
            return None
        return self._numbered(hint, output)

    def _numbered(self, hint: Hint, output: int) -> dict[int, tuple[float, float]]:
        numbered = {self.plan.candidates.number_of(g): norms for g, norms in hint[output].items()}
        return {number: norms for number, norms in numbered.items() if number is not None}


def fit_at_most(fitter: Fitter, max_groups: int, floor: Penalty, stopping: Stopping) -> Fit:
    """Return the fit at about the lowest μ, not below the floor's, with few enough groups.

    This is the papers' qmax search. It halves μ from μ_max, so that no large model is ever
    fitted, and then bisects to within 1%.
    """
    best = fitter.fit(Penalty(max(fitter.mu_max, floor.mu), floor.gamma), stopping)
    too_low = None
    while best.penalty.mu > (floor.mu if too_low is None else 1.01 * too_low):
        mu = best.penalty.mu
        mu = max(mu / 2, floor.mu) if too_low is None else mu * float(np.sqrt(too_low / mu))
        trial = fitter.fit(Penalty(mu, floor.gamma), stopping, best)
        if len(trial.expansion.groups) <= max_groups:
            best = trial
        else:
            too_low = mu
    return best
