"""Outputs that are mixed from fitted components."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from .._diagnostics.caution import Caution
from .._learning.posterior.term_draws import DRAW_POINTS
from .._learning.warps import UNBOUNDED
from .._outputs.mixture import DrawnTerms, Mixture
from .._sensitivity.contributions import contributions
from .._sensitivity.other_law import InputLaw
from .._sensitivity.sets import Partition
from .._typing import Array, Group
from .base import ALL, Draws, Emulator, Which
from .indices import OutputTerms
from .outputs import OutputSpace


@dataclass(frozen=True, eq=False)
class Mixed(Emulator):
    """Each fit is a component. The errors of their sum are taken as normal, within any bounds."""

    @cached_property
    def outputs(self) -> OutputSpace:
        state = self._state
        bounds, spans = (
            np.tile(ends, (len(state.names), 1)).T for ends in (self._mixture.bounds, UNBOUNDED)
        )
        return OutputSpace(state.names, state.is_vector, bounds, spans, state.atoms or {})

    def link(self, X: Array, outputs: Which = ALL) -> Array:
        mixture = self._mixture
        values = mixture.components(self._fits, X) @ mixture.loadings[:, outputs]
        values += mixture.mean[outputs]
        return self._masked(self._bounded(values), outputs)

    def term(self, X: Array, groups: Sequence[Group], output: int) -> Array:
        terms = [fit.expansion.without_remainders().terms(X, groups) for fit in self._fits]
        return np.concatenate(terms, axis=2) @ self._mixture.loadings[:, output]

    def term_doubt(self, X: Array, groups: Sequence[Group], output: int) -> tuple[Array, Array]:
        mixture = self._mixture
        stds = [mixture.errors.term_stds(mixture, self._fits, X, v, output) for v in groups]
        return self.term(X, groups, output), np.transpose(stds)

    def contributions(self, X: Array) -> Array:
        """Shapley values are linear in the function."""
        found = np.concatenate([contributions(fit.expansion, X) for fit in self._fits], axis=2)
        return self._masked((found @ self._mixture.loadings).swapaxes(1, 2)).swapaxes(1, 2)

    def variance(self, X: Array, mean: Array) -> Array:
        function, noise = self._variances(X, mean)
        function += noise
        function += self.seen.unknown_shares(X) @ self._effects
        return self._masked(function)

    def noise(self, X: Array) -> Array:
        return self._masked(self._variances(X, self.mean(X))[1])

    def quantiles(self, X: Array, levels: Array) -> Array:
        mean = self.mean(X)
        return self._bounded(
            mean[..., None] + np.sqrt(self.variance(X, mean))[..., None] * ndtri(levels)
        )

    def observation(self, X: Array, mean: Array, scores: Array) -> Array:
        return self._bounded(mean + np.sqrt(self._variances(X, mean)[1]) * scores)

    def noise_scores(self, n_rows: int, n_draws: int, rng: np.random.Generator) -> Array:
        normal = rng.standard_normal((n_rows, n_draws, len(self.outputs)))
        return self._mixture.errors.noise_scores(normal, rng).swapaxes(1, 2)

    def draws(self, n_draws: int, rng: np.random.Generator, outputs: Which = ALL) -> Draws:
        return _MixedDraws(self, outputs, n_draws, rng)

    def cautions(
        self, law: InputLaw | None = None, variances: Array | None = None
    ) -> tuple[Caution, ...]:
        left_out = self._mixture.left_out / np.maximum(self._state.observed_variances, 1e-300)
        return tuple(self._cautions_of_outputs(law, variances, left_out))

    @property
    def description(self) -> str:
        return f"{super().description}, by {len(self._fits)} principal components"

    @property
    def _mixture(self) -> Mixture:
        assert self._state.mixture is not None
        return self._state.mixture

    @property
    def _effects(self) -> Array:
        """Each input's total variance in each output."""
        return self.indices.total.T * self.indices.variances

    @property
    def _weights_of_fits(self) -> Array:
        return self._mixture.loadings**2 @ super()._weights_of_fits

    def _bounded(self, values: Array) -> Array:
        bounds = self._mixture.bounds
        return values if bounds == UNBOUNDED else values.clip(*bounds, out=values)

    def _variances(self, X: Array, mean: Array) -> tuple[Array, Array]:
        return self._mixture.errors.variances(self._mixture, self._fits, X, np.nan_to_num(mean))

    def _terms(self, law: InputLaw | None, partition: Partition) -> OutputTerms:
        law = law or InputLaw(self.inputs.laws)
        return OutputTerms.of_components(self._fits, self._mixture, law, partition)


class _MixedDraws(Draws):
    def __init__(
        self, emulator: Mixed, outputs: Which, n_draws: int, rng: np.random.Generator
    ) -> None:
        super().__init__(len(emulator._mixture.mean[outputs]), n_draws)
        mixture, self._seen = emulator._mixture, emulator.seen
        self._emulator, self._outputs = emulator, outputs
        self._draws = mixture.errors.draws(mixture, emulator._fits, n_draws, rng)
        #: The sign and size, in each draw, of what is unknown of each input's effect.
        self._unknown = rng.standard_normal((len(emulator.inputs), n_draws))

    def _at(self, X: Array, scores: Array | None) -> Array:
        emulator, outputs, unknown = self._emulator, self._outputs, self._seen.unknown_shares(X)
        mean = np.nan_to_num(emulator.mean(X))
        draws = self._draws.errors(X, mean, outputs, scores)
        draws += mean[:, outputs, None]
        for a in np.flatnonzero(unknown.any(axis=0)):
            sizes = np.sqrt(np.outer(unknown[:, a], emulator._effects[a, outputs]))
            draws += sizes[..., None] * self._unknown[a]
        return emulator._masked(emulator._bounded(draws), outputs)

    def terms(self, rng: np.random.Generator) -> Iterator[DrawnTerms]:
        yield self._draws.terms(self._seen.inputs.draw(DRAW_POINTS, rng), rng)
