"""The graph's inputs: how a raw column is fed, and how it becomes an encoded one."""

import datetime
from numbers import Real
from typing import Any

import numpy as np

from ..._formulas.rows import matching
from ..._formulas.tracing import Traced
from ..._inputs.input import Input
from ..._typing import Array


def takes_text(column: Input) -> bool:
    """Levels are text, unless the table had them in a column of numbers that doubles can hold."""
    if column.levels is None:
        return False
    is_plain = column.type.categories is None and column.type.name != "bool"
    return not (is_plain and all(_is_number(v) and float(v) == v for v in column.levels))


def fed(column: Input, x: Array) -> Array:
    """Return encoded values as a user feeds them to the graph."""
    cells = column.decode(x)
    if not takes_text(column):
        return cells.astype(float)
    return np.array(["" if cell is None else _spellings(cell)[0] for cell in cells], dtype=object)


def encoded(column: Input, raw: Any) -> Array:
    """Return `Input.encode` of a traced column."""
    if column.levels is None:
        return raw
    return _codes_of_text(column, raw) if takes_text(column) else _codes_of_numbers(column, raw)


def _codes_of_text(column: Input, raw: Traced) -> Array:
    spellings = [_spellings(level) for level in column.levels or ()]
    codes = {own[0]: code for code, own in enumerate(spellings)}
    if len(codes) < len(spellings):
        twice = next(own[0] for code, own in enumerate(spellings) if codes[own[0]] != code)
        raise ValueError(
            f"The model cannot be exported, because column {column.name!r} has two levels that are "
            f"both written {twice!r}. Give its levels one type, and fit again."
        )
    codes = {text: code for code, own in enumerate(spellings) for text in own[1:]} | codes
    keys, values = [*codes] or [""], [*map(float, codes.values())] or [np.nan]
    return raw.trace.apply(
        "LabelEncoder", raw, keys_strings=keys, values_floats=values, default_float=np.nan
    ).astype(float)


def _codes_of_numbers(column: Input, raw: Any) -> Array:
    """As in `Input.codes`, a number is also the level that it equals in single precision."""
    levels, x = np.array(column.levels, dtype=float), raw.reshape(1, -1)
    exact = matching(levels, np.arange(len(levels)))(x)
    with np.errstate(over="ignore"):
        singles = np.unique(levels.astype(np.float32)).astype(float)
    # Single precision merges large whole numbers, which differ as identifiers do.
    singles = singles[(abs(singles) < 2**24) | (column.type.name.lower() in ("float32", "float"))]
    codes = np.array([*column.codes(singles.tolist(), is_single=True).values()], dtype=float)
    rounded = matching(singles, codes)(x.astype(np.float32).astype(float))
    return np.where(np.isnan(exact), rounded, exact).reshape(-1)


def _spellings(level: Any) -> list[str]:
    """Return the text of a level, and then how other programs may write it."""
    if isinstance(level, bytes):
        return [level.decode(errors="backslashreplace"), str(level)]
    others = []
    if isinstance(level, bool | np.bool_):
        others = [str(level).lower(), str(level).upper()]
    elif _is_number(level) and float(level).is_integer():
        others = [str(int(level)), f"{int(level)}.0"]
    elif isinstance(level, datetime.datetime):
        others = [
            level.isoformat(),
            *[level.date().isoformat()] * (level.time() == level.time().min),
        ]
    return [str(level), *others]


def _is_number(level: Any) -> bool:
    return isinstance(level, Real) and not isinstance(level, bool)
