"""Fitting copies of an estimator to each output, or to the outputs' principal components."""

from dataclasses import replace
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from scipy.stats import rankdata
from sklearn.base import clone

from .._inputs.study import Study
from .._learning.candidates import DENSE_INPUTS, DENSE_ROWS
from .._learning.dense.pooled import Guide, Pooled
from .._learning.learner import EVIDENCE_ROWS
from .._learning.warps import UNBOUNDED
from .._outputs.missing import best_block, filled, tamed
from .._outputs.mixture import Mixture
from .._outputs.principal import MAX_COMPONENTS, PrincipalComponents, Truncation
from .._outputs.separate_errors import SeparateErrors
from .._parallel import Progress, batches, stage_reporter
from .._typing import Array
from .knowledge import check_learns, check_within, prior_knowledge
from .model import result_of
from .output_task import ComponentTask, OutputFits, OutputTask, fit_columns
from .pooled_fits import fit_pooled
from .rkhs import RKHSMetaModelCV

#: Up to this many outputs may be unlike. Each is then scaled to unit spread for the components.
FEW_OUTPUTS = 32
#: If so few need over this share of as many components, each has much of its own. On real
#: simulators they then have half the error when they learn by themselves.
_WORTH_POOLING = 0.7
#: More outputs than this that learn by themselves each have a brief search.
_UNHURRIED_OUTPUTS = 8
#: The correlations of held-out errors are shrunk as if this many more rows had shown none.
_PRIOR_ROWS = 3
#: With several workers, each gets this many components between two looks at whether to stop.
#: More would keep them busier, and waste more fits.
_FITS_A_WORKER = 2
#: Wild readings are found in this many rounds. The first has this share of each output's values on
#: each side brought in.
_ROBUST_ROUNDS, _TRIMMED = 3, 0.05


def fit_separately(task: OutputTask, pooled: Pooled | None = None) -> OutputFits:
    """Each output learns by itself, with the covariance that they share as one more candidate."""
    is_seen = ~np.isnan(task.Y) & (task.weight > 0)[:, None]
    Y = task.Y.copy()
    for j in np.flatnonzero(is_seen.sum(axis=0) < 2):
        Y[:, j] = next(iter(Y[is_seen[:, j], j]), 1.0)
    if pooled is None and task.pools and (block := _block(task, standardize=True)):
        pooled = Pooled.of(*block)
    guide = (
        None if pooled is None else Guide(pooled, True, is_brief=Y.shape[1] > _UNHURRIED_OUTPUTS)
    )
    progress = Progress("outputs", Y.shape[1]) if task.verbose else None
    guides = [guide] * Y.shape[1]
    estimators = list(fit_columns(task, Y, task.Y_val, range(Y.shape[1]), guides, progress))
    scores = [result_of(estimator).validation_r2 for estimator in estimators]
    if None in scores:
        return OutputFits(estimators, None)
    correlations = None
    if task.pools:
        correlations = _correlations(
            Y - np.transpose([e.held_out_predictions_ for e in estimators])
        )
    Y = Y[task.weight > 0]
    varies = np.nanmax(Y, axis=0) > np.nanmin(Y, axis=0)
    return OutputFits(
        estimators, np.where(varies, np.array(scores), np.nan), correlations=correlations
    )


def _correlations(residuals: Array) -> Array:
    """Return those of the ranks, which no extreme run decides. A missing one adds nothing."""
    ranks = rankdata(residuals, axis=0, nan_policy="omit")
    counts = np.sum(residuals == residuals, 0)
    ranks = np.nan_to_num(ranks - (counts + 1) / 2)
    ranks /= np.linalg.norm(ranks, axis=0) * np.sqrt(1 + _PRIOR_ROWS / (counts + 1)) + 1e-300
    correlations = ranks.T @ ranks
    np.fill_diagonal(correlations, 1.0)
    return correlations


