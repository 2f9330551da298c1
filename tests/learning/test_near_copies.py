"""The steps of a finite difference are no more evidence than they are."""

import pickle

import numpy as np
import pytest
from made_tables import with_steps
from numpy.testing import assert_array_equal
from scipy.stats import qmc, uniform

from sklearn_rkhsmeta import RKHSMetaModelCV, datasets

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")


def latin(n_sites, n_inputs, seed):
    return 0.99 * qmc.LatinHypercube(n_inputs, seed=seed).random(n_sites)


def default():
    return RKHSMetaModelCV(input_distribution=uniform(), random_state=0)


@pytest.mark.parametrize("seed", [5, 1102])
def test_tiny_steps_do_not_force_a_model_through_what_it_cannot_resolve(seed):
    def f(X):  # The trend is about half of the variance, and 40 sites show little of the rest.
        return 3 * X[:, 0] + 2 * X[:, 1] ** 2 + 1.3 * np.sin(25 * X[:, 2] * X[:, 3] + 19 * X[:, 0])

    X, new = with_steps(latin(40, 4, seed)), np.random.default_rng(0).random((2000, 4))
    model = default().fit(X, f(X))
    score, (mean, std) = model.score(new, f(new)), model.predict(new, return_std=True)
    assert score > 0.35
    assert model.summary().validation_r2 < score + 0.2
    assert np.mean(abs(mean - f(new)) < 1.645 * std) > 0.8


def test_few_sites_with_steps_give_most_of_a_wavy_function_and_a_fair_score_and_are_saved():
    def f(X):
        return datasets.ishigami().function(2 * np.pi * X - np.pi)

    X, new = with_steps(latin(30, 3, seed=4)), np.random.default_rng(0).random((2000, 3))
    model = default().fit(X, f(X))
    assert model.score(new, f(new)) > 0.6
    assert model.validation_r2_ == pytest.approx(model.score(new, f(new)), abs=0.25)
    assert_array_equal(
        pickle.loads(pickle.dumps(model)).predict(new, return_std=True),
        model.predict(new, return_std=True),
    )
