import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, softmax
from scipy.stats import uniform
from sklearn.base import clone
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import d2_tweedie_score

from sklearn_rkhsmeta import COSSOClassifier, COSSOClassifierCV, COSSORegressor, COSSORegressorCV

X = np.random.default_rng(0).random((400, 4))
CLASSIFIERS = [COSSOClassifier(mu_ratio=0.01), COSSOClassifierCV(random_state=0)]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("model", CLASSIFIERS)
@pytest.mark.parametrize("labels", [["no", "yes"], [-1, 7], [False, True]])
def test_binary_probabilities_with_any_labels(model, labels, rng):
    truth = expit(6 * X[:, 0] - 3)
    model = clone(model).fit(X, np.array(labels)[1 * (rng.random(400) < truth)])
    assert model.classes_.tolist() == labels
    assert np.abs(model.predict_proba(X)[:, 1] - truth).mean() < 0.06
    f = model.predict_components(X).sum(axis=1) + model.intercept_
    assert_allclose(model.decision_function(X), f, atol=1e-12)
    assert model.predict(X).tolist() == [labels[int(value > 0)] for value in f]


@pytest.mark.parametrize("model", CLASSIFIERS)
def test_three_classes(model, rng):
    truth = softmax(np.column_stack([8 * X[:, 0], 8 * X[:, 1], np.full(400, 5)]), axis=1)
    y = np.array(["a", "b", "c"])[[rng.choice(3, p=row) for row in truth]]
    model = clone(model).fit(X, y)
    assert np.abs(model.predict_proba(X) - truth).mean() < 0.06
    f = model.predict_components(X).sum(axis=1) + model.intercept_
    assert_allclose(model.decision_function(X), f, atol=1e-12)
    assert model.total_indices_[:2].sum() > 0.95


def test_class_weights_are_sample_weights(rng):
    y = rng.random(400) < expit(4 * X[:, 0] - 4)
    balanced = COSSOClassifier(class_weight="balanced").fit(X, y).predict_proba(X)
    by_row = COSSOClassifier().fit(X, y, np.where(y, 1 / y.sum(), 1 / (~y).sum()))
    by_dict = COSSOClassifier(class_weight={True: (~y).sum() / y.sum()}).fit(X, y)
    assert_allclose(by_row.predict_proba(X), balanced, atol=1e-8)
    assert_allclose(by_dict.predict_proba(X), balanced, atol=1e-8)


@pytest.mark.parametrize("model", [*CLASSIFIERS, COSSOClassifier(mu_ratio=1e-5)])
def test_separable_classes_give_a_finite_fit(model):
    y = X[:, 2] > 0.5
    model = clone(model).fit(X, y)
    assert np.isfinite(model.decision_function(X)).all()
    assert model.score(X, y) > 0.98


@pytest.mark.parametrize("model", CLASSIFIERS)
@pytest.mark.parametrize("count", [1, 3])
def test_a_rare_class_gets_about_its_share(model, count):
    model = clone(model).fit(X, np.arange(400) < count)
    assert model.predict_proba(X)[:, 1].mean() == pytest.approx(count / 400, rel=1e-3)


def test_rates_with_an_exposure_work_as_in_poisson_regressor(rng):
    exposure = rng.uniform(0.1, 10, 400)
    rates = rng.poisson(exposure * np.exp(X[:, 0] - 2 * X[:, 1])) / exposure
    ours = COSSORegressor(family="poisson", kernel="linear", mu_ratio=1e-7).fit(X, rates, exposure)
    theirs = PoissonRegressor(alpha=0, tol=1e-10).fit(X, rates, exposure)
    assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-3)


@pytest.mark.parametrize("family", ["poisson", "gamma"])
@pytest.mark.parametrize("kernel", ["auto", "sobolev"])
def test_indices_are_on_the_link_scale_and_free_of_units(family, kernel, rng):
    mean = np.exp(2 + 2 * X[:, 0] + X[:, 1])
    y = rng.poisson(mean) if family == "poisson" else rng.gamma(20, mean / 20)
    model = COSSORegressorCV(family=family, kernel=kernel, random_state=0)
    indices = model.fit(X, y).first_order_indices_
    assert_allclose(indices, [0.8, 0.2, 0, 0], atol=0.04)
    assert_allclose(model.fit(X, 1e-6 * y).first_order_indices_, indices, atol=2e-3)


