"""Stacking: the weighted mean of surrogates that has the least cross-validated error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import nnls

from .._inputs.runs import Runs
from .._typing import Array, Group
from ..kernels._families import Kernel
from .cross_validation import Candidate, Folds
from .learner import Learner, Moments, Normal
from .posterior.next_runs import Belief
from .warps import STRONG_WARP, UNBOUNDED

#: The weights are a mean over Bayesian bootstraps: this many on each of so many parts of the rows
#: left out. The shape of their gamma weights is below 1, which allows for heavy-tailed errors.
_N_BOOTSTRAPS, _N_PARTS, _SHAPE = 8, 5, 0.25
#: A surrogate with less weight than this adds more terms than accuracy.
_LEAST_WEIGHT = 0.1
#: Errors within clusters need be no smaller than this share of those between them.
_NEGLIGIBLE = 0.03
#: Quantiles move by at most this many standard deviations, which vanish deep inside a bound.
_MOST_SHIFT = 3.0


@dataclass(frozen=True, eq=False)
class Stack:
    """A weighted mean of `learners`, which keeps within the response's `bounds`."""

    learners: tuple[Learner, ...]
    weights: Array
    bounds: tuple[float, float] = UNBOUNDED

    @property
    def groups(self) -> list[Group]:
        return list(dict.fromkeys(group for learner in self.learners for group in learner.groups))

    @property
    def is_sparse(self) -> bool:
        """Whether it is a sum of terms already, so that a projection has nothing to miss."""
        return all(learner.groups for learner in self.learners)

    @property
    def kernels(self) -> dict[int, Kernel]:
        """Each input's kernel in the learner of most weight that uses it."""
        ranked = [self.learners[k] for k in np.argsort(self.weights, kind="stable")]
        return {a: kernel for learner in ranked for a, kernel in learner.kernels.items()}

    def given(self, runs: Runs) -> "Stack":
        return replace(self, learners=tuple(learner.given(runs) for learner in self.learners))

    def thinned(self, n_draws: int | None) -> "Stack":
        return replace(self, learners=tuple(each.thinned(n_draws) for each in self.learners))

    def mean(self, X: Array, clusters: Array | None = None) -> Array:
        means = [each.mean(X, clusters) for each in self.learners]
        return np.clip(self._weighted(means), *self.bounds)

    def moments(self, X: Array, clusters: Array | None = None) -> Moments:
        mixed = Moments.mixed([each.moments(X, clusters) for each in self.learners], self.weights)
        return replace(mixed, mean=np.clip(mixed.mean, *self.bounds))

    def quantiles(
        self,
        X: Array,
        scores: Array,
        variance: Array,
        span: tuple[float, float],
        clusters: Array | None,
    ) -> Array:
        """Return a new observation's quantiles at normal `scores`, shape (n_scores, n_rows).

        They are the mean of the processes' own, with the spreads stretched to give `variance`.
        """
        pairs = self._normals(X, True, clusters)
        mean = sum(weight * each.y_mean for weight, each in pairs)
        weights, pairs = _warped(pairs)
        own_mean, own = np.tensordot(weights, [(n.y_mean, n.in_y.total) for _, n in pairs], 1)
        own += 1e-300
        shift = np.clip((mean - own_mean) / np.sqrt(own), -_MOST_SHIFT, _MOST_SHIFT)
        stretch = np.sqrt(variance) / np.sqrt(own)
        if self.bounds != UNBOUNDED:  # Deep inside a bound y has no spread, however large t's is.
            free = weights @ [n.variance * n.slope**2 for _, n in pairs]
            stretch = np.minimum(stretch, np.sqrt(np.maximum(variance / (free + 1e-300), 1.0)))
        steps = shift + np.outer(scores, stretch)
        found = [n.warp.inverse(n.mean + steps * np.sqrt(n.variance)) for _, n in pairs]
        quantiles = np.tensordot(weights, found, 1)
        if span[0] <= 0 <= span[1]:
            return quantiles
        ends = [n.warp.log_slope(np.array(span)) for _, n in pairs]
        return _keeping_sign(quantiles, span, weights @ ends @ [1, -1])

    def noise(self, X: Array, stds: Array, scores: Array) -> Array:
        """Return noise of these `stds` in y, with the skew and the bounds of the processes' own."""
        weights, pairs = _warped(self._normals(X, False, None))
        found = np.zeros(len(X))
        for weight, (_, n) in zip(weights, pairs, strict=True):
            own = n.in_t(stds, stds)
            found += weight * (n.warp.inverse(n.mean + own * scores) - n.warp.mean(n.mean, own**2))
        return found

    def _normals(
        self, X: Array, with_variance: bool, clusters: Array | None
    ) -> list[tuple[float, Normal]]:
        """Return each process's weight and law."""
        return [
            (weight / len(normals), normal)
            for weight, learner in zip(self.weights, self.learners, strict=True)
            for normals in [learner.normals(X, with_variance, clusters)]
            for normal in normals
        ]

    def sections(self, X: Array, grids: dict[int, Array]) -> dict[int, Array]:
        sections = [learner.sections(X, grids) for learner in self.learners]
        return {a: self._weighted([each[a] for each in sections]) for a in grids}

    def beliefs(self, X: Array, noise: Array | None) -> list[Belief]:
        pairs = zip(self.learners, self.weights.tolist(), strict=True)
        return [belief for each, weight in pairs for belief in each.beliefs(X, weight, noise)]

    def _weighted(self, values: Sequence[Any]) -> Array:
        return np.tensordot(self.weights, values, 1)


