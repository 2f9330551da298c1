"""RKHSMetaModelCV against peers run live. Usage: python benchmarks/accuracy.py [designs]

Needs the extra `benchmarks`. Each figure is a median over Latin hypercube designs. EBM, which
gives no Sobol indices, is compared in tables.py.
"""

import sys
import warnings

import numpy as np
from _problems import CASES
from _report import header, row, timed
from joblib import Parallel, delayed
from scipy.stats import gmean
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

from sklearn_rkhsmeta import RKHSMetaModelCV

#: Errors in the indices, and 1 − Q², that are too small to matter count as these.
FLOORS = np.array([5e-3, 1e-4])


def ours(case, X, y):
    model = RKHSMetaModelCV(input_distribution=case.laws, random_state=0).fit(X, y)
    return model.predict, np.r_[model.first_order_indices_, model.total_indices_]


def sparse_chaos(case, X, y):
    """LARS with corrected leave-one-out, which also chooses the degree."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    d, best, least, n_worse = X.shape[1], None, np.inf, 0
    law = ot.JointDistribution([ot.Uniform(*map(float, bounds)) for bounds in case.bounds])
    order = ot.HyperbolicAnisotropicEnumerateFunction(d, 0.8)
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * d, order)
    lars = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    for degree in range(1, 16):
        size = (
            order.getBasisSizeFromTotalDegree(degree)
            if d < 20
            else order.getStrataCumulatedCardinal(degree)
        )
        if size > 1500 or n_worse == 3:
            break
        algorithm = ot.FunctionalChaosAlgorithm(
            X, y[:, None], law, ot.FixedStrategy(basis, size), ot.LeastSquaresStrategy(lars)
        )
        algorithm.run()
        result = algorithm.getResult()
        error = min(result.getErrorHistory())
        best, least, n_worse = (result, error, 0) if error < least else (best, least, n_worse + 1)
    indices = ot.FunctionalChaosSobolIndices(best)
    values = [*map(indices.getSobolIndex, range(d)), *map(indices.getSobolTotalIndex, range(d))]
    return lambda Z: np.ravel(best.getMetaModel()(np.ascontiguousarray(Z))), np.array(values)


def gaussian_process(case, X, y):
    """One length scale an input, and the likeliest of two kernels from two starts each."""
    low, high = np.transpose(case.bounds)
    ones = np.ones(len(low))
    fits = [
        GaussianProcessRegressor(
            ConstantKernel() * kernel + WhiteKernel(1e-2, (1e-9, 1)), normalize_y=True
        ).fit((X - low) / (high - low), y)
        for start in (1.0, 0.3)
        for kernel in (Matern(start * ones, nu=2.5), RBF(start * ones))
    ]
    best = max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)
    return lambda Z: best.predict((Z - low) / (high - low)), None


def hdmr(case, X, y):
    """SALib refuses fewer than 300 rows. Its result gives indices only."""
    from SALib.analyze import hdmr

    d = X.shape[1]
    problem = {"num_vars": d, "names": [f"x{a}" for a in range(d)], "bounds": case.bounds}
    result = hdmr.analyze(problem, X, y, maxorder=2, K=1, seed=0)
    # Its indices are shares of the variance of y, noise included.
    return None, np.r_[result["Sa"][:d], result["ST"][:d]] / np.sum(result["Sa"])


METHODS = {"ours": ours, "chaos": sparse_chaos, "GP": gaussian_process, "HDMR": hdmr}


def measure(method, case, truth, seed):
    """Return the summed error of the first-order and total indices, 1 − Q², and the seconds."""
    if method is hdmr and case.n_samples < 300:
        return np.nan, np.nan, np.nan
    with warnings.catch_warnings():
        if method is not ours:
            warnings.simplefilter("ignore")
        (predict, indices), seconds = timed(method, case, *case.sample(seed))
    indices = case.indices_of(predict, 2**12) if indices is None else indices
    test = case.sample(999, 4000)[0]
    exact = case.evaluate(test)
    unexplained = np.nan if predict is None else np.mean((predict(test) - exact) ** 2) / exact.var()
    return np.abs(indices - truth).sum(), unexplained, seconds


def main(n_designs):
    header("problem", "d", "n", *METHODS, "ratio")
    ratios, slowest = [], 0
    for case in CASES:
        runs = Parallel(-1)(
            delayed(measure)(method, case, case.truth, seed)
            for method in METHODS.values()
            for seed in range(n_designs)
        )
        runs = np.reshape(runs, (len(METHODS), n_designs, 3))
        slowest, errors = max(slowest, runs[0, :, 2].max()), np.median(runs, axis=1)[:, :2]
        floored = np.maximum(errors, FLOORS)
        ratios.append(floored[0] / np.nanmin(floored[1:], axis=0))
        cells = [" / ".join(f"{e:.2g}" for e in pair).replace("nan", "–") for pair in errors]
        row(
            case.name,
            len(case.bounds),
            case.n_samples,
            *cells,
            "{:.2f} / {:.2f}".format(*ratios[-1]),
        )
    print("\nGeometric mean of the ratios: {:.2f} / {:.2f}".format(*gmean(ratios)))
    print(f"Our slowest fit: {slowest:.1f} s")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5)
