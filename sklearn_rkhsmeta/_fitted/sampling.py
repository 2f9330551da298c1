"""Joint draws of responses from their posteriors."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._parallel import batches
from .._typing import Array

if TYPE_CHECKING:
    from .result import Fitted

#: This many values are drawn at once, in at most this many rows.
_CHUNK_FLOATS, _CHUNK_ROWS = 2**21, 4096


class Sampler:
    """`n_draws` random functions about a model's prediction, with the spread of its error bars.

    A draw is the same function at every call, so rows may be asked for in any number of parts.
    """

    def __init__(self, fitted: "Fitted", n_draws: int, rng: np.random.Generator) -> None:
        self._fitted, self._rng, self._n_draws = fitted, rng, n_draws
        self._errors = fitted.held_posterior().errors(n_draws, rng)
        #: The sign and size, in each draw, of what is unknown of each input's effect.
        self._unknown = rng.standard_normal((len(fitted.inputs), n_draws))

    def __call__(self, X: Array, noise: bool = False) -> Array:
        """Return shape (n_rows, n_draws). Any `noise` is new at each call."""
        return in_chunks(lambda x: self.at(x, self.shocks(x, noise)), X, (self._n_draws,))

    def shocks(self, X: Array, noise: bool) -> Array:
        """Return the standard normal values behind the function, and then behind any noise."""
        own = self._errors.shocks(self._fitted.inputs.filled(X))
        return np.array([own, self._rng.standard_normal(own.shape)]) if noise else own[None]

    def at(self, X: Array, shocks: Array) -> Array:
        fitted = self._fitted
        predicted = fitted.expansion.predict(X)[:, 0]
        filled = fitted.when_filled(X, predicted)
        f = fitted.blended(
            X, lambda _, rows, own: self._errors.at(X[rows], filled[rows], own, shocks[:, rows])
        )
        f += predicted[:, None] + np.sqrt(fitted.unknown_variances(X)) @ self._unknown
        return fitted.loss.mean(f.clip(*fitted.held_posterior().bounds))


def correlated_sampler(
    fits: Sequence["Fitted"], correlations: Array | None, n_draws: int, rng: np.random.Generator
) -> Callable[[Array, bool], Array]:
    """Return draws of shape (n_rows, n_fits, n_draws), whose shocks have the `correlations`."""
    samplers = [fit.sampler(n_draws, rng) for fit in fits]
    values, vectors = np.linalg.eigh(np.eye(len(fits)) if correlations is None else correlations)
    root = vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T

    def at(X: Array, noise: bool) -> Array:
        shocks = np.tensordot(root, [each.shocks(X, noise) for each in samplers], 1)
        return np.stack([each.at(X, own) for each, own in zip(samplers, shocks, strict=True)], 1)

    return at


def in_chunks(draw: Callable[[Array], Array], X: Array, shape: tuple[int, ...]) -> Array:
    """Fill an array whose rows have this `shape`, a few rows at a time."""
    result = np.empty((len(X), *shape))
    for rows in batches(len(X), min(_CHUNK_ROWS, _CHUNK_FLOATS // int(np.prod(shape)))):
        result[rows] = draw(X[rows])
    return result
