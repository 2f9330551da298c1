"""Splitting an array, a list or a data frame into typed columns."""

import datetime
import math
import numbers
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal

import narwhals.stable.v2 as nw
import numpy as np
from narwhals import Series
from narwhals.dependencies import get_pandas, get_pyarrow
from scipy import sparse
from sklearn.utils import check_array

from .._typing import Array

Kind = Literal["number", "boolean", "text", "category"]

DATE_REMEDY = (
    "Convert it to a number, such as the days since a start date, or to a category, such as the "
    "month, or drop it."
)
#: From here on, neighbouring integers round to one float.
_EXACT_INTEGERS = 2**53
#: A frame of up to this many rows is read cell by cell.
_FEW_ROWS = 32
#: A sparse matrix is made dense, up to this many columns and cells.
_SPARSE_COLUMNS, _SPARSE_CELLS = 10_000, 50_000_000


@dataclass(frozen=True)
class RawColumn:
    """A column as it was given."""

    name: str
    kind: Kind
    #: Numbers with NaN for a gap, or objects with None for a gap. A column of kind "number" holds
    #: objects only if it has integers that floats would merge.
    values: Array
    #: The order of the levels, where the dtype declares one.
    order: tuple[Any, ...] = ()
    #: The column's label in a frame.
    label: Any = None
    #: The row of the user's table that each value is from, if some rows were left out.
    rows: Array | None = None

    @property
    def gaps(self) -> Array:
        if self.values.dtype == object:
            return np.fromiter((value is None for value in self.values), bool, len(self.values))
        return np.isnan(self.values)

    @property
    def has_large_integers(self) -> bool:
        """Whether this is a column of numbers that floats might merge."""
        is_exact = self.kind == "number" and self.values.dtype.kind != "f"
        return is_exact and _may_merge(self.values.astype(float))

    def take(self, rows: Array) -> "RawColumn":
        origins = rows if self.rows is None else self.rows[rows]
        return replace(self, values=self.values[rows], rows=origins)

    def row_of(self, value: Any) -> int:
        """Return the first row of the user's table that holds `value`."""
        place = self.values.tolist().index(value)
        return place if self.rows is None else int(self.rows[place])


def as_frame(X: Any) -> nw.DataFrame[Any] | None:
    """Return a frame of any library behind one interface, or None if `X` is no frame."""
    if isinstance(X, np.ndarray | list | tuple):
        return None
    pyarrow = get_pyarrow()
    if pyarrow is not None and isinstance(X, pyarrow.RecordBatch):
        X = pyarrow.Table.from_batches([X])
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise ValueError(
            f"Got a lazy frame, a {type(X).__name__}. Compute it first, with its collect() or "
            "compute()."
        )
    return frame if isinstance(frame, nw.DataFrame) else None


def read_table(X: Any) -> list[RawColumn]:
    """Return the columns of `X`. Those with no name of their own are called x0, x1, ..."""
    frame = as_frame(X)
    if frame is None:
        matrix = as_matrix(X)
        return [read_column(f"x{j}", matrix[:, j]) for j in range(matrix.shape[1])]
    if 0 in frame.shape:
        raise ValueError(f"X has shape {frame.shape}; at least one row and one column are needed.")
    labels: list[Any] = [k.item() if isinstance(k, np.generic) else k for k in frame.columns]
    names = [label if isinstance(label, str) else f"x{j}" for j, label in enumerate(labels)]
    if frame.implementation.is_pandas() and len(frame) <= _FEW_ROWS:
        table = _read_few_rows(names, frame.to_native())
    else:
        table = [read_series(*pair) for pair in zip(names, frame.iter_columns(), strict=True)]
    return [replace(raw, label=label) for raw, label in zip(table, labels, strict=True)]


def _read_few_rows(names: list[str], frame: Any) -> list[RawColumn]:
    """Take a pandas frame's cells at once. To make a series of each column takes far longer."""
    cells, table = frame.to_numpy(dtype=object), []
    for j, (name, dtype) in enumerate(zip(names, frame.dtypes.tolist(), strict=True)):
        if isinstance(dtype, np.dtype) and dtype.kind in "fiu":
            table.append(RawColumn(name, "number", cells[:, j].astype(dtype)))
        elif dtype.name == "category":
            order = tuple(dtype.categories)
            table.append(RawColumn(name, "category", _gaps_as_none(cells[:, j]), order))
        elif dtype.name in ("object", "bool", "str", "string"):
            table.append(read_column(name, cells[:, j]))
        else:
            table.append(read_series(name, nw.from_native(frame.iloc[:, j], series_only=True)))
    return table


def read_column(name: str, values: Array) -> RawColumn:
    """Find the kind of a one-dimensional array."""
    if values.dtype.kind in "fiu":
        return RawColumn(name, "number", values)
    if values.dtype.kind in "mM":
        raise _date_error(name)
    values = _gaps_as_none(values)
    types = set(map(type, values)) - {type(None)}
    if any(map(_is_temporal, types)):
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
    floats = values.astype(float)
    has_integers = any(issubclass(t, numbers.Integral | Decimal) for t in types)
    return RawColumn(name, "number", values if has_integers and _may_merge(floats) else floats)


