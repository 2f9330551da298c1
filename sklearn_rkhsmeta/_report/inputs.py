"""The section that says what was assumed, so that the study can be checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._inputs.input import Input
from .._inputs.inputs import law_entries
from .._sensitivity.tables import cell_text, written
from .._typing import Array
from . import page
from .study import ReportedStudy

#: The table lists this many inputs, and this many levels of each.
_INPUTS, _LEVELS = 100, 3


def inputs_section(study: ReportedStudy) -> page.Section:
    inputs, law = study.emulator.inputs, study.under.law
    shown = np.sort(np.argsort(-study.summary.total, kind="stable")[:_INPUTS])
    settings = study.model.get_params()
    declared = law_entries(
        settings.get("input_distribution", settings.get("estimator__input_distribution")), inputs
    )
    rows = [_row(inputs[a], declared[a], study.rows[:, a]) for a in shown]
    header = ["input", "law", "its 5%, 50% and 95% points, or levels", "in the runs", "missing"]
    text = (
        "The indices take the inputs to be independent, with these laws. An observed law is that "
        "of the runs."
    )
    if law.changed:
        given = None if law.joint else law_entries(study.input_distribution, inputs)
        header.append(f"under {study.law_name}")
        for row, a in zip(rows, shown, strict=True):
            name = "its posterior" if given is None else _law_name(given[a])
            row.append(name if a in law.changed else "the same")
    if len(shown) < len(inputs):
        text += f" These are the {_INPUTS} that matter most, of {len(inputs):,}."
    model = " ".join(f"{type(study.model).__name__}({', '.join(_settings(study))})".split())
    parts = [
        page.paragraph(text),
        page.table((header, rows), is_whole=True),
        page.paragraph(f"The model is {model}.", "aside"),
    ]
    return page.Section("What was assumed", parts)


def _row(column: Input, entry: Any, values: Array) -> list[str]:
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
    source = _law_name(entry) if law.declared else "observed"
    return [column.name, source, described, seen, f"{np.isnan(values).sum():,}"]


def _law_name(entry: Any) -> str:
    """Name an entry of ``input_distribution``, with the name of each parameter."""
    if isinstance(entry, Mapping):
        if len(entry) == 1:
            return f"fixed at {cell_text(next(iter(entry)))}"
        shares = [f"{cell_text(value)} {share:.0%}" for value, share in entry.items()]
        return ", ".join(shares[:_LEVELS] + ["…"] * (len(shares) > _LEVELS))
    if hasattr(entry, "dist"):  # One of SciPy's frozen distributions.
        names = [*(entry.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        values = dict(zip(names, entry.args, strict=False)) | entry.kwds
        settings = ", ".join(f"{name}={float(value):.6g}" for name, value in values.items())
        return f"{entry.dist.name}({settings})"
    return type(entry).__name__ if " at 0x" in str(entry) else " ".join(str(entry).split())


def _settings(study: ReportedStudy) -> list[str]:
    """Return the parameters that were changed. The table has the laws."""
    defaults = type(study.model)().get_params(deep=False)
    return [
        f"{name}={value!r}" if isinstance(value, str | int | float | None) else f"{name}=…"
        for name, value in study.model.get_params(deep=False).items()
        if repr(value) != repr(defaults[name])
    ]
