"""The types of a table's columns as plain data, so that new rows can be given in the same."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from importlib import import_module
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._typing import Array
from .table import as_frame, is_integer


@dataclass(frozen=True)
class ColumnType:
    """A type by the `name` that its library gives it, or as a serialised `arrow` field.

    A category lists its `categories`, whose own type is `inner`. A decimal has `digits` in all,
    and `decimals` of them after the point. A category of polars may take its codes from a
    shared `mapping`, which has a name, a namespace and a type of code.
    """

    name: str = "float64"
    categories: tuple[Any, ...] | None = None
    ordered: bool = False
    inner: "ColumnType | None" = None
    arrow: bytes | None = None
    digits: int | None = None
    decimals: int | None = None
    holds_integers: bool = False
    mapping: tuple[str, str, str] | None = None

    def cells(self, values: Array) -> list[Any]:
        """Return Python's own objects for the values, with None for a gap."""
        cells = [None if cell != cell else cell for cell in values.tolist()]
        if not all(cell is None or isinstance(cell, float) or is_integer(cell) for cell in cells):
            return cells
        if self.decimals is not None:
            return [None if c is None else _decimal(c, self.decimals) for c in cells]
        if self.holds_integers and all(cell is None or cell % 1 == 0 for cell in cells):
            return [None if cell is None else int(cell) for cell in cells]
        return cells

    def with_levels_of(self, cells: Sequence[Any]) -> list[Any]:
        """A declared law may have levels that the training table's type lacks."""
        present = (cell for cell in cells if cell is not None)
        return list(dict.fromkeys([*(self.categories or ()), *present]))


def library_of(X: Any) -> str:
    frame = as_frame(X)
    if frame is None:
        return "numpy"
    return "pandas" if frame.implementation.is_pandas_like() else frame.implementation.value


def column_types(X: Any, n_columns: int) -> list[ColumnType]:
    frame = as_frame(X)
    if frame is None:
        if not isinstance(X, np.ndarray):
            return [ColumnType()] * n_columns
        if X.dtype == object:
            return [_object_type(column) for column in np.asarray(X).T]
        return [ColumnType(X.dtype.name, holds_integers=X.dtype.kind in "iu")] * n_columns
    if frame.implementation.is_pyarrow():
        table = frame.to_native()
        return [arrow_type(*pair) for pair in zip(table.schema, table.columns, strict=True)]
    read = _polars_type if frame.implementation.is_polars() else _pandas_type
    return [read(series.to_native()) for series in frame.iter_columns()]


def make_table(
    library: str, labels: Sequence[Any], types: Sequence[ColumnType], values: Sequence[Array]
) -> Any:
    """Return a table of `library`. A column has its type, or a wider one if it needs that."""
    columns = [(kind.cells(x), kind) for kind, x in zip(types, values, strict=True)]
    if library == "numpy":
        return _array([cells for cells, _ in columns], types[0].name)
    module = import_module(library)
    if library == "pyarrow":
        arrays = [_arrow_column(*column) for column in columns]
        fields = [arrow_field(t).with_type(a.type) for t, a in zip(types, arrays, strict=True)]
        return module.Table.from_arrays(arrays, schema=module.schema(fields))
    make = _polars_column if library == "polars" else _pandas_column
    return module.DataFrame({k: make(*column) for k, column in zip(labels, columns, strict=True)})


def arrow_type(field: Any, column: Any = None) -> ColumnType:
    pyarrow, kind, categories = import_module("pyarrow"), field.type, None
    if pyarrow.types.is_dictionary(kind):
        kind = kind.value_type
        if column is not None:
            categories = tuple(column.combine_chunks().dictionary.to_pylist())
    return ColumnType(
        str(kind),
        categories,
        arrow=pyarrow.schema([field]).serialize().to_pybytes(),
        decimals=kind.scale if pyarrow.types.is_decimal(kind) else None,
        holds_integers=pyarrow.types.is_integer(kind),
    )


def arrow_field(kind: ColumnType) -> Any:
    buffer = import_module("pyarrow").py_buffer(kind.arrow)
    return import_module("pyarrow.ipc").read_schema(buffer)[0]


def _object_type(cells: Any) -> ColumnType:
    others = (cell for cell in np.asarray(cells, dtype=object).tolist() if type(cell) is not str)
    numbers = [cell for cell in others if is_integer(cell) or isinstance(cell, float | Decimal)]
    numbers = [number for number in numbers if number == number]
    places = [-int(c.as_tuple().exponent) for c in numbers if isinstance(c, Decimal)]
    decimals = max(0, *places) if places and len(places) == len(numbers) else None
    return ColumnType("object", decimals=decimals, holds_integers=all(map(is_integer, numbers)))


