"""The sparse process: a few groups of inputs matter, each in a way of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._basis.products import ProductFeatures, multiply_rows
from ..._inputs.runs import Runs
from ..._parallel import batches
from ..._typing import Array, Group
from ...kernels._families import Kernel
from ..learner import EVIDENCE_ROWS, Learner, Normal
from ..library import KernelLibrary
from ..warps import Warp
from .coefficients import Coefficients, with_constant
from .noise import RowNoise
from .structure import Structure, prior_variances

#: The most features, and the most rows × features², which bounds the time of a fit.
_MAX_FEATURES, _MAX_WORK = 1100, 6e10
#: Past this many rows, it is the rows and no longer the features that are cut to fit that bound.
_MANY_ROWS = 100_000
_CHUNK_ROWS, _FOLDS = 1024, 5


@dataclass(frozen=True, eq=False)
class SparseProcess(Learner):
    """A Bayesian regression of the warped response on the leading features of a `Structure`.

    The coefficients have the prior `variances`. The noise has `dispersion`, and the rows of a
    cluster share a further `shared` variance. Known errors weigh the rows, as in `Runs`.
    """

    features: ProductFeatures
    variances: Array
    dispersion: float
    shared: float
    input_kernels: dict[int, Kernel]
    warp: Warp
    coefficients: Coefficients
    unknown_noise: float | None = None

    @classmethod
    def of(
        cls, structure: Structure, library: KernelLibrary, runs: Runs, warp: Warp
    ) -> "SparseProcess":
        """`structure` is a model of `warp`(y)."""
        affordable = int(np.sqrt(_MAX_WORK / min(len(runs), _MANY_ROWS)))
        information = len(runs) / structure.dispersion
        features = structure.features(information, min(_MAX_FEATURES, affordable))
        variances = prior_variances(features, structure.variances)
        # To the fit, the features that were left out are noise.
        omitted = max(sum(structure.variances.values()) - variances @ features.variances, 0.0)
        inputs = {a for group in features.groups for a in group}
        unfitted = cls(
            features,
            variances,
            structure.dispersion + omitted,
            structure.shared * structure.dispersion,
            {a: library.kernel(a, structure.choices[a]) for a in sorted(inputs)},
            warp,
            Coefficients(np.empty(0), np.empty(0), np.empty((0, 0))),
            runs.unknown_noise,
        )
        return unfitted.given(runs)

    def given(self, runs: Runs) -> "SparseProcess":
        runs = runs.weighted_by_noise(self.unknown_noise)
        rows = runs.head(max(_MANY_ROWS, int(_MAX_WORK / (1 + len(self.features)) ** 2)))
        clusters = rows.units if self.shared else rows.clusters
        noise = RowNoise(len(rows) * rows.weight / self.dispersion, clusters, self.shared)
        t = self.warp(rows.y)
        return replace(
            self, coefficients=Coefficients.given(self.features, self.variances, rows.X, t, noise)
        )

    @property
    def kernels(self) -> dict[int, Kernel]:
        return self.input_kernels

    @property
    def groups(self) -> Sequence[Group]:
        return self.features.groups

    def _chunks(self, X: Array) -> list[Array]:
        return [X[rows] for rows in batches(len(X), _CHUNK_ROWS)]

    def _mean(self, X: Array) -> Array:
        coef = self.coefficients.coef
        return coef[0] + np.concatenate(
            [coef[1:] @ self.features.values(x) for x in self._chunks(X)]
        )

    def _variance(self, X: Array) -> Array:
        return np.concatenate(
            [self.coefficients.variances(with_constant(self.features, x)) for x in self._chunks(X)]
        )

    def normals(self, X: Array, with_variance: bool = False) -> list[Normal]:
        noise = np.full(len(X), self.dispersion + self.shared)
        variance = noise + self._variance(X) if with_variance else noise
        return [Normal(self.warp, self._mean(X), noise, variance)]

    def _covariances(self, X: Array) -> Iterator[Array]:
        yield self.coefficients.covariance(with_constant(self.features, X))

    def _deviations(self, X: Array, n_draws: int, rng: np.random.Generator) -> Iterator[Array]:
        yield self.coefficients.deviations(n_draws, rng) @ with_constant(self.features, X)

    def sections(self, X: Array, grids: dict[int, Array]) -> dict[int, Array]:
        stack, factors, coef = self.features.stack, self.features.factors, self.coefficients.coef
        values, at_rows = stack.values(X), self._mean(X)
        sections = {a: np.repeat(at_rows[:, None], len(grid), axis=1) for a, grid in grids.items()}
        for a, spectrum, start in zip(stack.inputs, stack.spectra, stack.starts, strict=False):
            if a not in grids:
                continue
            # A feature holds at most one function of the input, and is linear in it.
            is_own = (factors >= start) & (factors < start + len(spectrum))
            numbers, places = np.nonzero(is_own)
            others = multiply_rows(values, np.where(is_own, 0, factors)[numbers])
            slopes = np.zeros((len(spectrum), len(X)))
            np.add.at(slopes, factors[numbers, places] - start, coef[1 + numbers, None] * others)
            here = np.sum(slopes * values[start : start + len(spectrum)], axis=0)
            sections[a] += (spectrum.values(grids[a]) @ slopes - here).T
        return {a: self.warp.inverse(t) for a, t in sections.items()}

    def left_out(self, runs: Runs) -> Normal:
        """Rows are left out one by one, or in five folds if they belong together."""
        rows = runs.head(EVIDENCE_ROWS)
        (normal,) = self.normals(rows.X)
        normal = replace(normal, variance=normal.variance.copy())
        if rows.noise_std is not None:  # What is known of the noise is no part of the model's.
            whole = normal.noise / (len(rows) * rows.weight)
            known = (rows.noise_std * np.exp(self.warp.log_slope(rows.y))) ** 2
            normal = replace(normal, noise=np.maximum(whole - known, 0.0))
        if runs.n_units == len(runs):
            t, noise = self.warp(rows.y), self.dispersion / (len(runs) * runs.weight[: len(rows)])
            kept = np.maximum(1 - self._variance(rows.X) / noise, 1e-9)
            return replace(normal, mean=t - (t - normal.mean) / kept, variance=noise / kept)
        folds = runs.units % _FOLDS
        for fold in np.unique(folds[: len(rows)]):
            test, model = (
                folds[: len(rows)] == fold,
                self.given(runs.take(np.flatnonzero(folds != fold))),
            )
            (own,) = model.normals(rows.X[test], with_variance=True)
            normal.mean[test], normal.variance[test] = own.mean, own.variance
        return normal
