"""Tempered sequential Monte Carlo, for a standard normal prior (Del Moral, Doucet and Jasra, 2006).

The particles are brought from one likelihood to another in stages. Each stage weighs them,
resamples them and moves them. Separate modes keep their shares, since no move has to cross between
them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from ..._inputs.runs import cells
from ..._linalg import Cholesky, unit_rows
from ..._typing import Array

#: A stage goes as far as leaves this share of the particles effective.
_EFFECTIVE = 0.5
#: Moves go on until a particle's correlation with its start is under the first number, or the
#: second in the last stage, for at most so many sweeps.
_FORGOTTEN, _FORGOTTEN_AT_LAST, _MOST_SWEEPS, _MOST_SWEEPS_AT_LAST = 0.6, 0.3, 12, 40
_MOST_STAGES = 80
#: The steps are tuned to this rate of acceptance. Their law has this many degrees of freedom.
_ACCEPTANCE, _FREEDOM = 0.3, 6.0
#: The sample has not mixed if under this share of its particles are distinct.
_DISTINCT = 0.5

#: From particles to the old and the new log likelihood of each, shape (n_particles, 2).
LogLikelihoods = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Particles:
    """Equally weighted points `z`. They have `mixed` unless a stage ran out of sweeps or stages."""

    z: Array
    mixed: bool


def temper(
    z: Array,
    log_likelihoods: LogLikelihoods,
    rng: np.random.Generator,
    report: Callable[[float], None],
    is_final: bool = True,
) -> Particles:
    """Bring draws of the posterior under the old likelihood to that under the new one."""
    logs, power, steps = log_likelihoods(z), 0.0, np.array([0.7, 0.3])
    for _ in range(_MOST_STAGES):
        gains = logs[:, 1] - logs[:, 0]
        step = _step(gains, 1 - power)
        power = 1.0 if step == 1 - power else power + step
        places = (np.arange(len(z)) + rng.random()) / len(z)
        kept = rng.permutation(np.searchsorted(np.cumsum(softmax(step * gains))[:-1], places))
        start, z, logs = z[kept], z[kept], logs[kept]
        is_last = is_final and power == 1
        for sweep in range(_MOST_SWEEPS_AT_LAST if is_last else _MOST_SWEEPS):
            kind = int(sweep % 3 == 2)
            proposed, log_ratios = (_around_the_bulk, _along_differences)[kind](z, steps[kind], rng)
            new = log_likelihoods(proposed)
            log_ratios += (new - logs) @ [1 - power, power] + np.sum(z**2 - proposed**2, axis=1) / 2
            accepted = -rng.exponential(size=len(z)) < log_ratios
            z, logs = (
                np.where(accepted[:, None], proposed, z),
                np.where(accepted[:, None], new, logs),
            )
            steps[kind] = min(steps[kind] * np.exp(2 * (accepted.mean() - _ACCEPTANCE)), 1.0)
            memory = np.quantile(np.sum(unit_rows(start.T) * unit_rows(z.T), axis=1), 0.8)
            if memory < (_FORGOTTEN_AT_LAST if is_last else _FORGOTTEN):
                break
        report(power)
        if power == 1:
            break
    return Particles(z, power == 1 and cells(z).max() >= _DISTINCT * len(z))


def _step(gains: Array, most: float) -> float:
    """Return how far the power may rise."""

    def spare(log_step: float) -> float:
        weights = softmax(np.exp(log_step) * gains)
        return float(1 / (weights @ weights) - _EFFECTIVE * len(gains))

    if spare(np.log(most)) >= 0:
        return most
    return float(np.exp(brentq(spare, -700, np.log(most), xtol=0.01)))


def _around_the_bulk(z: Array, step: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Propose Crank–Nicolson steps that keep a Student's law with the particles' moments.

    Return them with the log ratio of the proposal's densities (Grumitt, Karamanis and Seljak,
    2024). Each half of the particles moves by the moments of the other.
    """
    proposed, log_ratios, n_dimensions = np.empty_like(z), np.empty(len(z)), z.shape[1]
    for own, other in ((slice(0, None, 2), z[1::2]), (slice(1, None, 2), z[::2])):
        centre = other.mean(axis=0)
        factor = Cholesky(np.cov(other.T) + 1e-24 * np.eye(n_dimensions))
        old = factor.half_solve((z[own] - centre).T).T
        squares = _FREEDOM + np.sum(old**2, axis=1)
        scales = np.sqrt(squares / rng.chisquare(_FREEDOM + n_dimensions, len(old)))[:, None]
        new = np.sqrt(1 - step**2) * old + step * scales * rng.standard_normal(old.shape)
        proposed[own] = centre + new @ factor.lower.T
        log_ratios[own] = (
            (_FREEDOM + n_dimensions) / 2 * np.log((_FREEDOM + np.sum(new**2, axis=1)) / squares)
        )
    return proposed, log_ratios


def _along_differences(z: Array, step: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Propose steps along differences of other particles, in some coordinates (ter Braak, 2006).

    Their sizes span two decades, which suits a thin ridge, and a whole one leads to another mode.
    """
    one, other = rng.integers(len(z), size=(2, len(z)))
    sizes = np.minimum(step * 10 ** rng.uniform(-1, 1, (len(z), 1)), 1.0)
    moves = rng.random(z.shape) < rng.choice([0.3, 1.0], (len(z), 1))
    return z + moves * sizes * (z[one] - z[other]), np.zeros(len(z))
