"""Suggested runs against a second hypercube. Usage: python benchmarks/suggestions.py [designs]

Half the runs come from a Latin hypercube. The rest are another, or two suggested batches.
"""

import sys

import numpy as np
from _problems import CASES
from _report import header, row, timed
from joblib import Parallel, delayed
from scipy.stats import gmean

from sklearn_rkhsmeta import RKHSMetaModelCV, suggest_runs


def trial(case, seed):
    """Return 1 − Q² after two hypercubes and after suggestions, and a batch's seconds."""
    model = RKHSMetaModelCV(input_distribution=case.laws, random_state=0)
    test, rng = case.sample(999, 4000)[0], np.random.default_rng(seed)

    def unexplained(X, y):
        exact = case.evaluate(test)
        return np.mean((model.fit(X, y).predict(test) - exact) ** 2) / exact.var()

    (X, y), (X_more, y_more) = (case.sample(s, case.n_samples // 2) for s in (seed, seed + 500))
    plain = unexplained(np.r_[X, X_more], np.r_[y, y_more])
    for size in (len(X) // 2, len(X) - len(X) // 2):
        batch, seconds = timed(suggest_runs, model.fit(X, y), size, random_state=len(X))
        X, y = np.r_[X, batch], np.r_[y, case.evaluate(batch) + rng.normal(0, case.noise, size)]
    return plain, unexplained(X, y), seconds


def main(n_designs):
    header("problem", "runs", "two hypercubes", "suggested", "ratio", "most seconds")
    ratios = []
    for case in CASES:
        trials = np.array(Parallel(-1)(delayed(trial)(case, seed) for seed in range(n_designs)))
        plain, suggested = gmean(trials[:, :2])
        ratios.append(suggested / plain)
        cells = f"{plain:.2g}", f"{suggested:.2g}", f"{ratios[-1]:.2f}", f"{trials[:, 2].max():.2f}"
        row(case.name, case.n_samples, *cells)
    print(f"\nGeometric mean of the ratios: {gmean(ratios):.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 4)
