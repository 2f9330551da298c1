"""Joint draws, of one output and of many, against the error bars and the true errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc, uniform

from sklearn_rkhsmeta import MultiOutputMetaModel, RKHSGroupLasso, RKHSMetaModelCV

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
X, NEW = qmc.LatinHypercube(3, seed=0).random(24), np.random.default_rng(0).random((60, 3))
T = np.linspace(0, 1, 40)


def default(**settings):
    return RKHSMetaModelCV(input_distribution=uniform(), random_state=0, **settings)


def wave(X):
    return np.sin(5 * X[:, 0] * X[:, 1]) + X[:, 2] ** 2


def ringing(X):
    return (1 + X[:, [0]]) * np.exp(-2 * X[:, [1]] * T) * np.sin((7 + 4 * X[:, [2]]) * T + 0.3)


@pytest.fixture(scope="module")
def one():
    return default().fit(X, wave(X))


@pytest.fixture(scope="module")
def curve():
    return pickle.loads(pickle.dumps(MultiOutputMetaModel(default()).fit(X, ringing(X))))


@pytest.fixture(params=["one", "curve"])
def model(request):
    return request.getfixturevalue(request.param)


def test_draws_have_the_mean_and_the_spread_of_the_error_bars(model):
    rows = np.vstack([NEW, np.where([True, False, False], np.nan, NEW), NEW + np.eye(3)[2]])
    (mean, std), draws = model.predict(rows, return_std=True), model.sample_y(rows, 400)
    assert draws.shape == (*mean.shape, 400)
    for part in np.split(np.arange(len(rows)), 3):
        assert np.median(draws[part].std(axis=-1) / std[part]) == pytest.approx(1, abs=0.2)
        assert np.median(abs(draws.mean(axis=-1) - mean)[part] / std[part]) < 0.25


def test_a_draw_is_one_function_at_whatever_rows(model):
    whole = model.sample_y(NEW, 20, random_state=3, noise=False)
    assert_allclose(model.sample_y(NEW[7:9], 20, 3, noise=False), whole[7:9], atol=1e-7)
    nearby = model.sample_y(NEW + 1e-5, 20, random_state=3, noise=False)
    assert np.median((nearby - whole).std(axis=-1) / whole.std(axis=-1)) < 0.05
    assert not np.allclose(model.sample_y(NEW, 20, random_state=4, noise=False), whole)


def test_the_area_under_a_curve_gets_an_interval_that_independent_errors_would_not_give(curve):
    draws = curve.sample_y(NEW, 200)[:, 20:26]
    errors = (curve.predict(NEW) - ringing(NEW))[:, 20:26].sum(axis=1)
    spreads = draws.sum(axis=1).std(axis=1)
    assert np.mean(abs(errors) < 1.645 * spreads) > 0.7
    assert np.median(spreads / np.linalg.norm(draws.std(axis=2), axis=1)) > 1.4


def test_outputs_that_were_fitted_alone_err_together_and_keep_their_bounds():
    noise = np.random.default_rng(1).normal(0, 0.3, 24)
    Y = np.c_[X[:, 0] + noise, np.maximum(3 * X[:, 1] - 1.2 - noise, 0)]
    model = MultiOutputMetaModel(default()).fit(X, Y)
    assert model.n_components_ is None
    first, second = model.sample_y([[0.5, 0.8, 0.5]], 500)[0]
    assert np.corrcoef(first, second)[0, 1] < -0.2
    assert model.sample_y(NEW, 50)[:, 1].min() == 0


def test_the_noise_is_new_in_each_row_unless_it_is_left_out():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"load": rng.random(80), "alloy": rng.choice(["iron", "tin"], 80)})
    y = table["load"] + (table["alloy"] == "tin") + rng.normal(0, 0.2, 80)
    model, twice = RKHSMetaModelCV(random_state=0).fit(table, y), table.iloc[[0, 0]]
    assert np.diff(model.sample_y(twice, 800), axis=0).std() == pytest.approx(0.28, rel=0.3)
    assert_array_equal(*model.sample_y(twice, 5, noise=False).round(9))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"n_samples": 0}, "n_samples is 0"),
        ({"n_samples": 2.0}, "n_samples is 2.0"),
        ({"noise": "no"}, "noise is 'no'"),
        ({"n_samples": 100_000, "X": np.zeros((10_000, 3))}, "GiB"),
    ],
)
def test_a_bad_request_is_refused(model, arguments, words):
    with pytest.raises(ValueError, match=words):
        model.sample_y(**{"X": NEW} | arguments)


def test_too_many_quantiles_are_refused(one):
    with pytest.raises(ValueError, match="quantiles would take"):
        one.predict_quantiles(np.zeros((100_000, 3)), np.linspace(0.1, 0.9, 10_000))


def test_a_model_with_no_posterior_has_no_draws():
    with pytest.raises(ValueError, match="no posterior"):
        default(kernel="linear", mu_ratios=[0.1], gammas=[0]).fit(X, wave(X)).sample_y(NEW)
    with pytest.raises(ValueError, match="draws"):
        MultiOutputMetaModel(RKHSGroupLasso()).fit(X, ringing(X)).sample_y(NEW)
