"""The fitted function: one term of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri
from sklearn.base import is_classifier

from .._estimators.intervals import posterior_of
from .._estimators.model import check_model
from .._inputs.groups import read_group
from .._inputs.schema import Column, position_of
from .._parallel import own_threads
from .._sensitivity.intervals import read_confidence_level
from .._sensitivity.summary import group_label
from .._typing import Array, Group
from . import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_LEVELS = 30
_MAX_MARKS = 500
_CURVE_POINTS = 128
_MAP_CELLS = 64


@dataclass(frozen=True, eq=False)
class _Side:
    """One input of a component: the encoded `points` to draw it at, and the cells around them."""

    position: int
    label: str
    points: Array
    edges: Array
    levels: list[str] | None = None


def component(
    model: Any,
    X: Any,
    group: Any,
    *,
    class_label: Any = None,
    confidence_level: float | None = 0.9,
    y: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one fitted term f_v, on the scale of ``predict_components``.

    A numeric input gives a curve with a rug, a categorical one gives bars, and a pair gives a
    map. The map is the interaction alone, without the two main effects. Curves and bars have a
    band if the model holds a posterior, as one fitted with ``kernel="auto"`` does.

    Parameters
    ----------
    model : estimator
        A fitted model of this package.
    X : array-like or data frame of shape (n_samples, n_features)
        Rows that set the range drawn and the rug, usually the training rows. Missing values are
        skipped. Of more than 30 levels, the 30 most frequent in `X` are shown.
    group : str, int or a pair of them
        One of the model's groups, by column names or positions. The first of a pair runs along
        the horizontal axis.
    class_label : object, default=None
        For a classifier of three or more classes, the class whose log-odds are drawn. By default
        curves and bars show every class; a map needs one.
    confidence_level : float or None, default=0.9
        The band's nominal coverage at each point. None draws no band.
    y : array-like of shape (n_samples,), default=None
        For a band around a model that holds no posterior: its training response, with `X` its
        training rows. A posterior is then learned, as in `sobol_intervals`.
    ax : matplotlib.axes.Axes, default=None
        Where to draw: by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSRidgeGroupSparse, datasets, plot
    >>> X, y = datasets.ishigami().sample(200, random_state=0)
    >>> model = RKHSRidgeGroupSparse().fit(X, y)
    >>> curve = plot.component(model, X, "x1")
    >>> plot.component(model, X, (0, 2)).get_ylabel()
    'x2'
    """
    check_model(model)
    selected = _read_selected(model, group)
    outputs, quantity = _read_outputs(model, class_label, len(selected))
    encoded = model._encode(X)
    sides = [_side(a, model._columns, encoded[:, a], len(selected)) for a in selected]
    if len(sides) == 2 and position_of(next(iter(group)), model._names, "group") != selected[0]:
        sides.reverse()
    level = None if confidence_level is None else read_confidence_level(confidence_level)
    grid = _grid(model, sides)
    with own_threads():
        values = model._expansion.components(grid)[:, model.groups_.index(selected)]
    rows = encoded[:, [side.position for side in sides]]
    rows = rows[~np.isnan(rows).any(axis=1)]
    marks = rows[np.random.default_rng(0).permutation(len(rows))[:_MAX_MARKS]]
    if len(sides) == 2:
        cells = values[:, next(iter(outputs.values()))].reshape(len(sides[0].points), -1)
        return _map(ax, sides, cells, marks, quantity)
    bands = []
    if level is not None and (model._posterior is not None or y is not None):
        ends = _band(model, X, y, grid, selected, level)
        bands = [ends[:, output] for output in outputs.values()]
    series = {label: values[:, output] for label, output in outputs.items()}
    side, margin = sides[0], 0.6 + canvas.room(list(series)) if len(series) > 1 else 0.0
    if side.levels is None:
        ax = _curves(canvas.axes(ax, 5.8 + margin), side.points, series, bands, marks[:, 0])
        ax.set(xlabel=side.label, ylabel=quantity)
    else:
        ax = canvas.bars(ax, side.levels, series, bands, margin)
        ax.set(xlabel=quantity, ylabel=side.label)
    if len(series) > 1:
        canvas.legend_beside(ax, "class")
    return ax


def _read_selected(model: Any, group: Any) -> Group:
    names = model._names
    selected = read_group(group, names, "group")
    label = group_label(selected, names)
    if len(selected) > 2:
        raise ValueError(
            f"group is {label}, of order {len(selected)}; only one input or a pair can be drawn. "
            "predict_components gives the values of any term."
        )
    if selected not in model.groups_:
        drawable = [group_label(other, names) for other in model.groups_ if len(other) <= 2]
        remedy = f"The largest that can be drawn: {', '.join(drawable[:5])}."
        raise ValueError(
            f"group is {label}, which the model did not select, so its term is zero. "
            + (remedy if drawable else "The model has no main effect or pair to draw.")
        )
    return selected


