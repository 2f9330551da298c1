"""Untidy tables give the indices of the tidy one."""

from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from made_tables import plant_table
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

from sklearn_rkhsmeta import (
    COSSORegressor,
    COSSORegressorCV,
    RKHSMetaModelCV,
    RKHSRidgeGroupSparse,
)


def true_indices(n):
    variances = np.array([np.linspace(-1, 1, n).var(), 2 / 3, 1 / 4, 0])
    return variances / variances.sum()


#: Most tests take the first number of rows. Gaps and heavy tails need the second.
N, N_MORE = 96, 240
TRUTH = true_indices(N)
MODELS = {
    type(model).__name__: model
    for model in (
        RKHSRidgeGroupSparse(mu_ratio=1e-3),
        RKHSMetaModelCV(random_state=0),
        COSSORegressor(mu_ratio=1e-3, basis="gram"),
        COSSORegressorCV(random_state=0),
    )
}


@pytest.fixture
def plant():
    return plant_table(N)


@pytest.fixture(params=MODELS)
def model(request):
    return clone(MODELS[request.param])


@pytest.fixture(scope="module", params=MODELS)
def fitted(request):
    return clone(MODELS[request.param]).fit(*plant_table(N))


def as_polars(X, alloy):
    frame = pl.DataFrame({name: X[name].tolist() for name in X})
    return frame.with_columns(pl.col("alloy").cast(alloy))


