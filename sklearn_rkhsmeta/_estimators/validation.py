"""Which rows are held out, and how a user's scorer sees a fit."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.utils import _safe_indexing

from .._inputs.sample import Sample
from .._tuning.fitting import Fit
from .._typing import Array
from .model import ANOVAModel, Training

Splits = list[tuple[Array, Array]]


def default_splits(units: Array, strata: Array | None, n_held_out: int, seed: int) -> Splits:
    """Hold out disjoint fifths until `n_held_out` rows have been. Equal `units` stay together."""
    _, first, unit_of_row = np.unique(units, return_index=True, return_inverse=True)
    if len(first) < 2:
        raise ValueError(
            "groups has a single value, so no group can be held out; give two or more."
        )
    order = np.random.default_rng(seed).permutation(len(first))
    if strata is not None:
        order = order[np.argsort(strata[first][order], kind="stable")]
    n_folds = min(5, len(first))
    fold = (np.argsort(order) % n_folds)[unit_of_row]
    n_splits = min(n_folds, -(-n_held_out * n_folds // len(units)))
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(n_splits)]


def given_splits(
    cv: Any, table: tuple[Any, Any, Any], classifier: bool, training: Training
) -> Splits:
    """Run a splitter on `table`, (X, y, groups), and renumber its rows as the training sample's."""
    place = np.full(training.n_given, -1)
    place[training.rows] = np.arange(len(training.rows))
    splits = []
    for sides in check_cv(cv, table[1], classifier=classifier).split(*table):
        train, test = (rows[rows >= 0] for rows in (place[np.asarray(side)] for side in sides))
        if len(train) and len(test):
            splits.append((train, test))
    if not splits:
        raise ValueError("cv gave no split with rows of positive weight on both sides.")
    return splits


@dataclass(frozen=True, eq=False)
class UserScorer:
    """Calls a scikit-learn scorer on a complete fitted model and the table as it was given.

    Row i of `sample` is row `origins[i]` of `X` and `y`.
    """

    scorer: Callable[..., float]
    template: ANOVAModel
    mu_max: float
    sample: Sample
    X: Any
    y: Array
    origins: Array
    sample_weight: Array | None

    def __call__(self, fit: Fit, train: Array, test: Array) -> float:
        model = self.template._twin()
        model._adopt(fit, self.sample.take(train), self.mu_max)
        rows = self.origins[test]
        arguments = (model, _safe_indexing(self.X, rows), self.y[rows])
        if self.sample_weight is None:
            return float(self.scorer(*arguments))
        try:
            return float(self.scorer(*arguments, sample_weight=self.sample_weight[rows]))
        except TypeError as error:
            if "sample_weight" not in str(error):
                raise
        warnings.warn("scoring takes no sample_weight, so it is unweighted.", stacklevel=2)
        return float(self.scorer(*arguments))
