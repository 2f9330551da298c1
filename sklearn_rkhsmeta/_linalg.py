"""Factorisations of matrices that are positive semi-definite only up to rounding."""

import numpy as np
from scipy.linalg import lapack

from ._typing import Array


def pivoted_cholesky(matrix: Array) -> tuple[Array, Array]:
    """Return R of shape (rank, n) with RᵀR = `matrix`, and pivots that make R triangular."""
    factor, pivots, rank, _ = lapack.dpstrf(matrix)
    root = np.empty((rank, len(matrix)))
    root[:, pivots - 1] = np.triu(factor[:rank])
    return root, pivots[:rank] - 1


class Cholesky:
    """The factorisation LLᵀ of a matrix, whose diagonal is raised a little if it must be.

    Only the upper triangle is read.
    """

    def __init__(self, matrix: Array) -> None:
        self.lower, failed = lapack.dpotrf(matrix.T, lower=True)
        jitter = 1e-15
        while failed:
            if jitter > 1e-3:
                raise np.linalg.LinAlgError("A matrix that should be positive definite is not.")
            raised = matrix + jitter * np.diag(matrix.diagonal())
            self.lower, failed = lapack.dpotrf(raised.T, lower=True)
            jitter *= 10

    def solve(self, right: Array) -> Array:
        return lapack.dpotrs(self.lower, right, lower=True)[0]

    def half_solve(self, right: Array, transposed: bool = False) -> Array:
        """Return L⁻¹ `right`, or L⁻ᵀ `right`."""
        return lapack.dtrtrs(self.lower, right, lower=True, trans=transposed)[0]

    def inverse(self) -> Array:
        half = lapack.dpotri(self.lower, lower=True)[0]
        inverse = half + half.T
        np.fill_diagonal(inverse, half.diagonal())
        return inverse

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self.lower.diagonal()).sum())
