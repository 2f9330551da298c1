"""The non-negative lasso, solved as non-negative least squares on a working set of columns."""

import numpy as np

from .._solver.newton import bounded_minimum
from .._typing import Array
from .estimates import Regression

#: The path ends at this fraction of the penalty at which it starts.
PATH_DEPTH = 1e-5

PATH_LENGTH = 51


def solve_lasso(regression: Regression, penalty: float, start: Array) -> Array:
    """Minimise ‖E − Φ S‖² / n + 2 penalty ‖S‖₁ over S ≥ 0, from `start`."""
    matrix, estimates = regression.matrix, regression.estimates
    n_subsets = len(estimates)
    indices = start.copy()
    working = np.flatnonzero(indices)
    while True:
        if working.size:
            columns = matrix[:, working]
            gradient = penalty - estimates @ columns / n_subsets
            indices[working] = bounded_minimum(gradient, columns.T @ columns / n_subsets, fall=0.0)
        pull = (estimates - matrix[:, working] @ indices[working]) @ matrix / n_subsets
        pull[working] = 0
        violators = np.flatnonzero(pull > penalty * (1 + 1e-9))
        if not violators.size:
            return indices
        strongest = np.argsort(-pull[violators], kind="stable")[:n_subsets]
        working = np.union1d(working, violators[strongest])


def trace_path(regression: Regression) -> tuple[Array, Array]:
    """Return decreasing penalties (k,) and the lasso's indices (k, p), starting from zero."""
    pull = regression.estimates @ regression.matrix / len(regression.estimates)
    # No index exceeds one, which gives the path a scale even if no input is ever drawn in.
    largest = max(pull.max(), PATH_DEPTH * regression.spread**2)
    penalties = largest * np.geomspace(1, PATH_DEPTH, PATH_LENGTH)
    path = np.zeros((PATH_LENGTH, pull.size))
    for step in range(1, PATH_LENGTH):
        path[step] = solve_lasso(regression, penalties[step], path[step - 1])
    return penalties, path
