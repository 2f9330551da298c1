"""COSSO's own tuning (Zhang and Lin, section 5), in one pass of its algorithm.

The criterion's penalty μ Σ_v μ'_v ‖f_v‖_H is the least value over θ ≥ 0 of

    λ0 Σ_v μ'_v² ‖f_v‖²_H / θ_v + λ Σ_v θ_v,    where μ² = 4 λ0 λ.

First λ0 is chosen for the full spline, which has every θ_v = 1. Then λ is chosen for the spline
whose θ is the non-negative garrote of the full one. To go on alternating between the two would end
at the criterion's optimum, whatever λ0 was, and that optimum predicts best at a μ so small that it
keeps most idle terms. After one pass, a term that the full spline found small is dearer to keep.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import accumulate

import numpy as np

from .._basis.base import Basis
from .._basis.choice import cutoffs_for
from .._criterion import Criterion, Fit, Grid, Hint, KernelCriterion, Plan
from .._expansion import Expansion
from .._inputs.groups import Candidates
from .._inputs.runs import Runs
from .._solver.newton import bounded_minimum
from .._solver.ridge import Ridge, Spline
from .._solver.working_set import Penalty, Stopping
from .._typing import Array, Group
from .choice import Choice, SearchSettings, choose_penalties
from .grid import GridSearch, Scorer
from .splits import Holdout

#: The full spline holds every candidate at once. It is fitted only to this many groups, and only
#: if its features times the fewer of its features and its rows are at most the second number.
_MOST_GROUPS, _MOST_FLOATS = 100, 2**22
#: √λ0 is first halved this often. If the error still falls after the second number of halvings,
#: the response is free of noise, and there are no idle terms to guard against.
_FIRST_HALVINGS, _MOST_HALVINGS = 8, 16
#: The ratio that sets the cut-off is this times λ0 over its largest value. The features that are
#: left out would then be shrunk to a thousandth.
_CUTOFF_RATIO = 4.0
#: λ is first halved this often, and μ may then fall to this share of its largest value.
_GARROTE_HALVINGS, _LOWEST_RATIO = 14, 2.0**-23


class _Splines:
    """What the two stages share: splines on the candidates of a plan, which sets the cut-offs."""

    def __init__(self, plan: Plan, runs: Runs) -> None:
        self.plan, self.runs = plan, runs
        self._last: list[Mapping[int, Array]] = [{}] * plan.response.n_outputs

    def mu_weights(self, groups: Sequence[Group]) -> list[float]:
        return KernelCriterion(self.plan, self.runs).mu_weights(groups)

    def objective(self, fit: Fit) -> float:
        return fit.objective

    @cached_property
    def basis(self) -> Basis:
        plan = self.plan
        assert plan.cutoffs is not None
        return plan.basis.build(plan.space, plan.candidates, self.runs.X, plan.cutoffs)

    @cached_property
    def _ridges(self) -> list[Ridge]:
        response, runs = self.plan.response, self.runs
        outputs = response.outputs(runs.y)
        return [Ridge(self.basis, response.loss, y, runs.weight) for y in outputs]

    def _prices(self, lambda0: float) -> Array:
        """Return the full spline's price of each ‖f_v‖²_H, on the scale of the deviance."""
        ranks = np.array([self.basis.rank(k) for k in range(len(self.plan.candidates))])
        prices = lambda0 * self.plan.mu_weights**2 / self.plan.response.loss.factor
        return np.where(ranks > 0, prices, np.inf)

    def _solve(
        self, prices: Array, stopping: Stopping, starts: Sequence[Mapping[int, Array]]
    ) -> list[Spline]:
        pairs = zip(self._ridges, starts, strict=True)
        return [ridge.solve(prices, stopping, start) for ridge, start in pairs]

    def _as_fit(self, splines: Sequence[Spline], penalty: Penalty) -> Fit:
        candidates = self.plan.candidates
        terms = tuple(self.basis.terms(spline.iterate.coefs) for spline in splines)
        return Fit(
            Expansion.of(np.array([spline.intercept for spline in splines]), terms),
            penalty,
            sum(spline.objective for spline in splines),
            max(spline.gap for spline in splines),
            max(spline.iterate.n_iter for spline in splines),
            [{candidates[k]: norms for k, norms in s.iterate.norms.items()} for s in splines],
        )


