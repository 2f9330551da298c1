"""COSSO: a likelihood, with μ alone."""

from dataclasses import replace

from .._criterion import KernelCriterion
from .._learning.families import learn_family
from .._learning.learned import Learned, describe_inputs
from .._search.against_mean import or_constant
from .._search.choice import halving_grid
from .._search.garrote import choose_by_garrote
from .job import Job, Method, Tuned

#: The rows to hold out by default. A deviance is noisy.
_HELD_OUT = 20_000


def _named(job: Job) -> Tuned:
    """The paper's garrote of a full spline, or where that cannot serve, a path of μ."""
    runs, holdout = job.study.runs, job.held_out(_HELD_OUT)
    plan, kernels = job.specification.with_order(1).plan(job.study)
    criterion = KernelCriterion(plan, runs)
    scorer = job.make_scorer(holdout, criterion.mu_max)
    choice = choose_by_garrote(plan, runs, holdout, scorer, job.settings)
    if choice is None:
        choice = job.choose(criterion, replace(halving_grid(criterion), gammas=[0.0]), holdout)
    choice = or_constant(job.without_rounding(choice), len(job.study.inputs.varying), job.settings)
    return job.tuned(choice, criterion.mu_max, kernels)


def _learned(job: Job, learned: Learned) -> Tuned:
    tuned, inputs = job.tune_learned(learned, job.held_out(_HELD_OUT)), job.study.inputs
    choice = or_constant(tuned.choice, len(inputs.varying), job.settings)
    if choice is tuned.choice:
        return tuned
    kernels, relevances = describe_inputs({}, {}, len(inputs))
    constant = job.tuned(choice, tuned.mu_max, kernels, replace(learned, relevances=relevances))
    return replace(constant, findings=tuned.findings)


COSSO = Method(("mu",), _named, _learned, learn_family)
