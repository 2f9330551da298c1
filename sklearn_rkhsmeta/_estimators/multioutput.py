"""One model of many outputs."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import MetaEstimatorMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import MetadataRouter, process_routing

from .._diagnostics.caution import warn_of
from .._diagnostics.rounding import without_rounding
from .._emulator.access import emulator_of, view_of
from .._emulator.base import Emulator
from .._inputs.outputs import Outputs, read_known_outputs, read_outputs
from .._inputs.response import read_weights
from .._inputs.table import read_table
from .._outputs.pooling import move_together
from .._typing import Array
from .answers import Uncertain
from .base import AtomicEstimator
from .constraints import BOOLEAN, COUNT, INTEGER, NONE, VERBOSITY, one_of
from .knowledge import prior_knowledge
from .model import result_of
from .output_fits import FEW_OUTPUTS, fit_components, fit_separately
from .output_result import fitted_outputs
from .output_task import OutputFits, OutputTask
from .relearning import relearned
from .responses import Regressor
from .rkhs import RKHSMetaModelCV
from .routing import outputs_router, unexpected


class MultiOutputMetaModel(Uncertain, MetaEstimatorMixin, RegressorMixin, AtomicEstimator):
    """A model of several outputs, or of a curve or a field, with the indices of each output.

    A few distinct outputs are fitted one by one. Otherwise it fits the leading principal
    components. An output is then a linear combination of their ANOVA expansions, which is an
    expansion itself, so its indices are those of its prediction. With ``kernel="auto"`` the outputs
    also share one covariance, and held-out errors weigh it against what each learns alone.

    Parameters
    ----------
    estimator : estimator, default=None
        A regressor of this package, which is copied for each output or component. It holds the
        input law and the other settings. None means ``RKHSMetaModelCV(random_state=0)``.
    n_components : "auto", int or None, default="auto"
        The number of principal components, or None to fit each output by itself. "auto" takes
        components if there are over 32 outputs, or if they move together and need far fewer
        components than there are outputs. It takes up to 50, as many as add to the accuracy.
    standardize : bool, default=False
        Whether the outputs count equally in the aggregate indices, as they should if their units
        differ. By default they are weighed by variance. The components are those of the scaled
        outputs in either case, but by default no output is magnified over 10,000 times more
        than another.
    on_failed : {"raise", "model"}, default="raise"
        Whether NaN in y is an error. With "model", each output is fitted to the runs that gave it,
        and a run that gave none has failed: a classifier learns where that happens.
    n_jobs : int, default=None
        The number of joblib workers across outputs or components. The result does not depend
        on it.
    verbose : int, default=0
        If positive, print after each fit how many are done, and the time left.

    Attributes
    ----------
    first_order_indices_, total_indices_ : ndarray of shape (n_outputs, n_features)
        Each output's own indices. Those of a constant output are zero.
    shapley_effects_ : ndarray of shape (n_outputs, n_features)
        Each output's Shapley effects.
    aggregate_first_order_indices_, aggregate_total_indices_ : ndarray of shape (n_features,)
        Their means over the outputs that vary, weighted by `output_variances_` unless
        `standardize` is set.
    aggregate_sobol_indices_ : dict
        The same mean for each group, by its tuple of column positions, the largest first.
    feature_importances_ : ndarray of shape (n_features,)
        The same mean of the Shapley effects. They sum to 1.
    output_variances_ : ndarray of shape (n_outputs,)
        The variance of each fitted output under the input law.
    validation_r2_ : ndarray of shape (n_outputs,) or None
        The share of each output's held-out variance that is explained, with what the components
        leave out counted as error. It is NaN for a constant output, and None for an estimator
        with a fixed penalty.
    held_out_predictions_ : ndarray of shape (n_samples, n_outputs) or None
        Each training row's prediction by a model that has not seen it, or NaN if it was not held
        out. It is None for an estimator with a fixed penalty.
    output_names_ : ndarray of shape (n_outputs,)
        The names of y's columns as text, or y0, y1, ...
    n_outputs_ : int
        The number of outputs.
    estimators_ : list of estimators
        The fitted copy for each output, or for each component.
    n_components_ : int or None
        The number of components, or None if the outputs were fitted by themselves.
    components_ : ndarray of shape (n_components, n_outputs) or None
        The prediction is `mean_` plus those of `estimators_` times this matrix.
    mean_ : ndarray of shape (n_outputs,) or None
        The training mean of each output, if there are components.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had names that are all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rkhsmeta import MultiOutputMetaModel, RKHSGroupLasso
    >>> X = np.random.default_rng(0).uniform(-1, 1, (100, 2))
    >>> t = np.linspace(0, 1, 500)
    >>> curves = np.outer(X[:, 0], 1 - t) + np.outer(X[:, 1], t)
    >>> model = MultiOutputMetaModel(RKHSGroupLasso(mu_ratio=0.001)).fit(X, curves)
    >>> model.n_components_
    2
    >>> model.total_indices_[[0, 250, 499]].round(1)
    array([[1. , 0. ],
           [0.5, 0.5],
           [0. , 1. ]])
    """

    _constraints = {
        "n_components": [one_of("auto"), COUNT, NONE],
        "standardize": [BOOLEAN],
        "on_failed": [one_of("raise", "model")],
        "n_jobs": [INTEGER, NONE],
        "verbose": VERBOSITY,
    }

    def __init__(
        self,
        estimator: Any = None,
        *,
        n_components: int | str | None = "auto",
        standardize: bool = False,
        on_failed: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.n_components = n_components
        self.standardize = standardize
        self.on_failed = on_failed
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        X_val: Any = None,
        y_val: Any = None,
        **params: Any,
    ) -> Self:
        """Fit the outputs, or their principal components.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs, which may hold categories and missing values.
        y : array-like or data frame of shape (n_samples, n_outputs) or (n_samples,)
            The outputs. A frame's columns name them.
        sample_weight : array-like of shape (n_samples,), default=None
            The rows' weights, in the components and in each fit.
        groups : array-like of shape (n_samples,), default=None
            Labels of rows that must stay on one side of a split, for a cross-validated estimator.
        X_val : array-like or data frame of shape (n_val, n_features), default=None
            A separate validation set, for a cross-validated estimator.
        y_val : array-like or data frame of shape (n_val, n_outputs), default=None
            Its outputs.
        **params
            With metadata routing, what the estimator's `cv` and `scoring` request.

        Returns
        -------
        self
            The fitted estimator.
        """
        if params and get_config()["enable_metadata_routing"]:
            process_routing(self, "fit", **params)  # It refuses what nothing has requested.
        elif params:
            raise unexpected(params)
        with self._fitting() as model:
            given = {"sample_weight": sample_weight, "groups": groups, "X_val": X_val}
            given = {name: value for name, value in given.items() if value is not None}
            task, outputs = model._read_task(X, y, y_val, given | params)
            if model._uses_components(task):
                count = None if isinstance(self.n_components, str) else self.n_components
                fits = fit_components(task, count)
            else:
                fits = fit_separately(task)
            model._adopt(fits, outputs, task)
            warn_of(model._emulator.cautions())
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing of metadata to this model, and its estimator's `cv` and `scoring`.

        What is not requested on this model itself is as its estimator requests it.

        Returns
        -------
        MetadataRouter
        """
        return outputs_router(self, self._estimator)

    @property
    def held_out_predictions_(self) -> Array | None:
        outputs, mixture = emulator_of(self).outputs, self._fitted.mixture
        found = [getattr(each, "held_out_predictions_", None) for each in self.estimators_]
        if any(each is None for each in found):
            return None
        values = np.column_stack(found)  # type: ignore[arg-type]
        values = values if mixture is None else mixture.outputs(values).clip(*mixture.bounds)
        values[:, list(self._fitted.unseen)] = np.nan
        return outputs.shaped(values)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the mean of the outputs' R². With ``on_failed="model"``, NaN is left out.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.
        y : array-like or data frame of shape (n_samples, n_outputs)
            The outputs. A frame's columns are matched by name.
        sample_weight : array-like of shape (n_samples,), default=None
            The rows' weights.

        Returns
        -------
        float
            The mean over the outputs that have two values or more.
        """
        emulator = emulator_of(self)
        predicted, allows_gaps = np.asarray(self.predict(X)), self.on_failed == "model"
        predicted = predicted.reshape(len(predicted), -1)
        Y = read_known_outputs(y, emulator.outputs.names, len(predicted), "y", allows_gaps)
        if not allows_gaps:
            return float(r2_score(Y, predicted, sample_weight=sample_weight))
        weight, is_seen = read_weights(sample_weight, len(Y)), ~np.isnan(Y - predicted)
        scores = [
            r2_score(Y[rows, j], predicted[rows, j], sample_weight=weight[rows])
            for j, rows in enumerate(is_seen.T)
            if rows.sum() > 1
        ]
        return float(np.mean(scores)) if scores else np.nan

    @property
    def _emulator(self) -> Emulator:
        return view_of(self._fitted)

    def _relearned(
        self, X: Any, y: Any, sample_weight: Any, random_state: Any, output: int | None
    ) -> Emulator:
        """Only one `output` that was fitted by itself can be given a posterior."""
        if output is None or self._fitted.mixture is not None:
            return self._emulator
        fits = list(self._fitted.fits)
        fits[output] = relearned(self.estimators_[output], X, y, sample_weight, random_state, 0)
        return view_of(replace(self._fitted, fits=tuple(fits)))

    @property
    def _estimator(self) -> Any:
        return RKHSMetaModelCV(random_state=0) if self.estimator is None else self.estimator

    def _read_task(
        self, X: Any, y: Any, y_val: Any, parameters: dict[str, Any]
    ) -> tuple[OutputTask, Outputs]:
        if not isinstance(self._estimator, Regressor):
            raise ValueError(
                f"estimator is {self.estimator!r}; pass a regressor of this package, such as "
                "RKHSMetaModelCV(), or None."
            )
        self._estimator._check_parameters()
        if "baseline" in prior_knowledge(self._estimator):
            raise ValueError(
                "The estimator has a baseline, which is of one response. Fit one RKHSMetaModelCV "
                "for each output, each with a baseline of its own."
            )
        n_rows = len(read_table(X)[0].values)
        self._record_header(X)
        outputs = read_outputs(y, n_rows, allows_gaps=self.on_failed == "model")
        Y, weight = outputs.values, read_weights(parameters.get("sample_weight"), n_rows)
        weight = weight / weight.max() * ~np.isnan(Y).all(axis=1)
        if not weight.any():
            raise ValueError(
                f"All {n_rows} runs failed: y is NaN throughout. Nothing can be fitted."
            )
        self.output_names_, self.n_outputs_ = np.array(outputs.names, object), len(outputs.names)
        for column, dtype in zip(Y.T, outputs.dtypes, strict=True):
            if (rows := (weight > 0) & (column == column)).any():
                column[rows] = without_rounding(column[rows], dtype)
        Y_val = self._read_validation_outputs(parameters.get("X_val"), y_val)
        settings = bool(self.standardize), self.n_jobs, bool(self.verbose)
        return OutputTask(
            self._estimator, X, Y, weight / weight.sum(), Y_val, parameters, *settings
        ), outputs

    def _encode(self, X: Any) -> Array:
        return self._emulator.inputs.encode_columns(self._checked_table(X))

    def _read_validation_outputs(self, X_val: Any, y_val: Any) -> Array | None:
        if (X_val is None) != (y_val is None):
            raise ValueError("Only one of X_val and y_val was given; pass both or neither.")
        if y_val is None:
            return None
        names, n_rows = self.output_names_.tolist(), len(read_table(X_val)[0].values)
        return read_known_outputs(y_val, names, n_rows, "y_val", self.on_failed == "model")

    def _uses_components(self, task: OutputTask) -> bool:
        """A few unlike outputs are better alone, each with its own warp, bounds and inputs."""
        estimator, asked = self._estimator, self.n_components
        is_linear = estimator._loss.quadratic and estimator.sobol_method == "exact"
        if estimator._specification().is_monotone:
            if asked not in ("auto", None):
                raise ValueError(
                    f"n_components is {asked}, but monotonic_cst holds for each output, and not "
                    "for their principal components. Use n_components=None."
                )
            return False
        if asked == "auto" and prior_knowledge(estimator) and self.n_outputs_ <= FEW_OUTPUTS:
            return False
        if asked is None or isinstance(asked, str):
            if asked is None or not is_linear or self.n_outputs_ > FEW_OUTPUTS:
                return asked is not None and is_linear
            Y = task.Y[task.weight > 0]
            is_whole = task.pools and not np.isnan(Y).any()
            return is_whole and move_together(Y, task.weight[task.weight > 0])
        if not is_linear:
            raise ValueError(
                f"n_components is {asked}, but principal components need least squares and "
                "sobol_method='exact'. Use n_components=None, which fits each output by itself."
            )
        if asked > self.n_outputs_:
            raise ValueError(f"n_components is {asked}, but y has only {self.n_outputs_} outputs.")
        return True

    def _adopt(self, fits: OutputFits, outputs: Outputs, task: OutputTask) -> None:
        self._fitted = fitted_outputs(task, fits, outputs, self.on_failed == "model")
        mixture = fits.mixture
        self.estimators_, self.validation_r2_ = fits.estimators, fits.validation_r2
        self.mean_ = None if mixture is None else mixture.mean
        self.components_ = None if mixture is None else mixture.loadings
        self.n_components_ = None if mixture is None else len(mixture.loadings)
        indices = self._emulator.indices
        self.output_variances_ = indices.variances
        self.first_order_indices_, self.total_indices_ = indices.first_order, indices.total
        self.shapley_effects_, self.aggregate_sobol_indices_ = indices.shapley, indices.groups
        first_order, total, self.feature_importances_ = indices.aggregate
        self.aggregate_first_order_indices_, self.aggregate_total_indices_ = first_order, total

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the fits, which `estimators_` hold."""
        twin = self._twin()
        if hasattr(self, "_fitted"):
            twin._fitted = replace(self._fitted, fits=())
        return AtomicEstimator.__getstate__(twin)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "_fitted"):
            self._fitted = replace(self._fitted, fits=tuple(map(result_of, self.estimators_)))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        tags.target_tags.multi_output = True
        if isinstance(self.estimator, Regressor):
            tags.target_tags.positive_only = get_tags(self.estimator).target_tags.positive_only
        return tags
