"""Joint draws of the function, or of new observations, from a stack's posterior."""

import numpy as np

from ..._typing import Array
from ..stacking import Stack


class StackDraws:
    """`n_draws` random functions. Each is a path of one process, picked by the stack's weights.

    A draw is the same function at whatever rows it is asked for.
    """

    def __init__(self, stack: Stack, n_draws: int, rng: np.random.Generator) -> None:
        self._stack = stack
        places = (rng.permutation(n_draws) + rng.random()) / n_draws
        edges = np.r_[0, np.cumsum(stack.weights)]
        owners = np.searchsorted(edges[1:-1], places, side="right")
        #: How far through its learner's processes each draw lies, from 0 to 1.
        self._places = np.minimum((places - edges[owners]) / stack.weights[owners], 1 - 1e-9)
        self._draws = [np.flatnonzero(owners == k) for k in range(len(stack.learners))]
        self._paths = [
            learner.paths(len(draws), rng) if len(draws) else None
            for learner, draws in zip(stack.learners, self._draws, strict=True)
        ]

    def shocks(self, X: Array) -> Array:
        """Return the draws' standard normal values, shape (n_draws, n_rows)."""
        result = np.empty((len(self._places), len(X)))
        for draws, paths in zip(self._draws, self._paths, strict=True):
            if paths is not None:
                result[draws] = paths(X)
        return result

    def deviations(
        self,
        X: Array,
        shocks: Array,
        calibration: float,
        noise: Array | None = None,
        clusters: Array | None = None,
    ) -> tuple[Array, Array]:
        """Return the draws less the stack's mean, shape (n_draws, n_rows), and that mean.

        Their variance is multiplied by `calibration`. `noise` has draws of the noise in y. It is
        added on each process's own scale, and so takes on the response's skew and bounds.
        """
        stack, scale = self._stack, np.sqrt(calibration)
        normals = [learner.normals(X, True, clusters) for learner in stack.learners]
        means = [np.mean([each.y_mean for each in own], axis=0) for own in normals]
        mean, result = stack.weights @ means, np.empty((len(self._places), len(X)))
        for own, draws in zip(normals, self._draws, strict=True):
            members = (self._places[draws] * len(own)).astype(int)
            for number in np.unique(members):
                normal, rows = own[number], draws[members == number]
                spread = np.sqrt(np.maximum(normal.variance - normal.noise, 0.0))
                t, centre = normal.mean + scale * spread * shocks[rows], normal.y_mean
                if noise is None:
                    centre = normal.warp.inverse(normal.mean)
                else:
                    t += noise[rows] / normal.slope
                result[rows] = normal.warp.inverse(t) - centre + scale * (normal.y_mean - mean)
        return result, np.clip(mean, *stack.bounds)
