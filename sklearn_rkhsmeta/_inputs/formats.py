"""The container and the types of a training table, so that new rows can be given in the same."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._typing import Array
from .schema import Column

#: The "library" of a table, and what that library needs to give its columns their labels and
#: types. It is plain data, since a model saves it.
TableFormat = dict[str, Any]


def table_format(X: Any) -> TableFormat:
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        return {"library": "numpy", "dtype": X.dtype.str if isinstance(X, np.ndarray) else None}
    if frame.implementation.is_pyarrow():
        return {"library": "pyarrow", "schema": X.schema.remove_metadata().serialize().to_pybytes()}
    if frame.implementation.is_polars():
        return {"library": "polars", "types": {s.name: _polars_type(s.dtype) for s in X}}
    types = {label: _pandas_type(dtype) for label, dtype in X.dtypes.items()}
    return {"library": "pandas", "types": types}


def make_table(X: Array, columns: Sequence[Column], form: TableFormat) -> Any:
    """Turn encoded rows back into a table. A number keeps its type if that can hold it."""
    values = [_decoded(column, x) for column, x in zip(columns, X.T, strict=True)]
    if form["library"] == "numpy":
        return _array(values, form["dtype"])
    library = import_module(form["library"])
    if form["library"] == "pyarrow":
        schema = import_module("pyarrow.ipc").read_schema(library.py_buffer(form["schema"]))
        pairs = zip(schema, values, strict=True)
        return library.table({f.name: _arrow_column(library, v, f.type) for f, v in pairs})
    make = _polars_column if form["library"] == "polars" else _pandas_column
    entries = zip(form["types"].items(), values, strict=True)
    return library.DataFrame({label: make(library, v, *kind) for (label, kind), v in entries})


def _decoded(column: Column, x: Array) -> Array:
    if column.levels is None:
        return x
    levels = np.fromiter([*column.levels, None], dtype=object)
    return levels[np.where(np.isnan(x), -1, x).astype(np.intp)]


def _holds(type_name: str, values: Array) -> bool:
    """Whether the values can be cast to a type that is known by its name, with nothing lost."""
    name = type_name.lower()
    if values.dtype == object or name.startswith(("float", "double", "object")):
        return not name.startswith(("decimal", "dictionary", "null"))
    return name.startswith(("int", "uint")) and bool(np.all(values == np.round(values)))


def _with_new_levels(levels: list[Any], values: Array) -> list[Any]:
    """A declared law may have levels that the training table's type lacks."""
    return list(dict.fromkeys([*levels, *(value for value in values if value is not None)]))


def _array(values: list[Array], dtype: str | None) -> Array:
    table = np.column_stack(values)
    if dtype == "|O" or any(isinstance(cell, str | bytes) for cell in table.flat):
        return table.astype(object)
    numbers = table.astype(float)
    is_held = dtype is not None and _holds(np.dtype(dtype).name, numbers)
    return table.astype(dtype) if is_held or dtype == "|b1" else numbers


def _pandas_type(dtype: Any) -> tuple[str, list[Any] | None, bool]:
    """Return the name of the type, any levels that it lists, and whether those are ordered."""
    if dtype.name == "category":
        return dtype.name, dtype.categories.tolist(), bool(dtype.ordered)
    # Two types of text have this name; Arrow's own answers to another too.
    is_ambiguous = hasattr(dtype, "pyarrow_dtype") and dtype.name == "string[pyarrow]"
    return "utf8[pyarrow]" if is_ambiguous else str(dtype), None, False


def _pandas_column(pandas: Any, values: Array, name: str, levels: Any, ordered: bool) -> Any:
    if levels is not None:
        return pandas.Categorical(values.tolist(), _with_new_levels(levels, values), ordered)
    series = pandas.Series(values)
    return series.astype(name) if _holds(name, values) else series


def _polars_type(dtype: Any) -> tuple[str, list[str] | None]:
    name = type(dtype).__name__
    return name, list(dtype.categories) if name == "Enum" else None


def _polars_column(polars: Any, values: Array, name: str, levels: list[str] | None) -> Any:
    series = polars.Series(values.tolist(), nan_to_null=True, strict=False)
    if levels is not None:
        return series.cast(polars.Enum(_with_new_levels(levels, values)))
    return series.cast(getattr(polars, name)) if _holds(name, values) else series


def _arrow_column(pyarrow: Any, values: Array, dtype: Any) -> Any:
    if pyarrow.types.is_dictionary(dtype):
        return _arrow_column(pyarrow, values, dtype.value_type).dictionary_encode().cast(dtype)
    array = pyarrow.array(values.tolist(), from_pandas=True)
    return array.cast(dtype) if _holds(str(dtype), values) else array
