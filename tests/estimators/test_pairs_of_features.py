"""Right values where two features meet."""

import pickle
import warnings
from datetime import date
from itertools import product

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from made_tables import by_kind
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import qmc, randint, uniform

from sklearn_rkhsmeta import (
    MultiOutputMetaModel,
    RKHSGroupLasso,
    RKHSMetaModelCV,
    SensitivityWarning,
    SobolSelector,
    dependent_indices,
    plot,
    sobol_intervals,
    suggest_runs,
)

X = qmc.LatinHypercube(2, seed=5).random(50)
ROWS = np.random.default_rng(5).random((1500, 2))


def default(law="empirical", **settings):
    return RKHSMetaModelCV(input_distribution=law, random_state=0, **settings)


@pytest.fixture(scope="module")
def plane():
    return default(uniform()).fit(X, X @ [1, 2])


@pytest.mark.parametrize("limit", [{"max_order": 1}, {"groups": [(0,), (1,)]}])
def test_intervals_know_of_groups_that_the_model_may_not_hold(limit):
    u = 2 * X - 1
    model = default(uniform(), **limit).fit(X, u[:, 0] + 3 * u[:, 0] * u[:, 1] + u[:, 1] / 4)
    low, high = sobol_intervals(model, random_state=0).total[1]
    assert low - 0.02 < (1 + 1 / 48) / (1 + 1 / 3 + 1 / 48) < high + 0.02


def test_the_joint_law_takes_weights_and_fills_lost_values(plane):
    weight = np.where(ROWS[:, 1] < 0.5, 1.0, 0.0)
    found = dependent_indices(plane, ROWS, sample_weight=weight, random_state=0)
    assert_allclose(found.shapley, 0.5, atol=0.05)
    gappy = np.where(np.arange(1500)[:, None] % [7, 2] == 0, np.nan, ROWS)
    assert_allclose(dependent_indices(plane, gappy, random_state=0).shapley, [0.2, 0.8], atol=0.05)
    with pytest.raises(ValueError, match="'x1' of X has no value"):
        dependent_indices(plane, ROWS * [1, np.nan])


def test_the_design_is_judged_under_the_joint_law(plane):
    def kinds(rows):
        return [caution.kind for caution in dependent_indices(plane, rows[:300]).cautions]

    assert (kinds(ROWS), kinds(ROWS * [1, 4])) == ([], ["design"])


@pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
def test_a_law_wider_than_its_type_widens_the_type():
    table = pd.DataFrame({"a": X[:, 0], "n": (250 * X[:, 1]).astype("uint8")})
    model = default({"n": randint(-300, 600)}).fit(table, X.sum(axis=1))
    n = suggest_runs(model, 30, random_state=0)["n"]
    assert n.dtype.kind == "i"
    assert -300 <= n.min() < 0 and 255 < n.max() < 600


def test_a_gap_widens_each_mixed_output_by_its_own_effect():
    t = np.linspace(0, 2, 35)
    model = MultiOutputMetaModel(default(uniform(), gammas=[0.1])).fit(X, 100 * X @ [t, 2 - t])
    std = model.predict([[0.3, np.nan]], return_std=True)[1][0]
    assert_allclose(std, 100 * (2 - t) / np.sqrt(12), atol=2)


@pytest.mark.parametrize("frame, output", [(pd.DataFrame, "polars"), (pl.DataFrame, "pandas")])
def test_a_selection_keeps_its_numbers_in_another_library(frame, output):
    columns = {"u": X[:, 0], "k": ["p", "q"] * 25, "n": np.arange(50, dtype="int16") % 5}
    y = columns["u"] + np.arange(50) % 2 + columns["n"] / 4
    kept = (
        SobolSelector(RKHSGroupLasso())
        .set_output(transform=output)
        .fit_transform(frame(columns), y)
    )
    assert [kept[name].to_numpy().dtype for name in "un"] == [np.float64, np.int16]
    assert kept["k"].to_list() == columns["k"]


def test_a_selector_refuses_integer_labels_in_another_order():
    selector = SobolSelector(RKHSGroupLasso()).fit(pd.DataFrame(X), X[:, 0])
    with pytest.raises(ValueError, match="another order"):
        selector.transform(pd.DataFrame(X)[[1, 0]])


def test_a_band_is_learned_with_the_weights():
    weight = np.arange(50) >= 15
    y = np.where(weight, X.sum(axis=1), 9.0)
    model = RKHSGroupLasso(input_distribution=uniform(), mu_ratio=1e-3).fit(X, y, weight)
    ax = plot.component(model, X, 0, y=y, sample_weight=weight, ax=Figure().subplots())
    x, ends = ax.collections[0].get_paths()[0].vertices.T
    assert_allclose(ends, x - 0.5, atol=0.05)


@pytest.mark.parametrize(
    "positions, steps",
    [(None, [1, 1]), ([date(2021, 2, 27), date(2021, 3, 1), date(2021, 3, 6)], [2, 5])],
)
def test_outputs_are_drawn_in_order_or_at_their_dates(positions, steps):
    Y = pd.DataFrame(X @ [[1, 2, 3], [3, 1, 1]], columns=["3_0", "3_1", "4_0"])
    model = MultiOutputMetaModel(RKHSGroupLasso()).fit(X, Y)
    ax = plot.indices_along_outputs(model, positions, ax=Figure().subplots())
    assert_allclose(np.diff(ax.lines[0].get_xydata()[:, 0]), steps)


def test_fits_in_threads_leave_the_filters_of_warnings_alone():
    before = list(warnings.filters)
    with joblib.parallel_config("threading"):
        for _ in range(5):
            MultiOutputMetaModel(RKHSGroupLasso(), n_jobs=2).fit(X, X @ ROWS[:6].T)
    ignored = [entry for entry in warnings.filters if entry not in before]
    assert not [entry for entry in ignored if entry[2] is SensitivityWarning]


def test_small_steps_do_not_validate_their_centres():
    def f(X):
        return X[:, 0] + 0.5 * np.sin(90 * X[:, 0] * X[:, 1])

    steps = (X[:30, None] + 1e-5 * np.array([[0, 0], [1, 0], [-1, 0], [0, 1]])).reshape(-1, 2)
    model = default().fit(steps, f(steps))
    assert model.summary().validation_r2 < model.score(ROWS, f(ROWS)) + 0.25


def test_guessed_scenarios_cost_nothing_on_rows_of_the_same_ones():
    rng = np.random.default_rng(2)
    shapes, levels = rng.random((10, 3)), rng.normal(size=10)
    which, dose, side = np.array(list(product(range(10), range(6), range(3)))).T
    table, y = np.c_[shapes[which], dose, side], levels[which] * (1 + dose / 5) + 0.1 * side
    old, new = np.split(rng.permutation(180), [110])
    model = pickle.loads(pickle.dumps(default().fit(table[old], y[old])))
    assert model.score(table[new], y[new]) > 0.9999
    mean, std = model.predict(table[new], return_std=True)
    assert std.max() < 0.1 * model.predict(rng.random((9, 5)), return_std=True)[1].min()
    assert_allclose(model.predict(table[new].astype(np.float32)), mean, atol=1e-5)
    line = table[0] + np.linspace(0, 1, 2000)[:, None] * (table[18] - table[0])
    assert abs(np.diff(model.predict(line))).max() < 0.1 * y.std()
    assert model.summary().validation_r2 < 0.6
    assert f"{model.summary().validation_r2:.3f}" in by_kind(model)["clusters"]
    parts = model.predict_components(table[new])
    assert_allclose(parts.sum(axis=1) + model.intercept_, model.predict(table[new]))
