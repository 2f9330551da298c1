"""A baseline beside multi-fidelity kriging, and Student's noise beside the normal one.

Usage: python benchmarks/knowledge.py [baselines | noise] [N_DESIGNS]
"""

import sys
import warnings

import numpy as np
from _report import header, row
from scipy.stats import gmean, qmc, uniform
from sklearn.frozen import FrozenEstimator
from smt.applications.mfk import MFK

from sklearn_rkhsmeta import RKHSMetaModelCV


def forrester(X, is_fine):
    """Forrester, Sóbester and Keane (2007)."""
    x = X[:, 0]
    fine = (6 * x - 2) ** 2 * np.sin(12 * x - 4)
    return fine if is_fine else 0.5 * fine + 10 * (x - 0.5) - 5


def squared_wave(X, is_fine):
    """Perdikaris et al. (2017)."""
    coarse = np.sin(8 * np.pi * X[:, 0])
    return (X[:, 0] - 2**0.5) * coarse**2 if is_fine else coarse


def currin(X, is_fine):
    """The coarse code averages four neighbours. This pair and the next two: Xiong et al. (2013)."""

    def fine(a, b):
        ratio = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
        return -np.expm1(-1 / (2 * np.maximum(b, 1e-12))) * ratio

    steps = [(0, 0)] if is_fine else [(s, t) for s in (-0.05, 0.05) for t in (-0.05, 0.05)]
    return np.mean([fine(X[:, 0] + s, X[:, 1] + t) for s, t in steps], axis=0)


def park(X, is_fine):
    a, b, c, d = X.T
    fine = (np.sqrt(a**2 + (b + c**2) * d) - a) / 2 + (a + 3 * d) * np.exp(1 + np.sin(c))
    return fine if is_fine else (1 + np.sin(a) / 10) * fine - 2 * a + b**2 + c**2 + 0.5


def borehole(X, is_fine):
    low, high = np.array(
        [
            [0.05, 100, 63070, 990, 63.1, 700, 1120, 9855],
            [0.15, 5e4, 115600, 1110, 116, 820, 1680, 12045],
        ]
    )
    well, reach, upper, head, lower, foot, length, conductivity = (low + (high - low) * X).T
    factor, offset = (2 * np.pi, 1.0) if is_fine else (5.0, 1.5)
    log = np.log(reach / well)
    resistance = offset + 2 * length * upper / (log * well**2 * conductivity) + upper / lower
    return factor * upper * (head - foot) / (log * resistance)


def pendulum(X, is_fine):
    """The angle after three seconds. The coarse code takes the sine of the angle for the angle."""
    angle, speed, length, damping = 0.3 + 1.2 * X[:, 0], 0.0, 0.8 + X[:, 1], 0.5 * X[:, 2]
    for _ in range(600):
        speed = speed - 0.005 * (
            9.81 / length * (np.sin(angle) if is_fine else angle) + damping * speed
        )
        angle = angle + 0.005 * speed
    return angle


#: Each pair's number of inputs, of coarse runs and of fine ones, and whether it is near linear.
PAIRS = {
    forrester: (1, 16, 6, True),
    currin: (2, 40, 10, True),
    park: (4, 60, 12, True),
    borehole: (8, 80, 12, True),
    squared_wave: (1, 50, 14, False),
    pendulum: (3, 90, 20, False),
}


def fitted(X, y, **settings):
    return RKHSMetaModelCV(input_distribution=uniform(), random_state=0, **settings).fit(X, y)


def kriging_of_both(cheap, low, X, y, new):
    """SMT's recursive co-kriging, with each of two kernels. The better one is reported."""
    found = []
    for kernel in ("squar_exp", "matern52"):
        model = MFK(theta0=[1.0] * X.shape[1], corr=kernel, print_global=False)
        model.set_training_values(cheap, low, name=0)
        model.set_training_values(X, y)
        model.train()
        found.append(model.predict_values(new).ravel())
    return found


def measure(code, seed):
    """The fine runs are among the coarse ones, as SMT needs."""
    n_inputs, n_coarse, n_fine, _ = PAIRS[code]
    X = qmc.LatinHypercube(n_inputs, seed=seed).random(n_fine)
    cheap = np.vstack([qmc.LatinHypercube(n_inputs, seed=100 + seed).random(n_coarse - n_fine), X])
    new = np.random.default_rng(seed).random((1000, n_inputs))
    low, y, truth = code(cheap, False), code(X, True), code(new, True)
    aided = fitted(X, y, baseline=FrozenEstimator(fitted(cheap, low)))
    mean, std = aided.predict(new, return_std=True)
    theirs = kriging_of_both(cheap, low, X, y, new)
    ours, alone, *peers = (
        np.mean((each - truth) ** 2) / truth.var()
        for each in (mean, fitted(X, y).predict(new), *theirs)
    )
    return ours, alone, *peers, np.mean(np.abs(mean - truth) < 1.645 * std)


def baselines(n_designs):
    header(
        "pair", "linear", "d", "coarse", "fine", "ours", "fine alone", "SMT", "ratio", "coverage"
    )
    ratios, coverages = [], []
    for code, (*sizes, is_linear) in PAIRS.items():
        found = np.array([measure(code, seed) for seed in range(n_designs)])
        ours, alone, *peers = gmean(found[:, :-1])
        ratios.append(ours / min(peers))
        coverages.append(found[:, -1].mean())
        errors = (f"{each:.2g}" for each in (ours, alone, min(peers), ratios[-1]))
        name = code.__name__.replace("_", " ")
        row(name, "yes" if is_linear else "no", *sizes, *errors, f"{coverages[-1]:.0%}")
    print(f"\nThe ratio is {gmean(ratios):.2f}, and the coverage {np.mean(coverages):.0%}.")


def noise(n_designs):
    laws = {
        "normal": lambda rng, n: rng.normal(size=n),
        "t with 3 degrees": lambda rng, n: rng.standard_t(3, n),
        "Cauchy": lambda rng, n: rng.standard_cauchy(n),
        "5% wild": lambda rng, n: rng.normal(size=n) * np.where(rng.random(n) < 0.05, 100, 1),
    }
    header("noise", '`"normal"`', '`"student"`', "its coverage")
    for name, draw in laws.items():
        found = []
        for seed in range(n_designs):
            rng, X = np.random.default_rng(seed), qmc.LatinHypercube(4, seed=seed).random(120)
            new = rng.random((2000, 4))
            y, truth = park(X, True) + 0.5 * draw(rng, len(X)), park(new, True)
            normal, student = (fitted(X, y, noise_distribution=k) for k in ("normal", "student"))
            mean, std = student.predict(new, return_std=True)
            covered = np.abs(truth + 0.5 * draw(rng, len(new)) - mean) < 1.645 * std
            found.append(
                [1 - normal.score(new, truth), 1 - student.score(new, truth), covered.mean()]
            )
        errors = gmean(np.array(found)[:, :2])
        row(name, *(f"{each:.2g}" for each in errors), f"{np.mean(found, axis=0)[2]:.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 3)
    for part in (baselines, noise):
        if part.__name__ in sys.argv or all(word.isdigit() for word in sys.argv[1:]):
            part(count)
