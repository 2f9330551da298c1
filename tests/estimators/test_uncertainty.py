import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from scipy.stats import uniform
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_rkhsmeta import COSSOClassifierCV, RKHSMetaModelCV, sobol_intervals, suggest_runs


def function(X):
    return np.sin(5 * X[:, 0]) + 2 * np.abs(X[:, 1] - 0.4) ** 1.5 + X[:, 0] * X[:, 1]


def runs(n, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n, 2))
    return X, function(X) + noise * rng.normal(size=n)


@pytest.fixture(scope="module")
def noisy():
    return RKHSMetaModelCV(input_distribution=uniform(), random_state=0).fit(*runs(200, 0.2))


@pytest.fixture(scope="module")
def exact():
    X = runs(40)[0]
    X = X[np.abs(X[:, 0] - 0.5) > 0.15]
    return RKHSMetaModelCV(random_state=0).fit(X, function(X)), X


def test_error_bars_cover_new_observations(noisy):
    X, y = runs(3000, 0.2, seed=1)
    mean, std = noisy.predict(X, return_std=True)
    assert_array_equal(mean, noisy.predict(X))
    assert 0.85 < np.mean(np.abs(y - mean) < 1.645 * std) < 0.95
    assert noisy.noise_std_ == pytest.approx(0.2, rel=0.15)


def test_the_deviation_is_least_at_the_runs_and_grows_away_from_them(exact):
    model, X = exact
    at_runs = np.median(model.predict(X, return_std=True)[1])
    away = np.array([[0.5, 0.5], [1.3, 0.5], [3, 0.5], [30, 0.5]])
    deviations = model.predict(away, return_std=True)[1]
    assert at_runs < 0.01 * function(X).std()
    assert np.all(np.diff([at_runs, *deviations]) > 0)
    of_terms = model.predict_components(away, return_std=True)[1][:, model.groups_.index((0,))]
    assert np.all(np.diff(of_terms) > 0)


def test_a_gap_adds_the_variance_of_its_input(noisy):
    std = noisy.predict([[np.nan, 0.5]], return_std=True)[1]
    along = np.column_stack([np.linspace(0, 1, 200), np.full(200, 0.5)])
    assert std[0] == pytest.approx(np.hypot(function(along).std(), 0.2), rel=0.2)


def test_a_terms_deviation_is_of_the_size_of_its_error():
    """The errors along one term go together, so several studies are pooled."""
    grid, errors = np.linspace(0, 1, 400), []
    truth = np.sin(5 * grid) + grid / 2
    for seed in range(4):
        model = RKHSMetaModelCV(input_distribution=uniform(), random_state=0)
        model.fit(*runs(60, 0.2, seed))
        terms, std = model.predict_components(np.column_stack([grid, grid]), return_std=True)
        main = model.groups_.index((0,))
        errors.append((terms[:, main] - (truth - truth.mean())) / std[:, main])
    assert std.shape == terms.shape
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) < 1.8


def test_each_class_has_deviations_that_shrink_with_more_rows():
    rng = np.random.default_rng(0)
    X = rng.random((1200, 2))
    y = np.sum(rng.random((2, 1200)) < expit(6 * X[:, 0] - 3), axis=0)
    few, many = (
        COSSOClassifierCV(random_state=0)
        .fit(X[:n], y[:n])
        .predict_components(X, return_std=True)[1]
        for n in (150, 1200)
    )
    assert many.shape[::2] == (1200, 3)
    assert 0 < many[:, 0].mean() < 0.7 * few[:, 0].mean()


def test_a_pipeline_passes_return_std_on():
    X, y = runs(30, 0.1)
    pipeline = make_pipeline(StandardScaler(), RKHSMetaModelCV(random_state=0)).fit(X, y)
    direct = pipeline[-1].predict(pipeline[0].transform(X), return_std=True)
    assert_array_equal(pipeline.predict(X, return_std=True), direct)


def test_a_saved_model_is_as_sure_as_it_was(noisy):
    copy, X = pickle.loads(pickle.dumps(noisy)), runs(5, seed=2)[0]
    for ask in (
        lambda model: model.predict(X, return_std=True),
        lambda model: model.predict_components(X, return_std=True),
        lambda model: sobol_intervals(model, random_state=0).total,
        lambda model: suggest_runs(model, 3, random_state=0),
    ):
        assert_allclose(ask(copy), ask(noisy), rtol=1e-6)


def test_a_constant_response_is_certain():
    X = runs(10)[0]
    model = RKHSMetaModelCV().fit(X, np.full(10, 3.0))
    assert_array_equal(model.predict(X, return_std=True), [[3.0] * 10, [0.0] * 10])
    assert model.noise_std_ == 0
    assert not sobol_intervals(model).total.any()
    assert suggest_runs(model, 4).shape == (4, 2)


def test_a_model_with_no_posterior_says_how_to_get_one():
    X, y = runs(30)
    model = RKHSMetaModelCV(kernel="matern", mu_ratios=[0.1], gammas=[0])
    with pytest.raises(NotFittedError):
        model.predict(X, return_std=True)
    assert model.fit(X, y).noise_std_ is None
    for ask in (
        lambda: model.predict(X, return_std=True),
        lambda: model.predict_components(X, return_std=True),
        lambda: sobol_intervals(model),
        lambda: suggest_runs(model, 3),
    ):
        with pytest.raises(ValueError, match="no posterior.*kernel='auto'"):
            ask()
