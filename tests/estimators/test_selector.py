import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import expit
from scipy.stats import multivariate_normal, norm
from sklearn.exceptions import NotFittedError

from sklearn_rkhsmeta import (
    COSSOClassifier,
    COSSOClassifierCV,
    COSSORegressor,
    MultiOutputMetaModel,
    RKHSGroupLasso,
    RKHSMetaModelCV,
    SobolSelector,
)
from sklearn_rkhsmeta._estimators.significance import significant_shares
from sklearn_rkhsmeta._inputs.runs import Runs
from sklearn_rkhsmeta._search.inputs import model as subsets
from sklearn_rkhsmeta._search.inputs.features import Features, Shape, Term
from sklearn_rkhsmeta._solver.losses import SquaredLoss

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
LASSO = RKHSGroupLasso(mu_ratio=0.3)


def kept(estimator, X, y, **given):
    selector = SobolSelector(estimator, threshold="auto").fit(X, y, **given)
    return set(selector.get_support(indices=True).tolist())


def assert_finds(true, found):
    """Every true input is in each set, and there is on average under one idle input."""
    assert all(true <= each for each in found)
    assert sum(len(each - true) for each in found) < len(found)


def tables(n_rows, n_columns, count=4):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        yield rng.normal(size=(n_rows, n_columns)), rng


