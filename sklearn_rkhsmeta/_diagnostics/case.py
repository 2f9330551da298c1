"""What the checks are given, and how they name it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._expansion import Expansion
from .._inputs.study import Study
from .._inputs.survey import Survey
from .._solver.losses import Response
from .._typing import Array

#: The chance that one check speaks up about a sound table. There are about ten of them.
FALSE_ALARM = 1e-3
#: Pairs of columns are searched where one is among this many leading inputs of the model.
_LEADING = 32
#: A sentence lists this many columns or findings.
_LISTED = 6


@dataclass(frozen=True, eq=False)
class Case:
    """A finished fit, with each input's total index.

    `held_out` has the error of each training row in a model that has not seen it, or NaN.
    `scores` are the validation scores on new rows of the same scenarios, and on new scenarios.
    The held-out errors were expected to have these `variances`.
    """

    study: Study
    response: Response
    expansion: Expansion
    total_indices: Array
    held_out: Array | None = None
    scores: tuple[float, float] | None = None
    variances: Array | None = None

    @property
    def survey(self) -> Survey:
        return self.study.survey

    @cached_property
    def leading(self) -> Array:
        """The inputs that the model uses, the most important first."""
        order = np.argsort(-self.total_indices, kind="stable")[:_LEADING]
        return order[self.total_indices[order] > 0]

    def predictions(self, rows: Array) -> Array:
        """Return f at some training rows, shape (n_rows, n_outputs), held out if possible."""
        runs = self.study.runs
        if self.held_out is None:
            return self.expansion.predict(runs.X[rows])
        f = (runs.y[rows] - self.held_out[rows])[:, None]
        unscored = np.flatnonzero(np.isnan(f))
        f[unscored] = self.expansion.predict(runs.X[rows[unscored]])
        return f

    def name(self, a: int) -> str:
        return self.study.inputs[a].name

    def names(self, columns: Iterable[int]) -> str:
        return listing([self.name(a) for a in sorted(columns)])


def listing(items: list[str]) -> str:
    """Join words as a sentence would: a, b and c."""
    if len(items) > _LISTED:
        items = [*items[: _LISTED - 1], f"{len(items) - _LISTED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def clauses(findings: list[str]) -> str:
    rest = [f"and {len(findings) - _LISTED:,} more"] if len(findings) > _LISTED else []
    return "; ".join(findings[:_LISTED] + rest)
