"""Importance sampling of standard normal inputs, fitted by the cross-entropy method.

The sampling law is a ladder of normal laws. Each rung is fitted to the points whose score is in
the top tenth, hundredth, ... of its law, and finds the points that the next rung is fitted to.
Every point is weighed against the whole mixture, so a poor rung costs precision and adds no bias.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..._inputs.inputs import unit_points
from ..._typing import Array

#: Sampling reaches into a tail to a probability of 10 to minus this power.
N_DECADES = 6
#: The points drawn to fit the next rungs: for each tail the first number, or the second for each
#: steered coordinate, and in all at most the third times that.
_TAIL_POINTS, _POINTS_A_COORDINATE, _MOST_TAILS = 768, 64, 4
#: A normal law is fitted to at least this many points.
_LEAST_POINTS = 24
#: Where a tail is narrower than the inputs' law, its rung has this many times its variance, so as
#: to reach the next tail.
_OVERLAP = 3.0
#: Wide laws get this share of the points, and find the parts of a tail that no rung leads to. One
#: has the first spread in every coordinate, and each of the others the second in one coordinate.
_WIDE_SHARE, _WIDE_SPREAD, _AXIS_SPREAD = 0.2, 2.0, 4.0
#: The share of the inputs' own law, which bounds every weight, when whole laws are wanted and when
#: events are.
_BULK_SHARE, _DEFENSIVE_SHARE = 0.35, 0.05
#: The rungs of the events themselves count this many times as much as all those below them.
_EMPHASIS = 4.0

#: From points, shape (n_points, n_dimensions), to their scores, shape (n_points, n_tails).
Scores = Callable[[Array], Array]


@dataclass(frozen=True)
class ScoreSpace:
    """Of `n_dimensions`, only the first `n_steered` ever leave the standard normal law."""

    n_dimensions: int
    n_steered: int


@dataclass(frozen=True, eq=False)
class NormalLaw:
    """A normal law about `mean`, with `spreads` along the columns of `axes`, and 1 across them.

    It has this `share` of a mixture.
    """

    mean: Array
    axes: Array
    spreads: Array
    share: float = 1.0

    @classmethod
    def centred(cls, axes: Array, spread: float, share: float) -> "NormalLaw":
        return cls(np.zeros(len(axes)), axes, np.full(axes.shape[1], spread), share)

    @classmethod
    def fitted(cls, z: Array, weights: Array) -> "NormalLaw":
        """Match the moments. A variance within Marchenko and Pastur's range of chance stays 1."""
        weights = np.minimum(weights, np.sort(weights)[-int(np.sqrt(len(weights)))])
        weights = weights / weights.sum()
        mean = weights @ z
        variances, axes = np.linalg.eigh((weights * (z - mean).T) @ (z - mean))
        chance = np.sqrt(z.shape[1] * (weights @ weights))
        is_wide = variances > (1 + chance) ** 2
        is_narrow = variances < min(max(1 - chance, 0) ** 2, 1 / _OVERLAP)
        kept = is_wide | is_narrow
        variances = np.where(is_narrow, _OVERLAP * np.maximum(variances, 1e-12), variances)
        return cls(mean, axes[:, kept], np.sqrt(variances[kept]))

    def moved(self, z: Array) -> Array:
        """Turn standard normal points into points of this law."""
        return self.mean + z + (z @ self.axes * (self.spreads - 1)) @ self.axes.T

    def log_ratio(self, z: Array) -> Array:
        """Return the log of this density over the standard normal one, at the columns of z."""
        result = self.mean @ z - (self.mean @ self.mean / 2 + np.log(self.spreads).sum())
        if len(self.spreads):
            along = self.axes.T @ z - (self.mean @ self.axes)[:, None]
            result += np.dot((1 - self.spreads**-2) / 2, np.square(along, out=along))
        return result


@dataclass(frozen=True, eq=False)
class SamplingLaw:
    """A mixture of `normals` in the steered coordinates of a `space`."""

    normals: tuple[NormalLaw, ...]
    space: ScoreSpace

    @classmethod
    def of(cls, rungs: Sequence[NormalLaw], own_share: float, space: ScoreSpace) -> "SamplingLaw":
        """Mix the inputs' own law, the wide ones and the `rungs`."""
        axes, rest = np.eye(space.n_steered), 1 - own_share
        wide = [
            NormalLaw.centred(axes, _WIDE_SPREAD, len(axes) / 2),
            *(NormalLaw.centred(axis[:, None], _AXIS_SPREAD, 1.0) for axis in axes),
        ]
        normals = [
            NormalLaw.centred(axes[:, :0], 1.0, own_share),
            *_sharing(wide, rest * _WIDE_SHARE),
            *_sharing(rungs, rest * (1 - _WIDE_SHARE)),
        ]
        return cls(tuple(_sharing([each for each in normals if each.share], 1.0)), space)

    def draw(self, n_points: int, rng: np.random.Generator) -> Array:
        """Return scrambled Sobol points. One more coordinate chooses each point's normal law."""
        unit = unit_points(1 + self.space.n_dimensions, n_points, rng)
        edges = np.cumsum([normal.share for normal in self.normals[:-1]])
        owners = np.searchsorted(edges, unit[:, 0], side="right")
        z = ndtri(np.clip(unit[:, 1:], 1e-12, 1 - 1e-12))
        steered = z[:, : self.space.n_steered]
        for number in np.unique(owners):
            own = np.flatnonzero(owners == number)
            steered[own] = self.normals[number].moved(steered[own])
        return z

    def ratio(self, z: Array) -> Array:
        """Return this density over the standard normal one."""
        steered, total = z[:, : self.space.n_steered].T.copy(), np.zeros(len(z))
        for normal in self.normals:
            total += normal.share * np.exp(np.clip(normal.log_ratio(steered), -300, 300))
        return total

    def weights(self, z: Array) -> Array:
        """Return the probability that each of the points of `draw` stands for."""
        weights = 1 / self.ratio(z)
        return weights / weights.sum()


