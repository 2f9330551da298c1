"""The posterior of the inputs, in two passes.

The emulator's error differs from place to place. So a first pass, on the rough model and
with its error over the whole prior, finds where the posterior lies. The second takes the error
there.

The first pass trusts the simulator, and is repeated with a discrepancy only if one is then likely.
While the tempering is under way a large discrepancy explains any residuals best, so particles
without one would die out even where they are right.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr, softmax

from ..._emulator.base import Emulator
from ..._inputs.inputs import Inputs
from ..._typing import Array
from .discrepancy import Discrepancy
from .likelihood import N_SIZES, Likelihood
from .measurements import Conditions, Measurements
from .sampler import Particles, temper

#: The numbers of particles in the first pass and in the second.
_FIRST_PARTICLES, _N_PARTICLES = 250, 1000
#: Few measurements leave ridges, and cost little. So the first pass then has more particles, as
#: many as give this number of predicted cells.
_FIRST_CELLS = 4000
#: On a thin ridge the moves do little. If the first pass is worth under the first number of draws,
#: it is repeated with the second number of particles, or with as many as give the third of rows.
_FEW_DRAWS, _MORE_PARTICLES, _MOST_ROWS = 50, 2000, 40_000
#: The sampler has mixed if its particles are worth this many draws.
_MIXED = 100
#: The emulator's error is drawn this many times, at each of this many particles.
_N_DRAWS, _N_PLACES = 24, 32
#: The share a of the error whose correlation fades along the outputs, and over what length l.
_TAPERED, _TAPER_LENGTH = 0.3, 0.1
#: An output's error is learned by itself as if this many more readings had shown the common one.
_POOLING = 2.0
#: No error is taken to be below this share of its output's spread.
_LEAST_ERROR = 1e-7


@dataclass(frozen=True, eq=False)
class Experiment:
    """The `measured` cells as a function of the inputs `inferred`, whose laws are the prior."""

    emulator: Emulator
    inputs: Inputs
    measured: Measurements
    inferred: list[int]

    @cached_property
    def needed(self) -> Array:
        return np.unique(self.measured.outputs)

    def rows(self, z: Array) -> Array:
        """Turn particles into encoded rows, whose conditions are still to be set."""
        unit = np.full((len(z), len(self.inputs)), 0.5)
        unit[:, self.inferred] = ndtr(z[:, : len(self.inferred)])
        return self.inputs.quantiles(unit)

    def at(self, z: Array, conditions: Conditions) -> Array:
        return self.inputs.switched_off(conditions.rows(self.rows(z)))

    def predicted(self, z: Array, is_quick: bool = False) -> Array:
        """Return the cells, shape (n_particles, n_cells)."""
        emulator = self.emulator.rough if is_quick else self.emulator
        return self.measured.of_cells(
            emulator.mean(self.at(z, self.measured.conditions), self.needed), self.needed
        )

    def log_success(self, z: Array) -> Array:
        """Return the log chance that the simulator gives the cells at every condition."""
        if not self.emulator.can_fail:
            return np.zeros(len(z))
        risks = self.emulator.failure(self.at(z, self.measured.conditions), self.needed)
        return np.log1p(1e-12 - self.measured.of_cells(risks, self.needed).max(axis=1))

    def errors(self, z: Array, conditions: Conditions, seed: int, is_quick: bool = False) -> Array:
        """Return draws of the emulator's error at some particles, one row a particle and a draw.

        The other axes are the conditions and all the outputs. The same seed gives the same
        functions.
        """
        emulator, X = self.emulator, self.at(z, conditions)
        found = emulator.mean(X)[..., None]
        if emulator.has_posterior:
            found = emulator.draws(_N_DRAWS, np.random.default_rng(seed))(X, self._noise(X, seed))
        found = np.nan_to_num(found - (emulator.rough if is_quick else emulator).mean(X)[..., None])
        by_particle = found.reshape(-1, len(conditions), *found.shape[1:])
        errors = np.moveaxis(by_particle, 3, 1).reshape(-1, *by_particle.shape[1:3])
        return errors * _tapers(len(errors), errors.shape[2], seed)[:, None]

    def _noise(self, X: Array, seed: int) -> Array | None:
        """A measurement stands for one run, and so has the simulator's noise too."""
        if not self.emulator.has_noise:
            return None
        return self.emulator.noise_scores(len(X), _N_DRAWS, np.random.default_rng([seed, len(X)]))


