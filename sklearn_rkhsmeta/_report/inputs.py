"""The section that says what was assumed, so that the study can be checked."""

import numpy as np

from .._inputs.input import Input
from .._sensitivity.tables import written
from .._typing import Array
from . import page
from .study import ReportedStudy

#: The table lists this many inputs, and this many levels of each.
_INPUTS, _LEVELS = 100, 3


def inputs_section(study: ReportedStudy) -> page.Section:
    inputs = study.emulator.inputs
    shown = np.sort(np.argsort(-study.summary.total, kind="stable")[:_INPUTS])
    rows = [_row(inputs[a], study.rows[:, a]) for a in shown]
    text = (
        "Every figure above takes the inputs to be independent, with these laws. An observed law "
        "is that of the runs."
    )
    if len(shown) < len(inputs):
        text += f" These are the {_INPUTS} that matter most, of {len(inputs):,}."
    header = ["input", "law", "its 5%, 50% and 95% points, or levels", "in the runs", "missing"]
    settings = " ".join(f"{type(study.model).__name__}({', '.join(_settings(study))})".split())
    parts = [
        page.paragraph(text),
        page.table((header, rows), is_whole=True),
        page.paragraph(f"The model is {settings}.", "aside"),
    ]
    return page.Section("What was assumed", parts)


def _row(column: Input, values: Array) -> list[str]:
    law, present = column.law, np.unique(values[~np.isnan(values)])
    if column.levels is None:
        points = law.quantile(np.array([0.05, 0.5, 0.95]))
        described = ", ".join(written(x, law.spread) for x in points)
        ends = [written(x, law.spread) for x in (*present[:1], *present[1:][-1:])]
        seen = " to ".join(ends)
    else:
        leading = np.argsort(-law.weights, kind="stable")[:_LEVELS]
        levels = zip(column.decode(law.nodes[leading]), law.weights[leading], strict=True)
        described = ", ".join(f"{level} {share:.0%}" for level, share in levels)
        described += ", …" if len(law.nodes) > _LEVELS else ""
        seen = f"{len(present):,} of {len(column.levels):,} levels"
    source = "declared" if law.declared else "observed"
    return [column.name, source, described, seen, f"{np.isnan(values).sum():,}"]


def _settings(study: ReportedStudy) -> list[str]:
    """Return the parameters that were changed. The table has the laws."""
    defaults = type(study.model)().get_params(deep=False)
    return [
        f"{name}={value!r}" if isinstance(value, str | int | float | None) else f"{name}=…"
        for name, value in study.model.get_params(deep=False).items()
        if repr(value) != repr(defaults[name])
    ]
