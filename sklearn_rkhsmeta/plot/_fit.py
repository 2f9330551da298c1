"""The fitted function along an input or two: a term, the noise, or the chance of failure."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._emulator.access import emulator_of, encoded, with_posterior
from .._emulator.base import Emulator
from .._inputs.header import Header
from .._inputs.inputs import Inputs
from .._parallel import own_threads
from .._questions.arguments import read_confidence_level
from .._sensitivity.tables import group_label
from .._typing import Array, Group
from . import _canvas as canvas
from ._canvas import Axes
from ._many import classes_of, read_output

_MAX_LEVELS = 30
_MAX_MARKS = 500
_CURVE_POINTS = 128
_MAP_CELLS = 64
#: What each profile shows, and the power of a mean that gives it.
_PROFILES = {"noise": ("noise's standard deviation", 0.5), "failure": ("chance of failure", 1.0)}


@dataclass(frozen=True, eq=False)
class _Side:
    """One input of a component: the encoded `points` to draw it at, and the cells around them."""

    position: int
    label: str
    points: Array
    edges: Array
    levels: list[str] | None = None


@canvas.drawing
def component(
    model: object,
    X: Any,
    group: Any,
    *,
    output: Any = None,
    class_label: Any = None,
    confidence_level: float | None = 0.9,
    y: Any = None,
    sample_weight: Any = None,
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
    output : str or int, default=None
        For a `MultiOutputMetaModel`, the output whose term is drawn, by name or position.
    class_label : object, default=None
        For a classifier of three or more classes, the class whose log-odds are drawn. By default
        curves and bars show every class; a map needs one.
    confidence_level : float or None, default=0.9
        The band's nominal coverage at each point. None draws no band.
    y : array-like of shape (n_samples,), default=None
        For a band around a model that holds no posterior: its training response, with `X` its
        training rows. A posterior is then learned, as in `sobol_intervals`. It is that of the one
        `output`, if the outputs were fitted by themselves.
    sample_weight : array-like of shape (n_samples,), default=None
        With `y`, the weights that the model was fitted with.
    <ax>

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSRidgeGroupSparse, datasets, plot
    >>> X, y = datasets.ishigami().sample(200, random_state=0)
    >>> model = RKHSRidgeGroupSparse().fit(X, y)
    >>> curve = plot.component(model, X, "x1")
    >>> plot.component(model, X, (0, 2)).get_ylabel()
    'x2'
    """
    emulator = emulator_of(model)
    chosen, header = read_output(emulator, output), Header(emulator.inputs.names)
    # An integer is a position, as in `groups_`.
    selected = _read_selected(emulator.groups_of(chosen), header, group)
    outputs, quantity = _read_outputs(
        emulator, chosen, classes_of(model), class_label, len(selected)
    )
    rows, positions = encoded(model, X), header.positions(group, "group")
    sides = [_side(a, emulator.inputs, rows[:, a], len(selected)) for a in positions]
    level = None if confidence_level is None else read_confidence_level(confidence_level)
    grid, level = _grid(len(header), sides), level if len(sides) == 1 else None
    with own_threads():
        series = {label: emulator.term(grid, [selected], j)[:, 0] for label, j in outputs.items()}
        doubted = (
            emulator
            if y is None or level is None
            else with_posterior(model, X, y, sample_weight, 0, chosen)
        )
        bands = [
            _band(
                series[label], *doubted.term_doubt(grid, [selected], j), level, doubted is emulator
            )
            for label, j in outputs.items()
            if level is not None and doubted.has_posterior_of(j)
        ]
    rows = rows[:, positions]
    rows = rows[~np.isnan(rows).any(axis=1)]
    marks = rows[np.random.default_rng(0).permutation(len(rows))[:_MAX_MARKS]]
    if len(sides) == 2:
        cells = next(iter(series.values())).reshape(len(sides[0].points), -1)
        return _map(ax, sides, cells, marks, quantity)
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


