"""Fitting at one penalty."""

from typing import Any, Self

from .._criterion import Hint, KernelCriterion
from .._diagnostics.caution import warn_of
from .._inputs.training import Training
from .._search.max_groups import fit_at_most
from .._solver.working_set import Penalty
from .model import ANOVAModel

_MERGED_ROWS = 2000


class FixedPenaltyModel(ANOVAModel):
    mu: float | None
    mu_ratio: float
    warm_start: bool
    _hint: Hint | None = None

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
        with self._fitting() as model:
            training = model._read_training(X, y, sample_weight)
            model._fit_with(model._criterion(training))
            model._examine(training)
            warn_of(model._cautions())
            model._warn_unless_converged(model.dual_gap_)
        return self

    def _criterion(self, training: Training) -> KernelCriterion:
        sample = training.sample
        plan, self.kernels_ = self._specification().plan(training)
        # Merging leaves the criterion as it is. The solver then takes the same steps whatever
        # the order of the rows, and whether a row is repeated or weighted.
        return KernelCriterion(
            plan, sample.merged(sample.ranks()) if len(sample) <= _MERGED_ROWS else sample
        )

    def _penalty(self, criterion: KernelCriterion) -> Penalty:
        mu = self.mu_ratio * criterion.mu_max if self.mu is None else self.mu
        gamma = getattr(self, "gamma", 0.0)
        return Penalty(float(mu), 0.01 * criterion.sample.spread if gamma is None else float(gamma))

    def _fit_with(self, criterion: KernelCriterion) -> None:
        penalty, stopping = self._penalty(criterion), self._stopping(bool(self.verbose))
        if self.max_groups is None:
            fit = criterion.fit(penalty, stopping, self._hint if self.warm_start else None)
        else:
            fit = fit_at_most(criterion, self.max_groups, penalty, stopping)
        self._adopt(fit, criterion.sample, criterion.mu_max)
        self._hint = fit.hint
