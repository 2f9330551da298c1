"""The map from a numeric input to [0, 1], where the kernels live."""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from .laws import Law

#: How far beyond the central 90% of a law, in widths of that range, a value is an outlier.
_FENCE = 1.5
#: How far beyond the other values, in the same widths, the outliers are put.
_MARGIN = 0.25
#: A tail's scale is the mean excess of this many extreme values over the next one.
_TAIL_VALUES = 5
#: An exponential tail keeps under 1% of its variance beyond this many of its scales.
_TAIL_SCALES = 7.0
#: The least and the most by which a range grows at each end, as shares of itself. The tail of a
#: declared law may take the last.
_LEAST_MARGIN, _MOST_MARGIN, _MOST_TAIL = 0.1, 0.5, 1.0


@dataclass(frozen=True)
class Scale:
    """Clip to [`low`, `high`], apply asinh((x − `centre`) / `width`), and stretch onto [0, 1].

    The asinh is left out if `width` is None. Clipping is why a model is constant beyond its range.
    With a `period`, the map is instead ((x − `low`) mod `period`) / `period`.
    """

    low: float
    high: float
    centre: float = 0.0
    width: float | None = None
    period: float | None = None

    @property
    def wraps(self) -> bool:
        return self.period is not None

    def __call__(self, x: Array) -> Array:
        if self.period is not None:
            return (x - self.low) % self.period / self.period
        start, end = self.warp(np.array([self.low, self.high]))
        return (self.warp(np.clip(x, self.low, self.high)) - start) / (end - start)

    def warp(self, x: Array) -> Array:
        return x if self.width is None else np.arcsinh((x - self.centre) / self.width)

    def unwarp(self, z: Array) -> Array:
        return z if self.width is None else self.centre + self.width * np.sinh(z)


def affine_scale(law: Law) -> Scale:
    if law.period is not None:
        return Scale(float(law.low), float(law.low + law.period), period=law.period)
    return Scale(float(law.low), float(law.high))


def skew_tolerance(n_values: int) -> float:
    """Return how far a bell shape and sampling noise take values from their ranks."""
    return 0.15 + 1 / n_values**0.5


def robust_scale(law: Law, tolerance: float | None = None) -> Scale:
    """Return a map under which neither skew nor outliers crowd the values into a corner.

    It is affine if that keeps the central values within `tolerance` of their ranks, which by
    default allows for a bell shape and for sampling noise.
    """
    if len(law.nodes) < 4 or law.period is not None:
        return affine_scale(law)
    cumulative = np.cumsum(law.weights)
    # The offset keeps equal weights, whose sums fall on these levels, clear of rounding.
    first, last = np.searchsorted(cumulative, [0.05 + 1e-9, 0.95 - 1e-9])
    if last - first < 2:
        return affine_scale(law)
    # A value that is very common, such as zero, needs no more room than a fairly common one.
    weights = np.minimum(law.weights[first : last + 1], 0.05)
    ranks = np.cumsum(weights) - weights / 2
    ranks = (ranks - ranks[0]) / (ranks[-1] - ranks[0])
    picked = np.unique(np.searchsorted(ranks, np.linspace(0, 1, 41) * (1 - 1e-9)))
    points, ranks = law.nodes[first : last + 1][picked], ranks[picked]
    if tolerance is None:
        tolerance = skew_tolerance(len(law.nodes))
    scale = affine_scale(law)
    if _distance_from(ranks, points) > tolerance:
        scale = _best_warp(law, points, ranks)
    return _fenced(scale, law, points[[0, -1]])


def tail_scales(values: Array) -> Array:
    """Return the scales of the lower and the upper tail of sorted values."""
    count = min(_TAIL_VALUES, len(values) - 1)
    return np.array(
        [values[count] - values[:count].mean(), values[-count:].mean() - values[-count - 1]]
    )


def extended(scale: Scale, law: Law) -> Scale:
    """Widen a range by the margin through which a learned model goes on before it is flat.

    That is a tenth of the range, or more where new rows are likely to fall. One new row in
    (n + 1) / 2 lies outside the range of n rows, and a declared law is followed past its 1e-8
    quantiles. Two values show no trend, and an observed end that outliers set has its margin.
    """
    if len(law.nodes) <= 2 or scale.wraps:
        return scale
    nodes, (start, end) = scale.warp(law.nodes), scale.warp(np.array([scale.low, scale.high]))
    if law.declared:
        margins = np.minimum([start - nodes[0], nodes[-1] - end], _MOST_TAIL * (end - start))
    else:
        # An end that many rows share, such as zero, is a bound and not a tail.
        is_tail = law.weights[[0, -1]] < 2.5 * np.quantile(law.weights, 0.25)
        margins = (
            np.minimum(_TAIL_SCALES * tail_scales(nodes), _MOST_MARGIN * (end - start)) * is_tail
        )
    if not law.continuous:  # The next whole value is in reach, such as next year.
        steps = np.diff(nodes)[[0, -1]]
        margins = np.maximum(margins, np.minimum(steps, _MOST_MARGIN * (end - start)))
    is_open = law.declared | np.equal([scale.low, scale.high], [law.low, law.high])
    below, above = np.maximum(margins, _LEAST_MARGIN * (end - start)) * is_open
    low, high = scale.unwarp(np.array([start - below, end + above]))
    return replace(scale, low=min(float(low), scale.low), high=max(float(high), scale.high))


def _distance_from(ranks: Array, z: Array) -> Array:
    """Return the largest distance between `ranks` and `z` stretched onto [0, 1]."""
    span = np.maximum(z[..., -1:] - z[..., :1], np.finfo(float).tiny)
    return np.abs((z - z[..., :1]) / span - ranks).max(axis=-1)


def _best_warp(law: Law, points: Array, ranks: Array) -> Scale:
    centres = np.array([law.low, points[0], points[len(points) // 2], points[-1], law.high])
    widths = (points[-1] - points[0]) * 0.5 ** np.arange(-1, 30)
    warped = np.arcsinh((points - centres[:, None, None]) / widths[:, None])
    # Of the warps that do about equally well, the gentlest is taken.
    distance = _distance_from(ranks, warped) + 0.002 * np.arange(len(widths))
    centre, width = np.unravel_index(np.argmin(distance), distance.shape)
    return Scale(float(law.low), float(law.high), float(centres[centre]), float(widths[width]))


def _fenced(scale: Scale, law: Law, central: Array) -> Scale:
    start, end = scale.warp(central)
    span = end - start
    fences = scale.unwarp(np.array([start - _FENCE * span, end + _FENCE * span]))
    inside = scale.warp(law.nodes[(law.nodes >= fences[0]) & (law.nodes <= fences[1])][[0, -1]])
    near_low, near_high = scale.unwarp(inside + _MARGIN * span * np.array([-1, 1]))
    low = law.low if law.low >= fences[0] else max(near_low, law.low)
    high = law.high if law.high <= fences[1] else min(near_high, law.high)
    return Scale(float(low), float(high), scale.centre, scale.width)
