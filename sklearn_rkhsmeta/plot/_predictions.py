"""A model's predictions against the response."""

from typing import Any

import numpy as np

from .._emulator.access import emulator_of, encoded
from .._emulator.base import Emulator
from .._inputs.outputs import read_known_outputs, read_outputs
from .._inputs.response import read_response
from .._parallel import own_threads
from .._questions.arguments import read_confidence_level
from .._typing import Array
from . import _canvas as canvas
from ._canvas import Axes
from ._many import classes_of, held_out_of, read_output


@canvas.drawing
def predicted_vs_observed(
    model: Any,
    X: Any,
    y: Any,
    *,
    output: Any = None,
    held_out: bool = False,
    confidence_level: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the predictions against the response: a scatter, or a table of counts for classes.

    Parameters
    ----------
    model : estimator
        A fitted model of this package.
    X : array-like or data frame of shape (n_samples, n_features)
        The inputs. At the rows that it was fitted to a model looks too good, unless `held_out`.
    y : array-like of shape (n_samples,)
        The observed response. Of many outputs, it may be all of them or the one `output`.
    output : str or int, default=None
        For a `MultiOutputMetaModel`, the output to draw, by name or position.
    held_out : bool, default=False
        Whether to draw a cross-validated model's ``held_out_predictions_``. X and y must then be
        those that it was fitted to.
    confidence_level : float, default=None
        If given, each prediction gets a bar of this coverage from `predict_quantiles`. That needs
        `RKHSMetaModelCV` with ``kernel="auto"``.
    <ax>

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSRidgeGroupSparse, datasets, plot
    >>> X, y = datasets.ishigami().sample(300, random_state=0)
    >>> model = RKHSRidgeGroupSparse().fit(X[:200], y[:200])
    >>> ax = plot.predicted_vs_observed(model, X[200:], y[200:])
    """
    if held_out and confidence_level is not None:
        raise ValueError("Held-out predictions have no bars; leave confidence_level None.")
    level = None if confidence_level is None else read_confidence_level(confidence_level)
    emulator, rows, classes = emulator_of(model), encoded(model, X), classes_of(model)
    j = read_output(emulator, output)
    if level is not None and not emulator.has_noise:
        raise ValueError(
            f"This {type(model).__name__} gives no error bars; leave confidence_level None, or fit "
            "RKHSMetaModelCV with kernel='auto'."
        )
    with own_threads():
        predicted = held_out_of(model, len(rows)) if held_out else emulator.mean(rows)
    if classes:
        kept, observed = ~np.isnan(predicted).any(axis=1), read_response(y, len(rows)).values
        guesses = (
            predicted.argmax(axis=1) if predicted.shape[1] > 1 else 1 * (predicted[:, 0] > 0.5)
        )
        ax = _counts(ax, model.classes_, observed[kept], model.classes_[guesses[kept]])
    else:
        ax = _of_numbers(emulator, rows, y, predicted[:, j], j, level, ax)
    ax.set(xlabel="observed", ylabel="predicted when held out" if held_out else "predicted")
    return ax


def _of_numbers(
    emulator: Emulator,
    rows: Array,
    y: Any,
    predicted: Array,
    j: int,
    level: float | None,
    ax: Axes | None,
) -> Axes:
    """y has all the outputs, or only the one that is drawn."""
    name, ends = emulator.outputs.names[j], None
    if np.ndim(y) == 1:
        observed = read_outputs(y, len(rows), allows_gaps=True).values[:, 0]
    else:
        observed = read_known_outputs(y, emulator.outputs.names, len(rows))[:, j]
    kept = np.flatnonzero(~np.isnan(observed - predicted))
    if len(kept) == 0:
        raise ValueError(f"y has no value of {name!r} that is predicted.")
    if level is not None:
        with own_threads():
            ends = emulator.quantiles(rows[kept], np.array([1 - level, 1 + level]) / 2)[:, j]
    ax = _scatter(ax, observed[kept], predicted[kept], ends)
    if not emulator.is_single:
        ax.set_title(canvas.labels([name])[0])
    return ax


def _scatter(ax: Axes | None, observed: Array, predicted: Array, ends: Array | None) -> Axes:
    ax = canvas.axes(ax, 4.6, 4.4)
    opacity = float(np.clip(20 / np.sqrt(len(observed)), 0.05, 0.7))
    many = len(observed) > 5000
    ax.scatter(observed, predicted, s=14, alpha=opacity, linewidths=0, rasterized=many)
    if ends is not None:
        style: dict[str, Any] = {"alpha": opacity / 2, "linewidth": 1, "rasterized": many}
        ax.vlines(observed, *ends.T, **style)
    span = [min(observed.min(), predicted.min()), max(observed.max(), predicted.max())]
    ax.plot(span, span, color="black", linewidth=0.8)
    return ax


def _counts(ax: Axes | None, classes: Array, observed: Array, predicted: Array) -> Axes:
    codes = {label: code for code, label in enumerate(classes.tolist())}
    counts = np.zeros((len(codes), len(codes)))
    for guess, label in zip(predicted.tolist(), observed.tolist(), strict=True):
        if label not in codes:
            raise ValueError(f"y holds {label!r}, but the model's classes are {list(codes)}.")
        counts[codes[guess], codes[label]] += 1
    names = canvas.labels(codes)
    return canvas.table(ax, names, names, counts, "rows", ".0f", cmap="Blues", vmin=0)
