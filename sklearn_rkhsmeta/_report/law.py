"""The sections on the output's law, and on a limit."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._questions.exceedance import UnresolvedEventError, indices_of_event
from .._questions.propagation.distribution import (
    OutputDistribution,
    joint_probability,
    probabilities,
    quantile_bands,
    table_of,
)
from .._questions.propagation.propagate import distribution_under
from .._questions.sampling.event import Event
from .._seeds import generator
from .._sensitivity.tables import written
from .._typing import Array
from ..plot import _canvas as canvas
from ..plot import distribution
from ..plot._canvas import Axes
from . import page
from .study import FEW_OUTPUTS, LEVEL, ReportedStudy

_HEADING = "The output's law"
#: The law of more outputs than this takes more time and memory than a report should.
_MOST_OUTPUTS = 2000
#: The tails and drivers are drawn of up to this many limits.
_DRAWN_LIMITS = 3


def law_sections(study: ReportedStudy, above: Any, below: Any) -> list[page.Section]:
    outputs, event = study.emulator.outputs, None
    if study.emulator.is_single and outputs.is_scalar:
        outputs = replace(outputs, alias=study.output_names[0])
    noise = study.emulator.loss.quadratic and study.emulator.has_noise
    if above is not None or below is not None:
        event = Event.read(above, below, outputs, noise)
    if len(study.output_names) > _MOST_OUTPUTS and event is None:
        text = f"It is left out for more than {_MOST_OUTPUTS:,} outputs; propagate gives it."
        return [page.Section(_HEADING, [page.paragraph(text)])]
    law = distribution_under(study.under, noise, LEVEL, generator(0))
    law = replace(law, output_names=tuple(_quantities(study)))
    if event is None or len(event.limited) == 0:
        return [_law_section(study, law)]
    return [_law_section(study, law), _limit_section(study, law, event)]


def _quantities(study: ReportedStudy) -> list[str]:
    if study.Y is None:
        return [f"P({label})" for label in study.model.classes_[-len(study.emulator.outputs) :]]
    return [
        name if study.emulator.loss.quadratic else f"expected {name}" for name in study.output_names
    ]


def _law_section(study: ReportedStudy, law: OutputDistribution) -> page.Section:
    def picture(output: int | None, per_row: int) -> str:
        return page.picture(
            lambda ax: distribution(law, output=output, ax=ax), _HEADING, per_row, 3.2
        )

    names, finding = law.output_names, ""
    if len(names) > FEW_OUTPUTS:
        pictures = [picture(None, 1)]
    else:
        pictures = [picture(j, page.per_row(len(names))) for j in range(len(names))]
    if len(names) == 1:
        ends = quantile_bands(law, [0], np.array([0.05, 0.95]))[0, 0]
        values = (np.ravel(law.mean.value)[0], *ends)
        mean, low, high = (written(value, np.ravel(law.std.value)[0]) for value in values)
        finding = study.under_law(f"the mean of {names[0]} is {mean}.")
        finding += f" Nine times in ten it lies from {low} to {high}."
    text = f"This is how the output varies when the inputs follow {study.law_name or 'their laws'}."
    notes = page.paragraph(" ".join(law.notes), "aside")
    parts = [page.paragraph(text), page.row([*pictures, page.table(table_of(law))]), notes]
    return page.Section(_HEADING, parts, finding, law.cautions)


def _limit_section(study: ReportedStudy, law: OutputDistribution, event: Event) -> page.Section:
    (found, cautions), names = probabilities(law, event), law.output_names
    chances = np.nan_to_num(found[0, event.limited])
    order = event.limited[np.argsort(-chances, kind="stable")].tolist()
    finding = study.under_law(_chance(event.text(order[0], names[order[0]]), found[:, order[0]]))
    if len(order) > 1:
        finding += " No other output is more likely to pass its limit."
    parts = [page.paragraph(finding)]
    if len(order) > 1:
        rows = [[event.text(j, names[j]), *(f"{p:.2g}" for p in found[:, j])] for j in order]
        if np.isinf([event.above, event.below]).any(axis=0).all():
            of_any = 1 - joint_probability(law, event.complement)[[0, 2, 1]]
            rows.insert(0, ["any of them", *(f"{p:.2g}" for p in of_any)])
        n_columns = 2 if np.isnan(found[1, order[0]]) else 4
        header = ["event", "probability", "lower end", "upper end"][:n_columns]
        parts.append(page.table((header, [row[:n_columns] for row in rows])))
    for j in order if len(order) <= _DRAWN_LIMITS else order[:1]:
        parts += _of_one_limit(study, law, event, j)
    return page.Section("The limits" if order[1:] else "The limit", parts, finding, cautions)


def _chance(event: str, found: Array) -> str:
    value, low, high = found
    text = f"the probability of {event} is {value:.2g}"
    text += f", or 1 in {float(f'{1 / value:.2g}'):,.0f}" if 0 < value < 0.1 else ""
    interval = "" if np.isnan(low) else f" Its {LEVEL:.0%} interval is {low:.2g} to {high:.2g}."
    return f"{text}.{interval}"


def _of_one_limit(study: ReportedStudy, law: OutputDistribution, event: Event, j: int) -> list[str]:
    pictures = [page.picture(partial(_tail, law, event, j), "The tail of the output's law", 2, 3.2)]
    name = event.text(j, law.output_names[j])
    if study.under.law.joint is not None:  # Dependent inputs have no total indices.
        return [page.row(pictures)]
    try:
        total = indices_of_event(study.under, event, j, generator(0))[0].total
    except UnresolvedEventError:
        text = f"The event {name} is too rare, or too nearly certain, to say what drives it."
    else:
        text = f"The bars compare each input's total index for {name} and for the variance."
        pictures.append(page.picture(partial(_drivers, study, total, j), "What drives it", 2, 3.2))
    return [page.paragraph(text), page.row(pictures)]


def _tail(law: OutputDistribution, event: Event, j: int, ax: Axes) -> None:
    limits = np.r_[event.above[j], event.below[j]]
    is_set = np.isfinite(limits)
    kind: Any = "cumulative" if is_set.all() else "above" if is_set[0] else "below"
    left, right = distribution(law, kind=kind, output=j, ax=ax).get_xlim()
    for limit in limits[(limits > left) & (limits < right)]:
        ax.axvline(limit, color="C3", linewidth=1)


def _drivers(study: ReportedStudy, total: Array, j: int, ax: Axes) -> None:
    shown, names = np.argsort(-total, kind="stable")[:8], canvas.labels(study.input_names)
    series = {
        "of the event": total[shown],
        "of the variance": study.given_indices.total[j, shown],
    }
    canvas.bars(ax, [names[a] for a in shown], series).set_xlabel("total index")
    ax.legend(fontsize="small")
