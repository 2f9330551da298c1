"""The arguments that say which output to draw, and what was observed of it."""

from datetime import date
from typing import Any

import numpy as np

from .._emulator.access import emulator_of
from .._emulator.base import Emulator
from .._emulator.outputs import OutputSpace
from .._typing import Array
from . import _canvas as canvas


def many_outputs(model: Any) -> Emulator:
    """Return the emulator of a plot that is only for many outputs."""
    emulator = emulator_of(model)
    if emulator.is_single:
        raise ValueError(f"model is a {type(model).__name__}; pass a fitted MultiOutputMetaModel.")
    return emulator


def read_output(emulator: Emulator, output: Any) -> int:
    """Return the position of the `output`. A classifier's classes have a parameter of their own."""
    if emulator.is_single and output is not None:
        raise ValueError(f"output is {output!r}, but the model has one; leave it None.")
    return 0 if emulator.is_single else emulator.outputs.position(output, "output")


def classes_of(model: Any) -> list[Any]:
    return getattr(model, "classes_", np.empty(0)).tolist()


def held_out_of(model: Any, n_rows: int) -> Array:
    """Return a model's ``held_out_predictions_``, if it has those of `n_rows` rows, as a matrix."""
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
    return predicted.reshape(n_rows, -1)


def read_positions(positions: Any, outputs: OutputSpace) -> Array | None:
    if positions is None:
        return canvas.named_positions(outputs.names)
    given = np.asarray(positions)
    if given.dtype == object and all(isinstance(each, date) for each in given.flat):
        given = given.astype("datetime64[us]")
    if given.shape != (len(outputs),) or given.dtype.kind not in "fiuM":
        raise ValueError(
            f"positions has shape {given.shape} and type {given.dtype}; give one number or date "
            f"for each of the {len(outputs)} outputs."
        )
    return given
