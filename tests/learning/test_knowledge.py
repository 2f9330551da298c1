"""What a user knows beforehand: a cheaper model, the bounds, and a noise that can be wild."""

import pickle

import numpy as np
import pandas as pd
import pytest
from made_tables import by_kind
from numpy.testing import assert_allclose
from scipy.stats import qmc, uniform
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression

from sklearn_rkhsmeta import MultiOutputMetaModel, RKHSMetaModelCV, sobol_intervals, suggest_runs

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
NEW = np.random.default_rng(0).random((400, 2))


def latin(n, seed=0):
    return qmc.LatinHypercube(2, seed=seed).random(n)


def default(**settings):
    return RKHSMetaModelCV(**{"input_distribution": uniform(), "random_state": 0} | settings)


def coarse(X):
    return np.sin(6 * np.pi * X[:, 0])


def fine(X):
    """Its terms have the variances 2 and 1."""
    return 2 * coarse(X) + 12**0.5 * X[:, 1]


def test_a_formula_carries_a_few_runs_to_the_indices_of_the_whole_response():
    X = latin(10)
    model = pickle.loads(pickle.dumps(clone(default(baseline=coarse)).fit(X, fine(X))))
    assert model.score(NEW, fine(NEW)) > 0.999
    assert_allclose(model.total_indices_, [2 / 3, 1 / 3], atol=0.01)
    assert_allclose(sobol_intervals(model, random_state=0).total.T, [[2 / 3, 1 / 3]] * 2, atol=0.05)
    assert_allclose(model.predict_quantiles(NEW, [0.5])[:, 0], fine(NEW), atol=0.1)
    assert_allclose(model.predict([[np.nan, 0.5]]), 3**0.5, atol=0.1)
    assert "baseline lowers the held-out" in str(model.summary())
    assert suggest_runs(model, 2).shape == (2, 2)


def test_the_fine_response_may_be_any_function_of_the_baseline():
    X = latin(22)
    model = default(baseline=coarse).fit(X, coarse(X) ** 2 + X[:, 1])
    assert model.score(NEW, coarse(NEW) ** 2 + NEW[:, 1]) > 0.95


def test_the_doubt_of_a_surrogate_reaches_the_bars_and_the_draws_down_a_chain():
    few = np.c_[np.linspace(0, 0.6, 20), latin(20)[:, 1]]
    first = default().fit(few, coarse(few))
    X = latin(9) * [0.6, 1]
    second = default(baseline=FrozenEstimator(first)).fit(X, fine(X))
    third = clone(default(baseline=FrozenEstimator(second))).fit(X[:6], 3 * fine(X[:6]))
    rows = np.array([[0.3, 0.5], [0.9, 0.5]])
    inside, beyond = third.predict(rows, return_std=True)[1]
    assert beyond > max(5 * inside, 3 * first.predict(rows, return_std=True)[1][1])
    assert third.sample_y(rows, 200, noise=False)[1].std() == pytest.approx(beyond, rel=0.35)


def test_a_useless_baseline_costs_little_and_is_said_not_to_help():
    X = latin(25)
    model = default(baseline=lambda X: np.sin(90 * X[:, 0] * X[:, 1]))
    model.fit(X, np.exp(X @ [1, 1]))
    assert model.score(NEW, np.exp(NEW @ [1, 1])) > 0.9999
    without, aided = model._fitted.posterior.baseline_errors
    assert ("does not help" in str(model.summary())) == (aided >= 0.95 * without)


