"""A centred kernel with no truncation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inputs.scales import Scale
from .._parallel import batches
from .._typing import Array
from ._families import Kernel, kernel_matrix


@dataclass(frozen=True, eq=False)
class CentredKernel:
    """k0(x, z) = k(x, z) − E k(x, U) · E k(z, U) / E k(U, V), and 0 at a missing value.

    U and V take the values `nodes`, in [0, 1], with the probabilities `weights`.
    """

    kernel: Kernel
    scale: Scale
    nodes: Array
    weights: Array

    def gram(self, x: Array, z: Array) -> Array:
        """Return the matrix k0(x_i, z_j)."""
        u, v = np.nan_to_num(self.scale(x)), np.nan_to_num(self.scale(z))
        gram = kernel_matrix(self.kernel, u, v) - np.outer(self._shift(u), self._shift(v))
        gram[np.isnan(x)] = 0
        gram[:, np.isnan(z)] = 0
        return gram

    def root_moment(self, x: Array) -> Array:
        """Return a matrix R with RᵀR = E k0(x_i, U) k0(x_j, U)."""
        u = np.nan_to_num(self.scale(x))
        gram = kernel_matrix(self.kernel, self.nodes, u)
        gram -= np.outer(self._node_means * self._root_precision, self._shift(u))
        return gram * np.sqrt(self.weights)[:, None] * ~np.isnan(x)

    def _means(self, u: Array) -> Array:
        return np.concatenate(
            [
                kernel_matrix(self.kernel, u[rows], self.nodes) @ self.weights
                for rows in batches(len(u), max(1, 2**15 // len(self.nodes)))
            ]
        )

    def _shift(self, u: Array) -> Array:
        return self._means(u) * self._root_precision

    @cached_property
    def _node_means(self) -> Array:
        return self._means(self.nodes)

    @cached_property
    def _root_precision(self) -> float:
        """1 / √E k(U, V), or 0 for a kernel that is centred already."""
        double_mean = self.weights @ self._node_means
        size = np.abs(kernel_matrix(self.kernel, self.nodes[:8], self.nodes[:8])).max()
        return float(double_mean**-0.5) if double_mean > 1e-14 * size else 0.0
