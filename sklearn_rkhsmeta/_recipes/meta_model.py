"""The RKHS meta-model: least squares, with μ and γ."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._criterion import KernelCriterion
from .._learning.dense.pooled import Guide
from .._learning.learned import Learned
from .._learning.projection.shrinkage import ShrinkageCriterion
from .._learning.regression import learn_regression
from .._search.against_mean import or_constant
from .._search.choice import halving_grid
from .job import Job, Method, Tuned

#: The rows to hold out by default for a named kernel.
_HELD_OUT = 200
#: After learning, the default split trains on at most this many rows.
_TRAINED = 12_000
#: No run counts as having less than this share of the mean variance of the known errors.
_LEAST_UNKNOWN = 0.02
#: With a named kernel, ``max_order="auto"`` is 3 up to the first number of inputs, then 2.
_INPUTS_FOR_TRIPLES, _INPUTS_FOR_PAIRS = 10, 100


def _named(job: Job) -> Tuned:
    """Known errors weigh the rows. A first search shows how much error there is besides."""
    runs = job.study.runs
    if runs.noise_std is None or np.ptp(runs.noise_std) == 0:
        return _on_a_grid(job)
    typical = float(runs.weight @ runs.noise_std**2)
    first = job.weighted_by_noise(typical)
    rows, score = first.study.runs, _on_a_grid(first).validation.r2
    besides = (1 - score) * rows.spread**2 - rows.weight @ runs.noise_std**2
    return _on_a_grid(job.weighted_by_noise(max(besides, _LEAST_UNKNOWN * typical)))


def _on_a_grid(job: Job) -> Tuned:
    """The papers' method: a grid of μ and γ, scored on held-out rows."""
    n_inputs, holdout = len(job.study.inputs), job.held_out(_HELD_OUT)
    order = 1 + (n_inputs <= _INPUTS_FOR_PAIRS) + (n_inputs <= _INPUTS_FOR_TRIPLES)
    plan, kernels = job.specification.with_order(order).plan(job.study)
    criterion = KernelCriterion(plan, job.study.runs)
    choice = job.choose(criterion, halving_grid(criterion), holdout)
    every_fold = job.held_out(len(job.study.runs))
    choice = or_constant(choice, len(job.study.inputs.varying), job.settings, every_fold)
    return job.tuned(choice, criterion.mu_max, kernels)


def _learned(job: Job, learned: Learned) -> Tuned:
    """Shrink the learned terms. Unless the user chose splits, learning's folds give the score."""
    holdout = job.held_out(1)  # Learning leaves so little to choose that one split does.
    is_default = job.holdout is None and job.settings.refit
    if is_default and isinstance(learned.criterion, ShrinkageCriterion):
        ((train, test),) = holdout.splits
        holdout = replace(holdout, splits=[(train[:: 1 + len(train) // _TRAINED], test)])
        learned = replace(learned, criterion=replace(learned.criterion, refit=None))
    # These fits take milliseconds, and their data are large.
    in_process = replace(job, settings=replace(job.settings, n_jobs=1, verbose=False))
    tuned = in_process.tune_learned(learned, holdout)
    if is_default and learned.validate is not None:
        return replace(tuned, validation=learned.validate(tuned.choice.fit.expansion))
    return tuned


def guided(guide: Guide) -> Method:
    """Return the method for one of several outputs."""
    return replace(META_MODEL, learner=partial(learn_regression, guide=guide))


META_MODEL = Method(("mu", "gamma"), _named, _learned, learn_regression)