def test_a_baseline_gets_the_table_as_it_was_given_with_weights_and_missing_values():
    rng, n = np.random.default_rng(0), 24
    table = pd.DataFrame(
        {
            "alloy": rng.choice(["iron", "tin"], n),
            "bolts": rng.integers(2, 9, n),
            "load": rng.random(n),
        }
    )

    def handbook(runs):
        assert runs["bolts"].dtype.kind == "i" and runs["bolts"].between(2, 8).all()
        return np.sin(9 * runs["load"]) * runs["alloy"].map({"iron": 1, "tin": 3}) / runs["bolts"]

    y = 1.5 * handbook(table)
    model = RKHSMetaModelCV(baseline=handbook, random_state=0)
    given = table.assign(load=table["load"].mask(table.index == 0))
    model.fit(given, y, sample_weight=np.r_[1e-6, rng.uniform(1, 2, n - 1)])
    new = table.assign(load=rng.permutation(table["load"]))
    assert model.score(new, 1.5 * handbook(new)) > 0.99


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"baseline": LinearRegression()}, "baseline is a LinearRegression that is not fitted"),
        ({"baseline": lambda X: X}, r"baseline returned shape \(12, 2\)"),
        (
            {"baseline": lambda X: np.where(X[:, 0] > 0.5, np.nan, 1)},
            "baseline returned nan at x0=",
        ),
        ({"baseline": lambda X: ["high"] * len(X)}, "baseline must return numbers"),
        ({"baseline": 3}, "'baseline' parameter"),
        ({"baseline": coarse, "kernel": "matern"}, "baseline needs kernel='auto'"),
        ({"response_bounds": (0, None), "kernel": "matern"}, "response_bounds needs kernel='auto'"),
        ({"response_bounds": (1, 0)}, "either end may be None"),
        ({"response_bounds": (0, np.nan)}, "either end may be None"),
        ({"response_bounds": (None, 9.5)}, "at the row positions 10, 11;"),
        ({"noise_distribution": "cauchy"}, "'noise_distribution' parameter"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(settings, words):
    with pytest.raises(ValueError, match=words):
        default(**settings).fit(latin(12), np.arange(12.0))


def test_many_outputs_take_bounds_with_or_without_components_and_refuse_a_baseline():
    X = latin(12)
    model = MultiOutputMetaModel(default(response_bounds=(0, 1))).fit(X, X)
    assert model.predict_quantiles(NEW, [1e-9]).min() >= 0
    assert model.set_params(n_components=1).fit(X, X).predict_quantiles(NEW, [1e-9]).min() == 0
    with pytest.raises(ValueError, match="beyond response_bounds"):
        model.fit(X, X - 0.1)
    with pytest.raises(ValueError, match="baseline"):
        MultiOutputMetaModel(default(baseline=coarse)).fit(X, X)


@pytest.mark.parametrize("max_order", ["auto", 1])
def test_nothing_passes_a_declared_bound_that_no_run_reached(max_order):
    X = 0.25 + 0.5 * latin(20)
    y = np.clip(2 * X.mean(axis=1) - 0.5 + np.random.default_rng(0).normal(0, 0.03, 20), 0.01, 0.99)
    model = default(response_bounds=(0, 1), max_order=max_order).fit(X, y)
    for values in (model.predict(NEW), model.predict_quantiles(NEW), model.sample_y(NEW, 20)):
        assert 0 <= values.min() < 0.1 and 0.9 < values.max() <= 1
    assert "upper bound 1" in str(model.summary())


def test_the_guess_of_a_bound_can_be_turned_off():
    X = latin(40)
    y = np.maximum(X @ [1, 1] - 0.9, 0)
    lowest = [
        default(response_bounds=each).fit(X, y).predict_quantiles(NEW).min()
        for each in ("auto", None)
    ]
    assert lowest[1] < lowest[0] == 0


@pytest.mark.parametrize("seed", range(2))
def test_wild_readings_hardly_move_a_fit_with_student_noise(seed):
    X, rng = latin(60, seed), np.random.default_rng(seed)
    y = np.sin(4 * X[:, 0]) + X[:, 1] + rng.normal(0, 0.05, 60)
    y[:4] = [-9999, 7, -5, 30]
    model = default(noise_distribution="student").fit(X, y)
    assert model.score(NEW, np.sin(4 * NEW[:, 0]) + NEW[:, 1]) > 0.99
    assert "outliers" not in by_kind(model)
    assert "noise_distribution='student'" in by_kind(default().fit(X, y))["outliers"]


def test_student_noise_costs_little_where_the_noise_is_normal_or_known():
    X = latin(50)
    stds = np.where(X[:, 0] < 0.5, 0.01, 0.2)
    y = np.sin(4 * X[:, 0]) + X[:, 1] + np.random.default_rng(0).normal(0, stds)
    truth = np.sin(4 * NEW[:, 0]) + NEW[:, 1]
    normal, student = (
        1 - default(noise_distribution=each).fit(X, y, noise_std=stds).score(NEW, truth)
        for each in ("normal", "student")
    )
    assert student < 2 * normal + 0.003
