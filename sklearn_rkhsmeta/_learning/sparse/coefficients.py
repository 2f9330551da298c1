"""The Gaussian posterior of the coefficients of given features."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._basis.products import ProductFeatures
from ..._linalg import Cholesky, pivoted_cholesky
from ..._parallel import batches, threaded_sums
from ..._typing import Array
from .noise import RowNoise

_CHUNK_ROWS = 2048
#: Rounding to single precision is lost beside a prior while the data are less than this many
#: times as precise as it. The roundings of several chunks partly cancel.
_SINGLE_INFORMATION = 1e6


def least_dtype(n_rows: int, information: float, variance: float) -> type:
    """Return the precision for products of features, of which the largest has this variance."""
    is_safe = information * variance < _SINGLE_INFORMATION * np.sqrt(n_rows / _CHUNK_ROWS)
    return np.float32 if is_safe and n_rows > _CHUNK_ROWS else float


@dataclass(frozen=True, eq=False)
class Coefficients:
    """β = `scales` ⊙ b, where b has the `mean` and the precision RᵀR + I, with R the `root`.

    The first coefficient is the intercept, whose prior is flat: its entry of I is zero. R has no
    more rows than the data, and is in single precision, so that a saved model stays small.
    """

    scales: Array
    mean: Array
    root: Array

    @classmethod
    def given(
        cls, features: ProductFeatures, variances: Array, X: Array, target: Array, noise: RowNoise
    ) -> "Coefficients":
        """Regress `target` on the features, whose coefficients have these prior `variances`."""
        scales = np.sqrt(np.r_[1 / noise.precisions.sum(), variances])
        clusters, largest = noise.clusters, np.max(variances * features.variances, initial=0.0)
        dtype = least_dtype(len(X), noise.precisions.sum(), max(largest, np.mean(target**2)))
        # In this order a chunk holds whole clusters, but for the one at its end.
        order = np.arange(len(X)) if clusters is None else np.argsort(clusters, kind="stable")

        def whitened(rows: Array) -> Array:
            part = RowNoise(
                noise.precisions[rows], None if clusters is None else clusters[rows], noise.shared
            )
            values = np.vstack([np.ones(len(rows)), features.values(X[rows]), target[rows]])
            values[:-1] *= scales[:, None]
            return part.whiten(values)

        def cross(span: slice) -> Sequence[Array]:
            values: Array = whitened(order[span]).astype(dtype, copy=False)
            return [(values @ values.T).astype(float, copy=False)]

        (total,) = threaded_sums(cross, batches(len(X), _CHUNK_ROWS))
        mean = _factor(total[:-1, :-1]).solve(total[:-1, -1])
        if len(X) < len(scales):
            return cls(scales, mean, whitened(order)[:-1].T.astype(np.float32))
        sizes = np.sqrt(total.diagonal()[:-1]) + 1e-150
        root = pivoted_cholesky(total[:-1, :-1] / sizes / sizes[:, None], dtype)[0] * sizes
        return cls(scales, mean, root.astype(np.float32))

    @property
    def coef(self) -> Array:
        return self.scales * self.mean

    def variances(self, values: Array) -> Array:
        """Return the variance of βᵀφ for each column φ of `values`."""
        return np.sum(self._half(values) ** 2, axis=0)

    def covariance(self, values: Array) -> Array:
        half = self._half(values)
        return half.T @ half

    def deviations(self, n_draws: int, rng: np.random.Generator) -> Array:
        """Return draws of β less its mean, shape (n_draws, n_coefficients)."""
        shocks = rng.standard_normal((len(self.mean), n_draws))
        return self._factor.half_solve(shocks, transposed=True).T * self.scales

    def _half(self, values: Array) -> Array:
        return self._factor.half_solve(values * self.scales[:, None])

    @cached_property
    def _factor(self) -> Cholesky:
        root = self.root.astype(float)
        return _factor(root.T @ root)


def with_constant(features: ProductFeatures, X: Array) -> Array:
    return np.vstack([np.ones(len(X)), features.values(X)])


def _factor(cross: Array) -> Cholesky:
    precision, with_prior = cross.copy(), np.arange(1, len(cross))
    precision[with_prior, with_prior] += 1
    return Cholesky(precision)
