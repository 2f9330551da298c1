"""The parts that help once they are averaged over, and a ripple, which a search puts in place."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .. import priors
from .axes import N_COSINES
from .covariance import Embedding
from .parts import Part, Pullback, Slopes


@dataclass(frozen=True, eq=False)
class Amplitude(Part):
    """The process and the noise are scaled by exp(c · (u − ½))."""

    limits, strides = (-8.0, 8.0), (0.1,)

    def apply(self, e: Embedding) -> Pullback:
        e.log_amplitude = e.log_amplitude + e.points.centred @ self.values
        return lambda by: by.log_amplitude @ e.points.centred

    @property
    def law(self) -> priors.Prior:
        return priors.AMPLITUDE_SLOPE


@dataclass(frozen=True, eq=False)
class VaryingNoise(Part):
    """The noise's standard deviation is scaled by exp(b · (u − ½))."""

    limits, strides = (-8.0, 8.0), (0.3,)

    def apply(self, e: Embedding) -> Pullback:
        e.log_noise = e.log_noise + 2 * e.points.centred @ self.values
        return lambda by: 2 * by.log_noise @ e.points.centred

    @property
    def law(self) -> priors.Prior:
        return priors.AMPLITUDE_SLOPE


@dataclass(frozen=True, eq=False)
class Step(Part):
    """One more coordinate, h tanh(s (v − b)), which shortens the length scale around v = b.

    That suits a threshold, a kink or a saturation. v is the coordinate `column`, less its `centre`
    and over its `spread`. The values are log h, log s and b.
    """

    column: int
    centre: float
    spread: float

    def apply(self, e: Embedding) -> Pullback:
        height, sharpness = np.exp(self.values[:2])
        offsets = (e.z[:, self.column] - self.centre) / self.spread - self.values[2]
        step = np.tanh(sharpness * offsets)
        e.z = np.column_stack([e.z, height * step])

        def slopes(by: Slopes) -> Array:
            by.z, own = by.z[:, :-1], height * by.z[:, -1]
            by_offsets = sharpness * own * (1 - step**2)
            by.z[:, self.column] += by_offsets / self.spread
            return np.array([own @ step, by_offsets @ offsets, -by_offsets.sum()])

        return slopes

    @property
    def law(self) -> priors.Prior:
        return priors.STEP

    def loosened(self) -> "Step":
        """A sharp step holds its place between the runs, and would remember those held out."""
        return self.at(np.minimum(self.values, [-1.0, 0.7, np.inf]))

    def bounds(self) -> Array:
        return np.array([(-8.0, 0.7), (-3.0, 1.5), (-4.0, 4.0)])


@dataclass(frozen=True, eq=False)
class Additive(Part):
    """Main effects of their own: cosine k has the size √η β / (1 + β) k^−(1 + p).

    The values are log η and log p, and β is the input's inverse length.
    """

    limits, strides = (-30.0, 5.0), (2.5, 1.0)

    def apply(self, e: Embedding) -> Pullback:
        axes, (eta, p) = e.points.owners[e.points.numeric], np.exp(self.values)
        rates, log_orders = e.rates[axes], np.log(np.arange(1, N_COSINES + 1))
        powers = eta * np.outer(np.exp(-2 * (1 + p) * log_orders), (rates / (1 + rates)) ** 2)
        e.powers = powers.ravel()

        def slopes(by: Slopes) -> Array:
            by_logs = by.powers.reshape(powers.shape) * powers
            by.log_rates[axes] += 2 * by_logs.sum(axis=0) / (1 + rates)
            return np.array([by_logs.sum(), -2 * p * log_orders @ by_logs.sum(axis=1)])

        return slopes

    @property
    def law(self) -> priors.Prior:
        return priors.ADDITIVE


@dataclass(frozen=True, eq=False)
class Roughness(Part):
    """The log of the size of a rough kernel, which takes up kinks that would bend all the rest."""

    limits, strides = (-30.0, 3.0), (2.5,)

    def apply(self, e: Embedding) -> Pullback:
        size = e.roughness = float(np.exp(self.values[0]))
        return lambda by: np.array([by.roughness * size])

    @property
    def law(self) -> priors.Prior:
        return priors.LOG_ROUGHNESS


@dataclass(frozen=True, eq=False)
class Ripple(Part):
    """Two more coordinates, which wind `column` on a circle. The values are log radius and ω."""

    column: int
    limits, strides = (-12.0, 2000.0), (3.0,)

    def apply(self, e: Embedding) -> Pullback:
        u = e.points.centred[:, self.column]
        angles = self.values[1] * u
        circle = np.exp(min(self.values[0], 5.0)) * np.column_stack(
            [np.cos(angles), np.sin(angles)]
        )
        e.z = np.hstack([e.z, circle])

        def slopes(by: Slopes) -> Array:
            by.z, own = by.z[:, :-2], by.z[:, -2:]
            turning = own[:, 1] * circle[:, 0] - own[:, 0] * circle[:, 1]
            return np.array([np.vdot(own, circle), turning @ u])

        return slopes
