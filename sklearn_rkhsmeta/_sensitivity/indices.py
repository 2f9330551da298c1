"""Sobol indices from an expansion, and how far its terms are from orthogonal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._expansion import Expansion
from .._inputs.runs import Runs
from .._typing import Array, Group

#: The overlap is a diagnostic, which this many rows measure well enough.
_DIAGNOSTIC_ROWS = 4096


@dataclass(frozen=True)
class Analysis:
    """An expansion whose groups are in order of decreasing index, and those indices.

    `overlap` is Σ_v |Cov(f_v, f − f_v)| / Σ_v Var f_v on the rows.
    """

    expansion: Expansion
    indices: Array
    overlap: float


def analyse(expansion: Expansion, runs: Runs, method: str) -> Analysis:
    """`method` is the ``sobol_method`` parameter."""
    rows = runs.at_most(_DIAGNOSTIC_ROWS, seed=0) if method == "exact" else runs
    variances, covariances = expansion.sample_moments(rows.X, rows.weight)
    if method == "exact":
        shares = expansion.variances()
    else:
        shares = variances if method == "empirical" else covariances
    order = np.argsort(-shares, kind="stable")
    ordered = replace(expansion, groups=tuple(expansion.groups[k] for k in order))
    overlap = float(np.abs(covariances - variances).sum() / (variances.sum() or 1.0))
    return Analysis(ordered, shares[order] / (shares.sum() or 1.0), overlap)


def by_input(groups: Sequence[Group], indices: Array, n_inputs: int) -> tuple[Array, Array, Array]:
    """Return first-order indices, total indices and Shapley effects; the last axis is the groups.

    They are S_{a}, Σ_{v∋a} S_v and Σ_{v∋a} S_v / |v|.
    """
    member = np.zeros((len(groups), n_inputs))
    for row, group in zip(member, groups, strict=True):
        row[list(group)] = 1
    orders = member.sum(axis=1)
    return (indices * (orders == 1)) @ member, indices @ member, (indices / orders) @ member
