"""The arguments that several questions share."""

from numbers import Integral, Real
from typing import Any

import numpy as np


def read_confidence_level(level: Any) -> float:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"confidence_level is {level!r}; it must lie between 0 and 1.")
    return float(level)


def read_count(value: Any, parameter: str, most: int) -> int:
    if not (
        isinstance(value, Integral) and not isinstance(value, bool) and 1 <= int(value) <= most
    ):
        raise ValueError(f"{parameter} is {value!r}; use a whole number from 1 to {most:,}.")
    return int(value)


def read_flag(value: Any, parameter: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{parameter} is {value!r}; use True or False.")
    return bool(value)
