"""One description of a study, ready to be fitted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._typing import Array
from .inactive import filled, find_switches
from .inputs import Inputs
from .repeats import with_copies, with_near_copies
from .runs import Runs, cells
from .scenarios import Scenarios, find_scenarios
from .survey import Survey
from .trials import with_evidence, with_trials_apart


@dataclass(frozen=True, eq=False)
class Study:
    """The `inputs`, and the `runs` of positive weight, which are the `rows` of the `n_given`.

    In the runs, an input that is off has been given a value. `scenarios` are the clusters of the
    runs if they were guessed.
    If some runs failed, `attempts` has them all, with y = 1 for those. The response
    `counts_events` if it is a count or a class. For classes, the weights of the runs include each
    one's `class_weight`. The response has a `name`. With Student's noise, some runs are marked
    as `is_wild`, and say nothing of the size of the usual noise.
    """

    inputs: Inputs
    runs: Runs
    rows: Array
    n_given: int
    seed: int
    survey: Survey
    scenarios: Scenarios | None = None
    attempts: "Study | None" = None
    counts_events: bool = False
    class_weight: Array | None = None
    name: str = "y"
    is_wild: Array | None = None

    @classmethod
    def of(
        cls, inputs: Inputs, runs: Runs, rows: Array, n_given: int, seed: int, counts_events: bool
    ) -> "Study":
        """Find what the gaps mean, and guess the clusters if the runs have none.

        If y `counts_events`, rows that agree on every input are trials of a cell, and no scenario.
        """
        survey = Survey.of(runs, inputs.members)
        scenarios = find_scenarios(survey, runs.X) if runs.clusters is None else None
        if scenarios is not None and counts_events:
            n_cells = cells(survey.codes[:, scenarios.columns]).max()
            scenarios = None if cells(survey.codes).max() == n_cells else scenarios
        clusters = runs.clusters if scenarios is None else scenarios.labels
        if clusters is not None:
            clusters = cells(clusters[:, None])
            clusters = None if clusters.max() + 1 == len(runs) else clusters
        X, switches = runs.X, find_switches(survey)
        if switches:
            # Weighted rows may be one cell's successes and failures, which a draw must not part.
            draws = cells(X) if np.ptp(runs.weight) else with_copies(runs, inputs.members).draws
            X, switches = filled(X, switches, inputs.members, draws)
        inputs, runs = replace(inputs, switches=switches), replace(runs, X=X, clusters=clusters)
        return cls(inputs, runs, rows, n_given, seed, survey, scenarios)

    def with_repeats(self) -> "Study":
        """Label the rows that repeat others. Only a fit that validates or learns needs that."""
        members = self.inputs.members
        runs = with_near_copies(with_copies(self.runs, members), members)
        if self.class_weight is not None:
            runs = with_evidence(runs, self.class_weight)
        elif self.counts_events:
            runs = with_trials_apart(runs)
        return replace(self, runs=runs)

    def without_scenarios(self) -> "Study":
        return replace(self, runs=replace(self.runs, clusters=None), scenarios=None)

    @property
    def is_replicated(self) -> bool:
        """Whether the guessed scenarios are whole sites, each run again."""
        labels = None if self.scenarios is None else self.scenarios.labels
        return labels is not None and labels.max() == cells(self.as_given).max() < len(labels) - 1

    @cached_property
    def as_given(self) -> Array:
        """The encoded rows with their gaps where an input is off."""
        return self.inputs.switched_off(self.runs.X)

    @property
    def n_draws(self) -> Array:
        """For each input, the number of independent values on which its empirical law rests."""
        return np.array([self.runs.n_draws(x) for x in self.as_given.T])
