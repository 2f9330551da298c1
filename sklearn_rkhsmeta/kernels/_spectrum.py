"""A centred kernel as the sum of its leading eigenfunctions under the input's law."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from .._inputs.laws import Law
from .._inputs.scales import Scale
from .._typing import Array
from ._families import Kernel, is_fixed, kernel_matrix
from ._splines import SITES, interpolation_matrix, spline_design

#: Eigenvalues below this fraction of the largest are rounding error.
_NOISE = 1e-15


@dataclass(frozen=True, eq=False)
class Spectrum:
    """k0(x, z) = Σ_j ψ_j(x) ψ_j(z), with E ψ_j = 0 and E ψ_i ψ_j = λ_j δ_ij.

    Column j of `table` is ψ_j: its spline coefficients after `scale`, or, with no scale, its
    value at each level of a categorical input. The `eigenvalues` λ decrease. Every ψ_j is zero
    at a missing value, which averages the input out.
    """

    scale: Scale | None
    table: Array
    eigenvalues: Array

    def __len__(self) -> int:
        return len(self.eigenvalues)

    def design(self, x: Array) -> sparse.csr_array:
        """Return the sparse matrix whose product with `table` gives the ψ_j(x_i)."""
        return _design(self.scale, len(self.table), x)

    def values(self, x: Array) -> Array:
        """Return ψ_j(x_i), shape (n, rank)."""
        return self.design(x) @ self.table

    def leading(self, rank: int) -> "Spectrum":
        table = np.ascontiguousarray(self.table[:, :rank])
        return replace(self, table=table, eigenvalues=self.eigenvalues[:rank])

    def above(self, cutoff: float) -> "Spectrum":
        return self.leading(int(np.sum(self.eigenvalues > cutoff)))

    def gram(self, x: Array, z: Array) -> Array:
        return self.values(x) @ self.values(z).T

    def root_moment(self, x: Array) -> Array:
        """Return a matrix R with RᵀR = E k0(x_i, U) k0(x_j, U)."""
        return (self.values(x) * np.sqrt(self.eigenvalues)).T


EMPTY_SPECTRUM = Spectrum(None, np.empty((0, 0)), np.empty(0))


@dataclass(frozen=True, eq=False)
class SplineMoments:
    """The first and second moments, under a law, of the splines or the level indicators."""

    scale: Scale | None
    mean: Array
    second: sparse.dia_array

    @classmethod
    def of(cls, law: Law, scale: Scale | None, n_levels: int = 0) -> "SplineMoments":
        design = _design(scale, n_levels, law.nodes)
        size = design.shape[1]
        # Each node touches the same few consecutive columns, so the second moment is banded.
        values = design.data.reshape(len(law.nodes), -1)
        first, width = design.indices[:: values.shape[1]], values.shape[1]
        mean, bands = np.zeros(size), np.zeros((2 * width - 1, size))
        for j in range(width):
            weighted = law.weights * values[:, j]
            mean += np.bincount(first + j, weighted, size)
            for i in range(width):
                bands[j - i + width - 1] += np.bincount(first + j, weighted * values[:, i], size)
        return cls(
            scale, mean, sparse.dia_array((bands, np.arange(1 - width, width)), (size, size))
        )

    def centre(self, factor: Array) -> Spectrum:
        """Centre and diagonalise the kernel k = ΦΦᵀ, where `factor` is the table of Φ.

        With m = E Φ, the centred kernel k − E k(·, U) E k(·, U)ᵀ / E k(U, V) is
        Φ (I − mmᵀ / mᵀm) Φᵀ.
        """
        mean = self.mean @ factor
        size = self.mean @ np.einsum("ij,ij->i", factor, factor)  # About E k(U, U).
        if mean @ mean > _NOISE * size:
            factor = factor - np.outer(factor @ mean, mean / (mean @ mean))
        eigenvalues, vectors = np.linalg.eigh(factor.T @ (self.second @ factor))
        kept = np.flatnonzero(eigenvalues > _NOISE * max(eigenvalues[-1], _NOISE * size))[::-1]
        return Spectrum(self.scale, factor @ vectors[:, kept], eigenvalues[kept])


def kernel_factor(kernel: Kernel, cutoff: float) -> Array:
    """Return spline coefficients of Φ with k ≈ ΦΦᵀ, up to eigenvalues well below `cutoff`."""
    table, eigenvalues = _decomposition(kernel)
    return table[:, : max(2, np.sum(eigenvalues > cutoff / 10))]


def kernel_size(kernel: Kernel) -> float:
    """Return the second eigenvalue under the uniform law: centring takes away about the first."""
    return float(_decomposition(kernel)[1][:2].min())


def centred_variance(kernel: Kernel) -> float:
    """Return E k0(U, U) for a uniform U, to two digits.

    It sets the penalty below which a term would enter on noise alone.
    """
    factor = spline_design(SITES) @ _decomposition(kernel)[0]
    mean, size = factor.mean(axis=0), np.sum(factor**2) / len(factor)
    along_mean = np.mean((factor @ mean) ** 2) / (mean @ mean) if mean @ mean > 1e-3 * size else 0
    return float(f"{max(size - along_mean, _NOISE * size):.2g}")


@dataclass(frozen=True)
class _Tabulated:
    """A kernel's matrix on the grid. Two are equal if their numbers are, whatever their kernels."""

    content: bytes
    description: str = field(compare=False)


def _decomposition(kernel: Kernel) -> tuple[Array, Array]:
    # A user's kernel may depend on a variable or an attribute that has changed since the last fit.
    return _decompose_fixed(kernel) if is_fixed(kernel) else _decompose(_tabulate(kernel))


@lru_cache(maxsize=128)
def _decompose_fixed(kernel: Kernel) -> tuple[Array, Array]:
    return _decompose.__wrapped__(_tabulate(kernel))


def _tabulate(kernel: Kernel) -> _Tabulated:
    return _Tabulated(kernel_matrix(kernel, SITES, SITES).tobytes(), repr(kernel))


@lru_cache(maxsize=32)
def _decompose(tabulated: _Tabulated) -> tuple[Array, Array]:
    gram = np.frombuffer(tabulated.content).reshape(len(SITES), len(SITES))
    eigenvalues, vectors = np.linalg.eigh(gram)
    largest = eigenvalues[-1]
    asymmetry = np.abs(gram - gram.T).max()
    if largest <= 0 or max(asymmetry, -eigenvalues[0]) > 1e-8 * largest:
        raise ValueError(
            f"The kernel {tabulated.description} is not symmetric and positive semi-definite on "
            f"[0, 1]: its matrix on a grid has eigenvalues from {eigenvalues[0]:.3g} to "
            f"{largest:.3g}, and differs from its transpose by {asymmetry:.3g}."
        )
    kept = np.flatnonzero(eigenvalues > _NOISE * largest)[::-1]
    table = interpolation_matrix() @ (vectors[:, kept] * np.sqrt(eigenvalues[kept]))
    return table, eigenvalues[kept] / len(SITES)


def _design(scale: Scale | None, n_levels: int, x: Array) -> sparse.csr_array:
    if scale is not None:
        return spline_design(scale(x))
    present = ~np.isnan(x) & (n_levels > 0)
    starts = np.r_[0, np.cumsum(present)]
    entries = (np.ones(starts[-1]), x[present].astype(int), starts)
    return sparse.csr_array(entries, shape=(len(x), n_levels))
