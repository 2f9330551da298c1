import pickle
import pickletools

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_rkhsmeta import (
    COSSORegressor,
    MultiOutputMetaModel,
    RKHSGroupLasso,
    RKHSMetaModelCV,
    SensitivityWarning,
    SobolSelector,
    plot,
)

LAW = stats.uniform(-1, 2)
QUICK = RKHSGroupLasso(input_distribution=LAW, mu_ratio=1e-4)
X = LAW.ppf(stats.qmc.LatinHypercube(4, seed=0).random(150))
t = np.linspace(0, 1, 200)
#: The curve's coefficients of x0, x1 and x0 x2, and those terms' variances.
SHAPES = np.array([np.cos(4 * t), 2 * t, 3 * np.sin(3 * t)]) * np.exp(-5 * t)
VARIANCES = SHAPES.T**2 * [1 / 3, 1 / 3, 1 / 9]
FIRST_ORDER = VARIANCES @ [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0]]
TOTAL = VARIANCES @ [[1, 0, 0, 0], [0, 1, 0, 0], [1, 0, 1, 0]]


def curves(X):
    return 5 + np.c_[X[:, 0], X[:, 1], X[:, 0] * X[:, 2]] @ SHAPES


@pytest.fixture(scope="module")
def model():
    return MultiOutputMetaModel(QUICK).fit(X, curves(X))


@pytest.fixture(scope="module")
def named():
    Y = pd.DataFrame({"<small>": X[:, 0], "$large$": 3 * X[:, 1], "fixed": np.cos(X[:, 0]) ** 2})
    Y["fixed"] += np.sin(X[:, 0]) ** 2
    return MultiOutputMetaModel(QUICK).fit(X, Y), Y


