"""What every model of a numeric response offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._inputs.runs import Runs
from .._typing import Array, Group
from ..kernels._families import Kernel
from .posterior.next_runs import Belief
from .warps import ResponseWarp

#: Models are compared on this many leading rows, and a dense process holds no more.
EVIDENCE_ROWS = 2500
_FOLDS = 5
#: Past this many hyperparameters a row, the correction for them would grow without bound.
_MOST_PARAMETERS_A_ROW = 0.75


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Each row's error when the model has not seen it, and the variance that the model claims."""

    residuals: Array
    variances: Array


class Learner(ABC):
    """A Gaussian process for t = `warp`(y), given its hyperparameters and some rows.

    A subclass works on t, where the noise has the variance `noise`. The public methods give y.
    """

    warp: ResponseWarp
    #: The number of hyperparameters that the data set.
    n_parameters: float

    @property
    @abstractmethod
    def noise(self) -> float: ...

    @property
    @abstractmethod
    def kernels(self) -> dict[int, Kernel]:
        """The kernel of each input that the model uses."""

    @property
    def groups(self) -> Sequence[Group]:
        """The groups that the model was built from, if it knows any."""
        return ()

    @abstractmethod
    def given(self, runs: Runs) -> Self:
        """Return the process with the same hyperparameters on other rows, in random order."""

    @abstractmethod
    def _mean(self, X: Array) -> Array: ...

    @abstractmethod
    def _variance(self, X: Array) -> Array:
        """Return the posterior variance of the function, without the noise."""

    @abstractmethod
    def _covariance(self, X: Array) -> Array:
        """Return the posterior covariance of the function, shape (n_rows, n_rows)."""

    @abstractmethod
    def _deviations(self, X: Array, n_draws: int, rng: np.random.Generator) -> Array:
        """Return joint draws of the function less its mean, shape (n_draws, n_rows)."""

    @abstractmethod
    def _sections(self, X: Array, grids: dict[int, Array]) -> dict[int, Array]:
        """Return the mean along each input's grid, shape (len(X), n_points), through each row."""

    @abstractmethod
    def _leave_one_out(self, rows: Runs) -> HeldOut:
        """Return the errors in t of the leading rows of the sample that the model was given."""

    def mean(self, X: Array) -> Array:
        return self.warp.mean(self._mean(X), self.noise)

    def variance(self, X: Array) -> Array:
        """Return the variance of a new observation."""
        return self.warp.variance(self._mean(X), self._variance(X) + self.noise)

    def noise_variance(self, X: Array) -> Array:
        return self.warp.variance(self._mean(X), np.full(len(X), self.noise))

    def deviations(self, X: Array, n_draws: int, rng: np.random.Generator) -> Array:
        t = self._mean(X)
        return self.warp.inverse(t + self._deviations(X, n_draws, rng)) - self.warp.inverse(t)

    def belief(self, X: Array, weight: float) -> Belief:
        """Return the process of t, whose variance matters as much as the warp stretches it."""
        covariance = self._covariance(X)
        variances = np.maximum(covariance.diagonal(), 0.0) + self.noise + 1e-300
        stretch = self.warp.variance(self._mean(X), variances) / variances
        return Belief(covariance, np.full(len(X), self.noise), weight * stretch)

    def sections(self, X: Array, grids: dict[int, Array]) -> dict[int, Array]:
        return {a: self.warp.inverse(t) for a, t in self._sections(X, grids).items()}

    def held_out(self, runs: Runs) -> HeldOut:
        """Return honest errors of the leading rows of `runs`, which the model was given.

        A row's whole cluster is left out with it. The hyperparameters have seen every row, so
        the errors are raised by `optimism`.
        """
        rows = runs.head(EVIDENCE_ROWS)
        if runs.n_units == len(runs):
            latent = self._leave_one_out(rows)
            t = self.warp(rows.y) - latent.residuals
            residuals = rows.y - self.warp.mean(t, self.noise)
            variances = self.warp.variance(t, latent.variances)
        else:
            (by_cluster,) = cross_validated(lambda train: [self.given(train)], runs)
            residuals, variances = by_cluster.residuals, by_cluster.variances
        return HeldOut(residuals * np.sqrt(self.optimism(rows)), variances)

    def is_saturated(self, rows: Runs) -> bool:
        """Whether the hyperparameters alone could fit the rows, so that `held_out` cannot judge."""
        return self.n_parameters >= _MOST_PARAMETERS_A_ROW * len(rows)

    def optimism(self, rows: Runs) -> float:
        return optimism(self.n_parameters, rows)


def cross_validated(fit: Callable[[Runs], Sequence[Learner]], runs: Runs) -> list[HeldOut]:
    """Return the errors, on the leading rows, of each learner that `fit` makes of other folds."""
    rows = runs.head(EVIDENCE_ROWS)
    folds = runs.units % _FOLDS
    found: dict[int, HeldOut] = {}
    for fold in np.unique(folds[: len(rows)]):
        test = folds[: len(rows)] == fold
        for number, model in enumerate(fit(runs.take(np.flatnonzero(folds != fold)))):
            held_out = found.setdefault(number, HeldOut(*np.empty((2, len(rows)))))
            held_out.residuals[test] = rows.y[test] - model.mean(rows.X[test])
            held_out.variances[test] = model.variance(rows.X[test])
    return list(found.values())


def optimism(n_parameters: float, rows: Runs) -> float:
    """Return the factor by which parameters fitted to the rows flatter their squared error.

    It is that of generalised cross-validation, (1 − k / n)⁻². With clusters, n lies between
    their number and that of the rows.
    """
    share = n_parameters / np.sqrt(rows.n_units * len(rows))
    return float((1 - min(share, _MOST_PARAMETERS_A_ROW)) ** -2)
