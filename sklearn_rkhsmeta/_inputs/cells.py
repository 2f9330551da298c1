"""What saving a table does to it: numbers and dates as text, error marks, stray spaces."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._typing import Array
from .table import DATE_REMEDY, RawColumn

_NUMBER = re.compile(r"\s*[-+−]?[$€£]?\s*[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)?\s*[%€]?\s*")
_DATE = re.compile(r"\s*(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4})([ T]\d.*)?\s*")
#: What a spreadsheet writes for a failed formula: #DIV/0!, #NAME?, #N/A, #NV, ####, Err:502.
_ERROR_MARK = re.compile(r"\s*(#[^\s\d]\S*[!?]|#N/?[ADV]|##+|Err:\d+)\s*")
#: This many distinct values tell what a column is.
_INSPECTED = 2000
#: A column with at most this many numerals may be a count whose last class is "5 or more".
_FEW_NUMERALS = 5
#: An identifier's values all differ in at least the first number of rows, or it has more levels
#: than the second number, and than half its rows.
_DISTINCT_ROWS, _MANY_LEVELS = 8, 20
_OVERRIDE = "If these really are levels, list the column in categorical_features."


def as_numbers(raw: RawColumn, subject: str, remedy: str) -> Array:
    """Return floats with NaN for a gap. An error for text reads "`subject` holds ... `remedy`"."""
    if raw.kind != "number":
        texts = [value for value in raw.values if isinstance(value, str | bytes)]
        if texts:
            raise ValueError(f"{subject} holds text: {_located(raw, _worst(texts))}. {remedy}")
    return np.asarray(raw.values, dtype=float)


def check_text(raw: RawColumn, levels: Sequence[Any]) -> None:
    """Refuse text that is really dates or numbers. `levels` are its distinct values."""
    inspected = levels[:_INSPECTED]
    dates = [level for level in inspected if _DATE.fullmatch(str(level))]
    if 2 * len(dates) > len(inspected):
        raise ValueError(
            f"Column {raw.name!r} is text that looks like dates, such as {dates[0]!r}. "
            f"{DATE_REMEDY} {_OVERRIDE}"
        )
    words = [level for level in inspected if not _is_numeral(level)]
    n_numerals = len(inspected) - len(words)
    only_marks = n_numerals > 0 and all(map(_is_error_mark, words))
    if only_marks or n_numerals > max(_FEW_NUMERALS, len(words)):
        raise ValueError(f"Column {raw.name!r} is text that {_why_text(raw, levels)} {_OVERRIDE}")
    if len(words) == 1 < n_numerals and raw.values.tolist().count(words[0]) == 1:
        _warn(
            f"Column {raw.name!r} is taken as categorical because of one cell, "
            f"{_located(raw, words[0])}; the others look like numbers. Correct that cell if the "
            f"column is numeric. {_OVERRIDE}"
        )


def refuse_identifier(raw: RawColumn, levels: Sequence[Any]) -> None:
    n_values = int(np.sum(~raw.gaps))
    if len(levels) == n_values >= _DISTINCT_ROWS or len(levels) > max(_MANY_LEVELS, n_values / 2):
        raise ValueError(
            f"Column {raw.name!r} has {len(levels)} different values in {n_values} rows, so it "
            f"looks like an identifier. Drop it. {_OVERRIDE}"
        )


def refuse_error_marks(raw: RawColumn) -> None:
    """Refuse class labels among which a spreadsheet's formula has failed."""
    mark = next(filter(_is_error_mark, dict.fromkeys(raw.values.tolist())), None)
    if mark is not None:
        raise ValueError(
            f"{raw.name} holds a spreadsheet's error mark: {_located(raw, mark)}. Correct that "
            "cell, or drop its row."
        )


def warn_of_spellings(name: str, levels: Sequence[Any]) -> None:
    """Warn of levels that differ only in case, in spaces, or in how a letter is encoded."""
    spellings: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            plain = "".join(unicodedata.normalize("NFKC", level).split()).casefold()
            spellings.setdefault(plain, []).append(level)
    alike = next((found for found in spellings.values() if len(found) > 1), None)
    if alike is not None:
        _warn(
            f"Column {name!r} has levels that differ only in case or spaces, such as {alike[0]!r} "
            f"and {alike[1]!r}, and they are kept apart. If they mean the same, spell them alike, "
            "for instance with .str.normalize('NFKC').str.strip().str.lower()."
        )


def warn_if_empty(raw: RawColumn) -> None:
    if raw.values.dtype == object:
        is_empty = all(v is None or (isinstance(v, str) and not v.strip()) for v in raw.values)
    else:
        is_empty = bool(raw.gaps.all())
    if is_empty:
        _warn(
            f"Column {raw.name!r} has no values, so it can have no effect. Check how the table "
            "was read, or drop the column."
        )


def _why_text(raw: RawColumn, levels: Sequence[Any]) -> str:
    """Say what keeps a column from being numbers, and the remedy."""
    worst = _worst(levels)
    if _parses(worst):
        return (
            f"looks like numbers, such as {worst!r}. Convert it to numbers, for instance with "
            "pandas.to_numeric."
        )
    if _is_numeral(worst):  # To coerce such cells would lose good values.
        return (
            f"looks like numbers, such as {_located(raw, worst)}. Convert it to numbers, for "
            "instance with read_csv(decimal=',') or read_csv(thousands=','), or correct the cells "
            "that are written in this way."
        )
    return (
        f"looks like numbers, except for {_located(raw, worst)}. Correct such cells, or make "
        "them gaps with pandas.to_numeric(column, errors='coerce')."
    )


def _worst(cells: Sequence[Any]) -> Any:
    """Return the first cell that is no numeral, or else is spelt unusually, or else the first."""
    unread = [cell for cell in cells if not _parses(cell)] or cells
    return next((cell for cell in unread if not _is_numeral(cell)), unread[0])


def _located(raw: RawColumn, cell: Any) -> str:
    shown = str(cell) if isinstance(cell, str) else cell  # NumPy's strings show their type.
    return f"{shown!r} in row {raw.row_of(cell)} (counting from 0)"


def _parses(cell: Any) -> bool:
    try:
        return bool(np.isfinite(float(cell)))
    except ValueError:
        return False


def _is_numeral(cell: Any) -> bool:
    return _NUMBER.fullmatch(str(cell)) is not None


def _is_error_mark(cell: Any) -> bool:
    return isinstance(cell, str) and _ERROR_MARK.fullmatch(cell) is not None


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=3)
