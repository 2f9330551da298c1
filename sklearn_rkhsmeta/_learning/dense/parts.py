"""The parts of the plain dense process. Each has its parameters, its prior and its gradient."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import expit

from ..._typing import Array
from .. import priors
from ..warps import Warp, bend
from .axes import UnitRows
from .covariance import Embedding, Quantities

#: The steps of the differences that give the derivatives of the inputs' and the response's warps.
_STEP, _WARP_STEP = 1e-5, 1e-7
_LEAST_NUGGET = np.log(1e-12)


@dataclass(eq=False, kw_only=True)
class Slopes(Quantities):
    """The slopes of a cost. `of_warp` gives its change to first order under another warp."""

    of_warp: Callable[[Warp], float]
    log_rates: Array


Pullback = Callable[[Slopes], Array]


@dataclass(frozen=True, eq=False)
class Part(ABC):
    """A vector of unconstrained `values`. Its `limits` only keep the arithmetic sound.

    The `strides` are about the posterior's widths, over that of a log length. The last serves all
    the values that follow. A search that moves in these units needs far fewer steps.
    """

    values: Array
    limits: ClassVar[tuple[float, float]] = (-30.0, 30.0)
    strides: ClassVar[tuple[float, ...]] = (1.0,)

    @abstractmethod
    def apply(self, e: Embedding) -> Pullback:
        """Change `e`, and return the chain rule.

        That turns the slopes after this part into those before it, and returns those in `values`.
        """

    @property
    def law(self) -> priors.Prior:
        return priors.FLAT

    def prior_cost(self, n_rows: int) -> float:
        return float(self.law.cost(self.values).sum())

    def prior_slope(self, n_rows: int) -> Array:
        return self.law.slope(self.values)

    def at(self, values: Array) -> Self:
        moved = object.__new__(type(self))  # A chain would spend a tenth of its time in `replace`.
        moved.__dict__.update(self.__dict__, values=values)
        return moved

    def loosened(self) -> Self:
        """Return the part as a fold starts from it."""
        return self

    def bounds(self) -> Array:
        return np.tile(self.limits, (len(self.values), 1))


@dataclass(frozen=True, eq=False)
class Warping(Part):
    """The parameters of the response's warp."""

    limits, strides = (-4.5, 4.5), (0.12, 3.0)

    def apply(self, e: Embedding) -> Pullback:
        warp = e.warp = e.warp.at(self.values)

        def slopes(by: Slopes) -> Array:
            steps = _WARP_STEP * np.eye(2)
            return np.array([by.of_warp(warp.at(self.values + s)) for s in steps]) / _WARP_STEP

        return slopes

    @property
    def law(self) -> priors.Prior:
        return priors.RESPONSE_WARP


@dataclass(frozen=True, eq=False)
class Bends(Part):
    """A `bend` of each numeric input. Its `straightening` would undo the input's own scale."""

    straightening: Array
    limits = (-10.0, 10.0)

    def apply(self, e: Embedding) -> Pullback:
        columns = e.points.numeric
        unit, e.z = e.points.unit[:, columns], e.z.copy()
        bent = e.z[:, columns] = bend(unit, self.values)

        def slopes(by: Slopes) -> Array:
            change = bend(unit, self.values + _STEP) - bent
            return np.sum(by.z[:, columns] * change, axis=0) / _STEP

        return slopes

    @property
    def law(self) -> priors.Prior:
        return priors.bend_prior(self.straightening)


@dataclass(frozen=True, eq=False)
class Lengths(Part):
    """The log of the nugget, then that of each axis's inverse length. They share a prior."""

    strides = (2.5, 1.0)

    def apply(self, e: Embedding) -> Pullback:
        points, rates = e.points, np.exp(self.values[1:])
        z = e.z = e.z * rates[points.owners]
        e.rates, e.doubts = rates, points.doubts @ rates**2
        e.log_noise = e.log_noise + self.values[0]

        def slopes(by: Slopes) -> Array:
            by_rates = by.log_rates + np.bincount(points.owners, np.sum(by.z * z, axis=0))
            by_rates += 2 * rates**2 * (by.doubts @ points.doubts)
            by.z = by.z * rates[points.owners]
            return np.concatenate([[by.log_noise.sum()], by_rates])

        return slopes

    def prior_cost(self, n_rows: int) -> float:
        logs, nugget = self.values[1:], np.exp(self.values[0])
        cost = priors.jointly_robust(np.exp(logs), nugget, n_rows)[0]
        return cost + float(priors.LOG_RATE.cost(logs - logs.mean()).sum())

    def prior_slope(self, n_rows: int) -> Array:
        logs, nugget = self.values[1:], np.exp(self.values[0])
        _, by_rates, by_nugget = priors.jointly_robust(np.exp(logs), nugget, n_rows)
        pooled = priors.LOG_RATE.slope(logs - logs.mean())
        return np.concatenate([[by_nugget], by_rates + pooled - pooled.mean()])

    def bounds(self) -> Array:
        return np.array([(_LEAST_NUGGET, 3.0), *[(-9.0, 5.0)] * (len(self.values) - 1)])


