"""The errors of components that share no covariance: each has a posterior of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._fitted.draws import FittedDraws
from .._fitted.result import Fitted
from .._learning.posterior.term_draws import TermDraws
from .._typing import Array, Group
from .activity import Activity
from .mixture import DrawnTerms, MixedDraws, Mixture, TermCovariances

#: The terms of the draws are integrated on this many points.
_POINTS = 512


@dataclass(frozen=True, eq=False)
class SeparateErrors:
    """The errors of the fits have these `correlations`.

    In files of format 3, each output's variance is then multiplied by its one of the `scales`, and
    by what any `activity` says.
    """

    correlations: Array
    scales: Array | float = 1.0
    activity: Activity | None = None

    def variances(
        self, mixture: Mixture, fits: Sequence[Fitted], X: Array, predicted: Array
    ) -> tuple[Array, Array]:
        known = [fit.known_variance(X, fit.expansion.predict(X)[:, 0]) for fit in fits]
        whole = self._mixed(mixture, known) * self.scales
        if self.activity is not None:
            whole *= self.activity.factors(predicted)
        noise = np.minimum(self._mixed(mixture, [fit.noise_variance(X) for fit in fits]), whole)
        return whole - noise, noise

    def draws(
        self, mixture: Mixture, fits: Sequence[Fitted], n_draws: int, rng: np.random.Generator
    ) -> MixedDraws:
        return _ComponentDraws(self, mixture, fits, [FittedDraws(f, n_draws, rng) for f in fits])

    def noise_scores(self, normal: Array, rng: np.random.Generator) -> Array:
        return normal

    def term_stds(
        self, mixture: Mixture, fits: Sequence[Fitted], X: Array, group: Group, output: int
    ) -> Array:
        stds = np.hstack([fit.held_posterior().terms(X, (group,))[1][:, 0] for fit in fits])
        return np.linalg.norm(stds * mixture.loadings[:, output], axis=1)

    def _mixed(self, mixture: Mixture, variances: Sequence[Array]) -> Array:
        """Return Σ_kl s_k s_l ρ_kl L_kj L_lj + `left_out`_j, where the fits have `variances` s²."""
        stds, (values, vectors) = np.sqrt(variances).T, np.linalg.eigh(self.correlations)
        result = np.tile(mixture.left_out, (len(stds), 1))
        for direction in (vectors * np.sqrt(np.maximum(values, 0))).T:
            result += ((stds * direction) @ mixture.loadings) ** 2
        return result


@dataclass(frozen=True, eq=False)
class _ComponentDraws:
    """The fits' own `draws`, taken as independent, mixed, and scaled to each output's variance."""

    sizes: SeparateErrors
    mixture: Mixture
    fits: Sequence[Fitted]
    draws: Sequence[FittedDraws]

    def errors(
        self, X: Array, predicted: Array, outputs: Array | slice, noise: Array | None
    ) -> Array:
        X, loadings = self.fits[0].inputs.filled(X), self.mixture.loadings[:, outputs]
        means = self.mixture.components(self.fits, X)
        drawn = np.hstack([each.at(X) for each in self.draws]) - means[..., None]
        pairs = zip(self.fits, means.T, strict=True)
        own = np.transpose([f.known_variance(X, mean) - f.noise_variance(X) for f, mean in pairs])
        function, noises = (
            each[:, outputs] for each in self.sizes.variances(self.mixture, self.fits, X, predicted)
        )
        factors = function / (np.maximum(own, 0.0) @ loadings**2 + 1e-300)
        result = loadings.T @ drawn * np.sqrt(factors)[..., None]
        return result if noise is None else result + noise * np.sqrt(noises)[..., None]

    def terms(self, X: Array, rng: np.random.Generator) -> DrawnTerms:
        terms, loadings = [each.of_posterior.terms(X) for each in self.draws], self.mixture.loadings
        remainders = np.transpose([each.remainders for each in terms]), loadings**2
        hidden, outputs = terms[0].hidden_inputs(X.shape[1]), np.arange(loadings.shape[1])
        covariances = self._covariances(terms, X[:_POINTS], rng)
        return DrawnTerms(outputs, loadings, covariances, hidden, remainders, is_partial=True)

    def _covariances(
        self, terms: Sequence[TermDraws], X: Array, rng: np.random.Generator
    ) -> Iterator[TermCovariances]:
        seen, values = self.fits[0].held_posterior().seen, [t.features.values(X) for t in terms]
        logs = terms[0].law_errors(seen.inputs.laws, seen.n_draws)
        logs = logs * rng.standard_normal((len(terms[0].remainders), len(logs)))
        holders: dict[Group, list[tuple[int, Array]]] = {}
        for k, each in enumerate(terms):
            for number, group in enumerate(each.features.groups):
                own = np.flatnonzero(each.features.members == number)
                holders.setdefault(group, []).append((k, own))
        for group, held in holders.items():
            drawn = np.empty((1 + len(logs), len(held), len(X)))
            for place, (k, own) in enumerate(held):
                moves = np.vstack([np.zeros(len(own)), terms[k].deviations[0][:, own]])
                drawn[:, place] = (terms[k].centres[0, own] + moves) @ values[k][own]
            covariances = drawn @ drawn.transpose(0, 2, 1) / len(X)
            covariances[1:] *= np.exp(logs[:, group].sum(axis=1))[:, None, None]
            numbers = np.array([k for k, _ in held])
            yield group, (numbers[:, None], numbers), covariances
