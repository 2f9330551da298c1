"""A calibration: its posterior, and its fit to the measurements."""

from typing import Any

import numpy as np

from .._inputs.input import Input
from .._questions.calibration.findings import cell_name
from .._questions.calibration.posterior import real_outputs
from .._questions.calibration.result import Calibration, experiment_of, found_of
from .._questions.estimate import with_ends
from .._sensitivity.tables import cell_text
from .._typing import Array
from . import _canvas as canvas
from ._canvas import Axes
from ._checks import check_limit, check_type

_N_BINS, _MOST_LEVELS = 40, 12


@canvas.drawing
def calibration(
    calibration: Calibration, *, max_inputs: int | None = 5, ax: Axes | None = None
) -> Axes:
    """Draw each input's prior beside its posterior, the pairs, and the fit to the measurements.

    On the diagonal the prior is a line and the posterior a histogram. Below it are the samples of
    each pair. The last row has the measurements as dots, and the band of `Calibration.predict`.
    The panels take the place of the axes in their figure.

    Parameters
    ----------
    calibration : Calibration
        The result of `calibrate`.
    max_inputs : int or None, default=5
        The most inputs to show, those that were narrowed most. None shows all.
    <ax>

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSMetaModelCV, calibrate, datasets, plot
    >>> X, y = datasets.g_function(2).sample(30, random_state=0)
    >>> ax = plot.calibration(calibrate(RKHSMetaModelCV().fit(X, y), 1.0, error_std=0.1))
    >>> ax.figure.axes[-1].get_xlabel()
    'measurement'
    """
    check_type(calibration, Calibration, "calibration", "the result of calibrate(model, observed)")
    check_limit(max_inputs, "max_inputs")
    experiment, z = experiment_of(calibration), found_of(calibration).z
    narrowest = np.argsort(z[:, : len(experiment.inferred)].std(axis=0), kind="stable")[:max_inputs]
    shown, X = [experiment.inferred[k] for k in np.sort(narrowest)], experiment.rows(z)
    size, names = len(shown), canvas.labels(experiment.inputs.names, 16)
    ax = canvas.axes(ax, max(1.8 * size, 5.4), 1.6 * size + 3)
    grid = canvas.panels(ax, size + 1, size, height_ratios=[1] * size + [1.5])
    for row, a in enumerate(shown):
        for column, b in enumerate(shown[: row + 1]):
            panel = ax.figure.add_subplot(grid[row, column])
            if a == b:
                _marginal(panel, experiment.inputs[a], X[:, a])
            else:
                x = _placed(panel.xaxis, experiment.inputs[b], X[:, b])
                y = _placed(panel.yaxis, experiment.inputs[a], X[:, a])
                panel.plot(x, y, ".", markersize=2, alpha=0.3, rasterized=True)
            panel.set(
                xlabel=names[b] if a == b or row == size - 1 else "",
                ylabel=names[a] * (column == 0 < row),
            )
    _fit(ax.figure.add_subplot(grid[size, :]), calibration)
    return ax


def _is_discrete(column: Input) -> bool:
    return column.levels is not None or len(column.law.nodes) <= _MOST_LEVELS


def _name_levels(axis: Any, column: Input) -> None:
    canvas.name_ticks(axis, canvas.labels(map(cell_text, column.decode(column.law.nodes)), 8))


def _placed(axis: Any, column: Input, x: Array) -> Array:
    """Spread the samples of each level about its tick, so that their number shows."""
    if not _is_discrete(column):
        return x
    _name_levels(axis, column)
    rng = np.random.default_rng(int(axis.axis_name == "x"))
    return np.searchsorted(column.law.nodes, x) + rng.uniform(-0.3, 0.3, len(x))


def _marginal(ax: Axes, column: Input, x: Array) -> None:
    law = column.law
    if _is_discrete(column):
        ax.bar(np.arange(len(law.nodes)), np.mean(x[:, None] == law.nodes, axis=0), alpha=0.7)
        ax.plot(law.weights, "_k", markersize=12)
        _name_levels(ax.xaxis, column)
    else:
        ends = np.r_[law.quantile(np.array([0.001, 0.999])), x]
        edges = np.linspace(ends.min(), ends.max(), _N_BINS + 1)
        ax.hist(x, edges.tolist(), density=True, alpha=0.7)
        ax.plot(
            (edges[1:] + edges[:-1]) / 2,
            np.diff(law.rank(edges)) / np.diff(edges),
            "k",
            linewidth=1,
        )
    ax.set_yticks([])


def _fit(ax: Axes, calibration: Calibration) -> None:
    """Draw along the one numeric condition or the outputs, if either orders the cells."""
    experiment, found = experiment_of(calibration), found_of(calibration)
    measured, outputs = experiment.measured, experiment.emulator.outputs
    conditions, cells = measured.conditions, (slice(None), measured.at, measured.outputs)
    draws = real_outputs(experiment, found, conditions)[cells]
    mean, low, high = with_ends(draws.mean(axis=0), draws, calibration.confidence_level)
    errors = (
        np.sqrt(measured.variances)
        * found.likelihood.error_stds
        * np.median(found.likelihood.sizes(found.z)[0])
    )
    x, label, lines = np.arange(len(measured)), "measurement", []
    if (
        len(conditions) > 1
        and len(conditions.columns) == 1
        and not experiment.inputs.categorical[conditions.columns[0]]
    ):
        x, label = conditions.values[measured.at, 0], experiment.inputs.names[conditions.columns[0]]
        order = np.argsort(x, kind="stable")
        lines = [order[measured.outputs[order] == j] for j in experiment.needed]
    if found.discrepancy is not None and found.discrepancy.is_curve:
        x, label = canvas.output_positions(ax, outputs.names)[measured.outputs], "output"
        lines = [np.flatnonzero(measured.at == k) for k in range(len(conditions))]
    for own in lines:
        (line,) = ax.plot(x[own], mean[own], linewidth=canvas.line_width(len(own)), zorder=3)
        ax.fill_between(
            x[own], low[own], high[own], color=line.get_color(), alpha=0.25, linewidth=0
        )
    name, centre = outputs.alias or "output", measured.values
    if not lines:  # Unlike outputs share an axis only in units of their errors.
        ax.vlines(x, (low - centre) / errors, (high - centre) / errors, linewidth=6, alpha=0.4)
        canvas.name_ticks(ax.xaxis, canvas.labels(cell_name(experiment, k) for k in x.tolist()))
        name, centre, errors = (
            "predicted − measured,\nin standard errors",
            0 * centre,
            errors / errors,
        )
    width = canvas.line_width(len(x))
    ax.errorbar(x, centre, errors, fmt=".", color="0.3", markersize=2 * width, linewidth=width / 2)
    ax.set(xlabel=canvas.labels([label])[0], ylabel=canvas.labels([name])[0] if lines else name)
