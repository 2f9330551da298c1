import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_rkhsmeta import RKHSMetaModelCV, datasets


def fit(X, y, **settings):
    return RKHSMetaModelCV(random_state=0, **settings).fit(X, y)


def test_a_smooth_noise_free_function_is_recovered():
    problem = datasets.ishigami()
    model = fit(*problem.sample(100, random_state=0), input_distribution=problem.input_distribution)
    assert model.sobol_indices_ == pytest.approx(problem.sobol_indices, abs=1e-3)
    assert all(getattr(kernel, "nu", np.inf) >= 2.5 for kernel in model.kernels_)


def test_each_input_gets_a_kernel_that_suits_it():
    X = np.random.default_rng(0).random((150, 8))
    model = fit(X, (X[:, 0] > 0.4) + np.sin(12 * X[:, 1]))
    step, wave, *idle = model.kernels_
    assert step.nu == 0.5 or step.length_scale < 0.1
    assert getattr(wave, "nu", np.inf) >= 2.5
    assert idle.count(None) >= 5
    assert [kernel is None for kernel in model.kernels_] == list(model.relevances_ == 0)
    assert model.mu_weights_.keys() == set(model.groups_)


@pytest.mark.parametrize("group", [(1, 5), (0, 2, 6)])
def test_an_interaction_with_no_main_effect_is_found(group):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (200, 8))
    model = fit(X, X[:, group].prod(axis=1) + 0.05 * rng.normal(size=200))
    assert model.sobol_indices_[group] > 0.97


def test_max_order_and_groups_bound_what_is_learned():
    X, y = datasets.g_function(c=[0, 0, 0, 0]).sample(150, random_state=0)
    assert max(map(len, fit(X, y, max_order=2).groups_)) == 2
    assert set(fit(X, y, groups=[0, 1, (2, 3)]).groups_) <= {(0,), (1,), (2, 3)}


def test_two_hundred_inputs_need_no_setting():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (500, 200))
    model = fit(X, X[:, 7] + 3**0.5 * X[:, 50] * X[:, 199] + 0.1 * rng.normal(size=500))
    assert_allclose([model.sobol_indices_[7,], model.sobol_indices_[50, 199]], 0.5, atol=0.05)


def test_many_rows_find_what_a_subsample_cannot():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (12_000, 4))
    model = fit(X, np.sin(3 * X[:, 0]) + 0.04 * X[:, 2] + 0.3 * rng.normal(size=12_000))
    assert model.groups_[:2] == [(0,), (2,)]
    assert model.total_indices_[2] == pytest.approx(1e-3, rel=0.5)


def test_pure_noise_gives_a_nearly_constant_model():
    quiet = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X, y = rng.random((200, 10)), rng.normal(size=200)
        quiet += fit(X, y).predict(X).var() < 0.05 * y.var()
    assert quiet >= 9
