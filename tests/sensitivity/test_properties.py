import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_rkhsmeta import RKHSMetaModelCV, RKHSRidgeGroupSparse, datasets

seeds = st.integers(0, 10**6)
names = st.sampled_from(["matern", "gaussian", "brownian", "quad", "sobolev"])
bases = st.sampled_from(["gram", "spectral", "subset"])


def draw(seed, n=70):
    rng = np.random.default_rng(seed)
    X, a = rng.random((n, 3)), rng.uniform(1, 3, 3)
    y = np.sin(3 * a[0] * X[:, 0]) + 3 * a[1] * X[:, 0] * X[:, 1] + a[2] * X[:, 2] ** 2
    return X, y + 0.05 * rng.normal(size=n)


def fit(X, y, **settings):
    settings = {"max_order": 3, "mu_ratio": 3e-3, "tol": 1e-9, "random_state": 0} | settings
    return RKHSRidgeGroupSparse(**settings).fit(X, y)


@given(seeds, names, bases)
def test_terms_are_centred_and_orthogonal_under_the_empirical_law(seed, kernel, basis):
    X, y = draw(seed, n=20)
    model = fit(X, y, kernel=kernel, basis=basis)
    terms = model.predict_components(np.stack(np.meshgrid(*X.T), axis=-1).reshape(-1, 3))
    second = terms.T @ terms / len(terms)
    assert_allclose(terms.mean(axis=0), 0, atol=1e-9)
    assert_allclose(
        second / second.trace(), np.diag(list(model.sobol_indices_.values())), atol=1e-9
    )


@given(seeds, names, bases)
def test_components_add_up_and_indices_are_shares(seed, kernel, basis):
    X, y = draw(seed)
    model = fit(X, y, kernel=kernel, basis=basis)
    assert_allclose(model.predict_components(X).sum(axis=1) + model.intercept_, model.predict(X))
    indices = list(model.sobol_indices_.values())
    assert list(model.sobol_indices_) == model.groups_
    assert indices == sorted(indices, reverse=True)
    assert min(indices) > 0
    assert sum(indices) == pytest.approx(1)
    assert model.shapley_effects_.sum() == pytest.approx(1)
    assert np.all(model.first_order_indices_ <= model.shapley_effects_ + 1e-15)
    assert np.all(model.shapley_effects_ <= model.total_indices_ + 1e-15)


@pytest.mark.parametrize(
    "model",
    [RKHSRidgeGroupSparse(basis=basis, mu_ratio=1e-3) for basis in ("gram", "spectral")]
    + [RKHSMetaModelCV(random_state=0)],
)
def test_indices_agree_with_pick_freeze_on_predict(model):
    laws = [stats.uniform(0, 1), stats.beta(2, 3), stats.norm(0.5, 0.2)]
    model.set_params(input_distribution=laws).fit(*draw(0))
    sampled = stats.sobol_indices(
        func=lambda x: model.predict(x.T), n=2**13, dists=laws, random_state=0
    )
    assert_allclose(model.first_order_indices_, sampled.first_order, atol=5e-3)
    assert_allclose(model.total_indices_, sampled.total_order, atol=5e-3)


@given(seeds, names, st.floats(-9, 12), st.floats(-9, 12))
def test_units_and_order_change_no_index(seed, kernel, x_exponent, y_exponent):
    X, y = draw(seed)
    rng = np.random.default_rng(seed)
    rows, columns = rng.permutation(len(y)), rng.permutation(3)
    changed = fit(
        ((X + 3) * [10**x_exponent, 1, 7])[rows][:, columns],
        -(y[rows] - 40) * 10**y_exponent,
        kernel=kernel,
    )
    expected = fit(X, y, kernel=kernel).total_indices_[columns]
    assert_allclose(changed.total_indices_, expected, atol=1e-6)


def test_units_change_no_index_of_the_learned_model():
    X, y = draw(1)
    plain, scaled = (
        RKHSMetaModelCV(random_state=0).fit(*data).total_indices_
        for data in ((X, y), (X * [1e-9, 1e12, 5] + [0, 1e13, -2], 1e-7 * y + 1))
    )
    assert_allclose(scaled, plain, atol=1e-4)


@given(seeds, names, bases)
def test_mu_max_is_where_the_model_stops_being_constant(seed, kernel, basis):
    X, y = draw(seed)
    settings = {"kernel": kernel, "basis": basis, "gamma": 0}
    just_below = fit(X, y, mu_ratio=0.999, **settings)
    constant = fit(X, y, mu=just_below.mu_max_, **settings)
    assert just_below.groups_
    assert constant.sobol_indices_ == {}
    assert_allclose(constant.predict(X), y.mean())


def test_ancova_is_each_terms_covariance_with_the_model():
    rng = np.random.default_rng(0)
    X = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 500)
    model = fit(
        X, 2 * X[:, 0] - X[:, 1], kernel="linear", mu_ratio=1e-6, gamma=0, sobol_method="ancova"
    )
    covariances = np.cov(X.T) @ [2, -1] * [2, -1]
    assert_allclose(model.first_order_indices_, covariances / covariances.sum(), atol=1e-3)
    overlap = 4 * np.cov(X.T)[0, 1] / (np.var(X, axis=0, ddof=1) @ [4, 1])
    assert model.term_dependence_ == pytest.approx(overlap, abs=1e-3)


@pytest.mark.parametrize("problem", [datasets.g_function(c=[0, 1, 9]), datasets.ishigami(b=0.05)])
def test_the_test_functions_have_the_indices_they_claim(problem):
    sampled = stats.sobol_indices(
        func=lambda x: problem.function(x.T),
        n=2**15,
        dists=problem.input_distribution,
        random_state=0,
    )
    assert_allclose(problem.first_order_indices, sampled.first_order, atol=2e-3)
    assert_allclose(problem.total_indices, sampled.total_order, atol=2e-3)
    assert sum(problem.sobol_indices.values()) == pytest.approx(1)
