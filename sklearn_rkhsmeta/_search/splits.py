"""Which rows are held out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._inputs.runs import Runs
from .._inputs.study import Study
from .._typing import Array

_N_FOLDS = 5
#: Rows of classes are taken as aggregated trials if they hold this many each on average.
_AGGREGATED = 2.0


@dataclass(frozen=True, eq=False)
class Holdout:
    """The rows of `runs` that train and those that test, for each split.

    Row i stands for the share `shares[i]` of row `origins[i]` of the table that the user gave.
    """

    runs: Runs
    splits: Sequence[tuple[Array, Array]]
    origins: Array
    shares: Array | None = None

    @property
    def is_separate(self) -> bool:
        """Whether the rows that test are no part of the training table."""
        return bool(self.origins[0] < 0)


def random_fifths(study: Study, n_held_out: int, classes: bool) -> Holdout:
    """Hold out disjoint fifths until `n_held_out` rows have been.

    Clusters, and copies of one run, stay on one side. Classes are stratified.
    """
    runs, rng = study.runs, np.random.default_rng(study.seed)
    trials = runs.evidence
    if trials is not None and runs.clusters is None and trials.mean() >= _AGGREGATED:
        return _fifths_of_trials(study, trials, rng)
    fold = _folds(study, _N_FOLDS, classes, rng)
    n_folds = fold.max() + 1
    n_splits = min(n_folds, -(-n_held_out * n_folds // len(runs)))
    return Holdout(runs, _splits(fold, range(n_splits)), study.rows)


def folds_of_clusters(study: Study, n_folds: int, classes: bool) -> Holdout:
    """Hold out each of `n_folds` sets of whole clusters, or each cluster if they are fewer."""
    fold = _folds(study, n_folds, classes, np.random.default_rng(0))
    return Holdout(study.runs, _splits(fold, np.unique(fold)), study.rows)


def _folds(study: Study, n_folds: int, classes: bool, rng: np.random.Generator) -> Array:
    """Return each row's fold."""
    runs = study.runs
    _, first = np.unique(runs.units, return_index=True)
    if len(first) < 2:
        raise ValueError(
            "groups has a single value, so no group can be held out; give two or more."
        )
    order = rng.permutation(len(first))
    if classes:
        order = order[np.argsort(runs.y[first][order], kind="stable")]
    return (np.argsort(order) % n_folds)[runs.units]


def given_splits(study: Study, splits: Iterable[tuple[Array, Array]]) -> Holdout:
    """Renumber a splitter's rows as those of the training sample."""
    place = np.full(study.n_given, -1)
    place[study.rows] = np.arange(len(study.rows))
    kept = []
    for sides in splits:
        train, test = (rows[rows >= 0] for rows in (place[np.asarray(side)] for side in sides))
        if len(train) and len(test):
            kept.append((train, test))
    if not kept:
        raise ValueError("cv gave no split with rows of positive weight on both sides.")
    return Holdout(study.runs, kept, study.rows)


def separate_set(runs: Runs, test: Runs) -> Holdout:
    """Train on all of `runs`. The origins of the rows of `test` are their own numbers."""
    clusters, draws, copies = (
        None if each is None else np.r_[each, each.max() + 1 + np.arange(len(test))]
        for each in (runs.clusters, runs.draws, runs.copies)
    )
    both = Runs(
        np.vstack([runs.X, test.X]),
        np.r_[runs.y, test.y],
        np.r_[runs.weight, test.weight] / 2,
        2 * runs.total_weight,
        clusters,
        draws,
        copies,
        None if runs.noise_std is None else np.r_[runs.noise_std, np.zeros(len(test))],
        evidence=None if runs.evidence is None else np.r_[runs.evidence, np.ones(len(test))],
    )
    origins = np.arange(-len(runs), len(test))
    return Holdout(both, [(np.flatnonzero(origins < 0), np.flatnonzero(origins >= 0))], origins)


def _fifths_of_trials(study: Study, evidence: Array, rng: np.random.Generator) -> Holdout:
    """Share out each row's trials among the folds.

    To hold out whole rows would test on a cell's successes a model that saw only its failures.
    """
    runs = study.runs
    trials = np.clip(np.round(evidence), 1, 2**62).astype(np.int64)
    shares = rng.multinomial(trials, np.full(_N_FOLDS, 1 / _N_FOLDS)) / trials[:, None]
    rows, fold = np.nonzero(shares)
    pieces = replace(
        runs.take(rows),
        weight=runs.weight[rows] * shares[rows, fold],
        total_weight=runs.total_weight,
        evidence=evidence[rows] * shares[rows, fold],
    )
    return Holdout(pieces, _splits(fold, np.unique(fold)), study.rows[rows], shares[rows, fold])


def _splits(fold: Array, held_out: Iterable[int]) -> list[tuple[Array, Array]]:
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in held_out]
