"""What a user knows beforehand: a baseline, bounds, monotone inputs and the law of the noise."""

from numbers import Real
from typing import Any

import numpy as np

from .._inputs.monotone import constrains
from .._learning.warps import UNBOUNDED
from .._typing import Array

_LISTED_ROWS = 10


def prior_knowledge(model: Any) -> list[str]:
    """Return the names of the parameters that are set, of those that only learning can use."""
    names = ["baseline"] if getattr(model, "baseline", None) is not None else []
    if read_bounds(getattr(model, "response_bounds", None)) not in (None, UNBOUNDED):
        names.append("response_bounds")
    if constrains(getattr(model, "monotonic_cst", None)):
        names.append("monotonic_cst")
    return names + ["noise_distribution"] * (getattr(model, "noise_distribution", "") == "student")


def check_learns(model: Any) -> None:
    if (names := prior_knowledge(model)) and not (
        isinstance(model.kernel, str) and model.kernel == "auto"
    ):
        raise ValueError(
            f"{names[0]} needs kernel='auto', but kernel is {model.kernel!r}. A named kernel "
            "gives the papers' method, which has no place for it."
        )


def read_bounds(setting: Any) -> tuple[float, float] | None:
    """Return None for "auto"."""
    if setting is None or isinstance(setting, str):
        return UNBOUNDED if setting is None else None
    ends = list(setting)
    if len(ends) == 2 and all(end is None or isinstance(end, Real) for end in ends):
        low, high = (
            float(o if end is None else end) for end, o in zip(ends, UNBOUNDED, strict=True)
        )
        if low < high:
            return low, high
    raise ValueError(
        f"response_bounds is {setting!r}; give 'auto', None, or a pair (low, high) with low < "
        "high, in which either end may be None."
    )


def check_within(Y: Array, rows: Array, bounds: tuple[float, float]) -> None:
    """Y has a column an output, for these `rows` of the user's table."""
    is_beyond = (bounds[0] > Y) | (bounds[1] < Y)
    beyond = np.flatnonzero(is_beyond.any(axis=1))
    if len(beyond):
        listed = ", ".join(map(str, rows[beyond[:_LISTED_ROWS]]))
        more = f" and {len(beyond) - _LISTED_ROWS:,} more" * (len(beyond) > _LISTED_ROWS)
        raise ValueError(
            f"y lies beyond response_bounds ({bounds[0]:.15g}, {bounds[1]:.15g}) at the row "
            f"positions {listed}{more}; the first is {float(Y[is_beyond][0])!r}. "
            "Mend those rows, or widen the bounds."
        )
