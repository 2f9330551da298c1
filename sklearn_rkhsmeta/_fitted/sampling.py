"""Joint draws of one response from its posterior."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._parallel import batches
from .._typing import Array

if TYPE_CHECKING:
    from .result import Fitted

#: This many values are drawn at once.
_CHUNK_FLOATS = 2**21


class Sampler:
    """`n_draws` random functions about a model's prediction, with the spread of its error bars.

    A draw is the same function at every call, so rows may be asked for in any number of parts.
    """

    def __init__(self, fitted: "Fitted", n_draws: int, rng: np.random.Generator) -> None:
        self._fitted, self._rng, self.n_draws = fitted, rng, n_draws
        self._errors = fitted.held_posterior().errors(n_draws, rng)
        #: The sign and size, in each draw, of what is unknown of each input's effect.
        self._shocks = rng.standard_normal((len(fitted.inputs), n_draws))

    def __call__(self, X: Array, noise: bool = False) -> Array:
        """Return shape (n_rows, n_draws). Any `noise` is new at each call."""
        return in_chunks(lambda rows: self._at(rows, noise), X, (self.n_draws,))

    def _at(self, X: Array, noise: bool) -> Array:
        fitted, rng = self._fitted, self._rng if noise else None
        predicted = fitted.expansion.predict(X)[:, 0]
        f = fitted.blended(
            X,
            fitted.when_filled(X, predicted),
            lambda _, rows, centre, clusters: self._errors(rows, centre, clusters, rng),
        )
        f += predicted[:, None] + np.sqrt(fitted.unknown_variances(X)) @ self._shocks
        return fitted.loss.mean(f.clip(*fitted.held_posterior().bounds))


def in_chunks(draw: Callable[[Array], Array], X: Array, shape: tuple[int, ...]) -> Array:
    """Fill an array whose rows have this `shape`, a few rows at a time."""
    result = np.empty((len(X), *shape))
    for rows in batches(len(X), min(4096, _CHUNK_FLOATS // int(np.prod(shape)))):
        result[rows] = draw(X[rows])
    return result
