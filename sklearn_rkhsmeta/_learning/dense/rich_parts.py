"""The parts that pay once they are averaged over, and two that a search puts in place."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .. import priors
from .axes import N_COSINES, SINE_ORDERS
from .covariance import Boundary, Embedding
from .parts import Part, Pullback, Slopes

#: The most that one wiggle adds to an input's slope.
_WIGGLE = 0.6
#: A step this sharp is a true jump.
_ABRUPT = 45.0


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
    """The noise's standard deviation is also scaled by exp(b · (u − ½))."""

    limits = (-8.0, 8.0)

    def apply(self, e: Embedding) -> Pullback:
        e.log_noise = e.log_noise + 2 * e.points.centred @ self.values
        return lambda by: 2 * by.log_noise @ e.points.centred

    @property
    def law(self) -> priors.Prior:
        return priors.NOISE_SLOPE


@dataclass(frozen=True, eq=False)
class Wiggles(Part):
    """A numeric input's coordinate gains Σ_k 0.6 tanh(a_k) sin(kπu) / kπ, before its stretch."""

    strides = (0.17,)

    def apply(self, e: Embedding) -> Pullback:
        columns, sines = e.points.numeric, e.points.sines
        sizes, e.z = np.tanh(self.values).reshape(len(SINE_ORDERS), -1), e.z.copy()
        e.z[:, columns] += np.einsum("kic,kc->ic", sines, _WIGGLE * sizes)
        return lambda by: np.ravel(
            _WIGGLE * (1 - sizes**2) * np.einsum("kic,ic->kc", sines, by.z[:, columns])
        )

    @property
    def law(self) -> priors.Prior:
        return priors.WIGGLE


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


@dataclass(frozen=True, eq=False)
class Jump(Part):
    """One more coordinate, h tanh(s g(u)), which parts the two sides of the boundary g = 0.

    With v = u − ½, g = (b + p · v + q · v²) / ‖(p, q)‖. The values are log h, log s, b, p and q.
    The limit on s leaves a strip along the boundary in which the process is unsure of the side.
    """

    limits, strides = (-8.0, 4.2), (1.0, 1.0, 0.07)

    def apply(self, e: Embedding) -> Pullback:
        v, (height, sharpness) = e.points.centred, np.exp(self.values[:2])
        shape = np.r_[0.0, self.values[3:]]
        square = shape @ shape + 1e-12
        terms = sharpness / np.sqrt(square) * np.column_stack([np.ones(len(v)), v, v**2])
        side = terms @ self.values[2:]
        step = np.tanh(side)
        e.boundaries += (Boundary(e.z.shape[1], height, side, min(sharpness / _ABRUPT, 1) ** 4),)
        e.z = np.column_stack([e.z, height * step])

        def slopes(by: Slopes) -> Array:
            by.z, own = by.z[:, :-1], height * by.z[:, -1]
            by_side = own * (1 - step**2)
            by_sharpness = by_side @ side
            return np.r_[own @ step, by_sharpness, by_side @ terms - by_sharpness * shape / square]

        return slopes

    @property
    def law(self) -> priors.Prior:
        return priors.jump_prior((len(self.values) - 3) // 2)

    def prior_cost(self, n_rows: int) -> float:
        length = np.linalg.norm(self.values[3:])
        return super().prior_cost(n_rows) + float(priors.BOUNDARY_LENGTH.cost(length))

    def prior_slope(self, n_rows: int) -> Array:
        length = np.linalg.norm(self.values[3:]) + 1e-12
        along = priors.BOUNDARY_LENGTH.slope(length) * self.values[3:] / length
        return super().prior_slope(n_rows) + np.r_[np.zeros(3), along]
