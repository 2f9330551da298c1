"""Simulators that were written for this benchmark, and that no default was tuned on."""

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
    kind: str = "smooth"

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


def epidemic(contact, recovery, immune, seeds):
    """The share of 500 people that a chain-binomial outbreak reaches."""
    rng = np.random.default_rng(len(contact))
    well, ill = (500 - 200 * immune).astype(int), (5 + 15 * seeds).astype(int)
    start = well.copy()
    for _ in range(120):
        new = rng.binomial(well, -np.expm1(-(0.15 + 0.5 * contact) * ill / 500))
        well, ill = well - new, ill + new - rng.binomial(ill, 0.1 + 0.15 * recovery)
    return (start - well) / 500


def queue_delay(load, burstiness, variability, setup):
    """The mean wait of 400 customers at one server, by Lindley's recursion."""
    rng, wait, total = np.random.default_rng(len(load)), 0.0, 0.0
    arrivals, services = 0.5 + 3 * (1 - burstiness), 0.5 + 3 * (1 - variability)
    for _ in range(400):
        service = rng.gamma(services, (0.4 + 0.45 * load) / services) + 0.2 * setup * (wait == 0)
        wait = np.maximum(wait + service - rng.gamma(arrivals, 1 / arrivals), 0)
        total += wait / 400
    return total


def battery_shortfall(panels, capacity, demand, efficiency, cloud):
    """The energy that a solar store fails to supply in three days. It is often zero."""
    size = 6 + 14 * capacity
    charge, unmet = size / 2, 0.0
    for hour in range(72):
        sun = max(np.sin(np.pi * (hour % 24 - 6) / 12), 0) * (1 - 0.6 * cloud * (24 <= hour < 48))
        net = (1.5 + 2 * panels) * sun - (0.4 + 0.5 * demand)
        charge = np.minimum(charge + np.where(net > 0, (0.7 + 0.3 * efficiency) * net, net), size)
        unmet, charge = unmet + np.maximum(-charge, 0), np.maximum(charge, 0)
    return unmet


def bistable_switch(signal, feedback, decay, start, threshold):
    """The level at which a gene that drives itself settles: off or on."""
    x = 0.2 + 0.8 * start
    for _ in range(400):
        drive = (1.2 + feedback) * x**4 / ((0.7 + 0.4 * threshold) ** 4 + x**4)
        x = x + 0.1 * (0.3 * signal + drive - (0.8 + 0.4 * decay) * x)
    return x


def heated_rod(diffusivity, place, power, loss, ambient):
    """The temperature along a rod, a while after a source was lit."""
    z = np.linspace(0, 1, 60)[:, None]
    source, heat = (1 + power) * np.exp(-(((z - 0.25 - 0.5 * place) / 0.08) ** 2)), 0 * z * place
    for _ in range(150):
        bend = np.diff(np.pad(heat, [(1, 1), (0, 0)], "edge"), 2, axis=0)
        heat = heat + (0.1 + 0.35 * diffusivity) * bend + 0.02 * source
        heat -= (0.002 + 0.02 * loss) * (heat - 0.3 * ambient)
    return heat.T


def predator_and_prey(birth, death, hunger, start):
    prey, predators, record = 1.5 + start, 1 + 0 * start, []
    for _ in range(800):
        prey = prey * np.exp(0.0125 * (0.9 + 0.5 * birth - (0.8 + 0.4 * hunger) * predators))
        predators = predators * np.exp(0.0125 * (prey - 0.9 - 0.5 * death))
        record.append(prey)
    return np.transpose(record[::10])


def tracer_front(speed, dispersion, retardation, decay):
    """The concentration at a well against time."""
    t = np.linspace(0.2, 4, 100)[:, None] / (1 + 0.6 * retardation)
    spread = np.sqrt(2 * (0.002 + 0.02 * dispersion) * t)
    return (norm.cdf(((0.7 + 0.6 * speed) * t - 1) / spread) * np.exp(-0.4 * decay * t)).T


def spectrum(first, second, shift, width, slope, _):
    z = np.linspace(0, 1, 120)[:, None]
    peaks = [
        1 / (1 + ((z - centre) / (0.03 + 0.04 * width)) ** 2) for centre in (0.3, 0.6 + 0.1 * shift)
    ]
    return ((0.5 + first) * peaks[0] + (0.5 + second) * peaks[1] + 0.3 * slope * z).T


ROUGH = "noisy or rough"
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
        kind=ROUGH,
    ),
    Study("few of many, noisy", few_of_many, [norm()] * 16, 200, 0.1, ROUGH),
    Study("saturating dose, noisy", saturating_dose, [norm()] * 12, 150, 0.1, ROUGH),
    Study("stochastic epidemic", epidemic, [between(0, 1)] * 4, 150, kind=ROUGH),
    Study("queue", queue_delay, [between(0, 1)] * 4, 150, kind=ROUGH),
    Study("battery shortfall", battery_shortfall, [between(0, 1)] * 5, 120, kind=ROUGH),
    Study("bistable switch", bistable_switch, [between(0, 1)] * 5, 150, kind=ROUGH),
    Study("heated rod", heated_rod, [between(0, 1)] * 5, 50, kind="curves"),
    Study("predator and prey", predator_and_prey, [between(0, 1)] * 4, 80, kind="curves"),
    Study("tracer front", tracer_front, [between(0, 1)] * 4, 50, kind="curves"),
    Study("noisy spectrum", spectrum, [between(0, 1)] * 6, 80, 0.1, "curves"),
]
