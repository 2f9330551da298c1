"""The sections on the indices, the main effects and the interactions."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import plot
from .._diagnostics.case import listing
from .._fitted.result import Fitted
from .._sensitivity.tables import Table, group_label, interval_cell
from .._typing import Array, Group
from ..plot import _canvas as canvas
from . import page
from .study import LEVEL, ReportedStudy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A term is worth a picture if it has this index, and there is room for this many of each order.
_WORTH_DRAWING, _MAIN_EFFECTS, _PAIRS = 0.005, 9, 3
#: The inputs drawn as bars, and the interactions listed.
_BARS, _LISTED = 12, 8
#: An input matters from this total index, and so many are named.
_MATTERS, _NAMED = 0.01, 3
#: Of many outputs, an input is shown at these quantiles of its law, or at this many levels.
_QUANTILES, _LEVELS = (0.05, 0.5, 0.95), 6


def indices_section(study: ReportedStudy) -> page.Section:
    summary, model = study.summary, study.model
    text = (
        f"An input's first-order index is the share of the variance of {study.varying} that it "
        "causes alone. Its total index adds what it causes together with others. An input whose "
        "total is near zero could be fixed at any of its values."
    )
    if len(study.output_names) > 1:
        weighting = "equally" if model.standardize else "by their variances"
        text += f" The bars and the table weigh the outputs {weighting}."
    if study.no_intervals:
        text += f" There are no intervals, because {study.no_intervals}."

    def bars(ax: Axes) -> None:
        plot.sobol_indices(model, summary.intervals, max_inputs=_BARS, ax=ax)

    height = max(2.4, 1 + 0.25 * min(len(summary.total), _BARS))
    pictures = [page.picture(bars, "The inputs' indices", 2, height)]
    if len(study.output_names) > 1:
        each: Any = plot.indices_along_outputs if study.is_curve else plot.output_map
        draw = partial(each, model, max_inputs=6)
        pictures.append(page.picture(lambda ax: draw(ax=ax), "Each output's indices", 2, 3.4))
    parts = [page.paragraph(text), page.row(pictures), page.table(summary._inputs_table())]
    return page.Section("Which inputs matter", parts, _leading_inputs(study))


def main_effects_section(study: ReportedStudy) -> page.Section:
    inputs = [a for (a,) in _drawable(study, 1)[:_MAIN_EFFECTS]]
    if not inputs:
        parts = [page.paragraph("No input has a visible effect by itself.")]
    elif isinstance(study.fitted, Fitted):
        text = (
            f"Each picture shows how far one input moves {study.varying} from the mean, with the "
            "others averaged out. The marks along the foot are the runs."
        )
        if study.fitted.posterior is not None:
            text += f" A band is a {LEVEL:.0%} interval."
        parts = [page.paragraph(text), page.row(_term(study, (a,)) for a in inputs)]
    elif study.is_curve:
        text = "Each picture shows the mean curve at a few values of one input."
        draws = {study.input_names[a]: partial(_curves_at, study, a) for a in inputs[:4]}
        parts = [page.paragraph(text), page.row(page.picture(d, n, 2) for n, d in draws.items())]
    else:
        text = (
            "Each picture shows the mean of one output as its leading inputs go, one at a time, "
            "from the low end of their laws to the high end."
        )
        draws = {n: partial(_effects_on, study, j) for j, n in enumerate(study.output_names)}
        parts = [page.paragraph(text), page.row(page.picture(d, n, 2) for n, d in draws.items())]
    return page.Section("Main effects", parts)


def interactions_section(study: ReportedStudy) -> page.Section:
    summary = study.summary
    indices = {group: index for group, index in summary.groups.items() if len(group) > 1}
    listed = [group for group in indices if abs(indices[group]) >= 0.0005][:_LISTED]
    if not listed:
        text = "The model finds no interaction of note: the inputs' effects add up."
        return page.Section("Interactions", [page.paragraph(text)])
    text = (
        "Inputs interact where the effect of one depends on the value of another. In all, "
        f"interactions hold {_percent(sum(indices.values()))} of the variance."
    )
    pairs = _drawable(study, 2)[:_PAIRS] if isinstance(study.fitted, Fitted) else []
    if pairs:
        text += " A map shows what a pair adds to its two main effects."
    rows = [[group_label(group, study.input_names), f"{indices[group]:.3f}"] for group in listed]
    table: Table = (["inputs", "index"], rows)
    if summary.intervals is not None:
        table[0].append(f"{LEVEL:.0%} interval")
        for row, group in zip(rows, listed, strict=True):
            row.append(interval_cell(*summary.intervals.groups[group]))
    maps = page.row(_term(study, pair) for pair in pairs)
    return page.Section("Interactions", [page.paragraph(text), maps, page.table(table)])


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.005 else "under 1%"


def _leading_inputs(study: ReportedStudy) -> str:
    total = study.summary.total
    leading = [a for a in np.argsort(-total, kind="stable")[:_NAMED] if total[a] >= _MATTERS]
    if not leading:
        return "No input has an effect that the model can find."
    named = listing([f"{study.input_names[a]} ({total[a]:.0%})" for a in leading])
    text = f"The variance of {study.varying} is due most to {named}, counting interactions."
    intervals = study.summary.intervals
    if n_idle := np.sum((total if intervals is None else intervals.total[:, 1]) < _MATTERS):
        text += f" Of the {len(total):,} inputs, {n_idle:,} {'has' if n_idle == 1 else 'have'}"
        text += f" under {_MATTERS:.0%}."
    return text


def _drawable(study: ReportedStudy, order: int) -> list[Group]:
    """Return the groups of this order that are worth a picture, and whose inputs vary in X."""
    varies = [len(np.unique(x[~np.isnan(x)])) > 1 for x in study.rows.T]
    return [
        group
        for group, index in study.summary.groups.items()
        if len(group) == order and index >= _WORTH_DRAWING and all(varies[a] for a in group)
    ]


def _term(study: ReportedStudy, group: Group) -> str:
    classes, label = getattr(study.model, "classes_", np.empty(0)), None
    if len(classes) > 2 and len(group) == 2:  # A map is of one class: that which it moves most.
        terms = study.model.predict_components(study.X)[:, study.model.groups_.index(group)]
        label = classes.tolist()[terms.var(axis=0).argmax()]
    n_levels = len(study.fitted.inputs[group[-1]].levels or ())

    def draw(ax: Axes) -> None:
        plot.component(study.model, study.X, group, class_label=label, ax=ax)
        index = study.summary.groups[group]
        ax.set_title(f"{100 * index:.2g}% of the variance", loc="left", fontsize="medium")

    words = f"The effect of {group_label(group, study.input_names)}"
    has_names = any(study.fitted.inputs[a].levels for a in group) or len(classes) > 2
    per_row = 2 if has_names else 3
    return page.picture(draw, words, per_row, float(np.clip(1 + 0.17 * n_levels, 2.6, 6)))


def _means_at(study: ReportedStudy, a: int, values: Array) -> Array:
    """Return the outputs at these values of one input. A missing input is averaged out."""
    rows = np.full((len(values), len(study.input_names)), np.nan)
    rows[:, a] = values
    return study.predict(rows)


def _curves_at(study: ReportedStudy, a: int, ax: Axes) -> None:
    column = study.fitted.inputs[a]
    if column.levels is None:
        values = np.unique(column.law.quantile(np.array(_QUANTILES)))
        names = [f"{value:.4g}" for value in values]
    else:
        values = column.law.nodes[np.argsort(-column.law.weights, kind="stable")[:_LEVELS]]
        names = canvas.labels(column.decode(values))
    x = canvas.output_positions(canvas.axes(ax), study.output_names)
    order = canvas.in_order(x)
    for name, curve in zip(names, _means_at(study, a, values), strict=True):
        ax.plot(x[order], curve[order], label=name)
    ax.set(xlabel="output", ylabel="mean")
    ax.legend(title=canvas.labels([column.name])[0], fontsize="small")


def _effects_on(study: ReportedStudy, output: int, ax: Axes) -> None:
    indices, ranks = study.model.first_order_indices_[output], np.linspace(0.01, 0.99, 99)
    leading = [a for a in np.argsort(-indices)[:5] if indices[a] >= _WORTH_DRAWING]
    if not leading:
        canvas.say(ax, "No input has a visible effect by itself.")
    for a, name in zip(leading, canvas.labels(study.input_names[a] for a in leading), strict=True):
        values = study.fitted.inputs[a].law.quantile(ranks)
        ax.plot(100 * ranks, _means_at(study, a, values)[:, output], label=name)
    ax.set(xlabel="percentile of the input", ylabel=canvas.labels(study.output_names)[output])
    if leading:
        canvas.legend_beside(ax)
