"""The formula of the dense process's mean, for all draws of its hyperparameters at once."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from .._inputs.scales import Scale
from .._learning.dense import parts, rich_parts
from .._learning.dense.axes import N_COSINES, Axis, UnitRows
from .._learning.dense.covariance import _FAR
from .._learning.dense.kriging import Kriging
from .._learning.dense.process import DenseProcess
from .._typing import Array
from .rows import Map, column, unit_map
from .tracing import clip
from .warps import each_draw, mean_formula, warp_kind

#: From rows with no gap, shape (n_inputs, n_rows), and any clusters' labels, shape (1, n_rows),
#: to the mean of each response, shape (n_responses, n_rows).
Mean: TypeAlias = Callable[[Array, Array | None], Array]
#: From the coordinates z so far, shape (n_draws, n_coordinates, n_rows), and u − ½, shape
#: (n_columns, n_rows), to the coordinates after one more part.
Move: TypeAlias = Callable[[Array, Array], Array]


def dense_mean(process: DenseProcess) -> Mean:
    alike = defaultdict(list)
    for member in process.members:
        layout = [(type(p), len(p.values), vars(p).get("column")) for p in member.hyper.parts]
        alike[(*layout, warp_kind(member.warp))].append(member)
    to_unit, sums = _coordinates(process.axes), [_summed_means(own) for own in alike.values()]
    n_draws = float(len(process.members))

    def mean(X: Array, clusters: Array | None) -> Array:
        centred = to_unit(X) - 0.5
        return reduce(np.add, [each(centred, clusters) for each in sums]) / n_draws

    return mean


def _coordinates(axes: Sequence[Axis]) -> Map:
    """Return `UnitRows.unit`, shape (n_columns, n_rows)."""
    owners = [axis for axis in axes for _ in axis.mean]
    inputs = np.array([axis.position for axis in owners])
    levels = column([code for axis in axes for code in range(len(axis.mean))])
    is_level = column([axis.scale is None for axis in owners]) > 0
    to_unit = unit_map([axis.scale or Scale(0.0, 1.0) for axis in owners])
    start, width = column([a.start for a in owners]), column([a.width for a in owners])
    is_circle = ~is_level & (column([axis.is_line for axis in owners]) == 0)
    phases = np.pi / 2 * (levels == 0)  # A circle has the cosine first, and then the sine.

    def coordinates(X: Array) -> Array:
        x = X.take(inputs, 0)
        unit = (to_unit(x) - start) / width
        if is_circle.any():
            unit = np.where(is_circle, (1 + np.sin(2 * np.pi * unit + phases)) / 2, unit)
        if not is_level.any():
            return unit
        return np.where(is_level, np.equal(x, levels).astype(float) / np.sqrt(2), unit)

    return coordinates


def _summed_means(members: Sequence[Kriging]) -> Mean:
    """Return the sum of `Kriging.at(...).y_mean` over draws that have the same parts."""
    embeddings, points = [each.embedding for each in members], members[0].sites.points
    moves, by_type = [], defaultdict(list)
    for own in zip(*(each.hyper.parts for each in members), strict=True):
        values = np.array([part.values for part in own])
        by_type[type(own[0])].append(values)
        if move := MOVES[type(own[0])]:
            moves.append(move(values, own, points))
    amplitude_slopes, noise_slopes = (
        sum(by_type[kind], np.zeros((len(members), len(points.owners))))[:, None]
        for kind in (rich_parts.Amplitude, rich_parts.VaryingNoise)
    )
    covariances, main_effects = _covariances(members), _main_effects(members)
    weights = np.array([np.atleast_2d(k.weights) * k.embedding.amplitude for k in members])
    constants = np.array([each.constant.reshape(-1, 1) for each in members])
    variances, in_y = each_draw([k.variance for k in members]), [k.warp for k in members]
    nuggets, mean_of_y = each_draw(np.exp(by_type[parts.Lengths][0][:, 0])), mean_formula(in_y)
    # What sets a new cluster apart from the others counts as noise.
    apart = each_draw([e.whole - e.radial(column([e.cluster_distance])).item() for e in embeddings])

    def total(centred: Array, clusters: Array | None) -> Array:
        z = centred + np.zeros((len(members), 1, 1))
        for move in moves:
            z = move(z, centred)
        t = weights @ covariances(z, clusters)
        if main_effects is not None:
            t = t + main_effects(centred)
        amplitude = np.exp(amplitude_slopes @ centred) if amplitude_slopes.any() else 1.0

        def noise() -> Array:
            own = nuggets * np.exp(2 * noise_slopes @ centred) if noise_slopes.any() else nuggets
            return (own + np.maximum(apart, 0) * (clusters is None)) * variances * amplitude**2

        return mean_of_y(constants + amplitude * t, noise)

    return total


def _covariances(members: Sequence[Kriging]) -> Mean:
    """Return `Embedding.radial_to` of the coordinates z, shape (n_draws, n_sites, n_rows)."""
    embeddings, labels = [each.embedding for each in members], members[0].sites.points.clusters
    smoothness, roughness, distance, shared = (
        each_draw([getattr(e, name) for e in embeddings])
        for name in ("smoothness", "roughness", "cluster_distance", "cluster_variance")
    )
    sites, matern = np.array([e.z for e in embeddings]), 1 - smoothness
    offsets = np.array([np.sum(e.z**2, axis=1) + e.doubts for e in embeddings])[:, :, None]
    doubled, of_new_clusters = -2 * sites, offsets + distance

    def radial(squares: Array) -> Array:
        squares = clip(squares, 0.0, _FAR["float64"])
        r = np.sqrt(squares)
        decay, factor = np.exp(-r), (r * (matern / 3) + matern) * r + matern
        if roughness.any():
            factor = factor + (r * (3 * roughness) + roughness) * (decay * decay)
        return factor * decay + smoothness * np.exp(squares * (-1 / 6))

    def covariances(z: Array, clusters: Array | None) -> Array:
        squares = doubled @ z + (z * z).sum(1, keepdims=True)
        if clusters is None or labels is None:
            return radial(squares + of_new_clusters)
        is_same = np.equal(clusters, column(labels)).astype(float)
        return radial(squares + offsets + distance * (1 - is_same)) + shared * is_same

    return covariances


def _main_effects(members: Sequence[Kriging]) -> Map | None:
    """Return what the cosines of an `Additive` part add to t, if there is one."""
    if not len(members[0].embedding.powers):
        return None
    points = members[0].sites.points
    weights = [np.atleast_2d(each.weights) * each.embedding.amplitude for each in members]
    powers = np.array([each.embedding.powers for each in members])[:, None]
    coef = np.sqrt(2) * powers * (np.array(weights) @ points.cosines)
    columns = np.tile(points.numeric, N_COSINES)
    rates = 0.6 * np.pi * column(np.repeat(np.arange(1, N_COSINES + 1), len(points.numeric)))
    return lambda centred: coef @ np.cos(rates * (centred.take(columns, 0) + 5 / 6))


# Each of these gives one part's `apply`. Its `values` have shape (n_draws, n_values).


def _bends(values: Array, own: Sequence[Any], points: UnitRows) -> Move:
    bends = by_column(values, points)
    bends = np.where(abs(bends) < 1e-100, 1e-100, bends)  # At zero it is the limit, u − ½.
    lengths = 2 * np.sinh(bends / 2)
    return lambda z, centred: np.expm1(bends * centred) / lengths


def _lengths(values: Array, own: Sequence[Any], points: UnitRows) -> Move:
    rates = np.exp(values[:, 1 + points.owners, None])
    return lambda z, centred: z * rates


def _direction(values: Array, own: Sequence[Any], points: UnitRows) -> Move:
    first = np.arange(values.shape[1])
    return lambda z, centred: np.concatenate([z, values[:, None] @ z.take(first, 1)], axis=1)


def _step(values: Array, own: Sequence[Any], points: UnitRows) -> Move:
    height, sharpness = map(each_draw, np.exp(values[:, :2].T))
    centre, spread = each_draw([p.centre for p in own]), each_draw([p.spread for p in own])
    place = each_draw(values[:, 2])

    def move(z: Array, centred: Array) -> Array:
        offsets = (z.take([own[0].column], 1) - centre) / spread - place
        return np.concatenate([z, height * np.tanh(sharpness * offsets)], axis=1)

    return move


def _ripple(values: Array, own: Sequence[Any], points: UnitRows) -> Move:
    radius, rate = each_draw(np.exp(np.minimum(values[:, 0], 5.0))), each_draw(values[:, 1])

    def move(z: Array, centred: Array) -> Array:
        angles = rate * centred.take([own[0].column], 0)
        return np.concatenate([z, radius * np.cos(angles), radius * np.sin(angles)], axis=1)

    return move


def by_column(values: Array, points: UnitRows) -> Array:
    """Spread one value a numeric input over all the columns, with 0 for those of levels."""
    spread = np.zeros((len(values), len(points.owners), 1))
    spread[:, points.numeric, 0] = values
    return spread


#: How each part moves the coordinates. Those that set only other quantities have None.
MOVES: dict[type, Callable[[Array, Sequence[Any], UnitRows], Move] | None] = {
    **{parts.Bends: _bends, parts.Lengths: _lengths, parts.Direction: _direction},
    **{rich_parts.Step: _step, rich_parts.Ripple: _ripple},
    **dict.fromkeys([parts.Warping, parts.Smoothness, parts.Variance]),
    **dict.fromkeys([parts.ClusterDistance, parts.ClusterVariance, rich_parts.Roughness]),
    **dict.fromkeys([rich_parts.Amplitude, rich_parts.VaryingNoise, rich_parts.Additive]),
}
