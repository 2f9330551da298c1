"""Sampled corrections become terms whose variances have the right sum and totals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_rkhsmeta import RKHSGroupLasso, RKHSMetaModelCV
from sklearn_rkhsmeta._sensitivity.indices import by_input
from sklearn_rkhsmeta._sensitivity.remainders import Corrections, Sampling, attribute, single_inputs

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


@pytest.mark.parametrize("totals", [[0, 0, 0], [0.7, 0.4, 0.1], [0, 0, 1]])
@pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
def test_corrections_are_right_however_the_sample_is_steered(totals):
    """With standard normal inputs, e = a and r = a / 2 + b² + a c."""
    model = RKHSGroupLasso(input_distribution=stats.norm()).fit(np.eye(3), np.arange(3.0))

    def split(X):
        a, b, c = np.hsplit(X, 3)
        return a, a / 2 + b**2 + a * c

    laws, sampling = model._fitted.inputs.laws, Sampling(2**14, np.ones((1, 1)), np.array(totals))
    found = Corrections.of(split, laws, single_inputs(laws), sampling)
    assert_allclose([found.means[0], found.covariance[0, 0]], [1, 4.25], rtol=0.02)
    assert_allclose(found.total.ravel(), [2.25, 2, 1], rtol=0.03)
    assert_allclose(found.first_order.ravel(), [1.25, 2, 0], atol=0.1)
