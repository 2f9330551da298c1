"""Tables of known make, and the checks run on them without a fit."""

from itertools import product

import numpy as np

from sklearn_rkhsmeta import RKHSGroupLasso
from sklearn_rkhsmeta._expansion import Expansion


def grid(*levels):
    return np.array(list(product(*levels)), dtype=float)


def crossed(first, second):
    return np.c_[np.repeat(first, len(second), axis=0), np.tile(second, (len(first), 1))]


def sweeps(centres, levels):
    """Move each input in turn through the levels, from each centre."""
    d = np.shape(centres)[1]
    moves = [np.where(np.arange(d) == a, x, c) for c in centres for a in range(d) for x in levels]
    return np.r_[centres, moves]


def kept(n, condition):
    """Return random rows of three inputs that meet the condition."""
    X = np.random.default_rng(0).random((40 * n, 3))
    return X[condition(*X.T)][:n]


def prepared(X, y=None, law="empirical", **given):
    """Return an unfitted model that has read the table, and what it would be fitted to."""
    model = RKHSGroupLasso(input_distribution=law)
    y = np.random.default_rng(0).normal(size=len(X)) if y is None else y
    return model, model._read_training(X, y, given.get("sample_weight"), given.get("groups"))


def cautions_on(X, law="empirical"):
    """Return the cautions by kind, as if a model used every input and y were noise."""
    model, training = prepared(X, law=law)
    model._expansion = Expansion.of(np.zeros(1), ()).without_terms()
    model.total_indices_ = np.full(X.shape[1], 1 / X.shape[1])
    model._examine(training, training.sample.y)
    return {kind: text for text, kind in model._findings}


def by_kind(model):
    return {caution.kind: caution for caution in model.summary().cautions}
