"""Fitting with the penalties, and by default the kernels, chosen from the data."""

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import get_scorer
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter

from .._diagnostics.caution import warn_of
from .._inputs.sample import Sample
from .._inputs.training import Training
from .._search.choice import SearchSettings
from .._search.results import cv_results
from .._search.splits import Holdout, folds_of_clusters, given_splits, separate_set
from .._tuning import Tuned, tune
from .._typing import Array
from .model import ANOVAModel
from .parameters import read_penalties
from .routing import route, search_router
from .scoring import ScoredTable, UserScorer


class SearchModel(ANOVAModel):
    #: The estimators without these parameters have no γ.
    gammas: Any = None
    search = "grid"
    mus: Any
    mu_ratios: Any
    cv: Any
    scoring: Any
    refit: bool
    n_jobs: int | None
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
        if (X_val is None) != (y_val is None):
            raise ValueError("Only one of X_val and y_val was given; pass both or neither.")
        with self._fitting() as model:
            routed = route(self, sample_weight, groups, params, is_separate=X_val is not None)
            training = model._read_training(X, y, routed.sample_weight, routed.groups)
            if X_val is None:
                holdout = model._given_splits(training, X, y, routed.splitter)
                scored = ScoredTable(X, y, routed.scorer)
            else:
                holdout = separate_set(training.sample, model._read_validation_set(X_val, y_val))
                scored = ScoredTable(X_val, y_val, routed.scorer)
            make_scorer = model._scorer_maker(scored)
            tuned = tune(training, model._specification(), model._settings(), holdout, make_scorer)
            model._adopt_tuned(tuned)
            model._examine(training, None if tuned.learned is None else tuned.learned.residuals)
            warn_of(model._cautions())
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing of metadata to this estimator, its `cv` and its `scoring`.

        Returns
        -------
        MetadataRouter
        """
        return search_router(self)

    def _given_splits(
        self, training: Training, X: Any, y: Any, metadata: Mapping[str, Any]
    ) -> Holdout | None:
        if self.cv is None:
            return None
        if isinstance(self.cv, Integral) and training.sample.clusters is not None:
            return folds_of_clusters(training, int(self.cv), is_classifier(self))
        splitter = check_cv(self.cv, y, classifier=is_classifier(self))
        return given_splits(training, splitter.split(X, y, **metadata))

    def _scorer_maker(self, scored: ScoredTable) -> Callable[[Holdout, float], UserScorer | None]:
        if self.scoring is None:
            return lambda holdout, mu_max: None
        return partial(UserScorer, get_scorer(self.scoring), self._twin(), scored)

    def _settings(self) -> SearchSettings:
        return SearchSettings(
            self._stopping(),
            read_penalties("mus", self.mus),
            read_penalties("mu_ratios", self.mu_ratios),
            read_penalties("gammas", self.gammas),
            self.search == "two_step",
            self.max_groups,
            self.refit,
            self.n_jobs,
            bool(self.verbose),
        )

    def _read_validation_set(self, X_val: Any, y_val: Any) -> Sample:
        X = self._encode(X_val)
        y, weight = self._read_response(y_val, np.ones(len(X)), reset=False)
        return Sample(X, y, weight / weight.sum())

    def _adopt_tuned(self, tuned: Tuned) -> None:
        choice, learned = tuned.choice, tuned.learned
        self._adopt(choice.fit, choice.criterion.sample, tuned.criterion.mu_max)
        self.kernels_, self._validation_r2 = tuned.kernels, tuned.validation_r2
        self.relevances_: Array | None = None
        if self._specification().learns:
            self.relevances_ = (
                np.zeros(len(self._columns)) if learned is None else learned.relevances
            )
        self._posterior = None if learned is None else learned.posterior
        weights = choice.criterion.mu_weights(self.groups_)
        self.mu_weights_ = dict(zip(self.groups_, weights, strict=True))
        searched = ["mu"] if self._specification().is_cosso else ["mu", "gamma"]
        self.cv_results_ = cv_results(choice.search, searched)
        self.best_index_ = list(choice.search.trials).index(choice.best)
        self.best_params_ = dict(self.cv_results_["params"][self.best_index_])
        self.best_score_ = float(self.cv_results_["mean_test_score"][self.best_index_])
        self._warn_unless_converged(choice.fit.gap)
        worst = max(trial.gap for trials in choice.search.trials.values() for trial in trials)
        if not worst <= choice.search.tol:
            self._warn_unless_converged(worst, "A fit of the grid")
