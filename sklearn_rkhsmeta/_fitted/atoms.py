"""The values that a response takes with positive probability."""

from dataclasses import dataclass

import numpy as np

from .._inputs.runs import Runs
from .._learning.warps import UNBOUNDED
from .._typing import Array

#: A prediction stands for a bound within at least the first number of standard errors, and for any
#: other atom within the second.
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
    does not. A model that blurs the kink at a bound scatters far inside it, by the `blurs`.
    """

    bounds: tuple[float, float]
    error: float
    values: Array | None = None
    origin: float = 0.0
    step: float = 0.0
    is_exact: bool = False
    blurs: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(
        cls,
        runs: Runs,
        bounds: tuple[float, float],
        error: float,
        noise: float,
        held_out: Array | None = None,
    ) -> "Atoms | None":
        """Predictions of the `runs` have the mean square `error`, of which `noise` is noise.

        A model that cannot rest on a bound gives its `held_out` predictions, to show its blurs.
        """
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
        low, high = (
            0.0 if held_out is None else _blur(side * runs.y, side * held_out, side * bound)
            for side, bound in zip((1, -1), bounds, strict=True)
        )
        return cls(bounds, float(error), kept, float(values[0]), step, bool(is_exact), (low, high))

    def cells(self, y: Array, noise: bool) -> tuple[Array, Array, Array]:
        """Return the atom nearest to each y, and the ends of the predictions that stand for it.

        They are NaN where there is none. With `noise`, y is a new run.
        """
        atom = low = high = np.full(y.shape, np.nan)
        reaches = np.maximum(self.blurs, _BOUND_REACH * self.error)
        if self.step and (noise or self.is_exact):
            atom = self.origin + self.step * np.round((y - self.origin) / self.step)
            reach = np.minimum(_REACH * self.error, self.step / 2)
            low, high = atom - reach, atom + reach
        elif self.values is not None:
            edges = np.r_[-np.inf, (self.values[1:] + self.values[:-1]) / 2, np.inf]
            places = np.searchsorted(edges[1:-1], y)
            atom = self.values[places]
            reach = np.select([atom == each for each in self.bounds], reaches, _REACH * self.error)
            low = np.maximum(atom - reach, edges[places])
            high = np.minimum(atom + reach, edges[places + 1])
        for side, bound, reach in zip((1, -1), self.bounds, reaches, strict=True):
            edge = bound + side * reach
            rests = (side * y <= side * edge) & ~((low <= y) & (y <= high))
            ends = sorted([edge, -side * np.inf])
            atom, low, high = (
                np.where(rests, new, old)
                for new, old in zip((bound, *ends), (atom, low, high), strict=True)
            )
        return atom, low, high

    def is_blurred_at(self, limit: float) -> bool:
        """Whether a limit lies where the model cannot tell a value on a bound from one off it."""
        pairs = zip(self.bounds, self.blurs, strict=True)
        return any(bound - blur < limit < bound + blur for bound, blur in pairs)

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


def _blur(y: Array, predicted: Array, bound: float) -> float:
    """Return how far above a lower `bound` lie as many predictions as there are runs on it.

    With that edge, as many runs are wrongly put on the bound as are wrongly put off it. Few runs
    may leave a wide gap there, so it reaches no further than the cell of any other atom.
    """
    y, predicted = y[predicted == predicted], predicted[predicted == predicted]
    if not 0 < (count := np.sum(y <= bound)) < len(y):
        return 0.0
    edge = np.sort(predicted)[count - 1 : count + 1].mean()
    return float(min(edge - bound, _REACH * np.sqrt(np.mean((y - predicted) ** 2))))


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
