"""Cross-validation, in which each fold refits the hyperparameters, starting from the full fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inputs.runs import Runs
from .._typing import Array
from .learner import EVIDENCE_ROWS, Learner, Moments

#: With barely more runs than inputs there are more folds, up to the second number, so that the
#: runs that are left can still tell the inputs apart.
_N_FOLDS, _MOST_FOLDS = 5, 20
#: Within clusters the errors are nearly independent, so fewer of the folds are scored.
_FOLDS_WITHIN = 3
#: Of many rows, folds are scored only until they hold `EVIDENCE_ROWS` rows and this many clusters.
_ENOUGH_CLUSTERS = 100

#: Given the training runs and the number of their fold, it returns a surrogate fitted to them.
Refit = Callable[[Runs, int], Learner]


@dataclass(frozen=True, eq=False)
class Folds:
    """For each fold, the rows of `runs` that train and those that test.

    If the folds `split_clusters`, a test row shares its cluster with rows that train.
    """

    runs: Runs
    splits: Sequence[tuple[Array, Array]]
    split_clusters: bool = False

    @classmethod
    def of(cls, runs: Runs, split_clusters: bool = False) -> "Folds":
        """Deal out the sets of rows that belong together. The `runs` are in random order."""
        labels = runs.units
        if split_clusters:
            labels = np.arange(len(runs)) if runs.copies is None else runs.copies
        _, first, labels = np.unique(labels, return_index=True, return_inverse=True)
        order = first.argsort()
        if split_clusters:  # Each cluster is spread evenly over the folds.
            order = order[runs.units[first[order]].argsort(kind="stable")]
        n_spare = len(first) - runs.X.shape[1] - 1
        n_folds = np.clip(4 * len(first) // n_spare if n_spare > 0 else 0, _N_FOLDS, _MOST_FOLDS)
        fold, splits, scored = (order.argsort() % n_folds)[labels], [], np.empty(0, np.intp)
        for k in np.unique(fold)[: _FOLDS_WITHIN if split_clusters else None]:
            test = np.flatnonzero(fold == k)[:EVIDENCE_ROWS]
            splits.append((np.flatnonzero(fold != k), test))
            scored = np.r_[scored, test]
            if len(scored) >= EVIDENCE_ROWS and len(np.unique(labels[scored])) >= _ENOUGH_CLUSTERS:
                break
        return cls(runs, splits, split_clusters)

    @cached_property
    def tested(self) -> Array:
        """The rows that are scored, fold by fold."""
        return np.concatenate([test for _, test in self.splits])

    @cached_property
    def rows(self) -> Runs:
        return self.runs.take(self.tested)

    @cached_property
    def numbers(self) -> Array:
        """The fold of each of the `rows`."""
        return np.repeat(np.arange(len(self.splits)), [len(test) for _, test in self.splits])

    def predictions(self, refit: Refit) -> Moments:
        """Return the law of each of the `rows` under a surrogate that has not seen it."""
        runs, pieces = self.runs, []
        for number, (train, test) in enumerate(self.splits):
            clusters = runs.clusters[test] if self.split_clusters else None  # type: ignore[index]
            with np.errstate(over="ignore", invalid="ignore"):  # The stack drops what overflows.
                pieces.append(refit(runs.take(train), number).moments(runs.X[test], clusters))
        return Moments.joined(pieces)


def folds_of(runs: Runs) -> tuple[Folds, ...]:
    """Hold out whole clusters, and if there are any, also rows within them.

    What sets clusters apart is often most of the first error, which then cannot rank surrogates.
    """
    if runs.clusters is None or runs.n_units == len(runs):
        return (Folds.of(runs),)
    return Folds.of(runs), Folds.of(runs, split_clusters=True)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A `learner` on all the runs, how to `refit` it, and what each set of folds `held_out`."""

    learner: Learner
    refit: Refit
    held_out: tuple[Moments, ...]

    @classmethod
    def of(cls, learner: Learner, refit: Refit, folds: Sequence[Folds]) -> "Candidate":
        return cls(learner, refit, tuple(each.predictions(refit) for each in folds))


def mean_square_error(rows: Runs, predictions: Array) -> float:
    """Return it as a share of the variance of y, or infinity if it is no number."""
    with np.errstate(over="ignore", invalid="ignore"):
        error = float(rows.weight @ ((rows.y - predictions) / (rows.spread or 1.0)) ** 2)
    return error if np.isfinite(error) else np.inf
