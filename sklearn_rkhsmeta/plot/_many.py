"""The arguments of plots that take a model of many outputs."""

from datetime import date
from numbers import Integral
from typing import Any

import numpy as np

from .._estimators.multioutput import MultiOutputMetaModel, outputs_of
from .._inputs.outputs import read_outputs
from .._typing import Array


def read_output(model: object, output: Any) -> int | None:
    """Return the position of the `output`, or None for a model that has only one."""
    if not isinstance(model, MultiOutputMetaModel):
        if output is not None:
            raise ValueError(f"output is {output!r}, but the model has one; leave it None.")
        return None
    names = outputs_of(model).names
    if output is None and len(names) == 1:
        return 0
    if isinstance(output, str) and output in names:
        return names.index(output)
    is_number = isinstance(output, Integral) and not isinstance(output, bool)
    if is_number and -len(names) <= int(output) < len(names):
        return int(output) % len(names)
    raise ValueError(
        f"output is {output!r}, but the model has many outputs. Give a name such as {names[0]!r}, "
        f"or a position from 0 to {len(names) - 1}."
    )


def read_observed(model: MultiOutputMetaModel, Y: Any, n_rows: int) -> Array:
    values = read_outputs(Y, n_rows, allows_gaps=True).values
    if values.shape[1] != model.n_outputs_:
        raise ValueError(
            f"The response has {values.shape[1]:,} outputs; the model has {model.n_outputs_:,}."
        )
    return values


def own_held_out(model: Any, n_rows: int) -> Array:
    """Return a model's ``held_out_predictions_``, if it has those of `n_rows` rows."""
    predicted = getattr(model, "held_out_predictions_", None)
    if predicted is None or np.isnan(predicted).all():
        raise ValueError(
            f"This {type(model).__name__} has no held-out predictions. Fit a cross-validated "
            "estimator without X_val, or leave held_out False and pass rows that it has not seen."
        )
    if n_rows != len(predicted):
        raise ValueError(
            f"X has {n_rows:,} rows, but held_out=True needs the {len(predicted):,} rows that the "
            "model was fitted to."
        )
    return predicted


def held_out_outputs(model: MultiOutputMetaModel, n_rows: int) -> Array:
    values = np.column_stack([own_held_out(each, n_rows) for each in model.estimators_])
    mixture = outputs_of(model).mixture
    return values if mixture is None else mixture.outputs(values)


def read_positions(positions: Any, model: MultiOutputMetaModel) -> Array | None:
    if positions is None:
        try:
            named = model.output_names_.astype(float)
        except ValueError:
            return None
        is_number = np.isfinite(named).all() and "_" not in "".join(model.output_names_)
        return named if is_number else None
    given = np.asarray(positions)
    if given.dtype == object and all(isinstance(each, date) for each in given.flat):
        given = given.astype("datetime64[us]")
    if given.shape != (model.n_outputs_,) or given.dtype.kind not in "fiuM":
        raise ValueError(
            f"positions has shape {given.shape} and type {given.dtype}; give one number or date "
            f"for each of the {model.n_outputs_} outputs."
        )
    return given
