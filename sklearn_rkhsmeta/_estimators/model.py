"""What all the models share: from a table to a study, and from a result to public attributes."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._criterion import Fit
from .._diagnostics.caution import unwarned
from .._diagnostics.rounding import without_rounding
from .._fitted.reporting import summarise
from .._fitted.result import Fitted
from .._fitted.scenarios import ScenarioEffects
from .._inputs.inputs import Inputs, read_inputs
from .._inputs.response import failed_rows, read_clusters, read_noise, read_weights, successes
from .._inputs.runs import Runs
from .._inputs.study import Study
from .._inputs.table import read_table
from .._learning.dense.pooled import Guide
from .._limits import check_memory
from .._parallel import own_threads
from .._seeds import read_seed
from .._sensitivity.contributions import contributions
from .._sensitivity.summary import Summary
from .._solver.losses import Loss, Response
from .._solver.working_set import Stopping
from .._specification import Specification
from .._typing import Array
from .base import TableEstimator
from .fields import with_parameters


@with_parameters
class ANOVAModel(TableEstimator):
    """A sparse ANOVA expansion. A subclass says what the response is, and how μ and γ are set."""

    mu_weights: Any = None
    max_groups: int | None = None
    basis: str = "auto"
    n_basis: int = 200
    sobol_method: str = "exact"
    tol: float = 1e-4
    max_iter: int = 1000
    verbose: int = 0
    random_state: Any = None

    @property
    def _inputs(self) -> Inputs:
        return self._fitted.inputs

    @property
    def _loss(self) -> Loss:
        raise NotImplementedError

    @property
    def _n_outputs(self) -> int:
        return 1

    def _from_link(self, f: Array) -> Array:
        """Return the mean of the response from f, shape (n_rows, n_outputs)."""
        return self._loss.mean(f[:, 0])

    def _read_response(self, y: Any, weight: Array, reset: bool) -> tuple[Array, Array]:
        """Return the response as numbers, and the rows' weights."""
        raise NotImplementedError

    def _class_weight(self, response: Array, weight: Array) -> Array | None:
        """Return each class's factor on the rows' own `weight`, if the response is a class."""
        return None

    def predict_components(self, X: Any, return_std: bool = False) -> Any:
        """Return each selected term f_v.

        With `intercept_` they add up to f: the prediction, on the link scale if there is a link.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.
        return_std : bool, default=False
            Whether to return each term's standard error too, its shrinkage included. That needs a
            cross-validated estimator fitted with ``kernel="auto"``.

        Returns
        -------
        components : ndarray of shape (n_samples, n_groups)
            One column for each of `groups_`. With three or more classes, a last axis runs over
            the classes.
        std : ndarray of the same shape
            Only if `return_std` is true.
        """
        rows, expansion = self._encode(X), self._fitted.expansion
        outputs = 0 if len(expansion.outputs) == 1 else slice(None)
        with own_threads():
            components = expansion.components(rows)
            if not return_std:
                return components[:, :, outputs]
            stds = np.zeros_like(components)
            if expansion.groups:
                means, stds = self._fitted.held_posterior().terms(rows, expansion.groups)
                stds = np.hypot(stds, means - components)
        return components[:, :, outputs], stds[:, :, outputs]

    def predict_contributions(self, X: Any) -> Array:
        """Return what each input adds to each row's prediction.

        Each term is shared equally among its inputs, which gives the Shapley values under the
        input law. With `intercept_` they add up to f: the prediction, on the link scale if there
        is a link. A remainder, if `summary` names one, is shared out as its variance is.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs. A missing value contributes nothing.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            With three or more classes, a last axis runs over the classes.
        """
        rows, expansion = self._encode(X), self._fitted.expansion
        size = rows.size * len(expansion.outputs)
        check_memory(size, "The contributions", "Pass fewer rows at a time.")
        with own_threads():
            found = contributions(expansion, rows)
        return found[:, :, 0] if len(expansion.outputs) == 1 else found

    def summary(
        self,
        *,
        confidence_level: float | None = None,
        sets: Any = None,
        input_distribution: Any = None,
    ) -> Summary:
        """Return the indices by column name, with any reason to doubt them.

        Parameters
        ----------
        confidence_level : float, default=None
            Adds intervals of this nominal coverage, such as 0.9. It needs a cross-validated
            estimator with ``kernel="auto"``, and cannot go with `input_distribution`.
        sets : dict, default=None
            From a name to a list of columns, by name or position. Each set then counts as one
            input, and a column in no set stands alone. Sets cannot overlap.
        input_distribution : distribution, list or dict, default=None
            Gives the indices, the mean and the variance of the same fitted function under this
            law of independent inputs. It takes the forms of the estimator's parameter, and a
            column's law may also be a dict from value to probability. A column that is left
            out, or None, keeps the law of the fit.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and has ``to_frame()``.
        """
        fitted, name = result_of(self), type(self).__name__
        with own_threads():
            return summarise(fitted, name, confidence_level, sets, input_distribution)

    def _linear_predictor(self, X: Any) -> Array:
        rows = self._encode(X)
        with own_threads():
            f = self._fitted.expansion.predict(rows)
        return f[:, 0] if f.shape[1] == 1 else f

    @property
    def _allows_failures(self) -> bool:
        return False

    def _fit_output(self, X: Any, y: Array, guide: Guide | None, **parameters: Any) -> Self:
        """Fit one of many outputs, in which NaN is a missing value and not for it to explain."""
        raise NotImplementedError

    def _read_study(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        groups: Any = None,
        noise_std: Any = None,
        *,
        allows_nan: bool = False,
    ) -> Study:
        table = read_table(X)
        self._record_header(X)
        n_given, dtype = len(table[0].values), getattr(y, "dtype", None)
        given = read_weights(sample_weight, n_given)
        failed = (
            failed_rows(y, n_given)
            if allows_nan or self._allows_failures
            else np.zeros(n_given, dtype=bool)
        )
        response, weight = self._read_response(successes(y, failed), given, reset=True)
        rows, stds = np.flatnonzero(weight), read_noise(noise_std, failed)
        ran = np.flatnonzero(~failed[rows])
        if len(ran) < 2:
            which = "that succeeded and has" if failed.any() else "of"
            raise ValueError(
                f"X has {len(ran)} sample {which} positive weight; at least 2 are needed."
            )
        clusters = None if groups is None else read_clusters(groups, n_given)[rows]
        if len(rows) < n_given:
            table = [raw.take(rows) for raw in table]
        weight = weight[rows] / weight.max()
        weight /= weight.sum()
        inputs, values = read_inputs(
            X, table, weight, self.categorical_features, self.input_distribution
        )
        runs = Runs(values, 1.0 * failed[rows], weight, float(given[rows].sum()), clusters)
        seed, attempts = read_seed(self.random_state), None
        if len(ran) < len(rows):
            attempts = Study.of(
                inputs, replace(runs, total_weight=len(rows)), rows, n_given, seed, True
            )
            runs, rows = runs.take(ran), rows[ran]
        runs = replace(
            runs,
            y=without_rounding(response[rows], dtype),
            noise_std=None if stds is None else stds[rows],
        )
        is_count, class_weight = self._loss.counts_events, self._class_weight(response, given)
        study = Study.of(inputs, runs, rows, n_given, seed, is_count)
        return replace(study, attempts=attempts, counts_events=is_count, class_weight=class_weight)

    def _specification(self) -> Specification:
        return Specification(
            Response(self._loss, self._n_outputs),
            self.kernel,
            self.max_order,
            self.groups,
            self.mu_weights,
            getattr(self, "gamma_weights", None),
            self.basis,
            self.n_basis,
            self.tol,
            getattr(self, "n_jobs", None),
            self.max_groups,
        )

    def _stopping(self, verbose: bool = False) -> Stopping:
        return Stopping(self.tol, self.max_iter, verbose)

    def _result(
        self, fit: Fit, inputs: Inputs, runs: Runs, scenarios: ScenarioEffects | None = None
    ) -> Fitted:
        return Fitted.of(fit, inputs, runs, self._loss, self.sobol_method, scenarios)

    def _adopt(self, fitted: Fitted, fit: Fit, mu_max: float) -> None:
        """Take on a result as this model's, and set the public attributes."""
        self._fitted = fitted
        self.groups_, self.sobol_indices_ = list(fitted.indices), dict(fitted.indices)
        self.first_order_indices_, self.total_indices_, self.shapley_effects_ = (
            values.copy() for values in fitted.by_input
        )
        self.feature_importances_ = self.shapley_effects_.copy()
        self.term_dependence_ = fitted.overlap
        intercepts = fitted.expansion.intercepts
        self.intercept_ = float(intercepts[0]) if len(intercepts) == 1 else intercepts.copy()
        self.mu_, self.gamma_, self.mu_max_ = fit.penalty.mu, fit.penalty.gamma, mu_max
        self.objective_, self.dual_gap_, self.n_iter_ = fit.objective, fit.gap, fit.n_iter

    def _warn_unless_converged(
        self, gap: float, what: str = "The fit", stacklevel: int = 3
    ) -> None:
        if not gap <= self.tol:
            warnings.warn(
                f"{what} did not converge: the relative duality gap is {gap:.1e}, above "
                f"tol={self.tol:g}. Raise max_iter (now {self.max_iter}), tol or mu.",
                ConvergenceWarning,
                stacklevel=stacklevel,
            )


