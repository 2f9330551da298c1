"""How often nominal 90% intervals hold the true first-order and total indices above 0.02.

Usage: python benchmarks/intervals.py [designs]
"""

import sys

import numpy as np
from _problems import CASES
from _report import header, row, timed
from joblib import Parallel, delayed

from sklearn_rkhsmeta import RKHSMetaModelCV, sobol_intervals


def trial(case, truth, seed):
    X, y = case.sample(seed)
    model = RKHSMetaModelCV(input_distribution=case.laws, random_state=0).fit(X, y)
    result, seconds = timed(sobol_intervals, model, X, y, random_state=0)
    low, high = np.r_[result.first_order, result.total].T
    covered = (low <= truth) & (truth <= high)
    return np.array([covered, high - low, np.full(len(low), seconds)])[:, truth > 0.02]


def main(n_designs):
    header("problem", "intervals", "coverage", "median width", "most seconds")
    for kind, is_noisy in (("all noisy", True), ("all noise-free", False)):
        results = {}
        for case in (case for case in CASES if bool(case.noise) == is_noisy):
            # Without noise the intervals are narrow, so the truth must be the more exact.
            truth = case.truth if is_noisy else case.indices_of(case.evaluate, 2**20)
            trials = Parallel(-1)(delayed(trial)(case, truth, seed) for seed in range(n_designs))
            results[case.name] = np.hstack(trials)
        results[kind] = np.hstack(list(results.values()))
        for name, (covered, widths, seconds) in results.items():
            cells = f"{covered.mean():.0%}", f"{np.median(widths):.2g}", f"{seconds.max():.2f}"
            row(name, len(covered), *cells)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 15)
