"""Filling the missing values of many outputs, so that they have principal components.

Each gets its output's own kriging prediction under the shared covariance. A value that was
predicted adds nothing to the kriging, so the fit is that of each output's own runs.
"""

import numpy as np

from .._inputs.runs import cells
from .._linalg import Cholesky
from .._typing import Array

#: A reading is wild beyond this many of its output's typical held-out errors. An output's typical
#: error is at least the second share of that of all outputs, since some hardly vary.
_WILD, _LEAST_SCALE = 8.0, 0.3
_TAMING_STEPS = 10


def best_block(is_seen: Array) -> tuple[Array, Array]:
    """Return the rows and the outputs of a large block with none missing."""
    order = np.argsort(-is_seen.sum(axis=0), kind="stable")
    complete = np.logical_and.accumulate(is_seen[:, order], axis=1)
    n_outputs = 1 + int(np.argmax(complete.sum(axis=0) ** 3 * np.arange(1.0, len(order) + 1)))
    return np.flatnonzero(complete[:, n_outputs - 1]), order[:n_outputs]


def filled(Y: Array, precision: Array) -> tuple[Array, Array]:
    """Return Y filled, and the factor by which each output's held-out error is then too low.

    With M an output's missing rows and O its other rows, they get −Q_MM⁻¹ Q_MO y_O, and the
    precision of the others alone is Q_OO − Q_OM Q_MM⁻¹ Q_MO.
    """
    Y, optimism, is_missing = Y.copy(), np.ones(Y.shape[1]), np.isnan(Y)
    patterns = cells(np.packbits(is_missing, axis=0).T)
    order = np.argsort(patterns, kind="stable")
    for outputs in np.split(order, np.flatnonzero(np.diff(patterns[order])) + 1):
        missing = np.flatnonzero(is_missing[:, outputs[0]])
        seen = np.flatnonzero(~is_missing[:, outputs[0]])
        if len(seen) < 2:
            Y[:, outputs] = Y[seen[0], outputs] if len(seen) else 0.0
        elif len(missing):
            factor = Cholesky(precision[np.ix_(missing, missing)])
            cross = precision[np.ix_(missing, seen)]
            values = Y[np.ix_(seen, outputs)]
            centre = values[0] + (values - values[0]).mean(axis=0)
            Y[np.ix_(missing, outputs)] = centre - factor.solve(cross @ (values - centre))
            weights = precision[seen] @ (Y[:, outputs] - centre)
            diagonal = precision.diagonal()[seen]
            own = np.maximum(
                diagonal - np.sum(factor.half_solve(cross) ** 2, axis=0), 1e-9 * diagonal
            )
            optimism[outputs] = (own**-2 @ weights**2 + 1e-300) / (
                diagonal**-2 @ weights**2 + 1e-300
            )
    return Y, optimism


def tamed(given: Array, start: Array, precision: Array) -> Array:
    """Return the `given` Y with each wild reading replaced by what the other runs predict.

    Those predictions come from a `start` that has no wild reading, and then from the result. The
    pull of a reading falls with its error, as under Student's law.
    """
    Y, diagonal = filled(start, precision)[0], precision.diagonal()[:, None]
    for _ in range(_TAMING_STEPS):
        predicted = Y - precision @ Y / diagonal
        errors = np.nan_to_num(given - predicted)
        sizes = np.abs(errors) * np.sqrt(diagonal)
        scales = np.quantile(sizes, 0.7, axis=0)
        scales = np.maximum(scales, _LEAST_SCALE * np.median(scales)) + 1e-300
        trust = 1 / np.maximum(sizes / (_WILD * scales), 1.0) ** 4
        Y = (Y + predicted + trust * errors) / 2
    return np.where((trust < 1) & (given == given), Y, given)