class _FullSplines(_Splines):
    """The spline with every θ_v = 1. The penalty's `mu` stands for √(λ0 / `top`)."""

    mu_max = 1.0

    def __init__(self, plan: Plan, top: float, runs: Runs) -> None:
        super().__init__(plan, runs)
        self.top = top

    def maker(self, mu: float, hint: Hint | None, coarser: float) -> Callable[[Runs], Criterion]:
        return partial(_FullSplines, self.plan_for(coarser * mu), self.top)

    def plan_for(self, mu: float) -> Plan:
        ratios = _CUTOFF_RATIO * (mu * self.plan.mu_weights) ** 2
        return replace(self.plan, cutoffs=cutoffs_for(self.plan.space, ratios))

    def fit(self, penalty: Penalty, stopping: Stopping, start: Fit | Hint | None = None) -> Fit:
        splines = self._solve(self._prices(self.top * penalty.mu**2), stopping, self._last)
        self._last = [spline.iterate.coefs for spline in splines]
        return self._as_fit(splines, penalty)

    def is_affordable(self, mu: float) -> bool:
        basis = _Splines(self.plan_for(mu), self.runs).basis
        totals = accumulate(map(basis.rank, range(len(basis.candidates))))
        return all(total * min(total, len(self.runs)) <= _MOST_FLOATS for total in totals)


class _Garrote(_Splines):
    """The spline whose θ is the garrote of the full spline at `lambda0`. Classes share θ."""

    def __init__(self, plan: Plan, lambda0: float, stopping: Stopping, runs: Runs) -> None:
        super().__init__(plan, runs)
        self._lambda0, self._stopping = lambda0, stopping

    @property
    def mu_max(self) -> float:
        largest_lambda = self.plan.response.loss.factor * 2 * self._quadratic[1].max(initial=0.0)
        return float(2 * np.sqrt(self._lambda0 * largest_lambda))

    def maker(self, mu: float, hint: Hint | None, coarser: float) -> Callable[[Runs], Criterion]:
        return partial(_Garrote, self.plan, self._lambda0, self._stopping)

    def fit(self, penalty: Penalty, stopping: Stopping, start: Fit | Hint | None = None) -> Fit:
        theta = self._theta(penalty.mu)
        starts = [
            {k: theta[k] * coef for k, coef in spline.iterate.coefs.items() if theta[k] > 0}
            for spline in self._full
        ]
        return self._as_fit(self._solve(self._prices_at(theta), stopping, starts), penalty)

    def with_optimum(self, fit: Fit) -> KernelCriterion:
        """Return the convex criterion, on the groups of one of its fits, that the fit minimises.

        The two penalties have the same gradient if the weight of ‖f_v‖_H is twice ‖f_v‖_H times
        the price of its square. For several classes, ‖f_v‖_H is their root mean square.
        """
        plan, groups, mu = self.plan, fit.expansion.groups, fit.penalty.mu
        numbers = np.array([plan.candidates.number_of(group) for group in groups])
        norms = [[hint.get(group, (0.0, 0.0))[0] for group in groups] for hint in fit.hint]
        prices = plan.response.loss.factor * self._prices_at(self._theta(mu))[numbers]
        assert plan.cutoffs is not None
        weighted = replace(
            plan,
            candidates=Candidates.listed(groups),
            mu_weights=2 * prices * np.sqrt(np.mean(np.square(norms), axis=0)) / mu,
            gamma_weights=plan.gamma_weights[numbers],
            cutoffs=plan.cutoffs[numbers],
        )
        return KernelCriterion(weighted, self.runs)

    @cached_property
    def _full(self) -> list[Spline]:
        return self._solve(self._prices(self._lambda0), self._stopping, self._last)

    @cached_property
    def _quadratic(self) -> tuple[Array, Array]:
        """(A, b) such that θᵀAθ − 2bᵀθ is the deviance and the ridge penalty of Σ_v θ_v f_v."""
        prices = self._prices(self._lambda0)
        parts = [r.in_multipliers(s) for r, s in zip(self._ridges, self._full, strict=True)]
        for (_, slopes), spline in zip(parts, self._full, strict=True):
            for number, coef in spline.iterate.coefs.items():
                slopes[number] -= prices[number] * (coef @ coef) / 2
        return np.mean([A for A, _ in parts], axis=0), np.mean([b for _, b in parts], axis=0)

    def _theta(self, mu: float) -> Array:
        cross, slopes = self._quadratic
        theta, varies = np.zeros(len(slopes)), cross.diagonal() > 0
        if mu < self.mu_max:
            price = mu**2 / (4 * self._lambda0) / self.plan.response.loss.factor
            gradient = price / 2 - slopes[varies]
            theta[varies] = bounded_minimum(gradient, cross[np.ix_(varies, varies)], fall=0.0)
        return theta

    def _prices_at(self, theta: Array) -> Array:
        kept_out = np.full(len(theta), np.inf)
        return np.divide(self._prices(self._lambda0), theta, out=kept_out, where=theta > 0)