def _read_outputs(model: Any, class_label: Any, order: int) -> tuple[dict[str, int], str]:
    """Return the outputs to draw by their labels, and the name of what is drawn."""
    classes = model.classes_.tolist() if is_classifier(model) else []
    names = canvas.labels(classes)
    if len(classes) <= 2:
        if class_label is not None:
            raise ValueError(
                f"class_label is {class_label!r}, but the model has one output; leave it None. "
                "It is for classifiers of three or more classes."
            )
        if classes:
            return {"effect": 0}, f"effect on the log-odds of {names[1]}"
        linear = getattr(model, "family", "gaussian") == "gaussian"
        return {"effect": 0}, "effect" if linear else "effect on the link scale"
    if class_label is None and order == 1:
        return {name: output for output, name in enumerate(names)}, "effect on the log-odds"
    if class_label not in classes:
        raise ValueError(
            f"class_label is {class_label!r}, but each class has its own term; pass one of "
            f"{classes}."
        )
    output = classes.index(class_label)
    return {names[output]: output}, f"effect on the log-odds of {names[output]}"


def _side(position: int, columns: Sequence[Column], values: Array, order: int) -> _Side:
    column = columns[position]
    label = canvas.labels([other.name for other in columns], width=36)[position]
    values = values[~np.isnan(values)]
    if column.levels is not None:
        counts = np.bincount(values.astype(int), minlength=len(column.levels))
        codes = column.in_declared_order(np.argsort(-counts, kind="stable")[:_MAX_LEVELS])
        if len(codes) < len(counts):
            label += f"\n({len(codes)} most frequent of {len(counts):,} levels)"
        names = canvas.labels(column.levels)
        levels = [names[code] for code in codes]
        return _Side(position, label, codes, canvas.cell_edges(len(codes)), levels)
    if len(values) == 0 or np.ptp(values) == 0:
        raise ValueError(
            f"Column {column.name!r} of X has fewer than two different values, so there is no "
            "range to draw. Pass rows that cover it, such as the training rows."
        )
    edges = np.linspace(values.min(), values.max(), _MAP_CELLS + 1)
    if order == 2:
        return _Side(position, label, (edges[:-1] + edges[1:]) / 2, edges)
    # The quantiles keep the detail of a skewed input, and the even steps cover its tail.
    quantiles = np.quantile(values, np.linspace(0, 1, _CURVE_POINTS))
    return _Side(position, label, np.union1d(edges, quantiles), edges)


def _grid(model: Any, sides: Sequence[_Side]) -> Array:
    """Return encoded rows at every combination of the sides' points, with gaps elsewhere."""
    grids = np.meshgrid(*(side.points for side in sides), indexing="ij")
    rows = np.full((grids[0].size, model.n_features_in_), np.nan, order="F")
    for side, grid in zip(sides, grids, strict=True):
        rows[:, side.position] = grid.ravel()
    return rows


def _band(model: Any, X: Any, y: Any, grid: Array, group: Group, level: float) -> Array:
    """Return the ends of the band, shape (n_points, n_outputs, 2).

    A model without a posterior of its own may be far shrunk, so its band lies about the learned
    one's mean, and is stretched to hold the model.
    """
    with own_threads():
        own = model._expansion.components(grid)[:, model.groups_.index(group)]
        posterior = posterior_of(model, X, y, None, 0)
        if posterior is None:
            return np.stack([own, own], axis=-1)
        mean, std = posterior.draws(np.random.default_rng(0)).term(grid, group)
    centre, half = own if posterior is model._posterior else mean, ndtri((1 + level) / 2) * std
    return np.stack([np.minimum(centre - half, own), np.maximum(centre + half, own)], axis=-1)


def _curves(
    ax: Axes, points: Array, series: dict[str, Array], bands: Sequence[Array], marks: Array
) -> Axes:
    lines = [ax.plot(points, values, label=label)[0] for label, values in series.items()]
    for line, band in zip(lines, bands, strict=False):
        ax.fill_between(points, *band.T, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.axhline(0, color="0.8", linewidth=0.8, zorder=1)
    along_the_foot = ax.get_xaxis_transform()
    ax.plot(marks, np.zeros(len(marks)), "|k", markersize=10, alpha=0.3, transform=along_the_foot)
    return ax


def _map(
    ax: Axes | None, sides: Sequence[_Side], values: Array, marks: Array, quantity: str
) -> Axes:
    x, y = sides
    across, up = x.levels or [], y.levels or []
    width = max(5.8, 1.8 + 0.2 * len(across)) + canvas.room(up)
    ax = canvas.axes(ax, width, max(4.2, 1 + 0.2 * len(up)) + canvas.room(across))
    canvas.colour_map(ax, x.edges, y.edges, values.T, quantity, **canvas.about_zero(values))
    ax.set(xlabel=x.label, ylabel=y.label)
    if across:
        canvas.name_ticks(ax.xaxis, across)
    if up:
        canvas.name_ticks(ax.yaxis, up)
        ax.set_ylim(y.edges[-1], y.edges[0])
    if not across and not up:
        ax.plot(*marks.T, ".k", markersize=2, alpha=0.3, scalex=False, scaley=False)
    return ax
