"""Statistics of a weighted sample, each with an interval."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit, stdtrit

from ..._typing import Array
from ..estimate import with_ends
from .sample import N_BLOCKS, OutputSample

#: If no row is in an event, it may still be as likely as this many of the rows nearest to it.
_MISSED_ROWS = 3

#: From samples, shape (n_samples, n_rows), and weights for all or each, to shape (n_samples, ...).
Statistic = Callable[[Array, Array], Array]


def mean(samples: Array, weights: Array) -> Array:
    return samples[:, 0] + np.sum((samples - samples[:, :1]) * weights, axis=1)


def std(samples: Array, weights: Array) -> Array:
    return np.sqrt(np.sum((samples - mean(samples, weights)[:, None]) ** 2 * weights, axis=1))


def estimate(sample: OutputSample, output: int, statistic: Statistic, level: float) -> Array:
    """Return a statistic of one output and the ends of its interval, along the first axis."""
    value, error, draws = _measured(sample, sample.values[output], sample.draws[output], statistic)
    return with_ends(value, draws + np.multiply.outer(_errors(len(draws)), error), level)


def probability(sample: OutputSample, margins: Array, of_draws: Array, level: float) -> Array:
    """The same for the probability that the `margins` of the model, and `of_draws`, are positive.

    Its sampling error acts on its log-odds.
    """
    if np.isnan(margins).any():
        return np.full(3, np.nan)

    def share(samples: Array, weights: Array) -> Array:
        inside, outside = (np.sum(side * weights, axis=1) for side in (samples > 0, samples <= 0))
        return inside / (inside + outside)

    value, error, draws = _measured(sample, margins, of_draws, share)
    error = error / max(float(value * (1 - value)), 1e-300) if 0 < value < 1 else 0 * error
    found = with_ends(value, expit(logit(draws) + _errors(len(draws)) * error), level)
    if value in (0, 1) and np.isfinite(margins).all():
        missed = sample.weights[np.argsort(np.abs(margins))[:_MISSED_ROWS]].sum()
        found[1:] = np.minimum(found[1], value * (1 - missed)), np.maximum(found[2], missed)
    return found


def _measured(
    sample: OutputSample, y: Array, draws: Array, statistic: Statistic
) -> tuple[Array, Array, Array]:
    """Return the statistic of the model's y, its standard error, and the statistic of each draw."""
    blocks = zip(np.hsplit(y[None], N_BLOCKS), np.split(sample.weights, N_BLOCKS), strict=True)
    error = np.std([statistic(own, w / w.sum())[0] for own, w in blocks], axis=0, ddof=1)
    value = statistic(y[None], sample.weights)[0]
    of_draws = statistic(draws, sample.draw_weights) if len(draws) else np.empty((0, *value.shape))
    return value, error / np.sqrt(N_BLOCKS), of_draws


def _errors(n_draws: int) -> Array:
    """Return a sampling error for each draw, in standard errors: the quantiles of Student's t."""
    errors = stdtrit(N_BLOCKS - 1, np.arange(1, n_draws + 1) / (n_draws + 1))
    return np.random.default_rng(0).permutation(errors)
