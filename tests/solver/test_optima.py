import json
from itertools import combinations
from pathlib import Path

import cvxpy as cp
import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import norm, uniform
from sklearn.exceptions import ConvergenceWarning

from sklearn_rkhsmeta import (
    COSSOClassifier,
    COSSORegressor,
    RKHSGroupLasso,
    RKHSRidgeGroupSparse,
    datasets,
)
from sklearn_rkhsmeta._solver import design
from sklearn_rkhsmeta._solver.descent import update_block
from sklearn_rkhsmeta._solver.system import Penalties

OPTIMA = json.loads((Path(__file__).parents[1] / "data" / "optima.json").read_text())
PAIRS = [g for order in (1, 2) for g in combinations(range(3), order)]


@pytest.mark.parametrize("method", ["exact", "empirical"])
@pytest.mark.parametrize("case", OPTIMA["cases"], ids=lambda c: f"{c['kernel']}-{c['mu']:.4f}")
def test_certified_optima(case, method):
    settings = {key: case[key] for key in ("kernel", "max_order", "mu", "gamma")}
    model = RKHSRidgeGroupSparse(
        input_distribution=uniform(0, 1), basis="gram", tol=1e-11, sobol_method=method, **settings
    ).fit(OPTIMA["X"], OPTIMA["y"])
    assert model.objective_ == pytest.approx(case["objective"], rel=1e-7)
    assert model.mu_max_ == pytest.approx(case["mu_max"], rel=1e-7)
    assert_allclose(model.predict(OPTIMA["X_new"]), case["prediction"], atol=1e-5)
    indices = {",".join(map(str, group)): s for group, s in model.sobol_indices_.items()}
    assert indices == pytest.approx(case[f"sobol_{method}"], abs=1e-5)


def convex_optimum(X, loss, hilbert, empirical=None):
    f, penalty = cp.Variable(), 0
    for group in PAIRS:
        root = oracle.root(oracle.block("sobolev", X, X, group))
        coef = cp.Variable(root.shape[1])
        f, penalty = f + root @ coef, penalty + hilbert(group) * cp.norm(coef)
        if empirical is not None:
            penalty += empirical(group, root @ coef)
    return cp.Problem(cp.Minimize(loss(f) + penalty)).solve(solver="CLARABEL")


@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma", "bernoulli"])
def test_each_family_reaches_an_independent_optimum(family):
    rng = np.random.default_rng(0)
    X, weight = rng.random((24, 3)), rng.uniform(0.5, 2, 24)
    truth = 2 * np.sin(4 * X[:, 0]) + 3 * X[:, 1] * X[:, 2] - 1
    y, loss = {
        "gaussian": (rng.normal(truth), lambda f: cp.square(y - f) / 2),
        "poisson": (rng.poisson(np.exp(truth)), lambda f: cp.exp(f) - cp.multiply(y, f)),
        "gamma": (rng.gamma(3, np.exp(truth) / 3), lambda f: cp.multiply(y, cp.exp(-f)) + f),
        "bernoulli": (rng.binomial(1, expit(truth)), lambda f: cp.logistic(f) - cp.multiply(y, f)),
    }[family]
    model = COSSOClassifier() if family == "bernoulli" else COSSORegressor(family=family)
    model.set_params(max_order=2, input_distribution=uniform(0, 1), basis="gram", tol=1e-9)
    model.fit(X, y, weight)
    optimum = convex_optimum(X, lambda f: weight @ loss(f) / weight.sum(), lambda _: model.mu_)
    assert model.objective_ == pytest.approx(optimum, rel=1e-6)
    assert len(model.groups_) > 2


def test_both_penalties_with_weights_reach_an_independent_optimum():
    X, y = datasets.g_function(3).sample(40, noise=0.1, random_state=0)
    weight = np.random.default_rng(0).dirichlet(np.full(40, 5))
    gammas = {(0,): 0.0, (1, 2): 3.0}
    model = RKHSRidgeGroupSparse(
        kernel="sobolev",
        input_distribution=uniform(0, 1),
        mu=2e-4,
        gamma=0.05,
        mu_weights=lambda group: 1 / len(group) ** 2,
        gamma_weights=gammas,
        basis="gram",
        tol=1e-9,
    ).fit(X, y, weight)
    optimum = convex_optimum(
        X,
        lambda f: weight @ cp.square(y - f),
        lambda group: 2e-4 / len(group) ** 2,
        lambda group, f: 0.05 * gammas.get(group, 1) * cp.norm(cp.multiply(weight**0.5, f)),
    )
    assert model.objective_ == pytest.approx(optimum, rel=1e-6)


