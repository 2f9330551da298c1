"""Scores and indices as functions of a penalty."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._emulator.access import emulator_of
from .._estimators.path import RKHSPath
from .._estimators.search import SearchModel
from .._screening import PickFreezeResult
from .._sensitivity.tables import group_label
from .._typing import Array
from . import _canvas as canvas
from ._canvas import Axes
from ._checks import check_type

#: The default colour cycle tells this many lines apart.
_MAX_NAMED = 10


@canvas.drawing
def validation_surface(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the mean validation score of each (μ, γ) that was tried, and mark the one chosen.

    A pair that was not tried is blank. The colours span the better half of the scores. With one
    γ, or none as in the COSSO estimators, the picture is a curve over μ.

    Parameters
    ----------
    model : estimator
        A fitted `RKHSMetaModelCV`, `COSSORegressorCV` or `COSSOClassifierCV`.
    <ax>

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSMetaModelCV, datasets, plot
    >>> X, y = datasets.ishigami().sample(100, noise=1.0, random_state=0)
    >>> model = RKHSMetaModelCV(kernel="matern", cv=2).fit(X, y)
    >>> plot.validation_surface(model).get_xlabel()
    'γ'
    """
    remedy = "an RKHSMetaModelCV, a COSSORegressorCV or a COSSOClassifierCV, which try many μ"
    check_type(model, SearchModel, "model", remedy)
    emulator_of(model)
    results, best = model.cv_results_, model.best_index_
    scores = results["mean_test_score"]
    mus, rows = np.unique(results["param_mu"], return_inverse=True)
    gammas, columns = np.unique(results.get("param_gamma", [0] * len(scores)), return_inverse=True)
    surface = np.full((len(mus), len(gammas)), np.nan)
    surface[rows, columns] = scores
    quantity = "validation score"
    if len(gammas) == 1:
        ax = canvas.axes(ax)
        ax.plot(mus, surface[:, 0], marker="o", markersize=4)
        ax.plot(
            mus[rows[best]], scores[best], "or", markersize=11, fillstyle="none", label="chosen"
        )
        _penalty_axis(ax, mus, "μ")
        ax.set_ylabel(quantity)
        ax.legend()
        return ax
    finite = scores[np.isfinite(scores)]
    lower = finite[finite < scores[best]]
    colours = {"cmap": "viridis", "vmin": np.median(lower) if len(lower) else None}
    down, across = ([f"{value:.3g}" for value in values] for values in (mus[::-1], gammas))
    ax = canvas.table(ax, down, across, surface[::-1], quantity, "#.4g", **colours)
    x = columns[best] + np.array([-0.5, 0.5, 0.5, -0.5])
    y = len(mus) - 1 - rows[best] + np.array([-0.5, -0.5, 0.5, 0.5])
    ax.fill(x, y, fill=False, edgecolor="red", linewidth=2, clip_on=False, zorder=3)
    ax.set(xlabel="γ", ylabel="μ")
    return ax


@canvas.drawing
def regularization_path(path: RKHSPath, *, ax: Axes | None = None) -> Axes:
    """Draw each group's index as μ decreases. The ten that rise highest are named.

    Parameters
    ----------
    path : RKHSPath
        The result of `rkhs_path`.
    <ax>

    Examples
    --------
    >>> from sklearn_rkhsmeta import datasets, plot, rkhs_path
    >>> X, y = datasets.g_function(3).sample(100, random_state=0)
    >>> ax = plot.regularization_path(rkhs_path(X, y))
    """
    check_type(path, RKHSPath, "path", "the result of rkhs_path")
    if not path.groups:
        return canvas.say(canvas.axes(ax), "No model of the path selects a group.")
    order = np.argsort(-np.abs(path.sobol_indices).max(axis=0), kind="stable")
    names = canvas.labels(path.feature_names, width=20)
    named = [group_label(path.groups[k], names) for k in order[:_MAX_NAMED]]
    ax = _paths(ax, path.mus, path.sobol_indices[:, order], named)
    _penalty_axis(ax, path.mus, "μ")
    ax.set_ylabel(canvas.index_name(path.models[0].sobol_method))
    canvas.legend_beside(ax)
    return ax


