"""What all the models share: from a table to a plan, and from a fit to public attributes."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._criterion import Fit
from .._diagnostics.caution import Caution
from .._diagnostics.fit import find_cautions
from .._expansion import Expansion
from .._inputs.formats import TableFormat, table_format
from .._inputs.laws import learn_laws
from .._inputs.marginals import Marginal
from .._inputs.response import read_weights
from .._inputs.sample import Sample
from .._inputs.schema import encode
from .._inputs.training import Training
from .._learning.posterior import Posterior
from .._parallel import own_threads
from .._sensitivity.indices import Dependence, analyse, by_input
from .._solver.losses import Loss, Response
from .._solver.working_set import Stopping
from .._specification import Specification
from .._typing import Array
from .base import TableEstimator
from .reporting import SummaryMixin


class ANOVAModel(SummaryMixin, TableEstimator):
    """A sparse ANOVA expansion. A subclass says what the response is, and how μ and γ are set."""

    kernel: Any
    max_order: Any
    groups: Any
    mu_weights: Any
    #: The estimators without this parameter have no γ, or leave its weights at 1.
    gamma_weights: Any = None
    max_groups: int | None
    basis: str
    n_basis: int
    sobol_method: str
    tol: float
    max_iter: int
    verbose: int
    random_state: Any

    kernels_: list[Any]
    _expansion: Expansion
    _dependence: Dependence
    _validation_r2: float | None = None
    _posterior: Posterior | None = None
    #: The law of each input. A model saved in format 1 has none.
    _marginals: tuple[Marginal, ...] | None = None
    #: The container and the types of the training table. A model saved in format 1 has none.
    _table_format: TableFormat | None = None

    @property
    def _learned_a_constant(self) -> bool:
        """Whether ``kernel="auto"`` met a constant response, which needs no posterior."""
        learned = getattr(self, "relevances_", None) is not None
        return learned and self._posterior is None and self._marginals is not None

    @property
    def _loss(self) -> Loss:
        raise NotImplementedError

    @property
    def _n_outputs(self) -> int:
        return 1

    def _read_response(self, y: Any, weight: Array, reset: bool) -> tuple[Array, Array]:
        """Return the response as numbers, and the rows' weights."""
        raise NotImplementedError

    def predict_components(self, X: Any, return_std: bool = False) -> Any:
        """Return each selected term f_v.

        With `intercept_` they add up to f: the prediction, on the link scale if there is a link.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.
        return_std : bool, default=False
            Whether to return each term's posterior standard deviation too. That needs a
            cross-validated estimator fitted with ``kernel="auto"``.

        Returns
        -------
        components : ndarray of shape (n_samples, n_groups)
            One column for each of `groups_`. With three or more classes, a last axis runs over
            the classes.
        std : ndarray of the same shape
            Only if `return_std` is true.
        """
        encoded = self._encode(X)
        outputs = 0 if len(self._expansion.outputs) == 1 else slice(None)
        with own_threads():
            components = self._expansion.components(encoded)[:, :, outputs]
            if not return_std:
                return components
            if not self.groups_:
                return components, np.zeros_like(components)
            draws = self._held_posterior().draws(np.random.default_rng(0))
            return components, draws.term_deviations(encoded, self._expansion)[:, :, outputs]

    def _held_posterior(self) -> Posterior:
        if self._posterior is None:
            raise ValueError(
                f"This {type(self).__name__} holds no posterior. One comes from fitting "
                "RKHSMetaModelCV, COSSORegressorCV or COSSOClassifierCV with kernel='auto'; a "
                "model saved by an earlier version must be fitted again."
            )
        return self._posterior

    def _cautions(self) -> tuple[Caution, ...]:
        indices = np.array(list(self.sobol_indices_.values()))
        return find_cautions(self._names, indices, self._dependence, self._validation_r2)

    def _check_intervals_hold(self) -> None:
        """Refuse intervals for indices that they would not cover."""
        if self.sobol_method == "ancova":
            raise ValueError(
                "The intervals are for independent inputs, but the model has "
                "sobol_method='ancova'. Fit it with sobol_method='exact'."
            )

    def _linear_predictor(self, X: Any) -> Array:
        encoded = self._encode(X)
        with own_threads():
            f = self._expansion.predict(encoded)
        return f[:, 0] if f.shape[1] == 1 else f

    def _read_training(self, X: Any, y: Any, sample_weight: Any) -> Training:
        table = self._read_training_table(X)
        self._table_format = table_format(X)
        n_given = len(table[0].values)
        given = read_weights(sample_weight, n_given)
        response, weight = self._read_response(y, given, reset=True)
        rows = np.flatnonzero(weight)
        if len(rows) < 2:
            raise ValueError(f"X has {len(rows)} sample of positive weight; at least 2 are needed.")
        if len(rows) < n_given:
            table = [replace(raw, values=raw.values[rows]) for raw in table]
        distributions = self._learn_columns(table)
        weight = weight[rows] / weight.max()
        sample = Sample(
            encode(self._columns, table),
            response[rows],
            weight / weight.sum(),
            None,
            float(given[rows].sum()),
        )
        laws = learn_laws(self._columns, distributions, sample)
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        training = Training(self._columns, laws, sample, rows, n_given, seed)
        self._marginals = training.marginals
        return training

    def _specification(self) -> Specification:
        return Specification(
            Response(self._loss, self._n_outputs),
            self.kernel,
            self.max_order,
            self.groups,
            self.mu_weights,
            self.gamma_weights,
            self.basis,
            self.n_basis,
            self.tol,
        )

    def _stopping(self, verbose: bool = False) -> Stopping:
        return Stopping(self.tol, self.max_iter, verbose)

    def _adopt(self, fit: Fit, sample: Sample, mu_max: float) -> None:
        """Take on a fit as this model's, and set the public attributes."""
        analysis = analyse(fit.expansion, sample, self._columns, self.sobol_method)
        self._expansion, self._dependence = analysis.expansion, analysis.dependence
        self.groups_ = list(analysis.expansion.groups)
        self.sobol_indices_ = dict(zip(self.groups_, analysis.indices.tolist(), strict=True))
        self.first_order_indices_, self.total_indices_, self.shapley_effects_ = by_input(
            self.groups_, analysis.indices, len(self._columns)
        )
        self.feature_importances_ = self.shapley_effects_.copy()
        self.term_dependence_ = analysis.dependence.terms
        intercepts = fit.expansion.intercepts
        self.intercept_ = float(intercepts[0]) if len(intercepts) == 1 else intercepts.copy()
        self.mu_, self.gamma_, self.mu_max_ = fit.penalty.mu, fit.penalty.gamma, mu_max
        self.objective_, self.dual_gap_, self.n_iter_ = fit.objective, fit.gap, fit.n_iter

    def _warn_unless_converged(self, gap: float, what: str = "The fit") -> None:
        if not gap <= self.tol:
            warnings.warn(
                f"{what} did not converge: the relative duality gap is {gap:.1e}, above "
                f"tol={self.tol:g}. Raise max_iter (now {self.max_iter}), tol or mu.",
                ConvergenceWarning,
                stacklevel=3,
            )


def check_model(model: Any) -> None:
    """Refuse anything but a fitted model of this package."""
    if not isinstance(model, ANOVAModel):
        raise ValueError(
            f"model is a {type(model).__name__}; pass a fitted model of this package, such as a "
            "pipeline's last step or a selector's estimator_."
        )
    check_is_fitted(model)
