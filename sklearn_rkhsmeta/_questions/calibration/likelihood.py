"""The likelihood of the measurements, with the emulator's error and the discrepancy integrated out.

At the inputs θ the cells have the residuals r = y − m(θ), which are normal with the covariance

    σ² D + s² U Uᵀ + τ² Φ Φᵀ.

D is diagonal: the measurements' errors, and what of the emulator's is unlike from cell to cell. U
has the leading directions of the emulator's error, as its draws show them, and Φ the features of
the discrepancy. The sizes σ, s and τ are sampled with θ. Time and memory are linear in the cells.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri
from sklearn.utils.extmath import randomized_svd

from ..._typing import Array
from .measurements import Measurements

#: The emulator's error keeps at most this many directions, and none that the measurements' own
#: errors exceed by the second factor in variance.
_MOST_DIRECTIONS, _HIDDEN_DIRECTION = 40, 30.0
#: This share of each cell's error variance is added as its own, for directions that no draw has.
_OWN_SHARE = 0.3
#: log s is this multiple of a normal score, or 0 if that is negative. An emulator errs far more in
#: some places than in others, but a close fit in many directions does not vouch for the rest.
_LOG_SIZE = 0.5
#: The prior chance of a discrepancy. Its size is then log-uniform from about that of the errors up
#: to this many of the outputs' spreads.
_DISCREPANT, _LARGEST_DISCREPANCY = 0.2, 2.0
#: The prior of log σ, if the errors are learned, has this spread about a first estimate.
_LOG_ERROR_SPREAD = 1.5
#: The sizes are this many more standard normal coordinates of a particle, after the inputs.
N_SIZES = 3


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The cells have the variances `diagonal`, and the `factors` (U, Φ) over their roots.

    U has `n_directions` columns, which are the `mixing` of the rows of the errors that it came
    from. A discrepancy is at least `least_size`. Learned errors are about `error_stds`.
    """

    measured: Measurements
    diagonal: Array
    factors: Array
    n_directions: int
    mixing: Array
    least_size: float
    error_stds: Array

    @classmethod
    def of(
        cls, measured: Measurements, errors: Array, white: Array, features: Array, error_stds: Array
    ) -> "Likelihood":
        """The emulator has draws of its `errors`, one row each, and a `white` variance besides."""
        own = white + _OWN_SHARE * np.mean(errors**2, axis=0)
        diagonal = measured.variances * error_stds**2 + own * measured.are_known
        scaled = errors / np.sqrt(len(errors) * diagonal)
        rank = min(_MOST_DIRECTIONS, *scaled.shape)
        mixing, values, directions = randomized_svd(scaled, rank, random_state=0)
        kept = values**2 > 1 / _HIDDEN_DIRECTION
        leading, mixing = directions[kept].T * values[kept], mixing[:, kept] * len(errors) ** 0.5
        rest = np.maximum(np.sum(scaled**2, axis=0) - np.sum(leading**2, axis=1), 0.0)
        diagonal = diagonal * (1 + rest)
        features = features / np.sqrt(diagonal)[:, None]
        factors = np.hstack([leading / np.sqrt(1 + rest)[:, None], features])
        visible = np.sqrt(np.sum(features**2) / max(features.shape[1], 1)) + 1e-300
        least = min(0.3 / visible, 0.1 * _LARGEST_DISCREPANCY)
        return cls(measured, diagonal, factors, int(kept.sum()), mixing, least, error_stds)

    @cached_property
    def without_discrepancy(self) -> "Likelihood":
        return replace(self, factors=self.factors[:, : self.n_directions])

    def has_discrepancy(self, z: Array) -> Array:
        return (z[:, -1] > -ndtri(_DISCREPANT)) & (self.factors.shape[1] > self.n_directions)

    def sizes(self, z: Array) -> tuple[Array, Array, Array]:
        """Return σ, s and τ from the last coordinates of some particles."""
        of_error, of_emulator, of_discrepancy = z[:, -N_SIZES:].T
        sigma = np.exp(_LOG_ERROR_SPREAD * of_error * (not self.measured.are_known))
        # The shares of the prior beyond a threshold and beyond z set τ within its range.
        depth = 1 - ndtr(-of_discrepancy) / _DISCREPANT
        tau = self.least_size * (_LARGEST_DISCREPANCY / self.least_size) ** depth.clip(0)
        return sigma, np.exp(_LOG_SIZE * of_emulator.clip(0)), tau * self.has_discrepancy(z)

    def __call__(self, predicted: Array, z: Array) -> Array:
        """Return the log likelihood of particles at which the cells are `predicted`."""
        measured, sigma = self.measured, self.sizes(z)[0]
        squares, log_volumes = self.squares(measured.values - predicted, z)
        if not measured.are_known:
            squares = squares + np.sum(measured.scatter / self.error_stds**2) / sigma**2
            log_volumes = log_volumes + 2 * (measured.counts.sum() - len(measured)) * np.log(sigma)
        return -(squares + log_volumes) / 2

    def squares(self, residuals: Array, z: Array) -> tuple[Array, Array]:
        """Return rᵀ C⁻¹ r and log det C, less a constant, by Woodbury's identity.

        Without a discrepancy C is diagonal in the directions of U, to within what D took up.
        """
        sigma, s, tau = self.sizes(z)
        r = residuals / np.sqrt(self.diagonal) / sigma[:, None]
        squares, log_volumes = np.sum(r**2, axis=1), 2 * r.shape[1] * np.log(sigma)
        values, vectors = self._principal
        ratios, along = (s / sigma)[:, None] ** 2, r @ self.factors
        weights = ratios / (1 + ratios * values)
        own = along[:, : self.n_directions] @ vectors
        squares -= np.sum(weights * own**2, axis=1)
        log_volumes += np.log1p(ratios * values).sum(axis=1)
        if len(rows := np.flatnonzero(tau)):
            cross, gram = self._of_discrepancy
            size = (tau / sigma)[rows, None]
            matrices = (gram - (cross.T * weights[rows, None]) @ cross) * size[..., None] ** 2
            lower = np.linalg.cholesky(
                matrices + np.eye(len(gram)) * (1 + 1e-13 * size[..., None] ** 2 * gram.max())
            )
            left = size * (along[rows, self.n_directions :] - (weights * own)[rows] @ cross)
            squares[rows] -= np.sum(np.linalg.solve(lower, left[..., None]) ** 2, axis=(1, 2))
            log_volumes[rows] += 2 * np.log(np.einsum("pii->pi", lower)).sum(axis=1)
        return np.maximum(squares, 0.0), log_volumes

    def coefficients(self, predicted: Array, z: Array, rng: np.random.Generator) -> Array:
        """Return draws of the coefficients of U and Φ given the residuals, one row a particle."""
        sigma, s, tau = self.sizes(z)
        is_emulators = np.arange(self.factors.shape[1]) < self.n_directions
        scales = np.where(is_emulators, s[:, None], tau[:, None])
        r = (self.measured.values - predicted) / np.sqrt(self.diagonal) / sigma[:, None]
        # The posterior mean, given residuals and a prior mean that are both drawn anew, is a draw.
        right = (r + rng.standard_normal(r.shape)) @ self.factors * scales / sigma[:, None]
        right += rng.standard_normal(right.shape)
        relative = scales / sigma[:, None]
        matrices = self.factors.T @ self.factors * relative[:, None] * relative[..., None] + np.eye(
            len(is_emulators)
        )
        return scales * np.linalg.solve(matrices, right[..., None])[..., 0]

    @cached_property
    def _principal(self) -> tuple[Array, Array]:
        directions = self.factors[:, : self.n_directions]
        values, vectors = np.linalg.eigh(directions.T @ directions)
        return np.maximum(values, 0.0), vectors

    @cached_property
    def _of_discrepancy(self) -> tuple[Array, Array]:
        """The inner products of Φ with the principal directions of U, and with itself."""
        directions, features = np.hsplit(self.factors, [self.n_directions])
        return (directions @ self._principal[1]).T @ features, features.T @ features
