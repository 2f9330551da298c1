"""What a plain process's errors suggest: a ripple along one input, or a jump across a boundary.

A gradient finds neither from afar. Each clue is only a start, which the likelihood may reject.
"""

from operator import itemgetter

import numpy as np

from ..._typing import Array
from .kriging import Kriging
from .rich_parts import Jump, Ripple

#: A ripple has from this many periods to one for this many sites, or this many at most.
_LEAST_PERIODS, _SITES_A_PERIOD, _MOST_PERIODS = 2.5, 4, 48
#: A clue is followed if its χ² is above this. Among all that are tried, chance gives about 15.
_RIPPLE_SCORE, _JUMP_SCORE = 20.0, 20.0
#: A boundary is sought across the axes, and across the gradient at this many of the steepest sites.
_STEEP_SITES = 12
#: The best is then tilted by these amounts, and must explain this share of the misfit.
_TILTS, _JUMP_SHARE = (0.3, 0.1), 0.15
#: It is sought if the errors are this share of the variance, and an eighth of them this share.
_VISIBLE, _CROWDED = 2e-3, 0.6
#: It has at least this many sites on each side.
_LEAST_SIDE = 4


def ripple(kriging: Kriging) -> Ripple | None:
    """Return the peak of the periodograms of the held-out errors, if it stands out."""
    points, best = kriging.sites.points, (_RIPPLE_SCORE, -1, 0.0)
    errors = kriging.weights / np.sqrt(kriging.precision.diagonal())
    errors = errors / np.sqrt(np.mean(errors**2) + 1e-300)
    for column in points.numeric.tolist():
        u = points.centred[:, column]
        n_most = min(len(np.unique(u)) / _SITES_A_PERIOD, _MOST_PERIODS)
        rates = 2 * np.pi * np.arange(_LEAST_PERIODS, n_most, 0.25)
        if len(rates):
            waves = np.tile(np.exp(0.5j * np.pi * u), (len(rates), 1))
            waves[0] = errors * np.exp(1j * rates[0] * u)
            scores = 2 * np.abs(np.cumprod(waves, axis=0).sum(axis=1)) ** 2 / len(u)
            best = max(best, (scores.max(), column, rates[scores.argmax()]))
    return None if best[1] < 0 else Ripple(np.array([-1.0, best[2]]), best[1])


def has_crowded_errors(kriging: Kriging) -> bool:
    """Whether a few runs hold most of the held-out error, as those beside a jump do."""
    squares = np.sort((kriging.warp.inverse(kriging.left_out().mean) - kriging.sites.rows.y) ** 2)
    is_large = squares.mean() > _VISIBLE * kriging.sites.rows.spread**2
    return bool(is_large and squares[-len(squares) // 8 :].sum() > _CROWDED * squares.sum())


def jump(stiff: Kriging) -> Jump | None:
    """Return the step s of largest score (sᵀα)² / σ² sᵀQs among some planes, if it stands out.

    The process is too `stiff` to have followed the jump.
    """
    points, e = stiff.sites.points, stiff.embedding
    n_sites, n_columns = points.unit.shape
    if n_sites < 3 * _LEAST_SIDE:
        return None
    gradients = stiff.steepness()[:, :n_columns] * e.rates[points.owners]
    steepest = gradients[np.argsort(-np.abs(stiff.weights))[:_STEEP_SITES]]
    leading = np.argsort(-np.sum(steepest**2, axis=0))[: _STEEP_SITES // 2]
    common = np.linalg.svd(steepest, full_matrices=False)[2][:1]

    def scored(normal: Array) -> tuple[float, float, Array]:
        normal = normal / (np.linalg.norm(normal) + 1e-300)
        heights = points.centred @ normal
        order = np.argsort(heights)
        precision = stiff.precision[order].take(order, axis=1)
        sizes = np.cumsum(2 * np.tril(precision).sum(axis=1) - precision.diagonal())[:-1]
        scores = np.cumsum(stiff.weights[order])[:-1] ** 2 / np.maximum(sizes, 1e-300)
        scores *= (np.diff(heights[order]) > 1e-9) / stiff.variance
        k = _LEAST_SIDE - 1 + int(scores[_LEAST_SIDE - 1 : 1 - _LEAST_SIDE].argmax())
        return scores[k], -heights[order[k : k + 2]].mean(), normal

    normals = np.vstack([np.eye(n_columns)[leading], common, steepest])
    best = max(map(scored, normals), key=itemgetter(0))
    for tilt in _TILTS:
        for step in np.eye(n_columns)[leading[:4]] * tilt:
            best = max(best, scored(best[2] + step), scored(best[2] - step), key=itemgetter(0))
    score, offset, normal = best
    if score < max(_JUMP_SCORE, _JUMP_SHARE * n_sites):
        return None
    return Jump(np.r_[0.0, 2.5, offset, normal, np.zeros(n_columns)])
