"""The noise of a new run as a function of a normal score, so that its tails can be sampled."""

import numpy as np
from scipy.special import ndtr

from .._typing import Array
from .surrogate import Surrogate

#: A new observation's quantiles are interpolated between these normal scores.
_SCORES = np.linspace(-6, 6, 25)
#: An estimate of the noise's variance has at least this many degrees of freedom.
_LEAST_FREEDOM = 3.0


def skewed_noise(
    surrogate: Surrogate, X: Array, predicted: Array, shares: Array, scores: Array
) -> Array:
    """Return the noise at one normal score a row, with the response's skew and bounds.

    A new observation has the quantile q(s) at the score s, and the noise has `shares` r² of its
    variance. The noise at the score e is then q(r e) − E q(r e). All but the `scores` have shape
    (n_rows, n_outputs).
    """
    table = surrogate.fitted.quantiles(X, ndtr(_SCORES)).reshape(*predicted.shape, -1)
    ratios = np.sqrt(np.maximum(np.nan_to_num(shares), 1e-12))
    places = np.interp(ratios * scores[:, None], _SCORES, np.arange(len(_SCORES)))
    cells = np.minimum(places.astype(np.intp), len(_SCORES) - 2)[..., None]
    below, above = (np.take_along_axis(table, cells + k, axis=2)[..., 0] for k in (0, 1))
    observed = below + (places - cells[..., 0]) * (above - below)
    density = np.exp(-((_SCORES / ratios[..., None]) ** 2) / 2)
    mean = np.sum(density * table, axis=2) / density.sum(axis=2)
    low, high = surrogate.bounds
    return observed - np.where((observed <= low) | (observed >= high), predicted, mean)


def noise_factors(surrogate: Surrogate, n_draws: int, rng: np.random.Generator) -> Array:
    """Return draws of the true noise's size over its estimate, one row for all outputs or each.

    Of n runs whose held-out error has the share s of noise, about n s² tell of its variance.
    """
    posteriors = [fit.held_posterior() for fit in surrogate.fits]
    freedom = np.array([len(each.seen.digests) * each.noise_share**2 for each in posteriors])
    if surrogate.is_mixture:
        freedom = np.median(freedom, keepdims=True)
    errors = 1 / np.sqrt(2 * np.maximum(freedom, _LEAST_FREEDOM))
    return np.exp(np.outer(errors, rng.standard_normal(n_draws)))
