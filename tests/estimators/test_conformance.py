import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import TransformedTargetRegressor
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.inspection import partial_dependence
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator, parametrize_with_checks

import sklearn_rkhsmeta as rkhs

LINEAR = {"kernel": "linear", "max_order": 1}
#: A short search with a named kernel. It reads its input as the default one does.
QUICK = {**LINEAR, "mu_ratios": [0.1, 0.01], "cv": 2}
#: The checks whose outcome may depend on what is learned, and not only on how input is read.
OF_LEARNING = {
    "check_classifiers_one_label_sample_weights",
    "check_classifiers_train",
    "check_estimators_pickle",
    "check_fit2d_1feature",
    "check_fit_idempotent",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
    "check_non_transformer_estimators_n_iter",
    "check_readonly_memmap_input",
    "check_regressors_train",
    "check_sample_weights_not_overwritten",
}


@parametrize_with_checks(
    [
        rkhs.RKHSGroupLasso(**LINEAR),
        rkhs.RKHSRidgeGroupSparse(),
        rkhs.RKHSMetaModelCV(**QUICK, gammas=[0.01]),
        rkhs.COSSOClassifier(),
        rkhs.COSSOClassifierCV(**QUICK),
        rkhs.COSSORegressor(),
        rkhs.COSSORegressor(family="poisson", **LINEAR),
        rkhs.COSSORegressor(family="gamma", **LINEAR),
        rkhs.COSSORegressorCV(**QUICK),
        rkhs.ANOVAKernelTransformer(),
        rkhs.ANOVAKernelTransformer(output="features"),
        rkhs.SobolSelector(rkhs.RKHSGroupLasso(**LINEAR)),
        rkhs.SobolSelector(rkhs.RKHSGroupLasso(**LINEAR), threshold="auto", max_features=3),
    ],
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def checks_of_learning(estimator):
    """Return the first variant of each such check."""
    pairs = reversed(list(estimator_checks_generator(estimator)))
    checks = {getattr(check, "func", check).__name__: check for _, check in pairs}
    return [
        pytest.param(estimator, checks[name], id=f"{estimator}-{name}")
        for name in sorted(OF_LEARNING & checks.keys())
    ]


@pytest.mark.parametrize(
    ("estimator", "check"),
    [
        *checks_of_learning(rkhs.RKHSMetaModelCV()),
        *checks_of_learning(rkhs.COSSOClassifierCV()),
        *checks_of_learning(rkhs.COSSORegressorCV()),
    ],
)
def test_scikit_learn_checks_of_the_default_learners(estimator, check):
    check(estimator)


def test_scaling_in_a_pipeline_changes_nothing(g_data):
    X, y = g_data
    piped = make_pipeline(StandardScaler(), rkhs.RKHSGroupLasso()).fit(X, y)
    assert_allclose(piped.predict(X), rkhs.RKHSGroupLasso().fit(X, y).predict(X), atol=1e-8)


def test_grid_search_finds_the_useful_penalty(g_data):
    search = GridSearchCV(rkhs.RKHSRidgeGroupSparse(), {"mu_ratio": [0.5, 0.003]}, cv=3)
    assert search.fit(*g_data).best_params_ == {"mu_ratio": 0.003}


@pytest.mark.parametrize(
    "selector",
    [
        SelectFromModel(rkhs.RKHSGroupLasso(), threshold=0.05),
        RFE(rkhs.RKHSGroupLasso(), n_features_to_select=3),
    ],
)
def test_scikit_learns_selectors_drop_the_idle_input(g_data, selector):
    assert_array_equal(selector.fit(*g_data).get_support(), [True, True, True, False])


def test_a_product_is_additive_after_a_log(g_data):
    X, _ = g_data
    model = TransformedTargetRegressor(
        rkhs.RKHSRidgeGroupSparse(), func=np.log, inverse_func=np.exp
    )
    model.fit(X, (1 + X[:, 0]) * (1 + X[:, 1]))
    assert sorted(model.regressor_.groups_) == [(0,), (1,)]


def test_each_output_has_its_own_indices(g_data):
    X, _ = g_data
    models = MultiOutputRegressor(rkhs.RKHSGroupLasso()).fit(X, X[:, [2, 0]] ** 2).estimators_
    assert [model.groups_[0] for model in models] == [(2,), (0,)]


def test_partial_dependence_of_an_additive_model_is_its_term(g_data):
    X, y = g_data
    model = rkhs.RKHSGroupLasso(max_order=1).fit(X, y)
    result = partial_dependence(model, X, [1], grid_resolution=7)
    grid = np.tile(result["grid_values"][0][:, None], 4)
    term = model.predict_components(grid)[:, model.groups_.index((1,))]
    assert_allclose(result["average"][0], term + model.intercept_, atol=1e-8)


@pytest.mark.parametrize(
    "estimator", [None, rkhs.RKHSGroupLasso(), rkhs.COSSOClassifierCV(random_state=0)]
)
def test_the_selector_keeps_inputs_that_only_interact(estimator):
    X = np.random.default_rng(0).uniform(-1, 1, (200, 6))
    y = np.sign(X[:, 1] * X[:, 4])
    selector = rkhs.SobolSelector(estimator, threshold=0.1).fit(X, y)
    assert_array_equal(selector.transform(X), X[:, [1, 4]])
    assert selector.estimator_.first_order_indices_.sum() < 0.1


def test_the_selector_keeps_a_frames_categories_for_the_next_step(plant):
    X, y = plant
    selector = rkhs.SobolSelector(rkhs.RKHSGroupLasso())
    pipeline = make_pipeline(selector, rkhs.RKHSGroupLasso()).fit(X, y)
    assert selector.transform(X).equals(X[["heat", "alloy", "coated"]])
    assert list(selector.get_feature_names_out()) == ["heat", "alloy", "coated"]
    assert pipeline.score(X, y) > 0.99


def test_the_selectors_threshold_can_be_searched(g_data):
    X, _ = g_data
    pipeline = make_pipeline(rkhs.SobolSelector(rkhs.RKHSGroupLasso()), Ridge())
    search = GridSearchCV(pipeline, {"sobolselector__threshold": [0.5, 0.05]}, cv=3)
    assert search.fit(X, 2 * X[:, 0] + X[:, 1]).best_params_ == {"sobolselector__threshold": 0.05}
