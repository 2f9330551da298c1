"""Fitting with the penalties, and by default the kernels, chosen from the data."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import get_scorer
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter

from .._diagnostics.caution import warn_of
from .._inputs.inputs import Inputs
from .._inputs.response import without_failures
from .._inputs.runs import Runs
from .._inputs.study import Study
from .._inputs.table import read_table
from .._learning.dense.pooled import Guide
from .._learning.student import without_wild_values
from .._recipes.finish import Finished, finished_fit
from .._recipes.job import Job, Method
from .._recipes.meta_model import guided
from .._search.choice import SearchSettings
from .._search.grid import Trial
from .._search.results import cv_results
from .._search.splits import Holdout, folds_of_clusters, given_splits, separate_set
from .._solver.working_set import Penalty
from .._specification import Specification
from .._typing import Array
from .fields import with_parameters
from .knowledge import check_learns
from .model import ANOVAModel
from .parameters import read_penalties
from .routing import route, search_router
from .scoring import ScoredTable, UserScorer


@with_parameters
class SearchModel(ANOVAModel):
    monotonic_cst: Any = None
    mus: Any = None
    mu_ratios: Any = None
    cv: Any = None
    scoring: Any = None
    refit: bool = True
    n_jobs: int | None = None

    #: Rows that belong together are kept together unless told otherwise, as by `GroupKFold`.
    __metadata_request__fit = {"groups": True}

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
        """Choose the penalties on held-out rows, and fit the model.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs, which may hold categories and missing values.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), default=None
            The rows' weights in the criterion, the empirical law and the validation score.
        groups : array-like of shape (n_samples,), default=None
            Labels of rows that belong together, such as one patient's. They stay on one side of
            a split, and ``kernel="auto"`` respects them too as it learns. By default, rows
            that share the values of several inputs are found and kept together. To group
            *columns*, use ``summary(sets=...)``.
        X_val : array-like or data frame of shape (n_val, n_features), default=None
            A separate set that scores the grid in place of `cv`. It is never trained on.
        y_val : array-like of shape (n_val,), default=None
            Its response.
        **params
            With metadata routing, what `cv` and `scoring` request, as in `GridSearchCV`.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight, groups, X_val, y_val, params)

    def _fit_output(self, X: Any, y: Array, guide: Guide | None, **parameters: Any) -> Self:
        names = "sample_weight", "groups", "X_val", "y_val"
        weight, groups, X_val, y_val = (parameters.pop(name, None) for name in names)
        return self._fit(
            X, y, weight, groups, X_val, y_val, parameters, is_output=True, guide=guide
        )

    def _fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        groups: Any,
        X_val: Any,
        y_val: Any,
        params: Mapping[str, Any],
        noise_std: Any = None,
        *,
        is_output: bool = False,
        guide: Guide | None = None,
    ) -> Self:
        if (X_val is None) != (y_val is None):
            raise ValueError("Only one of X_val and y_val was given; pass both or neither.")
        with self._fitting() as model:
            check_learns(self)
            routed = route(self, sample_weight, groups, params, X_val is not None)
            study = model._read_study(
                X, y, routed.sample_weight, routed.groups, noise_std, allows_nan=is_output
            )
            study = model._as_modelled(study.with_repeats())
            if X_val is not None and (is_output or self._allows_failures):
                X_val, y_val, _ = without_failures(X_val, y_val, None)
            if X_val is None:
                holdout = model._given_splits(study, X, y, routed.splitter)
                scored = ScoredTable(X, y, routed.scorer)
            else:
                held_out = model._read_validation_set(study.inputs, X_val, y_val)
                if study.is_wild is not None:
                    held_out = without_wild_values(study, held_out)
                holdout = separate_set(study.runs, held_out)
                scored = ScoredTable(X_val, y_val, routed.scorer)
            method = self._method if guide is None else guided(guide)
            job = model._job(study, holdout, scored)
            model._adopt_finished(study, finished_fit(method, job, self.sobol_method))
            if not is_output:
                model._learn_failures(study)
            warn_of(model._fitted.cautions(), stacklevel=4)
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing of metadata to this estimator, its `cv` and its `scoring`.

        Returns
        -------
        MetadataRouter
        """
        return search_router(self, self.cv, self.scoring)

    def _given_splits(
        self, study: Study, X: Any, y: Any, metadata: Mapping[str, Any]
    ) -> Holdout | None:
        if self.cv is None:
            return None
        if isinstance(self.cv, Integral) and study.runs.clusters is not None:
            return folds_of_clusters(study, int(self.cv), is_classifier(self))
        splitter = check_cv(self.cv, y, classifier=is_classifier(self))
        return given_splits(study, splitter.split(X, y, **metadata))

    @property
    def _method(self) -> Method:
        raise NotImplementedError

    def _specification(self) -> Specification:
        return replace(super()._specification(), monotonic_cst=self.monotonic_cst)

    def _job(self, study: Study, holdout: Holdout | None, scored: ScoredTable) -> Job:
        def make_scorer(holdout: Holdout, mu_max: float) -> UserScorer | None:
            if self.scoring is None:
                return None
            scorer, inputs = get_scorer(self.scoring), study.inputs.compact
            return UserScorer(scorer, self._twin(), inputs, scored, holdout, mu_max)

        return Job(study, self._specification(), self._settings(), holdout, make_scorer)

    def _as_modelled(self, study: Study) -> Study:
        """Only a model that takes bounds, or a law of the noise, changes or checks anything."""
        return study

    def _learn_failures(self, study: Study) -> None:
        """Only a model that allows failures has any to learn."""

    def _settings(self) -> SearchSettings:
        return SearchSettings(
            self._stopping(),
            read_penalties("mus", self.mus),
            read_penalties("mu_ratios", self.mu_ratios),
            read_penalties("gammas", getattr(self, "gammas", None)),
            getattr(self, "search", "grid") == "two_step",
            self.max_groups,
            self.refit,
            self.n_jobs,
            bool(self.verbose),
        )

    def _read_validation_set(self, inputs: Inputs, X_val: Any, y_val: Any) -> Runs:
        table = read_table(X_val)
        self._check_header(X_val)
        X = inputs.encode_columns(table)
        y, weight = self._read_response(y_val, np.ones(len(X)), reset=False)
        return Runs(X, y, weight / weight.sum())

    def _adopt_finished(self, study: Study, finished: Finished) -> None:
        tuned, choice, validation = finished.tuned, finished.tuned.choice, finished.validation
        self._adopt(finished.fitted, choice.fit, tuned.mu_max)
        held_out = np.full((study.n_given, self._n_outputs), np.nan)
        held_out[study.rows] = validation.predictions
        self.validation_r2_, self.held_out_predictions_ = validation.r2, self._from_link(held_out)
        self.kernels_, self.relevances_ = tuned.kernels, tuned.relevances
        self.mu_weights_ = finished.mu_weights
        self._adopt_trials(choice.search.trials, choice.best)
        self._warn_unless_converged(choice.fit.gap)
        worst = max(trial.gap for trials in choice.search.trials.values() for trial in trials)
        if not worst <= choice.search.tol:
            self._warn_unless_converged(worst, "A fit of the grid")

    def _adopt_trials(self, trials: Mapping[Penalty, list[Trial]], best: Penalty) -> None:
        self.cv_results_ = cv_results(trials, self._method.penalties)
        self.best_index_ = list(trials).index(best)
        self.best_params_ = dict(self.cv_results_["params"][self.best_index_])
        self.best_score_ = float(self.cv_results_["mean_test_score"][self.best_index_])
