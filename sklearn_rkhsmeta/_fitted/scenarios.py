"""The random effect of each scenario that was run, as a continuous function of the inputs.

The ANOVA terms are those of a new scenario. A row of a scenario that was run also has its effect,
which fades to nothing within a tenth of the way to the next scenario.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np
from scipy.spatial import KDTree

from .._expansion import Expansion
from .._inputs.study import Study
from .._learning.posterior.base import Posterior
from .._learning.posterior.regression import RegressionPosterior
from .._learning.sparse.noise import RowNoise
from .._learning.sparse.weight_evidence import WorkingResponse, evidence_weights
from .._learning.warps import UNBOUNDED
from .._solver.losses import Response
from .._typing import Array, Group

#: An effect reaches this share of the way to the nearest scenario, or of a standard deviation.
_REACH = 0.1


class Effects(Protocol):
    """What each scenario adds, and the `posterior` that knows how sure that is, if any does."""

    @property
    def posterior(self) -> Posterior | None: ...

    def values(self, X: Array, scenarios: Array, f: Array) -> Array:
        """Return what the rows' `scenarios` add to their values `f`, shape (n_rows, n_outputs)."""


@dataclass(frozen=True, eq=False)
class Intercepts:
    """A random intercept for each scenario and output, on the link scale."""

    offsets: Array
    posterior: None = None

    @classmethod
    def of(cls, study: Study, response: Response, expansion: Expansion) -> "Intercepts":
        """Shrink each scenario's mean working residual, by a one-way analysis of variance."""
        assert study.scenarios is not None
        runs, loss, offsets = study.runs, response.loss, []
        rows = RowNoise(evidence_weights(runs, loss), study.scenarios.labels)
        for y, f in zip(response.outputs(runs.y), expansion.predict(study.as_given).T, strict=True):
            working = WorkingResponse.at(f, y, loss, rows)
            noise, residuals = working.noise, working.target - f
            shared = noise.shared_variance(residuals, 0.0, 1.0 if loss.fixed_dispersion else None)
            offsets.append(
                RowNoise(noise.precisions, noise.clusters, shared).effects(residuals).means
            )
        return cls(np.transpose(offsets))

    def values(self, X: Array, scenarios: Array, f: Array) -> Array:
        return self.offsets[scenarios]


@dataclass(frozen=True, eq=False)
class StackEffects:
    """The stack's own random effects, which may depend on the other inputs too."""

    posterior: RegressionPosterior

    def values(self, X: Array, scenarios: Array, f: Array) -> Array:
        model, inputs = self.posterior.model, self.posterior.seen.inputs
        filled, base = inputs.filled(X), f[:, 0].copy()
        if (is_partial := np.isnan(X).any(axis=1)).any():
            base[is_partial] = model.mean(filled[is_partial])
        values = f[:, 0] + model.mean(filled, scenarios) - base
        return values.clip(*model.bounds)[:, None] - f


@dataclass(frozen=True, eq=False)
class ScenarioEffects:
    """A `Remainder`: the `effects` of the scenarios whose inputs `group` lie at the `centres`.

    They reach the share `reach` of the way to the next scenario. Independent inputs seldom come
    that near, so the remainder has next to no variance.
    """

    group: Group
    centres: Array
    effects: Effects
    reach: float = _REACH
    variance: float = 0.0
    bounds: tuple[float, float] = UNBOUNDED
    is_shared_out: ClassVar[bool] = True

    @classmethod
    def of(
        cls, study: Study, effects: Effects, bounds: tuple[float, float] = UNBOUNDED
    ) -> "ScenarioEffects":
        assert study.scenarios is not None
        columns, first = study.scenarios.columns, np.unique(study.scenarios.labels, True)[1]
        return cls(tuple(columns), study.as_given[first][:, columns], effects, bounds=bounds)

    def near(self, X: Array) -> tuple[Array, Array, Array]:
        """Return the rows within reach of a scenario, its number, and their closeness up to 1."""
        distances, scenarios = self._tree.query(self._scaled(X[:, self.group]))
        ratios = distances / self._radii[scenarios]
        rows = np.flatnonzero(ratios < 1)
        return rows, scenarios[rows], (1 - ratios[rows] ** 2) ** 2

    def values(self, X: Array, f: Array) -> Array:
        (rows, scenarios, closeness), result = self.near(X), np.zeros_like(f)
        if len(rows):
            result[rows] = closeness[:, None] * self.effects.values(X[rows], scenarios, f[rows])
        return result if self.bounds == UNBOUNDED else np.clip(f + result, *self.bounds) - f

    def in_float32(self) -> "ScenarioEffects":
        return self

    def _scaled(self, values: Array) -> Array:
        """A missing value is far from any other."""
        with np.errstate(over="ignore"):
            return np.nan_to_num(((values - self._low) / self._widths).clip(-1e6, 1e6), nan=-2e6)

    @cached_property
    def _low(self) -> Array:
        return np.nanmin(self.centres, axis=0)

    @cached_property
    def _widths(self) -> Array:
        widths = np.nanstd(self.centres, axis=0)
        return np.where(widths > 0, widths, 1.0)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._scaled(self.centres))

    @cached_property
    def _radii(self) -> Array:
        return self.reach * self._tree.query(self._tree.data, 2)[0][:, 1].clip(1e-200, 1.0)
