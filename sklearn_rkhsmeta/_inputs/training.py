"""A table that is ready to be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._typing import Array
from .inactive import Switch, filled, find_switches
from .laws import Law
from .marginals import Marginal
from .sample import Sample
from .scenarios import Scenarios, find_scenarios
from .schema import Column
from .survey import Survey, cells, comparable


@dataclass(frozen=True, eq=False)
class Training:
    """The rows of positive weight, their positions `rows` among the `n_given`, and the inputs.

    `declared` lists the inputs that were given a law. `prepare` sets the last three fields.
    """

    columns: tuple[Column, ...]
    laws: tuple[Law, ...]
    sample: Sample
    rows: Array
    n_given: int
    seed: int
    declared: Sequence[int] = ()
    survey: Survey | None = None
    switches: Sequence[Switch] = ()
    scenarios: Scenarios | None = None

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


def prepare(training: Training, groups: Array | None, counts_events: bool) -> Training:
    """Fill the gaps of inactive parameters, and set the clusters.

    Those are the `groups` of the training rows if given, and otherwise any scenarios found.
    If y `counts_events`, rows that agree on every input are trials of one cell, and no scenario.
    """
    sample = training.sample
    survey = Survey.of(sample, training.columns)
    scenarios = find_scenarios(survey, sample.X) if groups is None else None
    if scenarios is not None and counts_events:
        n_cells = cells(survey.codes[:, scenarios.columns]).max()
        scenarios = None if cells(survey.codes).max() == n_cells else scenarios
    clusters = groups if scenarios is None else scenarios.labels
    if clusters is not None and clusters.max() + 1 == len(sample):
        clusters = None
    X, switches = sample.X, find_switches(survey)
    if switches:
        # Weighted rows may be one cell's successes and failures, which a draw must not separate.
        is_weighted = np.ptp(sample.weight) > 0
        units = cells(comparable(X)) if is_weighted else sample.runs(training.numeric)
        X, switches = filled(X, switches, training.marginals, units)
    sample = replace(sample, X=X, clusters=clusters)
    return replace(training, sample=sample, survey=survey, switches=switches, scenarios=scenarios)
