from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_rkhsmeta import RKHSGroupLasso, dependent_indices

N = 2000


def indices(X, y, **parameters):
    model = RKHSGroupLasso(**{"max_order": 1, "mu_ratio": 1e-4} | parameters).fit(X, y)
    return dependent_indices(model, X, random_state=0)


def of_a_linear_function(covariance, slopes):
    """With c = Σβ and Gaussian inputs, Var E[βᵀx | x_u] is c_uᵀ Σ_uu⁻¹ c_u."""
    c, inputs = covariance @ slopes, range(len(slopes))

    def explained(u):
        u = list(u)
        return c[u] @ np.linalg.solve(covariance[np.ix_(u, u)], c[u]) / (slopes @ c) if u else 0

    def gain(a, order):
        return explained(order[: order.index(a) + 1]) - explained(order[: order.index(a)])

    return (
        [explained([a]) for a in inputs],
        [1 - explained(set(inputs) - {a}) for a in inputs],
        [np.mean([gain(a, order) for order in permutations(inputs)]) for a in inputs],
    )


@pytest.mark.parametrize(
    ("covariance", "slopes"),
    [
        ([[1, 0.5, 0, 0.8], [0.5, 1, 0, 0.3], [0, 0, 1, 0], [0.8, 0.3, 0, 1]], [1, 1, 1.5, 0]),
        ((-0.7) ** np.abs(np.subtract.outer(range(6), range(6))), [1, 0, 2, 1, 0, -1]),
    ],
)
def test_a_linear_function_of_gaussian_inputs(covariance, slopes):
    covariance, slopes = np.array(covariance), np.array(slopes)
    X = np.random.default_rng(0).multivariate_normal(0 * slopes, covariance, N, method="cholesky")
    result = indices(X, X @ slopes)
    expected = of_a_linear_function(covariance, slopes)
    assert_allclose([result.first_order, result.total, result.shapley], expected, atol=0.04)
    assert result.first_order[slopes == 0].min() > 0.15
    assert result.cautions == ()


def test_weak_ties_along_a_long_chain_add_up():
    covariance, slopes = 0.7 ** np.abs(np.subtract.outer(range(12), range(12))), np.ones(12)
    X = np.random.default_rng(0).multivariate_normal(0 * slopes, covariance, N, method="cholesky")
    expected = (covariance @ slopes) ** 2 / (slopes @ covariance @ slopes)
    assert_allclose(indices(X, X @ slopes).first_order, expected, atol=0.04)


def test_independent_inputs_have_their_sobol_indices():
    X = np.random.default_rng(0).uniform(-1, 1, (N, 3))
    result = indices(X, X[:, 0] + 3 * X[:, 1] * X[:, 2], max_order=2)
    expected = np.array([[2, 0, 0], [2, 6, 6], [2, 3, 3]]) / 8
    assert_allclose([result.first_order, result.total, result.shapley], expected, atol=0.02)


def test_a_category_that_shifts_a_number():
    rng = np.random.default_rng(0)
    codes = rng.integers(3, size=N)
    X = pd.DataFrame({"<site>": np.array(["a", "b", "c"])[codes]})
    X["depth"] = np.array([0, 3, 1])[codes] + rng.normal(size=N)
    result, share = indices(X, X["depth"]), 14 / 23
    expected = [[share, 0, share / 2], [1, 1 - share, 1 - share / 2]]
    assert_allclose(result.to_frame().loc[["<site>", "depth"]], expected, atol=0.03)
    assert str(result).splitlines()[3].startswith("depth")
    assert "&lt;site&gt;" in result._repr_html_()


def test_two_categories_that_mostly_agree():
    first = np.arange(N) % 3
    second = np.where(np.arange(N) % 10 < 7, first, np.random.default_rng(0).integers(3, size=N))
    result = indices(np.c_[first, second], first == 1, categorical_features=[0, 1])
    assert_allclose([result.first_order, result.total], [[1, 0.49], [0.51, 0]], atol=0.03)


def test_a_tie_with_no_correlation():
    rng = np.random.default_rng(0)
    u = rng.uniform(-1, 1, N)
    X = np.c_[u, u**2 + 0.1 * rng.normal(size=N)]
    share = 4 / 45 / (4 / 45 + 0.01)
    assert_allclose(indices(X, X[:, 1]).first_order, [share, 1], atol=0.03)


def test_shares_of_a_whole_determine_each_other():
    X = np.random.default_rng(0).dirichlet(np.ones(4), 500)
    assert indices(X, X[:, 0]).total.max() < 0.03


def test_a_product_of_columns_gets_a_caution():
    a, b = np.random.default_rng(0).normal(size=(2, 500))
    (caution,) = indices(np.c_[a, b, a * b], a + a * b).cautions
    assert caution.kind == "dependence"
    assert "x2 follows the interaction of x0 and x1" in caution


def test_gaps_and_constant_columns_and_the_seed(plant):
    X, y = plant
    X = X.assign(idle=X["idle"].where(X.index % 4 > 0), fixed=1.0, empty=np.nan)
    model, before = RKHSGroupLasso(max_order=1).fit(X, y), X.copy()
    first, second = (dependent_indices(model, X, random_state=1) for _ in range(2))
    assert_allclose(first.total, model.total_indices_, atol=0.02)
    assert_array_equal(first.shapley, second.shapley)
    assert X.equals(before)


def test_a_constant_model_has_zeros(g_data):
    result = indices(g_data[0], np.ones(150))
    assert not result.to_frame().to_numpy().any()
    assert [caution.kind for caution in result.cautions] == ["constant"]


def test_bad_input_is_refused(g_data):
    X, y = g_data
    model = RKHSGroupLasso(max_order=1).fit(X, y)
    with pytest.raises(ValueError, match="at least 30"):
        dependent_indices(model, X[:10])
    with pytest.raises(ValueError, match="features"):
        dependent_indices(model, X[:, :2])
    wide = np.random.default_rng(0).random((30, 101))
    with pytest.raises(ValueError, match="at most 100"):
        indices(wide, wide[:, 0], mu_ratio=0.5)
