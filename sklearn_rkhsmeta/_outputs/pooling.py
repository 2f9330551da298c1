"""Components that share a covariance: whether they serve, and how many to fit."""

import numpy as np

from .._typing import Array
from .principal import LEAST_SCALE, MAX_COMPONENTS, PrincipalComponents

#: Components are dropped while that adds these shares to the aggregate error and to any output's.
_DROPPED, _DROPPED_OF_ONE = 0.03, 0.3
#: With no noise, a component is taken to gain at least this multiple of its variance.
_LEAST_GAIN = 2.0
#: An error below these shares of their variances counts as that.
_NEGLIGIBLE, _NEGLIGIBLE_OF_ONE = 1e-5, 3e-3
#: Outputs move together if they are worth less than this share of as many independent ones.
_TOGETHER = 1 / 3


def components_needed(
    components: PrincipalComponents, weights: Array, errors: Array, noise_share: float
) -> int:
    """Drop the last components while they gain too little.

    `errors` has the share of each that the shared covariance leaves. They are smaller in the runs
    that defined them than in new ones. So unless they are noise, they gain more than their held-out
    errors show.
    """
    gains = np.maximum(1 - errors, _LEAST_GAIN * (1 - noise_share) ** 2)
    squares = components.loadings**2
    variances = squares.sum(axis=0)
    least = LEAST_SCALE**2 * variances.max() * (components.scale**2 > 1.001 * variances)
    squares /= np.maximum(variances, least + 1e-300)
    whole = max(weights @ errors, _NEGLIGIBLE * weights.sum())
    allowed = _DROPPED_OF_ONE * np.maximum(errors @ squares, _NEGLIGIBLE_OF_ONE)
    lost, count = np.zeros(squares.shape[1]), len(errors)
    while count > 1:
        k = count - 1
        lost += gains[k] * squares[k]
        if weights[k:] @ gains[k:] > _DROPPED * whole or np.any(lost > allowed):
            break
        count = k
    return min(count, MAX_COMPONENTS)


def move_together(Y: Array, weight: Array) -> bool:
    """The outputs' effective number is (Σ λ)² / Σ λ², of the eigenvalues of their correlations."""
    centred = (Y - weight @ Y) * np.sqrt(weight)[:, None]
    centred = centred[:, np.ptp(Y[weight > 0], axis=0) > 0]
    centred /= np.abs(centred).max(axis=0, initial=0.0)
    centred /= np.linalg.norm(centred, axis=0)
    return bool(centred.shape[1] < _TOGETHER * np.sum((centred.T @ centred) ** 2) - 1e-6)
