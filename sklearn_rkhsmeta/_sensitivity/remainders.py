"""What remainders add to the indices of an expansion, by pick-freeze.

A prediction is f = e + r, where the terms e are integrated exactly. So only the corrections that r
makes are sampled, and their errors are in proportion to r.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from .._expansion import Attribution, Expansion
from .._inputs.inputs import unit_points
from .._inputs.laws import Law
from .._typing import Array, Group
from .indices import by_input

#: A remainder's size is measured on this many points. Below this share it moves no index.
PILOT_POINTS, _NEGLIGIBLE = 512, 5e-4
#: It is sampled at this many points for a share of 1, within these bounds.
_POINTS_A_SHARE, _POINT_BOUNDS = 100_000, (128, 4096)
#: A set starts with this share of them. They double until its total index has this standard error.
_FIRST_SHARE, _TOLERANCE = 1 / 16, 0.005
#: The normal scores of an input with all the variance are sampled this much more widely. More
#: would starve a peak at the centre of the law.
_SPREADING = 0.3
#: The shares of the first-order corrections that are tried in turn.
_GIVING_WAY = (1.0, 0.7, 0.4, 0.0)

#: Given rows, it returns e and r of K functions, each of shape (n_rows, K).
Split = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Sampling:
    """How to sample: at most `n_points` for a set, steered by the inputs' total indices `totals`.

    The `judged` combinations of the functions, one a column, have unit variance. The sampled
    covariance of e and r is multiplied by `trust`.
    """

    n_points: int
    judged: Array
    totals: Array
    trust: float = 1.0

    def sized(
        self, split: Split, laws: Sequence[Law], least: float, effort: int, is_own_law: bool
    ) -> "Sampling | None":
        """Size the sample by these points as a pilot. Return None for negligible remainders.

        They are known to hold the share `least`, which a rare extreme can hide from a pilot. Under
        the law of the fit, a remainder of share s is nearly orthogonal to the terms: their
        covariance is about s. Its sampling error is about √(s / n), so it is shrunk by
        n s / (n s + 1).
        """
        pilot = self.points(laws)[0]
        squares = (split(pilot.X)[1] @ self.judged) ** 2
        size = max(float(np.max(pilot.weights @ squares)) / self.n_points, least)
        if size < _NEGLIGIBLE:
            return None
        n_points = effort * 2 ** round(np.log2(np.clip(_POINTS_A_SHARE * size, *_POINT_BOUNDS)))
        return replace(self, n_points=n_points, trust=1 / (1 + is_own_law / (n_points * size)))

    def points(self, laws: Sequence[Law]) -> tuple["_Points", "_Points"]:
        """Return two independent samples, by importance sampling of the inputs' normal scores.

        A remainder is largest in the tails and corners of the inputs that matter, so their scores
        are spread out. Those inputs also get the first Sobol coordinates, which are the evenest.
        """
        unit = unit_points(2 * len(laws), self.n_points, np.random.default_rng(0))
        places = np.argsort(np.argsort(-self.totals, kind="stable"))
        z = ndtri(unit.clip(1e-12)).reshape(self.n_points, -1, 2).transpose(2, 0, 1)[..., places]
        spreads = 1 + _SPREADING * np.sqrt(self.totals / (self.totals.sum() or 1.0))
        log_ratios = np.log(spreads) - (spreads**2 - 1) * z**2 / 2
        first, second = (
            np.column_stack([law.quantile(u) for law, u in zip(laws, own.T, strict=True)])
            for own in ndtr(spreads * z)
        )
        return _Points(first, log_ratios[0]), _Points(second, log_ratios[1])

    def suffice(self, changes: Array, weights: Array) -> bool:
        """Whether these `changes` of e and r, shape (2, n, K), are enough for a total index."""
        d_e, d_r = changes @ self.judged
        added = weights[:, None] * d_r * (d_r / 2 + self.trust * d_e)
        error = np.std(added, axis=0).max() / np.sqrt(len(added))
        return bool(error < _TOLERANCE or len(added) >= self.n_points)


@dataclass(frozen=True, eq=False)
class _Points:
    """Rows `X`, and for each value the log of its law's density over the one it was drawn from."""

    X: Array
    log_ratios: Array

    @cached_property
    def weights(self) -> Array:
        return np.exp(self.log_ratios.sum(axis=1))

    def taking(self, inputs: Group, other: "_Points") -> "_Points":
        """Return these rows, with the `other` rows' values of some `inputs`."""
        X, log_ratios = self.X.copy(), self.log_ratios.copy()
        X[:, inputs], log_ratios[:, inputs] = other.X[:, inputs], other.log_ratios[:, inputs]
        return _Points(X, log_ratios)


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
        A, B = sampling.points(laws)
        at_a, at_b = np.array(split(A.X)), np.array(split(B.X))
        mass = A.weights.sum() + B.weights.sum()
        centres = ((A.weights @ at_a + B.weights @ at_b) / mass)[:, None]
        first, total = np.zeros((2, len(sets), at_a.shape[2], at_a.shape[2]))

        def added(values: Array, weights: Array) -> Array:
            """Return what r adds to Σ w (e + r) (e + r)ᵀ, from the `values` of e and r."""
            e, r = values
            return _symmetric(r, r + 2 * sampling.trust * e, weights)

        sums = added(at_a - centres, A.weights) + added(at_b - centres, B.weights)
        for k in (k for k, own in enumerate(sets) if own):
            moved = A.taking(sets[k], B)
            of_pairs = A.weights * np.exp(B.log_ratios[:, sets[k]].sum(axis=1))
            n = max(int(_FIRST_SHARE * sampling.n_points), _POINT_BOUNDS[0])
            found = np.array(split(moved.X[:n]))
            while not sampling.suffice(found - at_a[:, :n], of_pairs[:n]):
                found, n = np.hstack([found, np.array(split(moved.X[n : 2 * n]))]), 2 * n
            changes, r_b = found - at_a[:, :n], at_b[1, :n] - centres[1]
            total[k] = added(changes, of_pairs[:n]) / (2 * n)
            of_both = A.weights[:n] * B.weights[:n]
            first[k] = sampling.trust * _symmetric(r_b, 2 * changes[0] + changes[1], of_both) / n
            sums += added(found - centres, moved.weights[:n])
            mass += moved.weights[:n].sum()
        return cls(centres[1, 0], sums / mass, first, total)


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
    own, remainders = expansion.without_remainders(), expansion.in_float32().remainders

    def split(X: Array) -> tuple[Array, Array]:
        e = f = own.predict(X)
        for each in remainders:
            f = f + each.values(X, f)
        return e, f - e

    judged = np.eye(len(expansion.outputs)) / np.sqrt(variance)
    totals = by_input(list(terms), np.array([*terms.values()]), len(laws))[1]
    pilot = Sampling(PILOT_POINTS, judged, totals)
    sampling = pilot.sized(split, laws, known / variance, effort, effort == 1)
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


def _symmetric(left: Array, right: Array, weights: Array) -> Array:
    product = left.T * weights @ right
    return (product + product.T) / 2
