"""Checks on the arguments of the screening functions and on a model's outputs."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from .._inputs.table import unmasked
from .._typing import Array


def check_count(value: Any, name: str, minimum: int) -> int:
    """Return `value` as an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} is {value!r}; give an integer of at least {minimum}.")
    return int(value)


def check_between(value: Any, name: str, low: float, high: float) -> float:
    """Return `value` as a float strictly between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise ValueError(f"{name} is {value!r}; give a number strictly between {low} and {high}.")
    return float(value)


def check_scheme(design: Any, probability: Any) -> float:
    """Return the probability that a subset holds a given input."""
    if not isinstance(design, str) or design not in ("rademacher", "bernoulli"):
        raise ValueError(f"design is {design!r}; give 'rademacher' or 'bernoulli'.")
    checked = check_between(probability, "probability", 0, 1)
    if design == "rademacher" and checked != 0.5:
        raise ValueError(
            f"probability is {probability!r}, but the Rademacher design always uses 0.5; "
            "pass design='bernoulli' to choose it."
        )
    return checked


def check_levels(penalty: Any, threshold: Any) -> None:
    """Check a penalty and a threshold, either of which may be left to the data."""
    if penalty is not None:
        check_between(penalty, "penalty", 0, np.inf)
    if threshold is not None and not (isinstance(threshold, Real) and 0 <= float(threshold) < 1):
        raise ValueError(
            f"threshold is {threshold!r}; give a share of the variance, at least 0 and below 1."
        )


def check_outputs(outputs: Any, n_rows: int, source: str, first_row: int = 0) -> Array:
    """Copy the outputs of `n_rows` design rows, from `first_row` on, into a finite vector."""
    try:
        values = np.asarray(unmasked(outputs))
        if values.dtype.kind not in "biufO":
            raise TypeError(f"their dtype is {values.dtype}")
        values = values.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{source} are not an array of real numbers ({error}); give one number for each row."
        ) from error
    if values.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"{source} have shape {values.shape} for {n_rows} rows of the design; give one number "
            f"for each row, in shape ({n_rows},). Screen several outputs one at a time."
        )
    values = values.ravel()
    bad = np.flatnonzero(~np.isfinite(values))
    if bad.size:
        raise ValueError(
            f"{source} hold NaN or infinity, first at row {first_row + bad[0]} of the design "
            f"({values[bad[0]]}); every run needs a finite output. Repair those runs, or narrow "
            "input_distribution to where the model is defined."
        )
    return values
