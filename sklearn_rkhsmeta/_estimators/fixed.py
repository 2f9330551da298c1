"""Fitting at one penalty."""

from typing import Any, Self

from .._criterion import KernelCriterion
from .._diagnostics.caution import warn_of
from .._inputs.study import Study
from .._learning.dense.pooled import Guide
from .._search.max_groups import fit_at_most
from .._solver.working_set import Penalty
from .._typing import Array
from .fields import with_parameters
from .model import ANOVAModel

_MERGED_ROWS = 2000


@with_parameters
class FixedPenaltyModel(ANOVAModel):
    mu: float | None = None
    mu_ratio: float = 0.01
    warm_start: bool = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs, which may hold categories and missing values.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), default=None
            A weight of k counts a row k times, in the criterion and in the empirical law.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit_rows(X, y, False, sample_weight)

    def _fit_output(self, X: Any, y: Array, guide: Guide | None, **parameters: Any) -> Self:
        if extra := sorted(parameters.keys() - {"sample_weight"}):
            raise TypeError(
                f"{extra[0]} needs a cross-validated estimator, not {type(self).__name__}."
            )
        return self._fit_rows(X, y, True, parameters.get("sample_weight"))

    def _fit_rows(self, X: Any, y: Any, allows_nan: bool, sample_weight: Any) -> Self:
        with self._fitting() as model:
            model._fit(model._read_study(X, y, sample_weight, allows_nan=allows_nan))
            warn_of(model._fitted.cautions(), stacklevel=4)
            model._warn_unless_converged(model.dual_gap_, stacklevel=4)
        return self

    def _criterion(self, study: Study) -> KernelCriterion:
        runs = study.runs
        plan, self.kernels_ = self._specification().plan(study)
        # Merging leaves the criterion as it is. The solver then takes the same steps whatever
        # the order of the rows, and whether a row is repeated or weighted.
        return KernelCriterion(
            plan, runs.merged(runs.ranks()) if len(runs) <= _MERGED_ROWS else runs
        )

    def _penalty(self, criterion: KernelCriterion) -> Penalty:
        mu = self.mu_ratio * criterion.mu_max if self.mu is None else self.mu
        return Penalty(float(mu), self._gamma(criterion))

    def _gamma(self, criterion: KernelCriterion) -> float:
        return 0.0

    def _fit(self, study: Study) -> None:
        criterion = self._criterion(study)
        penalty, stopping = self._penalty(criterion), self._stopping(bool(self.verbose))
        if self.max_groups is None:
            fit = criterion.fit(
                penalty, stopping, getattr(self, "_hint", None) if self.warm_start else None
            )
        else:
            fit = fit_at_most(criterion, self.max_groups, penalty, stopping)
        fitted = self._result(fit, study.inputs, criterion.runs).examined(study)
        self._adopt(fitted, fit, criterion.mu_max)
        self._hint = fit.hint
