"""Factorisations of matrices that are positive semi-definite only up to rounding."""

import numpy as np
from scipy.linalg import lapack

from ._typing import Array


def pivoted_cholesky(matrix: Array, rounded_to: type = float) -> tuple[Array, Array]:
    """Return R of shape (rank, n) with RᵀR = `matrix`, and pivots that make R triangular."""
    least = -1.0 if rounded_to is float else 2 * np.finfo(rounded_to).eps * matrix.diagonal().max()
    factor, pivots, rank, _ = lapack.dpstrf(matrix, tol=least)  # LAPACK's default if negative.
    root = np.empty((rank, len(matrix)))
    root[:, pivots - 1] = np.triu(factor[:rank])
    return root, pivots[:rank] - 1


class Cholesky:
    """The factorisation LLᵀ of a matrix, whose diagonal is raised a little if it must be.

    Only the upper triangle is read. Single precision is kept, if it serves.
    """

    def __init__(self, matrix: Array) -> None:
        self._is_single = matrix.dtype == np.float32
        factorise = lapack.spotrf if self._is_single else lapack.dpotrf
        self.lower, failed = factorise(matrix.T, lower=True)
        jitter = 1e-15
        self._is_single &= not failed
        while failed:
            if jitter > 1e-3:
                raise np.linalg.LinAlgError("A matrix that should be positive definite is not.")
            raised = matrix + np.diag(jitter * matrix.diagonal().astype(float))
            self.lower, failed = lapack.dpotrf(raised.T, lower=True)
            jitter *= 10

    def solve(self, right: Array) -> Array:
        solve = lapack.spotrs if self._is_single else lapack.dpotrs
        return solve(self.lower, right, lower=True)[0]

    def half_solve(self, right: Array, transposed: bool = False) -> Array:
        """Return L⁻¹ `right`, or L⁻ᵀ `right`."""
        return lapack.dtrtrs(self.lower, right, lower=True, trans=transposed)[0]

    def inverse(self) -> Array:
        if len(self.lower) == 0:
            return self.lower
        invert = lapack.spotri if self._is_single else lapack.dpotri
        half = invert(self.lower, lower=True)[0]  # Zeros stay above the diagonal.
        inverse = np.add(half, half.T, order="C")
        np.fill_diagonal(inverse, half.diagonal())
        return inverse

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self.lower.diagonal(), dtype=float).sum())


def squared_distances(first: Array, second: Array, dtype: type = float) -> Array:
    """Return ‖a_i − b_j‖² for the rows of two matrices, by one matrix product."""
    left = np.column_stack([-2 * first, np.sum(first**2, axis=1), np.ones(len(first))])
    right = np.column_stack([second, np.ones(len(second)), np.sum(second**2, axis=1)])
    squares: Array = left.astype(dtype, copy=False) @ right.T.astype(dtype, copy=False)
    return np.abs(squares, out=squares)  # Rounding can leave a zero negative.


def standardised(values: Array, present: Array | None = None) -> Array:
    """Centre and scale along the last axis. Entries not `present`, and constants, become zero."""
    present = np.ones(values.shape, dtype=bool) if present is None else present
    n_present = np.maximum(present.sum(axis=-1, keepdims=True), 1)
    values = np.where(present, values, 0.0)
    centred = (values - values.sum(axis=-1, keepdims=True) / n_present) * present
    spread = np.sqrt(np.mean(centred**2, axis=-1, keepdims=True))
    varies = spread > 1e-12 * np.abs(values).max(axis=-1, keepdims=True)
    return centred / np.where(varies, spread, np.inf)


def unit_rows(matrix: Array) -> Array:
    """Scale the rows so that their inner products are correlations."""
    return standardised(matrix) / np.sqrt(matrix.shape[1])


def evenly_spaced(n_items: int, at_most: int) -> Array:
    """Return the numbers of some items, from the first to the last."""
    return np.linspace(0, n_items - 1, min(n_items, at_most)).round().astype(int)
