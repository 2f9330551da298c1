"""What every candidate is fitted to, and judged on."""

from dataclasses import dataclass
from functools import cached_property

from .._inputs.runs import Runs
from .cross_validation import Candidate, Folds, Refit, folds_of, mean_square_error
from .learner import Learner
from .library import KernelLibrary
from .sparse.recipe import SparseFit
from .sparse.structure import Scope


@dataclass(frozen=True, eq=False)
class LearningProblem:
    """What every candidate is fitted to. `runs` holds the distinct runs in random order.

    The user `allowed` some groups of the whole `scope`. The response keeps within `bounds`. The
    search `is_brief` if the response is one of many, whose shared process already does much.
    """

    library: KernelLibrary
    runs: Runs
    allowed: Scope
    scope: Scope
    bounds: tuple[float, float]
    seed: int
    is_brief: bool = False

    @cached_property
    def folds(self) -> tuple[Folds, ...]:
        return folds_of(self.runs)

    def validated(self, learner: Learner, refit: Refit) -> Candidate:
        return Candidate.of(learner, refit, self.folds)

    def error(self, candidate: Candidate) -> float:
        return mean_square_error(self.folds[0].rows.by_precision, candidate.held_out[0].mean)

    @cached_property
    def constant(self) -> Candidate:
        """The mean of the responses, which any other surrogate has to beat."""
        fit = SparseFit.constant(self.library, self.scope, self.runs)
        process = fit.process(self.runs)
        return self.validated(process, lambda runs, _: process.given(runs))
