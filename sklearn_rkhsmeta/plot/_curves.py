"""Predicted curves beside observed ones."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from .._emulator.access import encoded
from .._inputs.outputs import read_known_outputs
from .._parallel import own_threads
from .._questions.arguments import read_confidence_level
from . import _canvas as canvas
from ._canvas import Axes
from ._checks import check_limit
from ._many import held_out_of, many_outputs, read_positions

#: An observed curve is drawn as at most this many dots.
_MOST_DOTS = 200


@canvas.drawing
def curves(
    model: object,
    X: Any,
    Y: Any,
    positions: Any = None,
    *,
    max_curves: int | None = 5,
    held_out: bool = False,
    confidence_level: float | None = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Draw some runs' predicted curves as lines, and what was observed as dots of the same colour.

    Parameters
    ----------
    model : MultiOutputMetaModel
        A fitted model.
    X : array-like or data frame of shape (n_samples, n_features)
        The inputs. At the rows that it was fitted to a model looks too good, unless `held_out`.
    Y : array-like or data frame of shape (n_samples, n_outputs)
        The observed outputs. A missing one is left out.
    positions : array-like of shape (n_outputs,), default=None
        Where each output lies, as in `indices_along_outputs`.
    max_curves : int or None, default=5
        The most runs to show. They go evenly from the worst predicted to the best. The legend
        gives their positions in X.
    held_out : bool, default=False
        Whether to draw each run's prediction by a model that has not seen it. X and Y must then be
        those that the model was fitted to.
    confidence_level : float or None, default=0.9
        The coverage of a band about each line, at each output. There is none if it is None, if the
        runs are `held_out`, or if the model has no error bars.
    <ax>

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rkhsmeta import MultiOutputMetaModel, RKHSGroupLasso, plot
    >>> X, t = np.random.default_rng(0).random((50, 2)), np.linspace(0, 2, 100)
    >>> Y = X @ [np.cos(t), np.sin(t)]
    >>> model = MultiOutputMetaModel(RKHSGroupLasso()).fit(X[:40], Y[:40])
    >>> ax = plot.curves(model, X[40:], Y[40:], t)
    """
    check_limit(max_curves, "max_curves")
    level = None if confidence_level is None else read_confidence_level(confidence_level)
    emulator, rows = many_outputs(model), encoded(model, X)
    observed = read_known_outputs(Y, emulator.outputs.names, len(rows))
    x = read_positions(positions, emulator.outputs)
    with own_threads():
        predicted = held_out_of(model, len(rows)) if held_out else emulator.mean(rows)
    squares = (observed - predicted) ** 2
    scored = np.flatnonzero(~np.isnan(squares).all(axis=1))
    if len(scored) == 0:
        raise ValueError("Y has no value that the model predicts, so there is no curve to draw.")
    ranked = scored[np.argsort(-np.nanmean(squares[scored], axis=1), kind="stable")]
    count = min(max_curves or len(ranked), len(ranked))
    shown, halves = ranked[np.linspace(0, len(ranked) - 1, count).round().astype(int)], None
    if level is not None and not held_out and emulator.has_noise:
        with own_threads():
            halves = ndtri((1 + level) / 2) * np.sqrt(
                emulator.variance(rows[shown], predicted[shown])
            )
    places = np.arange(len(emulator.outputs)) if x is None else x
    order, ax = np.argsort(places, kind="stable"), canvas.axes(ax, 7.4)
    canvas.tick_dates(ax, places)
    dots, width = order[:: -(-len(order) // _MOST_DOTS)], canvas.line_width(len(order))
    for number, row in enumerate(shown):
        mean = predicted[row, order]
        colour = ax.plot(places[order], mean, label=f"run {row}", linewidth=width)[0].get_color()
        ax.plot(places[dots], observed[row, dots], ".", color=colour, markersize=1 + 2 * width)
        if halves is not None:
            low, high = mean - halves[number, order], mean + halves[number, order]
            ax.fill_between(places[order], low, high, color=colour, alpha=0.2, linewidth=0)
    lines = "predicted when held out" if held_out else "predicted"
    ax.set(xlabel="output", ylabel=f"observed (dots), {lines} (lines)")
    canvas.legend_beside(ax, "worst first")
    return ax
