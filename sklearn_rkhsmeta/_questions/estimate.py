"""A figure with its interval."""

from typing import Any, NamedTuple

import numpy as np

from .._sensitivity.tables import written
from .._typing import Array


class Estimate(NamedTuple):
    """A value with the ends of its interval. With many outputs, each is an array.

    Attributes
    ----------
    value : float or ndarray
        The figure for the function that ``predict`` computes.
    low, high : float or ndarray
        The ends of an interval for the true figure. They are NaN if the model has no posterior.

    Examples
    --------
    >>> from sklearn_rkhsmeta import Estimate
    >>> value, low, high = Estimate(0.010, 0.008, 0.013)
    """

    value: Any
    low: Any
    high: Any


def with_ends(value: Array, draws: Array, level: float) -> Array:
    """Weibull's ranks give a further draw the chance `level` of falling between the ends."""
    if len(draws) == 0:
        return np.array([value, value * np.nan, value * np.nan])
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    return np.array([value, np.minimum(low, value), np.maximum(high, value)])


def estimate_cells(ends: Array, spread: float) -> list[str]:
    value, low, high = (written(each, spread) for each in ends)
    return [value] if np.isnan(ends[1]) else [value, f"[{low}, {high}]"]