@dataclass(frozen=True, eq=False)
class Inferred:
    """The particles `z` under a `likelihood`, at which the cells are `predicted`.

    The emulator's errors were drawn at the `places`, from the `seed`. Each particle has a draw of
    the `coefficients` of those errors and of any `discrepancy`.
    """

    z: Array
    mixed: bool
    predicted: Array
    likelihood: Likelihood
    discrepancy: Discrepancy | None
    coefficients: Array
    places: Array
    seed: int


def infer(
    experiment: Experiment,
    has_discrepancy: bool,
    rng: np.random.Generator,
    report: Callable[[str, float], None],
) -> Inferred:
    passes = _Passes(experiment, has_discrepancy, rng, report)
    trusting = passes.rough.without_discrepancy
    start = passes.first(trusting)
    gains = passes.logs(passes.rough, True, start.z) - passes.logs(trusting, True, start.z)
    if softmax(gains) @ passes.rough.has_discrepancy(start.z) < 0.5:
        found = passes.second(trusting, start)
        if found.likelihood.has_discrepancy(found.z).mean() < 0.5:
            return found
    return passes.second(passes.rough, passes.first(passes.rough))


class _Passes:
    """The first pass has the `rough` likelihood, with its discrepancy or without."""

    def __init__(
        self,
        experiment: Experiment,
        has_discrepancy: bool,
        rng: np.random.Generator,
        report: Callable[[str, float], None],
    ) -> None:
        self._experiment, self._rng, self._report = experiment, rng, report
        measured, self._seed = experiment.measured, int(rng.integers(2**31))
        n_rows = max(_FIRST_PARTICLES // len(measured.conditions), _N_PLACES)
        z = rng.standard_normal((n_rows, len(experiment.inferred)))
        prior = experiment.emulator.rough.mean(experiment.at(z, measured.conditions))
        spreads = np.nan_to_num(prior).std(axis=0)[measured.outputs]
        self._spreads = spreads + 1e-9 * np.abs(measured.values) + 1e-150
        self._discrepancy = None
        if has_discrepancy:
            self._discrepancy = Discrepancy.of(measured, experiment.inputs, prior)
        self.rough = self._likelihood(z[:_N_PLACES], 0.05 * self._spreads, is_quick=True)

    def logs(self, likelihood: Likelihood, is_quick: bool, z: Array) -> Array:
        predicted = self._experiment.predicted(z, is_quick)
        return likelihood(predicted, z) + self._experiment.log_success(z)

    def first(self, rough: Likelihood, n_particles: int = 0) -> Particles:
        usual = min(_FIRST_CELLS // len(self._experiment.measured), _N_PARTICLES)
        n_particles = max(n_particles, usual, _FIRST_PARTICLES)
        start = Particles.of_prior(n_particles, len(self._experiment.inferred) + N_SIZES, self._rng)
        logs, report = partial(self.logs, rough, True), partial(self._report, "first pass")
        return temper(start, _flat, logs, self._rng, report, is_final=False)

    def second(self, rough: Likelihood, start: Particles) -> Inferred:
        """Go on from the particles that the first pass found under a `rough` likelihood."""
        experiment, measured, rng = self._experiment, self._experiment.measured, self._rng
        n_more = min(_MORE_PARTICLES, _MOST_ROWS // len(measured.conditions))
        if start.n_effective < _FEW_DRAWS and n_more >= 2 * len(start.z):
            start = self.first(rough, n_more)
        places = start.z[:_N_PLACES]
        residuals = measured.values - experiment.predicted(start.z[:_FIRST_PARTICLES])
        own = self._likelihood(places, np.median(residuals, axis=0), is_quick=False)
        old, new = partial(self.logs, rough, True), partial(self.logs, own, False)
        report = partial(self._report, "second pass")
        found = temper(start.resized(_N_PARTICLES), old, new, rng, report)
        z, mixed, predicted = found.z, found.n_effective >= _MIXED, experiment.predicted(found.z)
        drawn = own.coefficients(predicted, z, rng)
        return Inferred(z, mixed, predicted, own, self._discrepancy, drawn, places, self._seed)

    def _likelihood(self, places: Array, residuals: Array, is_quick: bool) -> Likelihood:
        measured, spreads = self._experiment.measured, self._spreads
        errors = self._experiment.errors(places, measured.conditions, self._seed, is_quick)
        features, stds = np.empty((len(measured), 0)), np.ones(len(measured))
        if self._discrepancy is not None:
            cells = measured.conditions, measured.at, measured.outputs
            features = self._discrepancy.features(*cells)[0]
        if not measured.are_known:
            stds = _error_stds(measured, residuals, spreads)
        errors, white = errors[:, measured.at, measured.outputs], (_LEAST_ERROR * spreads) ** 2
        return Likelihood.of(measured, errors, white, features, stds)


def _flat(z: Array) -> Array:
    return np.zeros(len(z))


def _tapers(n_draws: int, n_outputs: int, seed: int) -> Array:
    """Return random factors of mean square 1 that loosen the correlations between outputs.

    A covariance from a few dozen runs has few directions, and precise measurements would trust the
    emulator wholly in all others. The factors multiply the correlation of outputs a share u of the
    way apart by 1 − a + a exp(−u / l), as ensemble filters do (Houtekamer and Mitchell, 2001). A
    cosine whose frequency has Cauchy's law has that exponential correlation.
    """
    rng, places = np.random.default_rng(seed), np.arange(n_outputs) / n_outputs
    rates = rng.standard_cauchy((n_draws, 1)) / _TAPER_LENGTH
    waves = np.cos(rates * places + rng.uniform(0, 2 * np.pi, (n_draws, 1)))
    return np.sqrt(1 - _TAPERED) + np.sqrt(2 * _TAPERED) * waves


def _error_stds(measured: Measurements, residuals: Array, spreads: Array) -> Array:
    """Return a first estimate of each cell's error: from its output's repeats, or else `residuals`.

    An output with few readings borrows from the others, in proportion to the outputs' `spreads`.
    """
    has_repeats = np.bincount(measured.outputs, measured.counts - 1)[measured.outputs] > 1
    squares = (measured.scatter + ~has_repeats * measured.counts * residuals**2) / spreads**2
    freedom = measured.counts - has_repeats
    common = squares.sum() / freedom.sum()
    own = (np.bincount(measured.outputs, squares) + _POOLING * common) / (
        np.bincount(measured.outputs, freedom) + _POOLING
    )
    return spreads * np.maximum(np.sqrt(own[measured.outputs]), _LEAST_ERROR)


def real_outputs(experiment: Experiment, found: Inferred, conditions: Conditions) -> Array:
    """Return draws of the real system, shape (n_particles, n_conditions, n_outputs).

    The measurements tell a part of the emulator's error and of the discrepancy, and the rest of
    each is drawn anew.
    """
    likelihood, n_outputs = found.likelihood, len(experiment.emulator.outputs)
    rng = np.random.default_rng(found.seed)
    means = experiment.emulator.mean(experiment.at(found.z, conditions)).reshape(len(found.z), -1)
    errors = experiment.errors(found.places, conditions, found.seed).reshape(-1, means.shape[1])
    loadings = likelihood.mixing.T @ errors / len(errors)
    rest = (errors - likelihood.mixing @ loadings)[rng.integers(len(errors), size=len(means))]
    of_emulator, of_discrepancy = np.hsplit(found.coefficients, [likelihood.n_directions])
    _, s, tau = likelihood.sizes(found.z)
    means += of_emulator @ loadings + s[:, None] * rest
    if found.discrepancy is not None:
        cells = np.divmod(np.arange(means.shape[1]), n_outputs)
        features, rest = found.discrepancy.features(conditions, *cells)
        means += of_discrepancy @ features.T
        means += tau[:, None] * rest * rng.standard_normal(means.shape)
    return means.reshape(len(means), len(conditions), n_outputs)
