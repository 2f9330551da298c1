"""The readable report of a fitted model."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Literal

import numpy as np

from .._typing import Array, Group

_MAX_ROWS = 20

_Table = tuple[list[str], list[list[str]]]


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A model's indices by column name. It prints as text, and shows as HTML in a notebook.

    The printed tables stop at twenty rows; `to_frame` gives them whole.

    Attributes
    ----------
    title : str
        The estimator, its size and its validation score.
    feature_names : tuple of str
        The columns' names, or x0, x1, ...
    first_order, total, shapley : ndarray of shape (n_features,)
        The indices of each input.
    groups : dict
        The index of each selected group, by its tuple of column positions.
    validation_r2 : float or None
        The share of held-out variance, or deviance, that the model explains.
    cautions : tuple of str
        Reasons to doubt the indices.
    """

    title: str
    feature_names: tuple[str, ...]
    first_order: Array
    total: Array
    shapley: Array
    groups: dict[Group, float]
    validation_r2: float | None
    cautions: tuple[str, ...]

    def to_frame(self, kind: Literal["inputs", "groups"] = "inputs") -> Any:
        """Return one of the two tables as a pandas frame.

        Parameters
        ----------
        kind : {"inputs", "groups"}, default="inputs"
            One row an input, in the order of the columns of X, or one row a selected group.

        Returns
        -------
        pandas.DataFrame
            The columns are first_order, total and shapley, or else order and sobol_index.
        """
        if kind not in ("inputs", "groups"):
            raise ValueError(f"kind is {kind!r}; use 'inputs' or 'groups'.")
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("to_frame needs pandas: pip install pandas") from error
        if kind == "inputs":
            values = {"first_order": self.first_order, "total": self.total, "shapley": self.shapley}
            return pd.DataFrame(values, index=pd.Index(self.feature_names, name="input"))
        labels = [group_label(group, self.feature_names) for group in self.groups]
        return pd.DataFrame(
            {"order": [len(g) for g in self.groups], "sobol_index": list(self.groups.values())},
            index=pd.Index(labels, name="group"),
        )

    def __repr__(self) -> str:
        cautions = [textwrap.fill(f"Caution: {caution}", 88) for caution in self.cautions]
        return "\n\n".join([self.title, *map(_as_text, self._tables()), *cautions])

    def _repr_html_(self) -> str:
        cautions = [f"<p><strong>Caution:</strong> {escape(text)}</p>" for text in self.cautions]
        parts = [f"<p>{escape(self.title)}</p>", *map(_as_html, self._tables()), *cautions]
        # These classes stop a notebook from typesetting a name that holds dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _tables(self) -> list[_Table]:
        values = np.column_stack([self.first_order, self.total, self.shapley])
        inputs = [
            [self.feature_names[a], *(f"{value:.3f}" for value in values[a])]
            for a in np.argsort(-self.total, kind="stable")
        ]
        groups = [[group_label(g, self.feature_names), f"{s:.3f}"] for g, s in self.groups.items()]
        tables = [
            (["input", "first order", "total", "Shapley"], inputs),
            (["group", "index"], groups),
        ]
        return [(header, _shortened(rows)) for header, rows in tables if rows]


def group_label(group: Group, names: Sequence[str]) -> str:
    return " × ".join(names[a] for a in group)


def _shortened(rows: list[list[str]]) -> list[list[str]]:
    if len(rows) <= _MAX_ROWS:
        return rows
    return [*rows[:_MAX_ROWS], [f"({len(rows) - _MAX_ROWS} more)"] + [""] * (len(rows[0]) - 1)]


def _as_text(table: _Table) -> str:
    rows = [[" ".join(cell.split()) for cell in row] for row in [table[0], *table[1]]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )


def _as_html(table: _Table) -> str:
    def line(tag: str, row: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

    body = "".join(line("td", row) for row in table[1])
    return f"<table><thead>{line('th', table[0])}</thead><tbody>{body}</tbody></table>"
