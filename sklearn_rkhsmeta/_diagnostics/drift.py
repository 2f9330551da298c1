"""The caution for errors that follow the order of the rows.

Neighbouring rows also have like errors if the table is sorted or comes from a planned design,
since they are then alike in y or in the inputs, and share what the model misses there. Those are
told apart: by the order itself, and by rows that are as alike but lie far apart in the table.
"""

import numpy as np
from scipy.special import ndtri

from .._inputs.runs import comparable
from .._inputs.survey import mid_ranks
from .._linalg import squared_distances
from .._typing import Array
from .association import critical_value
from .case import Case
from .caution import Caution

#: The check reads this many consecutive rows, and needs this many pairs of neighbours.
_MOST_ROWS, _LEAST_PAIRS = 1500, 20
#: A smaller correlation, or errors below this share of the variance of y, move no index.
_LEAST_CORRELATION, _LEAST_ERROR = 0.15, 1e-3
#: Rows are far apart in the table from this distance on.
_FAR_APART = 10
#: Neighbours must agree twice as well as those do, and better by this many standard errors.
_CLEAR_EXCESS = 2.0
#: A response is sorted if this share of its changes have one sign, or if it changes this share
#: as often as in a random order.
_ONE_WAY, _FEW_CHANGES = 0.9, 0.1
#: A sorted input of this many values stands for the order, and its effect for any drift.
_MANY_VALUES = 20


def drift_caution(case: Case) -> Caution | None:
    runs = case.study.runs
    rows = np.arange(min(len(runs), _MOST_ROWS)) + max(len(runs) - _MOST_ROWS, 0) // 2
    X = comparable(case.study.as_given[rows])
    if len(rows) <= _LEAST_PAIRS or _is_sorted(runs.y[rows]) or _has_sorted_input(case, X):
        return None
    pairs = _unplanned_pairs(case, rows, X)
    if len(pairs) < _LEAST_PAIRS or (errors := _error_scores(case, rows)) is None:
        return None
    products = np.sum(errors[pairs] * errors[pairs + 1], axis=1)
    if products.mean() < _LEAST_CORRELATION or _score(products) < critical_value(1):
        return None
    pairs, controls = _with_controls(case, rows, pairs)
    excess = np.sum(errors[pairs] * (errors[pairs + 1] - errors[controls]), axis=1)
    if excess.mean() < products.mean() / 2 or _score(excess) < _CLEAR_EXCESS:
        return None
    text = (
        f"the errors follow the order of the rows: those of neighbours have a correlation of "
        f"{products.mean():.2f}. Something that is no input drifts, and any input that changes "
        "slowly can stand in for it, so validation is too hopeful and the indices may be wrong. "
        "Add what drifts, or the time, as an input. Or pass blocks of consecutive rows to a "
        "cross-validated estimator's fit, as in groups=np.arange(len(y)) * 10 // len(y)."
    )
    return Caution(text, "drift")


def _score(values: Array) -> float:
    """Return the mean in standard errors, which no few values can make large."""
    return float(values.sum() / np.sqrt(values @ values))


def _is_sorted(y: Array) -> bool:
    """Whether the rows are sorted by y, perhaps within sets, or with the classes in any order."""
    steps, shares = np.diff(y), np.unique(y, return_counts=True)[1] / len(y)
    n_changes = np.count_nonzero(steps)
    if n_changes <= _FEW_CHANGES * (1 - shares @ shares) * len(y):
        return True
    return bool(max(np.sum(steps > 0), np.sum(steps < 0)) >= _ONE_WAY * n_changes)


def _has_sorted_input(case: Case, X: Array) -> bool:
    steps = np.diff(np.where(np.isinf(X), np.nan, X)[:, ~case.study.inputs.categorical], axis=0)
    rises, falls = np.sum(steps > 0, axis=0), np.sum(steps < 0, axis=0)
    return bool(np.any((np.minimum(rises, falls) == 0) & (rises + falls >= _MANY_VALUES)))


def _unplanned_pairs(case: Case, rows: Array, X: Array) -> Array:
    """Return each i such that rows i and i + 1 are not known to belong together.

    Nor are they a step of a design, which moves an input or two and leaves the others as they were.
    """
    runs, n_moved = case.study.runs, np.sum(X[1:] != X[:-1], axis=1)
    usual = np.sum(np.random.default_rng(0).permutation(X) != X, axis=1).mean()
    is_free = n_moved > min(2, usual - 0.5)
    for labels in (runs.clusters, runs.draws, runs.copies):
        if labels is not None:
            is_free &= np.diff(labels[rows]) != 0
    return np.flatnonzero(is_free)


def _error_scores(case: Case, rows: Array) -> Array | None:
    """Return errors of total variance 1, shape (n_rows, n_outputs), or None if they are tiny."""
    y, loss = np.transpose(case.response.outputs(case.study.runs.y[rows])), case.response.loss
    errors = y - loss.mean(case.predictions(rows))
    if not errors.var(axis=0).sum() > _LEAST_ERROR * y.var(axis=0).sum():
        return None
    if not loss.fixed_dispersion:  # No few rows decide a correlation of normal scores.
        errors = ndtri(mid_ranks(errors[:, 0]))[:, None]
    return (errors - errors.mean(axis=0)) / np.sqrt(errors.var(axis=0).sum())


def _with_controls(case: Case, rows: Array, pairs: Array) -> tuple[Array, Array]:
    """Give rows a control: the nearest in the model's inputs, of those far away in the table.

    Return the pairs whose control is no further than the neighbour, or the best half if more.
    """
    X, places, columns = case.study.runs.X[rows], np.arange(len(rows)), [np.zeros(len(rows))]
    for a in case.leading:
        size = case.total_indices[a] ** 0.25
        if case.study.inputs[a].levels is None:
            columns.append(size * np.nan_to_num(mid_ranks(X[:, a]), nan=0.5))
        else:
            columns += [size / 2 * (X[:, a] == level) for level in np.unique(X[:, a])]
    points = np.transpose(columns)
    distances = squared_distances(points, points)
    distances += 1e-9 * np.random.default_rng(0).random(distances.shape)  # Ties fall at random.
    to_neighbour = distances[pairs, pairs + 1]
    distances[np.abs(places - places[:, None]) < _FAR_APART] = np.inf
    ratios = distances[pairs].min(axis=1) / to_neighbour
    pairs = pairs[ratios <= max(np.median(ratios), 1.0)]
    return pairs, distances[pairs].argmin(axis=1)
