"""What all the models share: from a table to a plan, and from a fit to public attributes."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._basis.choice import BasisChoice
from .._expansion import Expansion
from .._inputs.groups import Candidates, count_groups, read_candidates, read_group_weights
from .._inputs.laws import Law, learn_laws
from .._inputs.sample import Sample, read_weights
from .._inputs.schema import encode
from .._limits import MAX_CANDIDATE_GROUPS
from .._parallel import own_threads
from .._sensitivity.indices import Dependence, analyse, by_input
from .._sensitivity.summary import Summary, find_cautions
from .._solver.losses import Loss, SquaredLoss
from .._solver.working_set import Stopping
from .._tuning.fitting import Fit, Plan
from .._tuning.learning import Learned, Scope, learn_kernels, learn_weights
from .._tuning.palette import Palette
from .._typing import Array
from ..kernels._space import Space, read_kernels
from .base import TableEstimator

_SCREENED_TRIPLES = 25_000


@dataclass(frozen=True, eq=False)
class Training:
    """The rows of positive weight, their positions `rows` among the `n_given`, and the laws."""

    sample: Sample
    laws: tuple[Law, ...]
    rows: Array
    n_given: int
    seed: int


class ANOVAModel(TableEstimator):
    """A sparse ANOVA expansion. A subclass says what the response is, and how μ and γ are set."""

    kernel: Any
    max_order: Any
    groups: Any
    mu_weights: Any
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

    @property
    def _loss(self) -> Loss:
        raise NotImplementedError

    @property
    def _is_cosso(self) -> bool:
        """Whether the criterion is a likelihood with no γ, whose kernels come from a short list."""
        return not isinstance(self._loss, SquaredLoss)

    @property
    def _n_outputs(self) -> int:
        return 1

    def _read_response(self, y: Any, weight: Array, reset: bool) -> tuple[Array, Array]:
        """Return the response as numbers, and the rows' weights."""
        raise NotImplementedError

    def predict_components(self, X: Any) -> Array:
        """Return each selected term f_v.

        With `intercept_` they add up to f: the prediction, on the link scale if there is a link.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_samples, n_groups)
            One column for each of `groups_`. With three or more classes, a last axis runs over
            the classes.
        """
        encoded = self._encode(X)
        with own_threads():
            components = self._expansion.components(encoded)
        return components[:, :, 0] if components.shape[2] == 1 else components

    def summary(self) -> Summary:
        """Return the indices by column name, with any reason to doubt them.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and has ``to_frame()``.
        """
        check_is_fitted(self)
        score, indices = self._validation_r2, np.array(list(self.sobol_indices_.values()))
        title = f"{type(self).__name__}: {len(indices)} groups of {len(self._columns)} inputs"
        if score is not None:
            title += f", validation {'R²' if self._loss.quadratic else 'D²'} {score:.3f}"
        return Summary(
            title,
            tuple(self._names),
            self.first_order_indices_.copy(),
            self.total_indices_.copy(),
            self.shapley_effects_.copy(),
            dict(self.sobol_indices_),
            score,
            find_cautions(self._names, indices, self._dependence, score),
        )

    def _linear_predictor(self, X: Any) -> Array:
        encoded = self._encode(X)
        with own_threads():
            f = self._expansion.predict(encoded)
        return f[:, 0] if f.shape[1] == 1 else f

    def _read_training(self, X: Any, y: Any, sample_weight: Any) -> Training:
        table = self._read_training_table(X)
        n_given = len(table[0].values)
        response, weight = self._read_response(y, read_weights(sample_weight, n_given), reset=True)
        rows = np.flatnonzero(weight)
        if len(rows) < 2:
            raise ValueError(f"X has {len(rows)} sample of positive weight; at least 2 are needed.")
        if len(rows) < n_given:
            table = [replace(raw, values=raw.values[rows]) for raw in table]
        distributions = self._learn_columns(table)
        weight = weight[rows] / weight.max()
        sample = Sample(encode(self._columns, table), response[rows], weight / weight.sum())
        laws = learn_laws(self._columns, distributions, sample)
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        return Training(sample, laws, rows, n_given, seed)

    def _plan(self, training: Training, kernel: Any, max_order: int) -> Plan:
        candidates = read_candidates(self.groups, max_order, self._names)
        kernels = read_kernels(kernel, self._columns, training.laws)
        self.kernels_ = [entry.kernel for entry in kernels]
        in_range = 1e-12 < training.sample.spread < 1e12
        single = self._loss.quadratic and self.tol >= 1e-4 and in_range
        return Plan(
            Space(kernels, kernels),
            candidates,
            *self._group_weights(candidates),
            BasisChoice(self.basis, self.n_basis, training.seed, single),
            self._loss,
            self._n_outputs,
        )

    def _group_weights(self, candidates: Candidates) -> tuple[Array, Array]:
        gamma_weights = getattr(self, "gamma_weights", None)
        return (
            read_group_weights(self.mu_weights, candidates, self._names, "mu_weights", False),
            read_group_weights(gamma_weights, candidates, self._names, "gamma_weights", True),
        )

    def _runs(self, sample: Sample) -> Array:
        return sample.runs([a for a, column in enumerate(self._columns) if column.levels is None])

    def _distinct_runs(self, training: Training) -> Sample:
        return training.sample.merged(self._runs(training.sample))

    def _learn(self, palette: Palette, sample: Sample, seed: int) -> Learned:
        n_inputs, order, top_order = len(self._columns), self.max_order, self.max_order
        if order == "auto":
            top_order = 3 if self._is_cosso else 6
            order = 2 if count_groups(n_inputs, 2) <= MAX_CANDIDATE_GROUPS else 1
            order += not self._is_cosso and count_groups(n_inputs, 3) <= _SCREENED_TRIPLES
        scope = Scope(read_candidates(self.groups, order, self._names), top_order)
        if self.verbose:
            print(f"learning kernels and weights among {len(scope.candidates):,} groups")
        if self._is_cosso:
            return learn_weights(palette, sample, scope, self._loss, self._n_outputs, seed)
        return learn_kernels(palette, sample, scope, self._loss, seed)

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
