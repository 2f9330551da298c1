"""Draws of a dense process's error, as functions, by Matheron's rule (Wilson et al., 2020)."""

import numpy as np

from ..._linalg import pivoted_cholesky
from ..._typing import Array
from .axes import UnitRows
from .covariance import Embedding
from .kriging import Kriging

#: The kernel is a mixture over s of exp(−s² r² / 2). Each s below has one Fourier feature. They are
#: even in log s, since the error lies in the high frequencies, which the prior would seldom draw.
_MATERN_RATES, _GAUSSIAN_RATES = np.geomspace(0.2, 30, 320), np.full(64, 3**-0.5)


class ErrorPaths:
    """The error f(x) − λ(x) · (f(X) + ε) of kriging a draw f of the prior, at unit variance.

    λ are the kriging weights. f is a sum of random features with normal coefficients, so the error
    is linear in those and in ε, and can be scaled exactly. The memory is linear in the points.
    """

    def __init__(self, kriging: Kriging, n_draws: int, rng: np.random.Generator) -> None:
        e, rates = kriging.embedding, np.r_[_MATERN_RATES, _GAUSSIAN_RATES]
        self._kriging, self._squared_rates = kriging, rates**2
        self._frequencies = rng.standard_normal((e.z.shape[1], len(rates))) * rates
        self._phases = rng.uniform(0, 2 * np.pi, len(rates))
        self._sizes = np.sqrt(2 * _spectrum(e) * np.exp(-(rates**2) * e.cluster_distance / 2))
        self._at_sites = self._features(e, e.doubts)
        # ε is all that the features leave out: the noise, and the effects of clusters.
        squares = e.squares_within() + np.diag(2 * e.doubts)
        squares += e.cluster_distance * kriging.sites.same_cluster
        smooth = (e.radial(squares) + e.features @ e.features.T) * np.outer(
            e.amplitude, e.amplitude
        )
        self._noise_root = pivoted_cholesky(kriging.matrix - smooth)[0]
        self._shocks = rng.standard_normal((n_draws, len(self._at_sites) + len(self._noise_root)))

    def __call__(self, points: UnitRows) -> Array:
        e = self._kriging.hyper.embed(points)[0]
        weights = self._kriging.kriging_weights(e)
        errors = np.vstack(
            [self._features(e) - self._at_sites @ weights, self._noise_root @ weights]
        )
        return self._shocks @ errors / np.sqrt(np.einsum("ij,ij->j", errors, errors) + 1e-300)

    def _features(self, e: Embedding, doubts: Array | None = None) -> Array:
        """Return them at the points of `e`, shape (n_features, n_points)."""
        angles = e.z @ self._frequencies + self._phases
        waves = self._sizes * np.cos(angles, dtype=self._kriging.least_dtype)
        if doubts is not None:
            waves *= np.exp(-np.outer(doubts, self._squared_rates) / 2)
        return np.hstack([waves, e.features]).T * e.amplitude


def _spectrum(e: Embedding) -> Array:
    """Return the share of each rate. A Matérn ν kernel in c r has (c / s)² ~ χ² with 2ν degrees."""

    def matern(freedom: int, scale: float) -> Array:
        u = (scale / _MATERN_RATES) ** 2
        density = u ** (freedom / 2) * np.exp(-u / 2)
        return density / density.sum()

    rough = (1 - e.smoothness) * matern(5, 1.0) + e.roughness * matern(3, 3.0)
    return np.r_[rough, np.full(len(_GAUSSIAN_RATES), e.smoothness / len(_GAUSSIAN_RATES))]
