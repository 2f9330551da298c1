"""The nearest coefficients whose slopes have the right signs, by cutting planes (Kelley, 1960)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from sklearn.exceptions import ConvergenceWarning

from ..._linalg import Cholesky, evenly_spaced
from ..._typing import Array
from .slopes import Slopes

#: Each round descends from this many new points an input. When they find nothing, so do this many
#: more sets of points, and only then is the search over.
_STARTS, _LAST_SETS = 128, 16
#: A round adds at most this many constraints an input.
_CUTS = 32
#: The least slope at the constrained points grows by this factor a round, up to this many times.
_GROWTH, _MOST_ROUNDS = 1.1, 200


@dataclass(frozen=True, eq=False)
class Solution:
    """The `coef`, whose slopes are at least `margin` at the points that were constrained."""

    coef: Array
    margin: float


def is_monotone(coef: Array, slopes: Sequence[Slopes], rng: np.random.Generator) -> bool:
    return _search(coef, slopes, [each.random_points(1, rng) for each in slopes], rng) is None


def nearest_monotone(
    start: Array, metric: Array, slopes: Sequence[Slopes], margin: float, rng: np.random.Generator
) -> Solution:
    """Minimise (c − `start`)ᵀ `metric` (c − `start`) until no slope is found below zero.

    Each round seeks the worst slopes and constrains them too. They are held at a small `margin`
    above zero, which also lifts their neighbours, and so ends the search in few rounds.
    """
    factor, coef = Cholesky(metric), start
    normals, at_start = np.empty((0, len(start))), np.empty(0)
    known = [each.random_points(1, rng) for each in slopes]
    for _ in range(_MOST_ROUNDS):
        if (found := _search(coef, slopes, known, rng)) is None:
            return Solution(coef, margin)
        known = found
        cuts = np.vstack([_cuts(*pair, len(coef)) for pair in zip(slopes, found, strict=True)])
        normals = np.vstack([normals, factor.half_solve(cuts.T).T])
        at_start, margin = np.r_[at_start, cuts @ start], margin * _GROWTH
        step, multipliers = least_distance(normals, margin - at_start)
        coef = start + factor.half_solve(step, transposed=True)
        is_kept = (multipliers > 0) | (at_start + normals @ step < 2 * margin)
        normals, at_start = normals[is_kept], at_start[is_kept]
    warnings.warn(
        f"monotonic_cst is not met everywhere after {_MOST_ROUNDS} rounds. Lower max_order, or "
        "list the interactions that the model may hold.",
        ConvergenceWarning,
        stacklevel=2,
    )
    return Solution(coef, margin)


def least_distance(normals: Array, floors: Array) -> tuple[Array, Array]:
    """Return the shortest u with `normals` u ≥ `floors`, and the constraints' multipliers.

    It follows from non-negative least squares (Lawson and Hanson, 1974, chapter 23).
    """
    lengths = np.linalg.norm(normals, axis=1)
    size = np.max(floors / lengths)
    system = np.column_stack([normals, floors / size]) / lengths[:, None]
    # The last column of the triangle is the target, so the problem has no more rows than unknowns.
    target = np.r_[np.zeros(normals.shape[1]), 1.0]
    triangle = np.asarray(np.linalg.qr(np.column_stack([system.T, target]), mode="r"))
    weights = nnls(triangle[:, :-1], triangle[:, -1], maxiter=30 * len(floors))[0]
    residual = weights @ system - target
    return -size * residual[:-1] / residual[-1], weights


def _search(
    coef: Array, slopes: Sequence[Slopes], known: Sequence[Array], rng: np.random.Generator
) -> list[Array] | None:
    """Return each input's points of negative slope, or None if a thorough search finds none."""
    for n_sets in (1, _LAST_SETS):
        found = [_falls(*pair, coef, n_sets, rng) for pair in zip(slopes, known, strict=True)]
        if any(points.shape[1] for points in found):
            return found
    return None


def _falls(
    slopes: Slopes, known: Array, coef: Array, n_sets: int, rng: np.random.Generator
) -> Array:
    """Return points of negative slope: the worst, and others that are spread over the cells."""
    found = []
    for _ in range(n_sets):
        starts = slopes.random_points(_STARTS, rng)
        starts = np.hstack([starts, known, starts[:, ::4]])
        points, values = slopes.descended(coef, starts, _STARTS)
        found.append(np.vstack([points, values])[:, values < 0])
    falls = np.unique(np.hstack(found)[::-1], axis=1)[::-1]  # The worst come first.
    points = falls[:-1].astype(np.intp)
    worst_of_cell = np.unique(points[-1], return_index=True)[1]
    spread = worst_of_cell[evenly_spaced(len(worst_of_cell), _CUTS // 2)]
    return points[:, np.union1d(spread, np.arange(min(_CUTS // 2, points.shape[1])))]


def _cuts(slopes: Slopes, points: Array, n_features: int) -> Array:
    cuts = np.zeros((points.shape[1], n_features))
    cuts[:, slopes.held] = slopes.of_features(points).T
    return cuts
