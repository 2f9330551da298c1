"""Time and memory against their targets. Usage: python benchmarks/speed.py [picture.png]

Unless a row says otherwise: the noisy g-function, order 3, "matern", uniform inputs,
mu_ratio = 2⁻⁷ and γ = 0.01. Each row runs in a new process, whose peak memory is reported; a short
one is the median of several runs. The peers and the picture need the extra `benchmarks`.
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec

import _peer_solvers
import numpy as np
from _report import header, row, timed
from joblib.externals.loky import get_reusable_executor
from scipy.special import expit
from scipy.stats import norm, uniform
from threadpoolctl import threadpool_limits

import sklearn_rkhsmeta as rkhs
from sklearn_rkhsmeta._basis.scoring import Tile
from sklearn_rkhsmeta._solver.design import CompressedDesign

SETTING = {"input_distribution": uniform(0, 1), "max_order": 3, "kernel": "matern"}
SIZES = {
    500: "0.3 s",
    1000: "0.3 s",
    5000: "0.3 s",
    10**4: "",
    10**5: "4 s, 1 GB",
    10**6: "40 s, 2 GB",
}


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


def default_search():
    return seconds_of(rkhs.RKHSMetaModelCV(random_state=0).fit, *data(10**5))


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
        for s, k in ((_peer_solvers.adelie, 3), (_peer_solvers.skglm, 1))
    )


def share_of_matrix_rate(n):
    """Return the time that a fit's large products would take at the peak rate, over its own."""
    floor = []
    rates = {}
    for dtype in (np.float32, np.float64):
        square = np.ones((3000, 3000), dtype)
        rates[np.dtype(dtype)] = 2 * 3000**3 / seconds_of(np.matmul, square, square.copy())
    product, extend = Tile.product, CompressedDesign._extend

    def counted_product(tile, stacked, residual):
        size = len(stacked[tile.rows]) * stacked[tile.columns].size
        floor.append(2 * size / rates[stacked.dtype])
        return product(tile, stacked, residual)

    def counted_extend(design, numbers):
        known = len(design._cross)
        extend(design, numbers)
        floor.append(n * (len(design._cross) ** 2 - known**2) / rates[design._cross.dtype])

    Tile.product, CompressedDesign._extend = counted_product, counted_extend
    seconds = timed(model().fit, *data(n))[1]
    return sum(floor) / seconds, rates[np.dtype(float)] / 1e9


def with_peak(function, *arguments):
    result = function(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, peak / (2**20 if sys.platform == "darwin" else 2**10)


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(with_peak, function, *arguments).result()


def report(name, target, function, *arguments):
    seconds, megabytes = apart(function, *arguments)
    row(name, target, f"{seconds:.2f}", f"{megabytes:.0f}")
    return seconds, megabytes


def draw(scaling, path):
    from matplotlib.figure import Figure

    figure = Figure((7, 2.8), layout="constrained")
    labels = ("seconds", "peak memory (MB)")
    for ax, values, label in zip(figure.subplots(1, 2), np.transpose(scaling), labels, strict=True):
        ax.loglog(list(SIZES), values, "o-")
        ax.set(xlabel="rows", ylabel=label)
    figure.savefig(path, dpi=110)


def main(picture):
    header("work", "target", "seconds", "MB")
    scaling = [
        report(f"d = 10, n = {n:,}", target, fit, {"n": n}, {}) for n, target in SIZES.items()
    ]
    report(
        "d = 50, n = 2,000, ratio 2⁻⁶", "5 s, 1 GB", fit, {"n": 2000, "d": 50}, {"mu_ratio": 2**-6}
    )
    wide = {"n": 1000, "d": 1000}, {"mu_ratio": 2**-4, "max_order": 1}
    report("d = 1,000, order 1, n = 1,000, ratio 2⁻⁴", "3 s, 1 GB", fit, *wide)
    for gamma in (0.01, 0):
        exact = {"n": 200, "d": 8, "noise": 0}, {"mu_ratio": 1e-6, "gamma": gamma}
        report(f"noise-free, d = 8, n = 200, ratio 10⁻⁶, γ = {gamma}", "5 s", fit, *exact)
    report("correlation 0.9, n = 1,000", "5 s", fit, {"n": 1000, "correlation": 0.9}, {})
    report("predicting 1,000,000 rows", "2 s", predict)
    report("default `RKHSMetaModelCV`, n = 100,000", "60 s, 2 GB", default_search)
    report(
        "additive `COSSOClassifierCV`, n = 500",
        "1 s",
        classify,
        rkhs.COSSOClassifierCV(max_order=1),
        500,
    )
    report("`COSSOClassifier`, n = 100,000", "15 s, 1 GB", classify, rkhs.COSSOClassifier(), 10**5)
    report("9 × 5 grid, n = 1,000", "5 s", grid, None, None)
    for name, cv in (("the grid", None), ("the grid with `cv=2`", 2)):
        one_core, _ = report(f"{name}, one core", "", grid, 1, 1, cv)
        report(f"{name}, `n_jobs=2`", f"{one_core / 1.5:.2f} s", grid, 2, None, cv)

    growth = [f"{scaling[k + 1][0] / scaling[k][0]:.1f}" for k in (3, 4)]
    print("\nTime for ten times the rows: {} times from 10⁴, {} times from 10⁵.".format(*growth))
    for n in (10**5, 10**6):
        (share, rate), _ = apart(share_of_matrix_rate, n)
        print(f"n = {n:,} reaches {share:.0%} of the matrix rate ({rate:.0f} GFLOP/s in double).")
    if find_spec("adelie") and find_spec("skglm"):
        header("γ = 0", "ours (s)", "adelie (s)", "skglm (s)", "times faster", "target on adelie")
        for n, target in ((1000, 3), (5000, 10)):
            (ours, *peers), _ = apart(against_peers, n)
            ratios = " and ".join(f"{peer / ours:.1f}" for peer in peers)
            row(f"n = {n:,}", *(f"{s:.2f}" for s in (ours, *peers)), ratios, target)
    else:
        print("adelie or skglm is not installed, so the peers were not run.")
    if picture:
        draw(scaling, picture)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else None)
