"""The non-negative lasso, solved by scikit-learn on a working set of columns."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path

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
            with warnings.catch_warnings():
                # The tolerance is far below the noise in E. It is missed only where the fit
                # nearly interpolates, and least squares replaces these values anyway.
                warnings.simplefilter("ignore", ConvergenceWarning)
                indices[working] = lasso_path(
                    np.asfortranarray(matrix[:, working]),
                    estimates,
                    alphas=[penalty],
                    coef_init=indices[working],
                    positive=True,
                    precompute=False,
                    check_input=False,
                    tol=1e-10,
                    max_iter=5000,
                )[1][:, 0]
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
