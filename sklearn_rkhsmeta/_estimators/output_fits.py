"""Fitting copies of an estimator to each output, or to the outputs' principal components."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import clone

from .._diagnostics.caution import unwarned
from .._outputs.principal import MAX_COMPONENTS, Mixture, PrincipalComponents, Truncation
from .._parallel import batches, run_tasks, stage_reporter
from .._typing import Array
from .model import result_of
from .responses import Regressor

#: With several workers, each gets this many components between two looks at whether to stop.
#: More would keep them busier, and waste more fits.
_FITS_A_WORKER = 2


@dataclass(frozen=True, eq=False)
class OutputTask:
    """What the fits share. `parameters` go to each ``fit``, with its column of any `Y_val`."""

    estimator: Regressor
    X: Any
    Y: Array
    weight: Array
    Y_val: Array | None
    parameters: dict[str, Any]
    n_jobs: int | None
    verbose: bool


@dataclass(frozen=True, eq=False)
class OutputFits:
    """The fitted `estimators`, and each output's `validation_r2` if they have one."""

    estimators: list[Any]
    validation_r2: Array | None
    mixture: Mixture | None = None


def fit_separately(task: OutputTask) -> OutputFits:
    label = "outputs" if task.verbose else None
    estimators = list(_fits(task, task.Y, task.Y_val, range(task.Y.shape[1]), label))
    scores = [result_of(estimator).validation_r2 for estimator in estimators]
    if None in scores:
        return OutputFits(estimators, None)
    varies = np.ptp(task.Y[task.weight > 0], axis=0) > 0
    return OutputFits(estimators, np.where(varies, np.array(scores), np.nan))


def fit_components(task: OutputTask, n_components: int | None, standardize: bool) -> OutputFits:
    """With no `n_components`, go on until more would not help. `n_jobs` does not change where."""
    components = PrincipalComponents.of(task.Y, task.weight, standardize)
    truncation, report = Truncation(components, task.Y, task.weight), stage_reporter(task.verbose)
    # A penalty is in the units of y, so each component is fitted at its size in a typical output.
    sizes = np.sqrt(np.mean(components.loadings**2, axis=1))
    sizes[sizes == 0] = 1
    scores = components.scores(task.Y) * sizes
    scores_val = None if task.Y_val is None else components.scores(task.Y_val) * sizes
    n_most, n_workers = (
        min(n_components or MAX_COMPONENTS, scores.shape[1]),
        effective_n_jobs(task.n_jobs),
    )
    at_once = n_components or (1 if n_workers == 1 else _FITS_A_WORKER * n_workers)
    estimators: list[Any] = []
    is_enough = False
    for batch in batches(n_most, at_once):
        for estimator in _fits(task, scores, scores_val, range(n_most)[batch]):
            if is_enough:
                continue  # Leaving joblib's results unread would restart its workers.
            values = estimator.predict(task.X) / sizes[len(estimators)]
            estimators.append(estimator)
            truncation.add(values, result_of(estimator).validation_r2)
            is_enough = n_components is None and truncation.is_enough
            share = truncation.left_out.sum() / (truncation.variances.sum() or 1.0)
            report(
                f"component {len(estimators)} of at most {n_most}: {share:.2%} of the variance left"
            )
        if is_enough:
            break
    loadings = (components.loadings / sizes[:, None])[: len(estimators)].copy()
    mixture = Mixture(components.mean, loadings, truncation.left_out, truncation.correlations)
    return OutputFits(estimators, truncation.validation_r2, mixture)


def _fits(
    task: OutputTask,
    Y: Array,
    Y_val: Array | None,
    columns: Sequence[int],
    label: str | None = None,
) -> Iterator[Any]:
    def parameters(j: int) -> dict[str, Any]:
        return task.parameters if Y_val is None else task.parameters | {"y_val": Y_val[:, j]}

    tasks = [(clone(task.estimator), task.X, Y[:, j], parameters(j)) for j in columns]
    return run_tasks(_fit, tasks, n_jobs=task.n_jobs, label=label)


def _fit(estimator: Any, X: Any, y: Array, parameters: dict[str, Any]) -> Any:
    with unwarned():  # The whole model warns once, and names the outputs.
        return estimator.fit(X, y, **parameters)
