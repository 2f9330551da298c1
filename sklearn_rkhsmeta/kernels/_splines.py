"""Cubic B-splines on a fixed grid of [0, 1].

A kernel's eigenfunctions are stored as their coefficients in this basis. Evaluating one then takes
four multiplications, whatever the kernel and the number of rows.
"""

from functools import cache

import numpy as np
from scipy import sparse

from .._typing import Array

_N_CELLS = 256
N_SPLINES = _N_CELLS + 3

#: The interpolation points: the knots, and the middle of the first and last cells.
SITES = np.sort(np.r_[np.arange(_N_CELLS + 1), 0.5, _N_CELLS - 0.5]) / _N_CELLS

# Row p holds the coefficient of t^p in the four splines that are non-zero in a cell.
_PIECES = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
# Row c holds the numbers of those splines in cell c.
_COLUMNS = np.add.outer(np.arange(_N_CELLS), np.arange(4)).astype(np.int32)


def spline_design(unit: Array) -> sparse.csr_array:
    """Return the splines at each point, shape (n, N_SPLINES). The row of a NaN is zero."""
    present = ~np.isnan(unit)
    position = np.where(present, unit, 0.0) * _N_CELLS
    cell = np.minimum(position.astype(np.intp), _N_CELLS - 1)
    powers = np.empty((4, len(unit)))
    powers[0] = present
    np.subtract(position, cell, out=powers[1])
    np.multiply(powers[1], powers[1], out=powers[2])
    np.multiply(powers[2], powers[1], out=powers[3])
    columns = _COLUMNS.take(cell, axis=0)
    starts = np.arange(0, columns.size + 1, 4, dtype=np.int32)
    return sparse.csr_array(
        ((powers.T @ _PIECES).ravel(), columns.ravel(), starts), shape=(len(unit), N_SPLINES)
    )


@cache
def interpolation_matrix() -> Array:
    """Return the matrix that turns values at `SITES` into spline coefficients."""
    return np.linalg.inv(spline_design(SITES).toarray())
