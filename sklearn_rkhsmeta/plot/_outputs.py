"""The indices of a model of many outputs."""

from typing import Any, Literal

import numpy as np

from .._emulator.base import Emulator
from .._questions.intervals import MultiOutputIntervals
from .._typing import Array
from . import _canvas as canvas
from ._canvas import Axes
from ._checks import check_limit, check_type
from ._many import many_outputs, read_positions

Kind = Literal["first_order", "total", "shapley"]

_KINDS = {"first_order": "first-order index", "total": "total index", "shapley": "Shapley effect"}
#: Up to this many outputs each get a mark, since a line would hide that they are few.
_MARKED_OUTPUTS = 32
#: The colours repeat after ten curves, and the dashes then tell them apart.
_N_COLOURS, _DASHES = 10, ("-", "--", ":", "-.")


@canvas.drawing
def indices_along_outputs(
    model: object,
    positions: Any = None,
    *,
    kind: Kind = "total",
    max_inputs: int | None = 10,
    intervals: MultiOutputIntervals | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each input's index as a curve along the outputs, such as the steps of a time series.

    A constant output leaves a gap.

    Parameters
    ----------
    model : MultiOutputMetaModel
        A fitted model.
    positions : array-like of shape (n_outputs,), default=None
        Where each output lies, such as its time. By default, the outputs' names if they are all
        numbers or dates, or else their order.
    kind : {"total", "first_order", "shapley"}, default="total"
        The index to draw.
    max_inputs : int or None, default=10
        The most inputs to show, by their largest index at any output. None shows all.
    intervals : MultiOutputIntervals, default=None
        The result of `sobol_intervals`, to draw as bands. There are none for Shapley effects.
    <ax>

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rkhsmeta import MultiOutputMetaModel, RKHSGroupLasso, plot
    >>> X, t = np.random.default_rng(0).random((50, 2)), np.linspace(0, 2, 100)
    >>> model = MultiOutputMetaModel(RKHSGroupLasso()).fit(X, X @ [np.cos(t), np.sin(t)])
    >>> ax = plot.indices_along_outputs(model, t)
    >>> len(ax.lines)
    2
    """
    emulator = many_outputs(model)
    values, names, quantity, shown = _leading_indices(emulator, kind, max_inputs)
    x, bands = read_positions(positions, emulator.outputs), _read_bands(intervals, emulator, kind)
    if not emulator.indices.variances.any():
        return canvas.say(canvas.axes(ax), canvas.CONSTANT)
    ax = canvas.axes(ax, 6.4 + canvas.room(names))
    places = np.arange(len(emulator.outputs)) if x is None else x
    order = np.argsort(places, kind="stable")
    canvas.tick_dates(ax, places)
    marker = "o" if len(emulator.outputs) <= _MARKED_OUTPUTS else ""
    for number, (name, curve) in enumerate(zip(names, values.T, strict=True)):
        dashes = _DASHES[number // _N_COLOURS % len(_DASHES)]
        (line,) = ax.plot(places[order], curve[order], label=name, linestyle=dashes, marker=marker)
        line.set_linewidth(canvas.line_width(len(order)))
        if bands is not None:
            low, high = np.where(np.isnan(curve), np.nan, bands[:, shown[number]].T)[:, order]
            ax.fill_between(
                places[order], low, high, color=line.get_color(), alpha=0.2, linewidth=0
            )
    if x is None and marker:
        canvas.name_ticks(ax.xaxis, canvas.labels(emulator.outputs.names))
    ax.set(xlabel="output", ylabel=quantity)
    canvas.legend_beside(ax)
    canvas.note_omitted(ax, len(names), len(emulator.inputs), "inputs")
    return ax


@canvas.drawing
def output_map(
    model: object,
    *,
    kind: Kind = "total",
    max_inputs: int | None = 20,
    ax: Axes | None = None,
) -> Axes:
    """Draw the indices as coloured cells, one row an output and one column an input.

    The row of a constant output is blank.

    Parameters
    ----------
    model : MultiOutputMetaModel
        A fitted model.
    kind : {"total", "first_order", "shapley"}, default="total"
        The index to draw.
    max_inputs : int or None, default=20
        The most inputs to show, by their largest index at any output. None shows all.
    <ax>

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rkhsmeta import MultiOutputMetaModel, RKHSGroupLasso, plot
    >>> X = np.random.default_rng(0).random((50, 3))
    >>> ax = plot.output_map(MultiOutputMetaModel(RKHSGroupLasso()).fit(X, X[:, :2] ** 2))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['y0', 'y1']
    """
    emulator = many_outputs(model)
    values, names, quantity, _ = _leading_indices(emulator, kind, max_inputs)
    if not emulator.indices.variances.any():
        return canvas.say(canvas.axes(ax), canvas.CONSTANT)
    filled = np.nan_to_num(values)
    colours = canvas.about_zero(filled) if filled.min() < 0 else canvas.from_zero(filled)
    outputs = canvas.labels(emulator.outputs.names)
    ax = canvas.table(ax, outputs, names, values, quantity, ".2f", **colours)
    canvas.note_omitted(ax, len(names), len(emulator.inputs), "inputs")
    return ax


def _leading_indices(
    emulator: Emulator, kind: str, max_inputs: int | None
) -> tuple[Array, list[str], str, Array]:
    """Return the indices of the inputs to show, their labels, the index's name, and the inputs."""
    names = canvas.labels(emulator.inputs.names)
    check_limit(max_inputs, "max_inputs")
    if kind not in _KINDS:
        raise ValueError(f"kind is {kind!r}; use one of {list(_KINDS)}.")
    values, quantity = getattr(emulator.indices, kind), _KINDS[kind]
    shown = np.argsort(-np.abs(values).max(axis=0), kind="stable")[:max_inputs]
    varies = emulator.indices.variances[:, None] > 0
    return np.where(varies, values[:, shown], np.nan), [names[a] for a in shown], quantity, shown


def _read_bands(intervals: Any, emulator: Emulator, kind: str) -> Array | None:
    if intervals is None:
        return None
    check_type(intervals, MultiOutputIntervals, "intervals", "the result of sobol_intervals(model)")
    if kind == "shapley" or intervals.output_total.shape[:2] != emulator.indices.total.shape:
        raise ValueError("intervals must be this model's own, and kind 'total' or 'first_order'.")
    return intervals.output_total if kind == "total" else intervals.output_first_order
