"""What learning hands to the search for the penalties."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._criterion import Criterion, Grid
from .._expansion import Expansion
from .._inputs.groups import count_groups, read_candidates
from .._limits import MAX_CANDIDATE_GROUPS
from .._typing import Array, Group
from ..kernels._families import Kernel
from .posterior import Posterior
from .structure import Scope

#: Triples are screened while all the candidates are no more than this: up to 53 inputs.
_SCREENED_TRIPLES = 25_000


@dataclass(frozen=True, eq=False)
class Learned:
    """A `criterion` with learned kernels and weights, and the `grid` on which to tune it.

    Both are None if no group was worth having. Held-out errors at these hyperparameters are too
    small by the factor `optimism`. `residuals` are the held-out errors of the training rows, NaN
    for those that were not scored. `error_of` gives the honest share of the variance that a final
    expansion leaves unexplained, if the learners can tell without a holdout.
    """

    criterion: Criterion | None
    grid: Grid | None
    kernels: list[Kernel | None]
    relevances: Array
    posterior: Posterior
    optimism: float = 1.0
    residuals: Array | None = None
    error_of: Callable[[Expansion], float] | None = None


def read_scope(groups: Any, max_order: Any, names: Sequence[str], top_order: int) -> Scope:
    """Read those two parameters. With "auto", groups may grow to `top_order`."""
    if max_order != "auto":
        return Scope(read_candidates(groups, max_order, names), max_order)
    screened = 1
    if count_groups(len(names), 2) <= MAX_CANDIDATE_GROUPS:
        screened = 2
    if top_order > 3 and count_groups(len(names), 3) <= _SCREENED_TRIPLES:
        screened = 3
    return Scope(read_candidates(groups, screened, names), top_order)


def describe_inputs(
    variances: Mapping[Group, float], kernels: Mapping[int, Kernel], n_inputs: int
) -> tuple[list[Kernel | None], Array]:
    """Return the kernel of each input that a group holds, and its groups' share of the variance."""
    relevances, total = np.zeros(n_inputs), sum(variances.values())
    for group, variance in variances.items():
        relevances[list(group)] += variance / total
    return [kernels[a] if relevances[a] else None for a in range(n_inputs)], relevances
