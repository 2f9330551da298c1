import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import sklearn_rkhsmeta as rkhs

DAY = {"hour": 24}
NIGHT = pd.DataFrame({"hour": [23.0, 23.5, 0.0, 0.5, 1.0], "heat": 0.5})


def load(X):
    return np.exp(np.cos(2 * np.pi * (X["hour"] - 2) / 24)) * (1 + X["heat"])


def later(X, hours):
    return X.assign(hour=X["hour"] + hours)


@pytest.fixture(scope="module")
def days():
    """No row lies in the three hours around midnight, and the rows are of several days."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"hour": rng.uniform(1.5, 22.5, 80), "heat": rng.random(80)})
    X = later(X, 24 * rng.integers(-3, 3, 80))
    return X, load(X) + rng.normal(0, 0.03, 80)


@pytest.fixture(scope="module")
def learned(days):
    return rkhs.RKHSMetaModelCV(periodic=DAY, random_state=0).fit(*days)


@pytest.mark.parametrize("basis", ["gram", "spectral"])
@pytest.mark.parametrize("kernel", ["matern", "gaussian", "brownian", "quad", "sobolev"])
def test_a_named_kernel_has_no_seam(days, kernel, basis):
    """The fit is the same wherever the day is said to start."""
    X, y = days
    model = rkhs.RKHSGroupLasso(kernel=kernel, basis=basis, periodic=DAY, mu_ratio=1e-3, tol=1e-7)
    predicted = model.fit(X, y).predict(NIGHT)
    assert_allclose(predicted, load(NIGHT), rtol=0.15)
    assert_allclose(model.predict(later(NIGHT, -240)), predicted, rtol=1e-6)
    turned = model.fit(X.assign(hour=(X["hour"] + 9) % 24), y)
    assert_allclose(turned.predict(later(NIGHT, 9)), predicted, rtol=0.01)


def test_a_learned_model_its_doubt_and_its_draws_wrap_round(learned):
    model = pickle.loads(pickle.dumps(learned))
    assert_allclose(model.predict(NIGHT), load(NIGHT), rtol=0.05)
    for answer in (
        lambda X: model.predict(X, return_std=True),
        lambda X: model.sample_y(X, 3, random_state=0),
    ):
        assert_allclose(answer(later(NIGHT, 2400)), answer(NIGHT), rtol=1e-4)


def test_the_indices_of_a_bearing_under_its_declared_law():
    laws = [stats.uniform(-180, 360), stats.uniform(-1, 2)]
    X = rkhs.initial_runs(laws, 40, random_state=0)
    y = np.sin(np.radians(X[:, 0])) * (1 + X[:, 1])
    model = rkhs.RKHSMetaModelCV(input_distribution=laws, periodic={0: 360}, random_state=0)
    assert model.fit(X, y).sobol_indices_ == pytest.approx({(0,): 0.75, (0, 1): 0.25}, abs=0.005)


def test_counts_with_weights_and_gaps(days):
    X, rng = days[0].copy(), np.random.default_rng(1)
    exposure = rng.uniform(50, 100, len(X))
    rates, X.loc[:3, "hour"] = rng.poisson(exposure * load(X)) / exposure, np.nan
    model = rkhs.COSSORegressorCV(family="poisson", periodic=DAY, random_state=0)
    assert_allclose(model.fit(X, rates, exposure).predict(NIGHT), load(NIGHT), rtol=0.15)


def test_many_outputs_and_the_transformer(days):
    X, y = days
    several = rkhs.MultiOutputMetaModel(rkhs.RKHSGroupLasso(periodic=DAY)).fit(X, np.c_[y, y**2])
    blocks = rkhs.ANOVAKernelTransformer(periodic=DAY).fit(X)
    for answer in (several.predict, blocks.transform):
        assert_allclose(answer(later(NIGHT, 480)), answer(NIGHT), atol=1e-5)
    assert blocks.kernels_ == [rkhs.kernels.Matern()] * 2


def test_a_grid_search_finds_the_period(days):
    grid = {"periodic": [None, {"hour": 17}, DAY]}
    assert (
        GridSearchCV(rkhs.RKHSGroupLasso(), grid, cv=2).fit(*days).best_params_["periodic"] == DAY
    )


def test_values_that_are_whole_periods_apart_are_one_value(days):
    X = days[0].assign(hour=0.1 * (np.arange(80) % 7))
    model = rkhs.COSSORegressorCV(periodic={"hour": 0.1}, random_state=0)
    assert model.fit(X, X["heat"] + X["hour"]).groups_ == [(1,)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"periodic": {"day": 7}}, "periodic names the column 'day'"),
        ({"periodic": {"heat": 0}}, "periodic gives the column 'heat' the period 0"),
        ({"periodic": {"heat": np.nan}}, "period nan"),
        ({"periodic": {"heat": "24"}}, "period '24'"),
        ({"periodic": {"alloy": 3}}, "'alloy', which is categorical"),
        ({"periodic": 24}, "'periodic' parameter"),
        ({"periodic": {"heat": 9}, "kernel": np.minimum}, r"'heat'.*k\(0, z\) ≠ k\(1, z\)"),
    ],
)
def test_a_bad_period_is_named(plant, settings, message):
    with pytest.raises(ValueError, match=message):
        clone(rkhs.RKHSGroupLasso(**settings)).fit(*plant)