@pytest.mark.parametrize("estimator", [COSSORegressor, COSSORegressorCV])
def test_counts_that_are_all_or_nearly_all_zero(estimator):
    model = estimator(family="poisson").fit(X, np.zeros(400))
    assert np.isfinite([model.intercept_, model.objective_]).all()
    assert_allclose(model.predict(X), 0, atol=1e-9)
    assert_array_equal(model.total_indices_, 0)
    assert model.fit(X, 1.0 * (np.arange(400) == 5)).predict(X).sum() == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(("n_events", "unit"), [(1, 1.0), (3, 1.0), (6, 0.001)])
def test_a_few_events_at_random_are_not_fitted_one_by_one(n_events, unit):
    y = unit * (np.arange(400) < n_events)
    model = COSSORegressorCV(family="poisson", random_state=0).fit(X, y)
    assert model.predict(X).max() < 0.2 * unit


@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_classifier_does_not_settle_for_all_inputs(seed):
    rng = np.random.default_rng(seed)
    table = rng.random((250, 10))
    y = rng.random(250) < expit(4 * table[:, 0] + 3 * np.sin(np.pi * table[:, 1]) - 4)
    groups = COSSOClassifierCV(max_order=1, random_state=0).fit(table, y).groups_
    assert {(0,), (1,)} <= set(groups)
    assert len(groups) <= 4


def test_folds_without_the_rare_class_do_not_flatter():
    model = COSSOClassifierCV(random_state=0).fit(X, np.arange(400) < 3)
    assert -0.5 < model.summary().validation_r2 <= 0


def test_the_tuned_classifier_is_five_fold_and_finds_an_interaction(rng):
    y = rng.random(400) < expit(25 * (X[:, 0] - 0.5) * (X[:, 3] - 0.5))
    model = COSSOClassifierCV(random_state=0).fit(X, y)
    assert model.groups_[0] == (0, 3)
    assert sum(key.startswith("split") for key in model.cv_results_) == 5
    assert list(model.best_params_) == ["mu"]


def test_the_papers_tuning_keeps_fewer_idle_terms_than_a_path_of_optima(rng):
    table = rng.random((300, 8))
    y = np.sin(2 * np.pi * table[:, 0]) + 4 * (table[:, 1] - 0.5) ** 2 + 0.5 * rng.normal(size=300)
    settings = {"kernel": "sobolev", "random_state": 0}
    tuned = COSSORegressorCV(**settings).fit(table, y)
    path = COSSORegressorCV(mu_ratios=0.5 ** np.arange(12), **settings).fit(table, y)
    assert tuned.groups_[:2] == [(0,), (1,)]
    assert len(tuned.groups_) <= 4 < len(path.groups_)
    assert set(path.mu_weights_.values()) == {1.0}


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_papers_tuning_ends_at_the_optimum_for_its_weights(family, rng):
    y = rng.poisson(np.exp(1 + np.sin(6 * X[:, 1]) + X[:, 3]))
    shared = {"family": family, "kernel": "sobolev", "input_distribution": uniform(0, 1)}
    shared |= {"tol": 1e-9}
    tuned = COSSORegressorCV(mu_weights={(3,): 2.0}, **shared)
    tuned.fit(X[:300], y[:300], X_val=X[300:], y_val=y[300:])
    fixed = COSSORegressor(
        mu=tuned.mu_, groups=tuned.groups_, mu_weights=tuned.mu_weights_, **shared
    ).fit(X[:300], y[:300])
    assert_allclose(fixed.predict(X), tuned.predict(X), rtol=5e-3)
    # The spline that the search scored is that same function.
    power = {"gaussian": 0, "poisson": 1}[family]
    explained = d2_tweedie_score(y[300:], fixed.predict(X[300:]), power=power)
    assert tuned.best_score_ == pytest.approx(explained, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (COSSOClassifier(), np.ones(400), "only one class"),
        (COSSOClassifierCV(), ["a"] * 400, "only one class"),
        (COSSOClassifier(), X[:, 0], "continuous"),
        (COSSOClassifier(class_weight={"z": 2}), X[:, 0] > 0.5, "class_weight names"),
        (COSSORegressor(family="poisson"), np.arange(400) - 2, "2 negative"),
        (COSSORegressorCV(family="gamma"), np.arange(400), "1 value.*positive response"),
        (COSSORegressor(), ["a"] * 400, "COSSOClassifierCV"),
    ],
)
def test_an_impossible_response_is_refused(model, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)
