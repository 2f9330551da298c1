"""How often sound data get a caution, how often failed runs are found, and what the checks cost.

`python benchmarks/cautions.py [first seed] [number of fits]`; each seed is one problem.
"""

import sys
import time
import warnings
from collections import Counter
from unittest.mock import patch

import numpy as np
from _problems import CASES
from _report import header, row, timed
from scipy import stats
from scipy.stats import qmc

from sklearn_rkhsmeta import RKHSMetaModelCV, SensitivityWarning
from sklearn_rkhsmeta._fitted import result as result_module
from sklearn_rkhsmeta._inputs.study import Study

ALARMS = ("design", "dependence", "gaps", "outliers", "clusters")
DESIGNS = {
    "random": lambda n, d, rng: rng.random((n, d)),
    "Latin hypercube": lambda n, d, rng: qmc.LatinHypercube(d, seed=rng).random(n),
    "Sobol": lambda n, d, rng: qmc.Sobol(d, seed=rng).random_base2(8)[:n],
}
SMALL_CASES = [case for case in CASES if len(case.bounds) <= 10]


def smooth(rng):
    """Return the number of inputs and a function on the unit cube. Some have kinks or steps."""
    case = SMALL_CASES[rng.integers(len(SMALL_CASES))]
    low, high = np.array(case.bounds).T
    return len(low), lambda U: case.evaluate(low + (high - low) * U)


def peaked(rng):
    d = int(rng.integers(2, 7))
    centre, rate = rng.random(d), rng.uniform(1, 4, d)
    shapes = [
        lambda U: np.exp(-np.sum((2 * rate * (U - centre))[:, :3] ** 2, axis=1)),
        lambda U: 1 / np.prod(0.1 / rate + (U - centre) ** 2, axis=1),
        lambda U: (1 + U @ rate) ** -(d + 1.0),
        lambda U: np.sign(U[:, 0] - centre[0]) / (U[:, 1] + 0.05 / rate[0]) + U[:, -1],
        lambda U: np.exp(stats.norm.ppf(U) @ rate / np.linalg.norm(rate) * 1.5),
        lambda U: U[:, -1] - 1 / np.hypot(U[:, 0] - centre[0], 0.03 * rate[1] * U[:, 1] + 0.01),
    ]
    return d, shapes[rng.integers(len(shapes))]


def problem(seed):
    """Return the design's name, the response's, X, y and the law. A tenth have gaps at random."""
    rng = np.random.default_rng(seed)
    design, kind = list(DESIGNS)[seed % 3], ("smooth", "peaked", "noisy")[seed // 3 % 3]
    d, function = peaked(rng) if kind == "peaked" else smooth(rng)
    n = int(rng.choice([50, 64, 100, 128, 200]))
    X = DESIGNS[design](n, d, rng)
    y = function(X)
    if kind == "noisy":
        noises = [rng.normal(size=n), rng.laplace(size=n), 2 * X[:, 0] * rng.normal(size=n)]
        y = y + rng.uniform(0.05, 0.6) * y.std() * noises[rng.integers(3)]
    if rng.random() < 0.1:
        X[rng.random(X.shape) < 0.05] = np.nan
    return design, kind, X, y, stats.uniform() if rng.random() < 0.5 else "empirical"


def with_failed_runs(seed):
    """Return a problem with one to four responses replaced by a code, and their rows."""
    _, _, X, y, law = problem(seed)
    rng = np.random.default_rng([seed, 1])
    rows = rng.choice(len(y), rng.integers(1, 5), replace=False)
    y = (y - y.min()) / y.std() + rng.uniform(3, 10)
    y[rows] = rng.choice([0, -1, -99, -9999, 999])
    return X, y, law, rows


def fit(X, y, law):
    return RKHSMetaModelCV(input_distribution=law, random_state=0).fit(X, y)


def false_alarms(seeds):
    fits, alarms, shares = Counter(), Counter(), []
    for seed in seeds:
        design, kind, *data = problem(seed)
        model, share = fit_and_time_checks(*data)
        found = [c.kind for c in model.summary().cautions if c.kind in ALARMS]
        fits.update([design, kind, "all"])
        alarms.update([design, kind, "all"] * bool(found) + found)
        shares.append(share)
    header("problems", "fits", "with a false alarm")
    for name in [*DESIGNS, "smooth", "peaked", "noisy", "all"]:
        row(name, fits[name], alarms[name])
    print("\nBy kind:", {kind: alarms[kind] for kind in ALARMS})
    print(f"The checks' share of a fit: median {np.median(shares):.1%}, most {max(shares):.1%}")


def fit_and_time_checks(X, y, law):
    """Return the model, and the share of its time that went to the checks."""
    spent = []

    def clocked(function):
        def call(*arguments):
            result, seconds = timed(function, *arguments)
            spent.append(seconds)
            return result

        return call

    survey = patch.object(Study, "of", clocked(Study.of))
    start = time.perf_counter()
    with survey, patch.object(result_module, "examine", clocked(result_module.examine)):
        model = fit(X, y, law)
    return model, sum(spent) / (time.perf_counter() - start)


def failed_runs(seeds):
    outcomes = Counter()
    for seed in seeds:
        *data, rows = with_failed_runs(seed)
        text = "".join(c for c in fit(*data).summary().cautions if c.kind == "outliers")
        listed = text.partition("(")[2].partition(")")[0]
        outcomes[listed.endswith(", ".join(map(str, sorted(rows))))] += 1
    print(f"Failed runs listed exactly: {outcomes[True]} of {len(seeds)} fits")


def main(first=10_000, count=216):
    warnings.simplefilter("ignore", SensitivityWarning)
    false_alarms(range(first, first + count))
    failed_runs(range(first, first + count // 6))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
