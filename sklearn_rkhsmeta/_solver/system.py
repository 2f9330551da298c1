"""The least-squares problem on a working set, in each block's eigenbasis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from .._typing import Array


@dataclass(frozen=True, eq=False)
class Penalties:
    """The blocks' eigenvalues l_v, and the penalty Σ_v A_v ‖g_v‖ + B_v ‖g_v / √l_v‖.

    `empirical` is A and `hilbert` is B. The g_v lie end to end in one vector.
    """

    spectra: Sequence[Array]
    empirical: Array
    hilbert: Array

    @cached_property
    def eigenvalues(self) -> Array:
        return np.concatenate(self.spectra)

    @cached_property
    def sizes(self) -> Array:
        return np.array([len(spectrum) for spectrum in self.spectra])

    @cached_property
    def starts(self) -> Array:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def spans(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise([0, *np.cumsum(self.sizes).tolist()])]

    def by_block(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts)

    def norms(self, g: Array) -> tuple[Array, Array]:
        """Return the Hilbert and the empirical norm of each block."""
        return np.sqrt(self.by_block(g * g / self.eigenvalues)), np.sqrt(self.by_block(g * g))

    def value(self, g: Array) -> float:
        hilbert, empirical = self.norms(g)
        return float(self.hilbert @ hilbert + self.empirical @ empirical)

    def dual_norms(self, z: Array) -> Array:
        """Return for each block a tight upper bound on the dual norm of 2z.

        A block's update from the residual s·r, where z = U r, is zero if s times its dual norm
        is at most 1. Any split z = z₁ + z₂ bounds it by max(2‖√l z₁‖ / B, 2‖z₂‖ / A). The best
        split is z₁ = z / (1 + t l), at the t where the two are equal.
        """
        values = self.eigenvalues
        energy = values * z * z + np.finfo(float).tiny ** 0.5
        bound = 2 * np.sqrt(self.by_block(energy)) / self.hilbert
        has_both = self.empirical > 0
        if not has_both.any():
            return bound
        ratio = np.where(has_both, self.empirical / self.hilbert, 1.0)
        t = ratio * np.sqrt(self.by_block(energy) / self.by_block(values * energy))
        # The norms' ratio lies between t √(min l) and t √(max l), which brackets the root.
        low = ratio / np.sqrt(np.maximum.reduceat(values, self.starts)) / 2
        high = ratio / np.sqrt(np.minimum.reduceat(values, self.starts)) * 2
        for _ in range(60):
            keep = 1 / (1 + np.repeat(t, self.sizes) * values)
            first = energy * keep * keep
            second = first * values
            first_sum, second_sum = self.by_block(first), self.by_block(second)
            size = 2 * np.sqrt(first_sum) / self.hilbert
            imbalance = np.where(has_both, t * np.sqrt(second_sum / first_sum) / ratio, 1.0)
            bound = np.where(has_both, np.minimum(bound, size * np.maximum(imbalance, 1)), bound)
            error = np.log(imbalance)
            if np.all((np.abs(error) < 1e-12) | (bound < 0.99)):
                break
            # A Newton step on log t.
            slope = 1 + self.by_block(second * keep) / second_sum
            slope -= self.by_block(first * keep) / first_sum
            low, high = np.where(error < 0, t, low), np.where(error > 0, t, high)
            t = t * np.exp(np.clip(-error / np.maximum(slope, 1e-6), -4, 4))
            t = np.where(((low < t) & (t < high)) | (np.abs(error) < 1e-9), t, np.sqrt(low * high))
        return bound


@dataclass(frozen=True, eq=False)
class FactoredFrame:
    """The matrix `rotation`ᵀ `features`, which multiplies vectors without being formed.

    Both factors have one precision.
    """

    rotation: Array
    features: Array

    # Makes NumPy leave `vector @ frame` to `__rmatmul__`.
    __array_ufunc__ = None

    def __matmul__(self, vector: Array) -> Array:
        products = self.features.dot(vector.astype(self.features.dtype, copy=False))
        return products.dot(self.rotation).astype(float, copy=False)

    def __rmatmul__(self, vector: Array) -> Array:
        return self.rotation.dot(vector.astype(self.features.dtype, copy=False)).dot(self.features)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self.rotation.T.astype(float, copy=False) @ self.features

    @property
    def size(self) -> int:
        return self.features.size


Frame: TypeAlias = Array | FactoredFrame


@dataclass(frozen=True, eq=False)
class System:
    """Minimise ‖`target` − b·`unit` − Σ_v U_vᵀ g_v‖² + penalty(g) over g and b.

    Each of the `frames` U_v has orthonormal rows, and `unit` has length 1.
    """

    frames: Sequence[Frame]
    unit: Array
    target: Array
    penalties: Penalties

    def centred(self, vector: Array) -> Array:
        return vector - (self.unit @ vector) * self.unit

    def combine(self, g: Array) -> Array:
        """Return Σ_v U_vᵀ g_v."""
        total = np.zeros(len(self.target))
        for frame, span in zip(self.frames, self.penalties.spans, strict=True):
            if g[span].any():
                total += g[span] @ frame
        return total

    def correlate(self, residual: Array) -> Array:
        """Return the U_v r, end to end."""
        return np.concatenate([frame @ residual for frame in self.frames])

    def residual(self, g: Array) -> Array:
        return self.centred(self.target - self.combine(g))

    def objective(self, g: Array, residual: Array) -> float:
        return float(residual @ residual) + self.penalties.value(g)

    def gap(self, g: Array, residual: Array) -> tuple[float, Array]:
        """Return the duality gap, and each block's dual norm.

        With s = 1 / max(1, dual norms), 2s rᵀy − s² rᵀr bounds the optimum from below. The gap is
        rearranged so that no two large numbers cancel.
        """
        z = self.correlate(residual)
        norms = self.penalties.dual_norms(z)
        s = 1 / max(1.0, norms.max())
        gap = (1 - s) ** 2 * (residual @ residual) + self.penalties.value(g) - 2 * s * (z @ g)
        return max(float(gap), 0.0), norms
