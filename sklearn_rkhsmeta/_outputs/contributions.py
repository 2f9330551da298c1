"""What each input adds to the prediction of each of many outputs."""

import numpy as np

from .._limits import check_memory
from .._sensitivity.contributions import contributions
from .._typing import Array
from .result import FittedOutputs


def output_contributions(fitted: FittedOutputs, X: Array) -> Array:
    """Return shape (n_rows, n_inputs, n_outputs). Shapley values are linear in the function."""
    check_memory(X.size * len(fitted.names), "The contributions", "Pass fewer rows at a time.")
    found = np.concatenate([contributions(fit.expansion, X) for fit in fitted.fits], axis=2)
    if fitted.mixture is not None:
        found = found @ fitted.mixture.loadings
    found[..., list(fitted.unseen)] = np.nan
    return found
