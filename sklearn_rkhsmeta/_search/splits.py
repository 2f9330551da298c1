"""Which rows are held out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._inputs.sample import Sample
from .._inputs.training import Training
from .._typing import Array

_N_FOLDS = 5
#: Rows of classes are taken as aggregated trials if they hold this many each on average.
_AGGREGATED = 2.0


@dataclass(frozen=True, eq=False)
class Holdout:
    """The rows of `sample` that train and those that test, for each split.

    Row i stands for the share `shares[i]` of row `origins[i]` of the table that the user gave.
    """

    sample: Sample
    splits: Sequence[tuple[Array, Array]]
    origins: Array
    shares: Array | None = None

    @property
    def is_separate(self) -> bool:
        """Whether the rows that test are no part of the training table."""
        return bool(self.origins[0] < 0)


def random_fifths(training: Training, n_held_out: int, classes: bool) -> Holdout:
    """Hold out disjoint fifths until `n_held_out` rows have been.

    Clusters, and copies of one run, stay on one side. Classes are stratified.
    """
    sample, rng = training.sample, np.random.default_rng(training.seed)
    if classes and sample.clusters is None and sample.total_weight >= _AGGREGATED * len(sample):
        return _fifths_of_trials(training, rng)
    fold = _folds(training, _N_FOLDS, classes, rng)
    n_folds = fold.max() + 1
    n_splits = min(n_folds, -(-n_held_out * n_folds // len(sample)))
    return Holdout(sample, _splits(fold, range(n_splits)), training.rows)


def folds_of_clusters(training: Training, n_folds: int, classes: bool) -> Holdout:
    """Hold out each of `n_folds` sets of whole clusters, or each cluster if they are fewer."""
    fold = _folds(training, n_folds, classes, np.random.default_rng(0))
    return Holdout(training.sample, _splits(fold, np.unique(fold)), training.rows)


def _folds(training: Training, n_folds: int, classes: bool, rng: np.random.Generator) -> Array:
    """Return each row's fold."""
    sample = training.sample
    units = sample.runs(training.numeric) if sample.clusters is None else sample.clusters
    _, first, unit_of_row = np.unique(units, return_index=True, return_inverse=True)
    if len(first) < 2:
        raise ValueError(
            "groups has a single value, so no group can be held out; give two or more."
        )
    order = rng.permutation(len(first))
    if classes:
        order = order[np.argsort(sample.y[first][order], kind="stable")]
    return (np.argsort(order) % n_folds)[unit_of_row]


def given_splits(training: Training, splits: Iterable[tuple[Array, Array]]) -> Holdout:
    """Renumber a splitter's rows as those of the training sample."""
    place = np.full(training.n_given, -1)
    place[training.rows] = np.arange(len(training.rows))
    kept = []
    for sides in splits:
        train, test = (rows[rows >= 0] for rows in (place[np.asarray(side)] for side in sides))
        if len(train) and len(test):
            kept.append((train, test))
    if not kept:
        raise ValueError("cv gave no split with rows of positive weight on both sides.")
    return Holdout(training.sample, kept, training.rows)


def separate_set(sample: Sample, test: Sample) -> Holdout:
    """Train on all of `sample`. The origins of the rows of `test` are their own numbers."""
    both = Sample(
        np.vstack([sample.X, test.X]),
        np.r_[sample.y, test.y],
        np.r_[sample.weight, test.weight] / 2,
        None if sample.clusters is None else np.r_[sample.clusters, np.full(len(test), -1)],
        2 * sample.total_weight,
    )
    origins = np.arange(-len(sample), len(test))
    return Holdout(both, [(np.flatnonzero(origins < 0), np.flatnonzero(origins >= 0))], origins)


def _fifths_of_trials(training: Training, rng: np.random.Generator) -> Holdout:
    """Share out each row's trials among the folds.

    To hold out whole rows would test on a cell's successes a model that saw only its failures.
    """
    sample = training.sample
    trials = np.clip(np.round(sample.weight * sample.total_weight), 1, 2**62).astype(np.int64)
    shares = rng.multinomial(trials, np.full(_N_FOLDS, 1 / _N_FOLDS)) / trials[:, None]
    rows, fold = np.nonzero(shares)
    pieces = replace(
        sample.take(rows),
        weight=sample.weight[rows] * shares[rows, fold],
        total_weight=sample.total_weight,
    )
    return Holdout(pieces, _splits(fold, np.unique(fold)), training.rows[rows], shares[rows, fold])


def _splits(fold: Array, held_out: Iterable[int]) -> list[tuple[Array, Array]]:
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in held_out]
