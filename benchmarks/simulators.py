"""The default beside kriging. Usage: python benchmarks/simulators.py [unseen]

It needs the extra `benchmarks`. Real simulators are scored on the runs that training left out.
With `unseen`, ten functions that no default was tuned on take their place.
"""

import sys

import numpy as np
import pylibkriging
from _report import header, row, timed
from _simulators import load
from _unseen import STUDIES
from scipy.stats import gmean, norm

from sklearn_rkhsmeta import RKHSMetaModelCV

#: Each study's training runs, about ten an input, and the outputs that are scored.
REAL = {
    "cardiac1": (180, (0, 1, 3)),
    "cardiac3": (210, (0, 3, 9)),
    "cardiac5": (90, (0, 4)),
    "climate1": (330, (0, 2, 4)),
    "engineering1": (60, (0, 1)),
}
N_DESIGNS, N_TEST = 3, 4000


def real_splits():
    for name, (n_train, outputs) in REAL.items():
        X, Y = (table.to_numpy(float) for table in load(name))
        train, test = np.split(np.random.default_rng(0).permutation(len(X)), [n_train])
        for k in outputs:
            yield f"{name}, {k}", [(X[train], Y[train, k], X[test], Y[test, k])]


def unseen_splits():
    for study in STUDIES:
        X_test, y_test = study.sample(N_TEST, seed=999)
        splits = []
        for seed in range(N_DESIGNS):
            X, y = study.sample(study.n_samples, seed)
            noise = study.noise * y_test.std() * np.random.default_rng(seed).normal(size=len(y))
            splits.append((X, y + noise, X_test, y_test))
        yield study.name, splits


def ours(X, y, X_test):
    return RKHSMetaModelCV(random_state=0).fit(X, y).predict(X_test, return_std=True)


def kriging(X, y, X_test, objective):
    """Matérn 5/2 with a nugget. The objective "LMP" is RobustGaSP's, and "LL" the likelihood."""
    low, width = X.min(axis=0), np.ptp(X, axis=0)
    model = pylibkriging.Kriging(
        (y - y.mean()) / y.std(),
        (X - low) / width,
        "matern5_2",
        noise="nugget",
        objective=objective,
    )
    mean, std = model.predict((X_test - low) / width, True, False, False)[:2]
    return y.mean() + y.std() * mean.ravel(), y.std() * std.ravel()


def scores(method, X, y, X_test, y_test, *options):
    """Return 1 − Q², the CRPS over sd(y), the coverage of 90% intervals, and the seconds."""
    (mean, std), seconds = timed(method, X, y, X_test, *options)
    z = (y_test - mean) / np.maximum(std, 1e-12 * y.std())
    crps = (y_test - mean) * (2 * norm.cdf(z) - 1) + std * (2 * norm.pdf(z) - np.pi**-0.5)
    unexplained = np.mean((y_test - mean) ** 2) / y_test.var()
    return unexplained, crps.mean() / y_test.std(), np.mean(abs(z) < norm.ppf(0.95)), seconds


def main(problems):
    header(
        "output", "d", "n", "ours", "kriging", "ratio", "CRPS ratio", "coverage", "our s", "its s"
    )
    ratios, coverages = [], []
    for name, splits in problems:
        own = np.median([scores(ours, *split) for split in splits], axis=0)
        peers = [[scores(kriging, *split, goal) for split in splits] for goal in ("LMP", "LL")]
        best = np.median(peers, axis=1).min(axis=0)
        ratios.append(own[:2] / best[:2])
        coverages.append(own[2])
        errors = (f"{error:.2g}" for error in (own[0], best[0]))
        shares = (f"{share:.2f}" for share in (*ratios[-1], own[2]))
        row(name, *splits[0][0].shape[::-1], *errors, *shares, f"{own[3]:.1f}", f"{best[3]:.1f}")
    print("\nGeometric means of the ratios: {:.2f} and {:.2f}".format(*gmean(ratios)))
    print(f"Mean coverage: {np.mean(coverages):.2f}")


if __name__ == "__main__":
    main(unseen_splits() if "unseen" in sys.argv else real_splits())
