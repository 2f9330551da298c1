"""From a table with weights, repeats and lost values to the joint law of its rows."""

import numpy as np

from .._inputs.inputs import Inputs
from .._inputs.repeats import with_copies
from .._inputs.runs import Runs
from .._typing import Array
from .joint_law import JointLaw

#: More rows than this add only time.
_MOST_ROWS = 10_000
#: Weighted rows are resampled to this many times their number, so that light ones still occur.
_RESAMPLED = 8
#: Lost values are drawn again until this share of the first guess is left, or this many times.
_FORGOTTEN, _MOST_SWEEPS = 0.02, 30


def joint_law_of(X: Array, weight: Array, inputs: Inputs, rng: np.random.Generator) -> JointLaw:
    """`weight` is positive, and sums to 1. A gap stays one only where its input is off."""
    if np.ptp(weight) > 0:
        n_rows = min(_MOST_ROWS, _RESAMPLED * len(X))
        rows = np.searchsorted(np.cumsum(weight)[:-1], (np.arange(n_rows) + rng.random()) / n_rows)
    else:
        rows = rng.permutation(len(X))[:_MOST_ROWS]
    draws = with_copies(Runs(X, np.zeros(len(X)), weight), inputs.members).draws
    counts = np.bincount(rows if draws is None else draws[rows])
    X, n_draws = X[rows], float(len(rows) ** 2 / (counts @ counts))
    lost = inputs.unknown(X) & ~np.isnan(X).all(axis=0)
    columns = np.flatnonzero(lost.any(axis=0)).tolist()
    for a in columns:
        X[lost[:, a], a] = rng.choice(X[~np.isnan(X[:, a]), a], lost[:, a].sum())
    law = JointLaw(X, inputs.categorical, n_draws)
    if not columns:
        return law
    # Stochastic EM: each sweep forgets the first guess by at least the share that was observed.
    n_sweeps = min(int(np.ceil(np.log(_FORGOTTEN) / np.log(lost.mean(axis=0).max()))), _MOST_SWEEPS)
    for _ in range(n_sweeps):
        X = X.copy()
        for a in columns:
            X[lost[:, a], a] = law.draw_given_the_rest(a, lost[:, a], rng)
        law = JointLaw(X, inputs.categorical, n_draws * (1 - lost.mean(axis=0).max()))
    return law
