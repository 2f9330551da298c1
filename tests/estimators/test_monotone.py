import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.isotonic import IsotonicRegression
from sklearn.model_selection import GridSearchCV

import sklearn_rkhsmeta as rkhs
from sklearn_rkhsmeta._basis.products import ProductFeatures, ProductTerms, Stacked
from sklearn_rkhsmeta._expansion import Expansion
from sklearn_rkhsmeta._inputs.runs import Runs
from sklearn_rkhsmeta._inputs.scales import Scale
from sklearn_rkhsmeta._learning.monotone import programme
from sklearn_rkhsmeta._learning.monotone.projection import monotone_expansion
from sklearn_rkhsmeta._solver.losses import SquaredLoss
from sklearn_rkhsmeta.kernels._spectrum import Spectrum
from sklearn_rkhsmeta.kernels._splines import SITES, interpolation_matrix

SIGNS = {"dose": 1, "age": -1}


def rows(n, seed, reach=0.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-reach, 1 + reach, (n, 3)), columns=["dose", "age", "mass"])
    return X.assign(site=rng.choice(["north", "south"], n))


def signal(X):
    """It is flat in dose below 0.4, and in age above 0.5, where a free fit wiggles."""
    gain = 1 + X["mass"] + (X["site"] == "north")
    return np.maximum(X["dose"] - 0.4, 0) * gain + np.maximum(0.5 - X["age"], 0)


def largest_fall(predict, X, column, sign=1):
    """Each row is swept far past the range, and the other columns lie beyond theirs too."""
    values = np.linspace(-0.7, 1.7, 90)
    swept = X.loc[X.index.repeat(len(values))].assign(**{column: np.tile(values, len(X))})
    curves = sign * predict(swept).reshape(len(X), len(values), -1)
    return np.max(np.maximum.accumulate(curves, axis=1) - curves)


def kinds(model):
    return [caution.kind for caution in model.summary().cautions]


X, NEW, FAR = rows(90, 0), rows(300, 1), rows(150, 2, reach=0.4)
FAR.loc[:20, "mass"] = np.nan
y = signal(X) + np.random.default_rng(3).normal(0, 0.08, len(X))


@pytest.fixture(scope="module")
def model():
    return rkhs.RKHSMetaModelCV(monotonic_cst=SIGNS, random_state=0).fit(X, y)


def test_no_prediction_goes_the_wrong_way_and_the_input_still_interacts(model):
    free = rkhs.RKHSMetaModelCV(monotonic_cst=[0, 0, 0, 0], random_state=0).fit(X, y)
    assert max(largest_fall(free.predict, FAR, *pair) for pair in SIGNS.items()) > 1e-3
    assert max(largest_fall(model.predict, FAR, *pair) for pair in SIGNS.items()) < 1e-6
    assert (0, 3) in model.groups_
    errors = [np.std(each.predict(NEW) - signal(NEW)) for each in (model, free)]
    assert errors[0] < 1.1 * errors[1]
    assert "constraint" not in kinds(model)


def test_no_slope_is_wrong_between_the_points_of_the_search(model):
    fine = FAR.loc[np.repeat([30, 31, 32], 3000)].assign(dose=np.tile(np.linspace(-1, 2, 3000), 3))
    assert model.predict_gradient(fine)[:, 0].min() > -1e-6


def test_the_terms_add_up_and_their_indices_are_their_variances(model):
    rng = np.random.default_rng(0)
    of_law = pd.DataFrame({name: rng.choice(X[name], 40_000) for name in X})
    terms = model.predict_components(of_law)
    assert_allclose(model.intercept_ + terms.sum(axis=1), model.predict(of_law))
    assert_allclose(terms.mean(axis=0), 0, atol=0.01)
    shares = terms.var(axis=0) / terms.sum(axis=1).var()
    assert_allclose(shares, list(model.sobol_indices_.values()), atol=0.015)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(FAR), model.predict(FAR))


def test_a_denied_constraint_gives_the_isotonic_fit_with_its_doubt_and_a_caution():
    hump = np.sin(4 * X["dose"])
    model = rkhs.RKHSMetaModelCV(monotonic_cst=[1], random_state=0).fit(X[["dose"]], hump)
    predicted, std = model.predict(X[["dose"]], return_std=True)
    assert_allclose(predicted, IsotonicRegression().fit_transform(X["dose"], hump), atol=0.03)
    assert model.validation_r2_ == pytest.approx(model.score(X[["dose"]], hump), abs=0.02)
    (caution,) = (each for each in model.summary().cautions if each.kind == "constraint")
    assert "falls with dose" in caution
    low, median, high = model.predict_quantiles(X[["dose"]], [0.16, 0.5, 0.84]).T
    assert_allclose(median, predicted, atol=0.03)
    assert_allclose((high - low).mean() / 2, std.mean(), rtol=0.1)
    assert_allclose(model.sample_y(X[["dose"]], 20).mean(axis=1), predicted, atol=0.01)


def test_weighted_counts_keep_their_mean_when_an_effect_is_forbidden():
    rng = np.random.default_rng(0)
    exposure = rng.uniform(5, 10, len(X))
    rates = rng.poisson(exposure * np.exp(2 * X["dose"] + 2 * X["age"])) / exposure
    model = rkhs.COSSORegressorCV(family="poisson", monotonic_cst=SIGNS, random_state=0)
    predicted = model.fit(X, rates, exposure).predict(X)
    assert exposure @ predicted == pytest.approx(exposure @ rates, rel=1e-3)
    assert model.total_indices_[1] < 0.01
    assert "constraint" in kinds(model)
    assert model.validation_r2_ < 0.7 < model.best_score_


