"""Weighing the learners by their held-out errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import nnls

from .._inputs.runs import Runs
from .._typing import Array, Group
from ..kernels._families import Kernel
from .learner import HeldOut, Learner
from .posterior.next_runs import Belief

#: The weights are the mean over this many Bayesian bootstraps of the rows, which steadies them.
_N_BOOTSTRAPS = 40
#: A learner with less weight than this adds more terms than accuracy.
_LEAST_WEIGHT = 0.1
#: The shape of the bootstrap's gamma weights. Below 1, they allow for errors with heavy tails.
_SHAPE = 0.5


@dataclass(frozen=True, eq=False)
class Average:
    """A weighted mean of learners, whose variances are `calibration` times what they claim."""

    learners: tuple[Learner, ...]
    weights: Array
    calibration: float = 1.0

    @property
    def groups(self) -> list[Group]:
        return list(dict.fromkeys(group for learner in self.learners for group in learner.groups))

    @property
    def kernels(self) -> dict[int, Kernel]:
        """Each input's kernel in the learner of most weight that uses it."""
        ranked = [self.learners[k] for k in np.argsort(self.weights, kind="stable")]
        return {a: kernel for learner in ranked for a, kernel in learner.kernels.items()}

    def given(self, runs: Runs) -> "Average":
        return replace(self, learners=tuple(learner.given(runs) for learner in self.learners))

    def mean(self, X: Array) -> Array:
        return self._weighted([learner.mean(X) for learner in self.learners])

    def variance(self, X: Array) -> Array:
        """Return the variance of a new observation."""
        return self.calibration * self._weighted([each.variance(X) for each in self.learners])

    def noise_variance(self, X: Array) -> Array:
        return self.calibration * self._weighted([each.noise_variance(X) for each in self.learners])

    def sections(self, X: Array, grids: dict[int, Array]) -> dict[int, Array]:
        sections = [learner.sections(X, grids) for learner in self.learners]
        return {a: self._weighted([each[a] for each in sections]) for a in grids}

    def deviations(self, X: Array, n_draws: int, rng: np.random.Generator) -> Array:
        """Return draws of the function less its mean, with the covariance that `variance` has."""
        scales = np.sqrt(self.calibration * self.weights)
        return np.tensordot(scales, [each.deviations(X, n_draws, rng) for each in self.learners], 1)

    def beliefs(self, X: Array) -> list[Belief]:
        pairs = zip(self.learners, self.weights.tolist(), strict=True)
        return [learner.belief(X, weight) for learner, weight in pairs]

    def _weighted(self, values: Sequence[Any]) -> Array:
        return np.tensordot(self.weights, values, 1)


def stack(
    learners: Sequence[Learner], held_out: Sequence[HeldOut], rows: Runs
) -> tuple[Average, HeldOut]:
    """Return the average of least held-out error, and its own errors on the `rows`.

    Equal weights would spoil a learner that is orders of magnitude ahead of the rest.
    """
    residuals = np.array([each.residuals for each in held_out])
    kept = list(range(len(learners)))
    weights = _bagged_weights(residuals, rows)
    while weights.min() < _LEAST_WEIGHT:
        del kept[int(weights.argmin())]
        weights = _bagged_weights(residuals[kept], rows)
    errors = weights @ residuals[kept]
    variances = weights @ [held_out[k].variances for k in kept]
    calibration = _calibration(errors, variances, rows.weight)
    average = Average(tuple(learners[k] for k in kept), weights, calibration)
    return average, HeldOut(errors, calibration * variances)


def _bagged_weights(residuals: Array, rows: Runs) -> Array:
    """Minimise ‖wᵀR‖² on the simplex.

    That w is, up to its sum, the non-negative solution of wᵀR = 0 with Σ w = 1 by least squares.
    """
    rng, total = np.random.default_rng(0), np.zeros(len(residuals))
    for _ in range(_N_BOOTSTRAPS):
        weight = rows.weight * rng.gamma(_SHAPE, size=rows.n_units)[rows.units]
        root = np.linalg.qr((residuals * np.sqrt(weight)).T, mode="r")
        # Unit columns keep the solver sound when the errors differ by orders of magnitude.
        sizes = np.linalg.norm(root, axis=0) + 1e-150
        matrix = np.vstack([root / sizes, sizes.min() / sizes])
        solution = nnls(matrix, np.eye(len(matrix))[-1], maxiter=1000)[0] * sizes.min() / sizes
        total += solution / solution.sum()
    return total / total.sum()


def _calibration(errors: Array, variances: Array, weight: Array) -> float:
    """Return the factor on the variances under which the held-out errors are of typical size.

    The mean absolute value is less swayed than the mean square by the few large errors.
    """
    typical = weight @ (np.abs(errors) / np.sqrt(np.maximum(variances, 1e-300)))
    return float(typical**2 * np.pi / 2)
