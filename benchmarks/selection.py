"""`SobolSelector` beside the lasso and a forest with shadow columns, where the truth is known.

`python benchmarks/selection.py [first seed] [number of tables]`; half as many hold only noise.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from _report import header, row
from _selection_problems import RESPONSES, problem
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor
from sklearn.linear_model import LassoCV, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.preprocessing import scale

from sklearn_rkhsmeta import COSSOClassifierCV, COSSORegressorCV, RKHSMetaModelCV, SobolSelector

AUTO, FIXED, LASSO, FOREST = METHODS = '`"auto"`', "0.01", "lasso", "forest"


class Timed:
    """An estimator that keeps the processor time of its fit."""

    def fit(self, X, y):
        start = time.process_time()
        super().fit(X, y)
        self.seconds_ = time.process_time() - start
        return self


class Regressor(Timed, RKHSMetaModelCV):
    pass


class Classifier(Timed, COSSOClassifierCV):
    pass


class Counter(Timed, COSSORegressorCV):
    pass


def ours(kind, X, y):
    """Return both selections, and the time of the first over that of the fit that it wraps."""
    model = Classifier() if "classes" in kind else Regressor()
    model = Counter(family="poisson") if kind == "count" else model
    start = time.process_time()
    selector = SobolSelector(model.set_params(random_state=0), threshold="auto").fit(X, y)
    cost = (time.process_time() - start) / selector.estimator_.seconds_
    return selector.get_support(), selector.set_params(threshold=0.01).get_support(), cost


def lasso(kind, X, y):
    if "classes" not in kind:
        return LassoCV(alphas=30, eps=0.003).fit(scale(X), y).coef_ != 0
    model = OneVsRestClassifier(LogisticRegression(l1_ratio=1, solver="liblinear", tol=0.01))
    grid = {"estimator__C": np.geomspace(0.01, 1, 7)}
    best = GridSearchCV(model, grid, scoring="neg_log_loss", cv=3).fit(scale(X), y).best_estimator_
    return np.any([each.coef_[0] != 0 for each in best.estimators_], axis=0)


def forest(kind, X, y):
    """Keep the columns that beat every shuffled copy in each of three forests."""
    Forest = ExtraTreesClassifier if "classes" in kind else ExtraTreesRegressor
    rng, wins = np.random.default_rng(0), []
    for seed in range(3):
        trees = Forest(50, max_features=0.3, min_samples_leaf=3, random_state=seed)
        trees.fit(np.hstack([X, rng.permuted(X, axis=0)]), y)
        own, shadows = np.split(trees.feature_importances_, 2)
        wins.append(own > shadows.max())
    return np.all(wins, axis=0)


def measure(seed, is_noise):
    kind, X, y, true = problem(seed, is_noise)
    *masks, cost = ours(kind, X, y)
    for method, kept in zip(METHODS, [*masks, lasso(kind, X, y), forest(kind, X, y)], strict=True):
        yield {
            "kind": kind,
            "method": method,
            "f1": 2 * np.sum(kept & true) / max(kept.sum() + true.sum(), 1),
            "missed": np.sum(true & ~kept),
            "false": np.sum(kept & ~true),
            "cost": cost,
        }


def main(first=1000, count=50):
    warnings.simplefilter("ignore")
    found = pd.DataFrame(r for s in range(first, first + count) for r in measure(s, False))
    header("F1", *METHODS, "time over the fit's: median, most")
    for kind in [*RESPONSES, "all"]:
        own = found[(found.kind == kind) | (kind == "all")]
        scores = own.groupby("method").f1.mean()
        costs = f"{own.cost.median():.2f}, {own.cost.max():.2f}"
        row(kind, *(f"{scores[method]:.2f}" for method in METHODS), costs)
    for name, title in [("missed", "true inputs missed"), ("false", "idle inputs kept")]:
        row(title, *(f"{found[found.method == m][name].mean():.1f}" for m in METHODS), "")
    noise = pd.DataFrame(r for s in range(first, first + count // 2) for r in measure(s, True))
    counts = [np.sum(noise[noise.method == method]["false"] > 0) for method in METHODS]
    row(f"selects on {count // 2} tables of noise", *counts, "")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
