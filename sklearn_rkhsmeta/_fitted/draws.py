"""Draws of one fitted response at any rows: with gaps, beyond the ranges, or in a scenario."""

import numpy as np

from .._typing import Array
from .result import Fitted

#: All the inputs that were left out add at most this share to the error.
_MOST_UNSEEN = 0.25


class FittedDraws:
    """The draws `of_posterior`, each with its own guess at what is unknown of an input's effect.

    An input that the posterior left out may have an effect that the runs could only just have seen.
    Those are the `slopes` in the ranks of the inputs `left_out`, shape (n_left_out, n_draws).
    """

    def __init__(self, fitted: Fitted, n_draws: int, rng: np.random.Generator) -> None:
        self._fitted, self.of_posterior = fitted, fitted.held_posterior().draws(n_draws, rng)
        self._unknown = rng.standard_normal((len(fitted.inputs), n_draws))
        posterior = fitted.held_posterior()
        used = {a for group in posterior.features.groups for a in group}
        self.left_out = [a for a in fitted.inputs.varying if used and a not in used]
        n_runs = posterior.seen.n_draws.max()
        size = posterior.resolution * min(_MOST_UNSEEN * n_runs / max(len(self.left_out), 1), 1.0)
        self.slopes = np.sqrt(size) * rng.standard_normal((len(self.left_out), n_draws))

    def at(self, X: Array, shocks: Array | None = None, scores: Array | None = None) -> Array:
        """Return shape (n_rows, n_outputs, n_draws), on the link scale. See `PosteriorDraws.at`."""
        fitted, draws = self._fitted, self.of_posterior
        own = draws.shocks(X) if shocks is None else shocks
        predicted = fitted.expansion.predict(X)
        filled = fitted.when_filled(X, predicted)

        def of_rows(_: object, rows: Array | slice, clusters: Array | None) -> Array:
            noise = None if scores is None else scores[:, rows]
            return draws.at(X[rows], filled[rows], own[:, rows], noise, clusters)

        f = fitted.blended(X, of_rows) + (predicted - filled)[..., None]
        f += (np.sqrt(fitted.unknown_variances(X)) @ self._unknown)[:, None]
        if self.left_out:
            ranks = np.transpose([fitted.inputs[a].law.position(X[:, a]) for a in self.left_out])
            f += (np.sqrt(12) * np.nan_to_num(ranks - 0.5) @ self.slopes)[:, None]
        return f.clip(*fitted.held_posterior().bounds)
