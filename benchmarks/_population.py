"""Generated studies whose true answers are known. Study number k is always the same.

A response is a random member of a family. It is a function of scores s: the active inputs, each
less its mean and over its standard deviation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.special import expit, ndtr


def loadings(rng, k):
    """Return a unit vector whose entries decay in a random order."""
    values = rng.normal(size=k) * rng.uniform(0.6, 0.9) ** rng.permutation(k)
    return values / np.linalg.norm(values)


def polynomial(rng, k):
    powers = np.array([rng.multinomial(rng.integers(1, 4), np.ones(k) / k) for _ in range(2 * k)])
    powers = np.vstack([np.eye(k), powers])
    sizes = np.r_[loadings(rng, k), 0.5 * loadings(rng, 2 * k)]
    return lambda s: np.prod(s[:, None] ** powers, axis=2) @ sizes


def power_law(rng, k):
    """A sum of two monomials in positive quantities, as dimensional analysis gives."""
    exponents = rng.choice([-2, -1, -0.5, 0, 0.5, 1, 2], (k, 2))
    spreads, second = rng.uniform(0.05, 0.25, k), rng.uniform(-0.6, 1)
    return lambda s: np.exp(np.arcsinh(s) * spreads @ exponents) @ [1, second] + 0.05 * s[:, 0]


def rational(rng, k):
    above, below = loadings(rng, k), loadings(rng, k)
    return lambda s: (2 + s @ above) / (1 + (0.7 * s @ below + 0.5) ** 2)


def weakest_link(rng, k):
    links, margins = np.transpose([loadings(rng, k) for _ in range(3)]), rng.normal(0, 0.5, 3)
    return lambda s: np.min(s @ links + margins, axis=1)


def regimes(rng, k):
    """One input switches between two smooth laws."""
    first, second, at = loadings(rng, k), loadings(rng, k), rng.uniform(-0.6, 0.6)
    return lambda s: np.where(s[:, 0] < at, np.sin(s @ first), 1 + 0.6 * s @ second)


def corner_peak(rng, k):
    weights = rng.uniform(0.6, 2) * abs(loadings(rng, k))
    return lambda s: (1 + ndtr(s) @ weights) ** -3.0


def oscillation(rng, k):
    rates, phase, trend = rng.uniform(0.8, 2.2) * loadings(rng, k), rng.random(), loadings(rng, k)
    return lambda s: np.cos(s @ rates + 6 * phase) + 0.3 * s @ trend


def random_field(rng, k):
    rates = 1.2 * abs(loadings(rng, k))[:, None] * rng.standard_t(7, (k, 60))
    phases, sizes = rng.uniform(0, 2 * np.pi, 60), rng.normal(size=60)
    return lambda s: np.cos(s @ rates + phases) @ sizes


def gates(rng, k):
    """A yield that each input can shut off."""
    slopes, offsets = 3 * loadings(rng, k), rng.uniform(0.5, 2, k)
    return lambda s: np.prod(expit(s * slopes + offsets), axis=1)


def splines(rng, k):
    """Broken lines of single inputs, and one interaction."""
    knots, sizes = np.linspace(-2, 2, 5), loadings(rng, k)
    values = rng.normal(size=(k, 5)).cumsum(axis=1) * sizes[:, None]

    def function(s):
        mains = sum(np.interp(x, knots, own) for x, own in zip(s.T, values, strict=True))
        return mains + 0.3 * np.tanh(s[:, 0]) * s[:, -1]

    return function


def overflow(rng, k):
    """What passes a capacity, and otherwise nothing."""
    first, second, capacity = loadings(rng, k), loadings(rng, k), rng.uniform(-0.7, 0.2)
    return lambda s: np.maximum(s @ first + 0.3 * (s @ second) ** 2 - capacity, 0.0)


def harmonic(rng, k):
    """A smooth trend, and many periods along one input."""
    trend, size, rate = loadings(rng, k), loadings(rng, k), rng.uniform(5, 11)
    return lambda s: s @ trend + 0.6 * np.exp(0.2 * s @ size) * np.sin(rate * s[:, 0])


def few_groups(rng, k):
    """A sum of small groups, each a product of kinked or curved effects."""
    groups = [rng.permutation(k)[: rng.integers(1, 3)] for _ in range(1 + k)]
    sizes, knots = loadings(rng, len(groups)), rng.uniform(-0.7, 0.7, k)
    forms = rng.choice([np.abs, np.square, np.tanh, lambda t: np.sin(2 * t)], k)

    def function(s):
        effects = np.array([form(t) for form, t in zip(forms, (s - knots).T, strict=True)])
        return sum(size * effects[v].prod(axis=0) for size, v in zip(sizes, groups, strict=True))

    return function


def like_effects(rng, k):
    """Many kinked main effects of about one size."""
    knots, sizes = rng.uniform(-0.8, 0.8, k), rng.uniform(0.7, 1.3, k)
    return lambda s: (abs(s - knots) + np.sin(2 * s + knots)) @ sizes


def fast_wave(rng, k):
    """Several periods across two or three inputs."""
    rates, phase = rng.uniform(2.5, 4) * loadings(rng, min(k, 3)), rng.uniform(0, 6)
    return lambda s: np.sin(s[:, :3] @ rates + phase) * np.exp(0.15 * s[:, -1])


STEPS = np.linspace(0, 1, 60)


def quantities(rng, k, *spreads):
    """Return a function that gives positive quantities near 1, each of shape (n_rows, 1)."""
    matrix = np.transpose([spread * loadings(rng, k) for spread in spreads])
    return lambda s: np.exp(s @ matrix).T[:, :, None]


def cooling(rng, k):
    of = quantities(rng, k, 0.2, 0.5, 0.4, 0.3)

    def curve(s):
        start, fast, slow, ambient = of(s)
        return start * np.exp(-9 * fast * STEPS) + np.exp(-slow * STEPS) + ambient * STEPS / 2

    return curve


def front(rng, k):
    of = quantities(rng, k, 0.1, rng.uniform(0.1, 0.25), 0.3)

    def curve(s):
        height, speed, width = of(s)
        return height * ndtr((STEPS - 0.45 / speed) / (0.07 * width))

    return curve


def spectrum(rng, k):
    of = quantities(rng, k, 0.15, rng.uniform(0.05, 0.12), 0.25)

    def curve(s):
        force, pitch, damping = of(s)
        ratio = (0.3 + 1.4 * STEPS) / pitch
        return force / np.hypot(1 - ratio**2, 0.35 * damping * ratio)

    return curve


def step_response(rng, k):
    of = quantities(rng, k, 0.1, 0.25, rng.uniform(0.05, 0.15))

    def curve(s):
        gain, decay, rate = of(s)
        return gain * (1 - np.exp(-3 * decay * STEPS) * np.cos(14 * rate * STEPS))

    return curve


RESPONSES = [
    *(polynomial, power_law, rational, weakest_link, regimes),
    *(corner_peak, oscillation, random_field, gates, splines, overflow, harmonic),
    *(few_groups, like_effects, fast_wave),
]
CURVES = [cooling, front, spectrum, step_response]
LAWS = [stats.uniform(), stats.norm(10, 2), stats.beta(2, 4), stats.weibull_min(2.5, scale=50)]
NOISES = ["none", "none", "none", "normal", "normal", "growing", "heavy-tailed"]


@dataclass(frozen=True)
class Study:
    """`level` is the standard deviation of the noise, over that of the response."""

    number: int
    family: str
    function: Callable
    active: np.ndarray
    laws: list
    n_runs: int
    noise: str
    level: float

    @classmethod
    def numbered(cls, number, families=RESPONSES):
        rng, family = np.random.default_rng([7, number]), families[number % len(families)]
        n_inputs = rng.choice([3, 5, 7, 10, 15] if families == RESPONSES else [3, 5, 7])
        active = rng.permutation(n_inputs)[: rng.integers(2 + n_inputs // 5, min(n_inputs, 9) + 1)]
        laws = [LAWS[k] for k in rng.integers(len(LAWS), size=n_inputs) * rng.integers(2)]
        n_runs = int(np.clip(n_inputs * rng.choice([7, 12, 20]), 30, 200))
        noise, level = str(rng.choice(NOISES)), rng.choice([0.02, 0.08, 0.25, 0.6])
        function = family(rng, len(active))
        return cls(number, family.__name__, function, active, laws, n_runs, noise, level)

    def inputs(self, unit):
        return np.transpose([law.ppf(u) for law, u in zip(self.laws, unit.T, strict=True)])

    def mean(self, X):
        return self.function(self._scores(X)[:, self.active])

    def rows(self):
        """Return the runs and their responses, then 2,000 new rows and theirs."""
        rng, n_inputs = np.random.default_rng([8, self.number]), len(self.laws)
        X = self.inputs(stats.qmc.LatinHypercube(n_inputs, seed=rng).random(self.n_runs))
        new = self.inputs(rng.random((2000, n_inputs)))
        return X, self._observed(X, rng), new, self._observed(new, rng)

    def totals(self, function, log2_points=14):
        """Return a function's total indices by Jansen's estimator. A curve has a row an output."""
        unit = stats.qmc.Sobol(2 * len(self.laws), seed=1).random_base2(log2_points)
        first, second = (self.inputs(half) for half in np.hsplit(unit, 2))
        base, swaps = function(first), np.eye(len(self.laws), dtype=bool)
        changes = [function(np.where(swap, second, first)) - base for swap in swaps]
        return (np.mean(np.square(changes), axis=1) / (2 * base.var(axis=0) + 1e-300)).T

    def _observed(self, X, rng):
        y = self.mean(X)
        if self.noise == "none":
            return y
        errors = rng.standard_t(4, y.shape) / 2**0.5 if self.noise == "heavy-tailed" else None
        errors = rng.normal(size=y.shape) if errors is None else errors
        if self.noise == "growing":
            errors = (errors.T * (0.3 + 1.3 * ndtr(self._scores(X)[:, -1]))).T
        return y + self.level * self._spread * errors

    def _scores(self, X):
        return (X - self._moments[0]) / self._moments[1]

    @cached_property
    def _moments(self):
        return np.transpose([(law.mean(), law.std()) for law in self.laws])

    @cached_property
    def _spread(self):
        unit = np.random.default_rng(0).random((4000, len(self.laws)))
        return np.sqrt(self.mean(self.inputs(unit)).var(axis=0).mean())
