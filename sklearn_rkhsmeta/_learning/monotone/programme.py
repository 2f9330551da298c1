"""The nearest coefficients whose slopes have the right signs, by cutting planes (Kelley, 1960)."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import nnls
from sklearn.exceptions import ConvergenceWarning

from ..._basis.products import ProductFeatures, ProductTerms
from ..._linalg import Cholesky, evenly_spaced
from ..._typing import Array
from .slopes import GridSlopes

#: Each round descends from this many new points an input. When they find nothing, so do this many
#: more sets of points, and only then is the search over.
_STARTS, _LAST_SETS = 128, 16
#: A round adds at most this many constraints an input.
_CUTS = 32
#: A constraint is set aside while its slope is over this many margins.
_SLACK = 1.5
#: The margin starts at this share of its full size, and grows by this factor a round.
_FIRST_MARGIN, _GROWTH = 0.1, 1.15
#: At its full size it is also at least this share of the change that the constraints have made,
#: over the root of the number of inputs: their margins together must not outgrow that change.
_OF_CHANGE = 0.8
#: Features are dropped once in this many rounds. Their variance may be this share of that change's,
#: times the number of the round.
_PERIOD, _DROPPED = 4, 0.00075
_MOST_ROUNDS = 200


def is_monotone(terms: ProductTerms, signs: Mapping[int, int], rng: np.random.Generator) -> bool:
    found = _search(terms.coef, _slopes(terms.features, signs), None, rng)
    return not any(points.size for points in found)


def nearest_monotone(
    free: ProductTerms,
    signs: Mapping[int, int],
    metric: Array,
    ridge: Array,
    resolution: float,
    rng: np.random.Generator,
) -> tuple[ProductTerms, float]:
    """Minimise (c − c₀)ᵀ `metric` (c − c₀) + `ridge` · c² until no slope has a wrong sign.

    c₀ are the `free` coefficients. Each round seeks the worst slopes and constrains them too. They
    are held at a margin above zero, which is returned. It lifts their neighbours, and so ends the
    search, and its full size is √`resolution` over the input's range.

    A product of many functions can be so steep in a corner that its coefficient must be next to
    zero, which cuts approach very slowly. Such features are dropped once they are small.
    """
    terms, alive, pull = free, np.arange(len(free.coef)), metric @ free.coef
    metric, cuts = metric + np.diag(ridge), np.empty((0, len(alive)))
    slopes, known, margin, change = _slopes(free.features, signs), None, 0.0, 0.0
    for number in range(1, _MOST_ROUNDS + 1):
        found = _search(terms.coef, slopes, known, rng)
        if not any(points.size for points in found) and np.all(cuts @ terms.coef >= 0):
            return terms, margin
        new = np.vstack([_cuts(*pair, len(alive)) for pair in zip(slopes, found, strict=True)])
        cuts, known, features = np.vstack([cuts, new]), found, terms.features
        is_tight = cuts @ terms.coef <= _SLACK * margin
        if number % _PERIOD == 0 and len(new) > _CUTS // 2:  # With fewer, the end is near.
            kept = _gentle_features(terms, slopes, _DROPPED * number * change**2)
            alive, cuts, features = alive[kept], cuts[:, kept], features.subset(kept)
            slopes, known = _slopes(features, signs), None
        share = min(_FIRST_MARGIN * _GROWTH ** (number - 1), 1.0)
        margin = max(
            share * np.sqrt(resolution), share**2 * _OF_CHANGE * change / len(signs) ** 0.5
        )
        factor = Cholesky(metric[np.ix_(alive, alive)])
        centre = factor.solve(pull[alive])
        tight = cuts[is_tight]
        step = least_distance(factor.half_solve(tight.T).T, margin - tight @ centre)
        terms = ProductTerms(features, centre + factor.half_solve(step, transposed=True))
        change = float(np.linalg.norm(step))
    warnings.warn(
        f"monotonic_cst is not met everywhere after {_MOST_ROUNDS} rounds. Lower max_order, or "
        "list the interactions that the model may hold.",
        ConvergenceWarning,
        stacklevel=2,
    )
    return terms, margin


def _slopes(features: ProductFeatures, signs: Mapping[int, int]) -> list[GridSlopes]:
    held = {a for group in features.groups for a in group}
    return [GridSlopes(features, a, sign) for a, sign in signs.items() if a in held]


def _gentle_features(terms: ProductTerms, slopes: Sequence[GridSlopes], allowance: float) -> Array:
    """Return all the features but the interactions with the least variance for their slope.

    The variances of those that are left out add up to no more than the `allowance`.
    """
    steepest = np.zeros(len(terms.coef))
    for each in slopes:
        steepest[each.held] += each.steepest
    joint = np.flatnonzero((steepest > 0) & terms.features.factors[:, 1:].any(axis=1))
    worth = np.abs(terms.coef * terms.features.variances)[joint] / steepest[joint]
    order = joint[np.argsort(worth, kind="stable")]
    dropped = order[np.cumsum((terms.coef**2 * terms.features.variances)[order]) <= allowance]
    return np.setdiff1d(np.arange(len(terms.coef)), dropped)


def least_distance(normals: Array, floors: Array) -> Array:
    """Return the shortest u with `normals` u ≥ `floors`.

    It follows from non-negative least squares (Lawson and Hanson, 1974, chapter 23).
    """
    lengths = np.linalg.norm(normals, axis=1)
    size = np.abs(floors / lengths).max() or 1.0
    system = np.column_stack([normals, floors / size]) / lengths[:, None]
    # The last column of the triangle is the target, so the problem has no more rows than unknowns.
    target = np.r_[np.zeros(normals.shape[1]), 1.0]
    triangle = np.asarray(np.linalg.qr(np.column_stack([system.T, target]), mode="r"))
    weights = nnls(triangle[:, :-1], triangle[:, -1], maxiter=30 * len(floors))[0]
    residual = weights @ system - target
    return -size * residual[:-1] / residual[-1]


def _search(
    coef: Array,
    slopes: Sequence[GridSlopes],
    known: Sequence[Array] | None,
    rng: np.random.Generator,
) -> list[Array]:
    """Return each input's points of negative slope. If a quick search finds none, search more.

    Descents also start from any points that are `known` from the last round.
    """
    known = known or [each.random_points(1, rng) for each in slopes]
    for n_sets in (1, _LAST_SETS):
        found = [_falls(*pair, coef, n_sets, rng) for pair in zip(slopes, known, strict=True)]
        if any(points.size for points in found):
            break
    return found


def _falls(
    slopes: GridSlopes, known: Array, coef: Array, n_sets: int, rng: np.random.Generator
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


def _cuts(slopes: GridSlopes, points: Array, n_features: int) -> Array:
    cuts = np.zeros((points.shape[1], n_features))
    cuts[:, slopes.held] = slopes.of_features(points).T
    return cuts
