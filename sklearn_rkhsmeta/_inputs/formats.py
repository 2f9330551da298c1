"""The container and the types of a training table, so that new rows can be given in the same."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._typing import Array
from .schema import Column

#: The "library" of a table, its column "labels", and for each column its "dtypes" by name and,
#: where the type lists them, its "levels". It is plain data, since a model saves it.
TableFormat = dict[str, Any]


def table_format(X: Any) -> TableFormat:
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        dtype = X.dtype.str if isinstance(X, np.ndarray) else None
        return {"library": "numpy", "dtype": dtype}
    library = frame.implementation.value
    levels: list[Any]
    if library == "pandas":
        dtypes = [str(dtype) for dtype in X.dtypes]
        levels = [
            (dtype.categories.tolist(), dtype.ordered) if dtype.name == "category" else None
            for dtype in X.dtypes
        ]
    else:
        kinds = frame.schema.dtypes()
        dtypes = [type(kind).__name__ for kind in kinds]
        levels = [list(kind.categories) if isinstance(kind, nw.Enum) else None for kind in kinds]
    return {"library": library, "labels": list(frame.columns), "dtypes": dtypes, "levels": levels}


def make_table(X: Array, columns: Sequence[Column], form: TableFormat) -> Any:
    """Turn encoded rows back into a table. A number keeps its type if that can hold it."""
    values = [_decoded(column, x) for column, x in zip(columns, X.T, strict=True)]
    if form["library"] == "numpy":
        return _array(values, form["dtype"])
    entries = list(zip(form["labels"], values, form["dtypes"], form["levels"], strict=True))
    if form["library"] == "pandas":
        return import_module("pandas").DataFrame({e[0]: _pandas_column(*e[1:]) for e in entries})
    series = {entry[0]: _series(*entry, form["library"]) for entry in entries}
    return nw.from_dict(series, backend=form["library"]).to_native()


def _decoded(column: Column, x: Array) -> Array:
    if column.levels is None:
        return x
    levels = np.fromiter([*column.levels, None], dtype=object)
    return levels[np.where(np.isnan(x), -1, x).astype(np.intp)]


def _fits(values: Array, dtype: str) -> bool:
    """Whether the type named `dtype` holds the values: an integer type needs whole ones."""
    if values.dtype == object or not any(word in dtype.lower() for word in ("int", "decimal")):
        return True
    return "int" in dtype.lower() and bool(np.all(values == np.round(values)))


def _array(values: list[Array], dtype: str | None) -> Array:
    table = np.column_stack(values)
    if any(isinstance(cell, str | bytes) for cell in table.flat) or dtype == "|O":
        return table.astype(object)
    numbers = table.astype(float)
    if dtype is None or not _fits(numbers, np.dtype(dtype).name):
        return numbers
    return table.astype(dtype)


def _pandas_column(values: Array, dtype: str, levels: tuple[list[Any], bool] | None) -> Any:
    pandas = import_module("pandas")
    if levels is not None:  # A declared law may have levels that the training rows lack.
        known = dict.fromkeys([*levels[0], *(value for value in values if value is not None)])
        return pandas.Categorical(values, list(known), levels[1])
    series = pandas.Series(values)
    is_named = "<" not in dtype  # Arrow's nested types cannot be made from their names.
    return series.astype(dtype) if is_named and _fits(values, dtype) else series


def _series(label: str, values: Array, dtype: str, levels: list[str] | None, library: Any) -> Any:
    series = nw.new_series(label, values.tolist(), backend=library)
    if levels is not None:
        return series.cast(nw.Enum(dict.fromkeys([*levels, *series.drop_nulls().to_list()])))
    return series.cast(getattr(nw, dtype)) if _fits(values, dtype) else series
