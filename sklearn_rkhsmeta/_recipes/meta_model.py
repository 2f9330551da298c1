"""The RKHS meta-model: least squares, with μ and γ."""

from dataclasses import replace

from .._criterion import KernelCriterion
from .._learning.learned import Learned
from .._learning.regression import learn_regression
from .._search.choice import halving_grid
from .job import Job, Method, Tuned

#: The rows to hold out by default: for a named kernel, and after learning, which leaves little
#: to choose.
_HELD_OUT_NAMED, _HELD_OUT_LEARNED = 200, 50
#: With a named kernel, ``max_order="auto"`` is 3 up to the first number of inputs, then 2.
_INPUTS_FOR_TRIPLES, _INPUTS_FOR_PAIRS = 10, 100


def _named(job: Job) -> Tuned:
    """The papers' method: a grid of μ and γ, scored on held-out rows."""
    n_inputs, holdout = len(job.study.inputs), job.held_out(_HELD_OUT_NAMED)
    order = 1 + (n_inputs <= _INPUTS_FOR_PAIRS) + (n_inputs <= _INPUTS_FOR_TRIPLES)
    plan, kernels = job.specification.with_order(order).plan(job.study)
    criterion = KernelCriterion(plan, job.study.runs)
    choice = job.choose(criterion, halving_grid(criterion), holdout)
    return Tuned(choice, criterion.mu_max, kernels, choice.explained)


def _learned(job: Job, learned: Learned) -> Tuned:
    """Shrink the learned terms. Unless rows were set aside, the learners' errors give the score."""
    holdout = job.held_out(min(_HELD_OUT_LEARNED, len(job.study.runs) // 3 + 1))
    # These fits take milliseconds, and their data are large.
    in_process = replace(job, settings=replace(job.settings, n_jobs=1, verbose=False))
    tuned = in_process.tune_learned(learned, holdout)
    if job.holdout is None and job.settings.refit and learned.error_of is not None:
        return replace(tuned, validation_r2=1 - learned.error_of(tuned.choice.fit.expansion))
    return tuned


META_MODEL = Method(("mu", "gamma"), _named, _learned, learn_regression)
