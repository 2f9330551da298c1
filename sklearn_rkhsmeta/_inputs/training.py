"""A table that is ready to be fitted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array
from .laws import Law
from .marginals import Marginal
from .sample import Sample
from .schema import Column


@dataclass(frozen=True, eq=False)
class Training:
    """The rows of positive weight, their positions `rows` among the `n_given`, and the inputs."""

    columns: tuple[Column, ...]
    laws: tuple[Law, ...]
    sample: Sample
    rows: Array
    n_given: int
    seed: int

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def numeric(self) -> list[int]:
        return [a for a, column in enumerate(self.columns) if column.levels is None]

    @cached_property
    def marginals(self) -> tuple[Marginal, ...]:
        """Each law as a short table. Inputs that share a law share their table."""
        pairs = [
            (law, c.levels is not None) for law, c in zip(self.laws, self.columns, strict=True)
        ]
        tables = {pair: Marginal.of(*pair) for pair in dict.fromkeys(pairs)}
        return tuple(tables[pair] for pair in pairs)

    def shuffled_runs(self, sample: Sample) -> tuple[Sample, Array]:
        """Return the distinct runs of `sample` in random order, and the place of each row's run.

        Any head of the result is a fair subsample.
        """
        runs = sample.runs(self.numeric)
        places = np.random.default_rng(self.seed).permutation(runs.max() + 1)[runs]
        return sample.merged(places), places