def read_series(name: str, series: Series[Any]) -> RawColumn:
    """Find the kind of a frame's column."""
    dtype = series.dtype
    if dtype.is_temporal():
        raise _date_error(name)
    if dtype.is_float() or dtype.is_integer():
        values = series.to_numpy() if dtype not in (nw.Int128, nw.UInt128) else np.empty(0, object)
        # The libraries turn integers with gaps into floats.
        rounded = dtype.is_integer() and values.dtype.kind == "f" and _may_merge(values)
        if values.dtype.kind in "fiu" and not rounded:
            return RawColumn(name, "number", values)
    values = np.fromiter(series.to_list(), dtype=object, count=len(series))
    if dtype in (nw.Categorical, nw.Enum):
        return RawColumn(name, "category", _gaps_as_none(values), _declared_order(series))
    return read_column(name, values)


def as_matrix(X: Any) -> Array:
    """Return what is not a frame as a two-dimensional array in which no value has changed."""
    if type(X) is np.ndarray and X.dtype.kind == "f" and X.ndim == 2 and X.size:
        return X  # scikit-learn's checks of it would take longer than a prediction.
    if sparse.issparse(X):
        X = _dense(X)
    if isinstance(X, list | tuple):
        if any(isinstance(row, np.ma.MaskedArray) for row in X):
            return as_matrix(np.ma.array(X))
        array = np.asarray(X)
        # One dtype would turn the numbers beside text into text, and integers into floats.
        if array.dtype.kind in "US" or (array.dtype.kind == "f" and _may_merge(array)):
            array = np.array(X, dtype=object)
        X = array
    return check_array(unmasked(X), dtype=None, ensure_all_finite=False, input_name="X")


def unmasked(values: Any) -> Any:
    """Put gaps in the masked cells, whose mask NumPy's and scikit-learn's conversions drop."""
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if not np.ma.is_masked(values) or values.dtype.kind in "mM":
        return values.data
    gap = np.nan if values.dtype.kind == "f" else np.array(None)
    return np.where(np.ma.getmaskarray(values), gap, values.data)


def take_rows(data: Any, rows: Array) -> Any:
    """Return some rows of a table or a column, in the container that it came in."""
    if isinstance(data, list | tuple):
        return [data[row] for row in rows]
    if sparse.issparse(data):
        return data.tocsr()[rows]
    if isinstance(data, np.ndarray):
        return data[rows]
    wrapped = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.DataFrame | nw.Series):
        return wrapped[rows].to_native()
    return data.take(rows) if hasattr(data, "take") else np.asarray(data)[rows]


def value_codes(values: Array) -> Array:
    """Number the distinct values of any type, in sorted order if they have one. A gap is −1."""
    if values.dtype != object:
        return np.where(values == values, np.unique(values, return_inverse=True)[1], -1)
    cells = _gaps_as_none(values).tolist()
    distinct = [cell for cell in dict.fromkeys(cells) if cell is not None]
    with suppress(TypeError):
        distinct = sorted(distinct)
    codes = {cell: code for code, cell in enumerate(distinct)}
    return np.array([codes.get(cell, -1) for cell in cells])


def is_integer(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _dense(X: Any) -> Array:
    if X.shape[-1] > _SPARSE_COLUMNS or math.prod(X.shape) > _SPARSE_CELLS:
        raise ValueError(
            f"X is a sparse matrix of shape {X.shape}. Sparse input is made dense, and the limit "
            f"is {_SPARSE_COLUMNS:,} columns and {_SPARSE_CELLS:,} cells, zeros included. Pass "
            "categories as they are, without one-hot encoding; reduce the columns, as "
            "TruncatedSVD or SelectKBest does; or predict fewer rows at a time."
        )
    return X.toarray()


def _may_merge(floats: Array) -> bool:
    return bool((np.abs(floats) >= _EXACT_INTEGERS).any())


def _gaps_as_none(values: Array) -> Array:
    values = values.astype(object)
    pandas = get_pandas()  # Its NA can be compared with nothing, and exists only once imported.
    values[values != values if pandas is None else pandas.isna(values)] = None
    return values


def _declared_order(series: Series[Any]) -> tuple[Any, ...]:
    """Return the order of a category's levels, unless it is only that of their first rows."""
    if isinstance(series.dtype, nw.Enum):
        return tuple(series.dtype.categories)
    if series.implementation.is_polars():
        return ()
    if series.implementation.is_pandas_like() and hasattr(series.to_native(), "cat"):
        return tuple(series.to_native().cat.categories)
    arrow = series.to_arrow()
    if not arrow.type.ordered:
        return ()
    whole = arrow.combine_chunks() if hasattr(arrow, "chunks") else arrow
    return tuple(whole.dictionary.to_pylist())


def _is_temporal(found: type) -> bool:
    # Dates, times and pandas' periods have no common base, but all can be formatted.
    spans = datetime.timedelta | np.timedelta64 | np.datetime64
    return hasattr(found, "strftime") or issubclass(found, spans)


def _date_error(name: str) -> ValueError:
    return ValueError(f"Column {name!r} holds dates or times. {DATE_REMEDY}")
