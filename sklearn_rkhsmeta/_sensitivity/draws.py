"""Draws of the Sobol indices from a posterior."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .._inputs.laws import Law
from .._learning.posterior.base import N_DRAWS, Posterior
from .._learning.posterior.term_draws import TermDraws
from .._typing import Array, Group
from .indices import by_input

#: The share of the unexplained variance that is structure has a beta law of mean 0.4. It is an
#: interaction of about this many inputs, of which an idle one has this weight beside √total.
_HIDDEN_SHARE, _HIDDEN_ORDER, _IDLE_WEIGHT = (0.7, 1.05), 4.5, 0.2


@dataclass(frozen=True, eq=False)
class IndexDraws:
    """One row a draw: the `shares` of `groups`, and each input's `first_order` and `total`.

    Having been spread, a draw may lie a little outside [0, 1]. Its `growth` is its whole variance,
    over the mean of those.
    """

    groups: list[Group]
    shares: Array
    first_order: Array
    total: Array
    growth: Array | float = 1.0


def draw_indices(posterior: Posterior, rng: np.random.Generator) -> IndexDraws:
    varying = np.array([each.varies for each in posterior.seen.inputs])
    n_inputs = len(varying)
    if len(posterior.features) == 0:  # Unless y is constant, any share is possible.
        anything = np.outer(np.arange(N_DRAWS) % 2, varying) * (posterior.resolution > 0)
        return IndexDraws([], np.zeros((N_DRAWS, 0)), anything, anything)
    draws = posterior.draws(rng)
    groups = list(draws.features.groups)
    variances = draws.variances()
    exact_law = variances / (variances.sum(axis=1) + draws.remainders + posterior.missed)[:, None]
    logs = law_logs(posterior, draws, sorted({a for group in groups for a in group}), rng)
    variances *= np.exp([logs[:, group].sum(axis=1) for group in groups]).T
    whole = (variances.sum(axis=1) + draws.remainders + posterior.missed)[:, None]
    shares = variances / whole + posterior.widening * (exact_law - exact_law.mean(axis=0))
    first, total, _ = by_input(groups, shares, n_inputs)
    left_out = varying & ~total.any(axis=0)
    unseen = posterior.resolution * rng.chisquare(1, first.shape) * left_out
    unseen = unseen / (whole + unseen)
    # What the features miss is interaction, of which any part may be an input's that matters.
    missed = posterior.missed / whole * rng.random(total.shape) * np.sqrt(np.abs(total))
    share, is_held = HiddenStructure.drawn(varying, len(total), rng).of(np.abs(total).mean(axis=0))
    sizes = posterior.unexplained * share[:, None] / whole
    first, total = with_hidden(first + unseen, total + unseen + missed, sizes, is_held)
    return IndexDraws(groups, shares / (1 + sizes), first, total, whole / whole.mean())


@dataclass(frozen=True, eq=False)
class HiddenStructure:
    """Draws of a term that the fit missed: its `shares` of the unexplained variance.

    Of the inputs that are `varying`, it holds at least one: those whose `levels` are lowest.
    """

    varying: Array
    shares: Array
    levels: Array

    @classmethod
    def drawn(cls, varying: Array, n_draws: int, rng: np.random.Generator) -> "HiddenStructure":
        return cls(varying, rng.beta(*_HIDDEN_SHARE, n_draws), rng.random((n_draws, len(varying))))

    def of(self, totals: Array) -> tuple[Array, Array]:
        """Return the shares, and each draw's inputs. Those with large `totals` are likeliest."""
        odds = self.varying * (np.sqrt(totals) + _IDLE_WEIGHT)
        chances = np.minimum(_HIDDEN_ORDER * odds / odds.sum(axis=-1, keepdims=True), 0.7)
        ratios = np.expand_dims(self.levels, tuple(range(1, totals.ndim))) / (chances + 1e-300)
        return self.shares, (ratios < 1) | (ratios == ratios.min(axis=-1, keepdims=True))


def with_hidden(first: Array, total: Array, sizes: Array, is_held: Array) -> tuple[Array, Array]:
    """Return the indices once a term of these relative `sizes` is added."""
    is_main = is_held & (is_held.sum(axis=-1, keepdims=True) == 1)
    return (first + sizes * is_main) / (1 + sizes), (total + sizes * is_held) / (1 + sizes)


def law_logs(
    posterior: Posterior, draws: TermDraws, inputs: Iterable[int], rng: np.random.Generator
) -> Array:
    """Return what a law estimated from n rows may do to the log variance of each input's terms.

    The sample variance of an input's effect has the relative error √((κ − 1) / n), where κ is
    the effect's kurtosis.
    """
    laws = posterior.seen.inputs.laws
    logs = np.zeros((draws.deviations.shape[1], len(laws)))
    for a in (a for a in inputs if not laws[a].declared and len(laws[a].nodes)):
        spread = np.sqrt((_kurtosis(draws, a, laws) - 1) / posterior.seen.n_draws[a])
        logs[:, a] = min(spread, 1.0) * rng.standard_normal(len(logs))
    return logs


def _kurtosis(draws: TermDraws, a: int, laws: Sequence[Law]) -> float:
    """Return that of the main effect of input `a`, or the normal law's if it has none."""
    X = np.full((len(laws[a].nodes), len(laws)), np.nan)
    X[:, a] = laws[a].nodes
    squares = np.sum(draws.term(X, (a,))[0] ** 2, axis=1)
    variance = laws[a].weights @ squares
    return max(float(laws[a].weights @ (squares / variance) ** 2), 1.0) if variance else 3.0
