"""Splitting an array, a list or a data frame into typed columns."""

import datetime
import numbers
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal

import numpy as np
from sklearn.utils import check_array

from .._typing import Array

Kind = Literal["number", "boolean", "text", "category"]

DATE_REMEDY = (
    "Convert it to a number, such as the days since a start date, or to a category, such as the "
    "month, or drop it."
)


@dataclass(frozen=True)
class RawColumn:
    """A column as it was given."""

    name: str
    kind: Kind
    #: Numbers with NaN for a gap if `kind` is "number"; otherwise objects with None for a gap.
    values: Array
    #: The order of the levels, where the dtype declares one.
    order: tuple[Any, ...] = ()


def read_table(X: Any) -> list[RawColumn]:
    """Return the columns of `X`. Those with no name of their own are called x0, x1, ..."""
    if not is_frame(X):
        array = _as_matrix(X)
        return [read_column(f"x{j}", array[:, j]) for j in range(array.shape[1])]
    if 0 in X.shape:
        raise ValueError(f"X has shape {X.shape}; at least one row and one column are needed.")
    if is_frame(X, ["polars"]):
        return [_read_polars(series) for series in X.get_columns()]
    return [
        _read_pandas(label if isinstance(label, str) else f"x{j}", series)
        for j, (label, series) in enumerate(X.items())
    ]


def read_column(name: str, values: Array) -> RawColumn:
    """Find the kind of a one-dimensional array."""
    if values.dtype.kind in "fiu":
        return RawColumn(name, "number", values)
    if values.dtype.kind in "mM":
        raise _date_error(name)
    values = _gaps_as_none(values)
    types = set(map(type, values)) - {type(None)}
    if any(issubclass(t, datetime.date | datetime.time | datetime.timedelta) for t in types):
        raise _date_error(name)
    for found in types:
        if not issubclass(found, str | bytes | numbers.Real | Decimal | np.bool_):
            raise TypeError(
                f"Column {name!r} holds a {found.__name__}, but each argument must be a string, "
                "a boolean or a real number."
            )
    if any(issubclass(t, str | bytes) for t in types):
        return RawColumn(name, "text", values)
    if types and all(issubclass(t, bool | np.bool_) for t in types):
        return RawColumn(name, "boolean", values)
    return RawColumn(name, "number", values.astype(float))


def is_frame(X: Any, libraries: Sequence[str] = ("pandas", "polars")) -> bool:
    # Whoever holds a frame has imported its library, so we never have to.
    return any(
        name in sys.modules and isinstance(X, sys.modules[name].DataFrame) for name in libraries
    )


def _as_matrix(X: Any) -> Array:
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, dtype=object)  # Keeps the numbers beside the text as numbers.
    elif isinstance(X, np.ma.MaskedArray):
        X = np.where(np.ma.getmaskarray(X), np.array(None), X.data)
    return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")


def _gaps_as_none(values: Array) -> Array:
    values = values.astype(object)
    if "pandas" in sys.modules:
        values[sys.modules["pandas"].isna(values)] = None
    else:
        values[values != values] = None
    return values


def _read_pandas(name: str, series: Any) -> RawColumn:
    dtype = series.dtype
    if dtype.name == "category":
        values = _gaps_as_none(series.astype(object).to_numpy())
        return RawColumn(name, "category", values, tuple(dtype.categories))
    if dtype.kind in "mM" or dtype.name.startswith("period"):
        raise _date_error(name)
    if dtype.kind in "fiu":
        return RawColumn(name, "number", series.to_numpy(dtype=float, na_value=np.nan))
    return read_column(name, series.to_numpy(dtype=object))


def _read_polars(series: Any) -> RawColumn:
    polars = sys.modules["polars"]
    if series.dtype.is_temporal():
        raise _date_error(series.name)
    if series.dtype.is_numeric():
        return RawColumn(series.name, "number", series.cast(polars.Float64).to_numpy())
    values = np.fromiter(series.to_list(), dtype=object, count=len(series))
    if series.dtype == polars.Enum:
        return RawColumn(series.name, "category", values, tuple(series.dtype.categories))
    if series.dtype == polars.Categorical:
        return RawColumn(series.name, "category", values)
    return read_column(series.name, values)


def _date_error(name: str) -> ValueError:
    return ValueError(f"Column {name!r} holds dates or times. {DATE_REMEDY}")