def fit_components(task: OutputTask, n_components: int | None) -> OutputFits:
    task, bounds = _for_components(task)
    rows, n_outputs = task.study.rows, task.Y.shape[1]
    whole, is_missing = task.Y if len(rows) == len(task.Y) else task.Y[rows], np.isnan(task.Y)[rows]
    Y, optimism = (
        filled(whole, _precision(task)) if is_missing.any() else (whole, np.ones(n_outputs))
    )
    is_unlike = task.standardize or (task.pools and n_outputs <= FEW_OUTPUTS)
    components = PrincipalComponents.of(Y, task.study.runs.weight, is_unlike, task.pools)
    sizes = np.sqrt(np.mean(components.loadings**2, axis=1))
    sizes[sizes == 0] = 1
    scores = np.full((len(task.Y), len(sizes)), np.nan)
    scores[rows] = components.scores(Y) * sizes
    scores[np.isnan(scores[:, 0]) & ~np.isnan(task.Y).all(axis=1)] = 0  # These have no weight.
    scores_val = None if task.Y_val is None else components.scores(task.Y_val) * sizes
    given = ComponentTask(
        task, components, Y, is_missing, optimism, sizes, scores, scores_val, bounds
    )
    if not task.pools:
        return _fit_in_turn(given, n_components)
    has_choice = n_components is None and n_outputs <= FEW_OUTPUTS
    most = _WORTH_POOLING * n_outputs if has_choice else np.inf
    found = fit_pooled(given, n_components, most)
    return fit_separately(task, found) if isinstance(found, Pooled) else found


def _for_components(task: OutputTask) -> tuple[OutputTask, tuple[float, float]]:
    """Prior knowledge is of each output, and not of a component.

    So its bounds are returned, to cut the predictions at. With Student's noise, wild readings are
    first brought in.
    """
    estimator, Y, rows = task.estimator, task.Y, task.study.rows
    if not (names := prior_knowledge(estimator)):
        return task, UNBOUNDED
    assert isinstance(estimator, RKHSMetaModelCV)
    check_learns(estimator)
    bounds = estimator._specification().response_bounds or UNBOUNDED
    check_within(Y[rows], rows, bounds)
    if "noise_distribution" in names and task.can_pool:
        Y = _without_wild_readings(task)
    estimator = clone(estimator).set_params(response_bounds="auto", noise_distribution="normal")
    return replace(task, estimator=estimator, Y=Y), bounds


def _without_wild_readings(task: OutputTask) -> Array:
    """Alternate between the shared covariance and the readings that it finds wild."""
    rows, Y = task.study.rows, task.Y.copy()
    given = task.Y[rows]
    ends = np.quantile(
        np.where(np.isnan(given), np.nan_to_num(given).mean(axis=0), given),
        [_TRIMMED, 1 - _TRIMMED],
        axis=0,
    )
    Y[rows] = given.clip(*ends)
    for _ in range(_ROBUST_ROUNDS):
        Y[rows] = tamed(given, Y[rows], _precision(replace(task, Y=Y)))
    return Y


def _fit_in_turn(given: ComponentTask, n_components: int | None) -> OutputFits:
    """With no `n_components`, go on until more would not help. `n_jobs` does not change where."""
    task, components, sizes = given.task, given.components, given.sizes
    truncation, rows = Truncation(components, given.Y, task.study.runs.weight), task.study.rows
    n_most = min(n_components or MAX_COMPONENTS, len(sizes))
    n_workers = effective_n_jobs(task.n_jobs)
    at_once = n_components or (1 if n_workers == 1 else _FITS_A_WORKER * n_workers)
    estimators: list[Any] = []
    values, is_enough, report = [], False, stage_reporter(task.verbose)
    for batch in batches(n_most, at_once):
        columns = range(n_most)[batch]
        guides = [None] * len(columns)
        for estimator in fit_columns(task, given.scores, given.scores_val, columns, guides):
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
    model = SeparateErrors(truncation.correlations)
    mixture = Mixture(components.mean, loadings, truncation.left_out, model, bounds=given.bounds)
    errors = given.Y - mixture.outputs(np.transpose(values))
    return OutputFits(estimators, truncation.validation_r2, mixture, given.Y, errors)


def _block(task: OutputTask, standardize: bool) -> tuple[Study, Array] | None:
    """Return the study and the weighted components of a large block of Y with none missing."""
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
    columns = (components.scores(Y) * np.sqrt(components.weights(standardize))).T[:MAX_COMPONENTS]
    return (study, columns) if columns.any() and study.runs.spread > 0 else None


def _precision(task: OutputTask) -> Array:
    """Return Q of the study's rows, under a covariance that the outputs share."""
    is_small = task.can_pool and len(task.study.runs) <= EVIDENCE_ROWS
    block = _block(task, task.standardize) if is_small else None
    if block is None:
        raise ValueError(
            f"To complete y for principal components takes {DENSE_ROWS} to "
            f"{EVIDENCE_ROWS:,} runs of at most {DENSE_INPUTS} inputs. Use n_components=None, "
            "which fits each output to its own runs."
        )
    study = task.study if block[0].runs.clusters is not None else task.study.without_scenarios()
    return Pooled.of(*block, samples=False).precision(study)
