import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_rkhsmeta import ANOVAKernelTransformer, RKHSGroupLasso, kernels

#: Every level of the second column is equally frequent, and the first column is a fine grid.
X = np.column_stack([(np.arange(600) + 0.5) / 600, np.arange(600) % 6])


def gram(kernel, column):
    transformer = ANOVAKernelTransformer(
        kernel=kernel, groups=[(column,)], categorical_features=[1], output="features"
    )
    features = transformer.fit_transform(X)
    return features @ features.T


@pytest.mark.parametrize("name", ["matern", "gaussian", "brownian", "linear", "quad", "sobolev"])
def test_a_categorical_column_has_the_variance_of_a_numeric_one(name):
    assert gram(name, 1).diagonal() == pytest.approx(gram(name, 0).diagonal().mean(), rel=0.05)


def test_cossos_formula_is_had_by_name():
    expected = 6.0 * (X[:, 1, None] == X[:, 1]) - 1
    assert_allclose(gram(["sobolev", "categorical"], 1), expected, atol=1e-9)
    assert_allclose(gram(["sobolev", kernels.Categorical(2.5)], 1), expected / 2, atol=1e-9)


def test_an_idle_column_of_many_levels_does_not_crowd_out_the_numbers():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((1500, 3)), columns=list("abc"))
    table["site"] = pd.Categorical(rng.integers(100, size=1500))
    y = np.sin(4 * table.a) + table.b + 0.3 * rng.normal(size=1500)
    model = RKHSGroupLasso(max_order=2, mu_ratio=0.05).fit(table, y)
    assert model.groups_ == [(0,), (1,)]


def test_a_table_of_categories_alone_keeps_its_interactions():
    rng = np.random.default_rng(0)
    table = rng.integers(12, size=(4000, 2))
    cells = rng.normal(size=(12, 12))
    y = cells[tuple(table.T)]
    model = RKHSGroupLasso(mu_ratio=1e-3, categorical_features=[0, 1]).fit(table, y)
    assert model.score(table, y) > 0.999


@pytest.mark.parametrize("variance", [0, -1.0, np.nan, "1"])
def test_a_variance_must_be_positive(variance):
    with pytest.raises(ValueError, match="variance is"):
        kernels.Categorical(variance)
