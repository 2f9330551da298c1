"""A model's predictions against the response."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import is_classifier

from .._estimators.model import checked
from .._estimators.multioutput import MultiOutputMetaModel
from .._estimators.uncertainty import UncertainRegressor
from .._inputs.outputs import read_outputs
from .._inputs.response import read_numeric_response, read_response, without_failures
from .._inputs.table import read_table, take_rows
from .._sensitivity.intervals import read_confidence_level
from .._typing import Array
from . import _canvas as canvas
from ._many import held_out_outputs, own_held_out, read_observed, read_output

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    ax : matplotlib.axes.Axes, default=None
        Where to draw: by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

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
    chosen = read_output(model, output)
    if chosen is not None:
        ax = _scatter(ax, *_of_output(model, X, y, chosen, held_out, level))
        ax.set_title(canvas.labels(model.output_names_[[chosen]])[0])
    else:
        ax = _of_one(checked(model), X, y, held_out, level, ax)
    ax.set(xlabel="observed", ylabel="predicted when held out" if held_out else "predicted")
    return ax


def _of_one(
    model: Any, X: Any, y: Any, held_out: bool, level: float | None, ax: Axes | None
) -> Axes:
    if held_out:
        predicted, y = _held_out(model, X, y)
    else:
        if getattr(model, "on_failed", None) == "model":
            X, y, _ = without_failures(X, y, None)
        predicted = model.predict(X)
    ends = None if level is None else _bars(model, X, level)
    if is_classifier(model):
        return _counts(ax, model.classes_, read_response(y, len(predicted)).values, predicted)
    return _scatter(ax, read_numeric_response(y, len(predicted)), predicted, ends)


def _of_output(
    model: MultiOutputMetaModel, X: Any, y: Any, output: int, held_out: bool, level: float | None
) -> tuple[Array, Array, Array | None]:
    """Return what was observed of one output, its predictions, and the ends of any bars."""
    n_rows = len(read_table(X)[0].values)
    if np.ndim(y) == 1:
        observed = read_outputs(y, n_rows, allows_gaps=True).values[:, 0]
    else:
        observed = read_observed(model, y, n_rows)[:, output]
    predicted = held_out_outputs(model, n_rows) if held_out else np.asarray(model.predict(X))
    predicted, ends = predicted.reshape(n_rows, -1)[:, output], None
    rows = np.flatnonzero(~np.isnan(observed - predicted))
    if len(rows) == 0:
        raise ValueError(f"y has no value of {model.output_names_[output]!r} that is predicted.")
    if level is not None:
        ends = model.predict_quantiles(X, [(1 - level) / 2, (1 + level) / 2])
        ends = ends.reshape(n_rows, -1, 2)[rows, output]
    return observed[rows], predicted[rows], ends


def _held_out(model: Any, X: Any, y: Any) -> tuple[Array, Any]:
    """Return the held-out predictions that there are, and the responses of their rows."""
    predicted = own_held_out(model, len(read_table(X)[0].values))
    rows = np.flatnonzero(~np.isnan(predicted.reshape(len(predicted), -1)).all(axis=1))
    predicted = predicted[rows]
    if is_classifier(model):
        predicted = model.classes_[predicted.argmax(axis=1)]
    return predicted, take_rows(y, rows)


def _bars(model: Any, X: Any, level: float) -> Array:
    if not isinstance(model, UncertainRegressor):
        raise ValueError(
            f"A {type(model).__name__} gives no error bars; leave confidence_level None, or fit "
            "RKHSMetaModelCV with kernel='auto'."
        )
    return model.predict_quantiles(X, [(1 - level) / 2, (1 + level) / 2])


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
