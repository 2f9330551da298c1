"""Block descent with Anderson extrapolation, which turns to Newton steps when it crawls."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from .._typing import Array
from .newton import newton_seconds, newton_steps
from .system import Penalties, System

_SWEEPS_A_CYCLE = 5


@dataclass(frozen=True)
class Descent:
    """Where a descent stopped. `dual_norm` is the largest over the blocks.

    `crawls` says that it needed Newton steps, as the next problem of a path is likely to.
    """

    g: Array
    dual_norm: float
    n_iter: int
    crawls: bool


@dataclass(frozen=True)
class Budget:
    """Stop at a gap of `absolute` + `relative` × objective, or after `max_iter` sweeps."""

    relative: float
    absolute: float
    max_iter: int


def update_block(
    z: Array, eigenvalues: Array, empirical: float, hilbert: float, t: float
) -> tuple[Array | None, float]:
    """Minimise ‖z − g‖² + A ‖g‖ + B ‖g / √l‖; return g, or None if it is zero, and t.

    The block is zero if ‖√l z‖ ≤ B/2. Otherwise t solves ‖√l z / (1 + t l)‖ = B/2, and
    g = z t l / (1 + t l) is shrunk by max(0, 1 − A / 2‖g‖). The given t is a first guess.
    """
    energy = z * z
    if energy.dot(eigenvalues) <= hilbert * hilbert / 4:
        return None, 0.0
    inverse = np.reciprocal(eigenvalues)
    energy *= inverse
    for _ in range(100):
        # Newton's method on the reciprocal of the norm, which is concave and nearly linear.
        kept = np.reciprocal(inverse + t)
        twice = kept * kept
        square = float(energy.dot(twice))
        step = square * (2 * sqrt(square) / hilbert - 1) / float(energy.dot(twice * kept))
        t = max(t + step, 0.0)
        if abs(step) <= 0.03 * t:  # The error left is the square of that, and less next time.
            break
    g = z * (t / (inverse + t))
    if empirical > 0:
        size = sqrt(g.dot(g))
        if 2 * size <= empirical:
            return None, t
        g *= 1 - empirical / (2 * size)
    return g, t


def descend(system: System, g: Array, budget: Budget, crawls: bool) -> Descent:
    """Iterate from `g`. If the problem is expected to crawl, Newton steps start at once."""
    g, residual = g.copy(), system.residual(g)
    guesses = _optimal_weights(system.penalties, g).tolist()
    blocks = np.arange(len(system.frames))
    n_iter, spent, newton, final_step = 0, np.inf if crawls else 0.0, False, 0.0
    while True:
        if newton:
            g, residual, newton = _with_newton_step(system, g, residual, budget.relative)
            spent = spent if newton else 0.0
            gap, dual_norms = system.gap(g, residual)
            if gap <= budget.absolute + budget.relative * system.objective(g, residual):
                return Descent(g, float(dual_norms.max()), n_iter, newton)
        n_sweeps = 1 if newton or n_iter == 0 else min(_SWEEPS_A_CYCLE, budget.max_iter - n_iter)
        history = [g.copy()]
        for _ in range(n_sweeps):
            residual = _sweep(system, g, residual, blocks, guesses)
            step = float(np.linalg.norm(g - history[-1]))
            history.append(g.copy())
            if step < final_step:
                break
        n_sweeps = len(history) - 1
        n_iter += n_sweeps
        if n_sweeps > 2 and step >= final_step:
            g, residual = _extrapolated(system, np.array(history), residual)
        gap, dual_norms = system.gap(g, residual)
        allowed = budget.absolute + budget.relative * system.objective(g, residual)
        if gap <= allowed or n_iter >= budget.max_iter:
            return Descent(g, float(dual_norms.max()), n_iter, newton or spent == np.inf)
        # The gap shrinks with the steps, which say when the next check is worth its cost.
        final_step = 0.5 * step * allowed / gap
        active = system.penalties.by_block(g != 0) > 0
        blocks = np.flatnonzero(active | (dual_norms > 1))
        # Costs are modelled and not timed, so that a fit takes the same steps on every machine.
        n_features = int(system.penalties.sizes[active].sum())
        if spent == np.inf and not newton_is_cheap(len(blocks), n_features, len(residual)):
            spent = 0.0
        sweep_cost = _sweep_seconds(len(blocks), n_features, len(residual))
        spent += n_sweeps * sweep_cost
        patience = max(newton_seconds(n_features, len(residual)), 10 * sweep_cost)
        newton = n_features > 0 and (newton or spent > patience)


def _optimal_weights(penalties: Penalties, g: Array) -> Array:
    """Return each block's t in `update_block`, if g is the optimum."""
    hilbert, empirical = penalties.norms(g)
    unshrunk = 1 + penalties.empirical / np.where(empirical > 0, 2 * empirical, np.inf)
    return 2 * hilbert * unshrunk / penalties.hilbert


def newton_is_cheap(n_blocks: int, n_features: int, n_rows: int) -> bool:
    """Say whether a ridge solve costs less than an easy problem's sweeps."""
    return newton_seconds(n_features, n_rows) < 30 * _sweep_seconds(n_blocks, n_features, n_rows)


def _sweep_seconds(n_blocks: int, n_features: int, n_rows: int) -> float:
    return 2.5e-5 * n_blocks + 6e-10 * n_features * n_rows


def _with_newton_step(
    system: System, g: Array, residual: Array, accuracy: float
) -> tuple[Array, Array, bool]:
    """Return the point after a Newton step, or as it was if rounding spoiled the step."""
    moved = newton_steps(system, g, accuracy)
    moved_residual = system.residual(moved)
    # Near the optimum the gain is below rounding, though the gap still needs the step.
    if system.objective(moved, moved_residual) <= (1 + 1e-9) * system.objective(g, residual):
        return moved, moved_residual, True
    return g, residual, False


def _sweep(system: System, g: Array, residual: Array, blocks: Array, guesses: list[float]) -> Array:
    """Update each of `blocks` in `g` in place, and return the new residual."""
    penalties = system.penalties
    empirical, hilbert = penalties.empirical.tolist(), penalties.hilbert.tolist()
    for k in blocks.tolist():
        frame, old = system.frames[k], g[penalties.spans[k]]
        new, guesses[k] = update_block(
            frame @ residual + old,
            penalties.spectra[k],
            empirical[k],
            hilbert[k],
            guesses[k],
        )
        if new is not None:
            residual -= (new - old) @ frame
            old[:] = new
        elif old.any():
            residual += old @ frame
            old[:] = 0
    return system.centred(residual)


def _extrapolated(system: System, iterates: Array, residual: Array) -> tuple[Array, Array]:
    """Return the affine combination of the iterates with the least step, if it is better."""
    g = iterates[-1]
    steps = np.diff(iterates, axis=0)
    products = steps @ steps.T
    if not products.trace() > 0:
        return g, residual
    products = products / products.trace() + 1e-12 * np.eye(len(steps))
    weights = np.linalg.solve(products, np.ones(len(steps)))
    weights /= weights.sum()
    mixed = (weights @ iterates[1:]) * (g != 0)
    mixed_residual = system.residual(mixed)
    if system.objective(mixed, mixed_residual) < system.objective(g, residual):
        return mixed, mixed_residual
    return g, residual
