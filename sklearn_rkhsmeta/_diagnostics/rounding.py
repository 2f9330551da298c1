"""Variation too small to have indices: shares of it would be shares of rounding error."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._criterion import Fit
from .._expansion import Expansion
from .._inputs.runs import Runs
from .._solver.losses import Loss
from .._typing import Array

#: A computed response may be off by this many units in its last place. Single precision leaves
#: so few digits that less must be put down to rounding.
_DOUBLE_ULPS, _SINGLE_ULPS = 256, 4
#: What is left when two terms cancel is smaller than the first number, and has no more bits than
#: the second. A response in small units has all its bits.
_RESIDUE, _RESIDUE_BITS = 1e-9, 16
#: A model is constant if its standard deviation is below this share of the response's. An exact
#: optimum is kept down to the solver's rounding; a validated model must explain something.
SOLVED, VALIDATED = 1e-6, 1e-3


def without_rounding(y: Array, dtype: Any) -> Array:
    """Return a constant in place of a response, given in `dtype`, that varies by rounding alone."""
    size = np.abs(y).max()
    relative = _DOUBLE_ULPS * float(np.finfo(float).eps)
    if str(dtype).lower() == "float32":
        relative = _SINGLE_ULPS * float(np.finfo(np.float32).eps)
    is_flat = y.max() - relative * size <= y.min()
    if not is_flat and size < _RESIDUE:
        steps = np.ldexp(y, _RESIDUE_BITS - np.frexp(size)[1])
        is_flat = np.array_equal(steps, np.round(steps))
    return np.full(len(y), np.median(y)) if is_flat else y


def without_negligible(fit: Fit, runs: Runs, loss: Loss, share: float) -> Fit:
    """Drop every term of a fit that varies by less than this `share` of what y does."""
    spread = runs.spread
    if not loss.quadratic and spread > 0:  # On a logarithmic link, changes are relative.
        spread = min(1.0, spread / (runs.weight @ runs.y))
    if not fit.expansion.groups or np.sqrt(fit.expansion.variances().sum()) > share * spread > 0:
        return fit
    return replace(fit, expansion=Expansion.constant(fit.expansion.intercepts))
