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

from ..._linalg import Cholesky, unit_rows
from ..._typing import Array

#: A stage goes as far as leaves this share of the particles effective.
_EFFECTIVE = 0.5
#: Moves go on until the particles' correlation with their start is under the first number, or the
#: second in the last stage, for at most so many sweeps.
_FORGOTTEN, _FORGOTTEN_AT_LAST, _MOST_SWEEPS, _MOST_SWEEPS_AT_LAST = 0.6, 0.3, 12, 24
_MOST_STAGES = 80
#: The steps are tuned to this rate of acceptance. Their law has this many degrees of freedom.
_ACCEPTANCE, _FREEDOM = 0.3, 6.0
#: This share of the steps ignores the tuning and goes far. Along a thin ridge the few of them that
#: are accepted cover more ground than all the short ones.
_FAR = 0.4

#: From particles to the log likelihood of each.
LogLikelihood = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Particles:
    """Equally weighted points `z`. The mean of each coordinate errs by a share of its variance.

    Each resampling adds to those `errors`, and the moves take away as much as they forget.
    """

    z: Array
    errors: Array

    @classmethod
    def of_prior(cls, n_particles: int, n_dimensions: int, rng: np.random.Generator) -> "Particles":
        z = rng.standard_normal((n_particles, n_dimensions))
        return cls(z, np.full(n_dimensions, 1 / n_particles))

    @property
    def n_effective(self) -> float:
        """The number of independent draws that would give the worst mean as well."""
        return float(1 / self.errors.max())

    def resized(self, n_particles: int) -> "Particles":
        """Repeat the particles, or keep the first, which are in no order."""
        errors = self.errors + max(1 / n_particles - 1 / len(self.z), 0.0)
        return Particles(np.resize(self.z, (n_particles, self.z.shape[1])), errors)


def temper(
    particles: Particles,
    old: LogLikelihood,
    new: LogLikelihood,
    rng: np.random.Generator,
    report: Callable[[float], None],
    is_final: bool = True,
) -> Particles:
    """Bring draws of the posterior under the `old` likelihood to that under the `new` one."""

    def both(z: Array, power: float) -> Array:
        return np.column_stack([old(z) if power < 1 else np.zeros(len(z)), new(z)])

    z, errors, n_particles = particles.z, particles.errors, len(particles.z)
    logs, power, steps = both(z, 0.0), 0.0, np.array([0.7, 0.3])
    for _ in range(_MOST_STAGES):
        gains = logs[:, 1] - logs[:, 0]
        step = _step(gains, 1 - power)
        power, weights = 1.0 if step == 1 - power else power + step, softmax(step * gains)
        places = (np.arange(n_particles) + rng.random()) / n_particles
        kept = rng.permutation(np.searchsorted(np.cumsum(weights)[:-1], places))
        start, z, logs = unit_rows(z[kept].T), z[kept], logs[kept]
        is_last = is_final and power == 1
        for sweep in range(_MOST_SWEEPS_AT_LAST if is_last else _MOST_SWEEPS):
            kind, is_far = int(sweep % 3 == 2), rng.random(n_particles) < _FAR
            sizes = np.where(is_far, 1.0, steps[kind])[:, None]
            proposed, log_ratios = (_around_the_bulk, _along_differences)[kind](z, sizes, rng)
            others = both(proposed, power)
            log_ratios += (others - logs) @ [1 - power, power]
            log_ratios += np.sum(z**2 - proposed**2, axis=1) / 2
            accepted = -rng.exponential(size=n_particles) < log_ratios
            z[accepted], logs[accepted] = proposed[accepted], others[accepted]
            steps[kind] = min(steps[kind] * np.exp(2 * (accepted[~is_far].mean() - _ACCEPTANCE)), 1)
            memory = np.sum(start * unit_rows(z.T), axis=1)
            if memory.max() < (_FORGOTTEN_AT_LAST if is_last else _FORGOTTEN):
                break
        errors = 1 / n_particles + memory**2 * (errors + weights @ weights - 2 / n_particles)
        report(power)
        if power == 1:
            return Particles(z, errors)
    return Particles(z, np.ones(len(errors)))


def _step(gains: Array, most: float) -> float:
    """Return how far the power may rise."""

    def spare(log_step: float) -> float:
        weights = softmax(np.exp(log_step) * gains)
        return float(1 / (weights @ weights) - _EFFECTIVE * len(gains))

    if spare(np.log(most)) >= 0:
        return most
    return float(np.exp(brentq(spare, -700, np.log(most), xtol=0.01)))


def _around_the_bulk(z: Array, sizes: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Propose Crank–Nicolson steps that keep a Student's law with the particles' moments.

    Return them with the log ratio of the proposal's densities (Grumitt, Karamanis and Seljak,
    2024). Each half of the particles moves by the moments of the other.
    """
    proposed, log_ratios, n_dimensions = np.empty_like(z), np.empty(len(z)), z.shape[1]
    for own, other in ((slice(0, None, 2), z[1::2]), (slice(1, None, 2), z[::2])):
        centre, step = other.mean(axis=0), sizes[own]
        factor = Cholesky(np.cov(other.T) + 1e-24 * np.eye(n_dimensions))
        old = factor.half_solve((z[own] - centre).T).T
        squares = _FREEDOM + np.sum(old**2, axis=1)
        scales = np.sqrt(squares / rng.chisquare(_FREEDOM + n_dimensions, len(old)))[:, None]
        new = np.sqrt(1 - step**2) * old + step * scales * rng.standard_normal(old.shape)
        proposed[own] = centre + new @ factor.lower.T
        ratios = (_FREEDOM + np.sum(new**2, axis=1)) / squares
        log_ratios[own] = (_FREEDOM + n_dimensions) / 2 * np.log(ratios)
    return proposed, log_ratios


def _along_differences(z: Array, sizes: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Propose steps along differences of other particles, in some coordinates (ter Braak, 2006).

    Their sizes span two decades, which suits a thin ridge, and a whole one leads to another mode.
    """
    one, other = rng.integers(len(z), size=(2, len(z)))
    sizes = np.minimum(sizes * 10 ** rng.uniform(-1, 1, sizes.shape), 1.0)
    moves = rng.random(z.shape) < rng.choice([0.3, 1.0], (len(z), 1))
    return z + moves * sizes * (z[one] - z[other]), np.zeros(len(z))
