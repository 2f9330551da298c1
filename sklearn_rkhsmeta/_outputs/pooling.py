"""Components that share a covariance: how many to fit, and which also learn by themselves."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .principal import LEAST_SCALE, MAX_COMPONENTS, PrincipalComponents

#: Components are dropped while that adds these shares to the aggregate error and to any output's.
_DROPPED, _DROPPED_OF_ONE = 0.03, 0.3
#: With no noise, a component is taken to gain at least this multiple of its variance.
_LEAST_GAIN = 2.0
#: An error below these shares of their variances counts as that.
_NEGLIGIBLE, _NEGLIGIBLE_OF_ONE = 1e-5, 3e-3
#: A component also learns alone if it has this share of the error, and the shared covariance
#: leaves less than this share of it. At most this many do.
_WORTH_LEARNING, _LEARNABLE, _MOST_ALONE = 0.1, 0.6, 2
#: It must be among those that hold this share of the variance. The later ones oscillate.
_LEADING = 0.85
#: Outputs move together if they are worth less than this share of as many independent ones.
_TOGETHER = 1 / 3


@dataclass(frozen=True)
class Plan:
    """The number of leading components that are fitted, and those that also learn `alone`."""

    count: int
    alone: tuple[int, ...]

    @classmethod
    def of(
        cls,
        components: PrincipalComponents,
        weights: Array,
        errors: Array,
        noise_share: float,
        n_components: int | None,
    ) -> "Plan":
        """`errors` has the share of each component that the shared covariance leaves.

        The first always learns alone: it may be sparse, and out of that covariance's reach.
        """
        errors = np.minimum(errors, 1.0)
        count = min(n_components or _count(components, weights, errors, noise_share), len(errors))
        shares = (weights * errors / (weights @ errors or 1.0))[:count]
        is_worth = (shares >= _WORTH_LEARNING) & (errors[:count] < _LEARNABLE)
        is_worth &= (np.cumsum(weights) - weights)[:count] < _LEADING * weights.sum()
        is_worth[0] = True
        return cls(count, tuple(np.flatnonzero(is_worth)[:_MOST_ALONE].tolist()))


def _count(
    components: PrincipalComponents, weights: Array, errors: Array, noise_share: float
) -> int:
    """Drop the last components while they gain too little.

    They are smaller in the runs that defined them than in new ones. So unless they are noise,
    they gain more than their held-out errors show.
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
