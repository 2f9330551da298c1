"""Components that share a covariance: which to fit, which to race, and what error they leave."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .mixture import Activity, Mixture
from .principal import LEAST_SCALE, MAX_COMPONENTS, PrincipalComponents

#: Components are dropped while that adds these shares to the aggregate error and to any output's.
_DROPPED, _DROPPED_OF_ONE = 0.03, 0.3
#: With no noise, a component is taken to gain at least this multiple of its variance.
_LEAST_GAIN = 2.0
#: An error below these shares of their variances counts as that.
_NEGLIGIBLE, _NEGLIGIBLE_OF_ONE = 1e-5, 3e-3
#: A component also learns by itself if it has this share of the error, and the shared covariance
#: leaves less than this share of it. At most this many do.
_WORTH_RACING, _LEARNABLE, _MOST_RACES = 0.04, 0.6, 5
#: It must be among those that hold this share of the variance. The later ones oscillate.
_LEADING = 0.85
#: A race takes about this many times as long as a fit without one.
_COST_OF_A_RACE = 6.0


@dataclass(frozen=True)
class Plan:
    """The leading components that are fitted, and whether each `races` its own learners."""

    races: list[bool]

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

        The late components are smaller in the runs that defined them than in new ones. So unless
        they are noise, they gain more than their held-out errors show.
        """
        errors = np.minimum(errors, 1.0)
        gains = np.maximum(1 - errors, _LEAST_GAIN * (1 - noise_share) ** 2)
        squares = components.loadings**2
        variances = squares.sum(axis=0)
        least = LEAST_SCALE**2 * variances.max() * (components.scale**2 > 1.001 * variances)
        squares /= np.maximum(variances, least + 1e-300)
        if n_components is None:
            whole = max(weights @ errors, _NEGLIGIBLE * weights.sum())
            allowed = _DROPPED_OF_ONE * np.maximum(errors @ squares, _NEGLIGIBLE_OF_ONE)
            lost, n_components = np.zeros(squares.shape[1]), len(errors)
            while n_components > 1:
                k = n_components - 1
                lost += gains[k] * squares[k]
                if weights[k:] @ gains[k:] > _DROPPED * whole or np.any(lost > allowed):
                    break
                n_components = k
            n_components = min(n_components, MAX_COMPONENTS)
        shares = (weights * errors / (weights @ errors or 1.0))[:n_components]
        is_worth = (shares >= _WORTH_RACING) & (errors[:n_components] < _LEARNABLE)
        is_worth &= (np.cumsum(weights) - weights)[:n_components] < _LEADING * weights.sum()
        is_worth[0] = shares[0] >= _WORTH_RACING  # It may be sparse, and out of that one's reach.
        return cls((is_worth & (np.cumsum(is_worth) <= _MOST_RACES)).tolist())

    @property
    def costs(self) -> list[float]:
        return [_COST_OF_A_RACE if races else 1.0 for races in self.races]


def held_out_mixture(
    components: PrincipalComponents,
    sizes: Array,
    Y: Array,
    is_gap: Array,
    weight: Array,
    residuals: Array,
    r2: Array,
    flattery: Array,
) -> tuple[Mixture, Array, Array]:
    """Return the mixture, the rows' held-out errors in each output, and each one's R².

    The fits, at these `sizes`, have the held-out `residuals`, which are scaled to their scores
    `r2`. Gaps that were filled make an output's errors too small by its `flattery`.
    """
    count, is_scored = len(r2), ~np.isnan(residuals).any(axis=1)
    shares, sizes = weight * is_scored / (weight @ is_scored), sizes[:count]
    residuals = np.nan_to_num(residuals)
    unit = residuals / np.sqrt(shares @ residuals**2 + 1e-300)
    correlations = (unit.T * shares) @ unit
    np.fill_diagonal(correlations, 1.0)
    loadings = components.loadings[:count]
    errors = Y - components.mean
    errors -= components.scores(Y)[:, :count] @ loadings
    left_out = weight @ errors**2
    parts = np.sqrt(np.maximum(1 - r2, 0.0))[:, None] * loadings
    errors += unit @ parts
    counted = np.where(is_gap, 0.0, shares[:, None]) if is_gap.any() else shares[:, None]
    mean_squares = (
        flattery * np.sum(counted * errors**2, axis=0) / np.maximum(counted.sum(axis=0), 1e-300)
    )
    variances = weight @ (Y - components.mean) ** 2
    predicted = (Y - errors)[is_scored]
    activity = Activity.of(predicted, errors[is_scored])
    factors, counted = (
        activity.factors(Y - errors),
        counted / np.maximum(counted.sum(axis=0), 1e-300),
    )
    stated = np.sum(parts * (correlations @ parts), axis=0) + left_out
    scales = flattery * np.sum(counted * errors**2 / factors, axis=0) / np.maximum(stated, 1e-300)
    mixture = Mixture(
        components.mean, loadings / sizes[:, None], left_out, correlations, scales, activity
    )
    return mixture, errors, 1 - mean_squares / np.where(variances > 0, variances, np.nan)
