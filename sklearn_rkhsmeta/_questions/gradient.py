"""The derivatives of the mean, by differences that neither rounding nor a range's end spoils."""

import numpy as np

from .._emulator.base import Emulator
from .._inputs.scales import Scale
from .._parallel import batches
from .._typing import Array

#: The step, as a share of an input's range on the model's scale of it. The error of a second-order
#: difference grows with its square, and that from rounding with its inverse.
_STEP = 1e-4
#: About this many cells of moved rows, or of their predictions, are held at a time.
_CHUNK_FLOATS = 2**21


def gradient(emulator: Emulator, X: Array) -> Array:
    """Return shape (n_rows, n_outputs, n_inputs), with NaN for a category and at a gap.

    Each derivative is that of the parabola through the row and two points beside it.
    """
    inputs, n_outputs, moving = emulator.inputs, len(emulator.outputs), list(emulator.scales)
    result = np.zeros((len(X), n_outputs, len(inputs)))
    width = (1 + 2 * len(moving)) * max(n_outputs, len(inputs))
    for rows in batches(len(X), _CHUNK_FLOATS // width) if moving else ():
        x = X[rows][:, moving].T
        points = np.array(
            [_neighbours(X[rows, a], emulator.scales[a], a in emulator.stepped) for a in moving]
        )
        moved = np.tile(X[rows], (2, len(moving), 1, 1))
        moved[:, np.arange(len(moving)), :, moving] = points
        f = emulator.quick_link(np.vstack([X[rows], moved.reshape(-1, len(inputs))]))
        here, beside = np.split(emulator.from_link(f), [x.shape[1]])
        first, second = steps = (points.swapaxes(0, 1) - x)[..., None]
        slopes = (beside.reshape(2, *x.shape, n_outputs) - here) / steps
        found = (slopes[0] * second - slopes[1] * first) / (second - first)
        result[rows, :, moving] = found.transpose(1, 2, 0)
    return np.where((inputs.categorical | np.isnan(X))[:, None], np.nan, result)


def _neighbours(x: Array, scales: list[Scale], is_stepped: bool) -> Array:
    """Return two points beside each value of one input, shape (2, n_rows).

    A model has a corner where a scale ends, so both points lie on the same side of it as x. The
    end itself counts as inside. If the input `is_stepped`, they also round as x does.
    """
    step = np.min([_step(scale, x) for scale in scales], axis=0)
    step = np.maximum(np.minimum(step, 0.25) if is_stepped else step, 4 * np.spacing(abs(x)))
    below, above = x - step, x + step
    goes_up, goes_down = is_stepped & (np.round([below, above]) != np.round(x))
    for low, high in {(scale.low, scale.high) for scale in scales}:
        goes_up = goes_up | ((below < low) & (low <= x)) | ((below <= high) & (high < x))
        goes_down = goes_down | ((x <= high) & (high < above)) | ((x < low) & (low <= above))
    # Within a step of both a corner and a jump, one side must be chosen.
    goes_down = goes_down & ~goes_up
    return np.array(
        [np.where(goes_up, x + 2 * step, below), np.where(goes_down, x - 2 * step, above)]
    )


def _step(scale: Scale, x: Array) -> Array:
    start, end = scale.warp(np.array([scale.low, scale.high]))
    slope = np.ones_like(x) if scale.width is None else np.hypot(scale.width, x - scale.centre)
    return _STEP * np.minimum((end - start) * slope, scale.high - scale.low)
