"""Reading what comes with the rows of a table: the response and the weights."""

from typing import Any

import numpy as np
from sklearn.utils import check_array, column_or_1d

from .._typing import Array
from .table import RawColumn, read_column


def read_response(y: Any, n_rows: int, name: str = "y") -> RawColumn:
    """Check that `y` has one value for each row, and no gap."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    values = column_or_1d(np.asarray(y), warn=True)
    if len(values) != n_rows:
        raise ValueError(
            f"X and {name} have inconsistent numbers of samples: {n_rows} rows but "
            f"{len(values)} values."
        )
    raw = read_column(name, values)
    gaps = np.isnan(raw.values) if raw.kind == "number" else np.equal(raw.values, np.array(None))
    if gaps.any():
        raise ValueError(
            f"Input {name} contains NaN in {gaps.sum()} of {n_rows} rows. Drop those failed runs "
            "first: keep = ~np.isnan(y), or ~pandas.isna(y), then fit(X[keep], y[keep])."
        )
    if raw.kind == "number" and np.isinf(raw.values).any():
        raise ValueError(
            f"Input {name} contains infinity in {np.isinf(raw.values).sum()} of {n_rows} rows. "
            "Drop those runs first: keep = np.isfinite(y), then fit(X[keep], y[keep])."
        )
    return raw


def read_numeric_response(y: Any, n_rows: int, name: str = "y") -> Array:
    raw = read_response(y, n_rows, name)
    if raw.kind == "text":
        raise ValueError(
            f"{name} holds text, such as {raw.values[0]!r}. Convert it to numbers, or use "
            "COSSOClassifierCV for class labels."
        )
    return raw.values.astype(float)


def read_weights(sample_weight: Any, n_rows: int) -> Array:
    if sample_weight is None:
        return np.ones(n_rows)
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weight = check_array(
        sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    if weight.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weight.shape}; expected ({n_rows},).")
    if weight.min() < 0:
        raise ValueError(f"sample_weight holds the negative value {weight.min()}; use 0 or more.")
    if not weight.any():
        raise ValueError("sample_weight is zero for all rows; at least one must be positive.")
    return weight