def _pandas_type(column: Any) -> ColumnType:
    dtype = column.dtype
    if dtype.name == "category":
        levels, inner = tuple(dtype.categories.tolist()), _pandas_type(dtype.categories)
        return ColumnType("category", levels, bool(dtype.ordered), inner)
    if hasattr(dtype, "pyarrow_dtype"):
        pyarrow = import_module("pyarrow")
        table = pyarrow.table({"": pyarrow.array(column)})
        return arrow_type(table.field(0), table.column(0))
    if dtype.name == "object":
        return _object_type(column)
    name = f"string[{dtype.storage}]" if dtype.name == "string" else str(dtype)
    return ColumnType(name, holds_integers=dtype.kind in "iu")


def _polars_type(column: Any) -> ColumnType:
    dtype, name = column.dtype, type(column.dtype).__name__
    if name == "Decimal":
        return ColumnType(name, digits=dtype.precision, decimals=dtype.scale)
    if name == "Categorical" and hasattr(dtype, "categories"):
        shared = dtype.categories
        return ColumnType(name, mapping=(shared.name(), shared.namespace(), str(shared.physical())))
    categories = tuple(dtype.categories) if name == "Enum" else None
    return ColumnType(name, categories, holds_integers=dtype.is_integer())


def _decimal(number: float, decimals: int) -> Decimal:
    """Write the number with this many decimals, or with more if it has more."""
    short = f"{Decimal(str(number)):.{decimals}f}"
    return Decimal(short if float(short) == float(number) else str(number))


def _typed(cells: list[Any], plain: Any, cast: Callable[[], Any]) -> Any:
    """Return `cast()` if it has changed no cell by more than a float's rounding, or `plain`."""
    try:
        typed = cast()
    except Exception:  # Each library has errors of its own for a value that a type cannot hold.
        return plain
    series = nw.from_native(typed, series_only=True)
    given = [cell for cell in cells if cell is not None]
    return typed if series.dtype.is_float() or series.drop_nulls().to_list() == given else plain


def _array(columns: list[list[Any]], name: str) -> Array:
    table = np.array(columns, dtype=object).T
    if name == "object" or any(isinstance(cell, str | bytes) for cell in table.flat):
        return table
    numbers = table.astype(float)
    for dtype in [name, "int64"] if "int" in name or name == "bool" else []:
        with np.errstate(invalid="ignore"):
            if np.array_equal(numbers.astype(dtype), numbers):
                return table.astype(dtype)
    return numbers.astype(name) if name.startswith("float") else numbers


def _pandas_column(cells: list[Any], kind: ColumnType) -> Any:
    pandas = import_module("pandas")
    if kind.arrow is not None:
        return pandas.Series(pandas.arrays.ArrowExtensionArray(_arrow_column(cells, kind)))
    if kind.inner is not None:
        # The categories may be floats of single precision, which the cells must equal.
        own = _pandas_column(kind.inner.cells(np.fromiter(cells, object)), kind.inner)
        levels = _pandas_column(kind.with_levels_of(own.dropna().tolist()), kind.inner)
        return pandas.Series(pandas.Categorical(own, pandas.Index(levels), kind.ordered))
    return _typed(cells, pandas.Series(cells), lambda: pandas.Series(cells, dtype=kind.name))


def _polars_column(cells: list[Any], kind: ColumnType) -> Any:
    polars = import_module("polars")
    plain, dtype = polars.Series(cells, strict=False), getattr(polars, kind.name)
    if kind.categories is not None:
        dtype = dtype(kind.with_levels_of(cells))
    elif kind.mapping is not None and hasattr(polars, "Categories"):
        name, namespace, codes = kind.mapping
        dtype = dtype(polars.Categories(name, namespace, getattr(polars, codes)))
    elif kind.decimals is not None:
        dtype = dtype(kind.digits, kind.decimals)
    return _typed(cells, plain, lambda: polars.Series(cells, dtype=dtype))


def _arrow_column(cells: list[Any], kind: ColumnType) -> Any:
    pyarrow, dtype = import_module("pyarrow"), arrow_field(kind).type

    def cast() -> Any:
        if not pyarrow.types.is_dictionary(dtype):
            return pyarrow.array(cells, dtype)
        own = pyarrow.array(cells, dtype.value_type).to_pylist()
        codes = {level: code for code, level in enumerate(kind.with_levels_of(own))}
        indices = pyarrow.array([codes.get(cell) for cell in own], dtype.index_type)
        levels = pyarrow.array(list(codes), dtype.value_type)
        return pyarrow.DictionaryArray.from_arrays(indices, levels, ordered=dtype.ordered)

    try:
        typed = cast()
    except (pyarrow.ArrowException, OverflowError):
        return pyarrow.array(cells)
    is_cut = kind.holds_integers and typed.to_pylist() != cells
    return pyarrow.array(cells) if is_cut else typed
