"""Projecting a stack on an ANOVA expansion, as closely as its own error calls for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._basis.products import Stacked
from ..._inputs.runs import Runs
from ..._inputs.study import Study
from ..._parallel import threaded_rows
from ..._specification import Specification
from ..._typing import Array, Group
from ..learner import Learner
from ..posterior.regression import RegressionPosterior
from ..problem import LearningProblem
from ..sparse.structure import Scope
from ..stacking import Stack
from .greedy import project
from .points import Points, projection_points
from .shapes import input_grids, input_shapes
from .shrinkage import GivenWeights, ShrinkageCriterion

#: The expansion may add this share to the stack's own error, without the noise's part.
PROJECTION_SHARE = 0.03
#: A remainder may hold this share of that error, or of the variance, and move no index by much.
REMAINDER_SHARE, UNREADABLE = 0.05, 5e-4
#: It is kept if the terms would add the first share to the held-out error, or the second where it
#: must always be kept, whole. That error counts this share of the noise.
_COSTLY, _EXACT, _OF_NOISE = 0.04, 1e-12, 0.25
#: A surrogate is a few groups if the least of them is this many times the next.
_STANDING_OUT = 20.0
#: The others may hold this many times its held-out error, which says little of the law's corners.
_SPURIOUS = 6.0
#: Each input is varied through this many points.
_N_SECTIONS = 12


@dataclass(frozen=True, eq=False)
class Projector:
    """Projects the `posterior`'s stack, which `refit` fits to other runs.

    The stack has the mean square error `own_error`, without the noise's part.
    """

    study: Study
    problem: LearningProblem
    posterior: RegressionPosterior
    own_error: float
    refit: Callable[[Runs], Stack]
    given_weights: GivenWeights
    is_fine: bool

    def criteria(
        self, specification: Specification
    ) -> tuple[ShrinkageCriterion, ShrinkageCriterion]:
        """Return the criterion on the groups that the user allows, and that on all of them."""
        problem, is_unlimited = self.problem, specification.is_unlimited
        if is_unlimited and not (self.posterior.model.is_sparse or specification.is_monotone):
            whole = self._criterion(problem.allowed, stands_alone=False)
            error = _OF_NOISE * min(self.posterior.noise, self.posterior.error) + self.own_error
            # A baseline is as good beyond the few fine runs as among them, and no terms are.
            most_missed = (_EXACT if self.posterior.baseline_errors else _COSTLY) * error
            return replace(whole, most_missed=most_missed, clips=True), whole
        clips = is_unlimited or specification.response_bounds is not None
        allowed = replace(self._criterion(problem.allowed, stands_alone=True), clips=clips)
        if problem.allowed is problem.scope:
            return allowed, allowed
        return allowed, self._criterion(problem.scope, stands_alone=False)

    def _criterion(self, scope: Scope, stands_alone: bool) -> ShrinkageCriterion:
        """Project on the groups of a `scope`, more closely if there will be no remainder."""
        model, (points, shapes, target) = self.posterior.model, self._evaluated
        spread, groups = self.problem.runs.spread, set(model.groups)
        tolerance = enough = PROJECTION_SHARE * self.own_error / spread**2
        if not stands_alone:
            enough = max(REMAINDER_SHARE * self.own_error / spread**2, UNREADABLE)
        is_sparse = scope is self.problem.scope and model.is_sparse

        def allows(group: Group) -> bool:
            """Sparse processes have no other terms than their own."""
            return scope.allows(group) and (not is_sparse or group in groups)

        seeds = model.groups if scope.candidates.complete else [*model.groups, *scope.candidates]
        standardised = (target - target.mean()) / spread
        projection = project(shapes, points, standardised, tolerance, enough, allows, seeds)
        study = self.study
        return ShrinkageCriterion(
            study, study.runs, model, self.refit, points, projection, target, self.given_weights
        )

    @cached_property
    def _evaluated(self) -> tuple[Points, Stacked, Array]:
        tolerance = PROJECTION_SHARE * self.own_error
        return _evaluated(self.posterior.model, self.problem, tolerance, self.is_fine)


def _evaluated(
    model: Stack, problem: LearningProblem, tolerance: float, is_fine: bool
) -> tuple[Points, Stacked, Array]:
    """Return the points, each input's functions, and the stack's mean at the points."""
    rng = np.random.default_rng(problem.seed)
    points = projection_points(model, problem.library.inputs, problem.runs, rng, is_fine)
    through = points.X[rng.choice(len(points.X), _N_SECTIONS, replace=False)]
    sections = model.thinned(3).sections(through, input_grids(problem.library, model.kernels))
    scaled = {a: each / np.sqrt(_N_SECTIONS) for a, each in sections.items()}
    shapes = input_shapes(scaled, problem.library, tolerance)
    return points, shapes, threaded_rows(model.thinned(None).mean, points.X)


def leading_groups(learner: Learner, problem: LearningProblem, error: float) -> dict[Group, float]:
    """Return a dense surrogate's few leading groups, if the others are of the size of its `error`.

    That error and the groups' variances are shares of the variance of y. One group alone is left to
    the greedy search, which cannot miss it.
    """
    if learner.groups or not learner.kernels:
        return {}
    spread, tolerance = problem.runs.spread, max(PROJECTION_SHARE * error, 1e-9)
    model = Stack((learner.thinned(2),), np.ones(1), problem.bounds)
    points, shapes, target = _evaluated(model, problem, tolerance * spread**2, is_fine=False)
    target = (target - target.mean()) / spread
    fit = project(shapes, points, target, tolerance, error, problem.scope.allows, ())
    variances = np.bincount(fit.features.members, fit.solve(target)[0][1:] ** 2)
    order = np.argsort(-variances)
    ranked = np.r_[variances[order], tolerance / _STANDING_OUT]
    for count in 1 + np.flatnonzero(ranked[:-1] > _STANDING_OUT * ranked[1:]):
        if 1 < count < len(problem.runs) / 4 and ranked[count:].sum() < _SPURIOUS * error:
            return {fit.features.groups[k]: float(variances[k]) for k in order[:count]}
    return {}
