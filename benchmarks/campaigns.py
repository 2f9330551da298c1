"""Simulators that crash, and noise that does or does not vary. Name the parts to run, or none."""

import sys
import time
import warnings

import numpy as np
from _report import header, row
from joblib import Parallel, delayed
from scipy.stats import gmean, qmc, uniform

from sklearn_rkhsmeta import RKHSMetaModelCV, SensitivityWarning, datasets, suggest_runs

N_DESIGNS, N_FIRST, N_BATCH = 4, 60, 30
#: Each simulator's inputs on the unit cube, its response, and where it crashes.
CRASHING = {
    "a corner": (
        4,
        lambda u: np.sin(5 * u[0]) * np.cos(3 * u[1]) + np.exp(u[2] * u[3]),
        lambda u: u[0] + u[2] > 1.3,
    ),
    "a hole": (
        3,
        lambda u: np.cos(6 * u[0] * u[1]) + u[2] / (0.5 + u[0]),
        lambda u: np.hypot(u[0] - 0.6, u[1] - 0.4) < 0.25,
    ),
    "a stability limit": (
        5,
        lambda u: np.sin(4 * u[0] + 2 * u[3]) * (1 + u[1] ** 2) + u[2] * u[4],
        lambda u: (0.2 + u[0]) * (0.5 + u[1]) / (0.6 + u[4]) > 0.95,
    ),
    "two causes": (
        4,
        lambda u: np.exp(-3 * (u[0] - u[1]) ** 2) + np.sin(6 * u[2]) * u[3],
        lambda u: (u[1] > 0.87) | (u[3] < 0.12),
    ),
}


def default(**settings):
    warnings.simplefilter("ignore", SensitivityWarning)
    return RKHSMetaModelCV(input_distribution=uniform(), random_state=0, **settings)


def campaign(name, seed):
    """Return the share of suggestions that crash, both errors, and what the classifier costs."""
    d, response, crashes = CRASHING[name]
    model, test = default(on_failed="model"), np.random.default_rng(99).random((4000, d))
    test = test[~crashes(test.T)]

    def fitted(X):
        return model.fit(X, np.where(crashes(X.T), np.nan, response(X.T)))

    X, more = (qmc.LatinHypercube(d, seed=s).random(N_FIRST) for s in (seed, seed + 500))
    both, seconds = np.r_[X, more], [time.process_time()]
    plain = 1 - fitted(both).score(test, response(test.T))
    seconds.append(time.process_time())
    both = both[~crashes(both.T)]
    default().fit(both, response(both.T))
    with_failures, without = np.diff([*seconds, time.process_time()])
    for _ in range(2):
        X = np.r_[X, suggest_runs(fitted(X), N_BATCH, random_state=len(X))]
    suggested = 1 - fitted(X).score(test, response(test.T))
    return crashes(X[N_FIRST:].T).mean(), plain, suggested, with_failures / without


def crashes():
    titles = "of the law", "of the suggested", "two hypercubes", "suggested", "ratio", "time"
    header("crashes", *titles)
    for name, (d, _, where) in CRASHING.items():
        trials = np.array(Parallel(-1)(delayed(campaign)(name, seed) for seed in range(N_DESIGNS)))
        of_law = where(np.random.default_rng(0).random((d, 100_000))).mean()
        plain, suggested, cost = gmean(trials[:, 1:])
        errors = f"{plain:.2g}", f"{suggested:.2g}", f"{suggested / plain:.2f}"
        row(name, f"{of_law:.0%}", f"{trials[:, 0].mean():.0%}", *errors, f"{cost:.2f}")


def is_reported_varying(seed, n_copies, growth):
    """The noise grows by the factor `growth` along the first input. A third has heavy tails."""
    rng, problem = (
        np.random.default_rng(seed),
        (datasets.ishigami(), datasets.g_function(4))[seed % 2],
    )
    X, y = (
        np.repeat(each, n_copies, axis=0)
        for each in problem.sample(120 // n_copies, random_state=seed)
    )
    errors = rng.standard_t(5, len(y)) if seed % 3 == 0 else rng.normal(size=len(y))
    sizes = 0.3 * y.std() * growth ** ((X[:, 0] - X[:, 0].mean()) / np.ptp(X[:, 0]))
    return RKHSMetaModelCV(random_state=0).fit(X, y + sizes * errors).noise_total_indices_.any()


def noise():
    header("noise", "runs a site", "fits", "reported as varying")
    for name, growth, n_fits in (("constant", 1, 60), ("growing fivefold", 5, 12)):
        for n_copies in (1, 3):
            tasks = (delayed(is_reported_varying)(seed, n_copies, growth) for seed in range(n_fits))
            row(name, n_copies, n_fits, sum(Parallel(-1)(tasks)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (crashes, noise)}
    for name in sys.argv[1:] or parts:
        parts[name]()
