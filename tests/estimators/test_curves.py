"""Components that share a covariance: one model behind their indices, errors and pictures."""

import pickle

import numpy as np
import pandas as pd
import pytest
from made_tables import by_kind
from numpy.testing import assert_allclose
from scipy.stats import qmc, uniform

from sklearn_rkhsmeta import MultiOutputMetaModel, RKHSMetaModelCV, plot, suggest_runs

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
X, NEW = qmc.LatinHypercube(3, seed=1).random(32), np.random.default_rng(1).random((200, 3))
T = np.linspace(0, 1, 36)


def many(on_failed="raise", **settings):
    settings = {"input_distribution": uniform(), "random_state": 0} | settings
    return MultiOutputMetaModel(RKHSMetaModelCV(**settings), on_failed=on_failed)


def pulse(X):
    return (1 + X[:, [2]]) * np.exp(-(((T - 0.25 - 0.25 * (X[:, [0]] + X[:, [1]])) / 0.15) ** 2))


def ramps(X):
    return X[:, :2] @ [1 - T, T]


@pytest.fixture(scope="module")
def model():
    return pickle.loads(pickle.dumps(many().fit(X, pulse(X))))


@pytest.mark.parametrize("width", [1.0, 0.6])
def test_each_outputs_indices_are_those_of_its_predictions_under_any_law(model, width):
    A, B = np.hsplit(qmc.Sobol(6, seed=5).random(4096) * np.tile([width, 1, 1], 2), 2)
    base = model.predict(A)
    strong = base.var(axis=0) > 0.1 * base.var(axis=0).mean()
    summary = model.summary(
        sets={"place": [0, 1]}, input_distribution=None if width == 1 else {0: uniform(0, width)}
    )
    moved = model.predict(np.c_[B[:, :2], A[:, 2]])
    total = np.mean((base - moved) ** 2, axis=0) / 2 / base.var(axis=0)
    assert_allclose(summary.output_total[strong, 0], total[strong], atol=0.03)
    assert_allclose((summary.output_total[:, 0] + summary.output_first_order[:, 1]), 1, atol=1e-9)
    assert_allclose(model.shapley_effects_.sum(axis=1), 1)
    assert sum(model.aggregate_sobol_indices_.values()) == pytest.approx(1)


def test_the_prediction_is_that_of_the_estimators_of_the_components(model):
    rows = np.vstack([NEW[:20], np.where([False, True, False], np.nan, NEW[:5])])
    values = np.column_stack([each.predict(rows) for each in model.estimators_])
    assert_allclose(model.predict(rows), model.mean_ + values @ model.components_, atol=1e-8)
    first, last = model.estimators_[0], model.estimators_[-1]
    assert vars(last).keys() == vars(first).keys()
    assert_allclose(last.predict_components(rows).sum(axis=1) + last.intercept_, values[:, -1])
    assert last.summary().validation_r2 == last.best_score_ < first.validation_r2_
    assert np.all(last.predict(rows, return_std=True)[1] > 0)


@pytest.mark.parametrize("unit", [1e-19, 1e19])
def test_the_units_of_y_do_not_matter(model, unit):
    mean, std = many().fit(X, unit * pulse(X)).predict(NEW, return_std=True)
    usual, usual_std = model.predict(NEW, return_std=True)
    assert np.std(mean / unit - pulse(NEW)) == pytest.approx(np.std(usual - pulse(NEW)), rel=0.4)
    assert std.mean() / unit == pytest.approx(usual_std.mean(), rel=0.5)


def test_a_few_outputs_that_move_together_are_pooled():
    together = np.outer(X[:, 0], np.arange(1, 7)) + np.outer(X[:, 1] ** 2, np.full(6, 0.3))
    model = many().fit(X, together * np.geomspace(1e-6, 1e6, 6))
    assert model.n_components_ == 2
    assert np.all(model.validation_r2_ > 0.999)


def test_correlated_outputs_that_each_have_a_part_of_their_own_learn_by_themselves():
    own = np.c_[X[:, 1], X[:, 1] ** 4, X[:, 0] * X[:, 1], np.sin(5 * X[:, 0])]
    model = many().fit(X, X[:, [0]] + 0.2 * own)
    assert model.n_components_ is None
    assert np.all(model.validation_r2_ > 0.99)


