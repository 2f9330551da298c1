"""What remainders add to the indices of an expansion, by pick-freeze.

A prediction is f = e + r, where the terms e are integrated exactly. So only the corrections that r
makes are sampled, and their errors are in proportion to r.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._expansion import Attribution, Expansion
from .._inputs.inputs import unit_points
from .._inputs.laws import Law
from .._parallel import batches
from .._typing import Array, Group
from .indices import by_input

#: A remainder's size is measured on this many points. Below this share it moves no index.
_PILOT_POINTS, _NEGLIGIBLE = 512, 5e-4
#: It is sampled at this many points for a share of 1, within these bounds.
_POINTS_A_SHARE, _POINT_BOUNDS = 30_000, (32, 4096)
#: A covariance of the terms and the remainder counts if it is this many standard errors. Under the
#: law of the fit most are zero, since a projection leaves an orthogonal residual.
_SIGNIFICANT = 2.5
_CHUNK_POINTS = 8192

#: Given rows, it returns e and r of K functions, each of shape (n_rows, K).
Split = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Corrections:
    """What r adds to the `means` of K functions and to their `covariance`, shape (K, K).

    `first_order` and `total` have the same of each set's partial variances, shape (n_sets, K, K).
    """

    means: Array
    covariance: Array
    first_order: Array
    total: Array

    @classmethod
    def of(
        cls, split: Split, laws: Sequence[Law], sets: Sequence[Group], n_points: int
    ) -> "Corrections":
        """With Δ the change as a set takes its values from B in place of A, a total variance is
        E Δ² / 2, and a first-order one is Cov(f(B), Δ). An empty set is skipped."""
        A, B = _points(laws, n_points)
        (e_a, r_a), (e_b, r_b) = split(A), split(B)
        e, r = np.vstack([e_a, e_b]), np.vstack([r_a, r_b])
        means, (first, total) = r.mean(axis=0), np.zeros((2, len(sets), r.shape[1], r.shape[1]))
        used, squares = (
            [k for k, own in enumerate(sets) if own],
            [_product(r - means, r - means)] * 2,
        )
        for lot in batches(len(used), _CHUNK_POINTS // n_points):
            moved = [np.where(np.isin(np.arange(len(laws)), sets[k]), B, A) for k in used[lot]]
            pieces = (np.split(each, len(moved)) for each in split(np.vstack(moved)))
            for k, e_moved, r_moved in zip(used[lot], *pieces, strict=True):
                d_e, d_r = e_moved - e_a, r_moved - r_a
                total[k] = _product(d_r, d_r) / 2 + _significant(d_e, d_r)
                first[k] = _significant(r_b - means, 2 * d_e + d_r)
                squares.append(_product(r_moved - means, r_moved - means))
        covariance = np.mean(squares, axis=0) + 2 * _significant(e - e.mean(axis=0), r - means)
        return cls(means, covariance, first, total)


def split_of(expansions: Sequence[Expansion]) -> Split:
    def split(X: Array) -> tuple[Array, Array]:
        e = np.hstack([each.without_remainders().predict(X) for each in expansions])
        return e, np.hstack([each.predict(X) for each in expansions]) - e

    return split


def points_needed(split: Split, laws: Sequence[Law], weights: Array, least: float) -> int:
    """Return 0 if the remainders are negligible. The functions' variances have these `weights`.

    The remainders are known to hold the share `least`, which a rare extreme can hide from a pilot.
    """
    e, r = split(_points(laws, _PILOT_POINTS)[0])
    share = max(weights @ np.mean(r**2, axis=0) / (weights @ (e + r).var(axis=0) + 1e-300), least)
    if share < _NEGLIGIBLE:
        return 0
    return 2 ** round(np.log2(np.clip(_POINTS_A_SHARE * share, *_POINT_BOUNDS)))


def with_remainders(
    terms: Mapping[Group, float], expansion: Expansion, laws: Sequence[Law], effort: int = 1
) -> tuple[Array, Attribution] | None:
    """Return what remainders add to the mean of each output, and all the terms' variances.

    The expansion's own `terms` have these variances under the `laws`. `effort` multiplies the
    points. The result is None if the remainders are negligible.
    """
    if not expansion.remainders:
        return None
    split, known = split_of([expansion]), sum(each.variance for each in expansion.remainders)
    least = known / (expansion.variances().sum() or 1.0)
    n_points = effort * points_needed(split, laws, np.ones(len(expansion.outputs)), least)
    if n_points == 0:
        return None
    sets = [(a,) if len(law.nodes) > 1 else () for a, law in enumerate(laws)]
    found = Corrections.of(split, laws, sets, n_points)
    first, total = (each.trace(axis1=1, axis2=2) for each in (found.first_order, found.total))
    return found.means, attribute(terms, float(found.covariance.trace()), first, total)


def attribute(
    terms: Mapping[Group, float], variance: float, first_order: Array, total: Array
) -> Attribution:
    """Return terms whose sum, first-order and total variances are raised by these corrections.

    Interactions shrink only where a correction is negative. What is left to add goes to new groups.
    """
    n_inputs, groups = len(total), [group for group in terms if len(group) > 1]
    old_first, old_total, _ = by_input(list(terms), np.array([*terms.values()]), n_inputs)
    totals = np.maximum(old_total + total, 0.0)
    mains = np.clip(old_first + first_order, 0.0, totals)
    room = np.minimum((totals - mains) / (old_total - old_first + 1e-300), 1.0)
    kept = np.array([terms[group] * room[list(group)].min() for group in groups])
    wanted = np.maximum(totals - mains - by_input(groups, kept, n_inputs)[1], 0.0)
    added = _covering(wanted, sum(terms.values()) + variance - mains.sum() - kept.sum())
    variances: dict[Group, float] = {(a,): float(mains[a]) for a in np.flatnonzero(mains).tolist()}
    variances |= dict(zip(groups, kept.tolist(), strict=True))
    for group, size in added.items():
        variances[group] = variances.get(group, 0.0) + size
    gains = {group: abs(size - terms.get(group, 0.0)) + 1e-300 for group, size in variances.items()}
    gains = added or gains or {max(terms, key=len, default=(0,)): 1.0}
    shares = {group: gain / sum(gains.values()) for group, gain in gains.items()}
    return Attribution(dict.fromkeys(shares, 0.0) | variances, shares)


def _covering(totals: Array, whole: float) -> dict[Group, float]:
    """Return groups whose variances sum to about `whole`, and give each input its total.

    The inputs' totals are laid end to end round a circle of that length. Each arc between two ends
    is a group: the inputs that cover it. So all groups have about the mean order.
    """
    inputs = np.argsort(-totals, kind="stable")[: np.sum(totals > 1e-3 * totals.max())]
    if len(inputs) == 0:
        return {}
    sizes = totals[inputs]
    whole = float(np.clip(whole, sizes[0], max(sizes.sum() / 2, sizes[0])))
    starts, groups = (np.cumsum(sizes) - sizes) % whole, dict[Group, float]()
    for low, high in pairwise(np.unique(np.r_[starts, (starts[-1] + sizes[-1]) % whole, whole])):
        group = tuple(sorted(inputs[((low + high) / 2 - starts) % whole < sizes].tolist()))
        if group and high - low > 1e-9 * whole:
            groups[group] = groups.get(group, 0.0) + float(high - low)
    return groups


def _points(laws: Sequence[Law], n_points: int) -> list[Array]:
    unit = unit_points(2 * len(laws), n_points, np.random.default_rng(0))
    columns = [law.quantile(u) for law, u in zip([*laws, *laws], unit.T, strict=True)]
    return np.hsplit(np.column_stack(columns), 2)


def _product(left: Array, right: Array) -> Array:
    return left.T @ right / len(left)


def _significant(left: Array, right: Array) -> Array:
    """Return the symmetric part of E left rightᵀ, with zeros where it is within chance."""
    mean = _product(left, right)
    errors = np.sqrt(np.maximum(_product(left**2, right**2) - mean**2, 0.0) / len(left))
    mean[abs(mean) < _SIGNIFICANT * errors] = 0
    return (mean + mean.T) / 2
