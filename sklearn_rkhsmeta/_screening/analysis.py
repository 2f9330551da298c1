"""From a model's outputs to a result, with a warning where it should not be trusted."""

import warnings
from collections.abc import Iterator

import numpy as np

from .._parallel import own_threads
from .._typing import Array
from .estimates import build_regression, interaction_share, standardize
from .lasso import solve_lasso, trace_path
from .refit import refit
from .result import PickFreezeResult
from .selection import choose_levels

#: The share of variance, in interactions or left unexplained, that earns a warning.
_TOLERATED_SHARE = 0.1


def analyze_outputs(
    table: Array,
    subsets: Array,
    probability: float,
    penalty: float | None,
    threshold: float | None,
) -> PickFreezeResult:
    """Threshold the lasso and refit. `table` has a row for each sample, and is overwritten."""
    standardize(table)
    with own_threads():
        regression = build_regression(table, subsets, probability)
        penalties, path = trace_path(regression)
        chosen_penalty, chosen_threshold = choose_levels(regression, penalties, path)
        penalty = chosen_penalty if penalty is None else float(penalty)
        threshold = chosen_threshold if threshold is None else float(threshold)

        step = int(np.count_nonzero(penalties > penalty))
        if penalty not in penalties:
            solution = solve_lasso(regression, penalty, path[max(step - 1, 0)])
            penalties = np.insert(penalties, step, penalty)
            path = np.insert(path, step, solution, axis=0)
        support = np.flatnonzero(path[step] > threshold)
        fit = refit(regression, support)
        # With few subsets the lasso can favour a wrong input, to which least squares gives nothing.
        while np.any(fit.indices <= threshold):
            support = np.delete(support, fit.indices.argmin())
            fit = refit(regression, support)
        share, significant = interaction_share(table, len(subsets), probability, fit.unexplained)

    indices, errors = np.zeros((2, subsets.shape[1]))
    indices[support], errors[support] = fit.indices, fit.standard_errors
    result = PickFreezeResult(
        support=support,
        first_order_indices=indices,
        standard_errors=errors,
        n_evaluations=table.size,
        penalty=penalty,
        threshold=threshold,
        interaction_share=share,
        path_penalties=penalties,
        path_indices=path,
    )
    for doubt in _doubts(result, significant, fit.unexplained, subsets):
        # Both public entry points call this function directly.
        warnings.warn(doubt, UserWarning, stacklevel=3)
    return result


def _doubts(
    result: PickFreezeResult, significant: bool, unexplained: float, subsets: Array
) -> Iterator[str]:
    if significant and result.interaction_share > _TOLERATED_SHARE:
        yield (
            f"The model is far from additive: interactions or noise hold roughly "
            f"{result.interaction_share:.0%} of its variance. first_order_indices then include "
            "part of each interaction; fit a meta-model on the support to separate them."
        )
    # An input that no Bernoulli subset freezes leaves no residual, but is missed in the sum.
    unexplained = max(unexplained, 1 - result.first_order_indices.sum())
    # Interactions and noise leave up to half of interaction_share unexplained on any support.
    if unexplained - result.interaction_share / 2 > _TOLERATED_SHARE:
        yield (
            f"The {result.support.size} inputs kept leave roughly {min(unexplained, 1):.0%} of the "
            "variance unexplained, so inputs that matter may be missing; raise n_subsets, or "
            "lower penalty and threshold if you set them."
        )
    for kept in result.support:
        twins = np.flatnonzero((subsets == subsets[:, [kept]]).all(axis=0))
        if twins.size > 1:
            yield (
                f"Inputs {twins[0]} and {twins[1]} are frozen in the same subsets, so their "
                "effects cannot be told apart; raise n_subsets."
            )
            break
