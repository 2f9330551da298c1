"""The noise of a new run as a function of a normal score, so that its tails can be sampled."""

import numpy as np
from scipy.special import ndtr, softmax

from .._typing import Array
from .surrogate import Surrogate

#: A new observation's quantiles are interpolated between these normal scores.
_SCORES = np.linspace(-6, 6, 25)
#: They are computed at one row in this many, since they cost as much as all the draws.
_BORROWERS = 4
#: A response rests on a bound where it does so with this probability.
_RESTING = 0.01
#: Its distance from the bound is scaled by at most this, since it may rest there nearly always.
_MOST_SCALING = 2.0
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
    spreads = np.sqrt(stds**2 + doubts + 1e-300)[lenders]
    ratios = np.maximum(np.nan_to_num(stds[lenders] / spreads), 1e-6)
    for j, (low, high) in enumerate(surrogate.bounds.T):
        table, f, like = (
            tables[:, j],
            predicted[:, j],
            _nearest(predicted[lenders, j], predicted[:, j]),
        )
        chances = softmax(-((_SCORES / ratios[:, [j]]) ** 2) / 2, axis=1)
        means = np.sum(chances * table, axis=1)[like]
        rests = np.sum(chances * ((table <= low) | (table >= high)), axis=1)[like] > _RESTING
        table = _past_bounds(table, low, high, spreads[:, [j]])
        observed = _interpolated(table[like], ratios[like, j] * scores)
        y = f + (observed - means) * stds[:, j] / (stds[lenders[like], j] + 1e-300)
        # A shift would move the values that rest on a bound. A scaling about the bound does not.
        bound = np.where(f - low < high - f, low, high)[rests]
        factors = np.abs(f[rests] - bound) / (np.abs(means[rests] - bound) + 1e-150)
        y[rests] = bound + (observed[rests] - bound) * np.minimum(factors, _MOST_SCALING)
        noise[:, j] = np.where((observed <= low) | (observed >= high), observed, y) - f
    return noise


def _interpolated(table: Array, scores: Array) -> Array:
    """Return each row's quantile at its own score."""
    places, rows = np.interp(scores, _SCORES, np.arange(len(_SCORES))), np.arange(len(table))
    cells = np.minimum(places.astype(np.intp), len(_SCORES) - 2)
    return table[rows, cells] + (places - cells) * np.diff(table)[rows, cells]


def _past_bounds(table: Array, low: float, high: float, spreads: Array) -> Array:
    """Let quantiles that rest on a bound go on past it, so that only a large error lifts them."""
    below = np.cumsum(table[:, ::-1] <= low, axis=1)[:, ::-1]
    steps: Array = np.cumsum(table >= high, axis=1) - below
    return table + (steps - np.sign(steps) / 2) * (_SCORES[1] - _SCORES[0]) * spreads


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
