"""What all the models share: from a table to a plan, and from a fit to public attributes."""

import warnings
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._criterion import Fit
from .._diagnostics.case import Case
from .._diagnostics.caution import Caution
from .._diagnostics.dependence import saved_dependence_caution
from .._diagnostics.design import Design, design_caution
from .._diagnostics.examine import examine
from .._diagnostics.fit import constant_caution, poor_fit_caution
from .._diagnostics.rounding import SOLVED, without_negligible, without_rounding
from .._expansion import Expansion
from .._inputs.formats import TableFormat, table_format
from .._inputs.inactive import Switch
from .._inputs.laws import learn_laws
from .._inputs.marginals import Marginal
from .._inputs.response import read_weights
from .._inputs.sample import Sample
from .._inputs.schema import encode
from .._inputs.training import Training, prepare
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
    #: The text and the kind of each caution that the training rows gave.
    _findings: tuple[tuple[str, str], ...] = ()
    #: What a model saved in format 1 has in their place.
    _dependence: Dependence | None = None
    #: The fields of a `Design`.
    _design: tuple[Any, ...] = ()
    #: The fields of each `Switch`.
    _switches: tuple[tuple[Any, ...], ...] = ()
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
        cautions = [constant_caution(len(self.groups_)), poor_fit_caution(self._validation_r2)]
        cautions += [Caution(*finding) for finding in self._findings]
        if self._dependence is not None:
            indices = np.array(list(self.sobol_indices_.values()))
            cautions.append(saved_dependence_caution(self._names, indices, self._dependence))
        return tuple(caution for caution in cautions if caution is not None)

    def _examine(self, training: Training, held_out: Array | None = None) -> None:
        """Find the cautions of the adopted fit. `held_out` has the rows' errors, if known."""
        response = Response(self._loss, self._n_outputs)
        case = Case(training, response, self._expansion, self.total_indices_, held_out)
        cautions, design = examine(case)
        self._findings = tuple((str(caution), caution.kind) for caution in cautions)
        self._design = astuple(design)

    def _design_cautions(self, marginals: Sequence[Marginal]) -> tuple[Caution, ...]:
        """Judge the runs under these laws. An input that keeps its law passes the model's own."""
        if not self._design or self._marginals is None:
            return ()
        laws = {a: law for a, law in enumerate(marginals) if law is not self._marginals[a]}
        caution = design_caution(Design(*self._design).under(laws, self._names))
        return () if caution is None else (caution,)

    def _check_intervals_hold(self) -> None:
        """Refuse intervals for indices that they would not cover."""
        if self.sobol_method == "ancova":
            raise ValueError(
                "The intervals are for independent inputs, but the model has "
                "sobol_method='ancova'. Fit it with sobol_method='exact'."
            )
        for text, kind in self._findings:
            if kind == "design":
                raise ValueError(f"No interval would hold, because {text}")

    def _with_inactive_set(self, encoded: Array) -> Array:
        """Put each inactive parameter at its median: its gap leaves nothing unknown."""
        result = encoded.copy(order="F") if self._switches else encoded
        for switch in (Switch(*fields) for fields in self._switches):
            assert self._marginals is not None
            median = self._marginals[switch.column].quantile(np.array([0.5]))
            result[switch.off(encoded), switch.column] = median
        return result

    def _linear_predictor(self, X: Any) -> Array:
        encoded = self._encode(X)
        with own_threads():
            f = self._expansion.predict(encoded)
        return f[:, 0] if f.shape[1] == 1 else f

    def _read_training(self, X: Any, y: Any, sample_weight: Any, groups: Any = None) -> Training:
        table = self._read_training_table(X)
        self._table_format = table_format(X)
        n_given = len(table[0].values)
        given = read_weights(sample_weight, n_given)
        response, weight = self._read_response(y, given, reset=True)
        rows = np.flatnonzero(weight)
        if len(rows) < 2:
            raise ValueError(f"X has {len(rows)} sample of positive weight; at least 2 are needed.")
        if groups is not None:
            if len(groups) != n_given:
                raise ValueError(f"groups has {len(groups)} labels but X has {n_given} rows.")
            groups = np.unique(np.asarray(groups)[rows], return_inverse=True)[1].ravel()
        if len(rows) < n_given:
            table = [raw.take(rows) for raw in table]
        distributions = self._learn_columns(table)
        weight = weight[rows] / weight.max()
        sample = Sample(
            encode(self._columns, table),
            without_rounding(response[rows], getattr(y, "dtype", None)),
            weight / weight.sum(),
            None,
            float(given[rows].sum()),
        )
        laws = learn_laws(self._columns, distributions, sample)
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        declared = [a for a, distribution in enumerate(distributions) if distribution is not None]
        training = Training(self._columns, laws, sample, rows, n_given, seed, declared)
        training = prepare(training, groups, self._loss.counts_events)
        self._marginals, self._findings, self._dependence = training.marginals, (), None
        self._switches = tuple(astuple(switch) for switch in training.switches)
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
        fit = without_negligible(fit, sample, self._loss, SOLVED)
        analysis = analyse(fit.expansion, sample, self.sobol_method)
        self._expansion = analysis.expansion
        self.groups_ = list(analysis.expansion.groups)
        self.sobol_indices_ = dict(zip(self.groups_, analysis.indices.tolist(), strict=True))
        self.first_order_indices_, self.total_indices_, self.shapley_effects_ = by_input(
            self.groups_, analysis.indices, len(self._columns)
        )
        self.feature_importances_ = self.shapley_effects_.copy()
        self.term_dependence_ = analysis.overlap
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
