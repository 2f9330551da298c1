"""Fitting copies of an estimator to each output, or to the outputs' principal components."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import clone

from .._inputs.study import Study
from .._learning.candidates import DENSE_INPUTS, DENSE_ROWS
from .._learning.dense.pooled import Guide, Pooled
from .._learning.learner import EVIDENCE_ROWS
from .._outputs.gaps import best_block, filled
from .._outputs.mixture import Mixture
from .._outputs.pooling import Plan, held_out_mixture
from .._outputs.principal import MAX_COMPONENTS, PrincipalComponents, Truncation
from .._parallel import Progress, batches, run_tasks, stage_reporter
from .._typing import Array
from .assignment import Assignment
from .model import fit_as, result_of, study_of
from .responses import Regressor
from .rkhs import RKHSMetaModelCV

#: With several workers, each gets this many components between two looks at whether to stop.
#: More would keep them busier, and waste more fits.
_FITS_A_WORKER = 2


@dataclass(frozen=True, eq=False)
class OutputTask:
    """What the fits share. `parameters` go to each ``fit``, with its column of any `Y_val`.

    A gap in Y is NaN, and `weight` is zero for a run that gave nothing. If `standardize`, the
    outputs count equally.
    """

    estimator: Regressor
    X: Any
    Y: Array
    weight: Array
    Y_val: Array | None
    parameters: dict[str, Any]
    standardize: bool
    n_jobs: int | None
    verbose: bool

    @cached_property
    def study(self) -> Study:
        """The runs that gave any output. Its y tells apart the rows that differ in any."""
        blend = np.nan_to_num(self.Y) @ np.random.default_rng(0).random(self.Y.shape[1])
        return self.study_of(1 + blend - blend.min())

    def study_of(self, y: Array) -> Study:
        y = np.where(np.isnan(self.Y).all(axis=1), np.nan, y)
        return study_of(self.estimator, self.X, y, self.parameters)

    @property
    def can_pool(self) -> bool:
        n_inputs, runs = len(self.study.inputs.varying), self.study.runs
        return 0 < n_inputs <= DENSE_INPUTS and len(runs) >= DENSE_ROWS and runs.spread > 0

    @property
    def pools(self) -> bool:
        learns = (
            isinstance(self.estimator, RKHSMetaModelCV) and self.estimator._specification().learns
        )
        return learns and self.Y.shape[1] > 1 and self.can_pool


@dataclass(frozen=True, eq=False)
class OutputFits:
    """The fitted `estimators`, and each output's `validation_r2` if they have one.

    With a `mixture`, the study's rows have the outputs Y with no gap, and these `errors`.
    """

    estimators: list[Any]
    validation_r2: Array | None
    mixture: Mixture | None = None
    Y: Array | None = None
    errors: Array | None = None


def fit_separately(task: OutputTask) -> OutputFits:
    """Each output learns by itself, with the covariance that they share as one more learner."""
    is_seen = ~np.isnan(task.Y) & (task.weight > 0)[:, None]
    Y, guide = task.Y.copy(), None
    for j in np.flatnonzero(is_seen.sum(axis=0) < 2):
        Y[:, j] = next(iter(Y[is_seen[:, j], j]), 1.0)
    if task.pools and (block := _block(task, standardize=True)):
        guide = Guide(_pooled(*block), races=True)
    progress = Progress("outputs", Y.shape[1]) if task.verbose else None
    fits = _fits(task, Y, task.Y_val, range(Y.shape[1]), [guide] * Y.shape[1], progress)
    estimators = [estimator for estimator, _ in fits]
    scores = [result_of(estimator).validation_r2 for estimator in estimators]
    if None in scores:
        return OutputFits(estimators, None)
    Y = Y[task.weight > 0]
    varies = np.nanmax(Y, axis=0) > np.nanmin(Y, axis=0)
    return OutputFits(estimators, np.where(varies, np.array(scores), np.nan))


def fit_components(task: OutputTask, n_components: int | None) -> OutputFits:
    rows, is_gap = task.study.rows, np.isnan(task.Y)[task.study.rows]
    whole = task.Y if len(rows) == len(task.Y) else task.Y[rows]
    Y, flattery = _without_gaps(task) if is_gap.any() else (whole, np.ones(task.Y.shape[1]))
    components = PrincipalComponents.of(Y, task.study.runs.weight, task.standardize, task.pools)
    # A penalty is in the units of y, so each component is fitted at its size in a typical output.
    sizes = np.sqrt(np.mean(components.loadings**2, axis=1))
    sizes[sizes == 0] = 1
    scores = np.full((len(task.Y), len(sizes)), np.nan)
    scores[rows] = components.scores(Y) * sizes
    scores[np.isnan(scores[:, 0]) & ~np.isnan(task.Y).all(axis=1)] = 0  # These have no weight.
    scores_val = None if task.Y_val is None else components.scores(task.Y_val) * sizes
    if not task.pools:
        return _fit_in_turn(task, components, Y, sizes, scores, scores_val, n_components)
    weights, unit = components.weights(task.standardize), scores[rows].T / sizes[:, None]
    pooled = _pooled(task.study, unit * np.sqrt(weights)[:, None])
    plan = Plan.of(components, weights, *pooled[0].errors(task.study, unit), n_components)
    progress = Progress("components", len(plan.races), plan.costs) if task.verbose else None
    guides = [Guide(pooled, races) for races in plan.races]
    fits = list(_fits(task, scores, scores_val, range(len(guides)), guides, progress))
    estimators = [estimator for estimator, _ in fits]
    residuals = np.array([np.zeros(len(rows)) if r is None else r[rows] for _, r in fits]).T
    r2 = np.array([result_of(estimator).validation_r2 for estimator in estimators])
    mixture, errors, validation_r2 = held_out_mixture(
        components, sizes, Y, is_gap, task.study.runs.weight, residuals, r2, flattery
    )
    return OutputFits(estimators, validation_r2, mixture, Y, errors)


def _fit_in_turn(
    task: OutputTask,
    components: PrincipalComponents,
    Y: Array,
    sizes: Array,
    scores: Array,
    scores_val: Array | None,
    n_components: int | None,
) -> OutputFits:
    """With no `n_components`, go on until more would not help. `n_jobs` does not change where."""
    truncation, rows = Truncation(components, Y, task.study.runs.weight), task.study.rows
    n_most, n_workers = (
        min(n_components or MAX_COMPONENTS, len(sizes)),
        effective_n_jobs(task.n_jobs),
    )
    at_once = n_components or (1 if n_workers == 1 else _FITS_A_WORKER * n_workers)
    estimators: list[Any] = []
    values, is_enough, report = [], False, stage_reporter(task.verbose)
    for batch in batches(n_most, at_once):
        for estimator, _ in _fits(task, scores, scores_val, range(n_most)[batch], [None] * n_most):
            if is_enough:
                continue  # Leaving joblib's results unread would restart its workers.
            values.append(estimator.predict(task.X)[rows])
            truncation.add(values[-1] / sizes[len(estimators)], result_of(estimator).validation_r2)
            estimators.append(estimator)
            is_enough = n_components is None and truncation.is_enough
            share = truncation.left_out.sum() / (truncation.variances.sum() or 1.0)
            report(
                f"component {len(estimators)} of at most {n_most}: {share:.2%} of the variance left"
            )
        if is_enough:
            break
    loadings = (components.loadings / sizes[:, None])[: len(estimators)].copy()
    mixture = Mixture(components.mean, loadings, truncation.left_out, truncation.correlations)
    errors = Y - mixture.outputs(np.transpose(values))
    return OutputFits(estimators, truncation.validation_r2, mixture, Y, errors)


def _block(task: OutputTask, standardize: bool) -> tuple[Study, Array] | None:
    """Return the study and the weighted components of a large block of Y that has no gap."""
    rows, outputs = best_block(~np.isnan(task.Y[task.study.rows]))
    study, rows = task.study, task.study.rows[rows]
    if len(rows) < DENSE_ROWS:
        return None
    if len(rows) < len(study.runs):
        y = np.full(len(task.Y), np.nan)
        y[study.rows] = study.runs.y
        study = task.study_of(np.where(np.isin(np.arange(len(y)), rows), y, np.nan))
    Y = task.Y[np.ix_(rows, outputs)]
    components = PrincipalComponents.of(Y, study.runs.weight, standardize, True)
    columns = (components.scores(Y) * np.sqrt(components.weights(standardize))).T
    return (study, columns) if columns.any() and study.runs.spread > 0 else None


def _pooled(study: Study, columns: Array) -> tuple[Pooled, ...]:
    """Guessed scenarios bring a second fit, which needs a covariance of its own."""
    return (Pooled.of(study, columns[:MAX_COMPONENTS]),)


def _without_gaps(task: OutputTask) -> tuple[Array, Array]:
    is_small = task.can_pool and len(task.study.runs) <= EVIDENCE_ROWS
    block = _block(task, task.standardize) if is_small else None
    if block is None:
        raise ValueError(
            f"To fill the gaps of y for principal components takes {DENSE_ROWS} to "
            f"{EVIDENCE_ROWS:,} runs of at most {DENSE_INPUTS} inputs. Use n_components=None, "
            "which fits each output to its own runs."
        )
    study = task.study if block[0].runs.clusters is not None else task.study.without_scenarios()
    precision = Pooled.of(block[0], block[1][:MAX_COMPONENTS], samples=False).precision(study)
    return filled(task.Y[study.rows], precision)


def _fits(
    task: OutputTask,
    Y: Array,
    Y_val: Array | None,
    columns: Sequence[int],
    guides: Sequence[Guide | None],
    progress: Progress | None = None,
) -> Iterator[tuple[Any, Array | None]]:
    def arguments(j: int) -> tuple[Any, ...]:
        parameters = task.parameters if Y_val is None else task.parameters | {"y_val": Y_val[:, j]}
        return (
            Assignment(guides[j], skips_gaps=True),
            clone(task.estimator),
            task.X,
            Y[:, j],
            parameters,
        )

    for result in run_tasks(fit_as, list(map(arguments, columns)), n_jobs=task.n_jobs):
        if progress is not None:
            progress.advance()
        yield result