def law_of_tails(
    scores: Scores, space: ScoreSpace, n_decades: int, rng: np.random.Generator
) -> SamplingLaw:
    """Return a law for the bulk, and for each score's upper tail down to 10^−`n_decades`."""
    lower, last = _ladder(scores, space, n_decades, np.inf, rng)
    return SamplingLaw.of([*lower, *last], _BULK_SHARE, space)


def law_of_events(
    scores: Scores, space: ScoreSpace, n_decades: int, rng: np.random.Generator
) -> SamplingLaw:
    """Return a law for the events that each score is positive, or for the nearest to them."""
    lower, last = _ladder(scores, space, n_decades, 0.0, rng)
    rungs = [*_sharing(lower, 1.0), *_sharing(last, _EMPHASIS)]
    return SamplingLaw.of(rungs, _DEFENSIVE_SHARE, space)


def weighted_quantiles(samples: Array, weights: Array, levels: Array) -> Array:
    """Return the least values at which the distribution function reaches the `levels`.

    Each row of `samples` is one sample, with `weights` of its own or the same for all.
    """
    order = np.argsort(samples, axis=1)
    cumulative = np.take_along_axis(np.atleast_2d(weights), order, axis=1).cumsum(axis=1)
    places = np.array([np.searchsorted(each[:-1], levels) for each in cumulative])
    return np.take_along_axis(samples, np.take_along_axis(order, places, axis=1), axis=1)


def _ladder(
    scores: Scores, space: ScoreSpace, n_decades: int, goal: float, rng: np.random.Generator
) -> tuple[list[NormalLaw], list[NormalLaw]]:
    """Return the lower rungs and the last ones. A ladder ends at the tail that is past `goal`."""
    size = max(_TAIL_POINTS, _POINTS_A_COORDINATE * space.n_steered)
    stages = [(2 * size, SamplingLaw.of([], 1 - _WIDE_SHARE, space))]
    z = stages[0][1].draw(2 * size, rng)
    found, densities = scores(z), len(z) * stages[0][1].ratio(z)
    climbing = [tail for tail, column in enumerate(found.T) if not np.isnan(column).any()]
    lower: list[NormalLaw] = []
    last: list[NormalLaw] = []
    for decade in range(1, n_decades + 1):
        latest: list[NormalLaw] = []
        for tail in list(climbing):
            rows = _top(found[:, tail], 1 / densities, 0.1**decade)
            is_past = found[:, tail] > goal
            rows = np.flatnonzero(is_past) if (arrived := is_past[rows].all()) else rows
            rung = _rung(z[rows, : space.n_steered], 1 / densities[rows])
            if arrived or decade == n_decades:
                climbing.remove(tail)
                last += rung
            else:
                latest += rung
        if not climbing:
            break
        lower += latest
        law = SamplingLaw.of(latest, 0.0, space)
        more = law.draw(size * min(len(climbing), _MOST_TAILS), rng)
        stages.append((len(more), law))
        densities = np.r_[
            densities + len(more) * law.ratio(z), sum(n * each.ratio(more) for n, each in stages)
        ]
        z, found = np.vstack([z, more]), np.vstack([found, scores(more)])
    return lower, last


def _top(scores: Array, weights: Array, probability: float) -> Array:
    """Return the points of highest score that hold this probability."""
    order = np.argsort(-scores, kind="stable")
    return order[: max(np.searchsorted(np.cumsum(weights[order]), probability), _LEAST_POINTS)]


def _rung(z: Array, weights: Array) -> list[NormalLaw]:
    """Fit normal laws to a tail. One that is wider than the inputs' law has parts, and is cut."""
    normal = NormalLaw.fitted(z, weights)
    if not np.any(normal.spreads > np.sqrt(_OVERLAP)):
        return [normal]
    is_far = (z - normal.mean) @ normal.axes[:, -1] > 0
    if min(is_far.sum(), (~is_far).sum()) < _LEAST_POINTS:
        return [normal]
    # The root favours a small part, which may be the large one further out.
    parts = [
        _sharing(_rung(z[side], weights[side]), np.sqrt(weights[side].sum()))
        for side in (is_far, ~is_far)
    ]
    return _sharing([*parts[0], *parts[1]], 1.0)


def _sharing(normals: Sequence[NormalLaw], share: float) -> list[NormalLaw]:
    """Scale the laws' shares so that they add up to `share`."""
    total = sum(normal.share for normal in normals)
    return [replace(normal, share=share * normal.share / total) for normal in normals]