@parametrize_with_checks(
    [
        MultiOutputMetaModel(RKHSGroupLasso(kernel="linear", max_order=1)),
        MultiOutputMetaModel(RKHSGroupLasso(kernel="linear", max_order=1), n_components=1),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_each_output_of_a_curve_has_its_closed_form(model):
    whole = VARIANCES.sum(axis=1, keepdims=True)
    assert model.n_components_ == 3
    assert_allclose(model.first_order_indices_, FIRST_ORDER / whole, atol=0.02)
    assert_allclose(model.total_indices_, TOTAL / whole, atol=0.02)
    assert_allclose(model.aggregate_total_indices_, TOTAL.sum(axis=0) / whole.sum(), atol=0.01)
    equal = clone(model).set_params(standardize=True).fit(X, curves(X))
    assert_allclose(equal.aggregate_first_order_indices_, (FIRST_ORDER / whole).mean(0), atol=0.01)


@pytest.mark.parametrize("basis", ["spectral", "gram"])
def test_the_indices_are_exact_for_the_fitted_function(basis):
    """On a full grid of levels, the law's integrals are means over the rows."""
    grid = np.stack(np.meshgrid(*[np.arange(5.0)] * 3, indexing="ij"), -1).reshape(-1, 3)
    Y = np.random.default_rng(0).normal(size=(125, 6)).cumsum(axis=1)
    estimator = RKHSGroupLasso(basis=basis, max_order=3, mu_ratio=0.02)
    model = MultiOutputMetaModel(estimator, n_components=3).fit(grid, Y)
    f = model.predict(grid).reshape(5, 5, 5, 6)
    variances = f.var(axis=(0, 1, 2))
    assert_allclose(model.output_variances_, variances)
    assert_allclose(model.first_order_indices_[:, 0], f.mean(axis=(1, 2)).var(axis=0) / variances)
    assert_allclose(model.total_indices_[:, 2], f.var(axis=2).mean(axis=(0, 1)) / variances)

    summary, part = model.summary(input_distribution={0: {0: 0.5, 1: 0.5}}), f[:2]
    assert_allclose(summary.mean, part.mean(axis=(0, 1, 2)))
    expected = part.var(axis=1).mean(axis=(0, 1)) / part.var(axis=(0, 1, 2))
    assert_allclose(summary.to_frame("total")["x1"], expected)


def test_the_default_learner_knows_its_errors_on_noisy_curves():
    rng = np.random.default_rng(0)
    X_new = LAW.rvs((1000, 4), random_state=0)
    Y, Y_new = (curves(x)[:, :120:3] + 0.01 * rng.normal(size=(len(x), 40)) for x in (X, X_new))
    model = MultiOutputMetaModel(RKHSMetaModelCV(input_distribution=LAW, random_state=0)).fit(X, Y)
    assert 3 <= model.n_components_ <= 6
    expected = (TOTAL / VARIANCES.sum(axis=1, keepdims=True))[:120:3]
    assert_allclose(model.total_indices_[:25], expected[:25], atol=0.02)
    mean, std = model.predict(X_new, return_std=True)
    assert 0.85 < np.mean(np.abs(Y_new - mean) < 1.645 * std) < 0.95
    unexplained = np.mean((Y_new - mean) ** 2, axis=0) / Y_new.var(axis=0)
    ratios = (1 - model.summary().to_frame("outputs")["validation_r2"]) / unexplained
    assert ratios.between(1 / 3, 3).all()
    assert ratios.median() == pytest.approx(1, abs=0.25)


def test_a_few_outputs_are_fitted_one_by_one(named):
    model, Y = named
    assert model.n_components_ is None
    assert_array_equal(model.total_indices_[1], clone(QUICK).fit(X, Y["$large$"]).total_indices_)
    assert_allclose(model.feature_importances_, [0.1, 0.9, 0, 0], atol=0.01)
    equal = clone(model).set_params(standardize=True).fit(X, pl.DataFrame(Y.to_dict("list")))
    assert_allclose(equal.feature_importances_, [0.5, 0.5, 0, 0], atol=0.01)
    assert list(equal.output_names_) == list(Y)
    summary = model.summary(sets={"both": [0, 1]}, input_distribution={1: stats.uniform()})
    assert_allclose(summary.to_frame("first_order")["both"], [1, 1, 0], atol=0.01)
    assert_allclose(summary.to_frame("outputs")["mean"], [0, 1.5, 1], atol=0.01)
    assert "&lt;small&gt;" in summary._repr_html_()


@pytest.mark.parametrize("n_components", [None, 2])
def test_a_constant_output_gets_zeros(named, n_components):
    model = MultiOutputMetaModel(QUICK, n_components=n_components, standardize=True)
    assert not model.fit(X, named[1]).total_indices_[2].any()
    assert "constant for fixed" in model.summary().cautions[0]
    assert not model.fit(X, np.full((150, 3), 0.1)).feature_importances_.any()
    assert_allclose(model.predict(X[:2]), 0.1)


def test_too_few_components_get_a_caution():
    model = MultiOutputMetaModel(QUICK, n_components=1).fit(X, curves(X))
    assert [caution.kind for caution in model.summary().cautions] == ["poor_fit"]


def test_a_bad_design_warns_once():
    with pytest.warns(SensitivityWarning) as caught:
        MultiOutputMetaModel(QUICK).fit(X / 2, X[:, :3])
    assert len(caught) == 1


def test_workers_change_nothing_and_progress_is_printed(model, capsys):
    with joblib.parallel_config("threading"):
        other = clone(model).set_params(n_jobs=2, verbose=1).fit(X, curves(X))
    assert_array_equal(other.total_indices_, model.total_indices_)
    assert "component 3 of" in capsys.readouterr().out


def test_a_validation_set_scores_the_components():
    estimator = RKHSMetaModelCV(kernel="matern", max_order=2, mu_ratios=[0.001], gammas=[0])
    model, Y = MultiOutputMetaModel(estimator), curves(X)
    assert model.fit(X[:100], Y[:100], X_val=X[100:], y_val=Y[100:]).validation_r2_.min() > 0.99
    assert model.fit(X[:100], Y[:100], X_val=X[100:], y_val=Y[50:100]).validation_r2_.max() < 0


@pytest.mark.parametrize("on_failed", ["raise", "model"])
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_scored_outputs_are_matched_by_name(frame, on_failed):
    Y = {"load": X[:, 0], "mass": 3 * X[:, 1], "cost": X[:, 2] ** 2}
    turned = frame({name: Y[name] for name in ("mass", "cost", "load")})
    estimator = RKHSMetaModelCV(kernel="matern", max_order=1, mu_ratios=[1e-4], gammas=[0])
    model = MultiOutputMetaModel(estimator, on_failed=on_failed)
    model.fit(X, frame(Y), X_val=X, y_val=turned)
    assert model.validation_r2_.min() > 0.99
    assert model.score(X, turned) == model.score(X, np.column_stack([*Y.values()])) > 0.99
    with pytest.raises(ValueError, match="y has no column 'cost'"):
        model.score(X, frame({"load": Y["load"], "mass": Y["mass"], "price": Y["cost"]}))
    # Outputs that had no labels have none to match.
    assert model.fit(X, np.column_stack([*Y.values()])).score(X, frame(Y)) > 0.99


def test_a_link_keeps_the_outputs_apart():
    Y = np.exp(np.outer(X[:40, 0], np.linspace(1, 2, 33)))
    model = MultiOutputMetaModel(COSSORegressor(family="gamma")).fit(X[:40, :1], Y)
    assert len(model.estimators_) == 33
    with pytest.raises(ValueError, match="need least squares"):
        model.set_params(n_components=2).fit(X[:40], Y)


def test_the_selector_takes_it():
    selector = SobolSelector(MultiOutputMetaModel(QUICK)).fit(X, curves(X))
    assert_array_equal(selector.get_support(), [True, True, True, False])


def test_it_saves_like_the_others(model, tmp_path):
    stored = pickle.dumps(model)
    texts = [arg for _, arg, _ in pickletools.genops(stored) if isinstance(arg, str)]
    assert not [text for text in texts if text.startswith("sklearn_rkhsmeta._")]
    joblib.dump(model, tmp_path / "model")
    for copy in (pickle.loads(stored), joblib.load(tmp_path / "model", mmap_mode="r")):
        assert_array_equal(copy.predict(X), model.predict(X))
        assert str(copy.summary(sets={"s": [0, 2]})) == str(model.summary(sets={"s": [0, 2]}))


@pytest.mark.parametrize(
    ("parameters", "Y", "message"),
    [
        ({}, np.c_[X[:, 0], np.r_[np.nan, X[1:, 0]]], "1 of 150 rows, first in the output 'y1'"),
        ({}, np.ma.masked_greater(X, 0.9), "NaN or infinity"),
        ({}, X.T, r"shape \(4, 150\)"),
        ({}, X.reshape(150, 2, 2), "reshape"),
        ({}, pd.DataFrame({"a": X[:, 0], "b": "text"}), r"y\['b'\]"),
        ({"n_components": 5}, X, "only 4 outputs"),
        ({"estimator": Ridge()}, X, "a regressor of this package"),
    ],
)
def test_bad_input_is_refused(parameters, Y, message):
    with pytest.raises(ValueError, match=message):
        MultiOutputMetaModel(QUICK).set_params(**parameters).fit(X, Y)


def test_error_bars_need_the_default_learner(model):
    with pytest.raises(ValueError, match="kernel='auto'"):
        model.predict(X, return_std=True)


def test_the_curves_drawn_are_the_indices(model):
    ax = plot.indices_along_outputs(model, t, max_inputs=2, ax=Figure().subplots())
    assert [line.get_label() for line in ax.lines] == ["x0", "x1"]
    assert_array_equal(ax.lines[1].get_xydata(), np.c_[t, model.total_indices_[:, 1]])
    bars = plot.sobol_indices(model, ax=Figure().subplots()).containers[1]
    assert_array_equal(bars.datavalues, np.sort(model.aggregate_total_indices_)[::-1])
    with pytest.raises(ValueError, match="each of the 200 outputs"):
        plot.indices_along_outputs(model, t[:5])
    with pytest.raises(ValueError, match="a fitted MultiOutputMetaModel"):
        plot.output_map(model.estimators_[0])


def test_the_map_names_the_outputs_and_leaves_a_constant_one_blank(named):
    ax = plot.output_map(named[0], kind="first_order", ax=Figure().subplots())
    assert [text.get_text() for text in ax.get_yticklabels()] == ["<small>", r"\$large\$", "fixed"]
    cells = ax.collections[0].get_array().reshape(3, 4)
    assert_allclose(np.sort(cells[1]), np.sort(named[0].first_order_indices_[1]))
    assert cells.mask[2].all()