def choose_by_garrote(
    plan: Plan, runs: Runs, holdout: Holdout, scorer: Scorer | None, settings: SearchSettings
) -> Choice | None:
    """Tune a likelihood as its paper does; return None if μ is given or no full spline serves.

    The final fit is certified on the convex criterion, with the weights μ'_v that the pass implies.
    """
    if settings.has_grid:
        return None
    if len(plan.candidates) > _MOST_GROUPS or runs.spread == 0:
        return None
    splines = _FullSplines(plan, _largest_lambda0(plan, runs), runs)
    root = _best_root(splines, holdout, settings)
    if root is None:
        return None
    garrote = _Garrote(splines.plan_for(root), splines.top * root**2, settings.stopping, runs)
    if garrote.mu_max == 0:
        return None
    mus = garrote.mu_max * 0.5 ** (np.arange(_GARROTE_HALVINGS) / 2)
    grid = Grid(mus.tolist(), [0.0], floor=_LOWEST_RATIO * garrote.mu_max)
    choice = choose_penalties(garrote, grid, plan.response, holdout, scorer, settings)
    if not choice.fit.expansion.groups:
        return choice
    assert isinstance(choice.criterion, _Garrote)
    convex = choice.criterion.with_optimum(choice.fit)
    fit = convex.fit(choice.fit.penalty, settings.stopping, choice.fit.hint)
    return replace(choice, fit=fit, criterion=convex)


def _largest_lambda0(plan: Plan, runs: Runs) -> float:
    """Return about the λ0 that halves the leading feature of the least penalised group."""
    loss, weight = plan.response.loss, runs.weight
    curvature = max(
        weight @ loss.curvature(y, loss.constant(y, weight)) for y in plan.response.outputs(runs.y)
    )
    return float(loss.factor * curvature * plan.space.size / plan.mu_weights.min() ** 2)


def _best_root(splines: _FullSplines, holdout: Holdout, settings: SearchSettings) -> float | None:
    """Return the `mu` of the full spline with the least held-out deviance, if that turns."""
    search = GridSearch(
        splines, splines.plan.response, holdout, settings.stopping, None, settings.n_jobs, False
    )
    roots = 0.5 ** np.arange(_FIRST_HALVINGS)
    while roots[-1] > 0.5**_MOST_HALVINGS and splines.is_affordable(roots[-1]):
        search.run(roots.tolist(), [0.0])
        if search.best.mu > roots[-1]:
            return search.best.mu
        roots = roots[-1] * np.array([0.5, 0.25])
    return None
