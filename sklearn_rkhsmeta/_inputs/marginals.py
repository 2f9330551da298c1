"""A law as a short table, which a fitted model can keep and draw from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import qmc

from .._typing import Array
from .laws import Law

#: An observed column is continuous if it has this many values, and few rows share any one.
_CONTINUOUS_VALUES, _LARGEST_ATOM = 8, 0.2
_SOBOL_INPUTS = 256


@dataclass(frozen=True, eq=False)
class Marginal:
    """The `weights` of increasing `nodes`. If `continuous`, the values between can occur too.

    A law that was `declared` is known exactly; any other is an estimate from the rows.
    """

    nodes: Array
    weights: Array
    continuous: bool
    declared: bool

    @classmethod
    def of(cls, law: Law, categorical: bool, n_bins: int = 512) -> "Marginal":
        """Past 2 `n_bins` nodes, each bin becomes two that have its first three moments."""
        nodes, weights = law.nodes, law.weights
        if law.declared is not None:
            continuous = law.declared.mass is None
        else:
            many = len(nodes) >= _CONTINUOUS_VALUES and weights.max() < _LARGEST_ATOM
            continuous = many and not categorical and not np.all(nodes == np.round(nodes))
        if len(nodes) > 2 * n_bins and not categorical:
            nodes, weights = _two_point_rules(nodes, weights, n_bins)
        return cls(nodes, weights, bool(continuous), law.declared is not None)

    def quantile(self, probabilities: Array) -> Array:
        if len(self.nodes) == 0:
            return np.full(len(probabilities), np.nan)
        if self.continuous:
            return np.interp(probabilities, self._cumulative - self.weights / 2, self.nodes)
        return self.nodes[np.searchsorted(self._cumulative[:-1], probabilities)]

    def rank(self, x: Array) -> Array:
        """Return the probability below each value, plus half of its own."""
        if len(self.nodes) == 0:
            return np.full(len(x), 0.5)
        return np.interp(
            x, self.nodes, np.clip(self._cumulative - self.weights / 2, 1e-12, 1 - 1e-12)
        )

    @property
    def spread(self) -> float:
        deviations = self.nodes - self.weights @ self.nodes
        return float(np.sqrt(self.weights @ deviations**2))

    @cached_property
    def _cumulative(self) -> Array:
        return np.cumsum(self.weights)


def unit_points(n_inputs: int, n_points: int, rng: np.random.Generator) -> Array:
    """Return scrambled Sobol points of the unit cube, or random ones if the inputs are many."""
    if n_inputs > _SOBOL_INPUTS:
        return rng.random((n_points, n_inputs))
    return qmc.Sobol(n_inputs, seed=rng).random_base2(int(np.ceil(np.log2(n_points))))[:n_points]


def at_quantiles(marginals: Sequence[Marginal], unit: Array) -> Array:
    """Turn points of the unit cube into encoded rows. An input that never varied is a gap."""
    return np.array([m.quantile(u) for m, u in zip(marginals, unit.T, strict=True)]).T


def _two_point_rules(nodes: Array, weights: Array, n_bins: int) -> tuple[Array, Array]:
    """Return Gauss's rule of two nodes for each bin. The bins are finest in the tails."""
    angles = np.linspace(0, np.pi, n_bins, endpoint=False)
    starts = np.unique(((1 - np.cos(angles)) / 2 * len(nodes)).astype(int))
    mass = np.add.reduceat(weights, starts)
    mean = np.add.reduceat(weights * nodes, starts) / mass
    deviations = nodes - np.repeat(mean, np.diff(starts, append=len(nodes)))
    spread = np.sqrt(np.add.reduceat(weights * deviations**2, starts) / mass)
    unit = np.repeat(np.where(spread > 0, spread, 1), np.diff(starts, append=len(nodes)))
    half_skew = np.add.reduceat(weights * (deviations / unit) ** 3, starts) / mass / 2
    root = np.hypot(1, half_skew)
    offsets = np.column_stack([half_skew - root, half_skew + root])
    shares = np.abs(offsets[:, ::-1]) / (2 * root[:, None])
    points, place = np.unique((mean[:, None] + spread[:, None] * offsets), return_inverse=True)
    return points, np.bincount(place.ravel(), (mass[:, None] * shares).ravel())
