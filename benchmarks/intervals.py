"""How often nominal 90% intervals hold the true first-order and total indices above 0.02."""

import numpy as np
from _problems import CASES
from _report import header, row
from joblib import Parallel, delayed

from sklearn_rkhsmeta import RKHSMetaModelCV, sobol_intervals

N_DESIGNS = 15


def trial(case, truth, seed):
    X, y = case.sample(seed)
    model = RKHSMetaModelCV(input_distribution=case.laws, random_state=0).fit(X, y)
    result = sobol_intervals(model, X, y, random_state=0)
    low, high = np.r_[result.first_order, result.total].T
    return np.array([(low <= truth) & (truth <= high), high - low])[:, truth > 0.02]


def main():
    header("problem", "intervals", "coverage", "median width")
    results = {}
    for case in (case for case in CASES if case.noise):
        trials = Parallel(-1)(delayed(trial)(case, case.truth, seed) for seed in range(N_DESIGNS))
        results[case.name] = np.hstack(trials)
    results["all"] = np.hstack(list(results.values()))
    for name, (covered, widths) in results.items():
        row(name, len(covered), f"{covered.mean():.0%}", f"{np.median(widths):.3f}")


if __name__ == "__main__":
    main()
