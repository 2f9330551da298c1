"""Weighing the learners by their held-out errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import nnls

from .._inputs.runs import Runs
from .._typing import Array, Group
from ..kernels._families import Kernel
from .dense.process import DenseProcess
from .learner import Candidate, HeldOut, Learner
from .posterior.next_runs import Belief
from .warps import STRONG_WARP, UNBOUNDED

#: The weights are the mean over this many Bayesian bootstraps of the rows, which steadies them.
_N_BOOTSTRAPS = 32
#: A learner with less weight than this adds more terms than accuracy.
_LEAST_WEIGHT = 0.1
#: The shape of the bootstrap's gamma weights. Below 1, they allow for errors with heavy tails.
_SHAPE = 0.25
#: The dense processes' errors flatter them unequally, and by amounts that no row shows. So those
#: within this factor of the best move this share of the way to equal weights.
_ALIKE, _EVENNESS = 2.5, 0.5
#: Quantiles move by at most this many standard deviations, which vanish deep inside a bound.
_MOST_SHIFT = 3.0


@dataclass(frozen=True, eq=False)
class Average:
    """A weighted mean of learners, which keeps within the response's `bounds`.

    Its variances are `calibration` times what they claim.
    """

    learners: tuple[Learner, ...]
    weights: Array
    calibration: float = 1.0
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

    def given(self, runs: Runs) -> "Average":
        return replace(self, learners=tuple(learner.given(runs) for learner in self.learners))

    def thinned(self, n_draws: int | None) -> "Average":
        return replace(self, learners=tuple(each.thinned(n_draws) for each in self.learners))

    def mean(self, X: Array) -> Array:
        return np.clip(self._weighted([each.mean(X) for each in self.learners]), *self.bounds)

    def moments(self, X: Array) -> tuple[Array, Array, Array]:
        """Return the mean and the variance of a new observation, and the noise's part of that."""
        moments = []
        for learner in self.learners:
            normals = learner.normals(X, with_variance=True)
            means, variances, noises = np.array(
                [(each.y_mean, each.y_variance, each.y_noise) for each in normals]
            ).transpose(1, 0, 2)
            variance = variances.mean(axis=0) + means.var(axis=0)
            moments.append((means.mean(axis=0), variance, noises.mean(axis=0)))
        mean, variance, noise = self._weighted(moments)
        variance += self._weighted([(own - mean) ** 2 for own, _, _ in moments])
        return np.clip(mean, *self.bounds), self.calibration * variance, self.calibration * noise

    def quantiles(
        self, X: Array, scores: Array, variance: Array, span: tuple[float, float]
    ) -> Array:
        """Return a new observation's quantiles at normal `scores`, shape (n_scores, n_rows).

        They are the mean of the processes' own, with the spreads stretched to give `variance`.
        A process with no warp knows nothing of skew, so beside one that has, it only moves them.
        """
        pairs = [
            (weight / len(normals), normal)
            for weight, learner in zip(self.weights, self.learners, strict=True)
            for normals in [learner.normals(X, with_variance=True)]
            for normal in normals
        ]
        mean = sum(weight * each.y_mean for weight, each in pairs)
        pairs = [pair for pair in pairs if not pair[1].warp.is_straight] or pairs
        weights = np.array([weight for weight, _ in pairs]) / sum(weight for weight, _ in pairs)
        own_mean, own = np.tensordot(weights, [(n.y_mean, n.y_variance) for _, n in pairs], 1)
        own += 1e-300
        shift = np.clip((mean - own_mean) / np.sqrt(own), -_MOST_SHIFT, _MOST_SHIFT)
        steps = shift + np.outer(scores, np.sqrt(variance) / np.sqrt(own))
        found = [n.warp.inverse(n.mean + steps * np.sqrt(n.variance)) for _, n in pairs]
        quantiles = np.tensordot(weights, found, 1)
        if span[0] <= 0 <= span[1]:
            return quantiles
        ends = [n.warp.log_slope(np.array(span)) for _, n in pairs]
        return _keeping_sign(quantiles, span, weights @ ends @ [1, -1])

    def sections(self, X: Array, grids: dict[int, Array]) -> dict[int, Array]:
        sections = [learner.sections(X, grids) for learner in self.learners]
        return {a: self._weighted([each[a] for each in sections]) for a in grids}

    def deviations(self, X: Array, n_draws: int, rng: np.random.Generator) -> Array:
        """Return draws of the function less its mean, with the covariance that `variance` has."""
        scales = np.sqrt(self.calibration * self.weights)
        return np.tensordot(scales, [each.deviations(X, n_draws, rng) for each in self.learners], 1)

    def beliefs(self, X: Array, noise: Array | None) -> list[Belief]:
        pairs = zip(self.learners, self.weights.tolist(), strict=True)
        return [belief for each, weight in pairs for belief in each.beliefs(X, weight, noise)]

    def _weighted(self, values: Sequence[Any]) -> Array:
        return np.tensordot(self.weights, values, 1)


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


def stack(candidates: Sequence[Candidate], rows: Runs) -> tuple[Average, HeldOut]:
    """Return the average of least held-out error, and its own errors on the `rows`.

    Equal weights would spoil a learner that is orders of magnitude ahead of the rest.
    """
    candidates = [each for each in candidates if each.held_out.error(rows) < np.inf]
    learners, held_out = [c.learner for c in candidates], [c.held_out for c in candidates]
    residuals = np.array([each.residuals for each in held_out])
    unseen = np.array([learner.least_error for learner in learners])
    weights, errors = _bagged_weights(residuals, unseen, rows), residuals**2 @ rows.weight
    is_kin = np.array([isinstance(learner, DenseProcess) for learner in learners])
    is_kin &= errors <= _ALIKE * errors.min(initial=np.inf, where=is_kin)
    if is_kin.any():
        weights[is_kin] += _EVENNESS * (weights[is_kin].mean() - weights[is_kin])
    kept = np.flatnonzero(weights >= min(_LEAST_WEIGHT, weights.max())).tolist()
    weights = weights[kept] / weights[kept].sum()
    variances, noises = np.tensordot(
        weights, [(held_out[k].variances, held_out[k].noises) for k in kept], 1
    )
    optimism = float(weights @ [held_out[k].optimism for k in kept])
    straying = float(np.exp(weights @ np.log([held_out[k].straying for k in kept])))
    average = Average(tuple(learners[k] for k in kept), weights)
    return average, HeldOut(weights @ residuals[kept], variances, noises, optimism, straying)


def _bagged_weights(residuals: Array, unseen: Array, rows: Runs) -> Array:
    """Minimise ‖wᵀR‖² + Σ w² `unseen` on the simplex.

    That w is, up to its sum, the non-negative solution of wᵀR = 0 with Σ w = 1 by least squares.
    """
    rng, total = np.random.default_rng(0), np.zeros(len(residuals))
    for _ in range(_N_BOOTSTRAPS):
        weight = rows.weight * rng.gamma(_SHAPE, size=rows.n_units)[rows.units]
        charges = np.diag(np.sqrt(weight.sum() * unseen))
        root = np.linalg.qr(np.vstack([(residuals * np.sqrt(weight)).T, charges]), mode="r")
        # Unit columns keep the solver sound when the errors differ by orders of magnitude.
        sizes = np.linalg.norm(root, axis=0) + 1e-150
        matrix = np.vstack([root / sizes, sizes.min() / sizes])
        solution = nnls(matrix, np.eye(len(matrix))[-1], maxiter=1000)[0] * sizes.min() / sizes
        total += solution / solution.sum()
    return total / total.sum()
