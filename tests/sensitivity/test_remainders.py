"""Sampled corrections become terms whose variances have the right sum and totals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_rkhsmeta import RKHSMetaModelCV
from sklearn_rkhsmeta._sensitivity.indices import by_input
from sklearn_rkhsmeta._sensitivity.remainders import attribute

TERMS = {(0,): 0.5, (1,): 0.1, (2,): 0.1, (0, 1): 0.1, (0, 2): 0.1, (0, 1, 2): 0.1}


def corrected(variance, first_order, total):
    found = attribute(TERMS, variance, np.array(first_order), np.array(total)).variances
    return sum(found.values()), *by_input(list(found), np.array([*found.values()]), 3)[:2]


def test_corrections_that_agree_are_kept_whole():
    whole, first, total = corrected(0.05, [0, 0.03, 0], [0.02, 0.03, 0.02])
    assert whole == pytest.approx(1.05)
    assert_allclose([first, total], [[0.5, 0.13, 0.1], [0.82, 0.33, 0.32]])


def test_errors_of_the_first_order_move_neither_the_sum_nor_a_total():
    whole, _, total = corrected(0.0, [0, 0.03, 0.03], [0, 0, 0])
    assert whole == pytest.approx(1, abs=0.005)
    assert_allclose(total, [0.8, 0.3, 0.3])


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::sklearn_rkhsmeta.SensitivityWarning")
def test_replicated_sites_that_predict_nothing_of_each_other_name_no_input():
    n_named = 0
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X, y = (np.repeat(each, 3, axis=0) for each in (rng.random((30, 3)), rng.normal(size=30)))
        model = RKHSMetaModelCV(random_state=0).fit(X, y + 0.2 * rng.normal(size=90))
        n_named += model.total_indices_.any()
    assert n_named <= 1
