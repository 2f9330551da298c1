"""The results of the components that only the shared process predicts, found for all at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._basis.products import ProductFeatures, ProductTerms
from .._expansion import Expansion
from .._fitted.result import Fitted
from .._fitted.scenarios import ScenarioEffects, StackEffects
from .._inputs.study import Study
from .._learning.dense.shared import HeldOut, SharedProcess
from .._learning.noise import NoiseModel
from .._learning.posterior.base import Seen
from .._learning.posterior.regression import CALIBRATIONS, RegressionPosterior
from .._learning.projection.joint import JointProjection
from .._learning.projection.remainder import ModelRemainder
from .._learning.stacking import Stack
from .._sensitivity.indices import analyse, by_input
from .._sensitivity.remainders import Corrections, Sampling, attribute, single_inputs
from .._solver.losses import SquaredLoss
from .._typing import Array

#: A component's own indices are sampled on this many points. Those of the outputs have their own.
_POINTS = 512


@dataclass(frozen=True, eq=False)
class PooledComponents:
    """The responses of a `shared` process, with their `projection` and their `held_out` errors."""

    study: Study
    seen: Seen
    shared: SharedProcess
    projection: JointProjection
    held_out: HeldOut

    def results(self, numbers: Sequence[int]) -> list[Fitted]:
        """Each predicts as the shared process does: its remainder is all that its terms miss."""
        laws, joint = self.seen.inputs.laws, self.projection

        def split(X: Array) -> tuple[Array, Array]:
            e = joint.intercepts + (joint.coef @ joint.features.values(X)).T
            return e, self.shared.means(X, allows_float32=True) - e

        if not numbers:
            return []
        totals = joint.features.totals(np.linalg.norm(joint.coef, axis=0), len(laws))
        sampling = Sampling(_POINTS, np.diag(1 / self.shared.spreads), totals)
        found = Corrections.of(split, laws, single_inputs(laws), sampling)
        return [self._result(k, found) for k in numbers]

    @cached_property
    def misfits(self) -> Array:
        """Each one's mean square error on the rows that it was fitted to."""
        shared = self.shared
        means = shared.means(self.seen.inputs.filled(shared.rows.X))
        return shared.rows.weight @ (shared.columns.T * shared.spreads - means) ** 2

    def _result(self, k: int, found: Corrections) -> Fitted:
        study, joint, posterior = self.study, self.projection, self._posterior(k)
        terms = Expansion.of(joint.intercepts[[k]], (ProductTerms(joint.features, joint.coef[k]),))
        variances, inputs = terms.variances(), self.seen.inputs
        totals = by_input(terms.groups, variances, len(inputs))[1]
        group = tuple(np.flatnonzero(totals >= min(joint.missed[k], totals.max())).tolist())
        own = posterior.span, posterior.model, terms, inputs
        expansion = terms.plus(ModelRemainder(group, float(joint.missed[k]), 1.0, np.inf, *own))
        if study.scenarios is not None:
            expansion = expansion.plus(ScenarioEffects.of(study, StackEffects(posterior)))
        attribution = attribute(
            dict(zip(terms.groups, variances.tolist(), strict=True)),
            found.covariance[k, k],
            found.first_order[:, k, k],
            found.total[:, k, k],
        )
        expansion = expansion.attributed(attribution)
        shares = expansion.variances()
        order = np.argsort(-shares, kind="stable")
        indices = {expansion.groups[v]: float(shares[v] / (shares.sum() or 1.0)) for v in order}
        return Fitted(
            inputs,
            SquaredLoss(),
            replace(expansion, groups=tuple(indices)),
            indices,
            "exact",
            analyse(terms, study.runs, "exact").overlap,
            1 - posterior.error / self.shared.spreads[k] ** 2,
            posterior,
        )

    def _posterior(self, k: int) -> RegressionPosterior:
        held, joint, process = self.held_out, self.projection, self.shared.single(k)
        rows, square = process.rows, self.shared.spreads[k] ** 2
        error = float(np.average(held.residuals[k] ** 2, weights=rows.weight[held.rows]))
        noise = max(held.noise_shares[k] * min(held.claimed[k], error), 1e-150)
        calibration = (error - noise) / max(held.claimed[k] * (1 - held.noise_shares[k]), 1e-150)
        order = np.argsort(-np.abs(joint.coef[k]), kind="stable")
        return RegressionPosterior(
            self.seen,
            ProductFeatures(joint.features.stack, joint.features.factors[order]),
            square * error * float(rows.weight @ rows.weight),
            missed=float(joint.missed[k]),
            model=Stack((process,), np.ones(1)),
            coef=joint.coef[k, order],
            error=square * error,
            noise_variance=square * noise,
            noise_model=NoiseModel((), np.log([square * noise]), np.zeros(1), False),
            span=(float(rows.y.min()), float(rows.y.max())),
            calibrations=(float(np.clip(calibration, *CALIBRATIONS)),),
            doubtful=square * error,
        )
