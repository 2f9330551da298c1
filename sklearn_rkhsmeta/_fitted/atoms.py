"""The values that a response takes with positive probability."""

from dataclasses import dataclass

import numpy as np

from .._inputs.runs import Runs
from .._learning.warps import UNBOUNDED
from .._typing import Array

#: A prediction stands for a bound within the first number of standard errors, and for any other
#: atom within the second.
_BOUND_REACH, _REACH = 0.5, 4.0
#: No standard error is below this share of the responses' range.
_LEAST_ERROR = 1e-6
#: The function itself keeps to the atoms if its noise is under this share of their spacing.
_EXACT = 0.1
#: A lattice has at most this many steps over the responses, and this many decimals.
_MOST_STEPS, _MOST_DECIMALS = 1e5, 4


@dataclass(frozen=True, eq=False)
class Atoms:
    """The response can rest on its `bounds`, and takes the `values` in several runs.

    With a `step`, it lies on the lattice of that spacing through the `origin`. A prediction is off
    by the standard `error`, and so would put a part of each atom on the wrong side of a limit.
    Unless the response `is_exact`, only a run keeps to the values and the lattice, and its mean
    does not.
    """

    bounds: tuple[float, float]
    error: float
    values: Array | None = None
    origin: float = 0.0
    step: float = 0.0
    is_exact: bool = False

    @classmethod
    def of(
        cls, runs: Runs, bounds: tuple[float, float], error: float, noise: float
    ) -> "Atoms | None":
        """Predictions of the `runs` have the mean square `error`, of which `noise` is noise."""
        first = slice(None) if runs.draws is None else np.unique(runs.ranks(), True)[1]
        values, counts = np.unique(runs.y[first], return_counts=True)
        if len(values) < 2:
            return None
        step, tied = _lattice_step(values, len(runs.y[first])), values[counts > 1]
        if bounds == UNBOUNDED and not step and not len(tied):
            return None
        is_exact = np.sqrt(noise) < _EXACT * (step or np.median(np.diff(values)))
        error = max(np.sqrt(error), _LEAST_ERROR * np.ptp(values))
        kept = tied if is_exact and len(tied) and not step else None
        return cls(bounds, float(error), kept, float(values[0]), step, bool(is_exact))

    def cells(self, y: Array, noise: bool) -> tuple[Array, Array, Array]:
        """Return the atom nearest to each y, and the ends of the predictions that stand for it.

        They are NaN where there is none. With `noise`, y is a new run.
        """
        atom = low = high = np.full(y.shape, np.nan)
        if self.step and (noise or self.is_exact):
            atom = self.origin + self.step * np.round((y - self.origin) / self.step)
            reach = np.minimum(_REACH * self.error, self.step / 2)
            low, high = atom - reach, atom + reach
        elif self.values is not None:
            edges = np.r_[-np.inf, (self.values[1:] + self.values[:-1]) / 2, np.inf]
            places = np.searchsorted(edges[1:-1], y)
            atom = self.values[places]
            reach = np.where(np.isin(atom, self.bounds), _BOUND_REACH, _REACH) * self.error
            low = np.maximum(atom - reach, edges[places])
            high = np.minimum(atom + reach, edges[places + 1])
        for side, bound in zip((1, -1), self.bounds, strict=True):
            edge = bound + side * _BOUND_REACH * self.error
            rests = (side * y <= side * edge) & ~((low <= y) & (y <= high))
            ends = sorted([edge, -side * np.inf])
            atom, low, high = (
                np.where(rests, new, old)
                for new, old in zip((bound, *ends), (atom, low, high), strict=True)
            )
        return atom, low, high

    def snapped(self, y: Array, noise: bool) -> Array:
        """Replace each value that stands for an atom by that atom."""
        atom, low, high = self.cells(y, noise)
        return np.where((low <= y) & (y <= high), atom, y)

    def edge(self, limit: float, side: int, noise: bool) -> float:
        """Return what a prediction must pass to stand for a value strictly beyond a limit.

        The `side` is 1 for above, and −1 for below.
        """
        atom, low, high = (each.item() for each in self.cells(np.array(limit), noise))
        if not low <= limit <= high:
            return limit
        is_beyond = side * (atom - limit) > 1e-3 * min(self.error, high - low)
        return high if (side > 0) != is_beyond else low


def _lattice_step(values: Array, n_runs: int) -> float:
    """Return the spacing of a lattice that holds the sorted, distinct `values`, or else 0."""
    offsets = values - values[0]
    units = [np.diff(values).min()] if 2 < len(values) < n_runs else []
    for unit in [*units, *(0.1 ** np.arange(_MOST_DECIMALS + 1))]:
        steps = offsets / unit
        if 0.5 < steps[-1] < _MOST_STEPS and np.abs(steps - np.round(steps)).max() < 1e-6:
            # Few values may all be multiples of a step by chance.
            common = np.gcd.reduce(np.round(steps).astype(int)) if len(values) > 8 else 1
            return float(f"{unit * common:.12g}")
    return 0.0
