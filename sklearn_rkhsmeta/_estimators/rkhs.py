"""The RKHS meta-models: least squares with the Hilbert and the empirical norm."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._criterion import Fit, KernelCriterion
from .._fitted.result import Fitted
from .._inputs.response import without_failures
from .._inputs.study import Study
from .._learning.failures import NO_FAILURES, Failures
from .._learning.learned import describe_inputs
from .._learning.posterior.regression import RegressionPosterior
from .._learning.student import with_student_noise
from .._learning.warps import UNBOUNDED
from .._parallel import own_threads
from .._recipes.finish import Finished
from .._recipes.job import Method
from .._recipes.meta_model import META_MODEL
from .._search.grid import Trial
from .._solver.working_set import Penalty
from .._specification import Specification
from .._typing import Array
from .answers import Uncertain
from .fixed import FixedPenaltyModel
from .knowledge import check_within, read_bounds
from .model import result_of
from .parameters import described
from .responses import Regressor
from .search import SearchModel

_NOISE_STD = """noise_std : float or array-like of shape (n_samples,), default=None
            The known standard errors of y, in its units. Zero marks an exact run. The model may
            find more noise besides. Unlike weights, they leave the input law alone.
        **params"""


@described
class RKHSGroupLasso(Regressor, FixedPenaltyModel):
    """A sparse ANOVA kernel model at one μ.

    It minimises, over f = f0 + Σ_v f_v::

        (1/n) ‖y − f‖² + μ Σ_v μ'_v ‖f_v‖_H

    Parameters
    ----------
    <parameters>

    Attributes
    ----------
    <model_attributes>

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSGroupLasso, datasets
    >>> X, y = datasets.ishigami().sample(300, random_state=0)
    >>> model = RKHSGroupLasso(mu_ratio=0.001).fit(X, y)
    >>> model.groups_[:3]
    [(1,), (0,), (0, 2)]
    """


@described
class RKHSRidgeGroupSparse(Regressor, FixedPenaltyModel):
    """A sparse ANOVA kernel model at one pair (μ, γ).

    It minimises, over f = f0 + Σ_v f_v::

        (1/n) ‖y − f‖² + γ Σ_v γ'_v ‖f_v‖_n + μ Σ_v μ'_v ‖f_v‖_H

    The Hilbert norm keeps terms smooth, and the empirical norm drops the small ones.

    Parameters
    ----------
    <parameters>

    Attributes
    ----------
    <model_attributes>

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSRidgeGroupSparse, datasets
    >>> X, y = datasets.ishigami().sample(300, random_state=0)
    >>> model = RKHSRidgeGroupSparse(mu_ratio=0.001, gamma=0.05).fit(X, y)
    >>> model.groups_[:3]
    [(1,), (0,), (0, 2)]
    """

    gamma: float | None = None
    gamma_ratio: float | None = None
    gamma_weights: Any = None

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.gamma is not None and self.gamma_ratio is not None:
            raise ValueError(
                f"gamma is {self.gamma!r} and gamma_ratio is {self.gamma_ratio!r}, but each sets "
                "γ. Give one, and leave the other None."
            )

    def _gamma(self, criterion: KernelCriterion) -> float:
        if self.gamma_ratio is not None:
            return float(self.gamma_ratio * criterion.gamma_max)
        return 0.01 * criterion.runs.spread if self.gamma is None else float(self.gamma)


@described
class RKHSMetaModelCV(Uncertain, Regressor, SearchModel):  # type: ignore[misc]
    """A sparse ANOVA kernel model that chooses everything from the data.

    It minimises the criterion of `RKHSRidgeGroupSparse` at the (μ, γ) that scores best on
    held-out rows. A named kernel gives the papers' method.

    With ``kernel="auto"`` it first fits dense and sparse Gaussian processes, weighs them by their
    held-out errors, and projects their average on an ANOVA expansion. Each term of that expansion
    is its group's learned kernel, and the criterion shrinks and drops the terms. Such a model can
    say how sure it is: see `predict`, `sobol_intervals` and `suggest_runs`.

    Parameters
    ----------
    <parameters>

    Attributes
    ----------
    noise_std_ : float or None
        With ``kernel="auto"``, the noise's part of a prediction's standard deviation, as a root
        mean square over the training rows.
    noise_share_ : float or None
        With ``kernel="auto"``, the share of the variance of y that is noise: under the input law
        if every input's is declared, and otherwise over the training rows.
    noise_total_indices_ : ndarray of shape (n_features,) or None
        With ``kernel="auto"``, the total indices of the noise's variance; zeros if it is constant.
    <search_attributes>

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSMetaModelCV, datasets
    >>> X, y = datasets.ishigami().sample(300, random_state=0)
    >>> model = RKHSMetaModelCV(random_state=0).fit(X, y)
    >>> model.groups_[:3]
    [(1,), (0,), (0, 2)]
    >>> model.total_indices_.round(2)
    array([0.56, 0.44, 0.24])
    """

    kernel: Any = "auto"
    max_order: int | str = "auto"
    gammas: Any = None
    search: str = "grid"
    gamma_weights: Any = None
    on_failed: str = "raise"
    baseline: Any = None
    response_bounds: Any = "auto"
    noise_distribution: str = "normal"

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        X_val: Any = None,
        y_val: Any = None,
        noise_std: Any = None,
        **params: Any,
    ) -> Self:
        return self._fit(X, y, sample_weight, groups, X_val, y_val, params, noise_std)

    fit.__doc__ = (SearchModel.fit.__doc__ or "").replace("**params", _NOISE_STD)

    @property
    def noise_std_(self) -> float | None:
        posterior = result_of(self).posterior
        return None if posterior is None else float(np.sqrt(posterior.noise))

    @property
    def noise_share_(self) -> float | None:
        with own_threads():
            return None if self.noise_std_ is None else self._emulator.noise_analysis[0]

    @property
    def noise_total_indices_(self) -> Array | None:
        with own_threads():
            return None if self.noise_std_ is None else self._emulator.noise_analysis[1].copy()

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R². With ``on_failed="model"``, the runs that failed are left out.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), default=None
            The rows' weights.

        Returns
        -------
        float
            The share of the variance of y that the predictions explain.
        """
        if self._allows_failures:
            X, y, sample_weight = without_failures(X, y, sample_weight)
        return float(super().score(X, y, sample_weight))

    def _specification(self) -> Specification:
        bounds = read_bounds(self.response_bounds)
        return replace(super()._specification(), baseline=self.baseline, response_bounds=bounds)

    def _as_modelled(self, study: Study) -> Study:
        bounds = self._specification().response_bounds or UNBOUNDED
        check_within(study.runs.y[:, None], study.rows, bounds)
        if self.noise_distribution == "normal":
            return study
        study = with_student_noise(study)
        return replace(study, runs=replace(study.runs, y=study.runs.y.clip(*bounds)))

    def _adopt_finished(self, study: Study, finished: Finished) -> None:
        super()._adopt_finished(study, finished)
        if self.noise_distribution == "student":  # It has allowed for them.
            findings = tuple(each for each in self._fitted.findings if each.kind != "outliers")
            self._fitted = replace(self._fitted, findings=findings)

    @property
    def _takes_projections(self) -> bool:
        """Whether no setting would limit or shrink a projection, or asks to score it."""
        settings = self.mus, self.mu_ratios, self.gammas, self.mu_weights, self.gamma_weights
        is_default = all(each is None for each in (*settings, self.cv, self.scoring))
        return is_default and self.refit and self._specification().is_unlimited

    def _sibling(self, fitted: Fitted, held_out: Array, misfit: float) -> Self:
        """Return the model of another response of the same rows, whose terms are not shrunk.

        Its grid is the one point μ = γ = 0, where the criterion is the `misfit` on the rows.
        """
        assert (
            isinstance(fitted.posterior, RegressionPosterior) and fitted.validation_r2 is not None
        )
        twin, terms = self._twin(), fitted.expansion.without_remainders()
        sizes = dict(zip(terms.groups, np.sqrt(terms.variances()).tolist(), strict=True))
        largest, penalty = max(sizes.values(), default=0.0), Penalty(0.0)
        twin._adopt(fitted, Fit(terms, penalty, float(misfit), 0.0, 1, []), 2 * largest)
        twin.validation_r2_, twin.held_out_predictions_ = fitted.validation_r2, held_out
        twin.mu_weights_ = {v: largest / sizes[v] if sizes.get(v) else 0.0 for v in twin.groups_}
        twin.kernels_, twin.relevances_ = describe_inputs(
            {v: size**2 for v, size in sizes.items()},
            fitted.posterior.model.kernels,
            len(fitted.inputs),
        )
        score = fitted.validation_r2
        trial = Trial(score, score, len(sizes), 0.0, 0.0, 0.0, [], held_out)
        twin._adopt_trials({penalty: [trial]}, penalty)
        return twin

    @property
    def _allows_failures(self) -> bool:
        return self.on_failed == "model"

    @property
    def _method(self) -> Method:
        return META_MODEL

    def _learn_failures(self, study: Study) -> None:
        if self.on_failed == "model":
            failures = NO_FAILURES if study.attempts is None else Failures.of(study.attempts)
            self._fitted = self._fitted.with_failures(failures)
