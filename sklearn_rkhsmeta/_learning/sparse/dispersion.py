"""How far a response scatters about a fit, beyond its family's variance function."""

from dataclasses import replace

import numpy as np

from ..._solver.losses import Loss
from ..._typing import Array
from ..priors import POISSON_FREEDOM
from .noise import RowNoise

#: Counts that differ by less than this share of the largest are equal.
_ROUNDING = 1e-9


def pearson_statistic(loss: Loss, y: Array, f: Array, noise: RowNoise) -> float:
    """Return Σ w (y − mean)² / variance, where `noise` has the weights w as its precisions."""
    variance = loss.variance(f)
    noise = replace(noise, precisions=noise.precisions * variance)
    return float(np.sum(noise.whiten(loss.residual(y, f) / variance) ** 2))


def estimate_dispersion(loss: Loss, y: Array, f: Array, noise: RowNoise, freedom: float) -> float:
    """Return Pearson's estimate for a fit with these degrees of `freedom`.

    Counts may vary more than Poisson's, but it takes some spare rows to show that.
    """
    total, spare = pearson_statistic(loss, y, f, noise), max(len(y) - 1 - freedom, 1e-3)
    if not loss.counts_events:
        return total / spare
    pooled = (total + POISSON_FREEDOM) / (spare + POISSON_FREEDOM)
    least = _least_for_counts(noise.precisions * y, noise.precisions * loss.mean(f))
    return max(min(total / spare, pooled), least)


def _least_for_counts(counts: Array, means: Array) -> float:
    """A count of mean m, in steps of q from 0, has a variance of at least m (q − m).

    Pearson's estimate misses that: it vanishes as rare events are fitted one by one.
    """
    steps = np.diff(np.sort(np.r_[0.0, counts]))
    step = np.min(steps, where=steps > _ROUNDING * counts.max(), initial=counts.max())
    return float(np.mean(np.maximum(step - means, 0.0)))
