"""The posterior of the dense process's hyperparameters: its mode, and a chain of draws."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from ..._typing import Array
from .censoring import swept
from .kriging import Kriging
from .parts import Hyperparameters
from .sites import Sites

#: Later steps gain under 1% in held-out error.
MAX_STEPS = 60
#: The search also ends when this many steps have added less than this to the log density.
_PATIENCE, _LEAST_GAIN = 6, 0.3
#: Up to this sharpness, the cost in single precision is fine enough for a line search.
_SINGLE_SHARPNESS = 60.0
#: The chain's step and friction, and the weight of one step in the mean square of a gradient.
_STEP, _FRICTION, _MEMORY = 0.45, 0.2, 0.05
#: That root mean square is zero at the mode, so this many nudges of this size give its first value.
_N_NUDGES, _NUDGE = 3, 0.01
#: It starts above the first of these, and stays above the second.
_FIRST_SLOPE, _LEAST_SLOPE = 3.0, 0.4


def mode(start: Hyperparameters, sites: Sites, n_steps: int = MAX_STEPS) -> Kriging:
    costs: list[float] = []
    dtype: type = float
    strides = start.strides

    def cost_and_gradient(point: Array) -> tuple[float, Array]:
        nonlocal dtype
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            kriging = Kriging(start.at(strides * point), sites, 0.0, True, dtype)
            cost, gradient = kriging.cost, kriging.gradient()
            dtype = np.float32 if kriging.sharpness < _SINGLE_SHARPNESS else float
            if np.isfinite(cost + gradient @ gradient):
                return cost, strides * gradient
        dtype = float
        return 1e12, np.zeros(len(point))  # The line search turns back.

    def stop_if_level(intermediate_result: OptimizeResult) -> None:
        costs.append(intermediate_result.fun)
        if len(costs) > _PATIENCE and costs[-_PATIENCE - 1] - costs[-1] < _LEAST_GAIN:
            raise StopIteration

    result = minimize(
        cost_and_gradient,
        start.point / strides,
        jac=True,
        method="L-BFGS-B",
        callback=stop_if_level,
        bounds=start.bounds() / strides[:, None],
        options={"maxiter": n_steps, "maxfun": 2 * n_steps, "ftol": 1e-7, "maxcor": 30},
    )
    return Kriging(start.at(strides * result.x), sites)


@dataclass(frozen=True, eq=False)
class ChainStep:
    """A `state` of a chain, and the running mean `squares` of the gradient that scale its moves."""

    state: Kriging
    squares: Array


def chain(
    start: Kriging, rng: np.random.Generator, squares: Array | None = None
) -> Iterator[ChainStep]:
    """Yield steps of underdamped Langevin dynamics, each of which costs one gradient.

    Under a normal posterior the mean square of a coordinate's gradient is its precision, so that
    scales the coordinate. It also bounds the kick that a sudden wall can give.
    """
    hyper, (low, high) = start.hyper, start.hyper.bounds().T
    squares = _FIRST_SLOPE**2 + _curvatures(start, rng) if squares is None else squares
    point, velocity, kept = hyper.point, rng.standard_normal(len(low)), 1 - _FRICTION
    state, gradient = start, np.zeros(len(low))
    while True:
        step = _evaluated(hyper.at(point), state, rng)
        if step is None:  # Turn back from where the arithmetic fails.
            point, velocity = state.hyper.point, -velocity
        else:
            state, gradient = step
        squares = squares + _MEMORY * (gradient**2 - squares)
        yield ChainStep(state, squares)
        scales = _STEP / np.maximum(np.sqrt(squares), _LEAST_SLOPE)
        velocity = kept * velocity + np.sqrt(1 - kept**2) * rng.standard_normal(len(low))
        velocity -= scales * gradient
        point = np.clip(point + scales * velocity, low, high)


def _curvatures(start: Kriging, rng: np.random.Generator) -> Array:
    """Return about the diagonal of the Hessian, or more, from the gradients at small nudges."""
    point = start.hyper.point
    nudged = point + _NUDGE * rng.choice([-1.0, 1.0], (1 + _N_NUDGES, len(point)))
    gradients = [
        Kriging(start.hyper.at(each), start.sites, start.excess, True).gradient() for each in nudged
    ]
    return np.std(gradients, axis=0) / _NUDGE


def _evaluated(
    hyper: Hyperparameters, last: Kriging, rng: np.random.Generator
) -> tuple[Kriging, Array] | None:
    for dtype in dict.fromkeys([last.least_dtype, float]):
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            state = swept(Kriging(hyper, last.sites, last.excess, True, dtype), rng)
            gradient = state.gradient()
            if np.isfinite(gradient @ gradient):
                return state, gradient
    return None
