"""Many outputs and dependent inputs: time, memory and error. Name the parts to run, or none."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from _report import header, row, timed
from _simulators import load
from joblib.externals.loky import get_reusable_executor
from scipy import stats
from scipy.special import comb

from sklearn_rkhsmeta import MultiOutputMetaModel, RKHSMetaModelCV, dependent_indices

TIMES = np.linspace(0, 1, 2000)
#: The reference indices are computed at every 40th step, from this many Sobol points.
CHECKED, N_REFERENCE = slice(None, None, 40), 2**15


def oscillator(U, t=TIMES):
    amplitude, damping, frequency, drift, _ = U.T[:, :, None]
    swing = np.exp(-(1 + 2 * damping) * t) * np.cos((10 + 4 * frequency) * t)
    return (1 + amplitude) * swing + 0.3 * drift * t


def pulse(U, t=TIMES):
    height, arrival, width, _, _ = U.T[:, :, None]
    return (1 + height) * np.exp(-(((t - 0.4 - 0.15 * arrival) / (0.08 + 0.04 * width)) ** 2))


def growth(U, t=TIMES):
    capacity, start, rate, _, _ = U.T[:, :, None]
    return (1 + capacity) / (1 + (30 + 60 * start) * np.exp(-(6 + 4 * rate) * t))


def pick_freeze(curve):
    """Return first-order and total indices, shape (2, n_steps, 5), by Jansen's estimators."""
    A, B = np.hsplit(stats.qmc.Sobol(10, seed=0).random(N_REFERENCE), 2)
    at_a, at_b = curve(A, TIMES[CHECKED]), curve(B, TIMES[CHECKED])
    first_order, total = [], []
    for is_swapped in np.eye(5, dtype=bool):
        mixed = curve(np.where(is_swapped, B, A), TIMES[CHECKED])
        first_order.append(1 - np.mean((at_b - mixed) ** 2, axis=0) / (2 * at_b.var(axis=0)))
        total.append(np.mean((at_a - mixed) ** 2, axis=0) / (2 * at_a.var(axis=0)))
    return np.transpose([first_order, total], (0, 2, 1))


def held_out(model, X, Y):
    """Return the median 1 − Q², its ratio to 1 − validation R², and 90% intervals' coverage."""
    mean, std = model.predict(X, return_std=True)
    unexplained = np.mean((Y - mean) ** 2, axis=0) / Y.var(axis=0)
    ratio = np.median(unexplained / (1 - model.validation_r2_))
    coverage = np.mean(np.abs(Y - mean) < stats.norm.ppf(0.95) * std)
    return f"{np.median(unexplained):.2g}", f"{ratio:.2f}", f"{coverage:.0%}"


