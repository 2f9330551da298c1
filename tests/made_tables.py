"""Tables of known make, and the checks run on them without a fit."""

from itertools import product

import numpy as np
import pandas as pd

from sklearn_rkhsmeta import RKHSGroupLasso
from sklearn_rkhsmeta._expansion import Expansion
from sklearn_rkhsmeta._fitted.result import Fitted
from sklearn_rkhsmeta._learning.learned import Validation
from sklearn_rkhsmeta._solver.losses import SquaredLoss


def grid(*levels):
    return np.array(list(product(*levels)), dtype=float)


def crossed(first, second):
    return np.c_[np.repeat(first, len(second), axis=0), np.tile(second, (len(first), 1))]


def with_steps(sites, step=1e-6):
    """Follow each site with a step along every input, as a finite difference does."""
    d = sites.shape[1]
    return (sites[:, None] + step * np.eye(d + 1, d, -1)).reshape(-1, d)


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
    """Return the study that a search would be fitted to."""
    model = RKHSGroupLasso(input_distribution=law)
    y = np.random.default_rng(0).normal(size=len(X)) if y is None else y
    return model._read_study(X, y, given.get("sample_weight"), given.get("groups")).with_repeats()


def judged(X, law="empirical"):
    """Return the result of a fit that used every input, had y been noise."""
    study, shares = prepared(X, law=law), {(a,): 1 / X.shape[1] for a in range(X.shape[1])}
    fitted = Fitted(
        study.inputs, SquaredLoss(), Expansion.constant(np.zeros(1)), shares, "exact", 0
    )
    return fitted.examined(study, Validation(0.0, np.zeros((len(X), 1))))


def cautions_on(X, law="empirical"):
    return {caution.kind: caution for caution in judged(X, law).findings}


def by_kind(model):
    return {caution.kind: caution for caution in model.summary().cautions}


def plant_table(n, seed=0):
    """A clean table. Its terms' variances are 1/3, 2/3 and 1/4, and `idle` has none."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "heat": rng.permutation(np.linspace(300, 500, n)),
            "alloy": pd.Categorical(rng.permutation(np.tile(["iron", "tin", "zinc"], n // 3))),
            "coated": rng.permutation(np.arange(n) % 2 == 0),
            "idle": rng.permutation(np.linspace(0, 1, n)),
        }
    )
    y = (X["heat"] - 400) / 100 + X["alloy"].cat.codes + X["coated"] + 0.02 * rng.normal(size=n)
    return X, y.to_numpy()
