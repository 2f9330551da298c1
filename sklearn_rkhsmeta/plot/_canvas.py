"""Axes, labels, bars and tables. Matplotlib is imported only once something is drawn."""

from __future__ import annotations

import inspect
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._typing import Array
from ._checks import check_type

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = type("Axes", (), {})  # For annotations alone: matplotlib is imported only to draw.

Plot = TypeVar("Plot", bound=Callable[..., Any])
_OF_AXES = """ax : matplotlib.axes.Axes, default=None
    Where to draw: by default a new figure.

Returns
-------
matplotlib.axes.Axes
    The axes drawn on."""

CONSTANT = "The model is constant: every index is zero."

#: The most ticks that are labelled, and the most columns whose cells show their values.
_MAX_TICKS, _MAX_WRITTEN = 60, 10
#: The most outputs that are named along an axis, and the most that a curve joins.
_MAX_NAMED_OUTPUTS, _MAX_JOINED = 32, 2000
#: Characters that no font draws, and that an SVG file cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
#: A month, a day or a time as ISO 8601 writes it, and then any time zone.
_DATE = re.compile(r"(\d{4}-\d\d(?:-\d\d(?:[ T]\d\d:[\d:.]+)?)?)(?:Z|[+-]\d\d:\d\d)?")


def drawing(plot: Plot) -> Plot:
    """Fill in what the docstring of every plot says of its axes."""
    plot.__doc__ = inspect.cleandoc(plot.__doc__ or "").replace("<ax>", _OF_AXES)
    return plot


def import_matplotlib() -> Any:
    try:
        import matplotlib
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, the extra 'plot': pip install 'sklearn-rkhsmeta[plot]'"
        ) from error
    return matplotlib


