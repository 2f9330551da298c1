"""Reading what comes with the rows of a table: the response, the weights and the groups."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals import Series
from narwhals.dependencies import get_pandas, get_pyarrow
from sklearn.utils import check_array, column_or_1d

from .._typing import Array
from .cells import as_numbers
from .runs import cells
from .table import (
    RawColumn,
    as_frame,
    read_column,
    read_series,
    read_table,
    take_rows,
    unmasked,
    value_codes,
)

#: Sums of squares of known errors stay finite up to this.
_LARGEST_STD = 1e140


def read_response(y: Any, n_rows: int, name: str = "y") -> RawColumn:
    """Check that `y` has one value for each row, and no gap."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    values = _as_array(y, name)
    if values.ndim == 2 and values.shape[1] > 1:
        raise ValueError(
            f"{name} should be a 1d array, but has {values.shape[1]} columns. Fit one column, or "
            "use MultiOutputMetaModel for several responses."
        )
    values = column_or_1d(values, warn=True)
    if len(values) != n_rows:
        raise ValueError(
            f"X and {name} have inconsistent numbers of samples: {n_rows} rows but "
            f"{len(values)} values."
        )
    raw = read_column(name, values)
    if raw.gaps.any():
        raise ValueError(
            f"Input {name} contains NaN in {raw.gaps.sum()} of {n_rows} rows. Drop those failed "
            "runs first: keep = ~np.isnan(y), or ~pandas.isna(y), or ~y.mask for a masked array, "
            "then fit(X[keep], y[keep]). Or let RKHSMetaModelCV(on_failed='model') learn where "
            "runs fail."
        )
    n_infinite = np.isinf(raw.values.astype(float)).sum() if raw.kind == "number" else 0
    if n_infinite:
        raise ValueError(
            f"Input {name} contains infinity in {n_infinite} of {n_rows} rows. "
            "Drop those runs first: keep = np.isfinite(y), then fit(X[keep], y[keep])."
        )
    return raw


def read_numeric_response(y: Any, n_rows: int, name: str = "y") -> Array:
    remedy = "Correct it and convert to numbers, or use COSSOClassifierCV for class labels."
    return as_numbers(read_response(y, n_rows, name), name, remedy).copy()


def failed_rows(y: Any, n_rows: int) -> Array:
    """Mark the gaps of a response. One of the wrong shape has none, and is refused later."""
    values = np.empty(0) if y is None else _as_array(y, "y")
    if values.shape not in ((n_rows,), (n_rows, 1)):
        return np.zeros(n_rows, dtype=bool)
    return read_column("y", values.ravel()).gaps


def successes(y: Any, failed: Array) -> Any:
    """Return y with a run that succeeded in place of each one that failed."""
    if not failed.any():
        return y
    if failed.all():
        raise ValueError(
            f"All {len(failed)} runs failed: y is NaN in every row. Nothing can be fitted."
        )
    return _as_array(y, "y")[np.where(failed, failed.argmin(), np.arange(len(failed)))]


def without_failures(X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Any]:
    failed = failed_rows(y, len(read_table(X)[0].values))
    if not failed.any():
        return X, y, sample_weight
    rows = np.flatnonzero(~failed)
    weight = None if sample_weight is None else read_weights(sample_weight, len(failed))[rows]
    return (
        take_rows(X, rows),
        read_numeric_response(successes(y, failed), len(failed))[rows],
        weight,
    )


def read_noise(noise_std: Any, failed: Array) -> Array | None:
    """Return one standard deviation a row, or None if no row has any. A failed run needs none."""
    if noise_std is None:
        return None
    given = _as_array(noise_std, "noise_std")
    if given.shape not in ((), failed.shape):
        raise ValueError(
            f"noise_std has shape {given.shape}; give one number, or one for each of the "
            f"{len(failed)} rows."
        )
    raw = read_column("noise_std", np.broadcast_to(given, failed.shape))
    stds = np.where(failed, 0.0, as_numbers(raw, "noise_std", "Give numbers in the units of y."))
    is_bad = ~(np.isfinite(stds) & (stds >= 0))
    if is_bad.any():
        raise ValueError(
            f"noise_std is {stds[is_bad][0]} at the row position {is_bad.argmax()}; each must be "
            "a finite number of 0 or more, not negative or NaN."
        )
    if stds.max() > _LARGEST_STD:
        raise ValueError(
            f"noise_std is {stds.max():g} at the row position {stds.argmax()}, and the limit is "
            f"{_LARGEST_STD:g}. Change the units of y, or give such rows a sample_weight of 0."
        )
    return stds if stds.any() else None


def read_weights(sample_weight: Any, n_rows: int) -> Array:
    if sample_weight is None:
        return np.ones(n_rows)
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weight = check_array(
        unmasked(sample_weight), ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    if weight.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weight.shape}; expected ({n_rows},).")
    if weight.min() < 0:
        raise ValueError(f"sample_weight holds the negative value {weight.min()}; use 0 or more.")
    if not weight.any():
        raise ValueError("sample_weight is zero for all rows; at least one must be positive.")
    return weight


def read_clusters(groups: Any, n_rows: int) -> Array:
    """Number the rows by their labels, in one column or several. A row with a gap stands alone."""
    wrapped = nw.from_native(groups, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.DataFrame | nw.Series):
        series = [wrapped] if isinstance(wrapped, nw.Series) else wrapped.iter_columns()
        columns = [np.fromiter(each.to_list(), dtype=object) for each in series]
    else:
        labels = unmasked(groups) if isinstance(groups, np.ndarray) else np.array(groups, object)
        columns = list(np.atleast_2d(labels.T))
    if len(columns[0]) != n_rows or columns[0].ndim != 1:
        raise ValueError(f"groups has {len(columns[0])} labels but X has {n_rows} rows.")
    codes = np.column_stack([value_codes(column) for column in columns])
    alone = np.any(codes < 0, axis=1) * np.arange(1, n_rows + 1)
    return cells(np.column_stack([alone, codes]))


def is_categorical(y: Any) -> bool:
    """Whether a response has the categorical type of its library."""
    series = _as_series(y)
    return series is not None and series.dtype in (nw.Categorical, nw.Enum)


def _as_series(y: Any) -> Series[Any] | None:
    """Return one column of any library behind one interface, or None if y is no such thing."""
    pandas, pyarrow = get_pandas(), get_pyarrow()
    if pyarrow is not None and isinstance(y, pyarrow.Array):
        y = pyarrow.chunked_array([y])
    if pandas is not None and isinstance(y, pandas.Categorical | pandas.CategoricalIndex):
        y = pandas.Series(y)
    frame = as_frame(y)
    if frame is not None:
        return next(frame.iter_columns()) if frame.shape[1] == 1 else None
    series = nw.from_native(y, pass_through=True, series_only=True)
    return series if isinstance(series, nw.Series) else None


def _as_array(y: Any, name: str) -> Array:
    """Convert to an array with the gaps kept, which `np.asarray` loses from masks and Arrow."""
    if (series := _as_series(y)) is not None:
        has_gaps = series.null_count()
        values = read_series(name, series).values if has_gaps else np.asarray(series.to_native())
        return values if as_frame(y) is None else values[:, None]
    if isinstance(y, list | tuple) and np.asarray(y).dtype.kind in "US":
        return np.array(y, dtype=object)  # A NaN beside text must not become the text "nan".
    return np.asarray(unmasked(y))
