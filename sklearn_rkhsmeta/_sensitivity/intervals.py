"""Intervals for the indices, from draws of the terms' variances."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Array, Group
from .draws import IndexDraws
from .indices import by_input

#: The draws take the kernels and the selected groups as known, which makes them too narrow.
_WIDENING = 1.2


@dataclass(frozen=True, eq=False)
class SobolIntervals:
    """The result of `sobol_intervals`. Each interval is a lower and an upper end.

    Attributes
    ----------
    first_order, total : ndarray of shape (n_features, 2)
        The intervals of each input's indices.
    groups : dict
        The interval of each of the model's groups, by its tuple of column positions.
    confidence_level : float
        Their nominal coverage.
    """

    first_order: Array
    total: Array
    groups: dict[Group, tuple[float, float]]
    confidence_level: float


def intervals_from_draws(
    draws: IndexDraws,
    estimates: Mapping[Group, float],
    names: Sequence[str],
    level: float,
) -> SobolIntervals:
    """Return equal-tailed intervals of the `draws`, stretched to hold `estimates`."""

    def interval(draws: Array, estimate: Array) -> Array:
        low, middle, high = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
        low, high = np.clip(middle + _WIDENING * (np.array([low, high]) - middle), 0, 1)
        return np.column_stack([np.minimum(low, estimate), np.maximum(high, estimate)])

    values = np.array(list(estimates.values()))
    groups, shares = draws.groups, draws.shares
    first_estimate, total_estimate, _ = by_input(list(estimates), values, len(names))
    of_estimates = np.zeros((len(shares), len(estimates)))
    for column, group in zip(of_estimates.T, estimates, strict=True):
        if group in groups:
            column[:] = shares[:, groups.index(group)]
    ends = interval(of_estimates, values).tolist()
    return SobolIntervals(
        interval(draws.first_order, first_estimate),
        interval(draws.total, total_estimate),
        {group: (low, high) for group, (low, high) in zip(estimates, ends, strict=True)},
        level,
    )
