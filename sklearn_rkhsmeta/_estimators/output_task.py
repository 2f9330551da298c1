"""What the fits of many outputs are given, what they return, and how copies are fitted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone

from .._inputs.study import Study
from .._learning.candidates import DENSE_INPUTS, DENSE_ROWS
from .._learning.dense.pooled import Guide
from .._outputs.mixture import Mixture
from .._outputs.principal import PrincipalComponents
from .._parallel import Progress, run_tasks
from .._typing import Array
from .model import fit_output, study_of
from .responses import Regressor
from .rkhs import RKHSMetaModelCV


@dataclass(frozen=True, eq=False)
class OutputTask:
    """What the fits share. `parameters` go to each ``fit``, with its column of any `Y_val`.

    A missing value of Y is NaN, and `weight` is zero for a run that gave nothing. If
    `standardize`, the outputs count equally.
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
        Y = np.nan_to_num(self.Y)
        Y -= Y[self.weight.argmax()].copy()  # Rows that are equal then stay so under rounding.
        blend = Y @ np.random.default_rng(0).random(self.Y.shape[1])
        return self.study_of(1 + (blend - blend.min()) / (np.ptp(blend) or 1.0))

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

    With a `mixture`, the study's rows have the outputs Y with none missing, and these
    `errors`. Without one, the held-out errors have any `correlations`.
    """

    estimators: list[Any]
    validation_r2: Array | None
    mixture: Mixture | None = None
    Y: Array | None = None
    errors: Array | None = None
    correlations: Array | None = None


@dataclass(frozen=True, eq=False)
class ComponentTask:
    """The `components` of the study's outputs Y, in which values that are missing were filled.

    That makes an output's held-out error too small, by its factor of `optimism`. The `scores` have
    a row for each that the user gave, and those of any validation set are `scores_val`. A penalty
    is in the units of y, so each component has its one of the `sizes`: that in a typical output.
    The user declared any `bounds` of the outputs.
    """

    task: OutputTask
    components: PrincipalComponents
    Y: Array
    is_missing: Array
    optimism: Array
    sizes: Array
    scores: Array
    scores_val: Array | None
    bounds: tuple[float, float]


def fit_columns(
    task: OutputTask,
    Y: Array,
    Y_val: Array | None,
    columns: Sequence[int],
    guides: Sequence[Guide | None],
    progress: Progress | None = None,
) -> Iterator[Any]:
    """Yield a fitted estimator for each of the `columns` of Y, with its one of the `guides`."""

    def arguments(j: int, guide: Guide | None) -> tuple[Any, ...]:
        parameters = task.parameters if Y_val is None else task.parameters | {"y_val": Y_val[:, j]}
        return clone(task.estimator), task.X, Y[:, j], guide, parameters

    for estimator in run_tasks(
        fit_output, list(map(arguments, columns, guides)), n_jobs=task.n_jobs
    ):
        if progress is not None:
            progress.advance()
        yield estimator