@canvas.drawing
def profile(
    model: object,
    X: Any,
    feature: Any,
    *,
    kind: str = "noise",
    output: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the noise, or the chance of failure, against one input.

    The curve or the bars average over the other inputs of X. Each dot is a row of X.

    Parameters
    ----------
    model : RKHSMetaModelCV or MultiOutputMetaModel
        A model fitted with ``kernel="auto"`` for the noise, or ``on_failed="model"`` for failures.
    X : array-like or data frame of shape (n_samples, n_features)
        Rows that set the range drawn and the other inputs, usually the training rows.
    feature : str or int
        The input, by column name or position.
    kind : {"noise", "failure"}, default="noise"
        The noise's standard deviation, or the probability that a run fails.
    output : str or int, default=None
        Of many outputs, the one to draw. Without it, a failure is that of the whole run.
    <ax>

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rkhsmeta import RKHSMetaModelCV, plot
    >>> X = np.random.default_rng(0).random((40, 2))
    >>> model = RKHSMetaModelCV(on_failed="model").fit(X, np.where(X[:, 0] < 0.7, X[:, 1], np.nan))
    >>> plot.profile(model, X, 0, kind="failure").get_ylabel()
    'chance of failure'
    """
    emulator, rows = emulator_of(model), encoded(model, X)
    if kind not in _PROFILES:
        raise ValueError(f"kind is {kind!r}; use one of {list(_PROFILES)}.")
    if kind == "noise" and not emulator.has_noise:
        raise ValueError("Only RKHSMetaModelCV with kernel='auto' has a posterior of the noise.")
    quantity, power = _PROFILES[kind]
    j = read_output(emulator, output) if kind == "noise" or output is not None else None

    def function(X: Array) -> Array:
        if kind == "noise":
            return emulator.noise(X)[:, j]
        of_runs = emulator.known_failures.probability(X)
        return of_runs if j is None else emulator.failure(X)[:, j]

    a = Header(emulator.inputs.names).position(feature, "feature")
    side = _side(a, emulator.inputs, rows[:, a], 2)
    rows = rows[np.random.default_rng(0).permutation(len(rows))[:_MAX_MARKS]]
    is_own = np.arange(rows.shape[1]) == a
    with own_threads():
        dots = function(rows) ** power
        means = np.array([function(np.where(is_own, x, rows)).mean() for x in side.points]) ** power
    if side.levels is not None:
        ax = canvas.bars(ax, side.levels, {quantity: means}, [])
        ax.set(xlabel=quantity, ylabel=side.label)
        return ax
    ax = canvas.axes(ax, 5.8)
    ax.plot(side.points, means)
    ax.plot(rows[:, a], dots, ".k", markersize=3, alpha=0.3)
    ax.set(
        xlabel=side.label,
        ylabel=quantity,
        ylim=(0, 1.05 * (dots.max() or 1) if kind == "noise" else 1.02),
    )
    return ax


def _read_selected(groups: Collection[Group], header: Header, group: Any) -> Group:
    names, selected = header.names, header.group(group, "group")
    label = group_label(selected, names)
    if len(selected) > 2:
        raise ValueError(
            f"group is {label}, of order {len(selected)}; only one input or a pair can be drawn. "
            "predict_components gives the values of any term."
        )
    if selected not in groups:
        drawable = [group_label(other, names) for other in groups if len(other) <= 2]
        remedy = f"The largest that can be drawn: {', '.join(drawable[:5])}."
        raise ValueError(
            f"group is {label}, which the model did not select, so its term is zero. "
            + (remedy if drawable else "The model has no main effect or pair to draw.")
        )
    return selected


def _read_outputs(
    emulator: Emulator, chosen: int, classes: list[Any], class_label: Any, order: int
) -> tuple[dict[str, int], str]:
    """Return the outputs to draw by their labels, and the name of what is drawn."""
    names = canvas.labels(classes)
    if len(classes) <= 2:
        if class_label is not None:
            raise ValueError(
                f"class_label is {class_label!r}, but the model has one output; leave it None. "
                "It is for classifiers of three or more classes."
            )
        if classes:
            return {"effect": 0}, f"effect on the log-odds of {names[1]}"
        return {
            "effect": chosen
        }, "effect" if emulator.loss.quadratic else "effect on the link scale"
    if class_label is None and order == 1:
        return {name: output for output, name in enumerate(names)}, "effect on the log-odds"
    if class_label not in classes:
        raise ValueError(
            f"class_label is {class_label!r}, but each class has its own term; pass one of "
            f"{classes}."
        )
    output = classes.index(class_label)
    return {names[output]: output}, f"effect on the log-odds of {names[output]}"


def _side(position: int, inputs: Inputs, values: Array, order: int) -> _Side:
    column = inputs[position]
    label = canvas.labels(inputs.names, width=36)[position]
    values = values[~np.isnan(values)]
    if column.levels is not None:
        counts = np.bincount(values.astype(int), minlength=len(column.levels))
        codes = np.sort(np.argsort(-counts, kind="stable")[:_MAX_LEVELS])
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


def _grid(n_inputs: int, sides: Sequence[_Side]) -> Array:
    """Return encoded rows at every combination of the sides' points, with NaN elsewhere."""
    grids = np.meshgrid(*(side.points for side in sides), indexing="ij")
    rows = np.full((grids[0].size, n_inputs), np.nan, order="F")
    for side, grid in zip(sides, grids, strict=True):
        rows[:, side.position] = grid.ravel()
    return rows


def _band(own: Array, mean: Array, std: Array, level: float, is_held: bool) -> Array:
    """Return the ends of the band, shape (n_points, 2).

    About the model's `own` term it is as wide as `predict_components` says, if the posterior
    `is_held`. Any other model may be far shrunk, so its band lies about the posterior's `mean`,
    and is stretched to hold the term.
    """
    mean, std = mean[:, 0], std[:, 0]
    centre = own if is_held else mean
    half = ndtri((1 + level) / 2) * np.hypot(std, mean - centre)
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
