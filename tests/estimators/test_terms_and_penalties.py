"""The parameters `interactions` and `gamma_ratio`."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

import sklearn_rkhsmeta as rkhs

X = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (80, 4)), columns=list("abcd"))
y = X.sum(axis=1) + 3 * X["a"] * X["b"] + X["c"] * X["d"]
MAINS = {(0,), (1,), (2,), (3,)}


@pytest.mark.parametrize(
    "make",
    [rkhs.RKHSMetaModelCV, rkhs.COSSORegressorCV, rkhs.COSSORegressor, rkhs.ANOVAKernelTransformer],
)
def test_every_main_effect_and_the_listed_interactions(make):
    assert set(make(interactions=[("b", "a")]).fit(X, y).groups_) == MAINS | {(0, 1)}


def test_a_grid_search_over_interactions_of_many_outputs():
    grid = {"estimator__interactions": [[], [(0, 1), (2, 3)], [("a", "b", "c")]]}
    search = GridSearchCV(rkhs.MultiOutputMetaModel(rkhs.RKHSGroupLasso()), grid, cv=2)
    best = search.fit(X, np.c_[y, -y], sample_weight=1 + X["a"] ** 2).best_estimator_
    assert set(best.aggregate_sobol_indices_) == MAINS | {(0, 1), (2, 3)}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"interactions": [("a", "z")]}, "interactions names the column 'z'"),
        ({"interactions": ("a", "b")}, "interactions holds 'a'"),
        ({"interactions": [("a", 0)]}, "interactions holds the group"),
        ({"interactions": [], "groups": [("a",)]}, "interactions and groups"),
        ({"interactions": [("a", "b")], "max_order": 1}, "interactions.*max_order=1"),
        ({"gamma": 0.1, "gamma_ratio": 0.1}, "gamma is 0.1 and gamma_ratio"),
        ({"gamma_ratio": -1}, "'gamma_ratio' parameter"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        rkhs.RKHSRidgeGroupSparse(**settings).fit(X, y)


@pytest.mark.parametrize(
    ("rows", "settings"),
    [
        (X, {"kernel": "quad"}),
        (X, {"kernel": "linear", "gamma_weights": {("a", "b"): 3.0}}),
        (X.mask(X > 0.9), {"kernel": "brownian", "basis": "gram", "max_order": 1}),
        (X > 0, {}),
        (pd.DataFrame(product([-1, 0, 1], repeat=4), columns=X.columns), {}),
    ],
    ids=["quadratic", "weighted terms", "gaps", "levels", "factorial"],
)
def test_a_gamma_ratio_of_one_is_where_the_last_term_leaves(rows, settings):
    a, b, c, _ = np.nan_to_num(rows.to_numpy(float)).T
    target, weight = a + 3 * a * b + np.sin(3 * c), 1 + np.arange(len(rows)) % 3
    below, above = (
        rkhs.RKHSRidgeGroupSparse(gamma_ratio=ratio, mu_ratio=1e-5, **settings)
        for ratio in (0.97, 1.001)
    )
    assert below.fit(rows, target, weight).groups_
    assert not above.fit(rows, target, weight).groups_


def test_a_gamma_ratio_has_no_units_and_serves_a_path():
    model = rkhs.RKHSRidgeGroupSparse(gamma_ratio=0.1).fit(X, y)
    (scaled,) = rkhs.rkhs_path(X, 1e6 * y, mu_ratios=[0.01], gamma_ratio=0.1).models
    assert model.gamma_ == pytest.approx(0.2 * np.std(y))
    assert_allclose(scaled.predict(X) / 1e6, model.predict(X), atol=1e-3)
