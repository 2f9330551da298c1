"""Projecting the responses of a shared process on one set of features."""

from dataclasses import dataclass

import numpy as np

from ..._basis.products import ProductFeatures
from ..._inputs.study import Study
from ..._typing import Array
from ..dense.shared import SharedProcess
from ..learned import TOP_ORDER, whole_scope
from ..library import KernelLibrary
from ..stacking import Stack
from .greedy import project
from .points import projection_points
from .recipe import PROJECTION_SHARE, REMAINDER_SHARE, UNREADABLE
from .shapes import input_grids, input_shapes

#: Each input is varied through this many points, for each of the responses.
_N_SECTIONS = 4


@dataclass(frozen=True, eq=False)
class JointProjection:
    """Response k is `intercepts[k]` + `coef[k]` · `features`, but for the variance `missed[k]`."""

    features: ProductFeatures
    intercepts: Array
    coef: Array
    missed: Array

    @classmethod
    def of(
        cls, shared: SharedProcess, study: Study, weights: Array, error: float
    ) -> "JointProjection":
        """The responses have `weights` that sum to 1, and leave the share `error` of a variance.

        The features are chosen for a weighted sum of them with random signs, which is large in
        whatever feature any of them needs.
        """
        rng, inputs, roots = np.random.default_rng(study.seed), study.inputs, np.sqrt(weights)
        library, tolerance = KernelLibrary(study), PROJECTION_SHARE * error
        points = projection_points(Stack((shared.single(0),), np.ones(1)), inputs, shared.rows, rng)
        through = points.X[rng.choice(len(points.X), _N_SECTIONS, replace=False)]
        factors = np.repeat(roots / np.sqrt(_N_SECTIONS), _N_SECTIONS)[:, None]
        sections = shared.sections(through, input_grids(library, library.varying))
        shapes = input_shapes({a: factors * s for a, s in sections.items()}, library, tolerance)
        targets = (shared.means(points.X, allows_float32=True) / shared.spreads).T
        fit = project(
            shapes,
            points,
            (roots * rng.choice([-1, 1], len(roots))) @ targets,
            tolerance,
            max(REMAINDER_SHARE * error, UNREADABLE),
            whole_scope(len(inputs), TOP_ORDER).allows,
            (),
        )
        coef, residuals = map(np.array, zip(*map(fit.solve, targets), strict=True))
        coef *= shared.spreads[:, None]
        squares = (residuals**2 / points.weight)[:, : len(points.of_law)]
        missed = squares @ points.of_law * shared.spreads**2
        return cls(fit.features, coef[:, 0], coef[:, 1:], missed)
