"""Ten functions that were set aside before the defaults were chosen, and never tuned on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import gumbel_r, lognorm, norm, qmc, triang, uniform, weibull_min


@dataclass(frozen=True)
class Study:
    """`function` takes one array an input; `noise` is relative to its standard deviation."""

    name: str
    function: Callable
    laws: list
    n_samples: int
    noise: float = 0.0

    def sample(self, n_samples, seed):
        unit = qmc.LatinHypercube(len(self.laws), seed=seed).random(n_samples)
        X = np.column_stack([law.ppf(u) for law, u in zip(self.laws, unit.T, strict=True)])
        return X, self.function(*X.T)


def positive(median, spread):
    return lognorm(spread, scale=median)


def between(low, high):
    return uniform(low, high - low)


def beam_deflection(load, span, modulus, width, depth):
    return 5 * load * span**4 / (32 * modulus * width * depth**3)


def dyke_freeboard(flow, friction, downstream, upstream, dyke, length, width):
    slope = (upstream - downstream) / length
    return dyke - downstream - (np.abs(flow) / (width * friction * np.sqrt(slope))) ** 0.6


def column_margin(strength, axial, moment, width, depth):
    section = width * depth * strength
    return 1 - 4 * moment / (section * depth) - (axial / section) ** 2


def reactor_yield(log_rate, energy, heat, time, ratio, feed):
    first = np.exp(log_rate - energy * (350 / heat - 1))
    return feed * (np.exp(-ratio * first * time) - np.exp(-first * time)) / (1 - ratio)


def plume(source, wind, across, height, spread_y, spread_z):
    decay = (across / spread_y) ** 2 + (height / spread_z) ** 2
    return source * np.exp(-decay / 2) / (wind * spread_y * spread_z)


def resonance(mass, stiffness, damping, frequency, force):
    return force / np.hypot(stiffness - mass * frequency**2, damping * frequency)


def project_value(*x):
    growth, rate, margin, outlay, *shocks = x
    years = enumerate(shocks, 1)
    return sum(margin * (1 + s) * ((1 + growth) / (1 + rate)) ** t for t, s in years) - outlay


def weakest_link(a, b, c, load, *_):
    return np.minimum(np.minimum(a, 1.1 * b), 0.6 * (a + c)) - load


def few_of_many(*x):
    return np.tanh(2 * x[3]) + 0.5 * x[7] ** 2 + np.sin(x[11]) * x[14] + 0.3 * x[0]


def saturating_dose(*x):
    return 1 / (1 + np.exp(-np.dot(np.cos(np.arange(12)) * 0.85 ** np.arange(12), x)))


STUDIES = [
    Study(
        "beam deflection",
        beam_deflection,
        [gumbel_r(10, 2), norm(5, 0.1), positive(3e4, 0.15), positive(0.15, 0.05), norm(0.3, 0.02)],
        50,
    ),
    Study(
        "dyke freeboard",
        dyke_freeboard,
        [
            *(gumbel_r(1500, 400), norm(30, 4), triang(0.5, 49, 2), triang(0.5, 54, 2)),
            *(between(55, 57), norm(5000, 10), norm(300, 3)),
        ],
        70,
    ),
    Study(
        "column margin",
        column_margin,
        [positive(5, 0.1), norm(500, 100), gumbel_r(1800, 300), norm(9, 0.3), norm(22, 0.7)],
        60,
    ),
    Study(
        "reactor yield",
        reactor_yield,
        [
            *(norm(0, 0.3), norm(15, 1), between(330, 370)),
            *(between(0.5, 3), between(0.1, 0.6), positive(1, 0.1)),
        ],
        90,
    ),
    Study(
        "plume",
        plume,
        [
            *(positive(1, 0.4), weibull_min(2.5, 1, 5), norm(0, 20)),
            *(between(10, 30), positive(40, 0.2), positive(25, 0.2)),
        ],
        100,
    ),
    Study(
        "resonance",
        resonance,
        [positive(1, 0.1), positive(1, 0.1), positive(0.3, 0.2), between(0.5, 1.5), gumbel_r(5)],
        150,
    ),
    Study(
        "project value",
        project_value,
        [norm(0.03, 0.03), between(0.02, 0.12), positive(10, 0.25), gumbel_r(60, 8)]
        + [norm(0, 0.2)] * 10,
        140,
    ),
    Study(
        "weakest link",
        weakest_link,
        [positive(10, 0.2)] * 3 + [gumbel_r(4, 0.8)] + [norm()] * 3,
        120,
    ),
    Study("few of many, noisy", few_of_many, [norm()] * 16, 200, 0.1),
    Study("saturating dose, noisy", saturating_dose, [norm()] * 12, 150, 0.1),
]
