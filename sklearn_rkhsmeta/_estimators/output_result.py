"""From the fits of many outputs to their one result."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._diagnostics.failed import failed_caution
from .._emulator.access import view_of
from .._fitted.atoms import Atoms
from .._inputs.outputs import Outputs
from .._inputs.study import Study
from .._learning.bounds import evident_bounds
from .._learning.failures import NO_FAILURES, Failures
from .._learning.warps import UNBOUNDED
from .._outputs.cautions import mixed_output_cautions, scarce_outputs
from .._outputs.failures import OutputFailures, missing_patterns
from .._outputs.result import FittedOutputs
from .._typing import Array
from .model import result_of
from .output_task import OutputFits, OutputTask

#: More outputs than this are a field, whose ties take too long to find.
_MOST_WITH_ATOMS = 5000


def fitted_outputs(
    task: OutputTask, fits: OutputFits, outputs: Outputs, models_failures: bool
) -> FittedOutputs:
    """Join the fits, and add the failures and the cautions that no one of them has."""
    study, is_seen = task.study, ~np.isnan(task.Y) & (task.weight > 0)[:, None]
    counts, failures = is_seen.sum(axis=0), None
    fitted = FittedOutputs(
        tuple(map(result_of, fits.estimators)),
        tuple(outputs.names),
        _variances(task.Y, is_seen, task.weight),
        fits.validation_r2,
        task.standardize,
        outputs.is_vector,
        fits.mixture,
        unseen=tuple(np.flatnonzero(counts == 0).tolist()),
        correlations=fits.correlations,
        atoms=_atoms(study, fits),
    )
    findings = scarce_outputs(fitted.names, counts, len(study.runs), len(study.inputs))
    if models_failures:
        failures = NO_FAILURES if study.attempts is None else Failures.of(study.attempts)
        findings += filter(None, [failed_caution(failures, study.inputs.compact)])
    if fits.Y is not None and fits.errors is not None:
        totals = view_of(fitted).indices.total
        findings += mixed_output_cautions(study, fitted.names, fits.Y, fits.errors, totals)
    of_outputs = tuple(_output_failures(task, is_seen))
    examined = replace(
        fitted, findings=tuple(findings), failures=failures, output_failures=of_outputs
    )
    vars(view_of(examined)).update(indices=view_of(fitted).indices)  # They take long to find.
    return examined


def _atoms(study: Study, fits: OutputFits) -> dict[int, Atoms] | None:
    """Return those of outputs that are mixed from components."""
    if (
        fits.mixture is None
        or fits.Y is None
        or fits.errors is None
        or fits.Y.shape[1] > _MOST_WITH_ATOMS
    ):
        return None
    bounds = fits.mixture.bounds
    found, errors = {}, study.runs.weight @ fits.errors**2
    for j, (y, misses, error) in enumerate(zip(fits.Y.T, fits.errors.T, errors, strict=True)):
        runs = replace(study.runs, y=y)
        own = bounds if bounds != UNBOUNDED else evident_bounds(runs, study.inputs)
        if atoms := Atoms.of(runs, own, error, error, y - misses):
            found[j] = atoms
    return found


def _output_failures(task: OutputTask, is_seen: Array) -> Iterator[OutputFailures]:
    """Values that are missing at random are no failure: they may never have been asked for."""
    y, rows = np.full(len(task.Y), np.nan), task.study.rows
    for outputs, is_missing in missing_patterns(~is_seen[rows]):
        y[rows] = np.where(is_missing, np.nan, task.study.runs.y)
        attempts = task.study_of(y).attempts
        if attempts is not None and (failures := Failures.of(attempts)).causes:
            yield OutputFailures(outputs, failures)


def _variances(Y: Array, is_seen: Array, weight: Array) -> Array:
    Y, masses = np.where(is_seen, Y, 0.0), np.maximum(weight @ is_seen, 1e-300)
    Y -= weight @ Y / masses
    Y *= is_seen
    return weight @ np.square(Y, out=Y) / masses
