"""Why one row got its prediction."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._emulator.access import emulator_of
from .._emulator.base import Emulator
from .._inputs.header import Header
from .._inputs.table import as_frame, read_table
from .._sensitivity.tables import cell_text
from .._typing import Array
from . import _canvas as canvas
from ._canvas import Axes
from ._checks import check_limit
from ._many import classes_of, read_output


@canvas.drawing
def contributions(
    model: object,
    row: Any,
    *,
    class_label: Any = None,
    output: int | str | None = None,
    max_inputs: int | None = 10,
    ax: Axes | None = None,
) -> Axes:
    """Draw what each input adds to one prediction, as steps from the mean, the largest first.

    Parameters
    ----------
    model : estimator
        A fitted model of this package.
    row : array-like, Series, dict or data frame of shape (n_features,) or (1, n_features)
        The inputs of one row.
    class_label : object, default=None
        For a classifier of three or more classes, the class whose log-odds are explained: by
        default the one that is predicted.
    output : int or str, default=None
        For a model of many outputs, the position or the name of the one to explain.
    max_inputs : int or None, default=10
        The most inputs that get a bar of their own; the others share one. None shows all.
    <ax>

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSRidgeGroupSparse, datasets, plot
    >>> X, y = datasets.ishigami().sample(200, random_state=0)
    >>> ax = plot.contributions(RKHSRidgeGroupSparse().fit(X, y), [1.5, 0.0, 3.0])
    >>> ax.get_yticklabels()[0].get_text()
    'x0 = 1.5'
    """
    check_limit(max_inputs, "max_inputs")
    emulator = emulator_of(model)
    inputs, position = emulator.inputs, read_output(emulator, output)
    table = _as_table(row, inputs.header)
    found = _explained(emulator, inputs.encode(table), position, classes_of(model), class_label)
    cells = [cell_text(raw.values[0]) for raw in read_table(table)]
    names = [
        f"{name} = {canvas.labels([cell], 16)[0]}"
        for name, cell in zip(canvas.labels(inputs.names), cells, strict=True)
    ]
    order = np.argsort(-np.abs(found.values), kind="stable")
    shown, others = order[:max_inputs], order[max_inputs or len(order) :]
    names, steps = [names[a] for a in shown], found.values[shown]
    if len(others):
        names.append(f"{len(others):,} other input{'s' * (len(others) > 1)}")
        steps = np.r_[steps, found.values[others].sum()]
    return _waterfall(ax, names, steps, found)


@dataclass(frozen=True, eq=False)
class _Explained:
    """The inputs' `values` lead from the `mean` to the prediction of some `quantity`."""

    mean: float
    values: Array
    quantity: str


def _explained(
    emulator: Emulator, row: Array, j: int, classes: list[Any], class_label: Any
) -> _Explained:
    if class_label is not None and class_label not in classes:
        remedy = f"pass one of {classes}" if classes else "this model has no classes"
        raise ValueError(f"class_label is {class_label!r}; {remedy}.")
    f, values, names = emulator.link(row)[0], emulator.contributions(row)[0], emulator.outputs.names
    if np.isnan(f[j]):
        raise ValueError(f"No run gave the output {names[j]!r}, so it has no prediction.")
    quantity = (
        "prediction" if emulator.is_single else f"prediction of {canvas.labels([names[j]])[0]}"
    )
    quantity = quantity if emulator.loss.quadratic else f"log of the {quantity}"
    if len(classes) == 2:
        f, values = np.r_[-f, f], np.c_[-values, values]
    if classes:
        default = 1 if len(classes) == 2 else int(np.argmax(f))
        j = default if class_label is None else classes.index(class_label)
        quantity = f"log-odds of {canvas.labels(classes)[j]}"
    return _Explained(f[j] - values[:, j].sum(), values[:, j], quantity)


def _as_table(row: Any, header: Header) -> Any:
    """Return a table of one row. A Series or a dict may have its columns in any order."""
    if as_frame(row) is None and np.ndim(row) < 2:
        if hasattr(row, "items"):
            places = {label: a for a, label in enumerate(header.labels)}
            given = {
                places[k] if k in places else header.position(k, "row"): v for k, v in row.items()
            }
            row = [given[a] for a in sorted(given)]
        cells = list(np.atleast_1d(row) if np.isscalar(row) else row)
        if len(cells) != len(header):
            raise ValueError(
                f"row has {len(cells)} values, but the model has {len(header)} inputs."
            )
        row = np.array([cells], dtype=object)
    n_rows = len(read_table(row)[0].values)
    if n_rows != 1:
        raise ValueError(f"row holds {n_rows} rows; pass one, such as X[:1].")
    return row


def _waterfall(ax: Axes | None, names: list[str], steps: Array, found: _Explained) -> Axes:
    ax = canvas.axes(ax, 5.2 + canvas.room(names), max(2.6, 1.3 + 0.3 * len(names)))
    ends, places = found.mean + np.cumsum(steps), np.arange(len(names))
    colours = np.where(steps > 0, "tab:red", "tab:blue").tolist()
    ax.barh(places, steps, 0.7, left=ends - steps, color=colours)
    for place, step, right in zip(places, steps, np.maximum(ends, ends - steps), strict=True):
        text = f"{step:+.3g}" if step else "0"
        style: dict[str, Any] = {"textcoords": "offset points", "va": "center", "size": "small"}
        ax.annotate(text, (right, place), (3, 0), **style)
    ax.axvline(found.mean, color="grey", linewidth=0.8, linestyle="--", zorder=0)
    ax.axvline(ends[-1], color="black", linewidth=0.8, zorder=0)
    ax.set_yticks(places, names)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.use_sticky_edges = False
    ax.margins(x=0.15)
    ax.set_xlabel(found.quantity)
    title = f"from the mean {found.mean:.4g} to {ends[-1]:.4g}"
    ax.set_title(title, loc="right", fontsize="small")
    return ax
