"""Quantile functions as tables, for the laws whose quantiles SciPy finds by searching.

A search takes a dozen values of the distribution function for each quantile, and each of those may
be an integral or a sum. In a heavy discrete tail it fails.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import logit

from .._typing import Array
from .copying import quantile_function
from .scipy_internals import lacks_quantile_formula

#: The probability that a table may leave out at each end, and its least resolution.
_NEGLIGIBLE = 1e-9
#: Where an interval is tested and cut. At its middle, the errors of the two end slopes cancel.
_CUT = 0.35
#: The error in probability allowed there, times √(4u(1 − u)). As it can vanish by chance, an
#: interval is settled only after so many cuts in a row have kept to it.
_TOLERANCE, _PASSES = 2e-6, 2
_MAX_ROUNDS, _MAX_POINTS = 200, 20_000
#: A discrete table grows by this many blocks at a time, each time three times as wide.
_BLOCKS = 1024
#: It ends with blocks that hold less than the first number in all, or lie beyond the second.
_EMPTY, _FARTHEST = 1e-13, 1e150
#: How far from 1 the blocks' probabilities may add up.
_BLOCK_ERROR = 1e-5


def is_searched(law: Any) -> bool:
    """Whether `law` is one of SciPy's families, or made like them, with no quantile formula."""
    if type(law).__name__ == "CustomDistribution":  # What `make_distribution` returns.
        try:
            law.icdf(0.5, method="formula")
        except NotImplementedError:
            return True
    return lacks_quantile_formula(getattr(law, "dist", law))


@dataclass(frozen=True, eq=False)
class ContinuousTable:
    """The quantile as a monotone cubic in logit(u), in which tails are nearly straight."""

    probabilities: Array
    values: Array

    @classmethod
    def through(cls, x: Array, u: Array) -> "ContinuousTable":
        """Interpolate the points at which the distribution function `u` has risen."""
        inside = (u > 0) & (u < 1)
        x, u = x[inside], u[inside]
        _, first = np.unique(logit(np.maximum.accumulate(u)), return_index=True)
        return cls(u[first], x[first])

    def __call__(self, probabilities: Array) -> Array:
        covered = np.clip(probabilities, self.probabilities[0], self.probabilities[-1])
        return PchipInterpolator(logit(self.probabilities), self.values)(logit(covered))


@dataclass(frozen=True, eq=False)
class LatticeTable:
    """Block k holds the integers from `edges[k]` up to `edges[k + 1]`, taken as equally likely."""

    edges: Array
    cumulative: Array

    def __call__(self, probabilities: Array) -> Array:
        block = np.searchsorted(self.cumulative[1:-1], probabilities)
        below, above = self.cumulative[block], self.cumulative[block + 1]
        share = (probabilities - below) / np.maximum(above - below, np.finfo(float).tiny)
        width = self.edges[block + 1] - self.edges[block]
        return self.edges[block] + np.clip(np.floor(share * width), 0, width - 1)


def continuous_table(law: Any, median: float) -> ContinuousTable | None:
    """Cut intervals until the table holds; return None if it does not come to that."""
    low, high = law.support()
    step = float(quantile_function(law)(0.75)) - median
    below, above = _outwards(law.cdf, median, -step, low), _outwards(law.cdf, median, step, high)
    x, u = np.array([*below[::-1], (median, 0.5), *above]).T
    if not (u[0] < _TOLERANCE and u[-1] > 1 - _TOLERANCE):
        return None
    passes = np.zeros(len(x) - 1, dtype=int)
    for _ in range(_MAX_ROUNDS):
        cuts = x[:-1] + _CUT * np.diff(x)
        is_divisible = (np.diff(u) > _NEGLIGIBLE) & (x[:-1] < cuts) & (cuts < x[1:])
        left = np.flatnonzero(is_divisible & (passes < _PASSES))
        if len(left) == 0:
            return ContinuousTable.through(x, u)
        found = np.clip(law.cdf(cuts[left]), 0, 1)
        if len(x) > _MAX_POINTS or np.isnan(found).any():
            break
        density = np.diff(u)[left] / np.diff(x)[left]
        error = np.abs(ContinuousTable.through(x, u)(found) - cuts[left]) * density
        allowed = np.maximum(_TOLERANCE * np.sqrt(4 * found * (1 - found)), _NEGLIGIBLE)
        holds = (error <= allowed) & (u[left] > 0) & (u[left + 1] < 1)
        passes[left] = np.where(holds, passes[left] + 1, 0)
        passes = np.insert(passes, left, passes[left])
        x, u = np.insert(x, left + 1, cuts[left]), np.insert(u, left + 1, found)
    return None


def lattice_table(law: Any, median: float) -> LatticeTable | None:
    """Sum a law on the integers outwards from its median; return None if the sum is not 1."""
    low, high = law.support()
    up, mass_up = _blocks(lambda distance: law.pmf(median + distance), high - median + 1)
    down, mass_down = _blocks(lambda distance: law.pmf(median - 1 - distance), median - low)
    cumulative = np.cumsum(np.r_[0.0, mass_down[::-1], mass_up])
    if not abs(cumulative[-1] - 1) < _BLOCK_ERROR:
        return None
    return LatticeTable(median + np.r_[-down[:0:-1], up], cumulative / cumulative[-1])


def _outwards(
    cdf: Callable[[float], float], median: float, step: float, end: float
) -> list[tuple[float, float]]:
    """Return points (x, u) at doubling distances, until no probability is left beyond."""
    points: list[tuple[float, float]] = []
    x, left = median, 0.5
    for _ in range(_MAX_ROUNDS):
        # A finite end is approached by halves, as the density may be infinite there.
        x = x + step if abs(step) < abs(end - x) / 2 else (x + end) / 2
        u = float(np.clip(cdf(x), 0, 1))
        beyond = u if step < 0 else 1 - u
        if points and not beyond <= left:  # The integral has lost its accuracy.
            break
        points.append((x, u))
        if beyond < _NEGLIGIBLE:
            break
        left, step = beyond, 2 * step
    return points


def _blocks(mass: Callable[[Array], Array], n_values: float) -> tuple[Array, Array]:
    """Return the edges and probabilities of blocks of the distances from 0 up to `n_values`."""
    edges, masses = [np.zeros(1)], [np.empty(0)]
    for power in count():
        ends = edges[-1][-1] + 3.0**power * np.arange(_BLOCKS + 1)
        ends = np.unique(np.minimum(ends, n_values))
        if len(ends) < 2:
            break
        with np.errstate(all="ignore"):  # A formula may overflow where nothing is left.
            found = np.diff(ends) * np.nan_to_num(mass(np.floor((ends[:-1] + ends[1:]) / 2)))
        edges.append(ends[1:])
        masses.append(found)
        if found.sum() < _EMPTY or ends[-1] > _FARTHEST:
            break
    return np.concatenate(edges), np.concatenate(masses)
