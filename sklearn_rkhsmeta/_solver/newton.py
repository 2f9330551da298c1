"""Newton steps on the variational weights of the active blocks.

Since B‖f‖_H = min_t ‖f‖²_H / t + B² t / 4, and likewise A‖f‖ with a weight s, the problem is a
ridge regression once t and s are known: coordinate j of a block has the prior variance
e_j = 1 / (1 / (t l_j) + 1 / s). The ridge optimum is convex in (t, s), which has only two entries
a block, and neither a tiny μ nor correlated inputs slow Newton's method on it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from .._linalg import Cholesky
from .._typing import Array
from .system import Penalties, System

_STEPS = 3
_MAX_FALL = 0.95


def newton_seconds(n_features: int, n_rows: int) -> float:
    """Return a rough cost of one step, to weigh against sweeps."""
    short, long = sorted((n_features, n_rows))
    return 5e-4 + 1e-8 * short * long + 4e-11 * short * short * (long + short)


@dataclass(frozen=True)
class _Ridge:
    """The ridge fit at the weights `t` and `s`; `s` is infinite where A is zero."""

    t: Array
    s: Array
    variance: Array
    factor: Cholesky
    g: Array
    value: float


class _ActiveSet:
    """Ridge fits on some blocks, by a system in the features or in the rows, as is smaller."""

    def __init__(self, system: System, blocks: Array) -> None:
        whole = system.penalties
        self.penalties = Penalties(
            [whole.spectra[k] for k in blocks], whole.empirical[blocks], whole.hilbert[blocks]
        )
        self.places = np.repeat(np.isin(np.arange(len(whole.sizes)), blocks), whole.sizes)
        self.frame = np.concatenate([np.asarray(system.frames[k]) for k in blocks])
        self.frame -= np.outer(self.frame @ system.unit, system.unit)
        self.target = system.centred(system.target)
        few_features = len(self.frame) < len(self.target)
        self.cross = self.frame @ self.frame.T if few_features else None

    def at_norms(self, hilbert: Array, empirical: Array) -> _Ridge:
        A = self.penalties.empirical
        s = np.divide(2 * empirical, A, out=np.full(len(A), np.inf), where=A > 0)
        return self.ridge(2 * hilbert / self.penalties.hilbert, s)

    def ridge(self, t: Array, s: Array) -> _Ridge:
        penalties = self.penalties
        gain = np.repeat(t, penalties.sizes) * penalties.eigenvalues
        variance = gain / (1 + gain / np.repeat(s, penalties.sizes))
        root = np.sqrt(variance)
        if self.cross is None:
            scaled = self.frame * root[:, None]
            matrix = scaled.T @ scaled
        else:
            matrix = self.cross * root * root[:, None]
        matrix[np.diag_indices_from(matrix)] += 1
        factor = Cholesky(matrix)
        # Variances up to 1e12 amplify the rounding of one solve, so it is refined.
        g, dual = np.zeros(len(variance)), np.zeros(len(self.target))
        residual = self.target
        for _ in range(3 if variance.max() > 1e4 else 1):
            if self.cross is None:
                change = factor.solve(residual - dual)
                dual += change
                g += variance * (self.frame @ change)
            else:
                g += root * factor.solve(root * (self.frame @ residual) - _divided(g, root))
            residual = self.target - g @ self.frame
        prices = t * penalties.hilbert**2 + np.where(s < np.inf, s, 0) * penalties.empirical**2
        value = residual @ residual + g @ _divided(g, variance) + prices.sum() / 4
        return _Ridge(t, s, variance, factor, g, float(value))

    def derivatives(self, fit: _Ridge) -> tuple[Array, Array]:
        """Return the gradient and Hessian in relative changes of each t, then each finite s."""
        penalties, n_blocks = self.penalties, len(fit.t)
        has_s = np.flatnonzero(fit.s < np.inf)
        s_share = fit.variance / np.repeat(fit.s, penalties.sizes)
        energy = fit.g * _divided(fit.g, fit.variance)
        gradient = np.r_[
            fit.t * penalties.hilbert**2 / 4 - penalties.by_block(energy * (1 - s_share)),
            fit.s[has_s] * penalties.empirical[has_s] ** 2 / 4
            - penalties.by_block(energy * s_share)[has_s],
        ]
        parts = np.array([fit.g * (1 - s_share), fit.g * s_share])
        moves = np.array([parts[:, span] @ self.frame[span] for span in penalties.spans])
        moves = np.concatenate([moves[:, 0], moves[has_s, 1]]).T
        if self.cross is None:
            half = fit.factor.half_solve(moves)
            hessian = 2 * half.T @ half
        else:
            # With Z the scaled frame, (I + ZᵀZ)⁻¹ Zᵀ = Zᵀ (I + ZZᵀ)⁻¹, and each move is Zᵀ w.
            root = np.sqrt(fit.variance)
            member = np.repeat(np.eye(n_blocks), penalties.sizes, axis=0)
            w = _divided(parts, root)
            w = np.hstack([member * w[0, :, None], member[:, has_s] * w[1, :, None]])
            hessian = 2 * (w.T @ w - w.T @ fit.factor.solve(w))
        bend = 2 * penalties.by_block(energy * s_share * (1 - s_share))[has_s]
        s_rows = n_blocks + np.arange(len(has_s))
        hessian[has_s, has_s] += bend
        hessian[s_rows, s_rows] += bend
        hessian[has_s, s_rows] -= bend
        hessian[s_rows, has_s] -= bend
        return gradient, hessian

    def spread(self, fit: _Ridge) -> Array:
        g = np.zeros(len(self.places))
        g[self.places] = fit.g
        return g


def ridge_fit(system: System, t: Array) -> Array:
    """Return the fit with the penalty Σ_v ‖f_v‖²_H / t_v."""
    return _ActiveSet(system, np.arange(len(t))).ridge(t, np.full(len(t), np.inf)).g


def ridge_start(system: System, hilbert: Array, empirical: Array) -> Array:
    """Return the ridge fit whose weights are optimal for blocks with these norms."""
    blocks = np.flatnonzero((hilbert > 0) & (empirical > 0))
    active = _ActiveSet(system, blocks)
    return active.spread(active.at_norms(hilbert[blocks], empirical[blocks]))


def newton_steps(system: System, g: Array, accuracy: float) -> Array:
    """Take projected Newton steps from the weights that are optimal for `g`.

    They stop when the blocks that stay have dual norms within about `accuracy` of 1. A weight
    falls by a bounded factor a step: a block that left too early would take long to grow back,
    and the next sweep removes those that should go.
    """
    hilbert, empirical = system.penalties.norms(g)
    blocks = np.flatnonzero(empirical > 0)
    active = _ActiveSet(system, blocks)
    fit = active.at_norms(hilbert[blocks], empirical[blocks])
    for _ in range(_STEPS):
        gradient, hessian = active.derivatives(fit)
        change = bounded_minimum(gradient, hessian, _MAX_FALL)
        trial = _line_search(active, fit, change)
        if trial is None:
            break
        fit = trial
        if np.max(change**2, where=change > -0.99 * _MAX_FALL, initial=0.0) < accuracy:
            break
    return active.spread(fit)


def _line_search(active: _ActiveSet, fit: _Ridge, change: Array) -> _Ridge | None:
    t_change, s_change = change[: len(fit.t)], np.zeros(len(fit.t))
    s_change[fit.s < np.inf] = change[len(fit.t) :]
    for length in (1.0, 0.5, 0.1, 0.01):
        trial = active.ridge(fit.t * (1 + length * t_change), fit.s * (1 + length * s_change))
        if trial.value <= fit.value * (1 + 1e-12):
            return trial
    return None


def bounded_minimum(gradient: Array, hessian: Array, fall: float) -> Array:
    """Minimise gᵀδ + ½ δᵀHδ over δ ≥ −`fall`, as non-negative least squares."""
    scale = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-12 * np.abs(gradient) + 1e-300))
    eigenvalues, vectors = np.linalg.eigh(hessian / scale / scale[:, None])
    root = np.sqrt(np.maximum(eigenvalues, 1e-9))
    free, room = -vectors @ (vectors.T @ (gradient / scale) / root**2), fall * scale
    if np.all(free >= -room):
        return free / scale
    matrix = root[:, None] * vectors.T
    try:
        return (nnls(matrix, matrix @ (free + room), maxiter=30 * len(root))[0] - room) / scale
    except (RuntimeError, np.linalg.LinAlgError):  # The line search copes with a poorer step.
        return np.maximum(free / scale, -fall)


def _divided(numerator: Array, denominator: Array) -> Array:
    return numerator / np.where(denominator > 0, denominator, 1.0)
