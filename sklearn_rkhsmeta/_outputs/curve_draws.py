"""Joint draws of a curve's errors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._fitted.result import Fitted
from .._learning.posterior.term_draws import TermDraws, projected
from .._learning.posterior.undiscovered import HiddenTerm, biased
from .._limits import check_memory
from .._typing import Array
from .mixture import DrawnTerms, Mixture, TermCovariances

if TYPE_CHECKING:
    from .curve_errors import CurveErrors

#: A random function takes about this many numbers, besides one for each run.
_PATH_FLOATS = 500
#: Draws are spread by this factor, since the sizes of the errors are themselves estimates.
_WIDENING = 1.15
#: The activity's effect on the indices is measured on this many points.
_SPREAD_POINTS = 256


class CurveDraws:
    """Each direction of the errors' covariance follows a path of the shared process.

    Direction k of draw i has the path i + k, with a random sign, so that the paths are few. The
    noise may be a hidden term as far as it is shared between outputs. White noise is not: it is too
    unlike from one output to the next.
    """

    def __init__(
        self,
        errors: CurveErrors,
        mixture: Mixture,
        fits: Sequence[Fitted],
        n_draws: int,
        rng: np.random.Generator,
    ) -> None:
        assert mixture.shared is not None
        self._errors = errors
        self._mixture = mixture
        self._fits = fits
        self._inputs = fits[0].inputs
        n_paths, n_runs = n_draws + len(errors.function_root), mixture.shared.rows.n_effective
        check_memory(n_paths * (_PATH_FLOATS + n_runs), "The draws", "Ask for fewer at a time.")
        self._paths = biased(
            mixture.shared.paths(n_paths, rng), errors.features, n_runs, n_paths, rng
        )
        self._turns = np.add.outer(np.arange(n_draws), np.arange(len(errors.function_root)))
        self._directions = errors.function_root / (
            np.linalg.norm(errors.function_root, axis=0) + 1e-300
        )
        self._signs = rng.choice([-_WIDENING, _WIDENING], self._turns.shape)
        sizes = np.sqrt(np.sum(mixture.loadings**2, axis=1) @ errors.coef**2)
        totals = errors.features.totals(sizes, len(self._inputs))
        self._hidden = HiddenTerm(self._inputs, totals, n_runs, n_draws, rng)
        self._hidden_signs = rng.choice([-1.0, 1.0], (n_draws, len(errors.noise_root)))

    def errors(
        self, X: Array, predicted: Array, outputs: Array | slice, noise: Array | None
    ) -> Array:
        errors, filled = self._errors, self._inputs.filled(X)
        function, noises = (
            np.sqrt(each[:, outputs, None])
            for each in errors.variances(self._mixture, self._fits, X, predicted)
        )
        directions, shared = self._directions[:, outputs], errors.noise_root[:, outputs]
        shared = shared / np.sqrt(np.sum(shared**2, axis=0) + errors.white[outputs] + 1e-300)
        shocks = self._paths(filled).T[:, self._turns] * self._signs
        result = directions.T @ shocks.transpose(0, 2, 1) * function
        of_noise = self._hidden(filled).T[:, None] * (self._hidden_signs @ shared).T
        if noise is not None:
            of_noise += noise * np.sqrt(
                1 - np.outer(np.sum(shared**2, axis=0), self._hidden.shares)
            )
        result += of_noise * noises
        return result

    def projected(self, X: Array) -> tuple[Array, Array]:
        """Return the paths' coefficients on the features, and the variances that those miss."""
        doubt = self._errors.doubt(self._mixture, self._fits[0], X)
        return projected(self._paths(X) * np.sqrt(doubt), self._errors.features, X)

    def terms(self, X: Array, rng: np.random.Generator) -> DrawnTerms:
        errors, (shocks, missed) = self._errors, self.projected(X)
        sizes, shared = self._sizes(X[:_SPREAD_POINTS]), np.sum(errors.noise_root**2, axis=0)
        return DrawnTerms(
            np.arange(len(errors.function)),
            np.vstack([self._mixture.loadings, self._directions * np.sqrt(sizes)]),
            self._covariances(shocks, rng),
            self._hidden.members,
            (
                np.column_stack([missed[self._turns[:, 0]], self._hidden.shares]),
                np.array([sizes, shared]),
            ),
            is_partial=True,
        )

    def _covariances(self, shocks: Array, rng: np.random.Generator) -> Iterator[TermCovariances]:
        features, coef = self._errors.features, self._errors.coef
        drawn = np.zeros((1 + len(self._turns), len(coef) + self._turns.shape[1], len(features)))
        drawn[:, : len(coef)] = coef
        drawn[1:, len(coef) :] = self._signs[..., None] * shocks[self._turns]
        seen = self._fits[0].held_posterior().seen
        centres = TermDraws.exact(features, coef, shocks[None])
        logs = centres.law_errors(seen.inputs.laws, seen.n_draws)
        logs = logs * rng.standard_normal((len(self._turns), len(logs)))
        for number, group in enumerate(features.groups):
            terms = drawn[:, :, features.members == number]
            terms[1:] *= np.exp(logs[:, group].sum(axis=1) / 2)[:, None, None]
            yield group, (slice(None), slice(None)), terms @ terms.transpose(0, 2, 1)

    def _sizes(self, X: Array) -> Array:
        """Return the variance of each output's error, where that moves the indices.

        An error e moves a variance by 2 E (f − E f) e, so it counts most where f is far out. The
        activity makes errors larger just there.
        """
        predicted = self._mixture.outputs(
            self._mixture.components(self._fits, X, allows_float32=True)
        )
        factors = self._errors.activity.factors(predicted)
        predicted -= predicted.mean(axis=0)
        squares = np.square(predicted, out=predicted)
        means = np.einsum("ij,ij->j", factors, squares) / (squares.sum(axis=0) + 1e-300)
        return self._errors.function * np.maximum(means, factors.mean(axis=0))
