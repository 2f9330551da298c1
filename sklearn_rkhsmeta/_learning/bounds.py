"""Whether the responses rest on a bound."""

import numpy as np
from scipy.special import pdtrc

from .._inputs.inputs import Inputs
from .._inputs.runs import Runs
from .._typing import Array
from .warps import UNBOUNDED

#: The chance that ties which rounding made are taken for a bound.
_FALSE_ALARM = 1e-3


def evident_bounds(runs: Runs, inputs: Inputs) -> tuple[float, float]:
    """Return the least and the greatest response, each if runs pile up there beyond chance."""
    distinct = np.unique(runs.ranks(), return_index=True)[1] if runs.draws is not None else None
    runs = runs if distinct is None else runs.take(distinct)
    values, counts = np.unique(runs.y, return_counts=True)
    if len(values) < 4:
        return UNBOUNDED
    continuous = runs.X[:, [law.continuous for law in inputs.laws]]
    rests = [
        _piles_up(counts[::step]) and not _share_a_value(continuous[runs.y == values[::step][0]])
        for step in (1, -1)
    ]
    low, high = np.where(rests, values[[0, -1]], UNBOUNDED).tolist()
    return low, high


def _piles_up(counts: Array) -> bool:
    """Compare the ties at the first value with Poisson's law of those at the values near it."""
    nearby = counts[1 : 1 + len(counts) // 2] - 1
    rate = max(nearby[0], (nearby.sum() + 0.5) / len(nearby))
    return bool(counts[0] > 2 and pdtrc(counts[0] - 2, rate) < _FALSE_ALARM)


def _share_a_value(X: Array) -> bool:
    """Runs that agree on a continuous input may tie only because the other inputs are idle."""
    return bool(np.any(np.all(X[0] == X, axis=0)))
