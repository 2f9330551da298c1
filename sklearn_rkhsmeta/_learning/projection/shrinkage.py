"""The criterion that ends a learned regression: it shrinks and drops the projected terms.

Each term g_v of the projection is its group's learned kernel, of rank one and unit variance. So
f_v = b_v g_v / sd(g_v) has ‖f_v‖_H = |b_v|, and the criterion is a lasso in b. Its y is the
projection itself, and its rows are the projection's points.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._basis.products import ProductFeatures, ProductTerms
from ..._criterion import Criterion, Fit, Hint
from ..._expansion import Expansion
from ..._inputs.runs import Runs
from ..._inputs.study import Study
from ..._parallel import threaded_rows
from ..._solver.lasso import Lasso
from ..._solver.working_set import Penalty, Stopping
from ..._typing import Array, Group
from ..stacking import Stack
from ..warps import UNBOUNDED
from .least_squares import LeastSquares
from .points import Points
from .remainder import ModelRemainder

#: A remainder reaches this many times as far as it does at any run. Beyond that it is where the
#: model extrapolates, and the projection was right not to follow. It reaches further once this
#: share of what it misses there is more than may be missed, since the model is then far the surer.
_REACH, _TRUST = 3.0, 0.04
#: Gives the weights μ'_v and γ'_v that the user set for some groups.
GivenWeights = Callable[[Sequence[Group]], tuple[Array, Array]]


@dataclass(frozen=True)
class _Missing:
    """The mean squares of what a projection misses, each value cut to the `limit`.

    They are `of_rows` where new rows will fall, and `of_law` under the law, or `uncut` there.
    """

    of_rows: float
    of_law: float
    uncut: float
    limit: float


@dataclass(frozen=True, eq=False)
class _UnitTerms:
    """The terms over their standard deviations `sizes`, as `unit_coef` on the features.

    On the points they have `means`, `norms`, and the covariances `gram`. Their sum with the
    intercept has the mean `constant`.
    """

    unit_coef: Array
    sizes: Array
    means: Array
    norms: Array
    gram: Array
    constant: float
    missing: _Missing


@dataclass(frozen=True, eq=False)
class ShrinkageCriterion:
    """The criterion for the `model` that the rows `runs` give. `target` is its mean at `points`.

    A term's weight is μ'_v = `unit` / sd(g_v), so large terms are hardly shrunk at the μ at which
    small ones leave. If the projection misses more than `most_missed` in mean square, the remainder
    is one more term, which is orthogonal to the others. If it `clips`, a remainder also keeps
    the sum within the model's bounds.
    """

    study: Study
    runs: Runs
    model: Stack
    refit: Callable[[Runs], Stack] | None
    points: Points
    projection: LeastSquares
    target: Array
    given_weights: GivenWeights
    most_missed: float = np.inf
    clips: bool = False
    unit: float = 0.0

    @property
    def mu_max(self) -> float:
        terms = self._terms
        return float(np.max(2 * np.abs(terms.gram @ terms.sizes) / self._weights[0]))

    @property
    def largest_term(self) -> float:
        return self.unit or float(self._terms.sizes.max())

    @property
    def coef(self) -> Array:
        """The coefficients of the projection's features, before any shrinkage."""
        return self._terms.unit_coef * self._terms.sizes[self._features.members]

    @property
    def missed(self) -> float:
        return self._terms.missing.uncut

    @property
    def term_variances(self) -> dict[Group, float]:
        return dict(zip(self._groups, (self._terms.sizes**2).tolist(), strict=True))

    def mu_weights(self, groups: Sequence[Group]) -> list[float]:
        weights = dict(zip(self._groups, self._weights[0].tolist(), strict=True))
        return [weights[group] for group in groups]

    def maker(self, mu: float, hint: Hint | None, coarser: float) -> Callable[[Runs], Criterion]:
        return self._on_rows

    def fit(self, penalty: Penalty, stopping: Stopping, start: Fit | Hint | None = None) -> Fit:
        terms, (mu_weights, gamma_weights) = self._terms, self._weights
        prices = penalty.mu * mu_weights + penalty.gamma * gamma_weights * terms.norms
        lasso = Lasso(terms.gram, terms.sizes, prices)
        miss, n_iter = (terms.sizes, 1) if penalty.mu >= self.mu_max else lasso.solve(stopping)
        features, b = self._features, terms.sizes - miss
        coef = b[features.members] * terms.unit_coef
        kept = np.flatnonzero(coef)
        outputs = (ProductTerms(features.subset(kept), coef[kept]),)
        expansion = Expansion.of(np.array([terms.constant - terms.means @ b]), outputs)
        if len(kept):
            expansion = self._with_remainder(expansion, penalty.mu)
        return Fit(expansion, penalty, lasso.value(miss), lasso.gap(miss), n_iter, [])

    def objective(self, fit: Fit) -> float:
        """Return the criterion with the training rows and their own y."""
        runs, expansion = self.runs, fit.expansion
        squares, empirical = expansion.sample_errors(runs.X, runs.y, runs.weight)
        if expansion.remainders:
            expansion = expansion.without_remainders()
            empirical = expansion.sample_errors(runs.X, runs.y, runs.weight)[1]
        places = [self._groups.index(group) for group in expansion.groups]
        mu_weights, gamma_weights = (weights[places] for weights in self._weights)
        hilbert = fit.penalty.mu * mu_weights @ np.sqrt(expansion.variances())
        return float(squares + hilbert + fit.penalty.gamma * gamma_weights @ empirical)

    def _with_remainder(self, expansion: Expansion, mu: float) -> Expansion:
        terms, share = self._terms, 0.0
        if terms.missing.of_rows > self.most_missed:
            share = max(1 - mu * self.largest_term / (2 * terms.missing.of_rows), 0.0)
        if share == 0 and (self.model.bounds == UNBOUNDED or not self.clips):
            return expansion
        group = self._remainders_group if share else max(expansion.groups, key=len)
        span = float(self.study.runs.y.min()), float(self.study.runs.y.max())
        own = span, self.model, self._unshrunk, self.study.inputs.compact
        return expansion.plus(
            ModelRemainder(group, share**2 * terms.missing.of_law, share, terms.missing.limit, *own)
        )

    @cached_property
    def _unshrunk(self) -> Expansion:
        constant = np.array([self._terms.constant - self._terms.means @ self._terms.sizes])
        return Expansion.of(constant, (ProductTerms(self._features, self.coef),))

    @cached_property
    def _remainders_group(self) -> Group:
        """The inputs whose total index the remainder would not double."""
        missed, totals = self._terms.missing.of_law, np.zeros(len(self.study.inputs))
        for group, variance in self.term_variances.items():
            totals[list(group)] += variance
        least = min(max(missed, self.most_missed), totals.max())
        return tuple(np.flatnonzero(totals >= least).tolist())

    def _on_rows(self, runs: Runs) -> "ShrinkageCriterion":
        """Fit the stack to other rows, or with no `refit` only condition it. The features stay."""
        if runs is self.runs:
            return self
        if len(runs) == len(self.runs):
            return replace(self, runs=runs)
        rows = runs.shuffled(self.study.seed)[0]
        model = self.model.thinned(1).given(rows) if self.refit is None else self.refit(rows)
        target = threaded_rows(model.thinned(None).mean, self.points.X)
        return replace(self, runs=runs, model=model, target=target, unit=self.largest_term)

    @cached_property
    def _features(self) -> ProductFeatures:
        return self.projection.features

    @property
    def _groups(self) -> list[Group]:
        return self._features.groups

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        mu_weights, gamma_weights = self.given_weights(self._groups)
        return mu_weights * self.largest_term / self._terms.sizes, gamma_weights

    @cached_property
    def _terms(self) -> _UnitTerms:
        features, gram = self._features, self.projection.gram
        constant = float(self.points.weight @ self.target)
        spread = self.study.runs.spread  # Single precision needs values near 1.
        coef, residual = self.projection.solve((self.target - constant) / spread)
        coef, squares = spread * coef, (spread * residual) ** 2 / self.points.weight
        of_law, of_rows = np.split(squares, [len(self.points.of_law)])
        trust = max(1.0, _TRUST * of_rows[: self.points.n_rows].mean() / self.most_missed)
        limit = trust * _REACH**2 * of_rows[: self.points.n_rows].max()
        missed_of_law, kept_of_law = (
            float(self.points.of_law @ np.minimum(of_law, k)) for k in (np.inf, limit)
        )
        missed = max(
            float(np.minimum(of_rows, limit).mean()), kept_of_law * self.study.inputs.is_declared
        )
        missing = _Missing(missed, kept_of_law, missed_of_law, float(np.sqrt(limit)))
        # A term that these rows make exactly zero keeps a direction, at no size.
        coef = np.where(coef[1:] == 0, 1e-30 * spread, coef[1:])
        sizes = np.sqrt(np.bincount(features.members, coef**2))
        unit_coef = coef / sizes[features.members]
        adder = features.by_group(unit_coef)
        means, products = adder @ gram[0, 1:], adder @ (adder @ gram[1:, 1:]).T
        # The ridge outweighs single precision's rounding, also of terms that are huge at some runs.
        ridge = 1e-6 * (abs(adder) @ np.sqrt(gram.diagonal()[1:])) ** 2
        centred = products - np.outer(means, means) + np.diag(np.maximum(ridge, 1e-6))
        norms = np.sqrt(products.diagonal())
        return _UnitTerms(unit_coef, sizes, means, norms, centred, constant, missing)
