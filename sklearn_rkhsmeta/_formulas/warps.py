"""The mean of y from the normal laws of its warps, for many processes at once."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._learning.warps import _NODES, _WEIGHTS, LogWarp, Warp
from .._typing import Array
from .rows import Map
from .tracing import clip

#: In place of a power of zero, this gives a formula's limit.
_TINY = 1e-100


def each_draw(numbers: Sequence[Any] | Array) -> Array:
    """Return one number a draw, shape (n_draws, 1, 1)."""
    return np.array(numbers, dtype=float).reshape(-1, 1, 1)


def warp_kind(warp: Warp) -> tuple[Any, ...]:
    """Warps of one kind share a formula."""
    return type(warp), warp.bounds, isinstance(warp, LogWarp) or vars(warp)["curvature"] != 0


def mean_formula(warps: Sequence[Warp]) -> Callable[[Array, Callable[[], Array]], Array]:
    """Return the sum of `Warp.mean` over warps of one kind.

    It takes t, shape (n_draws, n_outputs, n_rows), and a function that gives its variance.
    """
    kind, bounds, is_curved = warp_kind(warps[0])
    inverse = (_of_logs if kind is LogWarp else _curved if is_curved else _straight)(warps)
    if warps[0].is_straight:
        return lambda t, variance: inverse(t).sum(0)
    nodes, weights = _NODES.reshape(-1, 1, 1, 1), _WEIGHTS.reshape(-1, 1, 1)

    def mean(t: Array, variance: Callable[[], Array]) -> Array:
        return (clip(inverse(t + nodes * np.sqrt(variance())), *bounds).sum(1) * weights).sum(0)

    return mean


def _straight(warps: Sequence[Any]) -> Map:
    centre, spread = each_draw([w.centre for w in warps]), each_draw([w.spread for w in warps])
    return lambda t: centre + spread * t


def _curved(warps: Sequence[Any]) -> Map:
    """Return `ResponseWarp._inverse`."""
    low, high = map(each_draw, zip(*(w._bent(w._trusted) for w in warps), strict=True))
    slopes = (np.maximum(np.exp(w.curvature * w._observed), 1.0) for w in warps)
    low_slope, high_slope = map(each_draw, zip(*slopes, strict=True))
    pole, in_y = each_draw([w._pole for w in warps]), _straight(warps)
    power = each_draw([w._power or _TINY for w in warps])

    def inverse(t: Array) -> Array:
        inside = clip(t, low, high)
        beyond = (t - inside) / np.where(t < inside, low_slope, high_slope)
        logs = np.log1p(power * inside) / (power * pole)
        return in_y(pole * np.expm1(np.minimum(logs, 50.0)) + beyond)

    return inverse


def _of_logs(warps: Sequence[Any]) -> Map:
    """Return `LogWarp._inverse`."""
    ends = (w._bent(np.array([w.low, w.high])) for w in warps)
    low, high = map(each_draw, zip(*ends, strict=True))
    curvature = each_draw([w.curvature or _TINY for w in warps])
    spread, top = each_draw([w.spread for w in warps]), each_draw([w._top for w in warps])
    reference = each_draw([w.reference for w in warps])

    def inverse(t: Array) -> Array:
        inside = clip(t, low, high)
        bent = curvature * inside
        logs = spread * (np.log1p(bent) / curvature + (t - inside) / (1 + bent))
        trusted = np.minimum(logs, top)
        return reference * np.exp(trusted) * (1 + np.minimum(logs - trusted, 1e3))

    return inverse
