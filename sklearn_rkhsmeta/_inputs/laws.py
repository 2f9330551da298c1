"""The law of one input: nodes and weights to integrate with, and values to draw."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from .._typing import Array
from .distributions import Distribution

#: Gauss panels of 8 nodes for a continuous law. 256 integrate a kernel with a kink to 1e-8.
FINE_PANELS = 256
#: The probability beyond each end of the range on which an unbounded input is modelled.
_TAIL = 1e-5
#: The probability that a list of a discrete law's values may leave out.
_UNLISTED = 1e-6
#: An observed column is continuous if it has this many values, and few rows share any one.
_CONTINUOUS_VALUES, _LARGEST_ATOM = 8, 0.2
#: A fitted model keeps two nodes for each of this many bins.
_BINS = 512


@dataclass(frozen=True, eq=False)
class Law:
    """E g(U) = `weights` · g(`nodes`), with the nodes in increasing order.

    A model varies between `low` and `high`. If the law is `continuous`, the values between the
    nodes can occur too. If not, a draw is one of the nodes, or of the `values` that they stand
    for. A law that was `declared` is known exactly; any other is an estimate from the rows.
    An input with a `period` is the same at values that are a period apart, and has no ends.
    """

    nodes: Array
    weights: Array
    low: float
    high: float
    continuous: bool = False
    declared: bool = False
    values: Array | None = None
    distribution: Distribution | None = field(default=None, repr=False)
    period: float | None = None

    @classmethod
    def observed(cls, values: Array, weight: Array) -> "Law":
        if len(values) == 0:
            return NO_LAW
        nodes, inverse = np.unique(values, return_inverse=True)
        weights = np.bincount(inverse, weight) / weight.sum()
        many = len(nodes) >= _CONTINUOUS_VALUES and weights.max() < _LARGEST_ATOM
        continuous = bool(many and np.any(nodes != np.round(nodes)))
        return cls(nodes, weights, float(nodes[0]), float(nodes[-1]), continuous)

    @classmethod
    def listed(cls, values: Array, masses: Array) -> "Law":
        """Return the declared law with these masses."""
        return replace(cls.observed(values, masses), continuous=False, declared=True)

    @classmethod
    def of(cls, distribution: Distribution) -> "Law":
        continuous = distribution.mass is None
        nodes, weights = (
            _continuous_rule(distribution, FINE_PANELS)
            if continuous
            else _discrete_rule(distribution)
        )
        ends = np.array([distribution.low, distribution.high])
        far = distribution.quantile(np.array([_TAIL, 1 - _TAIL]))
        low, high = np.where(np.isfinite(ends), ends, far).tolist()
        return cls(nodes, weights, low, high, continuous, True, None, distribution)

    def rule(self, n_panels: int) -> tuple[Array, Array]:
        """Return nodes and weights, fewer than the law's own if it is continuous."""
        if self.distribution is None or not self.continuous:
            return self.nodes, self.weights
        return _continuous_rule(self.distribution, n_panels)

    @cached_property
    def compact(self) -> "Law":
        """The law as a short table. Each bin becomes two nodes with its first three moments."""
        if len(self.nodes) <= 2 * _BINS:
            return self if self.distribution is None else replace(self, distribution=None)
        nodes, weights = _two_point_rules(self.nodes, self.weights)
        nearest = np.searchsorted((self.nodes[:-1] + self.nodes[1:]) / 2, nodes)
        values = None if self.continuous else self.nodes[nearest]
        return replace(self, nodes=nodes, weights=weights, values=values, distribution=None)

    def quantile(self, probabilities: Array) -> Array:
        if len(self.nodes) == 0:
            return np.full(len(probabilities), np.nan)
        if self.continuous:
            return np.interp(probabilities, self._ranks, self.nodes)
        places = np.searchsorted((self._ranks + self.weights / 2)[:-1], probabilities)
        return (self.nodes if self.values is None else self.values)[places]

    def rank(self, x: Array) -> Array:
        """Return the probability below each value, plus half of its own."""
        if len(self.nodes) == 0:
            return np.full(len(x), 0.5)
        return np.interp(x, self.nodes, np.clip(self._ranks, 1e-12, 1 - 1e-12))

    def position(self, x: Array) -> Array:
        """Return the share of its period at which each value lies, or with no period its rank."""
        return self.rank(x) if self.period is None else (x - self.low) % self.period / self.period

    @property
    def modelled_range(self) -> tuple[float, float]:
        return (self.low, self.high) if self.period is None else (-np.inf, np.inf)

    @property
    def spread(self) -> float:
        deviations = self.nodes - self.weights @ self.nodes
        return float(np.sqrt(self.weights @ deviations**2))

    @cached_property
    def _ranks(self) -> Array:
        return np.cumsum(self.weights) - self.weights / 2


#: The law of a column with no values. A model takes it for any input that never varied.
NO_LAW = Law(np.empty(0), np.empty(0), 0.0, 1.0)


@cache
def _probability_rule(n_panels: int, low_depth: int, high_depth: int) -> tuple[Array, Array]:
    """Gauss-Legendre panels on (0, 1), the first and last cut to a quarter `depth` times."""
    low, high = (0.25 ** np.arange(1, depth + 1) / n_panels for depth in (low_depth, high_depth))
    edges = np.sort(np.concatenate([np.linspace(0, 1, n_panels + 1), low, 1 - high]))
    points, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (points + 1)).ravel(), (half * weights).ravel()


def _continuous_rule(distribution: Distribution, n_panels: int) -> tuple[Array, Array]:
    # The quantile is singular at a finite end too, unless the density is flat there.
    probes = np.array([1e-3, 0.25, 0.75, 1 - 1e-3])
    slopes = np.diff(distribution.quantile(probes)) / np.diff(probes)
    curved = not np.allclose(slopes, slopes[1], rtol=1e-6, atol=0)
    depths = [8 if np.isinf(end) else 2 * curved for end in (distribution.low, distribution.high)]
    probabilities, weights = _probability_rule(n_panels, *depths)
    return np.asarray(distribution.quantile(probabilities), dtype=float), weights


def _discrete_rule(distribution: Distribution) -> tuple[Array, Array]:
    assert distribution.mass is not None and distribution.atoms is not None
    # The quantiles find values that are not a step apart; the atoms hold the improbable ones.
    nodes, weights = _continuous_rule(distribution, FINE_PANELS)
    listed = distribution.atoms
    is_spanned = (listed >= nodes[0]) & (listed <= nodes[-1])
    listed = listed[is_spanned | (distribution.mass(listed) > _UNLISTED / 100)]
    atoms = np.union1d(nodes, listed)
    mass = distribution.mass(atoms)
    if mass.sum() < 1 - _UNLISTED:
        # There are too many values to list. Those of a heavy tail share the probability that the
        # central ones leave. A law that is wide throughout is integrated as a continuous one.
        central, is_far = distribution.mass(listed), ~np.isin(nodes, listed)
        if central.sum() < 0.5:
            return nodes, weights
        far = weights[is_far] / weights[is_far].sum() * (1 - central.sum())
        atoms, places = np.unique(np.r_[listed, nodes[is_far]], return_inverse=True)
        mass = np.bincount(places, np.r_[central, far])
    return atoms[mass > 0], mass[mass > 0] / mass.sum()


def _two_point_rules(nodes: Array, weights: Array) -> tuple[Array, Array]:
    """Return Gauss's rule of two nodes for each bin. The bins are finest in the tails."""
    angles = np.linspace(0, np.pi, _BINS, endpoint=False)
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
