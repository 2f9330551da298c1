"""Runs that rest on a bound. The process goes on beyond it, and only its side is known there."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import log_ndtr, ndtri_exp

from ..._linalg import Cholesky
from .kriging import Kriging

#: After a start at the mode, this many sweeps bring noisy runs to their typical depth.
_SETTLING_SWEEPS = 4


def settled(kriging: Kriging) -> Kriging:
    """Give the censored runs latent values from nothing: the likeliest, and then a few sweeps.

    With the sides s and the depths d ≥ 0, the energy is dᵀ (s Q s) d + 2 dᵀ s α.
    """
    sides = kriging.warp.sides(kriging.sites.rows.y)
    rows = np.flatnonzero(sides)
    if len(rows) in (0, len(sides)):
        return kriging
    factor = Cholesky(kriging.row_precision(rows) * np.outer(sides[rows], sides[rows]))
    target = -factor.half_solve(sides[rows] * kriging.row_weights[rows])
    excess, rng = np.zeros(len(sides)), np.random.default_rng(0)
    excess[rows] = sides[rows] * nnls(factor.lower.T, target, maxiter=30 * len(rows))[0]
    kriging = kriging.with_excess(excess)
    for _ in range(_SETTLING_SWEEPS):
        kriging = swept(kriging, rng)
    return kriging


def swept(kriging: Kriging, rng: np.random.Generator) -> Kriging:
    """Draw each latent value in turn from its truncated normal law, given all the others."""
    sides = kriging.warp.sides(kriging.sites.rows.y)
    rows = np.flatnonzero(sides)
    if len(rows) == 0:
        return kriging
    precision, weights = kriging.row_precision(rows), kriging.row_weights[rows]
    diagonal = np.maximum(precision.diagonal(), 1e-300)
    excess, spreads = kriging.excess + np.zeros(len(sides)), np.sqrt(kriging.variance / diagonal)
    for k, (row, log_u) in enumerate(zip(rows, -rng.exponential(size=len(rows)), strict=True)):
        depth = sides[row] * (excess[row] - weights[k] / diagonal[k]) / spreads[k]
        drawn = sides[row] * spreads[k] * max(depth - ndtri_exp(log_u + log_ndtr(depth)), 0.0)
        weights += precision[k] * (drawn - excess[row])
        excess[row] = drawn
    return kriging.with_excess(excess)
