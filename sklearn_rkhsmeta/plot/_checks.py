"""The arguments that several plots share."""

from numbers import Integral
from typing import Any


def check_type(value: Any, expected: type, parameter: str, remedy: str) -> None:
    if not isinstance(value, expected):
        raise ValueError(f"{parameter} is a {type(value).__name__}; pass {remedy}.")


def check_limit(limit: Any, parameter: str) -> None:
    if limit is not None and not (isinstance(limit, Integral) and int(limit) >= 1):
        raise ValueError(f"{parameter} is {limit!r}; use a positive integer, or None for all.")
