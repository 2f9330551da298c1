"""The sections on the indices, the main effects and the interactions."""

from functools import partial
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._diagnostics.case import listing
from .._linalg import evenly_spaced
from .._sensitivity.tables import Table, group_label, inputs_table, interval_cell
from .._typing import Array, Group
from ..plot import _canvas as canvas
from ..plot import component, indices_along_outputs, output_map, sobol_indices
from ..plot._canvas import Axes
from . import page
from .study import LEVEL, ReportedStudy

#: A term is worth a picture if it has this index, and there is room for this many of each order.
_WORTH_DRAWING, _MAIN_EFFECTS, _PAIRS = 0.005, 9, 4
#: The inputs drawn as bars and as strips, and the interactions listed.
_BARS, _STRIPS, _LISTED = 12, 8, 8
#: An input matters from this total index, and so many are named.
_MATTERS, _NAMED = 0.01, 3
#: Of many outputs, an input is shown at these quantiles of its law, or at this many levels.
_QUANTILES, _LEVELS = (0.05, 0.5, 0.95), 6


def indices_section(study: ReportedStudy) -> page.Section:
    summary, model = study.summary, study.model
    text = (
        f"An input's first-order index is the share of the variance of {study.varying} that it "
        "causes alone. Its total index adds what it causes together with others, and its Shapley "
        "effect only an equal part of that. These are averages over the inputs' laws. An input "
        "with a small total can still matter much at one design, or in a tail."
    )
    if len(study.output_names) > 1:
        weighting = "equally" if study.emulator.is_standardized else "by their variances"
        text += f" The bars and the table weigh the outputs {weighting}."
    if study.no_intervals:
        text += f" There are no intervals. {study.no_intervals}"

    def bars(ax: Axes) -> None:
        sobol_indices(model, summary.intervals, max_inputs=_BARS, ax=ax)

    height = max(2.4, 1 + 0.25 * min(len(summary.total), _BARS))
    in_row = 1 if len(study.output_names) == 1 or study.is_long else 2
    pictures = [page.picture(bars, "The inputs' indices", in_row, height)]
    if study.is_long:
        pictures.append(page.picture(partial(_strips, study), "Each output's indices", 1, 2.6))
    elif len(study.output_names) > 1:
        each: Any = indices_along_outputs if study.is_curve else output_map
        draw = partial(each, model, max_inputs=6)
        pictures.append(page.picture(lambda ax: draw(ax=ax), "Each output's indices", 2, 3.4))
    parts = [page.paragraph(text), page.row(pictures), page.table(summary._inputs_table())]
    return page.Section("Which inputs matter", parts, _leading_inputs(study))


def given_indices_section(study: ReportedStudy) -> page.Section:
    indices = study.given_indices
    heading, total = "Which inputs matter under the given law", indices.aggregate[1]
    if not (named := _named(study, total)):
        text = f"Under the given law the model finds no variation of {study.varying}."
        return page.Section(heading, [page.paragraph(text)], text)
    finding = study.under_law(f"the variance of {study.varying} is due most to {named}.")
    text = f"{finding} The sections above are under the law of the fit."
    table = inputs_table(study.input_names, *indices.aggregate, by=total)
    return page.Section(heading, [page.paragraph(text), page.table(table)], finding)


