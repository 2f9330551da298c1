"""The second model that a study of guessed scenarios gets, for rows of the scenarios that it ran.

Whether new rows will come from the same scenarios or from others cannot be read from the table.
A model that is chosen for new scenarios must not memorise, and one for the same scenarios should.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._expansion import Expansion
from .._inputs.runs import are_among, cells
from .._inputs.study import Study
from .._learning.posterior.base import Posterior
from .._recipes.job import Tuned
from .._typing import Array, Group


@dataclass(frozen=True, eq=False)
class Familiar:
    """The fit that ignores the guess. It holds where the inputs `group` equal a row of `scenarios`.

    If the scenarios are whole sites, their `offsets` from the first fit do in place of a second.
    As a `Remainder` it has no variance: independent inputs next to never form such a row.
    """

    group: Group
    scenarios: Array
    expansion: Expansion
    posterior: Posterior | None
    validation_r2: float
    offsets: Array | None = None
    variance: float = 0.0

    @classmethod
    def of(cls, study: Study, tuned: Tuned) -> "Familiar":
        assert study.scenarios is not None
        columns, first = study.scenarios.columns, np.unique(study.scenarios.labels, True)[1]
        scenarios = study.as_given[first][:, columns]
        expansion = tuned.choice.fit.expansion
        return cls(tuple(columns), scenarios, expansion, tuned.posterior, tuned.validation_r2)

    @classmethod
    def of_sites(cls, study: Study, tuned: Tuned) -> "Familiar":
        """Shrink each site's mean residual by a one-way analysis of variance."""
        assert study.scenarios is not None
        runs, sites = study.runs, study.scenarios.labels
        residuals = runs.y - tuned.choice.fit.expansion.predict(study.as_given)[:, 0]
        masses = np.bincount(sites, runs.weight)
        means = np.bincount(sites, runs.weight * residuals) / masses
        noise = runs.weight @ (residuals - means[sites]) ** 2 / (len(runs) - len(means))
        between = max(np.mean(means**2 - noise / masses), 0.0)
        kept = between / (between + noise / masses + 1e-300)
        seen = noise * len(runs) + masses @ (kept * noise / masses)
        score = (
            max(1 - seen / runs.spread**2, tuned.validation_r2) if between else tuned.validation_r2
        )
        return replace(
            cls.of(study, tuned), posterior=None, validation_r2=score, offsets=kept * means
        )

    def holds_at(self, X: Array) -> Array:
        return are_among(X[:, self.group], self.scenarios)

    def values(self, X: Array, f: Array) -> Array:
        result, rows = np.zeros_like(f), self.holds_at(X)
        if self.offsets is None:
            result[rows] = self.expansion.predict(X[rows]) - f[rows]
        else:
            numbers = cells(np.vstack([self.scenarios, X[rows][:, self.group]]))
            own, asked = np.split(numbers, [len(self.scenarios)])
            result[rows, 0] = self.offsets[np.argsort(own)][asked]
        return result
