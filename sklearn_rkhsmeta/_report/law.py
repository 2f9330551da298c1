"""The sections on the output's law, and on a limit."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._diagnostics.caution import Caution
from .._questions.exceedance import UnresolvedEventError, indices_of_event
from .._questions.propagation.distribution import (
    OutputDistribution,
    probabilities,
    quantile_bands,
    table_of,
)
from .._questions.propagation.propagate import propagate
from .._questions.sampling.event import Event
from .._questions.sampling.under_law import UnderLaw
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


def law_sections(
    study: ReportedStudy, above: Any, below: Any
) -> tuple[list[page.Section], tuple[Caution, ...]]:
    """Return the sections, and the cautions about the event."""
    outputs, event = study.emulator.outputs, None
    if study.emulator.is_single and outputs.is_scalar:
        outputs = replace(outputs, alias=study.output_names[0])
    noise = study.emulator.loss.quadratic and study.emulator.has_noise
    if above is not None or below is not None:
        event = Event.read(above, below, outputs, noise)
    if len(study.output_names) > _MOST_OUTPUTS and event is None:
        text = f"It is left out for more than {_MOST_OUTPUTS:,} outputs; propagate gives it."
        return [page.Section(_HEADING, [page.paragraph(text)])], ()
    law = propagate(study.model, noise=noise, confidence_level=LEVEL, random_state=0)
    law = replace(law, output_names=tuple(_quantities(study)))
    if event is None:
        return [_law_section(study, law)], ()
    found, cautions = probabilities(law, event)
    return [_law_section(study, law), _limit_section(study, law, event, found)], cautions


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
        finding = (
            f"The mean of {names[0]} is {mean}. Nine times in ten it lies from {low} to {high}."
        )
    text = "This is how the output varies when the inputs follow their laws, independently."
    notes = page.paragraph(" ".join(law.notes), "aside")
    parts = [page.paragraph(text), page.row([*pictures, page.table(table_of(law))]), notes]
    return page.Section(_HEADING, parts, finding)


def _limit_section(
    study: ReportedStudy, law: OutputDistribution, event: Event, found: Array
) -> page.Section:
    names, limited = law.output_names, event.limited if len(event.limited) else np.zeros(1, int)
    order = limited[np.argsort(-np.nan_to_num(found[0, limited]), kind="stable")].tolist()
    value, low, high = found[:, order[0]]
    finding = f"The probability of {event.text(order[0], names[order[0]])} is {value:.2g}"
    finding += f", or 1 in {float(f'{1 / value:.2g}'):,.0f}" if 0 < value < 0.1 else ""
    finding += "." if np.isnan(low) else f". Its {LEVEL:.0%} interval is {low:.2g} to {high:.2g}."
    if len(order) == 1:
        return page.Section(
            "The limit", _of_one_output(study, law, event, order[0], finding), finding
        )
    finding += " No other output is more likely to pass its limit."
    rows = [[event.text(j, names[j]), *(f"{p:.2g}" for p in found[:, j])] for j in order]
    n_columns = 2 if np.isnan(low) else 4
    header = ["event", "probability", "lower end", "upper end"][:n_columns]
    table = page.table((header, [row[:n_columns] for row in rows]))
    return page.Section("The limit", [page.paragraph(finding), table], finding)


def _of_one_output(
    study: ReportedStudy, law: OutputDistribution, event: Event, j: int, text: str
) -> list[str]:
    pictures = [page.picture(partial(_tail, law, event, j), "The tail of the output's law", 2, 3.2)]
    try:
        total = indices_of_event(UnderLaw.read(study.emulator), event, j, generator(0))[0].total
    except UnresolvedEventError:
        text += " The event is too rare, or too nearly certain, to say what drives it."
    else:
        text += " The bars compare each input's total index for this event and for the variance."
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
        "of the variance": study.emulator.indices.total[j, shown],
    }
    canvas.bars(ax, [names[a] for a in shown], series).set_xlabel("total index")
    ax.legend(fontsize="small")