def main_effects_section(study: ReportedStudy) -> page.Section:
    inputs = [a for (a,) in _drawable(study, 1)[:_MAIN_EFFECTS]]
    if not inputs:
        parts = [page.paragraph("No input has a visible effect by itself.")]
    elif study.emulator.is_single:
        text = (
            f"Each picture shows how far one input moves {study.varying} from the mean, with the "
            "others averaged out. The curves share one scale. The marks under them are the runs."
        )
        if study.emulator.has_posterior:
            text += f" A band is a {LEVEL:.0%} interval."
        terms = [_values_of(study, (a,)) for a in inputs]
        scale = min(map(np.min, terms)), max(map(np.max, terms))
        parts = [page.paragraph(text), page.row(_term(study, (a,), scale) for a in inputs)]
    elif study.is_curve:
        text = "Each picture shows the mean curve at a few values of one input."
        draws = {study.input_names[a]: partial(_curves_at, study, a) for a in inputs[:4]}
        size = (1, 2.4) if study.is_long else (2, 3.0)
        parts = [
            page.paragraph(text),
            page.row(page.picture(d, n, *size) for n, d in draws.items()),
        ]
    else:
        text = (
            "Each picture shows the mean of one output as its leading inputs go, one at a time, "
            "from the 1% point of their laws to the 99% point, or through their levels."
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
    pairs = _drawable(study, 2)[:_PAIRS] if study.emulator.is_single else []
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


def _named(study: ReportedStudy, total: Array) -> str:
    leading = [a for a in np.argsort(-total, kind="stable")[:_NAMED] if total[a] >= _MATTERS]
    return listing([f"{study.input_names[a]} ({total[a]:.0%})" for a in leading])


def _leading_inputs(study: ReportedStudy) -> str:
    total = study.summary.total
    if not (named := _named(study, total)):
        return "No input has an effect that the model can find."
    text = f"The variance of {study.varying} is due most to {named}, counting interactions."
    text = f"Under the law of the fit, t{text[1:]}" if study.law_name else text
    largest = study.emulator.indices.total.max(axis=0)
    intervals = study.summary.intervals
    if intervals is not None:
        largest = np.maximum(largest, intervals.total[:, 1])
    if n_idle := np.sum(largest < _MATTERS):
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


def _values_of(study: ReportedStudy, group: Group) -> Array:
    """Return a term at some of the runs, with one column a class."""
    emulator, rows = study.emulator, study.rows[evenly_spaced(len(study.rows), 256)]
    alone = np.where(np.isin(np.arange(rows.shape[1]), group), rows, np.nan)
    return np.hstack([emulator.term(alone, [group], j) for j in range(len(emulator.outputs))])


def _term(study: ReportedStudy, group: Group, scale: tuple[float, float] | None = None) -> str:
    """Draw a term. The vertical axis of a curve covers at least the `scale`."""
    classes, label = getattr(study.model, "classes_", np.empty(0)), None
    if len(classes) > 2 and len(group) == 2:  # A map is of one class: that which it moves most.
        label = classes.tolist()[_values_of(study, group).var(axis=0).argmax()]
    n_levels = len(study.emulator.inputs[group[-1]].levels or ())

    def draw(ax: Axes) -> None:
        component(study.model, study.X, group, class_label=label, ax=ax)
        share = f"{study.summary.groups[group]:.1%} of the variance"
        ax.set_title(share, loc="left", fontsize="medium")
        if scale is not None and not n_levels:
            ax.set_ylim(min(scale[0], ax.get_ylim()[0]), max(scale[1], ax.get_ylim()[1]))

    words = f"The effect of {group_label(group, study.input_names)}"
    in_row = 2 if len(group) == 2 or n_levels or len(classes) > 2 else 3
    return page.picture(draw, words, in_row, float(np.clip(1 + 0.17 * n_levels, 2.6, 6)))


def _means_at(study: ReportedStudy, a: int, values: Array) -> Array:
    """Return the outputs at these values of one input. A missing input is averaged out."""
    rows = np.full((len(values), len(study.input_names)), np.nan)
    rows[:, a] = values
    return study.emulator.mean(rows)


def _curves_at(study: ReportedStudy, a: int, ax: Axes) -> None:
    column = study.emulator.inputs[a]
    if column.levels is None:
        values = np.unique(column.law.quantile(np.array(_QUANTILES)))
        names = [f"{value:.4g}" for value in values]
    else:
        values = column.law.nodes[np.argsort(-column.law.weights, kind="stable")[:_LEVELS]]
        names = canvas.labels(column.decode(values))
    x = canvas.output_positions(canvas.axes(ax), study.output_names)
    order = canvas.in_order(x)
    for name, curve in zip(names, _means_at(study, a, values), strict=True):
        ax.plot(x[order], curve[order], label=name, linewidth=canvas.line_width(len(order)))
    ax.set(xlabel="output", ylabel="mean")
    canvas.legend_beside(ax, canvas.labels([column.name])[0])


def _strips(study: ReportedStudy, ax: Axes) -> None:
    """Draw each leading input's total index as a strip, since long curves would hide each other."""
    totals = study.emulator.indices.total
    shown = np.argsort(-study.summary.total, kind="stable")[:_STRIPS]
    x = canvas.output_positions(canvas.axes(ax), study.output_names)
    order = canvas.in_order(x)
    style = {"cmap": "YlOrRd", "vmin": 0, "vmax": 1, "shading": "nearest"}
    canvas.colour_map(
        ax, x[order], np.arange(len(shown)), totals[order][:, shown].T, "total index", **style
    )
    ax.set_yticks(range(len(shown)), canvas.labels(study.input_names[a] for a in shown))
    ax.set(xlabel="output", ylim=(len(shown) - 0.5, -0.5))


def _effects_on(study: ReportedStudy, output: int, ax: Axes) -> None:
    indices = study.emulator.indices.first_order[output]
    leading = [a for a in np.argsort(-indices)[:5] if indices[a] >= _WORTH_DRAWING]
    # An input keeps its colour from one picture to the next.
    ranks = rankdata(-study.emulator.indices.first_order.max(axis=0), "ordinal") - 1
    if not leading:
        canvas.say(ax, "No input has a visible effect by itself.")
    for a, name in zip(leading, canvas.labels(study.input_names[a] for a in leading), strict=True):
        column = study.emulator.inputs[a]
        ends, style = column.law.quantile(np.array([0.01, 0.99])), "o:" if column.levels else "-"
        values = column.law.nodes if column.levels else np.linspace(ends[0], ends[1], 64)
        means = _means_at(study, a, values)[:, output]
        ax.plot(np.linspace(0, 1, len(means)), means, style, color=f"C{ranks[a]}", label=name)
    ax.set_xticks([0, 1], ["low", "high"])
    ax.set(xlabel="input", ylabel=canvas.labels(study.output_names)[output])
    if leading:
        canvas.legend_beside(ax)
