"""Tables of text cells, and reports made of them, as plain text and as HTML."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Group

#: A printed table stops here, so that a report fits on a screen.
MAX_ROWS = 20
_LINE_WIDTH = 88

#: The header, and the rows.
Table = tuple[list[str], list[list[str]]]


class Report(NamedTuple):
    """A title, then each table that has rows, then the notes, then the cautions."""

    title: str
    tables: Sequence[Table]
    cautions: Sequence[str] = ()
    notes: Sequence[str] = ()


def shortened(rows: list[list[str]]) -> list[list[str]]:
    if len(rows) <= MAX_ROWS:
        return rows
    return [*rows[:MAX_ROWS], [f"({len(rows) - MAX_ROWS} more)"] + [""] * (len(rows[0]) - 1)]


def group_label(group: Group, names: Sequence[str]) -> str:
    return " × ".join(names[a] for a in group)


def interval_cell(low: float, high: float) -> str:
    return f"[{low:.3f}, {high:.3f}]"


def written(value: float, spread: float) -> str:
    """Write a value to three digits, or to more where it takes them to resolve the `spread`."""
    if not np.isfinite(value) or value == 0:
        return "0" if value == 0 else "-"
    size = int(np.floor(np.log10(abs(value))))
    digits = 3 + (int(np.clip(size - np.floor(np.log10(spread)), 0, 6)) if spread > 0 else 1)
    return f"{value:.{max(digits - 1 - size, 0)}f}" if -4 <= size < 7 else f"{value:.{digits - 1}e}"


def cell_text(value: Any) -> str:
    if value is None or value != value:
        return "missing"
    return f"{value:.4g}" if isinstance(value, float | np.floating) else str(value)


def inputs_table(
    names: tuple[str, ...], first_order: Array, total: Array, shapley: Array, by: Array
) -> Table:
    """Return one row an input, in decreasing order of `by`."""
    values = np.column_stack([first_order, total, shapley])
    rows = [
        [names[a], *(f"{value:.3f}" for value in values[a])] for a in np.argsort(-by, kind="stable")
    ]
    return ["input", "first order", "total", "Shapley"], rows


def inputs_frame(names: tuple[str, ...], first_order: Array, total: Array, shapley: Array) -> Any:
    pd = import_pandas()
    values = {"first_order": first_order, "total": total, "shapley": shapley}
    return pd.DataFrame(values, index=pd.Index(names, name="input"))


def as_text(table: Table) -> str:
    rows = [[" ".join(cell.split()) for cell in row] for row in [table[0], *table[1]]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )


def as_html(table: Table) -> str:
    def line(tag: str, row: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

    body = "".join(line("td", row) for row in table[1])
    return f"<table><thead>{line('th', table[0])}</thead><tbody>{body}</tbody></table>"


class Shown(ABC):
    """A result that prints as text, and shows as HTML in which all the text is escaped."""

    @abstractmethod
    def _report(self) -> Report: ...

    def __repr__(self) -> str:
        title, tables, cautions, notes = self._report()
        texts = [*notes, *(f"Caution: {caution}" for caution in cautions)]
        paragraphs = [textwrap.fill(text, _LINE_WIDTH) for text in texts]
        return "\n\n".join([title, *map(as_text, _shown(tables)), *paragraphs])

    def _repr_html_(self) -> str:
        title, tables, cautions, notes = self._report()
        lines = [f"<p>{escape(line)}</p>" for line in title.split("\n")]
        paragraphs = [f"<p>{escape(note)}</p>" for note in notes]
        paragraphs += [f"<p><strong>Caution:</strong> {escape(each)}</p>" for each in cautions]
        body = "".join([*lines, *map(as_html, _shown(tables)), *paragraphs])
        # These classes stop a notebook from typesetting a name that holds dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def import_pandas(purpose: str = "to_frame") -> Any:
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError(f"{purpose} needs pandas: pip install pandas") from error
    return pd


def _shown(tables: Sequence[Table]) -> list[Table]:
    return [(header, shortened(rows)) for header, rows in tables if rows]
