"""The posterior of the inputs, in two passes.

The emulator's error differs from place to place. So a first pass, on the model's terms alone and
with its error over the whole prior, finds where the posterior lies. The second takes the error
there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ..._emulator.base import Emulator
from ..._inputs.inputs import Inputs
from ..._typing import Array
from .discrepancy import Discrepancy
from .likelihood import N_SIZES, Likelihood
from .measurements import Conditions, Measurements
from .sampler import temper

#: The numbers of particles in the first pass and in the second.
_FIRST_PARTICLES, _N_PARTICLES = 250, 1000
#: The emulator's error is drawn this many times, at each of this many particles.
_N_DRAWS, _N_PLACES = 48, 12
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
        emulator = self.emulator.terms_only if is_quick else self.emulator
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
        emulator, X = self.emulator, self.at(z[:_N_PLACES], conditions)
        found = emulator.mean(X)[..., None]
        if emulator.has_posterior:
            found = emulator.draws(_N_DRAWS, np.random.default_rng(seed))(X, self._noise(X, seed))
        found = np.nan_to_num(
            found - (emulator.terms_only if is_quick else emulator).mean(X)[..., None]
        )
        by_particle = found.reshape(-1, len(conditions), *found.shape[1:])
        return np.moveaxis(by_particle, 3, 1).reshape(-1, *by_particle.shape[1:3])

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
    measured, seed = experiment.measured, int(rng.integers(2**31))
    z = rng.standard_normal((_FIRST_PARTICLES, len(experiment.inferred) + N_SIZES))
    prior = experiment.emulator.terms_only.mean(
        experiment.at(
            z[: max(_FIRST_PARTICLES // len(measured.conditions), 16)], measured.conditions
        )
    )
    discrepancy = Discrepancy.of(measured, experiment.inputs, prior) if has_discrepancy else None
    features = np.empty((len(measured), 0))
    if discrepancy is not None:
        features = discrepancy.features(measured.conditions, measured.at, measured.outputs)[0]
    spreads = (
        np.nan_to_num(prior).std(axis=0)[measured.outputs] + 1e-9 * np.abs(measured.values) + 1e-150
    )

    def likelihood_at(z: Array, residuals: Array, is_quick: bool) -> Likelihood:
        errors = experiment.errors(z, measured.conditions, seed, is_quick)[
            :, measured.at, measured.outputs
        ]
        stds = (
            np.ones(len(measured))
            if measured.are_known
            else _error_stds(measured, residuals, spreads)
        )
        return Likelihood.of(measured, errors, (_LEAST_ERROR * spreads) ** 2, features, stds)

    def first_logs(z: Array) -> Array:
        return np.column_stack(
            [np.zeros(len(z)), first(experiment.predicted(z, True), z) + experiment.log_success(z)]
        )

    def second_logs(z: Array) -> Array:
        own = [first(experiment.predicted(z, True), z), second(experiment.predicted(z), z)]
        return np.column_stack(own) + experiment.log_success(z)[:, None]

    first = likelihood_at(z, 0.05 * spreads, is_quick=True)
    rough = temper(z, first_logs, rng, lambda power: report("first pass", power), is_final=False)
    places = rough.z[:_N_PLACES]
    second = likelihood_at(
        places, np.median(measured.values - experiment.predicted(rough.z), axis=0), is_quick=False
    )
    z = np.tile(rough.z, (_N_PARTICLES // _FIRST_PARTICLES, 1))
    found = temper(z, second_logs, rng, lambda power: report("second pass", power))
    predicted = experiment.predicted(found.z)
    coefficients = second.coefficients(predicted, found.z, rng)
    return Inferred(
        found.z,
        rough.mixed and found.mixed,
        predicted,
        second,
        discrepancy,
        coefficients,
        places,
        seed,
    )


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
    likelihood, rng, n_outputs = (
        found.likelihood,
        np.random.default_rng(found.seed),
        len(experiment.emulator.outputs),
    )
    means = experiment.emulator.mean(experiment.at(found.z, conditions)).reshape(len(found.z), -1)
    errors = experiment.errors(found.places, conditions, found.seed).reshape(
        len(likelihood.mixing), -1
    )
    loadings = likelihood.mixing.T @ errors / len(errors)
    rest = (errors - likelihood.mixing @ loadings)[rng.integers(len(errors), size=len(means))]
    of_emulator, of_discrepancy = np.hsplit(found.coefficients, [likelihood.n_directions])
    _, s, tau = likelihood.sizes(found.z)
    means += of_emulator @ loadings + s[:, None] * rest
    if found.discrepancy is not None:
        features, rest = found.discrepancy.features(
            conditions, *np.divmod(np.arange(means.shape[1]), n_outputs)
        )
        means += of_discrepancy @ features.T + tau[:, None] * rest * rng.standard_normal(
            means.shape
        )
    return means.reshape(len(means), len(conditions), n_outputs)
