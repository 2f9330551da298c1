"""Fitting principal components that share a covariance."""

from dataclasses import dataclass

import numpy as np

from .._learning.dense.pooled import Guide, Pooled
from .._learning.dense.shared import HeldOut, SharedProcess
from .._learning.projection.joint import JointProjection
from .._outputs.components import PooledComponents
from .._outputs.curve_errors import CurveErrors, HeldOutCurves
from .._outputs.mixture import Mixture
from .._outputs.pooling import components_needed
from .._outputs.principal import MAX_COMPONENTS
from .._parallel import Progress
from .._typing import Array
from .model import result_of
from .output_task import ComponentTask, OutputFits, fit_columns
from .rkhs import RKHSMetaModelCV

#: This many of the components that are left out keep their shapes in the errors.
_FURTHER = 10
#: A fit that learns alone takes about this many times as long as one that does not.
_COST_OF_LEARNING = 6.0


def fit_pooled(given: ComponentTask, n_components: int | None, most: float) -> OutputFits | Pooled:
    """If the outputs need more than the `most` components, return only their covariance."""
    task, components, study = given.task, given.components, given.task.study
    weights = components.weights(task.standardize)
    unit = given.scores[study.rows].T / given.sizes[:, None]
    pooled = Pooled.of(study, (unit * np.sqrt(weights)[:, None])[:MAX_COMPONENTS])
    shared = SharedProcess.of(pooled, unit, given.sizes)
    held = shared.held_out(pooled)
    rows = shared.rows.take(held.rows)
    errors = held.residuals**2 @ rows.weight
    noise_share = float(np.average(held.noise_shares, weights=weights * errors + 1e-300))
    errors = np.minimum(errors, 1.0)
    count = min(
        n_components or components_needed(components, weights, errors, noise_share), len(errors)
    )
    if count > most:
        return pooled
    further = (held.noise_shares * errors)[count:][:_FURTHER]
    shared, held = shared.leading(count), held.leading(count)
    weights = weights[:count]
    weights = weights / weights.sum()
    error = weights @ (errors[:count] * (1 - held.noise_shares))
    joint = JointProjection.of(shared, study, weights, max(float(error), 1e-8))
    first = np.unique(pooled.places, return_index=True)[1][held.rows]
    found = _Components(given, pooled, shared, held, joint, first, further)
    return found.outputs(*found.estimators())


@dataclass(frozen=True, eq=False)
class _Components:
    """What the shared process says of the components. The rows held out are the study's `runs`.

    The next components, which are not fitted, are noise by these `further` shares.
    """

    given: ComponentTask
    pooled: Pooled
    shared: SharedProcess
    held: HeldOut
    joint: JointProjection
    runs: Array
    further: Array

    def estimators(self) -> tuple[list[RKHSMetaModelCV], list[int]]:
        """Return one for each component, and the components that only the shared process predicts.

        The first also learns alone: it may be sparse, and out of the shared covariance's reach.
        Every one gets a fit of its own if the user has limited the terms or set the search.
        """
        given, task, count = self.given, self.given.task, len(self.shared.columns)
        assert isinstance(task.estimator, RKHSMetaModelCV)
        is_plain = task.estimator._takes_projections and given.scores_val is None
        own = range(1 if is_plain else count)
        guides = [Guide(self.pooled, k == 0, self.shared.log_nuggets[k]) for k in own]
        costs = [_COST_OF_LEARNING if each.learns_alone else 1.0 for each in guides]
        progress = Progress("components", len(own), costs) if task.verbose else None
        fits = fit_columns(task, given.scores, given.scores_val, own, guides, progress)
        found = dict(zip(own, fits, strict=True))
        others = [k for k in range(count) if k not in found]
        seen = result_of(found[0]).held_posterior().seen
        results = PooledComponents(task.study, seen, self.shared, self.joint, self.held)
        residuals = np.full((count, len(self.pooled.folds.runs)), np.nan)
        residuals[:, self.held.rows] = self.held.residuals * self.shared.spreads[:, None]
        for k, fitted in zip(others, results.results(others), strict=True):
            held_out = np.full(len(task.Y), np.nan)
            held_out[task.study.rows] = -residuals[k, self.pooled.places]
            y = given.scores[:, k]
            found[k] = found[0]._sibling(fitted, y + held_out, results.misfits[k])
        return [found[k] for k in range(count)], others

    def outputs(self, estimators: list[RKHSMetaModelCV], pooled: list[int]) -> OutputFits:
        """Measure the outputs' errors on the rows held out."""
        given, study, count = self.given, self.given.task.study, len(estimators)
        components, sizes = given.components, given.sizes[:count]
        residuals = self._residuals(estimators, pooled)
        loadings = components.loadings[:count] / sizes[:, None]
        errors = given.Y - components.mean
        variances = study.runs.weight @ errors**2
        errors -= given.scores[study.rows, :count] @ loadings
        left_out = study.runs.weight @ errors**2
        errors[self.runs] += residuals @ loadings
        held = self._evidence(residuals, errors, left_out)
        model = CurveErrors.of(held, study.inputs, self.joint)
        mixture = Mixture(
            components.mean, loadings, left_out, model, self.shared, tuple(pooled), given.bounds
        )
        r2 = 1 - held.mean_squares(held.errors**2) / np.where(variances > 0, variances, np.nan)
        return OutputFits(list(estimators), r2, mixture, given.Y, errors)

    def _evidence(self, residuals: Array, errors: Array, left_out: Array) -> HeldOutCurves:
        """The rows go back to the study's order, in which large arrays often need no copy."""
        given, order, count = self.given, self.runs.argsort(), residuals.shape[1]
        runs = slice(None) if len(order) == len(errors) else self.runs[order]
        used, dropped = slice(count + len(self.further)), slice(count, count + len(self.further))
        loadings = given.components.loadings
        return HeldOutCurves(
            self.shared.rows.take(self.held.rows[order]),
            np.hstack([residuals[order], given.scores[given.task.study.rows[runs], dropped]]),
            loadings[used] / given.sizes[used, None],
            np.r_[self.held.noise_shares, self.further],
            np.maximum(left_out - np.sum(loadings[dropped] ** 2, axis=0), 0.0),
            given.Y[runs] - errors[runs],
            errors[runs],
            ~given.is_missing[runs] if given.is_missing.any() else True,
            given.optimism,
            self.held.variances[order],
        )

    def _residuals(self, estimators: list[RKHSMetaModelCV], pooled: list[int]) -> Array:
        """Return each component's, shape (n_rows, K), as if each row were left out alone.

        A fit of its own leaves out a whole fold, which raises its error as it does the shared one.
        """
        residuals = self.held.residuals.T * self.shared.spreads
        rows = self.given.task.study.rows[self.runs]
        for k in set(range(len(estimators))) - set(pooled):
            own = self.given.scores[rows, k] - estimators[k].held_out_predictions_[rows]
            own /= np.sqrt(self.held.steepness[k])
            residuals[:, k] = np.where(np.isnan(own), residuals[:, k], own)
        return residuals
