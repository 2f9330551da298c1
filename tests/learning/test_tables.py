"""What ordinary tables have: gaps, calendars, uneven weights and wild readings."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import sklearn_rkhsmeta as rkhs

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")


def smooth(X):
    return np.sin(3 * X[:, 0]) + X[:, 1] ** 2


def fit(X, y, **given):
    return rkhs.RKHSMetaModelCV(random_state=0).fit(X, y, **given)


def test_being_missing_has_an_effect_that_counts_in_the_index():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.random(80), "idle": rng.random(80)})
    X.loc[:19, "idle"] = np.nan
    model = fit(X, np.sqrt(12) * X["a"] + 2 * X["idle"].isna() + rng.normal(0, 0.1, 80))
    new = pd.DataFrame({"a": 0.5, "idle": [np.nan, 0.5]})
    mean, std = model.predict(new, return_std=True)
    assert_allclose(mean, [np.sqrt(3) + 2, np.sqrt(3)], atol=0.15)
    assert np.all(std < 0.2) and model.validation_r2_ > 0.97
    share = 0.75 / (0.75 + 12 * X["a"].var(ddof=0))
    assert model.total_indices_[1] == pytest.approx(share, abs=0.04)
    low, high = rkhs.sobol_intervals(model, random_state=0).total[1]
    assert share - 0.15 < low < high < share + 0.15
    assert_allclose(model.intercept_ + model.predict_components(new).sum(axis=1), mean)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(new), mean)


@pytest.mark.parametrize("effect", [0.0, 2.0])
def test_a_classifier_learns_from_a_gap_only_what_it_tells(effect):
    rng = np.random.default_rng(1)
    X, is_missing = rng.random((1200, 2)), np.arange(1200) < 300
    chances = expit(2 * X[:, 0] - 1.5 + effect * is_missing)
    X[is_missing, 1] = np.nan
    model = rkhs.COSSOClassifierCV(random_state=0).fit(X, rng.random(1200) < chances)
    found = model.predict_proba(X)[:, 1]
    for rows in (is_missing, ~is_missing):
        assert found[rows].mean() == pytest.approx(chances[rows].mean(), abs=0.07)
    assert (model.total_indices_[1] > 0.3) == (effect > 0)


def test_incomplete_rows_are_not_noise():
    X, new = np.random.default_rng(2).random((2, 30, 2))
    y, X[[0, 1], [0, 1]] = smooth(X), np.nan
    model = rkhs.RKHSMetaModelCV(input_distribution=stats.uniform(), random_state=0).fit(X, y)
    assert np.median(abs(model.predict(new) - smooth(new))) < 1e-3 and model.noise_std_ < 3e-3


def test_a_holiday_is_held_by_its_term_and_its_band():
    rng = np.random.default_rng(3)
    effect = np.linspace(-1, 1, 30) - 3 * np.isin(np.arange(30), [4, 17])
    X = np.tile(np.arange(30), 3)[:, None]
    model = fit(X, effect[X[:, 0]] + rng.normal(0, 0.2, 90))
    terms, stds = (each[:, 0] for each in model.predict_components(X[:30], return_std=True))
    assert np.all(abs(terms - effect + effect.mean()) < 4 * stds) and stds.max() < 0.25
    assert model.noise_std_ == pytest.approx(0.2, rel=0.3)


@pytest.mark.parametrize("power", [0, 1])
def test_weights_are_precisions_only_if_the_rows_agree(power):
    rng = np.random.default_rng(4)
    X, weight = rng.random((70, 2)), rng.lognormal(0, 1.5, 70)
    noise = 0.1 * rng.normal(size=70) / (weight / weight.mean()) ** (power / 2)
    model = fit(X, smooth(X) + noise, sample_weight=weight)
    assert model.noise_std_ == pytest.approx(0.1, rel=0.3)


def test_wild_readings_widen_neither_the_noise_nor_the_validation_error():
    rng = np.random.default_rng(5)
    X, new = rng.random((2, 50, 2))
    y = smooth(X) + 0.05 * rng.normal(size=50) + 30 * (np.arange(50) < 4)
    model = rkhs.RKHSMetaModelCV(noise_distribution="student", random_state=0)
    model.fit(X, y, X_val=new, y_val=np.r_[80, smooth(new)[1:]])
    assert model.noise_std_ == pytest.approx(0.05, rel=0.4) and model.validation_r2_ > 0.85


@pytest.mark.parametrize("basis", ["spectral", "gram"])
def test_a_line_goes_on_for_one_more_year(basis):
    years = np.repeat([2020.0, 2021, 2022, 2023], 5)[:, None]
    model = rkhs.RKHSGroupLasso(kernel="linear", basis=basis).fit(years, 2 * years[:, 0])
    before, last, following, far = model.predict([[2022], [2023], [2024], [2050]])
    assert following - last == pytest.approx(last - before, rel=1e-4) and last - before > 1.5
    assert far < following + 1.01


def test_the_selector_finds_a_class_that_three_inputs_set_together():
    X = np.random.default_rng(6).random((200, 7)) < 0.5
    y = np.where(X[:, 0] ^ X[:, 2] ^ X[:, 5], "pass", "fail")
    selector = rkhs.SobolSelector(threshold="auto").fit(X, y)
    assert selector.get_support(indices=True).tolist() == [0, 2, 5]


@pytest.mark.parametrize("seed", range(3))
def test_rare_levels_that_never_meet_are_priced_by_their_own_effects(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"size": rng.random(400), "flat": rng.random(400) < 0.1})
    X["auction"] = (rng.random(400) < 0.15) & ~X["flat"]
    is_bargain = X["auction"] & (X["size"] > 0.8)
    y = np.exp(X["size"] - 0.3 * X["flat"] - is_bargain) * rng.gamma(100, 0.01, 400)
    model = rkhs.COSSORegressorCV(family="gamma", random_state=0).fit(X, y)
    new = pd.DataFrame({"size": [0.3, 0.95], "flat": True, "auction": True})
    assert_allclose(np.log(model.predict(new)), [0.0, -0.35], atol=0.4)
