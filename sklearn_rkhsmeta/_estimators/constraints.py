"""What a parameter may be, and the error when it is something else."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse


class InvalidParameterError(ValueError, TypeError):
    """It has the bases of scikit-learn's error of this name, which is private."""


@dataclass(frozen=True)
class Constraint:
    """A kind of value, in `words`."""

    words: str
    holds: Callable[[Any], bool]


def one_of(*options: str) -> Constraint:
    words = f"a str among {{{', '.join(map(repr, options))}}}"
    return Constraint(words, lambda value: isinstance(value, str) and value in options)


def instance(words: str, *types: type) -> Constraint:
    return Constraint(words, lambda value: isinstance(value, types))


def with_methods(*names: str) -> Constraint:
    words = f"an object implementing {' and '.join(map(repr, names))}"
    return Constraint(words, lambda value: all(callable(getattr(value, k, 0)) for k in names))


def number(kind: type, interval: str, holds: Callable[[Any], bool]) -> Constraint:
    words = f"{'an int' if kind is Integral else 'a float'} in the range {interval}"
    return Constraint(words, lambda value: isinstance(value, kind) and holds(value))


def _is_array_like(value: Any) -> bool:
    is_sized = any(hasattr(value, name) for name in ("__len__", "shape", "__array__"))
    return is_sized and not np.isscalar(value) and not sparse.issparse(value)


NONE = instance("None", type(None))
BOOLEAN = instance("a bool", bool, np.bool_)
INTEGER = instance("an int", Integral)
TEXT = instance("a str", str)
MAPPING = instance("a dict", Mapping)
CALLABLE = Constraint("a callable", callable)
ARRAY = Constraint("an array-like", _is_array_like)
COUNT = number(Integral, "[1, inf)", lambda x: x >= 1)
POSITIVE = number(Real, "(0, inf)", lambda x: 0 < x < np.inf)
NON_NEGATIVE = number(Real, "[0, inf)", lambda x: 0 <= x < np.inf)
SHARE = number(Real, "[0, 1]", lambda x: 0 <= x <= 1)
VERBOSITY = [number(Integral, "[0, inf)", lambda x: x >= 0), BOOLEAN]
SEED = [
    number(Integral, f"[0, {2**32 - 1}]", lambda x: 0 <= x < 2**32),
    instance("a RandomState", np.random.RandomState),
    NONE,
]
SPLITS = [
    number(Integral, "[2, inf)", lambda x: x >= 2),
    with_methods("split", "get_n_splits"),
    instance("an iterable", Iterable),
    NONE,
]


def check_parameters(
    owner: str, values: Mapping[str, Any], constraints: Mapping[str, list[Constraint]]
) -> None:
    for name, allowed in constraints.items():
        if name in values and not any(each.holds(values[name]) for each in allowed):
            *others, last = (each.words for each in allowed)
            choices = f"{', '.join(others)} or {last}" if others else last
            raise InvalidParameterError(
                f"The {name!r} parameter of {owner} must be {choices}. "
                f"Got {values[name]!r} instead."
            )
