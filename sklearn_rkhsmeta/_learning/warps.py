"""Increasing maps of the response and of the inputs, on which a simulator is often simpler."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import exprel

from .._inputs.runs import Runs
from .._inputs.scales import tail_scales
from .._typing import Array

#: The pole keeps at least this many standard deviations from the responses.
_LEAST_POLE_DISTANCE = 0.02
#: Beyond the responses, the warp is trusted until the log of its slope has changed this much,
#: and for this many scales of their tail, within these multiples of their range.
_TRUSTED_LOG_SLOPE, _TRUSTED_TAILS, _TRUSTED_RANGES = 3.0, 12.0, (0.1, 3.0)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
#: Beyond the responses, a logarithm is trusted for this share of their range, or for this much.
_TRUSTED_SHARE, _LEAST_TRUSTED = 0.8, 1.5
UNBOUNDED = (-np.inf, np.inf)
#: A warp is strong if the log of its slope changes by this much over the runs.
STRONG_WARP = 1.5


@dataclass(frozen=True)
class Warp(ABC):
    """A map from y to t, with two parameters. Past its `bounds`, t goes on and y does not."""

    bounds: tuple[float, float] = field(default=UNBOUNDED, kw_only=True)

    @abstractmethod
    def __call__(self, y: Array) -> Array: ...

    @abstractmethod
    def at(self, parameters: Array) -> Self: ...

    @abstractmethod
    def log_slope(self, y: Array) -> Array:
        """Return log dt/dy."""

    @abstractmethod
    def _inverse(self, t: Array) -> Array: ...

    @property
    def is_straight(self) -> bool:
        return False

    def inverse(self, t: Array) -> Array:
        return np.clip(self._inverse(t), *self.bounds)

    def sides(self, y: Array) -> Array:
        """Return −1 where y rests on the lower bound, 1 on the upper, and 0 elsewhere."""
        return (y >= self.bounds[1]) * 1.0 - (y <= self.bounds[0])

    def mean(self, t: Array, variance: Array) -> Array:
        """Return the mean of y if its warp is normal about t."""
        if self.is_straight:
            return self.inverse(t)
        return _WEIGHTS @ self.inverse(t + np.outer(_NODES, np.sqrt(variance)))

    def variance(self, t: Array, variance: Array) -> Array:
        """Return the mean square of y about `inverse(t)`, if its warp is normal about t."""
        deviations = self.inverse(t + np.outer(_NODES, np.sqrt(variance))) - self.inverse(t)
        return _WEIGHTS @ deviations**2


@dataclass(frozen=True)
class LogWarp(Warp):
    """t = expm1(λ L) / λ, with L = log(y / `reference`) / `spread` and λ the `curvature`.

    It serves a response of one sign that spans decades. L runs from `low` to `high`, and for a
    negative response `spread` is negative too.
    """

    reference: float
    spread: float
    low: float
    high: float
    curvature: float = 0.0

    @classmethod
    def standardising(cls, runs: Runs) -> "LogWarp":
        logs, sign = np.log(np.abs(runs.y)), np.sign(runs.y[0])
        ends = np.sort((np.array([logs.min(), logs.max()]) - logs.mean()) / (sign * logs.std()))
        return cls(float(sign * np.exp(logs.mean())), float(sign * logs.std()), *ends.tolist())

    def __call__(self, y: Array) -> Array:
        return self._bent(np.log(y / self.reference) / self.spread)

    def at(self, parameters: Array) -> "LogWarp":
        return replace(self, curvature=float(parameters[0]))

    def log_slope(self, y: Array) -> Array:
        return self.curvature * np.log(y / self.reference) / self.spread - np.log(y * self.spread)

    def _inverse(self, t: Array) -> Array:
        """Past the runs L goes on in a straight line, and past the trusted range y does."""
        inside = np.clip(t, *self._bent(np.array([self.low, self.high])))
        logs = np.log1p(self.curvature * inside) / self.curvature if self.curvature else inside
        logs = self.spread * (logs + (t - inside) * np.exp(-self.curvature * logs))
        trusted = np.minimum(logs, self._top)
        return self.reference * np.exp(trusted) * (1 + np.minimum(logs - trusted, 1e3))

    @property
    def _top(self) -> float:
        """The largest log(y / `reference`) that is trusted."""
        ends = self.spread * np.array([self.low, self.high])
        return float(ends.max() + max(_TRUSTED_SHARE * np.ptp(ends), _LEAST_TRUSTED))

    def _bent(self, logs: Array) -> Array:
        return logs * exprel(self.curvature * logs)


@dataclass(frozen=True)
class ResponseWarp(Warp):
    """A shifted Box–Cox map of s = (y − `centre`) / `spread`, whose values run `low` to `high`.

    With L = D log(1 + s / D), the map is t = expm1(λ L) / λ, where λ = `curvature` + 1 / D. Its
    slope is exp(`curvature` L), so it is the identity at zero curvature. The pole s = −D lies
    `pole_distance` beyond the responses, on the side that the map stretches. It is not tied to
    y = 0, since a response that is positive in every run need not be so everywhere.
    """

    centre: float
    spread: float
    low: float
    high: float
    #: How far below and above that range the map is trusted.
    margins: tuple[float, float]
    curvature: float = 0.0
    pole_distance: float = 1.0

    @classmethod
    def standardising(cls, runs: Runs) -> "ResponseWarp":
        centre = float(runs.y[0] + runs.weight @ (runs.y - runs.y[0]))
        s = np.sort(runs.y - centre) / runs.spread
        margins = np.clip(_TRUSTED_TAILS * tail_scales(s), *np.multiply(np.ptp(s), _TRUSTED_RANGES))
        return cls(centre, runs.spread, float(s[0]), float(s[-1]), tuple(margins.tolist()))

    def __call__(self, y: Array) -> Array:
        s = (y - self.centre) / self.spread
        return self._bent(self._shifted_log(s)) if self.curvature else s

    def log_slope(self, y: Array) -> Array:
        logs = self._shifted_log((y - self.centre) / self.spread) if self.curvature else 0 * y
        return self.curvature * logs - np.log(self.spread)

    def at(self, parameters: Array) -> "ResponseWarp":
        """The parameters are the curvature and the log of the pole's distance."""
        curvature, log_distance = parameters.tolist()
        return replace(self, curvature=curvature, pole_distance=float(np.exp(log_distance)))

    @property
    def is_straight(self) -> bool:
        return self.curvature == 0 and self.bounds == UNBOUNDED

    def _inverse(self, t: Array) -> Array:
        """Return y. Past the trusted range it goes on in a straight line, and so stays finite."""
        if self.curvature == 0:
            return self.centre + self.spread * t
        inside = np.clip(t, *self._bent(self._trusted))
        power = self._power
        logs = np.log1p(power * inside) / power if power else inside
        low_slope, high_slope = np.maximum(np.exp(self.curvature * self._observed), 1.0)
        beyond = (t - inside) / np.where(t < inside, low_slope, high_slope)
        return self.centre + self.spread * (
            self._pole * np.expm1(np.minimum(logs / self._pole, 50.0)) + beyond
        )

    @property
    def _pole(self) -> float:
        distance = max(self.pole_distance + _LEAST_POLE_DISTANCE, 1e-9 * (self.high - self.low))
        return distance - self.low if self.curvature < 0 else -distance - self.high

    @property
    def _power(self) -> float:
        return self.curvature + 1 / self._pole

    def _shifted_log(self, s: Array) -> Array:
        return self._pole * np.log1p(s / self._pole)

    def _bent(self, logs: Array) -> Array:
        return logs * exprel(self._power * logs)

    @cached_property
    def _observed(self) -> Array:
        return self._shifted_log(np.array([self.low, self.high]))

    @cached_property
    def _trusted(self) -> Array:
        outwards = np.array([-1.0, 1.0])
        far = np.array([self.low, self.high]) + outwards * self.margins
        # On the pole's side, the trust ends a thousandth of the way short of it.
        far_logs = self._pole * np.log(np.maximum(1 + far / self._pole, 1e-3))
        steps = np.minimum(
            np.abs(far_logs - self._observed), _TRUSTED_LOG_SLOPE / abs(self.curvature)
        )
        return self._observed + steps * outwards


def bend(unit: Array, bends: Array) -> Array:
    """Return expm1(w (u − ½)) / (2 sinh(w / 2)), which keeps the length of [0, 1].

    `unit` holds u, shape (n_rows, n_inputs), and `bends` one w an input.
    """
    bends = np.where(np.abs(bends) < 1e-100, 1e-100, bends)  # At zero it is the limit, u − ½.
    return np.expm1(bends * (unit - 0.5)) / (2 * np.sinh(bends / 2))
