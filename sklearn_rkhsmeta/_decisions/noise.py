"""The noise of a new run as a function of a normal score, so that its tails can be sampled."""

import numpy as np
from scipy.special import ndtr

from .._typing import Array
from .surrogate import Surrogate

#: A new observation's quantiles are interpolated between these normal scores.
_SCORES = np.linspace(-6, 6, 25)
#: They are computed at one row in this many, since they cost as much as all the draws.
_BORROWERS = 4
#: An estimate of the noise's variance has at least this many degrees of freedom.
_LEAST_FREEDOM = 3.0


def skewed_noise(
    surrogate: Surrogate, X: Array, predicted: Array, stds: Array, doubts: Array, scores: Array
) -> Array:
    """Return the noise at one normal score a row, with the response's skew and bounds.

    A new observation has the quantile q(s) at the score s. Of its variance, `stds`² + `doubts`, the
    noise has the share r². The noise at the score e is then q(r e) − E q(r e). Skew and bounds go
    with the size of the response, so a row borrows q and r from one with a like prediction. All
    but `X` and the `scores` have shape (n_rows, n_outputs).
    """
    lenders, noise = np.arange(0, len(X), _BORROWERS), np.empty_like(predicted)
    tables = surrogate.fitted.quantiles(X[lenders], ndtr(_SCORES))
    tables = tables.reshape(len(lenders), -1, len(_SCORES))
    ratios = np.maximum(np.nan_to_num(stds / np.sqrt(stds**2 + doubts + 1e-300)), 1e-6)[lenders]
    for j, (low, high) in enumerate(surrogate.bounds.T):
        table, like = tables[:, j], _nearest(predicted[lenders, j], predicted[:, j])
        density = np.exp(-((_SCORES / ratios[:, [j]]) ** 2) / 2)
        means = np.sum(density * table, axis=1) / density.sum(axis=1)
        places = np.interp(ratios[like, j] * scores, _SCORES, np.arange(len(_SCORES)))
        cells = np.minimum(places.astype(np.intp), len(_SCORES) - 2)
        observed = table[like, cells] + (places - cells) * np.diff(table)[like, cells]
        sizes = stds[:, j] / (stds[lenders[like], j] + 1e-300)
        is_bound = (observed <= low) | (observed >= high)
        noise[:, j] = np.where(
            is_bound, observed - predicted[:, j], sizes * (observed - means[like])
        )
    return noise


def _nearest(known: Array, values: Array) -> Array:
    """Return the position of the `known` value that is nearest to each of the `values`."""
    order = np.argsort(known)
    return order[np.searchsorted((known[order[1:]] + known[order[:-1]]) / 2, values)]


def noise_factors(surrogate: Surrogate, n_draws: int, rng: np.random.Generator) -> Array:
    """Return draws of the true noise's size over its estimate, shape (n_outputs, n_draws).

    Of n runs whose held-out error has the share s of noise, about n s² tell of its variance.
    """
    posteriors = [fit.held_posterior() for fit in surrogate.fits]
    freedom = np.array([len(each.seen.digests) * each.noise_share**2 for each in posteriors])
    if surrogate.is_mixture:
        freedom = np.full(len(surrogate.names), np.median(freedom))
    errors = 1 / np.sqrt(2 * np.maximum(freedom, _LEAST_FREEDOM))
    return np.exp(np.outer(errors, rng.standard_normal(n_draws)))