def test_a_gain_is_the_bayes_factor():
    """The intercept and the noise's variance are integrated out here by brute force."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(12, 2))
    y, features = X.sum(axis=1) + rng.normal(size=12), Features(X, np.zeros(2, bool))
    first, second = Term((0,), Shape.LINE), Term((1,), Shape.SMOOTH)

    def marginal(variances):
        blocks = (size * features.of(t).T @ features.of(t) for t, size in variances.items())
        law = multivariate_normal(cov=np.eye(12) + 1e6 + sum(blocks), allow_singular=False)
        # The factor s cancels the scale of the intercept's prior, which is to be flat.
        return quad(lambda t: 1e12 * law.pdf(y / np.exp(t)) * np.exp(-11 * t), -5, 4)[0]

    runs = Runs(X, y, np.full(12, 1 / 12))
    (trial,) = subsets.SubsetModel(features, runs, SquaredLoss(), {first: 2.0}).trials([second])
    ratios = [marginal({first: 2.0, second: size}) for size in subsets._RATIOS[:12]]
    expected = np.exp(subsets._LOG_PRIOR[:12]) @ ratios / marginal({first: 2.0})
    assert trial.gain == pytest.approx(np.log(expected), abs=1e-3)


@pytest.mark.parametrize(
    ("estimator", "noise"),
    [
        (LASSO, lambda rng: rng.normal(size=100)),
        (LASSO, lambda rng: rng.standard_t(1.5, 100)),
        (COSSOClassifier(mu_ratio=0.5), lambda rng: rng.permutation(100) < 8),
        (COSSORegressor(family="poisson", mu_ratio=0.5), lambda rng: rng.geometric(0.1, 100)),
    ],
)
def test_noise_seldom_gives_an_input(estimator, noise):
    assert sum(bool(kept(estimator, np.exp(X), noise(rng))) for X, rng in tables(100, 10, 15)) <= 2


def test_small_effects_and_a_pure_interaction_are_kept_beside_a_large_one():
    found = []
    for X, rng in tables(200, 12):
        y = 50 * X[:, 0] + X[:, 1] + np.abs(X[:, 2]) + X[:, 3] * X[:, 4] + rng.normal(0, 0.5, 200)
        found.append(kept(LASSO, X, y))
    assert_finds({0, 1, 2, 3, 4}, found)


def test_a_proxy_of_two_inputs_gives_way_to_them():
    """It follows y best, so it enters first."""
    found = []
    for X, rng in tables(200, 6):
        X[:, 2] = X[:, 0] + X[:, 1] + 0.3 * X[:, 2]
        found.append(kept(LASSO, X, X[:, 0] + X[:, 1] + rng.normal(0, 0.3, 200)))
    assert_finds({0, 1}, found)


def test_one_of_two_equal_columns_is_kept_and_no_constant_one():
    X, rng = next(tables(100, 3))
    X[:, 1], X[:, 2] = X[:, 0], 0.1
    assert kept(LASSO, X, X[:, 0] + rng.normal(0, 0.3, 100)) in ({0}, {1})


@pytest.mark.parametrize(
    ("estimator", "draw"),
    [
        (LASSO, lambda f, rng: np.exp(2 * f.sum(axis=1) + rng.normal(size=300))),
        (COSSOClassifier(), lambda f, rng: rng.random(300) < expit(2 * f.sum(axis=1))),
        (COSSOClassifier(), lambda f, rng: np.argmax(np.c_[f, rng.normal(size=300)], axis=1)),
        (COSSORegressor(family="poisson"), lambda f, rng: rng.poisson(np.exp(f.sum(axis=1) / 2))),
        (COSSORegressor(family="gamma"), lambda f, rng: rng.gamma(3, np.exp(f.sum(axis=1) / 2))),
        (MultiOutputMetaModel(LASSO), lambda f, rng: f * [1, 1e-6] * rng.normal(1, 0.3, (300, 2))),
        (
            MultiOutputMetaModel(LASSO, n_components=2),
            lambda f, rng: f @ rng.normal(size=(2, 40)) + rng.normal(size=(300, 40)),
        ),
    ],
)
def test_every_kind_of_response(estimator, draw):
    found = [kept(estimator, X, draw(X[:, [1, 4]], rng)) for X, rng in tables(300, 6, 3)]
    assert_finds({1, 4}, found)


def test_categories_gaps_weights_and_a_declared_law():
    found = []
    for X, rng in tables(240, 4):
        table = pd.DataFrame(X).add_prefix("x")
        table["site"], table["shift"] = rng.choice(list("abcde"), (2, 240))
        y = X[:, 0] + 2 * table["site"].isin(["a", "d"]) + rng.normal(0, 0.5, 240)
        y[:40] += 9 * X[:40, 1]
        table.loc[::7, ["x0", "site"]] = np.nan
        model = RKHSGroupLasso(input_distribution=norm())
        found.append(kept(model, table, y, sample_weight=np.arange(240) >= 40))
    assert_finds({0, 4}, found)


def test_copies_and_shared_errors_are_no_evidence():
    found = []
    for X, rng in tables(30, 6, 8):
        y = rng.normal(size=30).repeat(8)
        found += [kept(LASSO, X.repeat(8, 0), y + size * rng.normal(size=240)) for size in (0, 0.3)]
    assert sum(map(bool, found)) <= 2


def test_runs_that_failed_and_groups_that_are_not_allowed():
    X, rng = next(tables(80, 3))
    y = X[:, 0] + X[:, 1] + rng.normal(0, 0.2, 80)
    model = RKHSMetaModelCV(kernel="linear", on_failed="model", groups=[(0,), (2,)], random_state=0)
    assert kept(model, X, np.where(np.arange(80) % 9, y, np.nan)) - {2} == {0}


def test_a_precise_simulator_keeps_an_effect_that_a_few_features_would_drown():
    X = np.random.default_rng(0).random((70, 4))
    assert kept(None, X, np.exp(3 * X[:, 0] * X[:, 1]) + 0.1 * X[:, 3]) == {0, 1, 3}


def test_a_score_from_barely_more_runs_than_inputs_is_not_trusted():
    X, rng = next(tables(40, 30))
    y = X[:, 0] + rng.normal(0, 0.3, 40)
    model = RKHSGroupLasso(kernel="linear", max_order=1, mu_ratio=1e-4).fit(X, y)
    model._fitted = replace(model._fitted, validation_r2=0.99999)
    assert np.count_nonzero(model.total_indices_) > 20
    assert 1 <= np.count_nonzero(significant_shares(model, X, y, {})) <= 3


@pytest.mark.parametrize("threshold", ["auto", 0.01])
def test_at_most_so_many_of_the_largest(threshold):
    X, rng = next(tables(150, 5))
    y = X[:, 1:4] @ [1, 3, 2] + rng.normal(0, 0.1, 150)
    selector = SobolSelector(RKHSGroupLasso(), threshold=threshold, max_features=2)
    selector.fit(pd.DataFrame(X).add_prefix("x"), y)
    copy = pickle.loads(pickle.dumps(selector))
    assert copy.get_feature_names_out().tolist() == ["x2", "x3"]
    assert_allclose(copy.transform(pd.DataFrame(X).add_prefix("x")), X[:, 2:4])
    assert {1, 2, 3} <= set(copy.set_params(max_features=99).get_support(indices=True))


def test_bad_settings_are_named(g_data):
    with pytest.raises(ValueError, match="'threshold'.*'auto'"):
        SobolSelector(threshold="mean").fit(*g_data)
    with pytest.raises(ValueError, match="'max_features'"):
        SobolSelector(max_features=0).fit(*g_data)
    with pytest.raises(NotFittedError, match="fit again"):
        SobolSelector(LASSO).fit(*g_data).set_params(threshold="auto").get_support()


@pytest.mark.parametrize(
    "convert", [lambda c: np.array(["b", "c", "a"])[c], lambda c: c == 1, pd.Categorical]
)
def test_labels_are_classes(convert):
    X, _ = next(tables(90, 2))
    selector = SobolSelector().fit(X, convert(np.digitize(X[:, 1], [-0.5, 0.5])))
    assert isinstance(selector.estimator_, COSSOClassifierCV)
    assert selector.get_support()[1]


def test_codes_get_a_warning_and_counts_do_not(monkeypatch, recwarn):
    monkeypatch.setattr(SobolSelector, "_estimator", LASSO)
    X, _ = next(tables(90, 2))
    counts = np.repeat([0, 1, 2, 3, 4, 6], [20, 30, 24, 11, 4, 1])
    SobolSelector().fit(X, counts)
    assert not [each for each in recwarn if "codes" in str(each.message)]
    with pytest.warns(UserWarning, match="codes of classes.*COSSOClassifierCV"):
        SobolSelector().fit(X, np.arange(90) % 3)
