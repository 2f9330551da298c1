"""Fits whose criterion is near its own rounding still converge."""

import numpy as np
import saved_models

from sklearn_rkhsmeta import COSSORegressorCV


def test_a_near_perfect_likelihood_converges_whatever_its_last_digits():
    X, y = saved_models.table()
    for factor in 1 + 1e-13 * np.arange(8):  # A stalled fit of the grid warns, which is an error.
        model = COSSORegressorCV(family="poisson", random_state=0).fit(X, factor * y)
        assert model.dual_gap_ <= model.tol
