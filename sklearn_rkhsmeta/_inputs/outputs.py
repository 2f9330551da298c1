"""Reading a response of several outputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._typing import Array
from .cells import as_numbers
from .table import as_frame, read_column, read_series, unmasked


@dataclass(frozen=True, eq=False)
class Outputs:
    """`values` has shape (n_rows, n_outputs). The response `is_vector` if it had one axis."""

    values: Array
    names: list[str]
    dtypes: list[Any]
    is_vector: bool


def read_outputs(y: Any, n_rows: int, name: str = "y", allows_gaps: bool = False) -> Outputs:
    """Return a new array of finite numbers, or gaps. Outputs with no name are called y0, y1, ..."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    frame = as_frame(y)
    dtypes: list[Any]
    if frame is None:
        array = _as_array(y, name)
        columns = [array] if array.ndim == 1 else list(array.T)
        table = [read_column(f"y{j}", column) for j, column in enumerate(columns)]
        dtypes, shape = [array.dtype] * len(table), array.shape
    else:
        table = [read_series(str(series.name), series) for series in frame.iter_columns()]
        dtypes, shape = frame.schema.dtypes(), frame.shape
    if shape[0] != n_rows or not table:
        raise ValueError(
            f"X and {name} have inconsistent numbers of samples, or {name} has no output: X has "
            f"{n_rows} rows, and {name} has shape {shape}. Give one row a run and one column an "
            "output."
        )
    remedy = "Every output must be a number."
    values = np.column_stack([as_numbers(raw, f"{name}[{raw.name!r}]", remedy) for raw in table])
    names = [raw.name for raw in table]
    _check_finite(values, names, name, allows_gaps)
    return Outputs(values, names, dtypes, len(shape) == 1)


def read_known_outputs(
    y: Any, names: Sequence[str], n_rows: int, name: str = "y", allows_gaps: bool = True
) -> Array:
    """Return values of the outputs `names`. If they had labels, a frame is matched by those."""
    given = read_outputs(y, n_rows, name, allows_gaps)
    if len(given.names) != len(names):
        raise ValueError(
            f"{name} has {len(given.names):,} outputs, but the model has {len(names):,}."
        )
    if as_frame(y) is None or len(names) == 1:
        return given.values
    places = {label: j for j, label in enumerate(given.names)}
    if (lacking := next((label for label in names if label not in places), None)) is None:
        return given.values[:, [places[label] for label in names]]
    if all(label == f"y{j}" for j, label in enumerate(names)):
        return given.values
    raise ValueError(f"{name} has no column {lacking!r}, which is one of the model's outputs.")


def _as_array(y: Any, name: str) -> Array:
    if sparse.issparse(y):
        raise ValueError(f"{name} is a sparse matrix; pass {name}.toarray().")
    array = np.asarray(unmasked(y))
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: split {name} into real outputs.")
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{name} has shape {array.shape}; give one row a run and one column an output, such "
            f"as {name}.reshape(len({name}), -1) for a field."
        )
    return array


def _check_finite(values: Array, names: list[str], name: str, allows_gaps: bool) -> None:
    is_bad = np.isinf(values) if allows_gaps else ~np.isfinite(values)
    if is_bad.any():
        raise ValueError(
            f"Input {name} contains NaN or infinity in {is_bad.any(axis=1).sum()} of {len(values)} "
            f"rows, first in the output {names[is_bad.any(axis=0).argmax()]!r}. Drop those failed "
            "runs first: keep = np.isfinite(y).all(axis=1), then fit(X[keep], y[keep]). Or mark "
            "what is missing by NaN, and set on_failed='model'."
        )
