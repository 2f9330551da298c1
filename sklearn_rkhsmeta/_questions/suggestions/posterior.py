"""Where a calibration's posterior lies, at the conditions of its experiments."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..._emulator.base import Emulator
from ..._typing import Array
from ..calibration.result import Calibration, experiment_of
from ..sampling.under_law import UnderLaw
from .planner import Goal

#: The variance is measured on this many of the rows.
_GOAL_ROWS = 512


class AtPosterior:
    """An `Aim` at `rows` of a calibration's posterior."""

    def __init__(
        self, emulator: Emulator, calibration: Any, n_rows: int, rng: np.random.Generator
    ) -> None:
        if not isinstance(calibration, Calibration):
            raise ValueError(
                f"calibration is a {type(calibration).__name__}; pass the result of calibrate."
            )
        under, experiment = UnderLaw.read(emulator, calibration), experiment_of(calibration)
        conditions, rows = experiment.measured.conditions, under.draw(n_rows, rng)
        chosen = conditions.values[rng.integers(len(conditions), size=n_rows)]
        for a, x in zip(conditions.columns, chosen.T, strict=True):
            rows[:, a] = emulator.inputs[a].recoded(experiment.inputs[a], x)
        self.rows, self._laws = emulator.inputs.switched_off(rows), emulator.inputs.laws

    def goal(self) -> Goal:
        rows = self.rows[:_GOAL_ROWS]
        return Goal(rows, np.ones(len(rows)))

    def keys_of(self, candidates: Array) -> Array:
        """Return each one's distance from the nearest of the goal's rows, in ranks."""
        own, other = (
            np.nan_to_num([law.rank(x) for law, x in zip(self._laws, X.T, strict=True)], nan=0.5).T
            for X in (candidates, self.goal().rows)
        )
        return KDTree(other).query(own)[0]
