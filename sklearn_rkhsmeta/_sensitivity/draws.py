"""Draws of the Sobol indices from a posterior."""

from dataclasses import dataclass

import numpy as np

from .._learning.posterior import Posterior
from .._learning.term_draws import TermDraws
from .._typing import Array, Group
from .indices import by_input


@dataclass(frozen=True, eq=False)
class IndexDraws:
    """One row a draw: the `shares` of `groups`, and each input's `first_order` and `total`."""

    groups: list[Group]
    shares: Array
    first_order: Array
    total: Array


def draw_indices(
    posterior: Posterior | None, n_inputs: int, rng: np.random.Generator
) -> IndexDraws:
    """With no posterior the response was constant, and every index is zero."""
    if posterior is None:
        return IndexDraws([], np.zeros((1, 0)), np.zeros((1, n_inputs)), np.zeros((1, n_inputs)))
    varying = np.array([len(marginal.nodes) > 1 for marginal in posterior.marginals])
    if len(posterior.features) == 0:  # With no effect to be seen, any share is possible.
        anything = np.outer([0.0, 0.0, 1.0, 1.0], varying)
        return IndexDraws([], np.zeros((4, 0)), anything, anything)
    draws = posterior.draws(rng)
    groups = list(draws.features.groups)
    variances = draws.variances() * _law_factors(posterior, draws, rng)
    whole = (variances.sum(axis=1) + draws.remainders)[:, None]
    first, total, _ = by_input(groups, variances / whole, n_inputs)
    unseen = posterior.resolution * rng.chisquare(1, first.shape) * (varying & ~total.any(axis=0))
    unseen = unseen / (whole + unseen)
    return IndexDraws(groups, variances / whole, first + unseen, total + unseen)


def _law_factors(posterior: Posterior, draws: TermDraws, rng: np.random.Generator) -> Array:
    """Return what a law estimated from n rows may do to each term's variance.

    The sample variance of an input's effect has the relative error √((κ − 1) / n), where κ is
    the effect's kurtosis. A term takes the errors of all its inputs.
    """
    logs = np.zeros((draws.deviations.shape[1], len(draws.features.groups)))
    for a in sorted({a for group in draws.features.groups for a in group}):
        if not posterior.marginals[a].declared:
            spread = np.sqrt(2 / posterior.n_rows)
            holds = [a in group for group in draws.features.groups]
            logs += np.outer(spread * rng.standard_normal(len(logs)), holds)
    return np.exp(logs)
