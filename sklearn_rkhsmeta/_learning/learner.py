"""What every model of a numeric response offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._inputs.runs import Runs
from .._typing import Array, Group
from ..kernels._families import Kernel
from .posterior.next_runs import Belief
from .warps import Warp

#: Models are compared on this many leading rows, and a dense process holds no more sites.
EVIDENCE_ROWS = 2500
#: Past this many hyperparameters a row, the correction for them would grow without bound.
MOST_PARAMETERS_A_ROW = 0.75


@dataclass(frozen=True, eq=False)
class Normal:
    """At some rows, t = `warp`(y) has this `mean` and `variance`, of which `noise` is the noise."""

    warp: Warp
    mean: Array
    noise: Array
    variance: Array

    @classmethod
    def joined(cls, pieces: Sequence["Normal"]) -> "Normal":
        arrays = zip(*((each.mean, each.noise, each.variance) for each in pieces), strict=True)
        return cls(pieces[0].warp, *map(np.concatenate, arrays))

    def head(self, n_rows: int) -> "Normal":
        return Normal(self.warp, self.mean[:n_rows], self.noise[:n_rows], self.variance[:n_rows])

    @property
    def y_mean(self) -> Array:
        return self.warp.mean(self.mean, self.noise)

    @property
    def y_variance(self) -> Array:
        return self.warp.variance(self.mean, self.variance)

    @property
    def y_noise(self) -> Array:
        return self.warp.variance(self.mean, self.noise)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Each row's error when the model has not seen it, and the variance that the model claims.

    `noises` has the noise's part of that. The errors have been raised for an `optimism`, and
    their squares by the factor `straying` for what the model does beyond the responses.
    """

    residuals: Array
    variances: Array
    noises: Array
    optimism: float = 1.0
    straying: float = 1.0

    @classmethod
    def of(cls, normal: Normal, y: Array, optimism: float = 1.0) -> "HeldOut":
        residuals = (y[: len(normal.mean)] - normal.y_mean) * np.sqrt(optimism)
        return cls(residuals, normal.y_variance, normal.y_noise, optimism)

    def error(self, runs: Runs) -> float:
        """Return the mean square of the errors, as a share of the variance of y."""
        weight = runs.weight[: len(self.residuals)]
        error = float(weight @ (self.residuals / runs.spread) ** 2 / weight.sum())
        return error if np.isfinite(error) else np.inf

    def at_least(self, error: float, runs: Runs) -> "HeldOut":
        factor = np.sqrt(max(error / (self.error(runs) + 1e-300), 1.0))
        return replace(self, residuals=factor * self.residuals)


class Learner(ABC):
    """An even mixture of Gaussian processes of a warped response, given some rows."""

    @property
    @abstractmethod
    def kernels(self) -> dict[int, Kernel]:
        """The kernel of each input that the model uses."""

    @property
    def groups(self) -> Sequence[Group]:
        """The groups that the model was built from, if it knows any."""
        return ()

    @property
    def least_error(self) -> float:
        """A mean square error that new runs will show, though no held-out one does."""
        return 0.0

    @abstractmethod
    def given(self, runs: Runs) -> Self:
        """Return the processes with the same hyperparameters on other rows, in random order."""

    def thinned(self, n_draws: int | None) -> Self:
        """Return a quicker mixture, of at most this many of the processes."""
        return self

    @abstractmethod
    def normals(self, X: Array, with_variance: bool = False) -> list[Normal]:
        """Return each process's law of a new observation; without its variance, that of noise."""

    @abstractmethod
    def left_out(self, runs: Runs) -> Normal:
        """Return that of each leading row of the runs that were given, had it been held out."""

    @abstractmethod
    def sections(self, X: Array, grids: dict[int, Array]) -> dict[int, Array]:
        """Return y along each input's grid, shape (len(X), n_points), through each row."""

    @abstractmethod
    def _covariances(self, X: Array) -> Iterator[Array]:
        """Yield each process's posterior covariance of the function, shape (n_rows, n_rows)."""

    @abstractmethod
    def _deviations(self, X: Array, n_draws: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield each process's draws of the function less its mean, shape (n_draws, n_rows)."""

    def mean(self, X: Array) -> Array:
        return np.mean([normal.y_mean for normal in self.normals(X)], axis=0)

    def deviations(self, X: Array, n_draws: int, rng: np.random.Generator) -> Array:
        """Return joint draws of the function less its mean, shape (n_draws, n_rows)."""
        normals = self.normals(X)
        each = self._deviations(X, -(-n_draws // len(normals)), rng)
        draws = [n.warp.inverse(n.mean + d) for n, d in zip(normals, each, strict=True)]
        centre = np.mean([normal.warp.inverse(normal.mean) for normal in normals], axis=0)
        return rng.permutation(np.vstack(draws))[:n_draws] - centre

    def beliefs(self, X: Array, weight: float, noise: Array | None) -> Iterator[Belief]:
        """Yield the processes of t, whose variance matters as much as the warp stretches it.

        The variance of the `noise` in y is theirs, unless it is given.
        """
        normals = self.normals(X)
        for normal, covariance in zip(normals, self._covariances(X), strict=True):
            variances = np.maximum(covariance.diagonal(), 0.0) + normal.noise + 1e-300
            stretch = normal.warp.variance(normal.mean, variances) / variances
            own = normal.noise if noise is None else noise / (stretch + 1e-300)
            yield Belief(covariance, own, weight / len(normals) * stretch)


@dataclass(frozen=True, eq=False)
class Candidate:
    learner: Learner
    held_out: HeldOut

    @classmethod
    def at_mode(cls, learner: Learner, runs: Runs, n_parameters: float) -> "Candidate":
        """Judge a learner whose `n_parameters` have seen every row of the runs."""
        normal, rows = learner.left_out(runs), runs.head(EVIDENCE_ROWS)
        flattery = optimism(n_parameters, rows, _told_apart(normal, rows))
        return cls(learner, HeldOut.of(normal, runs.y, flattery))


def _told_apart(normal: Normal, rows: Runs) -> float:
    """Return the scatter of rows that belong together, over a learner's noise; at most 1."""
    if rows.n_units == len(rows):
        return 1.0
    t, units = normal.warp(rows.y), rows.units
    deviations = t - (np.bincount(units, t) / np.bincount(units))[units]
    scatter = deviations @ deviations / (len(rows) - rows.n_units)
    return float(min(scatter / (normal.noise.mean() + 1e-300), 1.0))


def optimism(n_parameters: float, rows: Runs, told_apart: float = 1.0) -> float:
    """Return the factor by which parameters fitted to the rows flatter their squared error.

    It is that of generalised cross-validation, (1 − k / n)⁻². With clusters, n lies between
    their number and that of the rows, in so far as a cluster's rows are `told_apart`.
    """
    n_rows = rows.n_units + told_apart * (len(rows) - rows.n_units)
    share = n_parameters / np.sqrt(rows.n_units * n_rows)
    return float((1 - min(share, MOST_PARAMETERS_A_ROW)) ** -2)
