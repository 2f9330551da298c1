"""The inputs' kernels on the rows of a sample.

Symmetric matrices are held packed, as their upper triangles, which halves the work.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from ..._inputs.runs import Runs
from ..._typing import Array
from ...kernels._spectrum import Spectrum
from ...kernels._splines import SITES, interpolation_matrix
from ..library import KernelChoice, KernelLibrary

#: While a length scale is sought, its kernel is centred under the law in this many bins.
_N_BINS = 48


@dataclass(frozen=True, eq=False)
class _OnUnit:
    """An input's `values` on [0, 1], their packed `differences`, and its law in bins."""

    values: Array
    differences: Array
    nodes: Array
    weights: Array


class RowKernels:
    """Gives Gram matrices that are centred and have unit variance."""

    def __init__(self, library: KernelLibrary, runs: Runs) -> None:
        self.library, self.X, self.n = library, runs.X, len(runs)
        self.noise_shape = 1 / (runs.weight * self.n)
        self.diagonal = np.cumsum(np.arange(1, self.n + 1)) - 1
        self.size = int(self.diagonal[-1]) + 1
        clusters = runs.clusters
        self.same_cluster = (
            None if clusters is None else self.pack(1.0 * (clusters == clusters[:, None]))
        )
        self._units: dict[tuple[int, int], _OnUnit] = {}

    def pack(self, matrix: Array) -> Array:
        return lapack.dtrttp(matrix.T)[0]

    def unpack(self, packed: Array) -> Array:
        """Return the matrix with only its upper triangle filled, which is all `Cholesky` reads."""
        return lapack.dtpttr(self.n, packed)[0]

    def times(self, packed: Array, vector: Array) -> Array:
        return blas.dspmv(self.n, 1.0, packed, vector)

    def plus_outer(self, packed: Array, factor: float, vector: Array) -> Array:
        """Add factor × vvᵀ in place."""
        return blas.dspr(self.n, factor, vector, packed, overwrite_ap=True)

    def gram(self, a: int, choice: KernelChoice) -> Array:
        x = self.X[:, a]
        if not self.library.has_choice(a):
            return self.pack(self.library.spectrum(a, choice).gram(x, x))
        unit, kernel = self._on_unit(a, choice.scale), self.library.unit_kernel(a, choice)
        node_means = kernel(unit.nodes[:, None], unit.nodes) @ unit.weights
        double_mean = unit.weights @ node_means
        means = kernel(unit.values[:, None], unit.nodes) @ unit.weights
        gram = self.plus_outer(kernel(unit.differences, np.zeros(1)), -1 / double_mean, means)
        gram *= 1 / max(1 - unit.weights @ node_means**2 / double_mean, 1e-12)
        if np.isnan(x).any():
            gram *= self.plus_outer(np.zeros(self.size), 1.0, 1.0 * ~np.isnan(x))
        return gram

    def main_effect(self, a: int, choice: KernelChoice, residual: Array) -> Spectrum | None:
        """Return Σ_i α_i k0(·, x_i) at unit variance, or None if the input has no other shape."""
        library, x = self.library, self.X[:, a]
        if len(library.laws[a].nodes) <= 2:
            return None
        moments = library.moments(a, choice.scale)
        if library.has_choice(a):
            unit, kernel = self._on_unit(a, choice.scale), self.library.unit_kernel(a, choice)
            residual = residual * ~np.isnan(x)
            means = kernel(SITES[:, None], unit.nodes) @ unit.weights
            shift = unit.weights @ kernel(unit.nodes[:, None], unit.values) @ residual
            shift /= unit.weights @ kernel(unit.nodes[:, None], unit.nodes) @ unit.weights
            at_sites = kernel(SITES[:, None], unit.values) @ residual - means * shift
            table = interpolation_matrix() @ at_sites
            table -= moments.mean @ table
        else:
            spectrum = library.spectrum(a, choice)
            table = spectrum.table @ (residual @ spectrum.values(x))
        square = table @ (moments.second @ table)
        if not square > 0:
            return None
        return Spectrum(moments.scale, table[:, None] / np.sqrt(square), np.ones(1))

    def _on_unit(self, a: int, number: int) -> _OnUnit:
        if (a, number) not in self._units:
            scale, law = self.library.scales(a)[number], self.library.laws[a]
            nodes = scale(law.nodes)
            bins = (nodes * _N_BINS * (1 - 1e-9)).astype(int)
            weights, sums = np.bincount(bins, law.weights), np.bincount(bins, law.weights * nodes)
            used, values = weights > 0, np.nan_to_num(scale(self.X[:, a]))
            self._units[a, number] = _OnUnit(
                values,
                self.pack(values[:, None] - values),
                sums[used] / weights[used],
                weights[used],
            )
        return self._units[a, number]
