"""Small probabilities from few runs. Usage: python benchmarks/limit_states.py [designs]

A first design and two batches aimed at the limit, beside the same number of runs on one optimised
Latin hypercube, with our model and with OpenTURNS' kriging. The error is |estimate / truth − 1|,
as a median over the designs. The three models and the truth are counted on the same rows, which
removes most of the sampling error. `propagate` on the aimed model has its own sampling error too.
Every limit state fails where it is negative.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import openturns as ot
from _report import header, row
from scipy import stats

from sklearn_rkhsmeta import (
    RKHSMetaModelCV,
    SensitivityWarning,
    initial_runs,
    propagate,
    suggest_runs,
)


def oscillator(X):
    """An undamped oscillator under a pulse, whose spring must not pass three times its yield."""
    mass, first, second, reach, force, duration = X.T
    frequency = np.sqrt((first + second) / mass)
    return 3 * reach - np.abs(2 * force / (mass * frequency**2) * np.sin(frequency * duration / 2))


def four_branches(X):
    along, across = (X[:, 0] + X[:, 1]) / 2**0.5, X[:, 0] - X[:, 1]
    return np.minimum(3 + 0.1 * across**2 - np.abs(along), 7 / 2**0.5 - np.abs(across))


def short_column(X):
    """A section of 8.5 by 25 under a bending moment and an axial force."""
    strength, moment, force = X.T
    return 1 - 4 * moment / (8.5 * 25**2 * strength) - (force / (8.5 * 25 * strength)) ** 2


def cantilever(X):
    """The deflection of a beam of length 100 and section 2.6 by 3.9, under two loads."""
    modulus, across, down = X.T
    return 2.2535 - 4 * 100**3 / (modulus * 2.6 * 3.9) * np.hypot(down / 3.9**2, across / 2.6**2)


def borehole(X):
    radius, reach, upper, upper_head, lower, lower_head, length, conductivity = X.T
    log = np.log(reach / radius)
    loss = 1 + 2 * length * upper / (log * radius**2 * conductivity) + upper / lower
    return 220 - 2 * np.pi * upper * (upper_head - lower_head) / (log * loss)


def normals(*pairs):
    return [stats.norm(*pair) for pair in pairs]


def uniforms(*ranges):
    return [stats.uniform(low, high - low) for low, high in ranges]


@dataclass(frozen=True)
class LimitState:
    """The first design has `n_first` runs, and each batch half as many."""

    name: str
    function: Callable
    laws: list
    n_first: int

    def points(self, log2_points):
        """Return rows and their probabilities, from normal scores that are 1.7 times too wide."""
        z = 1.7 * stats.norm.ppf(stats.qmc.Sobol(len(self.laws), seed=0).random_base2(log2_points))
        weights = np.exp(np.sum(stats.norm.logpdf(z) - stats.norm.logpdf(z, scale=1.7), axis=1))
        unit = stats.norm.cdf(z.clip(-7, 7))
        X = np.column_stack([law.ppf(u) for law, u in zip(self.laws, unit.T, strict=True)])
        return X, weights / len(z)


SPRING = normals((1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05))
WELL = [stats.truncnorm(-5, 5, 0.1, 0.0161812), stats.lognorm(1.0056, scale=np.exp(7.71))]
WELL += uniforms((63070, 115600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680), (9855, 12045))
COLUMN = [stats.lognorm(0.1, scale=5), *normals((2000, 400), (500, 100))]
STATES = [
    LimitState("oscillator", oscillator, SPRING + normals((1, 0.2), (1, 0.2)), 30),
    LimitState("short column", short_column, COLUMN, 16),
    LimitState("four branches", four_branches, normals((0, 1), (0, 1)), 30),
    LimitState("cantilever", cantilever, normals((2.9e7, 1.45e6), (500, 100), (1000, 100)), 16),
    LimitState("borehole", borehole, WELL, 40),
    LimitState("oscillator, weak pulse", oscillator, SPRING + normals((0.6, 0.1), (1, 0.2)), 30),
]


def kriging(X, y, rows):
    """Predict by the likelier of a Matérn 5/2 and a Gaussian kernel, each from two starts."""
    centre, spread, d = X.mean(axis=0), X.std(axis=0), X.shape[1]
    runs = ot.Sample((X - centre) / spread), ot.Sample(((y - y.mean()) / y.std())[:, None])
    fits = []
    kernels = [ot.MaternModel([start] * d, 2.5) for start in (1.0, 10.0)]
    for kernel in kernels + [ot.SquaredExponential([start] * d) for start in (1.0, 10.0)]:
        kernel.setNuggetFactor(1e-10)
        fitter = ot.GaussianProcessFitter(*runs, kernel, ot.ConstantBasisFactory(d).build())
        fitter.setOptimizationBounds(ot.Interval([0.1] * d, [300.0] * d))
        fitter.run()
        fits.append(fitter.getResult())
    regression = ot.GaussianProcessRegression(max(fits, key=lambda f: f.getOptimalLogLikelihood()))
    regression.run()
    predicted = regression.getResult().getMetaModel()(ot.Sample((rows - centre) / spread))
    return y.mean() + y.std() * np.ravel(predicted)


def thinned(state, rows, weights):
    """Keep the rows nearest the limit, where models differ, and a sample of the others."""
    distances = np.abs(state.function(rows[: 2**19]))
    is_near = distances < np.quantile(distances, 1 / 32)
    strides = np.where(is_near, 1, 32)
    kept = np.flatnonzero(np.arange(len(strides)) < len(strides) // strides)
    return rows[kept], weights[kept] * strides[kept]


def trial(state, seed, truth, rows, weights):
    """Return the three models' errors, that of `propagate`, and whether its interval holds."""
    model = RKHSMetaModelCV(input_distribution=state.laws, random_state=0)
    plain = initial_runs(state.laws, 2 * state.n_first, random_state=seed)
    y = state.function(plain)
    of_plain = [model.fit(plain, y).predict(rows), kriging(plain, y, rows)]
    X = initial_runs(state.laws, state.n_first, random_state=seed)
    for _ in range(2):
        model.fit(X, state.function(X))
        X = np.r_[X, suggest_runs(model, state.n_first // 2, threshold=0, random_state=seed)]
    law = propagate(model.fit(X, state.function(X)), noise=False, random_state=seed)
    value, low, high = law.probability(below=0)
    exact, *counted = (
        np.array([state.function(rows), model.predict(rows), *of_plain]) < 0
    ) @ weights
    return *np.abs(np.r_[counted / exact, value / truth] - 1), low <= truth <= high


def main(n_designs):
    warnings.simplefilter("ignore", SensitivityWarning)
    ot.Log.Show(ot.Log.NONE)
    models = "ours, aimed", "ours, plain", "OpenTURNS, plain"
    header("limit state", "inputs", "probability", "runs", *models, "`propagate`", "intervals hold")
    for state in STATES:
        rows, weights = state.points(21)
        truth, some = weights @ (state.function(rows) < 0), thinned(state, rows, weights)
        trials = np.array([trial(state, seed, truth, *some) for seed in range(n_designs)])
        errors = (f"{error:.2%}" for error in np.median(trials[:, :4], axis=0))
        held = f"{trials[:, 4].sum():.0f} of {n_designs}"
        row(state.name, len(state.laws), f"{truth:.1e}", 2 * state.n_first, *errors, held)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5)
