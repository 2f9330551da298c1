"""The sparse process: a few groups of inputs matter, each in a way of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._basis.products import ProductFeatures, multiply_rows
from ..._inputs.runs import Runs
from ..._parallel import batches
from ..._typing import Array, Group
from ...kernels._families import Kernel
from ..learner import Learner, Normal, Paths
from ..library import KernelLibrary
from ..warps import Warp
from .coefficients import Coefficients, with_constant
from .noise import ClusterEffects, RowNoise
from .structure import Structure, prior_variances

#: The most features, and the most rows × features², which bounds the time of a fit.
_MAX_FEATURES, _MAX_WORK = 1100, 6e10
#: Past this many rows, it is the rows and no longer the features that are cut to fit that bound.
_MANY_ROWS = 100_000
_CHUNK_ROWS = 1024


@dataclass(frozen=True, eq=False)
class SparseProcess(Learner):
    """A Bayesian regression of the warped response on the leading features of a `Structure`.

    The coefficients have the prior `variances`. The noise has `dispersion`, and the rows of a
    cluster share a further `shared` variance, whose `effects` are estimated. Known errors weigh
    the rows, as in `Runs`.
    """

    features: ProductFeatures
    variances: Array
    dispersion: float
    shared: float
    input_kernels: dict[int, Kernel]
    warp: Warp
    coefficients: Coefficients
    unknown_noise: float | None = None
    effects: ClusterEffects | None = None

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
        clusters = rows.units if self.shared and rows.clusters is None else rows.clusters
        noise = RowNoise(len(rows) * rows.weight / self.dispersion, clusters, self.shared)
        t = self.warp(rows.y)
        coefficients = Coefficients.given(self.features, self.variances, rows.X, t, noise)
        process = replace(self, coefficients=coefficients, effects=None)
        if rows.clusters is None:
            return process
        return replace(process, effects=noise.effects(t - process._mean(rows.X)))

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

    def normals(
        self, X: Array, with_variance: bool = False, clusters: Array | None = None
    ) -> list[Normal]:
        mean, noise = self._mean(X), np.full(len(X), self.dispersion + self.shared)
        variance = self._variance(X) if with_variance else np.zeros(len(X))
        if clusters is not None and self.effects is not None:
            # As far as a cluster's effect is known, it has also taken up the function's error.
            effects, unknown = self.effects.at(clusters)
            mean, noise = mean + effects, noise - self.shared
            variance = with_variance * unknown * (self.shared + variance)
        return [Normal(self.warp, mean, noise, noise + variance)]

    def _covariances(self, X: Array) -> Iterator[Array]:
        yield self.coefficients.covariance(with_constant(self.features, X))

    def paths(self, n_draws: int, rng: np.random.Generator) -> Paths:
        shocks = self.coefficients.deviations(n_draws, rng)

        def on_chunk(X: Array) -> Array:
            values = with_constant(self.features, X)
            return shocks @ values / np.sqrt(self.coefficients.variances(values) + 1e-300)

        return lambda X: np.hstack([on_chunk(x) for x in self._chunks(X)])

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
