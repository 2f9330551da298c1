"""Time and memory at a named kernel. Usage: python benchmarks/speed.py [part ...]

The parts are `rows`, `others`, `grids` and `peers`; `rows` also draws docs/images/scaling.png.
Unless a row says otherwise: the noisy g-function, order 3, "matern", uniform inputs,
mu_ratio = 2⁻⁷ and γ = 0.01. Each row runs in a new process, whose peak memory is reported; a short
one is the median of several runs. It needs the extra `benchmarks`.
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import _peer_solvers
import numpy as np
from _report import header, row, timed
from joblib.externals.loky import get_reusable_executor
from scipy.special import expit
from scipy.stats import norm, uniform
from threadpoolctl import threadpool_limits

import sklearn_rkhsmeta as rkhs

SETTING = {"input_distribution": uniform(0, 1), "max_order": 3, "kernel": "matern"}
SIZES = [500, 1000, 5000, 10**4, 10**5, 10**6]
PICTURE = Path(__file__).parents[1] / "docs/images/scaling.png"


def data(n, d=10, noise=0.2, correlation=0.0):
    problem, rng = rkhs.datasets.g_function(d), np.random.default_rng(0)
    if not correlation:
        return problem.sample(n, noise=noise, random_state=0)
    common, own = rng.normal(size=(n, 1)), rng.normal(size=(n, d))
    X = norm.cdf(correlation**0.5 * common + (1 - correlation) ** 0.5 * own)
    return X, problem.function(X) + noise * rng.normal(size=n)


def model(**settings):
    return rkhs.RKHSRidgeGroupSparse(**SETTING | {"mu_ratio": 2**-7, "gamma": 0.01} | settings)


def seconds_of(function, *arguments):
    first = timed(function, *arguments)[1]
    n_more = 6 if first < 1 else 2 if first < 8 else 0
    return np.median([first, *(timed(function, *arguments)[1] for _ in range(n_more))])


def fit(shape, settings):
    fitted = model(**settings)
    seconds = seconds_of(fitted.fit, *data(**shape))
    if fitted.dual_gap_ > fitted.tol:
        raise RuntimeError(f"The fit did not converge: its gap is {fitted.dual_gap_}.")
    return seconds


def grid(n_jobs, n_threads, cv=None):
    penalties = {"mu_ratios": 0.5 ** np.arange(2, 11), "gammas": [0.2, 0.1, 0.01, 0.005, 0]}
    search = rkhs.RKHSMetaModelCV(n_jobs=n_jobs, cv=cv, random_state=0, **SETTING, **penalties)
    search.fit(*data(60))  # Starts the workers.
    with threadpool_limits(n_threads):
        seconds = seconds_of(search.fit, *data(1000))
    get_reusable_executor().shutdown()
    return seconds


def many_levels():
    (X, y), rng = data(3000), np.random.default_rng(0)
    X[:, -1] = levels = rng.integers(300, size=len(X))
    fitted = model(categorical_features=[9])
    return seconds_of(fitted.fit, X, y + 0.3 * rng.normal(size=300)[levels])


def predict():
    return seconds_of(model().fit(*data(5000)).predict, data(10**6)[0])


def classify(estimator, n):
    X, y = data(n)
    return seconds_of(estimator.fit, X, np.random.default_rng(0).random(n) < expit(3 * (y - 1)))


def against_peers(n):
    (X, y), ours = data(n), model(gamma=0)
    seconds = seconds_of(ours.fit, X, y)
    return seconds, *(
        np.median(
            [_peer_solvers.seconds_to_reach(s, X, y, ours.mu_, ours.objective_) for _ in range(k)]
        )
        for s, k in ((_peer_solvers.adelie, 5), (_peer_solvers.skglm, 1))
    )


def with_peak(function, *arguments):
    result = function(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, peak / (2**20 if sys.platform == "darwin" else 2**10)


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(with_peak, function, *arguments).result()


def report(name, function, *arguments):
    seconds, megabytes = apart(function, *arguments)
    row(name, f"{seconds:.2f}", f"{megabytes:.0f}")
    return seconds, megabytes


def rows():
    from matplotlib.figure import Figure  # Here, so that it adds to no measured peak.

    header("rows", "seconds", "MB")
    scaling = [report(f"{n:,}", fit, {"n": n}, {}) for n in SIZES]
    figure = Figure((7, 2.8), layout="constrained")
    labels = ("seconds", "peak memory (MB)")
    for ax, values, label in zip(figure.subplots(1, 2), np.transpose(scaling), labels, strict=True):
        ax.loglog(SIZES, values, "o-")
        ax.set(xlabel="rows", ylabel=label)
    figure.savefig(PICTURE, dpi=110)


def others():
    header("work", "seconds", "MB")
    report("d = 50, n = 2,000, ratio 2⁻⁶", fit, {"n": 2000, "d": 50}, {"mu_ratio": 2**-6})
    wide = {"n": 1000, "d": 1000}, {"mu_ratio": 2**-4, "max_order": 1}
    report("d = 1,000, order 1, n = 1,000, ratio 2⁻⁴", fit, *wide)
    for gamma in (0.01, 0):
        exact = {"n": 200, "d": 8, "noise": 0}, {"mu_ratio": 1e-6, "gamma": gamma}
        report(f"noise-free, d = 8, n = 200, ratio 10⁻⁶, γ = {gamma}", fit, *exact)
    report("correlation 0.9, n = 1,000", fit, {"n": 1000, "correlation": 0.9}, {})
    report("one input of 300 levels, n = 3,000", many_levels)
    report("predicting 1,000,000 rows", predict)
    additive = rkhs.COSSOClassifierCV(max_order=1)
    report("additive `COSSOClassifierCV`, n = 500", classify, additive, 500)
    report("`COSSOClassifier`, n = 100,000", classify, rkhs.COSSOClassifier(), 10**5)


def grids():
    header("9 × 5 grid, n = 1,000", "seconds", "MB")
    for name, cv in (("one holdout", None), ("`cv=2`", 2)):
        report(f"{name}, one core", grid, 1, 1, cv)
        report(f"{name}, `n_jobs=2`", grid, 2, None, cv)


def peers():
    header("γ = 0", "ours (s)", "adelie (s)", "skglm (s)", "times faster")
    for n in (1000, 5000):
        (ours, *theirs), _ = apart(against_peers, n)
        ratios = " and ".join(f"{peer / ours:.1f}" for peer in theirs)
        row(f"n = {n:,}", *(f"{s:.2f}" for s in (ours, *theirs)), ratios)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rows, others, grids, peers)}
    for name in sys.argv[1:] or parts:
        parts[name]()
