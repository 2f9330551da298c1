"""The second model that a study of guessed scenarios gets, for rows of the scenarios that it ran.

Whether new rows will come from the same scenarios or from others cannot be read from the table.
A model that is chosen for new scenarios must not memorise, and one for the same scenarios should.
"""

from dataclasses import dataclass

import numpy as np

from .._expansion import Expansion
from .._inputs.runs import are_among
from .._inputs.study import Study
from .._learning.posterior.base import Posterior
from .._recipes.job import Tuned
from .._typing import Array, Group


@dataclass(frozen=True, eq=False)
class Familiar:
    """The fit that ignores the guess. It holds where the inputs `group` equal a row of `scenarios`.

    As a `Remainder` it has no variance: independent inputs next to never form such a row.
    """

    group: Group
    scenarios: Array
    expansion: Expansion
    posterior: Posterior | None
    validation_r2: float
    variance: float = 0.0

    @classmethod
    def of(cls, study: Study, tuned: Tuned) -> "Familiar":
        assert study.scenarios is not None
        columns, first = study.scenarios.columns, np.unique(study.scenarios.labels, True)[1]
        scenarios = study.as_given[first][:, columns]
        expansion = tuned.choice.fit.expansion
        return cls(tuple(columns), scenarios, expansion, tuned.posterior, tuned.validation_r2)

    def holds_at(self, X: Array) -> Array:
        return are_among(X[:, self.group], self.scenarios)

    def values(self, X: Array, f: Array) -> Array:
        result, rows = np.zeros_like(f), self.holds_at(X)
        result[rows] = self.expansion.predict(X[rows]) - f[rows]
        return result