@canvas.drawing
def pick_freeze_path(
    result: PickFreezeResult, *, feature_names: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw the lasso's indices as its penalty decreases, with the chosen penalty and threshold.

    The ten largest of the inputs kept are named. An input that stays at zero is not drawn.

    Parameters
    ----------
    result : PickFreezeResult
        The result of `randomized_pick_freeze`.
    feature_names : sequence of str, default=None
        The name of every input: by default x0, x1, ...
    <ax>

    Examples
    --------
    >>> from scipy.stats import norm
    >>> from sklearn_rkhsmeta import plot, randomized_pick_freeze
    >>> result = randomized_pick_freeze(
    ...     lambda X: 2 * X[:, 3] + X[:, 8], norm(), n_features=50,
    ...     n_subsets=20, n_samples=2000, random_state=0,
    ... )
    >>> plot.pick_freeze_path(result).get_legend_handles_labels()[1][:2]
    ['x3', 'x8']
    """
    check_type(result, PickFreezeResult, "result", "the result of randomized_pick_freeze")
    n_inputs = len(result.first_order_indices)
    names = [f"x{a}" for a in range(n_inputs)] if feature_names is None else list(feature_names)
    if len(names) != n_inputs:
        raise ValueError(
            f"feature_names has {len(names):,} names but {n_inputs:,} inputs were screened; give "
            "one for each."
        )
    names = canvas.labels(names)
    kept = result.support[np.argsort(-result.first_order_indices[result.support], kind="stable")]
    dropped = np.setdiff1d(np.flatnonzero(result.path_indices.any(axis=0)), kept)
    penalties, indices = result.path_penalties, result.path_indices
    ax = _paths(ax, penalties, indices[:, kept], [names[a] for a in kept[:_MAX_NAMED]], "more kept")
    _bundle(ax, penalties, indices[:, dropped], "dropped", "0.8")
    ax.axvline(result.penalty, color="black", linestyle="--", linewidth=1, label="chosen penalty")
    ax.axhline(result.threshold, color="black", linestyle=":", linewidth=1, label="threshold")
    _penalty_axis(ax, penalties, "lasso penalty")
    ax.set_ylabel("first-order index")
    canvas.legend_beside(ax)
    return ax


def _paths(
    ax: Axes | None, penalties: Array, values: Array, names: Sequence[str], rest: str = "more"
) -> Axes:
    """Draw a line for each column of `values`: the first ones by name, and the `rest` in grey."""
    ax = canvas.axes(ax, 5.8 + max(1.2, canvas.room(names)))
    for name, line in zip(names, values.T, strict=False):
        ax.plot(penalties, line, marker=".", markersize=4, label=name)
    _bundle(ax, penalties, values[:, len(names) :], rest, "0.55")
    return ax


def _bundle(ax: Axes, penalties: Array, values: Array, what: str, colour: str) -> None:
    """Draw any number of lines as one artist, broken by NaN."""
    n_lines = values.shape[1]
    if n_lines:
        x = np.tile(np.r_[penalties, np.nan], n_lines)
        y = np.vstack([values, np.full(n_lines, np.nan)]).T.ravel()
        ax.plot(x, y, color=colour, linewidth=0.7, zorder=1, label=f"{n_lines:,} {what}")


def _penalty_axis(ax: Axes, penalties: Array, label: str) -> None:
    """Run from the largest penalty to the smallest, on a log scale if they span a decade."""
    positive = penalties[penalties > 0]
    if len(positive) and positive.max() >= 10 * positive.min():
        if len(positive) == len(penalties):
            ax.set_xscale("log")
        else:
            ax.set_xscale("symlog", linthresh=positive.min())
    if len(penalties) == 1:
        ax.set_xticks(penalties, [f"{penalties[0]:.3g}"])
    ax.xaxis.set_inverted(True)
    ax.set_xlabel(label)
