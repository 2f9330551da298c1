"""Limits by name and on atoms, the ends of a range, and the doubt that all questions share."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sklearn_rkhsmeta as rk

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
UNIT = dict.fromkeys("ab", stats.uniform())
LINEAR = {"kernel": "linear", "mu_ratios": [1e-6], "gammas": [0]}


def fitted(laws, function, n_runs, seed=3, **settings):
    X = rk.initial_runs(laws, n_runs, random_state=seed)
    y, model = function(X), rk.RKHSMetaModelCV(input_distribution=laws, random_state=0, **settings)
    return (rk.MultiOutputMetaModel(model) if np.ndim(y) == 2 else model).fit(X, y)


def evenly(n_rows):
    return pd.DataFrame(stats.qmc.Sobol(2, seed=0).random(n_rows), columns=list(UNIT))


@pytest.fixture(scope="module")
def law():
    def outputs(X):
        return pd.DataFrame({"load": 1e7 + 50 * X["a"], "sag": X["a"] + X["b"]})

    return rk.propagate(fitted(UNIT, outputs, 14), random_state=0)


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_limits_are_matched_by_name(law, kind):
    found = law.probability(below=kind({"sag": 0.5, "load": 1e7 + 20}))
    assert_allclose(found.value, [0.4, 0.125], atol=0.015)
    assert_allclose(law.probability(below=kind({"sag": 0.5})).value, [0, 0.125], atol=0.015)
    with pytest.raises(ValueError, match=r"'sags'.*'sag'"):
        law.probability(below=kind({"sags": 0.5}))


def test_outputs_meet_their_limits_together(law):
    found = law.probability_within({"load": (None, 1e7 + 25), "sag": (1, None)})
    assert found.value == pytest.approx(0.125, abs=0.015)
    with pytest.raises(ValueError, match="sag"):
        law.probability_within({"sag": (2, 1)})


def test_an_output_that_rests_on_its_upper_bound():
    model = fitted(UNIT, lambda X: np.minimum(X["a"] + 2 * X["b"], 2.0), 36)
    for noise in (False, True):
        law = rk.propagate(model, noise=noise, random_state=0)
        assert law.probability(below=2).value == pytest.approx(0.75, abs=0.03)
        assert law.probability(above=2).value == 0


@pytest.mark.parametrize(("is_curve", "tolerance"), [(True, 0.03), (False, 0.08)])
def test_a_model_that_blurs_a_bound_counts_it_rightly_and_says_so(is_curve, tolerance):
    """Components and named kernels scatter about the bound. a + b > c has the chance 1 − c² / 2."""
    levels, errors = np.linspace(0.6, 1, 33), []

    def overflow(X):
        Y = np.maximum(np.subtract.outer(X.sum(axis=1).to_numpy(), levels), 0)
        return Y if is_curve else Y[:, -1]

    for seed in range(2):
        model = fitted(UNIT, overflow, 40, seed, kernel="auto" if is_curve else "matern")
        law = rk.propagate(model, random_state=0)
        with pytest.warns(rk.SensitivityWarning, match="blurs the kink"):
            value = law.probability(above=0).value
        errors.append(np.mean(abs(value - (1 - levels[0 if is_curve else -1 :] ** 2 / 2))))
    assert np.mean(errors) < tolerance


def test_a_strict_limit_leaves_out_the_whole_tie():
    laws = {"a": stats.randint(0, 5), "b": stats.randint(0, 6)}
    law = rk.propagate(fitted(laws, lambda X: 0.5 * X["a"] + X["b"], 22), random_state=0)
    values = np.array(list(itertools.product(range(5), range(6)))) @ [0.5, 1]
    found = [law.probability(above=4).value, law.probability(below=4).value]
    assert_allclose(found, [np.mean(values > 4), np.mean(values < 4)], atol=0.015)


def test_a_limit_keeps_its_digits():
    model = fitted(UNIT, lambda X: 2e8 + 9 * X["a"] + X["b"], 12, **LINEAR)
    assert "200000004.5" in str(rk.exceedance_indices(model, above=200_000_004.5)).replace(",", "")


def test_far_tails_need_one_rare_input():
    laws = {"a": stats.norm(5, 2), "b": stats.norm()}
    law = rk.propagate(fitted(laws, lambda X: X["a"] + 0.2 * X["b"], 20), random_state=0)
    for chance in (1e-6, 1e-7, 1e-8):
        limit = 5 + np.hypot(2, 0.2) * stats.norm.isf(chance)
        assert law.probability(above=limit).value == pytest.approx(chance, rel=0.3)


@pytest.mark.parametrize("kind", [rk.RKHSMetaModelCV, rk.COSSORegressorCV])
@pytest.mark.parametrize("law", [stats.uniform(), "empirical"])
def test_a_model_goes_on_past_the_end_of_a_range_and_then_stays_flat(kind, law):
    X = np.linspace(0, 1, 25)[:, None]
    y = 3 * X[:, 0] + np.random.default_rng(0).normal(0, 1e-3, 25)
    model = kind(input_distribution=law, random_state=0).fit(X, y)
    near, far, farther = model.predict([[1.05], [5], [50]])
    assert near == pytest.approx(3.15, abs=0.02)
    assert near < far == farther


def test_the_intervals_of_a_law_are_those_of_the_draws():
    noise = np.random.default_rng(0).normal(0, 0.4, 50)
    model = fitted(UNIT, lambda X: np.cos(4 * X["a"]) * (1 + X["b"]) + noise, 50)
    stated = rk.propagate(model, noise=False, random_state=0).quantile(0.98)
    draws = model.sample_y(evenly(1024), 400, noise=False)
    drawn = np.quantile(np.quantile(draws, 0.98, axis=0), [0.05, 0.95])
    assert_allclose(drawn, [stated.low, stated.high], atol=0.2 * (stated.high - stated.low))


def test_a_constant_fit_still_draws_functions():
    model = fitted(UNIT, lambda X: np.sin(90 * X["a"] + 70 * X["b"]), 10)
    draws = model.sample_y(evenly(128), 100, noise=False)
    assert not model.total_indices_.any()
    assert draws.std(axis=0).mean() > 0.15


def test_a_bare_value_holds_an_input_fixed():
    model = fitted(UNIT | {"gain": 3.0}, lambda X: X["gain"] * X["a"] + X["b"], 14)
    assert_allclose(rk.sobol_intervals(model).total.mean(axis=1), [0.9, 0.1, 0], atol=0.02)
    assert_allclose(model.summary(input_distribution={"a": 0.5}).total, [0, 1, 0], atol=1e-3)


def test_a_first_design_uses_every_combination_before_it_repeats_one():
    laws = {"a": stats.randint(0, 3), "b": dict.fromkeys("xy", 0.5), "c": stats.randint(0, 2)}
    for seed in range(5):
        assert len(rk.initial_runs(laws, 12, random_state=seed).drop_duplicates()) == 12


def test_identical_curves_give_a_constant_model():
    model = fitted(UNIT, lambda X: np.tile(np.arange(40.0), (len(X), 1)), 12)
    assert_allclose(model.predict(rk.initial_runs(UNIT, 1)), [np.arange(40)])
    assert not model.total_indices_.any()


@pytest.mark.parametrize(
    "settings", [{"response_bounds": (0, None)}, {"noise_distribution": "student"}]
)
def test_a_bound_or_student_noise_keeps_the_components(settings):
    def curves(X):
        return np.outer(X["a"], np.ones(34)) * np.exp(-np.outer(1 + X["b"], np.linspace(0, 3, 34)))

    model, new = fitted(UNIT, curves, 16, **settings), rk.initial_runs(UNIT, 50, random_state=0)
    assert model.n_components_ < 10
    assert_allclose(model.predict(new), curves(new), atol=0.02)
