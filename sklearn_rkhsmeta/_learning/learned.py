"""What learning hands to the search for the penalties."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from .._criterion import Criterion, Grid
from .._expansion import Expansion
from .._inputs.groups import Candidates, count_groups, read_candidates
from .._inputs.header import Header
from .._limits import MAX_CANDIDATE_GROUPS
from .._specification import Specification
from .._typing import Array, Group
from ..kernels._families import Kernel
from .posterior.base import Posterior
from .sparse.structure import Scope

#: With ``max_order="auto"``, the groups of a numeric response grow to this order.
TOP_ORDER = 6
#: Triples are screened while all the candidates are no more than this: up to 53 inputs of a
#: numeric response, and 24 on a link scale, where a search is otherwise quick.
_SCREENED_TRIPLES = (25_000, 2_500)


@dataclass(frozen=True, eq=False)
class Validation:
    """The share `r2` of the held-out deviance that is explained, and the held-out f of the runs.

    `predictions` has shape (n_runs, n_outputs), with NaN for a run that was not held out. Their
    errors were expected to have any `variances`. With clusters they are for new ones, and
    `r2_within` is the score on new rows of those that were run.
    """

    r2: float
    predictions: Array
    variances: Array | None = None
    r2_within: float | None = None


@dataclass(frozen=True, eq=False)
class Learned:
    """A `criterion` with learned kernels and weights, and the `grid` on which to tune it.

    Both are None if no group was worth having. If learning has cross-validated its own surrogate,
    `validate` gives the result for a final expansion.
    """

    criterion: Criterion | None
    grid: Grid | None
    kernels: list[Kernel | None]
    relevances: Array
    posterior: Posterior
    validate: Callable[[Expansion], Validation] | None = None


def whole_scope(n_inputs: int, top_order: int) -> Scope:
    screened = 1 + (count_groups(n_inputs, 2) <= MAX_CANDIDATE_GROUPS)
    screened += count_groups(n_inputs, 3) <= _SCREENED_TRIPLES[top_order < TOP_ORDER]
    return Scope(Candidates.up_to(n_inputs, screened), top_order)


def read_scopes(
    specification: Specification, header: Header, top_order: int
) -> tuple[Scope, Scope]:
    """Return the groups that the model may hold, and those that the true function may.

    With ``max_order="auto"`` both are all the groups up to `top_order`. The second are never
    fewer, since a posterior that left out what the user did would be sure of wrong indices.
    """
    n_inputs, order = len(header), specification.max_order
    whole = whole_scope(n_inputs, top_order)
    if order == "auto" and not specification.lists_groups:
        return whole, whole
    order = top_order if order == "auto" else order
    candidates = read_candidates(specification.groups, order, header, specification.interactions)
    allowed = Scope(candidates, order)
    is_whole = allowed.candidates.complete and order >= min(top_order, n_inputs)
    return allowed, allowed if is_whole else whole


def describe_inputs(
    variances: Mapping[Group, float], kernels: Mapping[int, Kernel], n_inputs: int
) -> tuple[list[Kernel | None], Array]:
    """Return the kernel of each input that a group holds, and its groups' share of the variance."""
    relevances, total = np.zeros(n_inputs), sum(variances.values())
    for group, variance in variances.items():
        relevances[list(group)] += variance / total
    return [kernels[a] if relevances[a] else None for a in range(n_inputs)], relevances
