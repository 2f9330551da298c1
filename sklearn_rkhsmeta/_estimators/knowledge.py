"""What a user knows beforehand: a baseline, the response's bounds, and the law of the noise."""

from numbers import Real
from typing import Any

import numpy as np

from .._inputs.study import Study
from .._learning.warps import UNBOUNDED

_LISTED_ROWS = 10


def told(model: Any) -> list[str]:
    """Return the parameters by which the model was told something that only learning can use."""
    names = ["baseline"] if getattr(model, "baseline", None) is not None else []
    if read_bounds(getattr(model, "response_bounds", None)) not in (None, UNBOUNDED):
        names.append("response_bounds")
    return names + ["noise_distribution"] * (getattr(model, "noise_distribution", "") == "student")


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


def check_within(study: Study, bounds: tuple[float, float]) -> None:
    y = study.runs.y
    beyond = np.flatnonzero((y < bounds[0]) | (y > bounds[1]))
    if len(beyond):
        listed = ", ".join(map(str, study.rows[beyond[:_LISTED_ROWS]]))
        more = f" and {len(beyond) - _LISTED_ROWS:,} more" * (len(beyond) > _LISTED_ROWS)
        raise ValueError(
            f"y lies beyond response_bounds ({bounds[0]:g}, {bounds[1]:g}) at the row positions "
            f"{listed}{more}; the first is {float(y[beyond[0]])!r}. Mend those rows, or widen "
            "the bounds."
        )
