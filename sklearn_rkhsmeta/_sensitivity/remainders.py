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
from .._typing import Array, Group
from .indices import by_input

#: A remainder's size is measured on this many points. Below this share it moves no index.
_PILOT_POINTS, _NEGLIGIBLE = 512, 5e-4
#: It is sampled at this many points for a share of 1, within these bounds.
_POINTS_A_SHARE, _POINT_BOUNDS = 100_000, (128, 4096)
#: A set starts with this share of them. They double until its total index has this standard error.
_FIRST_SHARE, _TOLERANCE = 1 / 16, 0.005
#: The shares of the first-order corrections that are tried in turn.
_GIVING_WAY = (1.0, 0.7, 0.4, 0.0)

#: Given rows, it returns e and r of K functions, each of shape (n_rows, K).
Split = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Sampling:
    """How closely to sample: at most `n_points` for a set.

    The `judged` combinations of the functions, one a column, have unit variance. The sampled
    covariance of e and r is multiplied by `trust`.
    """

    n_points: int
    judged: Array
    trust: float = 1.0

    @classmethod
    def of(
        cls,
        split: Split,
        laws: Sequence[Law],
        judged: Array,
        least: float,
        effort: int,
        is_own_law: bool,
    ) -> "Sampling | None":
        """Return None if the remainders are negligible.

        They are known to hold the share `least`, which a rare extreme can hide from a pilot. Under
        the law of the fit, a remainder of share s is nearly orthogonal to the terms: their
        covariance is about s. Its sampling error is about √(s / n), so it is shrunk by
        n s / (n s + 1).
        """
        r = split(_points(laws, _PILOT_POINTS)[0])[1] @ judged
        size = max(float(np.mean(r**2, axis=0).max()), least)
        if size < _NEGLIGIBLE:
            return None
        n_points = effort * 2 ** round(np.log2(np.clip(_POINTS_A_SHARE * size, *_POINT_BOUNDS)))
        return cls(n_points, judged, n_points * size / (n_points * size + is_own_law))

    def suffice(self, changes: Array) -> bool:
        """Whether these `changes` of e and r, shape (2, n, K), are enough for a total index."""
        d_e, d_r = changes @ self.judged
        error = np.std(d_r * (d_r / 2 + self.trust * d_e), axis=0).max() / np.sqrt(len(d_r))
        return bool(error < _TOLERANCE or len(d_r) >= self.n_points)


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
        cls, split: Split, laws: Sequence[Law], sets: Sequence[Group], sampling: Sampling
    ) -> "Corrections":
        """With Δ the change as a set takes its values from B in place of A, a total variance is
        E Δ² / 2, and a first-order one is Cov(f(B), Δ). An empty set is skipped."""
        A, B = _points(laws, sampling.n_points)
        at_a, at_b = np.array(split(A)), np.array(split(B))
        centres = (at_a + at_b).mean(axis=1, keepdims=True) / 2
        first, total = np.zeros((2, len(sets), at_a.shape[2], at_a.shape[2]))

        def added(e: Array, r: Array) -> Array:
            """Return what r adds to Σ (e + r) (e + r)ᵀ."""
            return _symmetric(r, r + 2 * sampling.trust * e)

        sums, count = added(*(at_a - centres)) + added(*(at_b - centres)), 2 * len(A)
        for k in (k for k, own in enumerate(sets) if own):
            moved = np.where(np.isin(np.arange(len(laws)), sets[k]), B, A)
            n = max(int(_FIRST_SHARE * len(A)), _POINT_BOUNDS[0])
            found = np.array(split(moved[:n]))
            while not sampling.suffice(found - at_a[:, :n]):
                found, n = np.hstack([found, np.array(split(moved[n : 2 * n]))]), 2 * n
            (d_e, d_r), r_b = found - at_a[:, :n], at_b[1, :n] - centres[1]
            total[k] = added(d_e, d_r) / (2 * n)
            first[k] = sampling.trust * _symmetric(r_b, 2 * d_e + d_r) / n
            sums, count = sums + added(*(found - centres)), count + n
        return cls(centres[1, 0], sums / count, first, total)


def single_inputs(laws: Sequence[Law]) -> list[Group]:
    return [(a,) if len(law.nodes) > 1 else () for a, law in enumerate(laws)]


def with_remainders(
    terms: Mapping[Group, float], expansion: Expansion, laws: Sequence[Law], effort: int = 1
) -> tuple[Array, Attribution] | None:
    """Return what remainders add to the mean of each output, and all the terms' variances.

    The expansion's own `terms` have these variances under the `laws`. Another law than that of the
    fit needs an `effort` above 1, which multiplies the points. The result is None if the remainders
    are negligible.
    """
    known = sum(each.variance for each in expansion.remainders)
    variance = sum(terms.values()) + known
    if not expansion.remainders or variance == 0:  # Random effects alone name no input.
        return None
    own, whole = expansion.without_remainders(), expansion.hasty()

    def split(X: Array) -> tuple[Array, Array]:
        e = own.predict(X)
        return e, whole.predict(X) - e

    judged = np.eye(len(expansion.outputs)) / np.sqrt(variance)
    sampling = Sampling.of(split, laws, judged, known / variance, effort, effort == 1)
    if sampling is None:
        return None
    found = Corrections.of(split, laws, single_inputs(laws), sampling)
    first, total = (each.trace(axis1=1, axis2=2) for each in (found.first_order, found.total))
    return found.means, attribute(terms, float(found.covariance.trace()), first, total)


def attribute(
    terms: Mapping[Group, float], variance: float, first_order: Array, total: Array
) -> Attribution:
    """Return terms whose sum, first-order and total variances are raised by these corrections.

    Sampled corrections can contradict each other, and a wrong sum would move every index. Those of
    the first order are the least sure, so they give way until the sum is right.
    """
    whole, tried = sum(terms.values()) + variance, []
    for share in _GIVING_WAY:
        found = _attributed(terms, variance, share * first_order, total)
        misfit = abs(sum(found.variances.values()) - whole)
        if misfit <= _TOLERANCE * whole:
            return found
        tried.append((misfit, found))
    return min(tried, key=lambda pair: pair[0])[1]


def _attributed(
    terms: Mapping[Group, float], variance: float, first_order: Array, total: Array
) -> Attribution:
    """Interactions shrink only where a correction is negative. What is left goes to new groups."""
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


def _symmetric(left: Array, right: Array) -> Array:
    product = left.T @ right
    return (product + product.T) / 2
