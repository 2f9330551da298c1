"""Fitting an ANOVA expansion to a function's values at many points.

The features are products of orthonormal functions of single inputs. They are added greedily, in
rounds that each score every neighbour of the features in use by one matrix product.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice, product

import numpy as np

from ..._basis.products import Stacked
from ..._linalg import Cholesky
from ..._typing import Array, Group
from .least_squares import MAX_ORDER, LeastSquares
from .points import Points

#: The most features, and the fewest points that each one needs.
_MAX_FEATURES, _POINTS_A_FEATURE = 1500, 8
_MANY_FEATURES = 300
#: A round adds this many features, or as many as there are.
_LEAST_BATCH = 48
_MAX_ROUNDS = 10
#: The neighbours of this many of the largest features are scored, and of this many seeds.
_MAX_PARENTS, _MAX_SEEDS = 300, 600
#: An input's functions are offered this far beyond the last that is in use.
_LOOKAHEAD = 3
#: A feature must explain this many points' worth of the residual; chance explains about one.
_SIGNIFICANT = 8.0
#: And this share of the tolerance, so that a model's thousand faint ripples are left out.
_NEGLIGIBLE = 1e-3
#: The ridge against features that are huge where the law is thin, as a share of the tolerance.
_CAUTION = 1.0
#: When the features are at their limit, a round replaces this share of them.
_TURNOVER = 0.25
#: Among many features, a round is the last if it leaves more than this share of the error.
_STALLED = 0.8
#: At the end, the weakest features go while they add no more than this share to the error.
_TRIMMED = 0.05

#: A feature: the rows of the stack that it multiplies, in increasing order.
_Feature = tuple[int, ...]


def project(
    stack: Stacked,
    points: Points,
    target: Array,
    tolerance: float,
    enough: float,
    allows: Callable[[Group], bool],
    seeds: Iterable[Group],
) -> LeastSquares:
    """Choose features whose least squares leave a mean square error of about `tolerance`.

    Once they are many, an error of `enough` will do. The target has about unit variance.
    Their groups pass `allows`. `seeds` are groups to try
    even if none of their parts is in.
    """
    limit = min(_MAX_FEATURES, len(target) // _POINTS_A_FEATURE)
    fit = LeastSquares(stack, points, limit, _CAUTION * tolerance)
    standing = _standing_parents(stack, seeds)
    (coef, residual), previous = fit.solve(target), np.inf
    for _ in range(_MAX_ROUNDS):
        error = float(residual @ residual)
        is_stalled = len(fit) >= min(limit, _MANY_FEATURES) and error > _STALLED * previous
        if error <= (enough if len(fit) >= _MANY_FEATURES else tolerance) or is_stalled:
            break
        least = max(_SIGNIFICANT * error * np.sum(points.weight**2), _NEGLIGIBLE * tolerance)
        room = max(limit - len(fit), int(_TURNOVER * limit))
        batch = min(max(_LEAST_BATCH, len(fit)), room)
        new = _best_neighbours(fit, coef, residual, standing, allows, batch, least)
        if not new:
            break
        if len(fit) + len(new) > limit:
            fit.keep(np.argsort(-_losses(coef, fit.covariance()))[: limit - len(new)])
        fit.add(_padded(new))
        (coef, residual), previous = fit.solve(target), error
    error = float(residual @ residual)
    _trim(fit, coef, max(tolerance - error, _TRIMMED * error))
    return fit


def _losses(coef: Array, covariance: Array) -> Array:
    """Return what the error would gain if each feature alone were dropped. The constant stays."""
    return np.r_[np.inf, coef[1:] ** 2 / covariance.diagonal()[1:]]


def _trim(fit: LeastSquares, coef: Array, allowance: float) -> None:
    """Drop the weakest features, as many as add no more than `allowance` to the error.

    One factorisation gives what each head of the list loses together, overlaps and all.
    """
    covariance = fit.covariance()
    weakest = np.argsort(_losses(coef, covariance), kind="stable")[:-1]
    if len(weakest):
        steps = Cholesky(covariance[np.ix_(weakest, weakest)]).half_solve(coef[weakest])
        fit.keep(np.r_[0, weakest[np.cumsum(steps**2) > allowance]])


def _standing_parents(stack: Stacked, seeds: Iterable[Group]) -> list[_Feature]:
    """Return each input's leading functions, and their products over all but one seed input."""
    leading = {
        a: range(start, start + min(2, len(spectrum)))
        for a, spectrum, start in zip(stack.inputs, stack.spectra, stack.starts, strict=False)
    }
    heads = dict.fromkeys(g[:-1] for g in seeds if len(g) > 2 and leading.keys() >= set(g))
    deeper = (rows for head in heads for rows in product(*(leading[a] for a in head)))
    return [(), *((row,) for rows in leading.values() for row in rows), *islice(deeper, _MAX_SEEDS)]


def _best_neighbours(
    fit: LeastSquares,
    coef: Array,
    residual: Array,
    standing: list[_Feature],
    allows: Callable[[Group], bool],
    n_wanted: int,
    least: float,
) -> list[_Feature]:
    """Return the new features that correlate best with the residual, by more than `least`.

    A neighbour multiplies a feature by one more function, or replaces one of its functions.
    """
    stack = fit.stack
    in_use = [tuple(int(row) for row in rows if row) for rows in fit.factors.tolist()]
    largest = [in_use[k] for k in np.argsort(-np.abs(coef))[:_MAX_PARENTS]]
    shorter = [rows[:k] + rows[k + 1 :] for rows in largest for k in range(len(rows))]
    parents = [p for p in dict.fromkeys([*standing, *largest, *shorter]) if len(p) < MAX_ORDER]
    factors, offered = _padded(parents), _offered_rows(stack, fit.factors)
    gains = fit.correlations(factors, offered, residual) ** 2
    gains /= 1 + fit.caution * np.outer(fit.peaks[factors].prod(axis=1), fit.peaks[offered])
    for owners in stack.owners[factors].T:
        gains[owners[:, None] == stack.owners[offered]] = 0
    places = np.flatnonzero(gains.ravel() > least)
    found: dict[_Feature, None] = {}
    known, owner_of = set(in_use), stack.owners.tolist()
    for place in places[np.argsort(-gains.ravel()[places], kind="stable")].tolist():
        parent, column = divmod(place, len(offered))
        feature = tuple(sorted((*parents[parent], int(offered[column]))))
        if feature not in known and allows(tuple(owner_of[row] for row in feature)):
            found[feature] = None
            if len(found) == n_wanted:
                break
    return list(found)


def _offered_rows(stack: Stacked, factors: Array) -> Array:
    used = np.unique(factors)
    rows: list[int] = []
    for start, stop in zip(stack.starts, stack.starts[1:], strict=False):
        last = used[(used >= start) & (used < stop)].max(initial=start - 1)
        rows += range(start, min(stop, last + 1 + _LOOKAHEAD))
    return np.array(rows, dtype=np.intp)


def _padded(features: Sequence[_Feature]) -> Array:
    factors = np.zeros((len(features), MAX_ORDER), dtype=np.intp)
    for row, feature in zip(factors, features, strict=True):
        row[: len(feature)] = feature
    return factors
