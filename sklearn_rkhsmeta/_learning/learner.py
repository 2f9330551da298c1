"""What every surrogate of a numeric response offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._inputs.runs import Runs
from .._typing import Array, Group
from ..kernels._families import Kernel
from .posterior.next_runs import Belief
from .warps import UNBOUNDED, Warp

#: A dense process holds no more sites than this, and no more rows are cross-validated at once.
EVIDENCE_ROWS = 2500
#: Random functions. Given rows, it returns their values, shape (n_draws, n_rows).
Paths = Callable[[Array], Array]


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
        return cls(pieces[0].warp, *(np.concatenate(each, axis=-1) for each in arrays))

    @property
    def y_mean(self) -> Array:
        return self.warp.mean(self.mean, self.noise)

    @property
    def slope(self) -> Array:
        """dy/dt as if there were no bound, as a root mean square over the law of t."""
        warp, variance = replace(self.warp, bounds=UNBOUNDED), np.maximum(self.variance, 1e-12)
        return np.sqrt(warp.variance(self.mean, variance) / variance) + 1e-300

    def in_t(self, errors: Array | float, stds: Array | float) -> Array:
        """Return the errors of t that stand for normal `errors` of y, of the size `stds`.

        A bound hides part of the noise, so t has more of it: up to the process's own.
        """
        gain = 1 / self.slope
        if self.warp.bounds != UNBOUNDED:
            shown = np.sqrt(self.warp.variance(self.mean, self.noise))
            gain = np.maximum(gain, np.sqrt(self.noise) / (np.maximum(shown, stds) + 1e-300))
        return errors * gain

    @property
    def in_y(self) -> "Moments":
        whole, noise = (self.warp.variance(self.mean, v) for v in (self.variance, self.noise))
        return Moments(self.y_mean, whole - noise, noise)


@dataclass(frozen=True, eq=False)
class Moments:
    """A new observation's `mean`, the `variance` of the function about it, and the `noise`'s."""

    mean: Array
    variance: Array
    noise: Array

    @classmethod
    def mixed(cls, parts: Sequence["Moments"], weights: Array | None = None) -> "Moments":
        """Return those of a mixture, whose variance includes the disagreement of its parts.

        The `weights` have one entry a part, or shape (n_parts, n_rows). By default they are equal.
        """
        values = np.array([(each.mean, each.variance, each.noise) for each in parts])
        weights = np.full(len(parts), 1 / len(parts)) if weights is None else weights
        weights = weights.reshape(len(parts), -1)
        mean, variance, noise = np.sum(weights[:, None] * values, axis=0)
        return cls(mean, variance + np.sum(weights * (values[:, 0] - mean) ** 2, axis=0), noise)

    @classmethod
    def joined(cls, pieces: Sequence["Moments"]) -> "Moments":
        arrays = zip(*((each.mean, each.variance, each.noise) for each in pieces), strict=True)
        return cls(*map(np.concatenate, arrays))

    def take(self, rows: Array) -> "Moments":
        return Moments(self.mean[rows], self.variance[rows], self.noise[rows])

    @property
    def total(self) -> Array:
        return np.maximum(self.variance + self.noise, 0.0)


class Learner(ABC):
    """An even mixture of Gaussian processes of a warped response, given some rows.

    Where a method takes `clusters`, each row shares the random effect of the training rows with
    that label. Otherwise it is of a new cluster, whose effect is part of the noise.
    """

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
        """Return the processes with the same hyperparameters on other rows, in random order."""

    def thinned(self, n_draws: int | None) -> Self:
        """Return a quicker mixture, of at most this many of the processes."""
        return self

    @abstractmethod
    def normals(
        self, X: Array, with_variance: bool = False, clusters: Array | None = None
    ) -> list[Normal]:
        """Return each process's law of a new observation; without its variance, that of noise."""

    @abstractmethod
    def sections(self, X: Array, grids: dict[int, Array]) -> dict[int, Array]:
        """Return y along each input's grid, shape (len(X), n_points), through each row."""

    @abstractmethod
    def paths(self, n_draws: int, rng: np.random.Generator) -> Paths:
        """Return Gaussian functions of unit variance, correlated as the posterior's errors are."""

    @abstractmethod
    def _covariances(self, X: Array) -> Iterator[Array]:
        """Yield each process's posterior covariance of the function, shape (n_rows, n_rows)."""

    def mean(self, X: Array, clusters: Array | None = None) -> Array:
        return np.mean([normal.y_mean for normal in self.normals(X, False, clusters)], axis=0)

    def moments(self, X: Array, clusters: Array | None = None) -> Moments:
        return Moments.mixed([normal.in_y for normal in self.normals(X, True, clusters)])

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
