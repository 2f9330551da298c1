"""The errors of components that share no covariance: each has a posterior of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._fitted.result import Fitted
from .._sensitivity.draws import law_logs
from .._typing import Array, Group
from .activity import Activity
from .mixture import Deviations, Mixture, TermCovariances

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

    def deviations(
        self, mixture: Mixture, fits: Sequence[Fitted], n_draws: int, rng: np.random.Generator
    ) -> Deviations:
        """Mix the fits' own draws, and scale them to each output's variance."""
        samplers = [fit.sampler(n_draws, rng) for fit in fits]

        def at(X: Array, predicted: Array, noise: bool) -> Array:
            X = fits[0].inputs.filled(X)
            means = mixture.components(fits, X)
            drawn = np.stack([each(X) for each in samplers], axis=2) - means[:, None]
            own = np.transpose(
                [
                    f.known_variance(X, m) - f.noise_variance(X)
                    for f, m in zip(fits, means.T, strict=True)
                ]
            )
            function, noises = self.variances(mixture, fits, X, predicted)
            factors = function / (np.maximum(own, 0.0) @ mixture.loadings**2 + 1e-300)
            result = (drawn @ mixture.loadings).transpose(0, 2, 1) * np.sqrt(factors)[..., None]
            if noise:
                result += rng.standard_normal(result.shape) * np.sqrt(noises)[..., None]
            return result

        return at

    def unexplained(self, mixture: Mixture, fits: Sequence[Fitted]) -> Array:
        return np.array([fit.held_posterior().unexplained for fit in fits]) @ mixture.loadings**2

    def spreads(self, mixture: Mixture, fits: Sequence[Fitted]) -> Array:
        widenings = [fit.held_posterior().widening for fit in fits if fit.indices]
        return np.full(len(mixture.mean), 1 + np.mean(widenings or 0))

    def mixing(self, mixture: Mixture) -> Array:
        return mixture.loadings

    def term_stds(
        self, mixture: Mixture, fits: Sequence[Fitted], X: Array, group: Group, output: int
    ) -> Array:
        stds = np.hstack([fit.held_posterior().terms(X, (group,))[1][:, 0] for fit in fits])
        return np.linalg.norm(stds * mixture.loadings[:, output], axis=1)

    def term_covariances(
        self, mixture: Mixture, fits: Sequence[Fitted], n_draws: int, rng: np.random.Generator
    ) -> Iterator[TermCovariances]:
        """The errors of the fits are taken as independent."""
        posteriors = [fit.held_posterior() for fit in fits]
        X = fits[0].inputs.draw(_POINTS, rng)
        draws = [each.draws(rng, n_draws) for each in posteriors]
        values = [each.features.values(X) for each in draws]
        logs = law_logs(posteriors[0], draws[0], range(X.shape[1]), rng)[:n_draws]
        holders: dict[Group, list[tuple[int, Array]]] = {}
        for k, each in enumerate(draws):
            for number, group in enumerate(each.features.groups):
                own = np.flatnonzero(each.features.members == number)
                holders.setdefault(group, []).append((k, own))
        for group, held in holders.items():
            terms = np.empty((1 + n_draws, len(held), _POINTS))
            for place, (k, own) in enumerate(held):
                moves = np.vstack([np.zeros(len(own)), draws[k].deviations[0][:, own]])
                terms[:, place] = (draws[k].centres[0, own] + moves) @ values[k][own]
            covariances = terms @ terms.transpose(0, 2, 1) / _POINTS
            covariances[1:] *= np.exp(logs[:, group].sum(axis=1))[:, None, None]
            numbers = np.array([k for k, _ in held])
            yield group, (numbers[:, None], numbers), covariances

    def _mixed(self, mixture: Mixture, variances: Sequence[Array]) -> Array:
        """Return Σ_kl s_k s_l ρ_kl L_kj L_lj + `left_out`_j, where the fits have `variances` s²."""
        stds, (values, vectors) = np.sqrt(variances).T, np.linalg.eigh(self.correlations)
        result = np.tile(mixture.left_out, (len(stds), 1))
        for direction in (vectors * np.sqrt(np.maximum(values, 0))).T:
            result += ((stds * direction) @ mixture.loadings) ** 2
        return result