FORMS = {
    "pandas": lambda X: X,
    "text": lambda X: X.astype({"alloy": object}),
    "nullable": lambda X: X.astype({"heat": "Float64", "alloy": "string", "coated": "boolean"}),
    "float32": lambda X: X.astype({"heat": "float32", "idle": "float32"}),
    "integers": lambda X: X.assign(heat=(1000 * X["heat"]).round().astype("Int64")),
    "polars text": lambda X: as_polars(X, pl.String),
    "polars categorical": lambda X: as_polars(X, pl.Categorical),
    "polars enum": lambda X: as_polars(X, pl.Enum(["zinc", "iron", "tin", "unused"])),
    "objects": lambda X: X.to_numpy(),
    "lists": lambda X: X.to_numpy().tolist(),
    "ranges": lambda X: X.assign(heat=X["heat"] * 1e10, idle=X["idle"] * 1e-9),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_container_gives_the_same_indices(plant, form):
    (X, y), model = plant, RKHSRidgeGroupSparse(mu_ratio=1e-3)
    assert_allclose(model.fit(FORMS[form](X), y).total_indices_, TRUTH, atol=0.01)
    assert model.score(FORMS[form](X), y) > 0.998


def test_every_estimator_takes_a_frame_with_columns_of_any_scale(plant, model):
    X, y = FORMS["polars enum"](FORMS["ranges"](plant[0])), plant[1]
    assert_allclose(model.fit(X, y).total_indices_, TRUTH, atol=0.01)
    assert model.score(X, y) > 0.998


def test_integer_read_only_arrays_are_taken_and_never_changed(model):
    X = np.random.default_rng(0).integers(0, 50, (100, 2))
    y, weight = 3.0 * X[:, 1], np.ones(100)
    for array in (X, y, weight):
        array.flags.writeable = False
    assert_allclose(model.fit(X, y, weight).total_indices_, [0, 1], atol=1e-3)


@pytest.mark.parametrize("listed", [["alloy"], [1], [False, True, False, False]])
def test_codes_can_be_declared_categorical(plant, listed):
    X, y = plant
    coded = X.assign(alloy=X["alloy"].cat.codes.map({0: 7, 1: 0, 2: 3}))
    model = RKHSRidgeGroupSparse(mu_ratio=1e-3, categorical_features=listed).fit(coded, y)
    assert_allclose(model.total_indices_, TRUTH, atol=0.01)
    assert type(model.kernels_[1]).__name__ == "Categorical"


def test_many_levels_make_one_input(model):
    rng = np.random.default_rng(0)
    codes, x, effects = np.arange(120) % 30, rng.random(120), rng.normal(size=30)
    model.fit(pd.DataFrame({"site": [f"s{c}" for c in codes], "x": x}), effects[codes] + 3 * x)
    share = effects.var() / (effects.var() + 9 * x.var())
    assert_allclose(model.total_indices_, [share, 1 - share], atol=0.01)


def test_a_missing_value_is_averaged_out(plant, model):
    X, y = plant
    model.fit(X, y + (X["heat"] - 400) / 100 * X["coated"])
    for name, gap in product(["heat", "alloy", "coated"], [np.nan, None, pd.NA]):
        row = X.iloc[[0]].astype(object)
        row[name] = pd.Series([gap], dtype=object)
        filled = X.iloc[[0] * len(X)].assign(**{name: X[name].to_numpy()})
        assert model.predict(row)[0] == pytest.approx(model.predict(filled).mean(), abs=1e-8)


def test_missing_values_in_training_leave_the_indices(model):
    X, y = plant_table(N_MORE)
    X = X.astype({"coated": "boolean"}).mask(np.random.default_rng(0).random(X.shape) < 0.03)
    assert_allclose(model.fit(X, y).total_indices_, true_indices(N_MORE), atol=0.04)


def test_an_unseen_level_warns_and_is_averaged_out(plant, fitted):
    X, model = plant[0], fitted
    with pytest.warns(UserWarning, match="'alloy'.*'gold'"):
        unseen = model.predict(X.assign(alloy="gold"))
    assert_array_equal(unseen, model.predict(X.assign(alloy=None)))


def test_a_constant_column_has_index_zero_with_or_without_a_declared_law(plant, model):
    X, y = plant
    model.set_params(input_distribution={"declared": stats.uniform(0, 1)})
    with pytest.warns(UserWarning, match="'empty' has no values"):
        model.fit(X.assign(idle=5.0, declared=0.9, text="same", empty=np.nan), y)
    assert_array_equal(model.total_indices_[3:], 0)
    assert_allclose(model.total_indices_[:4], TRUTH, atol=0.01)


def test_duplicated_rows_change_nothing(plant, model):
    X, y = plant
    y = y + 0.3 * np.random.default_rng(1).normal(size=len(y))
    once = model.fit(X, y).total_indices_
    assert_allclose(model.fit(pd.concat([X, X]), np.r_[y, y]).total_indices_, once, atol=0.005)


def test_duplicated_columns_predict_as_one_and_are_flagged(plant, model):
    X, y = plant
    doubled = X.assign(idle=X["heat"])
    assert model.fit(doubled, y).score(doubled, y) > 0.998
    assert "heat and idle" in model.summary().cautions[0]


def test_columns_with_two_or_three_values_and_a_large_offset_in_y(plant, model):
    X, y = plant
    numeric = X.assign(alloy=X["alloy"].cat.codes, coated=1.0 * X["coated"])
    assert_allclose(model.fit(numeric, y + 1e12).total_indices_, TRUTH, atol=0.01)


@pytest.mark.parametrize("law", [stats.lognorm(3), stats.cauchy(), stats.pareto(0.7)])
def test_skewed_and_heavy_tailed_columns(model, law):
    X, y = plant_table(N_MORE)
    X = X.assign(heat=law.ppf((X["heat"] - 299.5) / 201))
    assert_allclose(model.fit(X, y).total_indices_, true_indices(N_MORE), atol=0.02)


def test_a_few_wild_outliers(plant, model):
    X, y = plant
    X.loc[X["heat"].nlargest(2).index, "heat"] = [1e9, 3e6]
    X.loc[:2, "idle"] = [-1e12, 1e5, 40]
    assert_allclose(model.fit(X, y).total_indices_, TRUTH, atol=0.02)


def test_eight_rows(model):
    X = np.random.default_rng(0).random((8, 3))
    assert model.fit(X, 5 * X[:, 1]).total_indices_[1] > 0.9


def test_beyond_its_range_a_learned_model_goes_on_for_a_margin_and_any_other_is_flat(plant, fitted):
    X, model = plant[0], fitted
    end, margin, far = (model.predict(X.assign(heat=heat)) for heat in (500, 600, 1e300))
    assert_array_equal(far, margin)
    if getattr(model, "kernel", None) == "auto":  # Here with the true slope.
        assert_allclose(model.predict(X.assign(heat=505)) - end, 0.05, atol=0.01)
    else:
        assert_array_equal(far, end)


def test_a_constant_response_gives_a_constant_model(plant, model):
    X, y = plant
    model.fit(X, np.full(len(y), 0.1))
    assert model.sobol_indices_ == {}
    assert_array_equal(model.shapley_effects_, 0)
    assert_array_equal(model.predict(X), 0.1)
    assert model.predict_components(X).shape == (len(y), 0)
    assert "constant" in str(model.summary())


def test_a_declared_law_sets_the_indices(model):
    X = np.column_stack([np.random.default_rng(0).random(40), np.arange(40) % 2])
    laws = [stats.beta(2, 2), stats.bernoulli(0.1)]
    for categorical in ([], [1]):
        model.set_params(input_distribution=laws, categorical_features=categorical)
        assert_allclose(model.fit(X, X.sum(axis=1)).total_indices_, [5 / 14, 9 / 14], atol=0.01)
