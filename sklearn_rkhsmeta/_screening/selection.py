"""The penalty and the threshold that the noise calls for."""

import numpy as np
from scipy.special import ndtri

from .._typing import Array
from .estimates import Regression
from .lasso import PATH_DEPTH
from .refit import refit

#: The chance that Gaussian noise alone lifts any inactive input over the threshold.
_FALSE_ALARM = 0.01


def _pilot_support(regression: Regression, path: Array) -> Array:
    """Find the inputs whose columns carry the signal, without knowing the noise.

    Among the k largest indices at each point of the path, minimise

        (n − k) ln(RSS / TSS) + 2 k ln p.

    Up to smaller terms, this is twice the logarithm of the chance that any k of p random
    columns would fit as well.
    """
    estimates = regression.estimates
    total = estimates @ estimates
    best, best_score = np.empty(0, dtype=np.intp), 0.0
    for indices in path:
        active = np.flatnonzero(indices)
        ranked = active[np.argsort(-indices[active], kind="stable")][: regression.n_free - 1]
        if not ranked.size:
            continue
        basis = np.linalg.qr(regression.matrix[:, ranked])[0]
        left = 1 - np.cumsum((estimates @ basis) ** 2) / total
        sizes = np.arange(1, ranked.size + 1)
        # Exact fits differ only by rounding; the floor lets the smallest of them win.
        scores = (regression.n_free - sizes) * np.log(np.maximum(left, PATH_DEPTH**2))
        scores += 2 * sizes * np.log(indices.size)
        if scores.min() < best_score:
            best, best_score = ranked[: scores.argmin() + 1], scores.min()
    return best


def choose_levels(regression: Regression, penalties: Array, path: Array) -> tuple[float, float]:
    """Return a penalty and a threshold.

    Only noise outside the span of the active columns can bring in a wrong input. If its
    standard deviation is σ, an inactive input's index has standard error e = σ / (c √n), with c
    the spread of Φ. The penalty c² e shrinks indices by about e. The threshold z e, with z the
    normal quantile corrected for p inputs, then removes what that light penalty lets through.
    """
    noise = refit(regression, _pilot_support(regression, path)).noise
    curvature = regression.spread**2
    error = noise / np.sqrt(curvature * regression.n_free)
    # An additive model leaves no such noise. The penalty is then the last of the path, and the
    # threshold must clear the small indices that the lasso's own shrinkage gives to other inputs.
    penalty = max(curvature * error, penalties[-1])
    error = max(error, 10 * penalties[-1] / curvature)
    return float(penalty), float(-ndtri(_FALSE_ALARM / path.shape[1]) * error)
