"""Whether the rows show an effect that goes against a monotone constraint."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import isotonic_regression

from ..._expansion import Expansion
from ..._inputs.runs import Runs
from ..posterior.base import Posterior

#: An input is varied over this many of its quantiles, through this many rows.
_VALUES, _ROWS = 12, 24
#: The doubt in a fall is measured on this many draws, and a fall is clear at this many standard
#: errors. The fall is sought where the fit shows one, so chance gives more than it would elsewhere.
_DRAWS, _CLEAR = 64, 4.0
#: A fall of under this share of the function's variance is not worth a word.
_NEGLIGIBLE = 1e-6


def denied_inputs(
    free: Expansion, signs: Mapping[int, int], posterior: Posterior, runs: Runs
) -> list[int]:
    """Return the inputs in which the unconstrained posterior is sure of a wrong slope.

    Let r be what the nearest monotone curves miss of the `free` model's curves through some rows.
    Then r · f ≤ 0 for every monotone f, so draws of f with r · f clearly above 0 deny it.
    """
    inputs, denied, draws = posterior.seen.inputs, [], None
    rows = inputs.filled(runs.at_most(_ROWS, seed=0).X)
    for a, sign in signs.items():
        if not inputs[a].varies:
            continue
        X = np.repeat(rows, _VALUES, axis=0)
        X[:, a] = np.tile(inputs[a].law.quantile((np.arange(_VALUES) + 0.5) / _VALUES), len(rows))
        f = free.predict(X)
        curves = sign * f.reshape(len(rows), _VALUES)
        missed = np.concatenate([curve - isotonic_regression(curve).x for curve in curves])
        if np.mean(missed**2) > _NEGLIGIBLE * free.variances().sum() > 0:
            draws = draws or posterior.draws(_DRAWS, np.random.default_rng(0))
            falls = sign * missed @ draws.at(X, f, draws.shocks(X))[:, 0]
            if falls.mean() > _CLEAR * falls.std():
                denied.append(a)
    return denied
