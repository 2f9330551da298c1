"""How often the caution "drift" comes for tables with and without it.

`python benchmarks/drift.py [first seed] [tables of each kind] [tables for the default model]`
"""

import sys
import warnings
from itertools import product

import numpy as np
from _report import header, row
from scipy.signal import lfilter
from scipy.special import expit, ndtr
from scipy.stats import qmc, zscore

from sklearn_rkhsmeta import COSSOClassifier, RKHSGroupLasso, RKHSMetaModelCV

N, D = 240, 4


def series(memory, rng):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=2 * N))[N:]


def response(X, rng):
    """Return a function with a step, a wave and a triple product, which a model partly misses."""
    a, b, c, d = X[:, rng.permutation(D)].T
    terms = [a > rng.uniform(0.3, 0.7), np.sin(rng.uniform(3, 12) * b), (a - 0.5) * (c - 0.5) * d]
    return zscore(rng.uniform(0.3, 1, 3) @ zscore(terms, axis=1))


def walks(step, rng):
    """Return trajectories of D + 1 rows, in which one input moves at a time."""
    start, other = rng.random((2, N // (D + 1), 1, D))
    return np.where(step, other, start).reshape(-1, D)


DESIGNS = {
    "random order": lambda rng: rng.random((N, D)),
    "a Sobol sequence": lambda rng: qmc.Sobol(D, seed=rng).random_base2(8),
    "a grid": lambda rng: np.array(list(product(np.linspace(0, 1, 4), repeat=D))),
    "Morris's trajectories": lambda rng: walks(np.tri(D + 1, D, -1, dtype=bool), rng),
    "Saltelli's design": lambda rng: walks(np.eye(D + 1, D, -1, dtype=bool), rng),
    "replicates side by side": lambda rng: rng.random((N // 3, D)).repeat(3, axis=0),
    "slow inputs, independent noise": lambda rng: ndtr([series(0.9, rng) for _ in range(D)]).T,
}
ORDERS = {
    "sorted by y": lambda X, y: np.argsort(y),
    "sorted by an input": lambda X, y: np.argsort(X[:, 1]),
    "sorted by a category, then y": lambda X, y: np.lexsort([-y, X[:, 0]]),
    "sorted by a category, then an input": lambda X, y: np.lexsort([X[:, 1], X[:, 0]]),
    "sorted by a category": lambda X, y: np.argsort(X[:, 0], kind="stable"),
}
DRIFTS = {
    "noise with a memory of 0.9": lambda rng: series(0.9, rng),
    "a trend as large as the noise": lambda rng: zscore(np.arange(N)) + rng.normal(size=N),
    "a shift halfway": lambda rng: zscore(np.arange(N) < N / 2) + rng.normal(size=N),
    "slow inputs, slow noise": lambda rng: series(0.95, rng),
}


def table(kind, seed, has_classes=False):
    rng = np.random.default_rng(seed)
    X = DESIGNS.get(kind, DESIGNS["random order"])(rng)
    if "category" in kind:
        X[:, 0] = rng.integers(5, size=N) / 4
    if kind == "slow inputs, slow noise":
        X = ndtr([series(memory, rng) for memory in (0.3, 0.98, 0.98, 0.98)]).T
    if kind in DRIFTS:
        y = zscore(np.tanh(4 * X[:, 0] - 2)) + 0.7 * DRIFTS[kind](rng)
    else:
        y = response(X, rng) + rng.choice([0, 0.1, 0.7]) * rng.normal(size=len(X))
    if has_classes:
        y = 1 * (rng.random(len(y)) < expit(4 * y))
    order = ORDERS[kind](X, y) if kind in ORDERS else slice(None)
    return X[order], y[order]


def count(model, kind, seeds):
    fits = (model.fit(*table(kind, seed, isinstance(model, COSSOClassifier))) for seed in seeds)
    found = sum(any(c.kind == "drift" for c in fit.summary().cautions) for fit in fits)
    return f"{found} of {len(seeds)}"


def main(first=1000, n_tables=30, n_default=3):
    warnings.simplefilter("ignore")
    header("rows", "`RKHSMetaModelCV`", "`RKHSGroupLasso`", "`COSSOClassifier`")
    for kind in [*DESIGNS, *ORDERS, *DRIFTS]:
        seeds = range(first, first + n_tables)
        default = count(RKHSMetaModelCV(random_state=0), kind, seeds[:n_default])
        row(kind, default, *(count(m, kind, seeds) for m in (RKHSGroupLasso(), COSSOClassifier())))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