def test_limits_on_the_terms_hold_for_every_component():
    model = many(max_order=1).fit(X, ramps(X) + 0.5 * np.outer(X[:, 0] * X[:, 2], T**2))
    assert_allclose(model.total_indices_, model.first_order_indices_, atol=1e-9)
    assert np.all(model.predict(NEW, return_std=True)[1] > 0)


def test_the_noise_of_a_curve_follows_an_input():
    rows = qmc.LatinHypercube(3, seed=2).random(60)
    Y = ramps(rows) + 0.02 * 10 ** rows[:, [2]] * np.random.default_rng(0).normal(size=(60, 36))
    model, ends = many().fit(rows, Y), [[0.5, 0.5, 0.1], [0.5, 0.5, 0.9]]
    noise, whole = model.predict_noise(ends), model.predict(ends, return_std=True)[1]
    assert_allclose(np.median(noise, axis=1), 0.02 * 10 ** np.array([0.1, 0.9]), rtol=0.3)
    assert np.median(noise[0] / whole[0]) > 0.9  # So many runs leave little doubt of a plane.


def test_scenarios_and_categories_reach_every_component():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(np.repeat(rng.random((12, 2)), 4, axis=0), columns=["a", "b"])
    table["alloy"] = np.tile(["iron", "tin"], 24)
    table["load"] = rng.random(48)
    shifts = np.repeat(rng.normal(0, 0.3, 12), 4) + (table["alloy"] == "tin")
    Y = table[["a", "load"]].to_numpy() @ [1 - T, T] + np.outer(shifts, np.sin(6 * T))
    model = many(input_distribution="empirical").fit(table, Y)
    mean, std = model.predict(table, return_std=True)
    assert np.std(mean - Y) < 0.05
    assert std.mean() < model.predict(table.assign(a=1 - table["a"]), return_std=True)[1].mean()


def test_an_output_that_fails_by_itself_is_named_and_runs_go_where_it_does_not():
    rows = qmc.LatinHypercube(2, seed=0).random(50)
    Y = np.c_[rows[:, 1], np.where(rows[:, 0] > 0.55, np.nan, np.sin(6 * rows @ [1, 1]))]
    model = pickle.loads(pickle.dumps(many("model").fit(rows, Y)))
    assert by_kind(model)["failed"].startswith("for y1, ")
    assert "depends on x0" in by_kind(model)["failed"]
    assert np.mean(suggest_runs(model, 6, random_state=0)[:, 0] > 0.7) < 0.5


def test_curves_are_drawn_from_the_worst_to_the_best(model):
    Y = pulse(NEW)
    Y[17, 3:] += 1
    Y[17, 0] = np.nan
    ax = plot.curves(model, NEW, Y, T, max_curves=3)
    assert ax.get_legend().get_texts()[0].get_text() == "run 17"
    assert_allclose(ax.lines[0].get_ydata(), model.predict(NEW)[17])
    assert_allclose(ax.lines[1].get_xydata(), np.c_[T, Y[17]])
    assert (len(ax.lines), len(ax.collections)) == (6, 3)
    assert not plot.curves(model, X, pulse(X), held_out=True).collections
    with pytest.raises(ValueError, match="has 5 outputs"):
        plot.curves(model, NEW, Y[:, :5])


def test_one_output_is_drawn_by_name_or_position(model):
    dots = plot.predicted_vs_observed(model, NEW, pulse(NEW), output="y9", confidence_level=0.9)
    assert_allclose(
        dots.collections[0].get_offsets(), np.c_[pulse(NEW)[:, 9], model.predict(NEW)[:, 9]]
    )
    ax = plot.component(model, X, 2, output=18)
    x, effect = ax.lines[0].get_data()
    slope = pulse(NEW * [1, 1, 0])[:, 18].mean()
    assert_allclose(effect, slope * (x - 0.5), atol=0.06)
    assert len(ax.collections) == 1
    for output in (None, 36, "time"):
        with pytest.raises(ValueError, match="many outputs"):
            plot.component(model, X, 2, output=output)