def _warped(pairs: list[tuple[float, Normal]]) -> tuple[Array, list[tuple[float, Normal]]]:
    """A process with no warp knows nothing of skew, so it is left out if another has one."""
    pairs = [pair for pair in pairs if not pair[1].warp.is_straight] or pairs
    weights = np.array([weight for weight, _ in pairs])
    return weights / weights.sum(), pairs


def _keeping_sign(quantiles: Array, span: tuple[float, float], skew: float) -> Array:
    """Bend the tail that nears zero, if the responses crowd towards it and never reach it.

    The first row has the medians. `skew` is the fall of the warp's log slope over the `span`.
    """
    sign = np.sign(skew)
    nearest, found = min(sign * np.array(span)), sign * quantiles
    if abs(skew) < STRONG_WARP or nearest <= 0:
        return quantiles
    start = np.minimum(found[0], nearest)
    is_past = (found < start) & (start > 0)
    with np.errstate(all="ignore"):
        return sign * np.where(is_past, start * np.exp(found / start - 1), found)


def stacking_weights(
    candidates: Sequence[Candidate], folds: Sequence[Folds]
) -> tuple[Array, tuple[Moments, ...]]:
    """Return the weights, and the stack's held-out predictions for each set of `folds`.

    The weights minimise the sum over those sets of the stack's error relative to the best
    candidate's. A row's prediction has weights that were chosen without it.
    """
    residuals, units, least = [], [], 1e-150
    for number, each in enumerate(folds):
        errors = np.array([each.rows.y - c.held_out[number].mean for c in candidates])
        bound = 1e9 * (each.rows.spread or 1.0)
        errors = np.nan_to_num(errors.clip(-bound, bound), nan=bound)
        rows = each.rows.weighted_by_residuals(min(errors, key=each.rows.excess_variance))
        errors *= np.sqrt(rows.weight)
        best = np.linalg.norm(errors, axis=1).min()
        residuals.append(errors / max(best, least))
        units.append(rows.units)
        least = max(least, _NEGLIGIBLE * best)
    without = _bagged_weights(np.hstack(residuals), np.concatenate(units))
    weights = without.mean(axis=0)
    weights *= weights >= min(_LEAST_WEIGHT, weights.max())
    kept, stacked = np.flatnonzero(weights).tolist(), []
    for number, own in enumerate(units):
        by_row = without[own % _N_PARTS][:, kept].T + 1e-9
        parts = [candidates[k].held_out[number] for k in kept]
        stacked.append(Moments.mixed(parts, by_row / by_row.sum(axis=0)))
    return weights / weights.sum(), tuple(stacked)


def _bagged_weights(residuals: Array, units: Array) -> Array:
    """Minimise ‖wᵀR‖² on the simplex, once without each part of the `units`.

    That w is, up to its sum, the non-negative solution of wᵀR = 0 with Σ w = 1 by least squares.
    """
    rng, weights = np.random.default_rng(0), np.zeros((_N_PARTS, len(residuals)))
    for part in np.repeat(np.arange(_N_PARTS), _N_BOOTSTRAPS):
        draw = rng.gamma(_SHAPE, size=units.max() + 1)[units] * (units % _N_PARTS != part)
        root = np.linalg.qr((residuals * np.sqrt(draw)).T, mode="r")
        # Unit columns keep the solver sound when the errors differ by orders of magnitude.
        sizes = np.linalg.norm(root, axis=0) + 1e-150
        matrix = np.vstack([root / sizes, sizes.min() / sizes])
        solution = nnls(matrix, np.eye(len(matrix))[-1], maxiter=1000)[0] * sizes.min() / sizes
        weights[part] += solution / solution.sum() / _N_BOOTSTRAPS
    return weights
