"""Recovery rates, time and memory of randomized pick-freeze.

Run ``python benchmarks/screening.py``, or name some of the parts: paper, stress, large.
"""

import resource
import sys
import time
import warnings

import numpy as np
from scipy.stats import uniform

from sklearn_rkhsmeta import plan_pick_freeze, randomized_pick_freeze


def first_example(X):
    return X[:, 0] ** 2 + 4 * X[:, 0] + 4 * X[:, 1] + 10 * X[:, 2]


def second_example(X):
    wave = np.sin(2 * np.pi * X[:, 2])
    sin, cos = np.sin(2 * np.pi * X[:, 3]), np.cos(2 * np.pi * X[:, 3])
    last = 0.1 * sin + 0.2 * cos + 0.3 * sin**2 + 0.4 * cos**3 + 0.5 * sin**3
    return 5 * X[:, 0] + 3 * (2 * X[:, 1] - 1) ** 2 + 4 * wave / (2 - wave) + 6 * last


def ishigami(X):
    x = np.pi * (2 * X[:, :3] - 1)
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def g_function(X):
    a = np.array([0, 0.5, 1, 2])
    return np.prod((np.abs(4 * X[:, :4] - 2) + a) / (1 + a), axis=1)


def weak_background(X):
    return X[:, :4].sum(axis=1) + 0.015 * X[:, 4:].sum(axis=1)


def ten_equal(X):
    return X[:, :10].sum(axis=1)


def additive_indices(func, n_active):
    """Integrate each term of an additive function of uniform inputs by the midpoint rule."""
    nodes = (np.arange(100_000) + 0.5) / 100_000
    variances = np.array([func(np.outer(nodes, axis)).var() for axis in np.eye(n_active)])
    return variances / variances.sum()


def report(name, func, n_active, n_seeds, *, additive=False, **settings):
    active = list(range(n_active))
    truth = additive_indices(func, n_active) if additive else None
    exact = ranked = false = warned = covered = 0
    worst = 0.0
    start = time.perf_counter()
    for seed in range(n_seeds):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = randomized_pick_freeze(func, uniform(0, 1), random_state=seed, **settings)
        lasso = result.path_indices[result.path_penalties == result.penalty][0]
        exact += result.support.tolist() == active
        ranked += lasso[:n_active].min() > lasso[n_active:].max()
        false += np.count_nonzero(result.support >= n_active)
        warned += bool(caught)
        if additive:
            errors = np.abs(result.first_order_indices[:n_active] - truth)
            worst = max(worst, errors.max())
            covered += np.count_nonzero(errors <= 1.96 * result.standard_errors[:n_active])
    seconds = (time.perf_counter() - start) / n_seeds
    print(f"{name}: {settings}, {result.n_evaluations:,} evaluations, {seconds:.2f} s a run")
    print(
        f"  of {n_seeds} seeds: exact support {exact}, ranked first {ranked}, warned {warned}; "
        f"wrong inputs kept in all {false}"
    )
    if additive:
        share = covered / (n_seeds * n_active)
        print(f"  largest index error {worst:.4f}; within 1.96 standard errors {share:.0%}")
    sys.stdout.flush()


def paper():
    first = {"additive": True, "n_features": 300, "n_subsets": 30}
    report("first example", first_example, 3, 20, n_samples=2000, **first)
    report("first example", first_example, 3, 20, n_samples=3000, design="bernoulli", **first)
    second = {"additive": True, "n_features": 1000}
    report("second example", second_example, 4, 20, n_subsets=60, n_samples=2000, **second)
    for design, n_samples in [("rademacher", 266), ("bernoulli", 400)]:
        budget = {"design": design, "n_subsets": 30, "n_samples": n_samples}
        report("second example, paper's budget", second_example, 4, 100, **budget, **second)


def stress():
    rng = np.random.default_rng(0)

    def noisy(X):
        return second_example(X) + rng.normal(scale=1.5, size=len(X))

    cases = [(ishigami, 3), (g_function, 4), (noisy, 4), (weak_background, 4), (ten_equal, 10)]
    for func, n_active in cases:
        size = {"n_features": 1000, "n_samples": 500}
        n_subsets = plan_pick_freeze(n_active=n_active, **size).n_subsets
        for design in ("rademacher", "bernoulli"):
            report(func.__name__, func, n_active, 20, n_subsets=n_subsets, design=design, **size)


def large():
    size = {"n_features": 30_000, "n_subsets": 100, "n_samples": 2000}
    report("first example", first_example, 3, 1, additive=True, **size)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    print(f"  peak memory of the process {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    parts = {"large": large, "paper": paper, "stress": stress}
    for part in sys.argv[1:] or parts:
        parts[part]()
