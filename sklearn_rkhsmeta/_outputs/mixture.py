"""Outputs as combinations of fitted components."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._fitted.result import Fitted
from .._learning.dense.shared import SharedProcess
from .._typing import Array, Group

#: Given rows, their predictions and whether to add noise, it returns random errors of those,
#: shape (n_rows, n_outputs, n_draws).
Deviations = Callable[[Array, Array, bool], Array]
#: A group, the index of the block of the fits that hold it, and their terms' covariances. Those
#: have shape (1 + n_draws, n_held, n_held), and the first is that of the means.
TermCovariances = tuple[Group, tuple[Any, Any], Array]


class Errors(Protocol):
    """How the predictions of a `Mixture` of some `fits` err."""

    def variances(
        self, mixture: "Mixture", fits: Sequence[Fitted], X: Array, predicted: Array
    ) -> tuple[Array, Array]:
        """Return those of the function and of the noise, each of shape (n_rows, n_outputs)."""

    def deviations(
        self, mixture: "Mixture", fits: Sequence[Fitted], n_draws: int, rng: np.random.Generator
    ) -> Deviations: ...

    def unexplained(self, mixture: "Mixture", fits: Sequence[Fitted]) -> Array:
        """Return the variance of each output that may be structure which the fit did not find."""

    def spreads(self, mixture: "Mixture", fits: Sequence[Fitted]) -> Array:
        """Return the factor by which each output's draws of the indices are to be spread."""

    def mixing(self, mixture: "Mixture") -> Array:
        """Return the loadings of the functions of `term_covariances`, the fits first."""

    def term_stds(
        self, mixture: "Mixture", fits: Sequence[Fitted], X: Array, group: Group, output: int
    ) -> Array:
        """Return the standard error of one output's term at each row."""

    def term_covariances(
        self, mixture: "Mixture", fits: Sequence[Fitted], n_draws: int, rng: np.random.Generator
    ) -> Iterator[TermCovariances]: ...


@dataclass(frozen=True, eq=False)
class Mixture:
    """Y = `mean` + F `loadings`, where F has a column a fit. It misses `left_out` in mean square.

    The fits that are `pooled` predict as the columns of a `shared` process do.
    """

    mean: Array
    loadings: Array
    left_out: Array
    errors: Errors
    shared: SharedProcess | None = None
    pooled: tuple[int, ...] = ()

    def outputs(self, values: Array) -> Array:
        return self.mean + values @ self.loadings

    def components(self, fits: Sequence[Fitted], X: Array, is_hasty: bool = False) -> Array:
        """Return F. If it `is_hasty`, a process may round to single precision."""
        values, is_plain = np.empty((len(X), len(fits))), np.zeros(len(X), dtype=bool)
        if self.shared is not None and self.pooled:
            first = fits[self.pooled[0]]
            is_plain[:] = ~first.inputs.unknown(X).any(axis=1)
            if first.scenarios is not None:
                is_plain[first.scenarios.near(X)[0]] = False
            if is_plain.any():
                values[is_plain] = self.shared.means(first.inputs.filled(X[is_plain]), is_hasty)
        for k, fit in enumerate(fits):
            rows = ~is_plain if k in self.pooled else np.ones(len(X), dtype=bool)
            if rows.any():
                expansion = fit.expansion.hasty() if is_hasty else fit.expansion
                values[rows, k] = expansion.predict(X[rows])[:, 0]
        return values
