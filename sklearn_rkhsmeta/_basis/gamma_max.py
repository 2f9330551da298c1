"""The least γ at which the empirical norms alone zero every term."""

from functools import cache, reduce
from math import prod

import numpy as np
from scipy.linalg import khatri_rao

from .._inputs.groups import Candidates
from .._inputs.runs import Runs, cells
from .._typing import Array, Group
from ..kernels._families import Polynomial
from ..kernels._space import InputKernel, Space

#: An input's functions are listed if it has this few values, and a group's if it has this few.
_FEW_VALUES, _FEW_FUNCTIONS = 64, 1000


def gamma_max(space: Space, candidates: Candidates, gamma_weights: Array, runs: Runs) -> float:
    """Return max_v 2 ‖P_v (y − ȳ)‖_n / γ'_v over the groups whose γ'_v is not zero.

    P_v projects on the functions of the group v. If they are many, they are taken to be all
    functions of its inputs, which can only raise the result.
    """
    residual, largest = runs.y - runs.weight @ runs.y, 0.0
    whole = np.sqrt(runs.weight @ residual**2)

    @cache
    def functions(a: int) -> Array | None:
        kernel = space.main[a]
        assert isinstance(kernel, InputKernel)
        x = runs.X[:, a]
        if isinstance(kernel.given, Polynomial) or len(np.unique(x)) <= _FEW_VALUES:
            return kernel.spectrum(1e-12 * kernel.size + 1e-300).values(x).T
        return None

    def projected(group: Group) -> float:
        listed = [each for each in map(functions, group) if each is not None]
        if len(listed) < len(group) or prod(map(len, listed)) > _FEW_FUNCTIONS:
            return _norm_of_cell_means(runs.X[:, group], residual, runs.weight)
        roots = np.sqrt(runs.weight)
        design = (reduce(khatri_rao, listed) * roots).T
        return float(np.linalg.norm(design @ np.linalg.lstsq(design, roots * residual)[0]))

    for number in np.argsort(gamma_weights, kind="stable"):
        weight = gamma_weights[number]
        if weight > 0:
            if largest * weight >= 2 * whole * (1 - 1e-12):  # No projection exceeds the whole.
                break
            largest = max(largest, 2 * projected(candidates[number]) / weight)
    return float(largest)


def _norm_of_cell_means(X: Array, residual: Array, weight: Array) -> float:
    """A term is zero at a row that misses one of its inputs."""
    numbers = cells(X)
    sums = np.bincount(numbers, weight * residual * ~np.isnan(X).any(axis=1))
    return float(np.sqrt(np.sum(sums**2 / np.bincount(numbers, weight))))
