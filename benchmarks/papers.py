"""The examples of the RKHSMetaMod papers. Usage: python benchmarks/papers.py [repetitions]

The papers draw maximin Latin hypercubes and we draw plain ones. Their figures are in brackets.
"""

import sys

import numpy as np
from _problems import G8
from _report import header, row, timed
from joblib import Parallel, delayed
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


def first_trial(kernel, n, seed):
    problem = datasets.g_function(5)
    model = tuned(*pair(problem, n, seed), last_exponent=6, kernel=kernel)
    misses = [model.sobol_indices_.get(g, 0) - s for g, s in problem.sobol_indices.items()]
    return squared_error(model, *problem.sample(1000, random_state=999)), 1e4 * np.dot(
        misses, misses
    )


def first_example(n_repetitions):
    header("prediction error; index MSE × 10⁴", "n = 50", "n = 100", "n = 200")
    for kernel, published in FIRST_EXAMPLE.items():
        cells = []
        for n, (error, mse) in zip((50, 100, 200), published, strict=True):
            trials = Parallel(-1)(delayed(first_trial)(kernel, n, s) for s in range(n_repetitions))
            ours = np.mean(trials, axis=0)
            cells.append(f"{ours[0]:.3f} ({error}); {ours[1]:.0f} ({mse:.0f})")
        row(kernel, *cells)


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
