"""The measurements of a real system, and the conditions that they were made at."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._emulator.outputs import OutputSpace
from ..._inputs.cells import as_numbers
from ..._inputs.inputs import Inputs
from ..._inputs.runs import cells
from ..._inputs.table import as_frame, read_column, read_series, unmasked
from ..._typing import Array


@dataclass(frozen=True, eq=False)
class Conditions:
    """The inputs at these `columns` were set to the `values`, one row an experiment."""

    columns: list[int]
    values: Array

    @classmethod
    def read(cls, conditions: Any, inputs: Inputs, usual: list[int]) -> "Conditions":
        """An array holds the `usual` columns."""
        if conditions is None:
            return cls([], np.empty((1, 0)))
        if (
            getattr(conditions, "ndim", 0) == 1
            and getattr(conditions, "name", None) in inputs.names
        ):
            conditions = {conditions.name: conditions}  # One column of a frame.
        table = dict(sorted(inputs.read_part(conditions, "conditions", usual).items()))
        if not table:
            raise ValueError("conditions names no input; leave it None.")
        own = cls(list(table), np.column_stack([inputs[a].encode(raw) for a, raw in table.items()]))
        is_unknown = inputs.unknown(own.rows(inputs.filled(np.full((1, len(inputs)), np.nan))))
        for a in np.flatnonzero(is_unknown.any(axis=0)):
            raise ValueError(
                f"conditions has a missing or unknown value of {inputs.names[a]!r}, at row "
                f"position {is_unknown[:, a].argmax()}. Drop that experiment, or leave the column "
                "out to infer it."
            )
        return own

    def __len__(self) -> int:
        return len(self.values)

    def rows(self, X: Array) -> Array:
        """Return each row of X at each of the conditions."""
        rows = np.repeat(X, len(self), axis=0)
        rows[:, self.columns] = np.tile(self.values, (len(X), 1))
        return rows


@dataclass(frozen=True, eq=False)
class Measurements:
    """A cell is one output at one of the distinct `conditions`; repeated readings are merged.

    Cell i is of the condition `at[i]` and the output `outputs[i]`. Its `counts` readings have the
    weighted mean `values`, with the variance `variances`, and the χ² `scatter` about it. Unless the
    errors `are_known`, those are for an error of 1.
    """

    conditions: Conditions
    at: Array
    outputs: Array
    values: Array
    variances: Array
    counts: Array
    scatter: Array
    are_known: bool

    @classmethod
    def read(
        cls, observed: Any, error_std: Any, conditions: Conditions, outputs: OutputSpace
    ) -> "Measurements":
        Y = _read_values(observed, "observed", outputs)
        if np.isinf(Y).any() or np.isnan(Y).all():
            raise ValueError(
                "observed must hold finite numbers, with NaN for what was not measured."
            )
        if len(conditions) not in (1, len(Y)):
            raise ValueError(
                f"observed has {len(Y):,} experiments, but conditions has {len(conditions):,}. "
                "Give each a row an experiment."
            )
        stds = np.ones(Y.shape) if error_std is None else _read_stds(error_std, Y, outputs)
        rows, columns = np.nonzero(~np.isnan(Y))
        labels = cells(np.c_[conditions.values, np.zeros(len(conditions))])
        kept, at = np.unique(np.resize(labels, len(Y))[rows], return_inverse=True)
        numbers, first, places = np.unique(at * len(outputs) + columns, True, True)
        y, precisions = Y[rows, columns], stds[rows, columns] ** -2
        variances = 1 / np.bincount(places, precisions)
        values = y[first] + np.bincount(places, precisions * (y - y[first][places])) * variances
        distinct = conditions.values[np.unique(labels, return_index=True)[1][kept]]
        return cls(
            Conditions(conditions.columns, distinct),
            *np.divmod(numbers, len(outputs)),
            values,
            variances,
            np.bincount(places),
            np.bincount(places, precisions * (y - values[places]) ** 2),
            error_std is not None,
        )

    def __len__(self) -> int:
        return len(self.values)

    def of_cells(self, Y: Array, needed: Array) -> Array:
        """Pick the cells from the `needed` outputs at `Conditions.rows`. The rows stay first."""
        by_row = Y.reshape(-1, len(self.conditions), *Y.shape[1:])
        return by_row[:, self.at, np.searchsorted(needed, self.outputs)]


def in_order_of(table: Any, other: Any) -> Any:
    """If two pandas objects have the same row labels, return the `other` in the first's order."""
    if not (hasattr(table, "loc") and hasattr(other, "loc") and table.index.is_unique):
        return other
    is_alike = len(table) == len(other) and set(table.index) == set(other.index)
    return other.loc[table.index] if is_alike else other


def _read_values(values: Any, parameter: str, outputs: OutputSpace) -> Array:
    """Return a row an experiment and a column an output, with NaN for what is not given."""
    frame, is_single = as_frame(values), len(outputs) == 1
    if frame is not None:
        columns = {
            series.name: read_series(str(series.name), series) for series in frame.iter_columns()
        }
    elif isinstance(values, Mapping) or (hasattr(values, "items") and not is_single):
        columns = {k: read_column(str(k), np.array(v, object, ndmin=1)) for k, v in values.items()}
    else:
        array = np.array(unmasked(values), ndmin=1)
        array = array if array.ndim > 1 else array[:, None] if is_single else array[None]
        if array.ndim != 2 or array.shape[1] != len(outputs):
            raise ValueError(
                f"{parameter} has shape {np.shape(values)}, but the model has {len(outputs):,} "
                "output(s). Give a row an experiment and a column an output, or a dict by name."
            )
        columns = {
            name: read_column(name, x) for name, x in zip(outputs.names, array.T, strict=True)
        }
    lengths = {len(raw.values) for raw in columns.values()}
    if not lengths:
        raise ValueError(f"{parameter} names no output.")
    if len(lengths) > 1:
        raise ValueError(
            f"The outputs in {parameter} have the lengths {sorted(lengths)}; give each the same."
        )
    Y = np.full((lengths.pop(), len(outputs)), np.nan)
    for j, raw in (outputs.by_name(columns, parameter) or {}).items():
        Y[:, j] = as_numbers(raw, f"{parameter}[{raw.name!r}]", "Every value must be a number.")
    return Y


def _read_stds(error_std: Any, Y: Array, outputs: OutputSpace) -> Array:
    is_number = np.ndim(error_std) == 0 and not isinstance(error_std, Mapping)
    stds = _read_values(
        [error_std] * len(outputs) if is_number else error_std, "error_std", outputs
    )
    if len(stds) not in (1, len(Y)):
        raise ValueError(
            f"error_std has {len(stds):,} rows, but observed has {len(Y):,}. Give a number, one an "
            "output, or one a value."
        )
    stds = np.broadcast_to(stds, Y.shape)
    for row, j in np.argwhere(~np.isnan(Y) & ~((stds > 0) & (stds < np.inf))).tolist():
        raise ValueError(
            f"error_std is {stds[row, j]} for the output {outputs.names[j]!r}, at row position "
            f"{row}. Every measurement needs a positive one."
        )
    return stds