@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.01, 1.0, 30.0]))
def test_a_block_stays_zero_exactly_while_its_dual_norm_is_at_most_one(seed, empirical):
    rng = np.random.default_rng(seed)
    z, eigenvalues = rng.normal(size=12), 10 ** rng.uniform(-9, 0, 12)
    (size,) = Penalties([eigenvalues], np.array([empirical]), np.array([1e-3])).dual_norms(z)
    # The bound is tight only when it matters, that is when it is not well below 1.
    z *= 1.5 / size
    (size,) = Penalties([eigenvalues], np.array([empirical]), np.array([1e-3])).dual_norms(z)
    assert update_block(0.9999 * z / size, eigenvalues, empirical, 1e-3, 0.0)[0] is None
    if size > 1:
        assert update_block(1.0001 * z / size, eigenvalues, empirical, 1e-3, 0.0)[0] is not None


@pytest.mark.parametrize("max_iter", [1, 3, 6])
def test_an_unfinished_fit_warns_and_its_gap_bounds_its_error(g_data, max_iter):
    best = RKHSRidgeGroupSparse(mu_ratio=1e-3, tol=1e-10).fit(*g_data).objective_
    with pytest.warns(ConvergenceWarning, match="duality gap"):
        model = RKHSRidgeGroupSparse(mu_ratio=1e-3, max_iter=max_iter).fit(*g_data)
    assert 0 < model.objective_ - best <= model.dual_gap_ * model.objective_


@pytest.mark.parametrize("gamma", [0.0, 0.01])
def test_a_tiny_mu_converges(gamma):
    X, y = datasets.g_function(5).sample(100, random_state=0)
    model = RKHSRidgeGroupSparse(max_order=3, mu_ratio=1e-6, gamma=gamma).fit(X, y)
    assert model.dual_gap_ <= model.tol
    assert model.score(X, y) > 0.999


@pytest.mark.parametrize("gamma", [0.0, 0.01])
def test_strongly_correlated_inputs_converge(gamma):
    rng = np.random.default_rng(0)
    X = norm.cdf(0.95**0.5 * rng.normal(size=(400, 1)) + 0.05**0.5 * rng.normal(size=(400, 6)))
    y = datasets.g_function(6).function(X) + 0.1 * rng.normal(size=400)
    model = RKHSRidgeGroupSparse(mu_ratio=1e-3, gamma=gamma, tol=1e-8).fit(X, y)
    assert model.dual_gap_ <= 1e-8
    assert model.n_iter_ < 300


@pytest.mark.parametrize(
    "model", [RKHSRidgeGroupSparse(gamma=0.05), COSSORegressor(family="gamma", max_order=2)]
)
def test_cross_products_give_the_same_fit_as_rows(model, monkeypatch):
    X, y = datasets.g_function(4).sample(9000, random_state=0)
    model.set_params(tol=1e-8)
    compressed = model.fit(X, y).predict(X[:50])
    monkeypatch.setattr(design, "MANY_ROWS", 10**6)
    assert_allclose(model.fit(X, y).predict(X[:50]), compressed, atol=1e-5)


def test_the_optimum_is_over_all_candidates_not_only_those_tried():
    X = np.random.default_rng(0).uniform(-1, 1, (300, 25))
    model = RKHSGroupLasso(max_order=3, mu_ratio=0.05).fit(X, X[:, 3] * X[:, 11] * X[:, 24])
    assert (3, 11, 24) in model.groups_
    listed = RKHSGroupLasso(groups=model.groups_, mu=model.mu_).fit(
        X, X[:, 3] * X[:, 11] * X[:, 24]
    )
    assert listed.objective_ == pytest.approx(model.objective_, rel=1e-3)
