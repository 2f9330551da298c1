"""The columns of a table as scores, whose correlations show how the columns depend."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from .._inputs.survey import mid_ranks
from .._linalg import standardised
from .._typing import Array

#: A numeric column with no more values than this is treated as levels.
_FEW_VALUES = 10
#: The commonest levels get an indicator each, up to this many. The others count as one level.
_MAX_INDICATORS = 32
#: Values are cut at this many standard deviations, so that no row decides a regression.
_FENCE = 4.0


@dataclass(frozen=True, eq=False)
class Variable:
    """One column's `values`, and standardised `features` of them, shape (n_features, n_rows).

    The first `n_targets` features describe the column's law, and the rest only help to predict
    other columns. If it `is_continuous`, the first feature is its normal score.
    """

    values: Array
    features: Array
    n_targets: int
    is_continuous: bool

    @classmethod
    def of(cls, values: Array, categorical: bool) -> "Variable":
        gaps = np.isnan(values)
        levels, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        if categorical or len(levels) <= _FEW_VALUES:
            common = np.argsort(-counts, kind="stable")[:_MAX_INDICATORS]
            # Of two levels, one indicator says it all.
            targets = list(codes == common[: 1 if len(common) == 2 else None, None])
            helpers = [] if categorical or len(levels) <= 2 else [_as_measured(values)]
            return cls(values, standardised(np.array([*targets, *helpers])), len(targets), False)
        score = np.nan_to_num(ndtri(mid_ranks(values)))
        # The size of the score shows U-shapes and changes of spread, which correlation misses.
        targets = [score, np.abs(score), gaps] if gaps.any() else [score, np.abs(score)]
        return cls(
            values, standardised(np.array([*targets, _as_measured(values)])), len(targets), True
        )

    @property
    def targets(self) -> Array:
        return self.features[: self.n_targets]

    def nearest_rows(self, scores: Array) -> Array:
        """Return the rows whose normal scores are closest to `scores`."""
        rows, boundaries = self._ranking
        return rows[np.searchsorted(boundaries, scores)]

    @cached_property
    def _ranking(self) -> tuple[Array, Array]:
        rows = np.argsort(self.values, kind="stable")[: np.sum(~np.isnan(self.values))]
        scores = self.features[0, rows]
        return rows, (scores[1:] + scores[:-1]) / 2


def _as_measured(values: Array) -> Array:
    """Sums and balances are linear in the values, though not in their normal scores."""
    return np.clip(standardised(values, ~np.isnan(values)), -_FENCE, _FENCE)
