"""What each column is, as learned at fit, and how its values become numbers."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._limits import MAX_LEVELS
from .._typing import Array
from .cells import as_numbers, check_text, refuse_identifier, warn_if_empty, warn_of_spellings
from .table import RawColumn, is_integer


@dataclass(frozen=True)
class Column:
    """One input. A categorical one is coded by position in `levels`; a gap is NaN.

    `label` is the column's label in a frame, if that is an integer. `order` lists the levels as
    the column's type does, which matters only for display.
    """

    name: str
    levels: tuple[Any, ...] | None = None
    label: int | None = None
    order: tuple[Any, ...] = ()

    def in_declared_order(self, codes: Array) -> Array:
        """Sort codes for display. Levels that the type does not list come last."""
        assert self.levels is not None
        levels, places = self.levels, {level: place for place, level in enumerate(self.order)}
        return np.array(sorted(codes, key=lambda code: (places.get(levels[code], np.inf), code)))

    def encode(self, raw: RawColumn) -> Array:
        if self.levels is None:
            return _finite_numbers(raw)
        codes = {level: float(code) for code, level in enumerate(self.levels)}
        # Levels that were given as floats have lost the last digits of large integers.
        rounds = raw.kind == "number" and all(isinstance(level, float) for level in self.levels)
        values = (raw.values.astype(float) if rounds else raw.values).tolist()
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
    _check_label_order(columns, table)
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
    for raw in table:
        warn_if_empty(raw)
    return tuple(
        Column(raw.name, _levels(raw, inferred) if j in chosen else None, raw.label)
        for j, raw in enumerate(table)
    )


def position_of(key: Any, names: Sequence[str], parameter: str) -> int:
    """Return the position of a column given by name or by position in `parameter`."""
    if isinstance(key, str) and key in names:
        return names.index(key)
    if is_integer(key) and 0 <= int(key) < len(names):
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


def refuse_ambiguous(keys: Any, columns: Sequence[Column | RawColumn], parameter: str) -> None:
    """Refuse an integer that is the label of a column at another position.

    `keys` is a column's key, or any nesting of lists of them. Of a mapping, the keys are read.
    """
    places = {c.label: j for j, c in enumerate(columns) if c.label not in (None, j)}
    key = next((key for key in _integers(keys) if key in places), None) if places else None
    if key is not None:
        raise ValueError(
            f"{parameter} names the column {key}, which is ambiguous: an integer means a position, "
            f"but it is also the label of the column at position {places[key]}. Set X.columns = "
            f"X.columns.astype(str), then write '{key}' for the label or {key} for the position."
        )


def _integers(keys: Any) -> Iterator[int]:
    if is_integer(keys):
        yield int(keys)
    elif isinstance(keys, Iterable) and not isinstance(keys, str):
        for key in keys:
            yield from _integers(key)


def _check_label_order(columns: Sequence[Column], table: Sequence[RawColumn]) -> None:
    """Refuse integer labels in another order, as scikit-learn refuses names."""
    fitted, given = [column.label for column in columns], [raw.label for raw in table]
    if fitted != given and set(fitted) == set(given):
        raise ValueError(
            "X has the columns that were fitted, but in another order. Select them in the order "
            f"of fit, which starts with the labels {fitted[:8]}."
        )


def _listed_positions(features: Any, names: Sequence[str]) -> set[int]:
    listed = [] if features is None else list(features)
    if listed and all(isinstance(entry, bool | np.bool_) for entry in listed):
        return set(np.flatnonzero(per_column(listed, names, "categorical_features", None)).tolist())
    return {position_of(key, names, "categorical_features") for key in listed}


def _distinct(values: Sequence[Any]) -> list[Any]:
    return [value for value in dict.fromkeys(values) if value is not None and value == value]


def _levels(raw: RawColumn, inferred: bool) -> tuple[Any, ...]:
    levels = _distinct(raw.values.tolist())
    if inferred and raw.kind == "text":
        check_text(raw, levels)
    if inferred and raw.kind != "boolean":
        refuse_identifier(raw, levels)
    if len(levels) > MAX_LEVELS:
        raise ValueError(
            f"Column {raw.name!r} has {len(levels):,} levels, and the limit is {MAX_LEVELS:,}. "
            "Merge its rare levels, or drop it."
        )
    warn_of_spellings(raw.name, levels)
    if raw.order:
        seen = set(levels)
        return tuple(level for level in raw.order if level in seen)
    return tuple(sorted(levels, key=lambda level: (_type_rank(level), level)))


def _type_rank(level: Any) -> tuple[bool, bool]:
    return isinstance(level, str), isinstance(level, bytes)


def _finite_numbers(raw: RawColumn) -> Array:
    values = as_numbers(
        raw,
        f"Column {raw.name!r} is taken as numeric but",
        "Convert it to numbers, or list it in categorical_features when fitting.",
    )
    n_infinite = int(np.isinf(values).sum())
    if n_infinite:
        raise ValueError(
            f"Column {raw.name!r} of X contains infinity in {n_infinite} row(s). Drop those "
            "rows, or put NaN there to have the input averaged out."
        )
    return values
