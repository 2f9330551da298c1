"""The best design."""

from itertools import combinations

import numpy as np

from .._questions.optimum.result import Optimum, OptimumParts, Slice, parts_of
from . import _canvas as canvas
from ._canvas import Axes
from ._checks import check_type

_IN_A_ROW = 3


@canvas.drawing
def optimum(optimum: Optimum, *, ax: Axes | None = None) -> Axes:
    """Draw the Pareto front, or for one goal its slices through the best design.

    A slice moves one input and keeps the others. It has the goal's interval as a band, unless some
    inputs are uncertain, and is grey where the predictions break a constraint. There are slices of
    the six inputs that matter most. A front has a panel for each pair of goals. Several panels
    take the place of the axes in their figure.

    Parameters
    ----------
    optimum : Optimum
        The result of `find_optimum`.
    <ax>

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSGroupLasso, datasets, find_optimum, plot
    >>> X, y = datasets.ishigami().sample(200, random_state=0)
    >>> ax = plot.optimum(find_optimum(RKHSGroupLasso().fit(X, y), "minimize"))
    >>> sorted(each.get_xlabel() for each in ax.figure.axes[1:])
    ['x0', 'x1', 'x2']
    """
    check_type(optimum, Optimum, "optimum", "the result of find_optimum(model, objective)")
    parts = parts_of(optimum)
    names, pairs = canvas.labels(parts.output_names), list(combinations(parts.aimed, 2))
    n_panels = max(len(pairs) or len(parts.slices), 1)
    n_rows, n_columns = -(-n_panels // _IN_A_ROW), min(n_panels, _IN_A_ROW)
    ax = canvas.axes(ax, max(3.1 * n_columns, 5.4), max(2.8 * n_rows, 3.4))
    own = [ax]
    if n_panels > 1:
        grid = canvas.panels(ax, n_rows, n_columns)
        own = [ax.figure.add_subplot(grid[0])]
        shared = None if pairs else own[0]
        own += [ax.figure.add_subplot(grid[k], sharey=shared) for k in range(1, n_panels)]
    for panel, (first, second) in zip(own, pairs, strict=False):
        _front(panel, parts, first, second).set(xlabel=names[first], ylabel=names[second])
    for k, (name, each) in enumerate(
        zip(canvas.labels(parts.slices), parts.slices.values(), strict=True)
    ):
        _slice(own[k], each).set(xlabel=name, ylabel="" if k % _IN_A_ROW else names[parts.aimed[0]])
    return ax if pairs or parts.slices else canvas.say(ax, "No input of the design can vary.")


def _front(ax: Axes, parts: OptimumParts, first: int, second: int) -> Axes:
    (x, *across), (y, *up) = parts.outputs[:, :, first], parts.outputs[:, :, second]
    ax.hlines(y, *across, alpha=0.4)
    ax.vlines(x, *up, alpha=0.4)
    ax.plot(x, y, "o", markersize=4)
    return ax


def _slice(ax: Axes, along: Slice) -> Axes:
    x, best, (goal, low, high) = along.values, along.best, along.goal
    if is_level := x.dtype == object:
        canvas.name_ticks(ax.xaxis, canvas.labels(x, 12))
        x, best = np.arange(len(x)), x.tolist().index(best) if best in x.tolist() else np.nan
        ax.vlines(x, low, high, alpha=0.4)
    else:
        ax.fill_between(x, low, high, alpha=0.2, linewidth=0)
    ax.plot(x, goal, "o" if is_level else "-", color="0.7")
    ax.plot(x, np.where(along.is_feasible, goal, np.nan), "o" if is_level else "-", color="C0")
    ax.axvline(best, color="C3", linewidth=1)
    return ax
