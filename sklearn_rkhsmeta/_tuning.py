"""A whole cross-validated fit: learn if asked to, then choose the penalties."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ._basis.choice import check_gram_memory
from ._criterion import Criterion, Grid, KernelCriterion
from ._diagnostics.rounding import VALIDATED, without_negligible
from ._inputs.training import Training
from ._learning import families, regression
from ._learning.learned import Learned, read_scope
from ._parallel import stage_reporter
from ._search.choice import Choice, SearchSettings, choose_penalties, halving_grid
from ._search.garrote import choose_by_garrote
from ._search.grid import Scorer
from ._search.splits import Holdout, random_fifths
from ._specification import Specification

#: The rows to hold out by default: for COSSO, whose deviance is noisy; for a named kernel; and
#: after learning, which leaves little to choose.
_HELD_OUT_COSSO, _HELD_OUT_NAMED, _HELD_OUT_LEARNED = 20_000, 200, 50
#: With a named kernel, ``max_order="auto"`` is 3 up to the first number of inputs, then 2.
_INPUTS_FOR_TRIPLES, _INPUTS_FOR_PAIRS = 10, 100


@dataclass(frozen=True, eq=False)
class Tuned:
    """The `choice` of penalties for a `criterion`, and what was `learned` before, if anything."""

    choice: Choice
    criterion: Criterion
    kernels: list[Any]
    learned: Learned | None
    validation_r2: float


def tune(
    training: Training,
    specification: Specification,
    settings: SearchSettings,
    holdout: Holdout | None,
    make_scorer: Callable[[Holdout, float], Scorer | None],
) -> Tuned:
    """Fit the training rows. With no `holdout`, random fifths of them score the grid.

    `make_scorer` gets the holdout and μ_max.
    """
    is_default, response = holdout is None, specification.response
    holdout = holdout or _default_holdout(training, specification)
    learned = learn(training, specification, settings.verbose) if specification.learns else None
    if learned is None or learned.criterion is None or learned.grid is None:
        criterion, grid, kernels = _unlearned(training, specification)
    else:
        criterion, grid, kernels = learned.criterion, learned.grid, learned.kernels
        if not specification.is_cosso:  # These fits take milliseconds, and their data are large.
            settings = replace(settings, n_jobs=1, verbose=False)
    scorer = make_scorer(holdout, criterion.mu_max)
    choice = None
    if specification.is_cosso and not specification.learns:
        assert isinstance(criterion, KernelCriterion)
        choice = choose_by_garrote(criterion.plan, training.sample, holdout, scorer, settings)
    choice = choice or choose_penalties(criterion, grid, response, holdout, scorer, settings)
    fit = without_negligible(choice.fit, training.sample, response.loss, VALIDATED)
    choice, score = replace(choice, fit=fit), choice.explained
    if learned is not None and is_default and settings.refit and learned.error_of is not None:
        score = 1 - learned.error_of(choice.fit.expansion)
    elif learned is not None and not holdout.is_separate:
        score = 1 - (1 - score) * learned.optimism
    return Tuned(choice, criterion, kernels, learned, score)


def learn(training: Training, specification: Specification, verbose: bool) -> Learned | None:
    """Return what ``kernel="auto"`` learns, or None if the response is constant."""
    names, n_rows = training.names, len(training.sample)
    top_order = families.TOP_ORDER if specification.is_cosso else regression.TOP_ORDER
    scope = read_scope(specification.groups, specification.max_order, names, top_order)
    given_weights = specification.weights_reader(names)
    if specification.basis == "gram":
        check_gram_memory(n_rows, len(names), len(names))
    if training.sample.spread == 0:
        return None
    report = stage_reporter(verbose)
    report(f"learning from {n_rows:,} rows of {len(names):,} inputs")
    if not specification.is_cosso:
        return regression.learn_regression(training, scope, given_weights, report)
    basis = specification.basis_choice(training)
    return families.learn_family(
        training, scope, specification.response, basis, given_weights, report
    )


def _default_holdout(training: Training, specification: Specification) -> Holdout:
    if specification.is_cosso:
        n_held_out = _HELD_OUT_COSSO
    elif specification.learns:
        n_held_out = min(_HELD_OUT_LEARNED, len(training.sample) // 3 + 1)
    else:
        n_held_out = _HELD_OUT_NAMED
    return random_fifths(training, n_held_out, specification.has_classes)


def _unlearned(
    training: Training, specification: Specification
) -> tuple[Criterion, Grid, list[Any]]:
    """Return the criterion of a named kernel, or the constant model's if nothing was learned."""
    n_inputs = len(training.columns)
    if specification.learns:
        plan, _ = replace(specification, kernel="matern", max_order=1).plan(training)
        criterion = KernelCriterion(plan, training.sample)
        # No split's μ_max is near this, so that the constant model is what they score.
        above_all = 1e3 * criterion.mu_max
        return criterion, Grid([above_all], [0.0], floor=above_all), [None] * n_inputs
    if specification.max_order == "auto":
        order = 1 if specification.is_cosso else _affordable_order(n_inputs)
        specification = replace(specification, max_order=order)
    plan, kernels = specification.plan(training)
    criterion = KernelCriterion(plan, training.sample)
    grid = halving_grid(criterion)
    return criterion, replace(grid, gammas=[0.0]) if specification.is_cosso else grid, kernels


def _affordable_order(n_inputs: int) -> int:
    if n_inputs <= _INPUTS_FOR_TRIPLES:
        return 3
    return 2 if n_inputs <= _INPUTS_FOR_PAIRS else 1