def test_the_chance_of_the_second_class_in_a_grid_search():
    table = rows(500, 4)
    labels = np.random.default_rng(5).random(500) < expit(5 * signal(table) - 2)
    signs = pd.Series({"age": -1, "dose": 1})
    grid = {"monotonic_cst": [-signs, signs]}
    search = GridSearchCV(rkhs.COSSOClassifierCV(random_state=0), grid, cv=2).fit(table, labels)
    assert search.best_index_ == 1
    for pair in SIGNS.items():
        assert largest_fall(lambda X: search.predict_proba(X)[:, 1], FAR, *pair) < 1e-6


def test_each_of_many_outputs_is_monotone():
    each = rkhs.COSSORegressorCV(monotonic_cst=SIGNS, random_state=0)
    several = rkhs.MultiOutputMetaModel(each).fit(X, np.c_[y, np.sin(5 * X["dose"])])
    assert largest_fall(several.predict, FAR, "dose") < 1e-6
    assert any(c.kind == "constraint" and "y1" in c for c in several.summary().cautions)
    with pytest.raises(ValueError, match=r"n_components is 1.*monotonic_cst"):
        several.set_params(n_components=1).fit(X, np.c_[y, y])


def test_no_effect_of_a_whole_number_or_of_a_scenario_makes_a_bump():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"day": np.repeat(np.arange(40), 5), "x": rng.random(200)})
    table = table.assign(heat=rng.random(40)[table["day"]], wind=rng.random(40)[table["day"]])
    target = table["day"] / 10 - 2 * (table["day"] % 9 == 4) + rng.normal(0, 0.1, 200)
    model = rkhs.COSSORegressorCV(monotonic_cst={"day": 1}, random_state=0).fit(table, target)
    days = table.loc[[20] * 40].assign(day=np.arange(40))
    assert np.diff(model.predict(days)).min() >= 0


@pytest.mark.parametrize(
    "main", [Scale(0.2, 0.7), Scale(-0.1, 9.0, 0.0, 0.1)], ids=["narrower", "warped"]
)
def test_a_main_effect_on_another_scale_than_its_interaction(main):
    """The slope in dose has the sign of age − ½ wherever the main effect is flat."""
    inputs = rkhs.RKHSGroupLasso().fit(X, y)._fitted.inputs

    def line(scale):
        return Spectrum(scale, interpolation_matrix() @ (SITES[:, None] - 0.5), np.ones(1) / 12)

    stack = Stacked((0, 0, 1), (line(main), line(Scale(-1.0, 2.0)), line(Scale(0.0, 1.0))))
    terms = ProductTerms(ProductFeatures(stack, np.array([[1, 0], [2, 3]])), np.array([1.0, 9.0]))
    free, runs = Expansion.of(np.zeros(1), (terms,)), Runs(inputs.encode(X), y, np.ones(90) / 90)
    found = monotone_expansion(free, {0: 1}, inputs, runs, SquaredLoss(), 1e-4, None)
    falls = [
        largest_fall(lambda X, f=f: f.predict(inputs.encode(X)), FAR, "dose") for f in (free, found)
    ]
    assert falls[0] > 0.1
    assert falls[1] < 1e-6
    assert (0, 1) in found.groups


def test_the_least_distance_is_that_of_a_general_solver():
    rng = np.random.default_rng(0)
    normals = rng.normal(size=(12, 5))
    floors = normals @ rng.normal(size=5) - rng.random(12)
    limits = {"type": "ineq", "fun": lambda u: normals @ u - floors}
    expected = minimize(lambda u: u @ u, np.zeros(5), constraints=limits, tol=1e-12).x
    assert_allclose(programme.least_distance(normals, floors), expected, atol=1e-5)


def test_a_search_that_is_cut_short_warns(monkeypatch):
    monkeypatch.setattr(programme, "_MOST_ROUNDS", 1)
    with pytest.warns(ConvergenceWarning, match="monotonic_cst is not met everywhere"):
        rkhs.COSSORegressorCV(monotonic_cst=SIGNS).fit(X, np.sin(9 * X["dose"]) * X["mass"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"monotonic_cst": {"height": 1}}, "monotonic_cst names the column 'height'"),
        ({"monotonic_cst": {"site": 1}}, "'site', which is categorical"),
        ({"monotonic_cst": {"age": 2}}, "monotonic_cst is 2 for the column 'age'"),
        ({"monotonic_cst": [1, 0]}, "monotonic_cst has 2 entries"),
        ({"monotonic_cst": 1}, "'monotonic_cst' parameter"),
        ({"kernel": "matern"}, "monotonic_cst needs kernel='auto'"),
        ({"periodic": {"age": 1}}, "monotonic_cst and periodic both name the column 'age'"),
        ({"groups": [("age",), ("age", "dose")]}, "'dose', but groups lacks its main effect"),
    ],
)
@pytest.mark.parametrize("make", [rkhs.RKHSMetaModelCV, rkhs.COSSOClassifierCV])
def test_a_bad_constraint_is_named(make, settings, message):
    with pytest.raises(ValueError, match=message):
        make(**({"monotonic_cst": SIGNS} | settings)).fit(X, y > 0.5)


def test_three_classes_are_refused():
    with pytest.raises(ValueError, match=r"monotonic_cst.*two classes, but y has 3"):
        rkhs.COSSOClassifierCV(monotonic_cst=SIGNS).fit(X, np.arange(len(X)) % 3)
