"""Test functions of uniform inputs, and their indices by quasi-Monte Carlo."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from sklearn_rkhsmeta import datasets

UNIT = (0.0, 1.0)


@dataclass(frozen=True)
class Case:
    """`function` takes one array an input."""

    name: str
    function: Callable
    bounds: list
    n_samples: int
    noise: float = 0.0

    @property
    def laws(self):
        return [stats.uniform(low, high - low) for low, high in self.bounds]

    def evaluate(self, X):
        return self.function(*X.T)

    def sample(self, seed, n_samples=None):
        problem = datasets.Problem(self.evaluate, np.array(self.bounds), {}, None, None)
        return problem.sample(n_samples or self.n_samples, noise=self.noise, random_state=seed)

    def indices_of(self, predict, n_points):
        """Return the first-order indices of `predict`, then its total indices, in one array."""
        result = stats.sobol_indices(
            func=lambda x: predict(x.T), n=n_points, dists=self.laws, random_state=0
        )
        return np.r_[result.first_order, result.total_order]

    @cached_property
    def truth(self):
        return self.indices_of(self.evaluate, 2**16)


def from_dataset(problem):
    return lambda *x: problem.function(np.column_stack(x))


def four_shapes(a, b, c, d, *_):
    """The additive function of the COSSO papers."""
    wave, sine, cosine = np.sin(2 * np.pi * c), np.sin(2 * np.pi * d), np.cos(2 * np.pi * d)
    mixed = sine + 2 * cosine + 3 * sine**2 + 4 * cosine**3 + 5 * sine**3
    return 5 * a + 3 * (2 * b - 1) ** 2 + 4 * wave / (2 - wave) + 0.6 * mixed


def friedman(a, b, c, d, e, *_):
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def borehole(radius, reach, upper, upper_head, lower, lower_head, length, conductivity):
    spread = np.log(reach / radius)
    resistance = spread / upper + spread / lower + 2 * length / (radius**2 * conductivity)
    return 2 * np.pi * (upper_head - lower_head) / resistance


def piston(mass, area, start, spring, pressure, ambient, filling):
    load = pressure * area + 19.62 * mass - spring * start / area
    energy = pressure * start * ambient / filling
    volume = area * (np.sqrt(load**2 + 4 * spring * energy) - load) / (2 * spring)
    return 2 * np.pi * np.sqrt(mass / (spring + energy * (area / volume) ** 2))


def circuit(base_1, base_2, feedback, load_1, load_2, gain):
    drive = gain * (load_2 + 9)
    base = 12 * base_2 / (base_1 + base_2) + 0.74
    return (drive * (base + 0.74 * feedback / load_1) + 11.35 * feedback) / (drive + feedback)


def robot_arm(a, b, c, first, second, third):
    return np.abs(
        first * np.exp(1j * a) + second * np.exp(1j * (a + b)) + third * np.exp(1j * (a + b + c))
    )


def steps(a, b, c, d, *_):
    return 2 * (a > 0.4) + 2 * b * (c > 0.6) + 3 * np.maximum(d - 0.5, 0)


def no_main_effects(a, b, c, d, e, *_):
    return 2 * np.sin(2 * np.pi * a) * np.cos(np.pi * b) + 6 * (c - 0.5) * (d - 0.5) + e


def oblique_wave(*x):
    return np.cos(1 + np.dot([3, 2, 1.5, 1, 0.5, 0.2], x))


def nearly_linear(*x):
    return np.dot(0.8 ** np.arange(15), x) + x[0] * x[1] + 0.3 * np.sin(4 * x[2])


G8 = datasets.g_function(c=[0, 1, 4.5, 9, 99, 99, 99, 99])
ISHIGAMI = from_dataset(datasets.ishigami()), [(-np.pi, np.pi)] * 3
WELL = [(0.05, 0.15), (100, 5e4), (63070, 115600), (990, 1110)]
WELL += [(63.1, 116), (700, 820), (1120, 1680), (9855, 12045)]
CYLINDER = [(30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), (290, 296), (340, 360)]
RESISTORS = [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)]

CASES = [
    Case("g-function, noisy", from_dataset(datasets.g_function(5)), [UNIT] * 5, 200, 0.2),
    Case("g-function", from_dataset(G8), [UNIT] * 8, 160),
    Case("Ishigami", *ISHIGAMI, 100),
    Case("Ishigami, noisy", *ISHIGAMI, 300, 1.0),
    Case("Friedman, noisy", friedman, [UNIT] * 10, 200, 1.0),
    Case("additive, noisy", four_shapes, [UNIT] * 30, 200, 1.32),
    Case("borehole", borehole, WELL, 80),
    Case("piston", piston, CYLINDER, 100),
    Case("circuit", circuit, RESISTORS, 60),
    Case("robot arm", robot_arm, [(0, 2 * np.pi)] * 3 + [UNIT] * 3, 250),
    Case("steps, noisy", steps, [UNIT] * 7, 200, 0.2),
    Case("no main effects, noisy", no_main_effects, [UNIT] * 8, 200, 0.3),
    Case("oblique wave, noisy", oblique_wave, [UNIT] * 6, 150, 0.1),
    Case("nearly linear, noisy", nearly_linear, [UNIT] * 15, 150, 0.25),
]
