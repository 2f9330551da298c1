"""The examples of the RKHSMetaMod papers. Usage: python benchmarks/papers.py [repetitions]

Their figures are in brackets. Designs are plain Latin hypercubes, unless a row says otherwise.
"""

import sys

import numpy as np
from _problems import G8
from _report import header, row, timed
from joblib import Parallel, delayed
from scipy.spatial.distance import pdist
from scipy.stats import uniform

from sklearn_rkhsmeta import RKHSMetaModelCV, RKHSRidgeGroupSparse, datasets

SETTING = {"input_distribution": uniform(0, 1), "max_order": 3, "sobol_method": "empirical"}
GAMMAS = [0.2, 0.1, 0.01, 0.005, 0]
LEADING = [(0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2)]
#: The prediction error and the indices' mean squared error at n = 50, 100 and 200.
FIRST_EXAMPLE = {
    "matern": [(0.13, 75.1), (0.07, 46.7), (0.03, 28.2)],
    "brownian": [(0.14, 110.7), (0.10, 85.0), (0.05, 41.1)],
    "gaussian": [(0.15, 78.2), (0.11, 94.7), (0.07, 67.0)],
}
VARIANTS = {
    **{kernel: {"kernel": kernel} for kernel in FIRST_EXAMPLE},
    "matern, maximin design": {"spread_out": True},
    "matern, μ down to μ_max / 2¹²": {"last_exponent": 12},
    "the default, with no second set": {"kernel": "auto"},
}


def tuned(train, test, last_exponent=10, **settings):
    grid = {
        "kernel": "matern",
        "mu_ratios": 0.5 ** np.arange(2, last_exponent + 1),
        "gammas": GAMMAS,
    }
    return RKHSMetaModelCV(**SETTING | grid | settings).fit(*train, X_val=test[0], y_val=test[1])


def pair(problem, n, seed=0, noise=0.2):
    return [problem.sample(n, noise=noise, random_state=2 * seed + k) for k in (0, 1)]


def relative_error(model, problem, groups=LEADING):
    return sum(abs(model.sobol_indices_.get(g, 0) / problem.sobol_indices[g] - 1) for g in groups)


def squared_error(model, X, y):
    return np.mean((model.predict(X) - y) ** 2)


def maximin(X, rng):
    """Swap entries within the columns of a hypercube while that moves its closest rows apart."""
    crowding = np.sum(pdist(X, "sqeuclidean") ** -10.0)
    for _ in range(20 * len(X)):
        trial, rows, a = X.copy(), rng.choice(len(X), 2, replace=False), rng.integers(X.shape[1])
        trial[rows, a] = X[rows[::-1], a]
        if (found := np.sum(pdist(trial, "sqeuclidean") ** -10.0)) < crowding:
            X, crowding = trial, found
    return X


def first_trial(n, seed, kernel="matern", last_exponent=6, spread_out=False):
    problem, rng = datasets.g_function(5), np.random.default_rng(seed)
    (X, y), test = pair(problem, n, seed)
    if spread_out:
        X = maximin(X, rng)
        y = problem.function(X) + 0.2 * rng.normal(size=n)
    if kernel == "auto":
        model = RKHSMetaModelCV(input_distribution=uniform(0, 1), random_state=0).fit(X, y)
    else:
        model = tuned((X, y), test, last_exponent, kernel=kernel)
    misses = np.array(
        [model.sobol_indices_.get(g, 0) - s for g, s in problem.sobol_indices.items()]
    )
    return squared_error(model, *problem.sample(1000, random_state=999)), 1e4 * misses @ misses


def first_example(n_repetitions):
    header("prediction error; index MSE × 10⁴", "n = 50", "n = 100", "n = 200")
    for name, settings in VARIANTS.items():
        cells = []
        for k, n in enumerate((50, 100, 200)):
            tasks = (delayed(first_trial)(n, seed, **settings) for seed in range(n_repetitions))
            error, mse = np.mean(Parallel(-1)(tasks), axis=0)
            if name in FIRST_EXAMPLE:
                theirs = FIRST_EXAMPLE[name][k]
                cells.append(f"{error:.3f} ({theirs[0]}); {mse:.0f} ({theirs[1]:.0f})")
            else:
                cells.append(f"{error:.3f}; {mse:.0f}")
        row(name, *cells)


def other_examples():
    header("example", "figure", "ours (papers)")
    problem = datasets.g_function(10)
    model = RKHSRidgeGroupSparse(max_groups=3, gamma=0, **SETTING).fit(*pair(problem, 500)[0])
    row("qmax = 3, n = 500", "groups", f"{sorted(model.groups_)} (the same)")

    train, test = pair(problem, 1000)
    model = tuned(train, test, search="two_step")
    row("two steps, n = 1,000", "test error", f"{squared_error(model, *test):.3f} (0.052)")
    row("", "relative error of the indices", f"{relative_error(model, problem):.2f} (1.68)")

    for n, error, relative, hours in ((2000, 0.052, 2.1, 2.9), (5000, 0.048, 1.7, 36)):
        train, test = pair(problem, n)
        model, seconds = timed(
            RKHSRidgeGroupSparse(mu_ratio=2**-7, gamma=0.01, **SETTING).fit, *train
        )
        row(f"μ_max / 128, n = {n:,}", "test error", f"{squared_error(model, *test):.3f} ({error})")
        row(
            "",
            "relative error of the indices",
            f"{relative_error(model, problem):.2f} ({relative})",
        )
        row("", "time", f"{seconds:.2f} s ({hours} h)")

    runs, fine = (np.linspace(0, 1, n)[:, None] for n in (12, 100))
    runs, fine = (
        (x, (3 * np.sin(5 * np.pi * x) + np.cos(7 * np.pi * x))[:, 0]) for x in (runs, fine)
    )
    row(
        "sine wave, n = 12",
        "R² on 100 points",
        f"{tuned(runs, runs).score(*fine):.3f} (a plot only)",
    )

    train, test = pair(G8, 80, noise=0)
    groups = [(0,), (1,), (2,), (3,), (0, 1)]
    for name, model in (
        ("8-input g-function, n = 80", tuned(train, test)),
        ('the same, `kernel="auto"`', RKHSMetaModelCV(random_state=0, **SETTING).fit(*train)),
    ):
        shares = ", ".join(f"{100 * model.sobol_indices_.get(g, 0):.1f}" for g in groups)
        row(name, "S₁, S₂, S₃, S₄, S₁₂ in %", f"{shares} (75.8, 17.4, 1.7, 0.5, 4.0)")
    row("", "their true values", ", ".join(f"{100 * G8.sobol_indices[g]:.1f}" for g in groups))


if __name__ == "__main__":
    first_example(int(sys.argv[1]) if sys.argv[1:] else 20)
    other_examples()