def checked(model: object) -> ANOVAModel:
    """Refuse anything but a fitted model of this package."""
    name = type(model).__name__
    if hasattr(model, "estimators_") and hasattr(model, "aggregate_total_indices_"):
        raise ValueError(
            f"model is a {name}. It has many outputs; pass one of its estimators_, which fit one "
            "output each with n_components=None."
        )
    if not isinstance(model, ANOVAModel):
        raise ValueError(
            f"model is a {name}; pass a fitted model of this package, such as a pipeline's last "
            "step or a selector's estimator_."
        )
    check_is_fitted(model)
    return model


def result_of(model: object) -> Fitted:
    return checked(model)._fitted


def encoded(model: object, X: Any) -> Array:
    """Return the rows of X as the model's result takes them."""
    return checked(model)._encode(X)


def fit_output(
    model: ANOVAModel, X: Any, y: Array, guide: Guide | None, parameters: Mapping[str, Any]
) -> ANOVAModel:
    with unwarned():  # The whole model warns once, and names the outputs.
        return model._fit_output(X, y, guide, **parameters)


def study_of(model: ANOVAModel, X: Any, y: Array, parameters: Mapping[str, Any]) -> Study:
    """Return the study that `model` would be fitted to, with NaN in y for a run that failed."""
    weight, groups = parameters.get("sample_weight"), parameters.get("groups")
    return model._twin()._read_study(X, y, weight, groups, allows_nan=True).with_repeats()
