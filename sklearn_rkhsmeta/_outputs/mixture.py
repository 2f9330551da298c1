"""Outputs as combinations of fitted components."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._fitted.result import Fitted
from .._learning.dense.shared import SharedProcess
from .._learning.warps import UNBOUNDED
from .._typing import Array, Group

#: A group, the index of the block of the functions that hold it, and their terms' covariances.
#: Those have shape (1 + n_draws, n_held, n_held), and the first is that of the means.
TermCovariances = tuple[Group, tuple[Any, Any], Array]


@dataclass(frozen=True, eq=False)
class DrawnTerms:
    """The ANOVA terms of draws of some `outputs`, which are K functions times the `loadings`.

    Each draw has a further variance in an interaction of the inputs that its row of `hidden`
    marks. That is a product of the two `remainders`, shape (n_draws, r) and (r, n_outputs). If it
    `is_partial`, the terms hold only a part of the model, and show how a draw moves its indices.
    """

    outputs: Array
    loadings: Array
    covariances: Iterable[TermCovariances]
    hidden: Array
    remainders: tuple[Array, Array]
    is_partial: bool = False


class MixedDraws(Protocol):
    """Random errors of the predictions of a `Mixture`."""

    def errors(
        self, X: Array, predicted: Array, outputs: Array | slice, noise: Array | None
    ) -> Array:
        """Return shape (n_rows, n_outputs, n_draws), with the noise at any normal scores."""

    def terms(self, X: Array, rng: np.random.Generator) -> DrawnTerms:
        """Return the draws' terms, as they show at the points X of the input law."""


class Errors(Protocol):
    """How the predictions of a `Mixture` of some `fits` err."""

    def variances(
        self, mixture: "Mixture", fits: Sequence[Fitted], X: Array, predicted: Array
    ) -> tuple[Array, Array]:
        """Return those of the function and of the noise, each of shape (n_rows, n_outputs)."""

    def draws(
        self, mixture: "Mixture", fits: Sequence[Fitted], n_draws: int, rng: np.random.Generator
    ) -> MixedDraws: ...

    def noise_scores(self, normal: Array, rng: np.random.Generator) -> Array:
        """Give independent scores, with the outputs last, the correlations of the noise."""

    def term_stds(
        self, mixture: "Mixture", fits: Sequence[Fitted], X: Array, group: Group, output: int
    ) -> Array:
        """Return the standard error of one output's term at each row."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """Y = `mean` + F `loadings`, where F has a column a fit. It misses `left_out` in mean square.

    The fits that are `pooled` predict as the columns of a `shared` process do. Predictions
    are cut at any `bounds` that the user declared.
    """

    mean: Array
    loadings: Array
    left_out: Array
    errors: Errors
    shared: SharedProcess | None = None
    pooled: tuple[int, ...] = ()
    bounds: tuple[float, float] = UNBOUNDED

    def outputs(self, values: Array) -> Array:
        return self.mean + values @ self.loadings

    def components(self, fits: Sequence[Fitted], X: Array, allows_float32: bool = False) -> Array:
        """Return F. If it `allows_float32`, a process may round to single precision."""
        values, is_plain = np.empty((len(X), len(fits))), np.zeros(len(X), dtype=bool)
        if self.shared is not None and self.pooled:
            first = fits[self.pooled[0]]
            is_plain[:] = ~first.inputs.unknown(X).any(axis=1)
            if first.scenarios is not None:
                is_plain[first.scenarios.near(X)[0]] = False
            if is_plain.any():
                values[is_plain] = self.shared.means(
                    first.inputs.filled(X[is_plain]), allows_float32
                )
        for k, fit in enumerate(fits):
            rows = ~is_plain if k in self.pooled else np.ones(len(X), dtype=bool)
            if rows.any():
                expansion = fit.expansion.in_float32() if allows_float32 else fit.expansion
                values[rows, k] = expansion.predict(X[rows])[:, 0]
        return values
