"""What each column is, as learned at fit, and how its values become numbers."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._limits import MAX_LEVELS
from .._typing import Array
from .table import DATE_REMEDY, RawColumn

_NUMBER = re.compile(r"\s*[-+]?[$€£]?\s*[.,]?\d[\d.,' \u00a0]*([eE][-+]?\d+)?\s*[%€]?\s*")
_DATE = re.compile(r"\s*(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4})([ T]\d.*)?\s*")


@dataclass(frozen=True)
class Column:
    """One input. A categorical one is coded by position in `levels`; a gap is NaN."""

    name: str
    levels: tuple[Any, ...] | None = None

    def encode(self, raw: RawColumn) -> Array:
        if self.levels is None:
            return _as_numbers(raw)
        codes = {level: float(code) for code, level in enumerate(self.levels)}
        values = raw.values.tolist()
        unseen = [level for level in _distinct(values) if level not in codes]
        if unseen:
            warnings.warn(
                f"Column {self.name!r} has {len(unseen)} level(s) not seen in training, such as "
                f"{unseen[0]!r}; the input is averaged out for those rows.",
                UserWarning,
                stacklevel=2,
            )
        return np.array([codes.get(value, np.nan) for value in values])


def encode(columns: Sequence[Column], table: Sequence[RawColumn]) -> Array:
    """Return the table as a new float array of shape (n_rows, n_inputs)."""
    X = np.empty((len(table[0].values), len(table)), order="F")
    for position, (column, raw) in enumerate(zip(columns, table, strict=True)):
        X[:, position] = column.encode(raw)
    return X


def learn_columns(table: Sequence[RawColumn], categorical_features: Any) -> tuple[Column, ...]:
    """Decide which columns are categorical, and list their levels."""
    inferred = isinstance(categorical_features, str)
    if inferred:
        chosen = {j for j, raw in enumerate(table) if raw.kind != "number"}
    else:
        chosen = _listed_positions(categorical_features, [raw.name for raw in table])
    return tuple(
        Column(raw.name, _levels(raw, inferred) if j in chosen else None)
        for j, raw in enumerate(table)
    )


def position_of(key: Any, names: Sequence[str], parameter: str) -> int:
    """Return the position of a column given by name or by position in `parameter`."""
    if isinstance(key, str) and key in names:
        return names.index(key)
    if isinstance(key, Integral) and not isinstance(key, bool) and 0 <= int(key) < len(names):
        return int(key)
    shown = ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")
    raise ValueError(
        f"{parameter} names the column {key!r}, which X does not have. Use a position from 0 "
        f"to {len(names) - 1} or one of {shown}."
    )


def per_column(setting: Any, names: Sequence[str], parameter: str, default: Any) -> list[Any]:
    """Spread one value, a list, or a dict by name or position, over the columns."""
    if isinstance(setting, Mapping):
        given = {position_of(key, names, parameter): value for key, value in setting.items()}
        return [given.get(j, default) for j in range(len(names))]
    if not isinstance(setting, list | tuple | np.ndarray):
        return [setting] * len(names)
    if len(setting) != len(names):
        raise ValueError(
            f"{parameter} has {len(setting)} entries but X has {len(names)} columns; give one "
            "for each column, or a dict by name."
        )
    return list(setting)


def _listed_positions(features: Any, names: Sequence[str]) -> set[int]:
    listed = [] if features is None else list(features)
    if listed and all(isinstance(entry, bool | np.bool_) for entry in listed):
        return set(np.flatnonzero(per_column(listed, names, "categorical_features", None)).tolist())
    return {position_of(key, names, "categorical_features") for key in listed}


def _distinct(values: Sequence[Any]) -> list[Any]:
    return [value for value in dict.fromkeys(values) if value is not None and value == value]


def _levels(raw: RawColumn, inferred: bool) -> tuple[Any, ...]:
    levels = _distinct(raw.values.tolist())
    if inferred and raw.kind != "boolean":
        _refuse_disguised(raw, levels)
    if len(levels) > MAX_LEVELS:
        raise ValueError(
            f"Column {raw.name!r} has {len(levels):,} levels, and the limit is {MAX_LEVELS:,}. "
            "Merge its rare levels, or drop it."
        )
    if raw.order:
        seen = set(levels)
        return tuple(level for level in raw.order if level in seen)
    return tuple(sorted(levels, key=lambda level: (_type_rank(level), level)))


def _type_rank(level: Any) -> tuple[bool, bool]:
    return isinstance(level, str), isinstance(level, bytes)


def _refuse_disguised(raw: RawColumn, levels: list[Any]) -> None:
    """Refuse text that is really dates, numbers or an identifier."""
    override = "If these really are levels, list the column in categorical_features."
    if raw.kind == "text":
        texts = [str(level) for level in levels]
        dates = [text for text in texts if _DATE.fullmatch(text)]
        if 2 * len(dates) > len(texts):
            raise ValueError(
                f"Column {raw.name!r} is text that looks like dates, such as {dates[0]!r}. "
                f"{DATE_REMEDY} {override}"
            )
        # A few words among the numbers are usually marks for a gap, such as "n/a". Among a
        # few levels they are more often the last class of a count, such as "5 or more".
        numerals = [text for text in texts if _NUMBER.fullmatch(text)]
        if len(numerals) == len(texts) or len(numerals) > max(5, len(texts) / 2):
            raise ValueError(
                f"Column {raw.name!r} is text that looks like numbers, such as {numerals[0]!r}. "
                "Convert it to numbers, for instance with pandas.to_numeric or "
                f"read_csv(decimal=','). {override}"
            )
    n_values = sum(value is not None for value in raw.values)
    if len(levels) == n_values >= 8 or len(levels) > max(20, n_values / 2):
        raise ValueError(
            f"Column {raw.name!r} has {len(levels)} different values in {n_values} rows, so it "
            f"looks like an identifier. Drop it. {override}"
        )


def _as_numbers(raw: RawColumn) -> Array:
    if raw.kind != "number":
        text = next((value for value in raw.values if isinstance(value, str | bytes)), None)
        if text is not None:
            raise ValueError(
                f"Column {raw.name!r} is taken as numeric but holds the text {text!r}. Convert "
                "it to numbers, or list it in categorical_features when fitting."
            )
    values = np.asarray(raw.values, dtype=float)
    n_infinite = int(np.isinf(values).sum())
    if n_infinite:
        raise ValueError(
            f"Column {raw.name!r} of X contains infinity in {n_infinite} row(s). Drop those "
            "rows, or put NaN there to have the input averaged out."
        )
    return values
