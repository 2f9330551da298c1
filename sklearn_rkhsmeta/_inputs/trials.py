"""How many independent observations the rows of classes or counts are.

A weight may count real trials. It may also rebalance the classes, stand for a population, or count
copies of one row, and it is then no evidence.
"""

from dataclasses import replace

import numpy as np

from .._typing import Array
from .runs import Runs, cells, comparable

#: Weights are trials if this share of the rarest class's sites have had another outcome too.
_MIXED_SHARE = 0.05
#: Repeats are copies only among this many sites, of which at most this share would agree by chance.
_LEAST_SITES, _CHANCE_SHARE = 20, 0.05
#: A rare class was oversampled if its rows repeat this many times as often as the commonest's.
_OVERSAMPLED = 2.0


def with_evidence(runs: Runs, class_weight: Array) -> Runs:
    """Set the `evidence` of runs whose weights include each class's `class_weight`.

    If the weights are no trials, each class is worth Kish's (Σ w)² / Σ w² over its distinct rows.
    To change the classes' proportions only shifts the log-odds.
    """
    classes = runs.y.astype(np.intp)
    given = runs.weight / class_weight[classes]
    given *= runs.total_weight / given.sum()
    sites = cells(runs.X)
    outcomes = cells(np.c_[sites, classes])
    if _may_repeat(runs.X, sites, classes, outcomes):
        evidence = given * max(len(runs) / runs.total_weight, 1.0)
        if _depends_on_class_alone(given, classes):
            evidence = np.ones(len(runs))
        if (excess := _oversampling(evidence, classes, outcomes)).max() > 1:
            return replace(runs, evidence=evidence / excess[classes], copies=outcomes)
        return replace(with_trials_apart(runs), evidence=evidence)
    squares = np.bincount(classes, given * np.bincount(outcomes, given)[outcomes])
    evidence = given * np.bincount(classes, given)[classes] / squares[classes]
    has_copies = runs.copies is None and outcomes.max() + 1 < len(runs)
    return replace(runs, evidence=evidence, copies=outcomes if has_copies else runs.copies)


def with_trials_apart(runs: Runs) -> Runs:
    """Do not take the trials of a site for copies because they had the same outcome.

    To hold out its successes together would test them on a model that saw only its failures.
    """
    if runs.copies is None or runs.draws is None or runs.copies.max() == runs.draws.max():
        return runs
    return replace(runs, copies=None)


def _may_repeat(X: Array, sites: Array, classes: Array, outcomes: Array) -> bool:
    """Whether a site may well have been tried many times."""
    first = np.unique(outcomes, return_index=True)[1]
    counts, is_mixed = np.bincount(classes[first]), np.bincount(sites[first])[sites[first]] > 1
    rarest = np.where(counts > 0, counts, len(X) + 1).argmin()
    if is_mixed[classes[first] == rarest].mean() >= _MIXED_SHARE:
        return True
    distinct = comparable(X[np.unique(sites, return_index=True)[1]])
    if len(distinct) < _LEAST_SITES:
        return True
    n_matches = len(distinct) - 1.0  # Of one site, were the columns independent.
    for column in distinct.T:
        ties = np.unique(column, return_counts=True)[1]
        n_matches *= float(ties @ (ties - 1.0)) / (len(column) * (len(column) - 1))
        if n_matches < _CHANCE_SHARE:
            return False
    return True


def _oversampling(evidence: Array, classes: Array, outcomes: Array) -> Array:
    """Return the factor by which each class's rows were repeated, or 1.

    Real trials do not repeat a class that is seen at few sites more than the most widespread one.
    """
    counts, labels = np.bincount(outcomes, evidence), classes[np.unique(outcomes, True)[1]]
    n_sites = np.bincount(labels)
    typical = np.array([np.median(counts[labels == c]) if n else 0 for c, n in enumerate(n_sites)])
    factors = typical / typical[n_sites.argmax()]
    is_rare = (n_sites >= _LEAST_SITES / 2) & (n_sites < n_sites.max() / 2)
    return np.where(is_rare & (factors > _OVERSAMPLED), factors, 1.0)


def _depends_on_class_alone(weight: Array, classes: Array) -> bool:
    means = np.bincount(classes, weight)[classes] / np.bincount(classes)[classes]
    is_repeated = len(weight) > 2 * len(np.unique(classes))
    return is_repeated and np.allclose(weight, means, atol=0) and np.ptp(means) > 1e-9 * means.max()
