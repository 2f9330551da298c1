"""What a recipe is given and what it returns, and the steps that the recipes share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from .._basis.choice import check_gram_memory
from .._criterion import Criterion, Grid, KernelCriterion
from .._diagnostics.caution import Caution
from .._diagnostics.rounding import VALIDATED, without_negligible
from .._inputs.study import Study
from .._learning.learned import Learned, Validation, describe_inputs
from .._learning.library import KernelLibrary
from .._learning.posterior.base import Posterior, Seen
from .._parallel import stage_reporter
from .._search.choice import Choice, SearchSettings, choose_penalties
from .._search.grid import Scorer
from .._search.splits import Holdout, random_fifths
from .._solver.losses import Response
from .._specification import Specification
from .._typing import Array, Group
from .monotone import constrained, constraint_cautions

Learn = Callable[[Study, Specification, Callable[[str], None]], Learned]


@dataclass(frozen=True, eq=False)
class Job:
    """With no `holdout`, random fifths score the grid. `make_scorer` gets it and μ_max."""

    study: Study
    specification: Specification
    settings: SearchSettings
    holdout: Holdout | None
    make_scorer: Callable[[Holdout, float], Scorer | None]

    @property
    def response(self) -> Response:
        return self.specification.response

    @cached_property
    def signs(self) -> dict[int, int]:
        """The sign of each monotone input."""
        return self.specification.signs(self.study.inputs)

    def held_out(self, n_rows: int) -> Holdout:
        return self.holdout or random_fifths(self.study, n_rows, self.specification.has_classes)

    def weighted_by_noise(self, unknown: float) -> "Job":
        study = replace(self.study, runs=self.study.runs.weighted_by_noise(unknown))
        holdout = self.holdout
        if holdout is not None:
            is_same = holdout.runs is self.study.runs
            holdout = replace(
                holdout, runs=study.runs if is_same else holdout.runs.weighted_by_noise(unknown)
            )
        return replace(self, study=study, holdout=holdout)

    def choose(self, criterion: Criterion, grid: Grid, holdout: Holdout) -> Choice:
        scorer = self.make_scorer(holdout, criterion.mu_max)
        choice = choose_penalties(criterion, grid, self.response, holdout, scorer, self.settings)
        return self.without_rounding(choice)

    def without_rounding(self, choice: Choice) -> Choice:
        fit = without_negligible(choice.fit, self.study.runs, self.response.loss, VALIDATED)
        return replace(choice, fit=fit)

    def tune_learned(self, learned: Learned, holdout: Holdout) -> "Tuned":
        criterion, grid = learned.criterion, learned.grid
        if criterion is None or grid is None:
            plan, _ = replace(self.specification, kernel="matern", max_order=1).plan(self.study)
            criterion = KernelCriterion(plan, self.study.runs)
            # No split's μ_max is near this, so that the constant model is what they score.
            grid = Grid([1e3 * criterion.mu_max], [0.0], floor=1e3 * criterion.mu_max)
        choice = self.choose(criterion, grid, holdout)
        if self.specification.is_monotone:
            return self._monotone(choice, criterion.mu_max, learned)
        return self.tuned(choice, criterion.mu_max, learned.kernels, learned)

    def _monotone(self, choice: Choice, mu_max: float, learned: Learned) -> "Tuned":
        study, posterior, free = self.study, learned.posterior, choice.fit.expansion
        choice = constrained(choice, self.signs, study, posterior, self.specification.max_groups)
        learned = replace(learned, posterior=posterior.recentred())
        return replace(
            self.tuned(choice, mu_max, learned.kernels, learned),
            findings=constraint_cautions(free, self.signs, study, posterior),
            added=frozenset(choice.fit.expansion.groups) - frozenset(free.groups),
        )

    def tuned(
        self, choice: Choice, mu_max: float, kernels: list[Any], learned: Learned | None = None
    ) -> "Tuned":
        validation = Validation(choice.explained, choice.held_out(self.study.rows))
        own = (None, None) if learned is None else (learned.relevances, learned.posterior)
        return Tuned(choice, mu_max, kernels, validation, *own)


@dataclass(frozen=True, eq=False)
class Tuned:
    """The `choice` of penalties. Any `relevances` and `posterior` are those of `Learned`.

    A monotone constraint may have `findings` of its own, and have `added` main effects that the
    criterion did not hold.
    """

    choice: Choice
    mu_max: float
    kernels: list[Any]
    validation: Validation
    relevances: Array | None = None
    posterior: Posterior | None = None
    findings: tuple[Caution, ...] = ()
    added: frozenset[Group] = frozenset()


@dataclass(frozen=True)
class Method:
    """A criterion's `penalties`, its recipes for a `named` kernel and for "auto", and the first
    step of the latter."""

    penalties: tuple[str, ...]
    named: Callable[[Job], Tuned]
    learned: Callable[[Job, Learned], Tuned]
    learner: Learn

    def tune(self, job: Job) -> Tuned:
        if not job.specification.learns:
            return self.named(job)
        job.specification.signs(job.study.inputs)  # A bad setting is refused before learning.
        return self.learned(job, self.learn(job.study, job.specification, job.settings.verbose))

    def learn(self, study: Study, specification: Specification, verbose: bool = False) -> Learned:
        n_rows, n_inputs = study.runs.X.shape
        if specification.basis == "gram":
            check_gram_memory(n_rows, n_inputs, n_inputs)
        if study.runs.spread == 0:
            certain = Posterior(Seen.of(study, KernelLibrary(study)))
            return Learned(None, None, *describe_inputs({}, {}, n_inputs), certain)
        report = stage_reporter(verbose)
        report(f"learning from {n_rows:,} rows of {n_inputs:,} inputs")
        return self.learner(study, specification, report)
