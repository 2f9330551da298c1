"""Sobol indices from an expansion, and how far its terms are from orthogonal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import rankdata

from .._expansion import Expansion
from .._inputs.sample import Sample
from .._inputs.schema import Column
from .._typing import Array, Group

#: Dependence is a diagnostic, which this many rows measure well enough.
_DIAGNOSTIC_ROWS = 4096


@dataclass(frozen=True)
class Dependence:
    """Signs in the training rows that the inputs are not independent.

    `terms` is Σ_v |Cov(f_v, f − f_v)| / Σ_v Var f_v. `correlation` is the strongest rank
    correlation between an input that the model uses and any other, the two being `pair`.
    """

    terms: float
    correlation: float
    pair: tuple[int, int]
    n_rows: int


@dataclass(frozen=True)
class Analysis:
    """An expansion whose groups are in order of decreasing index, and those indices."""

    expansion: Expansion
    indices: Array
    dependence: Dependence


def analyse(
    expansion: Expansion, sample: Sample, columns: Sequence[Column], method: str
) -> Analysis:
    """`method` is the ``sobol_method`` parameter."""
    rows = sample.at_most(_DIAGNOSTIC_ROWS, seed=0) if method == "exact" else sample
    variances, covariances = expansion.sample_moments(rows.X, rows.weight)
    if method == "exact":
        shares = expansion.variances()
    else:
        shares = variances if method == "empirical" else covariances
    order = np.argsort(-shares, kind="stable")
    ordered = replace(expansion, groups=tuple(expansion.groups[k] for k in order))
    overlap = float(np.abs(covariances - variances).sum() / (variances.sum() or 1.0))
    correlation, pair = _strongest_correlation(sample, columns, expansion.groups)
    dependence = Dependence(overlap, correlation, pair, len(sample))
    return Analysis(ordered, shares[order] / (shares.sum() or 1.0), dependence)


def by_input(groups: Sequence[Group], indices: Array, n_inputs: int) -> tuple[Array, Array, Array]:
    """Return first-order indices, total indices and Shapley effects; the last axis is the groups.

    They are S_{a}, Σ_{v∋a} S_v and Σ_{v∋a} S_v / |v|.
    """
    member = np.zeros((len(groups), n_inputs))
    for row, group in zip(member, groups, strict=True):
        row[list(group)] = 1
    orders = member.sum(axis=1)
    return (indices * (orders == 1)) @ member, indices @ member, (indices / orders) @ member


def _strongest_correlation(
    sample: Sample, columns: Sequence[Column], groups: Sequence[Group]
) -> tuple[float, tuple[int, int]]:
    # Levels have no order, unless there are only two.
    ordered = [a for a, column in enumerate(columns) if len(column.levels or ()) <= 2]
    used = np.flatnonzero(np.isin(ordered, [a for group in groups for a in group]))
    if len(used) == 0 or len(ordered) < 2:
        return 0.0, (0, 0)
    X = sample.at_most(2000, seed=0).X[:, ordered]
    gaps = np.isnan(X)
    ranks = rankdata(np.where(gaps, np.inf, X), axis=0) - (1 + np.sum(~gaps, axis=0)) / 2
    ranks[gaps] = 0
    ranks /= np.maximum(np.linalg.norm(ranks, axis=0), 1e-300)
    correlations = ranks[:, used].T @ ranks
    correlations[np.arange(len(used)), used] = 0
    row, other = np.unravel_index(np.argmax(np.abs(correlations)), correlations.shape)
    first, second = sorted((ordered[used[row]], ordered[other]))
    return float(correlations[row, other]), (first, second)