def axes(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> Axes:
    """Return `ax`, or the axes of a new figure of this size in inches."""
    import_matplotlib()
    from matplotlib.axes import Axes

    from ._ticks import space_ticks

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    check_type(ax, Axes, "ax", "one matplotlib Axes, or None for a new figure")
    space_ticks(ax)
    return ax


def panels(ax: Axes, n_rows: int, n_columns: int, **layout: Any) -> Any:
    """Hide the axes, and return a grid of cells in their place for `figure.add_subplot`."""
    if (place := ax.get_subplotspec()) is None:
        raise ValueError("ax must be a subplot, since this plot divides it into panels.")
    ax.set_axis_off()
    return place.subgridspec(n_rows, n_columns, **layout)


def labels(values: Iterable[Any], width: int = 28) -> list[str]:
    """Return users' names as text of about `width` characters that matplotlib draws literally."""
    texts = [" ".join(_UNPRINTABLE.sub(" ", str(value)).split()) for value in values]
    tail = (width - 1) // 2
    texts = [t if len(t) <= width else f"{t[: width - 1 - tail]}…{t[-tail:]}" for t in texts]
    counts = Counter(texts)
    texts = [t if counts[t] == 1 else f"{t} [{position}]" for position, t in enumerate(texts)]
    # An escape travels with the text to shared axes and rebuilt legends; parse_math=False does not.
    if import_matplotlib().rcParams["text.parse_math"]:
        texts = [text.replace("$", r"\$") for text in texts]
    # A legend skips any label that starts with an underscore.
    return [f" {text}" if text.startswith("_") else text for text in texts]


def index_name(sobol_method: str) -> str:
    return "ANCOVA index" if sobol_method == "ancova" else "Sobol index"


def room(texts: Sequence[str]) -> float:
    """Return about how many inches the longest of `texts` takes."""
    return 0.08 * max(map(len, texts), default=0)


def say(ax: Axes, message: str) -> Axes:
    """Write `message` where there is nothing to draw."""
    ax.text(0.5, 0.5, message, ha="center", va="center", wrap=True, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax


def note_omitted(ax: Axes, n_shown: int, n_all: int, what: str) -> None:
    if n_shown < n_all:
        ax.set_title(f"{n_shown} of {n_all:,} {what}", loc="right", fontsize="small")


def legend_beside(ax: Axes, title: str | None = None) -> None:
    ax.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def name_ticks(axis: Any, names: Sequence[str]) -> None:
    """Put `names` at 0, 1, ... along `axis`, or as many of them as its length has room for."""
    box = axis.axes.get_window_extent()
    points = 72 / axis.figure.dpi * (box.width if axis.axis_name == "x" else box.height)
    font = import_matplotlib().font_manager.FontProperties(
        size=import_matplotlib().rcParams["ytick.labelsize"]
    )
    step = -(-len(names) // int(np.clip(points / font.get_size_in_points() / 1.05, 1, _MAX_TICKS)))
    crowded = axis.axis_name == "x" and room(names) * len(names) > min(3.5, 0.8 * points / 72)
    turned = {"rotation": 90 if len(names) > 12 else 45, "ha": "right", "va": "center"}
    style = {**turned, "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(range(0, len(names), step), names[::step], **style)


def without_midnight(names: Sequence[str]) -> tuple[str, ...]:
    """Drop the time from names that are all days, such as a frame's daily timestamps."""
    are_days = all(_DATE.fullmatch(name) and name.endswith(" 00:00:00") for name in names)
    return tuple(name[:10] if are_days else name for name in names)


def named_positions(names: Sequence[str]) -> Array | None:
    """Return the outputs' names as numbers or as dates, if they all are."""
    with suppress(ValueError):
        dates = [found[1] for name in names if (found := _DATE.fullmatch(name))]
        if len(dates) == len(names):
            return np.array(dates, dtype="datetime64[us]")
        named = np.array(names, dtype=object).astype(float)
        if np.isfinite(named).all() and "_" not in "".join(names):
            return named
    return None


def output_positions(ax: Axes, names: Sequence[str]) -> Array:
    """Place outputs along the horizontal axis: at their names if those are places, or in order."""
    if (named := named_positions(names)) is not None:
        tick_dates(ax, named)
        return named
    if len(names) <= _MAX_NAMED_OUTPUTS:
        name_ticks(ax.xaxis, labels(names))
    return np.arange(len(names))


def tick_dates(ax: Axes, positions: Array) -> None:
    """If the horizontal `positions` are dates, give them labels short enough for a narrow panel."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    if positions.dtype.kind == "M" and ax.xaxis.isDefault_majloc:
        ax.xaxis_date()
        locator = AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def line_width(n_points: int) -> float:
    """The lines of long curves are thin, or their wiggles would merge and hide each other."""
    return float(
        import_matplotlib().rcParams["lines.linewidth"] * np.interp(n_points, [100, 1000], [1, 0.4])
    )


def in_order(positions: Array) -> Array:
    """Return the order in which to join outputs, without more than a picture can show."""
    return np.argsort(positions, kind="stable")[:: -(-len(positions) // _MAX_JOINED)]


def bars(
    ax: Axes | None,
    names: Sequence[str],
    series: dict[str, Array],
    intervals: Sequence[Array] = (),
    margin: float = 0.0,
) -> Axes:
    """Draw a row of bars for each name, from the top. Each series may have ends, shape (n, 2).

    A new figure is wider by `margin` inches.
    """
    row_height = 0.14 + 0.08 * len(series)
    ax = axes(ax, 4.8 + room(names) + margin, max(2.6, 1.1 + row_height * len(names)))
    thickness = 0.8 / len(series)
    for number, (label, values) in enumerate(series.items()):
        places = np.arange(len(names)) - 0.4 + thickness * (number + 0.5)
        ax.barh(places, values, thickness, label=label)
        if intervals:
            ax.hlines(places, *intervals[number].T, color="black", linewidth=1.2)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(len(names) - 0.4, -0.6)
    return ax


def colour_map(ax: Axes, x: Array, y: Array, values: Array, label: str, **style: Any) -> Any:
    """Colour the cells between the edges `x` and `y`, and add a colour bar. NaN is left blank."""
    mesh = ax.pcolormesh(x, y, np.ma.masked_invalid(values), rasterized=True, **style)
    clipped = bool(np.any(values < mesh.get_clim()[0]))
    ax.figure.colorbar(mesh, ax=ax, label=label, extend="min" if clipped else "neither")
    return mesh


def about_zero(values: Array) -> dict[str, Any]:
    """Return the colours of signed values: white is zero."""
    reach = float(np.abs(values).max()) or 1.0
    return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}


def from_zero(values: Array) -> dict[str, Any]:
    """Return the colours of shares: a square-root scale keeps small ones in sight."""
    norm = import_matplotlib().colors.PowerNorm(0.5, 0, float(values.max()) or 1.0)
    return {"cmap": "YlOrRd", "norm": norm}


def cell_edges(n_cells: int) -> Array:
    return np.arange(n_cells + 1) - 0.5


def table(
    ax: Axes | None,
    rows: Sequence[str],
    columns: Sequence[str],
    values: Array,
    label: str,
    number_format: str,
    **style: Any,
) -> Axes:
    """Draw `values` as coloured cells from the top left, with their numbers if there is room."""
    width = np.clip(0.2 * len(columns), 4.2, 12) + 1.4 + room(rows)
    height = np.clip(0.2 * len(rows), 3.4, 12) + 0.7 + room(columns)
    ax = axes(ax, width, height)
    mesh = colour_map(ax, cell_edges(len(columns)), cell_edges(len(rows)), values, label, **style)
    name_ticks(ax.xaxis, columns)
    name_ticks(ax.yaxis, rows)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    has_room = len(ax.get_yticks()) == len(rows)
    if has_room and len(columns) <= _MAX_WRITTEN and len(rows) <= 3 * _MAX_WRITTEN:
        for row, column in np.argwhere(np.isfinite(values)):
            value = values[row, column]
            brightness = np.dot(mesh.to_rgba(value)[:3], [0.3, 0.6, 0.1])
            colour = "black" if brightness > 0.5 else "white"
            text = format(value, number_format)
            ax.text(column, row, text, ha="center", va="center", color=colour, fontsize="small")
    return ax