@dataclass(frozen=True, eq=False)
class Direction(Part):
    """One more coordinate, z · p, for a response that is near a function of a weighted sum."""

    def apply(self, e: Embedding) -> Pullback:
        z = e.z[:, : len(self.values)]
        e.z = np.column_stack([e.z, z @ self.values])

        def slopes(by: Slopes) -> Array:
            by.z, own = by.z[:, :-1], by.z[:, -1]
            by.z[:, : len(self.values)] += np.outer(own, self.values)
            return own @ z

        return slopes

    @property
    def law(self) -> priors.Prior:
        return priors.LOADING


@dataclass(frozen=True, eq=False)
class Smoothness(Part):
    """The log-odds of the Gaussian kernel's share."""

    limits, strides = (-8.0, 10.0), (4.0,)

    def apply(self, e: Embedding) -> Pullback:
        share = e.smoothness = float(expit(self.values[0]))
        return lambda by: np.array([by.smoothness * share * (1 - share)])

    @property
    def law(self) -> priors.Prior:
        return priors.SMOOTHNESS


@dataclass(frozen=True, eq=False)
class ClusterDistance(Part):
    """The log of what two clusters add to r², so that each has a function of its own."""

    limits = (-30.0, 3.0)

    def apply(self, e: Embedding) -> Pullback:
        distance = e.cluster_distance = float(np.exp(self.values[0]))
        return lambda by: np.array([by.cluster_distance * distance])


@dataclass(frozen=True, eq=False)
class ClusterVariance(Part):
    """The log variance of a random intercept for each cluster."""

    limits, strides = (-30.0, 12.0), (2.0,)

    def apply(self, e: Embedding) -> Pullback:
        variance = e.cluster_variance = float(np.exp(self.values[0]))
        return lambda by: np.array([by.cluster_variance * variance])


@dataclass(frozen=True, eq=False)
class Variance(Part):
    """log σ², which cannot be integrated out beside errors of a known size."""

    def apply(self, e: Embedding) -> Pullback:
        e.log_variance = float(self.values[0])
        return lambda by: np.array([by.log_variance])


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """The `parts`, in the order in which they act, and the kind of `warp` that they set."""

    parts: tuple[Part, ...]
    warp: Warp

    @property
    def point(self) -> Array:
        return np.concatenate([part.values for part in self.parts])

    @property
    def strides(self) -> Array:
        return np.concatenate(
            [np.take(p.strides, np.arange(len(p.values)), mode="clip") for p in self.parts]
        )

    def bounds(self) -> Array:
        return np.vstack([part.bounds() for part in self.parts])

    def at(self, point: Array) -> "Hyperparameters":
        parts, start = [], 0
        for part in self.parts:
            parts.append(part.at(point[start : start + len(part.values)].copy()))
            start += len(part.values)
        return Hyperparameters(tuple(parts), self.warp)

    def plus(self, *parts: Part) -> "Hyperparameters":
        return replace(self, parts=(*self.parts, *parts))

    def noisier(self, log_factor: float) -> "Hyperparameters":
        """Return the same with the nugget multiplied by exp(`log_factor`)."""

        def moved(part: Part) -> Part:
            return part.at(np.r_[max(part.values[0] + log_factor, _LEAST_NUGGET), part.values[1:]])

        parts = (moved(part) if isinstance(part, Lengths) else part for part in self.parts)
        return replace(self, parts=tuple(parts))

    def embed(self, points: UnitRows) -> tuple[Embedding, list[Pullback]]:
        e = Embedding.blank(points, self.warp)
        return e, [part.apply(e) for part in self.parts]
