"""Sobol indices by input, by group and by pair."""

import numpy as np

from .._emulator.access import emulator_of
from .._emulator.base import Emulator
from .._questions.intervals import SobolIntervals
from .._sensitivity.tables import group_label
from .._typing import Array
from . import _canvas as canvas
from ._canvas import Axes
from ._checks import check_limit, check_type

#: A bar shorter than this share of the longest is hidden by the axis.
_VISIBLE = 0.005


@canvas.drawing
def sobol_indices(
    model: object,
    intervals: SobolIntervals | None = None,
    *,
    max_inputs: int | None = 20,
    ax: Axes | None = None,
) -> Axes:
    """Draw each input's first-order and total index as bars, largest total first.

    Parameters
    ----------
    model : estimator
        A fitted model of this package. Of many outputs, the aggregate indices are drawn.
    intervals : SobolIntervals, default=None
        The result of `sobol_intervals` for this model, drawn as a line on each bar.
    max_inputs : int or None, default=20
        The most inputs to show. None shows all.
    <ax>

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSRidgeGroupSparse, datasets, plot
    >>> X, y = datasets.g_function(3).sample(100, random_state=0)
    >>> ax = plot.sobol_indices(RKHSRidgeGroupSparse().fit(X, y))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['x0', 'x1', 'x2']
    """
    emulator = emulator_of(model)
    _check_intervals(intervals, emulator)
    shown, names = _leading_inputs(emulator, max_inputs)
    if not emulator.indices.groups and intervals is None:
        return canvas.say(canvas.axes(ax), canvas.CONSTANT)
    series = {
        "first order": emulator.indices.aggregate[0][shown],
        "total": emulator.indices.aggregate[1][shown],
    }
    ends = [] if intervals is None else [intervals.first_order[shown], intervals.total[shown]]
    ax = canvas.bars(ax, names, series, ends)
    ax.set_xlabel(_quantity(emulator, intervals))
    ax.legend(loc="lower right")
    canvas.note_omitted(ax, len(shown), len(emulator.inputs.names), "inputs")
    return ax


@canvas.drawing
def largest_groups(
    model: object,
    intervals: SobolIntervals | None = None,
    *,
    max_groups: int | None = 20,
    ax: Axes | None = None,
) -> Axes:
    """Draw the indices of the largest main effects and interactions as bars.

    Parameters
    ----------
    model : estimator
        A fitted model of this package. Of many outputs, the aggregate indices are drawn.
    intervals : SobolIntervals, default=None
        The result of `sobol_intervals` for this model, drawn as a line on each bar.
    max_groups : int or None, default=20
        The most groups to show, by the absolute value of their index. A group is left out if
        its bar and interval would be too short to see. None shows all.
    <ax>

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSRidgeGroupSparse, datasets, plot
    >>> X, y = datasets.ishigami().sample(200, random_state=0)
    >>> ax = plot.largest_groups(RKHSRidgeGroupSparse().fit(X, y), max_groups=3)
    >>> sorted(label.get_text() for label in ax.get_yticklabels())
    ['x0', 'x0 × x2', 'x1']
    """
    emulator = emulator_of(model)
    _check_intervals(intervals, emulator)
    check_limit(max_groups, "max_groups")
    if not emulator.indices.groups:
        return canvas.say(canvas.axes(ax), canvas.CONSTANT)
    indices = np.array(list(emulator.indices.groups.values()))
    reach = np.abs(indices)
    if intervals is not None:
        reach = np.maximum(reach, [intervals.groups[group][1] for group in emulator.indices.groups])
    visible = np.flatnonzero(reach >= (0 if max_groups is None else _VISIBLE * reach.max()))
    shown = visible[_largest(indices[visible], max_groups)]
    groups, names = (
        [list(emulator.indices.groups)[k] for k in shown],
        canvas.labels(emulator.inputs.names),
    )
    ends = [] if intervals is None else [np.array([intervals.groups[group] for group in groups])]
    rows = [group_label(group, names) for group in groups]
    ax = canvas.bars(ax, rows, {"index": indices[shown]}, ends)
    ax.set_xlabel(_quantity(emulator, intervals))
    canvas.note_omitted(ax, len(shown), len(indices), "groups")
    return ax


@canvas.drawing
def interaction_matrix(
    model: object, *, max_inputs: int | None = 20, ax: Axes | None = None
) -> Axes:
    """Draw the index of each pair of inputs, with the first-order indices on the diagonal.

    A cell is blank if the model has no such group. Groups of three or more inputs have no
    cell; the picture states their share.

    Parameters
    ----------
    model : estimator
        A fitted model of this package. Of many outputs, the aggregate indices are drawn.
    max_inputs : int or None, default=20
        The most inputs to show, largest total index first. None shows all.
    <ax>

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSRidgeGroupSparse, datasets, plot
    >>> X, y = datasets.ishigami().sample(200, random_state=0)
    >>> ax = plot.interaction_matrix(RKHSRidgeGroupSparse().fit(X, y))
    """
    emulator = emulator_of(model)
    shown, names = _leading_inputs(emulator, max_inputs)
    if not emulator.indices.groups:
        return canvas.say(canvas.axes(ax), canvas.CONSTANT)
    place = {a: number for number, a in enumerate(shown.tolist())}
    matrix, beyond_pairs = np.full((len(shown), len(shown)), np.nan), []
    for group, index in emulator.indices.groups.items():
        if len(group) > 2:
            beyond_pairs.append(index)
        elif all(a in place for a in group):
            first, last = place[group[0]], place[group[-1]]
            matrix[first, last] = matrix[last, first] = index
    filled = np.nan_to_num(matrix)
    colours = canvas.about_zero(filled) if filled.min() < 0 else canvas.from_zero(filled)
    ax = canvas.table(ax, names, names, matrix, _quantity(emulator), ".3f", **colours)
    if beyond_pairs:
        ax.set_xlabel(f"not shown: {sum(beyond_pairs):.2g} in groups of three or more")
    canvas.note_omitted(ax, len(shown), len(emulator.inputs.names), "inputs")
    return ax


def _largest(values: Array, limit: int | None) -> Array:
    """Return the positions of the `limit` values furthest from zero, by decreasing value."""
    kept = np.argsort(-np.abs(values), kind="stable")[:limit]
    return kept[np.argsort(-values[kept], kind="stable")]


def _leading_inputs(emulator: Emulator, max_inputs: int | None) -> tuple[Array, list[str]]:
    check_limit(max_inputs, "max_inputs")
    shown, names = (
        _largest(emulator.indices.aggregate[1], max_inputs),
        canvas.labels(emulator.inputs.names),
    )
    return shown, [names[a] for a in shown]


def _quantity(emulator: Emulator, intervals: SobolIntervals | None = None) -> str:
    name = canvas.index_name(emulator.sobol_method)
    if intervals is None:
        return name
    return f"{name}, with {100 * intervals.confidence_level:g}% interval"


def _check_intervals(intervals: SobolIntervals | None, emulator: Emulator) -> None:
    if intervals is None:
        return
    remedy = "the result of sobol_intervals(model, X, y)"
    check_type(intervals, SobolIntervals, "intervals", remedy)
    if len(intervals.total) != len(emulator.inputs.names) or set(intervals.groups) != set(
        emulator.indices.groups
    ):
        raise ValueError(f"intervals has other inputs or groups than the model; pass {remedy}.")