def peak_megabytes():
    """Add the peak of this process to twice that of the larger worker. Linux counts kilobytes."""
    get_reusable_executor().shutdown()
    own, worker = (
        resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return (own.ru_maxrss + 2 * worker.ru_maxrss) // 1024


def cardiac():
    X, Y = (table.to_numpy(float) for table in load("cardiac3"))
    train, test = np.split(np.random.default_rng(0).permutation(len(X)), [210])
    header("cardiac3", "seconds", "1 − Q²", "over validation", "coverage")
    model, seconds = timed(MultiOutputMetaModel(n_jobs=2).fit, X[train], Y[train])
    row(f"{Y.shape[1]} outputs", f"{seconds:.0f}", *held_out(model, X[test], Y[test]))


def curves():
    X = stats.qmc.LatinHypercube(5, seed=0).random(200)
    X_test = np.random.default_rng(0).random((500, 5))
    estimator = RKHSMetaModelCV(input_distribution=stats.uniform(), random_state=0)
    titles = ("components", "seconds", "worst index error", "1 − Q²", "over validation", "coverage")
    header("curve", *titles)
    for curve in (oscillator, pulse, growth):
        model, seconds = timed(MultiOutputMetaModel(estimator, n_jobs=2).fit, X, curve(X))
        found = np.array([model.first_order_indices_, model.total_indices_])[:, CHECKED]
        error = np.abs(found - pick_freeze(curve)).max()
        scores = held_out(model, X_test, curve(X_test))
        row(curve.__name__, model.n_components_, f"{seconds:.0f}", f"{error:.3f}", *scores)
    print(f"\nPeak memory, with both workers: at most {peak_megabytes()} MB")


def fit_field(n_outputs):
    """A plume that ten inputs move and shape, on a square grid."""
    U = stats.qmc.LatinHypercube(10, seed=0).random(200).T[:, :, None]
    x, y = stats.qmc.Halton(2, seed=0).random(n_outputs).T
    squares = (x - 0.4 - 0.2 * U[0]) ** 2 / (1 + U[1]) + (y - 0.4 - 0.2 * U[2]) ** 2 / (1 + U[3])
    Y = (1 + U[4]) * np.exp(-squares / (0.04 + 0.02 * U[5]))
    del squares
    Y += 0.2 * U[6] * x + 0.1 * np.sin(3 * U[7] * y) + 0.05 * U[8] * U[9]
    model, seconds = timed(MultiOutputMetaModel().fit, U[:, :, 0].T, Y)
    score = 1 - model.summary().validation_r2
    return (
        model.n_components_,
        f"{seconds:.0f}",
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        f"{score:.1g}",
    )


def field():
    header("outputs", "components", "seconds", "peak MB", "1 − validation R²")
    for n_outputs in (10_000, 100_000):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            row(f"{n_outputs:,}", *fresh.submit(fit_field, n_outputs).result())


def dependent():
    rng, steps = np.random.default_rng(0), np.abs(np.subtract.outer(range(15), range(15)))
    slopes = np.r_[np.linspace(2, 0.2, 14), 0]
    header("15 inputs, 2,000 rows", "seconds", "worst error: first order", "total", "Shapley")
    laws = {"correlations 0.7 to the lag": 0.7**steps, "correlations 0.5": 0.5 ** (steps > 0)}
    for name, covariance in laws.items():
        X = rng.multivariate_normal(np.zeros(15), covariance, 2000, method="cholesky")
        model = RKHSMetaModelCV(random_state=0).fit(X, X @ slopes)
        result, seconds = timed(dependent_indices, model, X, random_state=0)
        found = [result.first_order, result.total, result.shapley]
        errors = np.abs(found - linear_indices(covariance, slopes)).max(axis=1)
        row(f"linear, {name}", f"{seconds:.1f}", *(f"{error:.3f}" for error in errors))
    y = np.exp(X @ slopes / 20) + np.sin(X[:, 0] * X[:, 1])
    X[:, -3:] = np.digitize(X[:, -3:], [-0.7, 0, 0.7])
    model = RKHSMetaModelCV(categorical_features=[12, 13, 14], random_state=0).fit(X, y)
    _, seconds = timed(dependent_indices, model, X, random_state=0)
    row(f"{len(model.groups_)} groups, 3 inputs categorical", f"{seconds:.1f}", "", "", "")


def linear_indices(covariance, slopes):
    """With c = Σβ and Gaussian inputs, Var E[βᵀx | x_u] is c_uᵀ Σ_uu⁻¹ c_u."""
    d, c = len(slopes), covariance @ slopes
    sets, bits = np.arange(2**d), 2 ** np.arange(d)
    members = sets[:, None] & bits > 0
    shares = np.array([c[u] @ np.linalg.solve(covariance[u][:, u], c[u]) for u in members])
    shares /= shares[-1]
    weights = 1 / (d * comb(d - 1, members.sum(axis=1).clip(max=d - 1)))
    shapley = [weights @ (shares[sets | bit] - shares) for bit in bits]
    return np.array([shares[bits], 1 - shares[sets[-1] - bits], shapley])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (curves, field, cardiac, dependent)}
    for name in sys.argv[1:] or parts:
        parts[name]()
