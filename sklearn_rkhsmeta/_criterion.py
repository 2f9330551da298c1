"""A criterion on given rows, which can be minimised at any penalty."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from ._basis.choice import BasisChoice, cutoffs_for
from ._basis.gamma_max import gamma_max
from ._expansion import Expansion
from ._inputs.groups import Candidates
from ._inputs.runs import Runs
from ._solver.losses import Response
from ._solver.working_set import Penalty, Solution, Solver, Stopping
from ._typing import Array, Group
from .kernels._space import Space

#: With fewer rows than this a fit leans more on its last features, and can afford them.
_FEW_ROWS = 500
#: A solution holds a vector of rows, so only this many are kept to start from.
_KEPT_SOLUTIONS = 8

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
    response: Response
    cutoffs: Array | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted function with its certificate. `gap` is relative, the worst over the outputs."""

    expansion: Expansion
    penalty: Penalty
    objective: float
    gap: float
    n_iter: int
    hint: Hint


@dataclass(frozen=True)
class Grid:
    """The penalties to try first, and a start. A search may go on below them, down to `floor`."""

    mus: list[float]
    gammas: list[float]
    floor: float
    hint: Hint | None = None


class Criterion(Protocol):
    """What a search over the penalties may ask of the criterion that it tunes."""

    @property
    def runs(self) -> Runs: ...

    @property
    def mu_max(self) -> float: ...

    def mu_weights(self, groups: Sequence[Group]) -> list[float]: ...

    def fit(self, penalty: Penalty, stopping: Stopping, start: Fit | Hint | None = None) -> Fit: ...

    def objective(self, fit: Fit) -> float:
        """Return the value of the criterion on `runs`."""

    def maker(self, mu: float, hint: Hint | None, coarser: float) -> Callable[[Runs], "Criterion"]:
        """Return a function that sets this criterion on any rows.

        Its basis may be this many times `coarser` than one that is fit for `mu`.
        """


class KernelCriterion:
    """The criterion of a plan on a sample. It builds the basis that each μ needs."""

    def __init__(self, plan: Plan, runs: Runs) -> None:
        self.plan, self.runs = plan, runs
        self._cutoffs: Array | None = None
        self._solvers: list[Solver] = []
        self._solutions: dict[Fit, list[Solution]] = {}

    @cached_property
    def entry_levels(self) -> Array:
        """For each group, the μ μ'_v below which it would enter the constant model."""
        self._use_cutoffs(self._cutoffs_at(np.ones(len(self.plan.candidates))))
        return np.max([solver.entry_levels for solver in self._solvers], axis=0)

    @property
    def mu_max(self) -> float:
        return float(np.max(self.entry_levels / self.plan.mu_weights, initial=0.0))

    @cached_property
    def gamma_max(self) -> float:
        """The least γ at which the least-squares model with μ = 0 is constant."""
        return gamma_max(self.plan.space, self.plan.candidates, self.plan.gamma_weights, self.runs)

    def mu_weights(self, groups: Sequence[Group]) -> list[float]:
        candidates = self.plan.candidates
        return [float(self.plan.mu_weights[candidates.number_of(group)]) for group in groups]

    def objective(self, fit: Fit) -> float:
        return fit.objective

    def maker(self, mu: float, hint: Hint | None, coarser: float) -> Callable[[Runs], Criterion]:
        cutoffs = self._cutoffs_for(mu, hint) * (coarser if self.plan.cutoffs is None else 1.0)
        return partial(KernelCriterion, replace(self.plan, cutoffs=cutoffs))

    def _cutoffs_for(self, mu: float, hint: Hint | None = None) -> Array:
        """Return the cut-offs that are fine enough for `mu`.

        A term that the `hint` shows to be small is shrunk more, and does with a coarser one.
        """
        if self.plan.cutoffs is not None:
            return self.plan.cutoffs
        top = self.entry_levels.max(initial=0.0)
        ratios = mu * self.plan.mu_weights / top if top > 0 else self.plan.mu_weights * np.inf
        ratios = ratios * min(1.0, len(self.runs) / _FEW_ROWS) ** 2
        if hint is not None and any(hint):
            norms = np.zeros(len(ratios))
            for output in range(len(hint)):
                for number, (norm, _) in self._numbered(hint, output).items():
                    norms[number] = max(norms[number], norm)
            ratios = ratios / np.clip(3 * norms / norms.max(), 1e-3, 1)
        return self._cutoffs_at(ratios)

    def _use_cutoffs(self, cutoffs: Array) -> None:
        if self._cutoffs is not None and np.array_equal(cutoffs, self._cutoffs):
            return
        plan, runs = self.plan, self.runs
        self._solvers, self._solutions = [], {}  # Frees the old blocks before new ones are built.
        basis = plan.basis.build(plan.space, plan.candidates, runs.X, cutoffs)
        weights = (plan.mu_weights, plan.gamma_weights)
        self._solvers = [
            Solver(basis, plan.response.loss, y, runs.weight, weights)
            for y in plan.response.outputs(runs.y)
        ]
        self._cutoffs = cutoffs

    def fit(self, penalty: Penalty, stopping: Stopping, start: Fit | Hint | None = None) -> Fit:
        self._use_cutoffs(self._cutoffs_for(penalty.mu))
        if self.plan.cutoffs is None and penalty.mu >= self.mu_max:
            start = None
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
        self._solutions = dict([*self._solutions.items(), (fit, solutions)][-_KEPT_SOLUTIONS:])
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
        if hint is None or len(hint) != self.plan.response.n_outputs:
            return None
        return self._numbered(hint, output)

    def _numbered(self, hint: Hint, output: int) -> dict[int, tuple[float, float]]:
        numbered = {self.plan.candidates.number_of(g): norms for g, norms in hint[output].items()}
        return {number: norms for number, norms in numbered.items() if number is not None}
