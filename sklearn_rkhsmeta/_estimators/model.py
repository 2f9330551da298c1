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
from .._emulator.single import Single
from .._fitted.result import Fitted
from .._inputs.inputs import Inputs
from .._inputs.response import failed_rows, read_clusters, read_noise, read_weights, successes
from .._inputs.runs import Runs
from .._inputs.study import Study
from .._inputs.table import read_table
from .._learning.dense.pooled import Guide
from .._parallel import own_threads
from .._seeds import read_seed
from .._solver.losses import Loss, Response
from .._solver.working_set import Stopping
from .._specification import Specification
from .._typing import Array
from .answers import Explained
from .base import TableEstimator
from .fields import with_parameters
from .relearning import relearned


@with_parameters
class ANOVAModel(Explained, TableEstimator):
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
    def _emulator(self) -> Single:
        return Single.viewing(self._fitted, getattr(self, "classes_", ()))

    def _relearned(
        self, X: Any, y: Any, sample_weight: Any, random_state: Any, output: int | None
    ) -> Single:
        """Return the emulator with the posterior that ``kernel="auto"`` learns from its runs."""
        fitted = relearned(self, X, y, sample_weight, random_state, output)
        return Single.viewing(fitted, getattr(self, "classes_", ()))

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
        emulator, rows = self._rows(X, "components", len(result_of(self).indices))
        groups = self.groups_
        outputs = range(len(emulator.outputs))
        with own_threads():
            terms = np.dstack([emulator.term(rows, groups, j) for j in outputs])
            stds = np.zeros_like(terms)
            for j in outputs if return_std and groups else ():
                means, own = emulator.term_doubt(rows, groups, j)
                stds[..., j] = np.hypot(own, means - terms[..., j])
        terms, stds = (each[..., 0] if len(outputs) == 1 else each for each in (terms, stds))
        return (terms, stds) if return_std else terms

    def _linear_predictor(self, X: Any) -> Array:
        rows = self._encode(X)
        with own_threads():
            f = self._emulator.quick_link(rows)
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
        inputs, values = self._read_columns(X, table, weight)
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
        name = getattr(y, "name", None)
        return replace(
            study,
            attempts=attempts,
            counts_events=is_count,
            class_weight=class_weight,
            name=name if isinstance(name, str) and name else "y",
        )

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
            interactions=self.interactions,
        )

    def _stopping(self, verbose: bool = False) -> Stopping:
        return Stopping(self.tol, self.max_iter, verbose)

    def _result(self, fit: Fit, inputs: Inputs, runs: Runs) -> Fitted:
        return Fitted.of(fit, inputs, runs, self._loss, self.sobol_method)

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


def result_of(model: ANOVAModel) -> Fitted:
    check_is_fitted(model)
    return model._fitted


def fit_output(
    model: ANOVAModel, X: Any, y: Array, guide: Guide | None, parameters: Mapping[str, Any]
) -> ANOVAModel:
    with unwarned():  # The whole model warns once, and names the outputs.
        return model._fit_output(X, y, guide, **parameters)


def study_of(model: ANOVAModel, X: Any, y: Array, parameters: Mapping[str, Any]) -> Study:
    """Return the study that `model` would be fitted to, with NaN in y for a run that failed."""
    weight, groups = parameters.get("sample_weight"), parameters.get("groups")
    return model._twin()._read_study(X, y, weight, groups, allows_nan=True).with_repeats()
