"""Bounds, ripples, jumps, heavy tails and precise ridges, each against its known answer."""

import pickle

import numpy as np
import pandas as pd
import pytest
from made_tables import by_kind
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import lognorm, norm, qmc, uniform

from sklearn_rkhsmeta import RKHSMetaModelCV, sobol_intervals
from sklearn_rkhsmeta._learning import candidates


def latin(n, d):
    return qmc.LatinHypercube(d, seed=3).random(n)


def new_rows(d):
    return np.random.default_rng(7).random((2000, d))


def fit(X, y, law=None, **settings):
    return RKHSMetaModelCV(input_distribution=law or uniform(), random_state=0, **settings).fit(
        X, y
    )


def spill(X):
    return np.clip(3 * X[:, 0] * X[:, 1] + np.cos(3 * X[:, 2]) + 1.8, 2, 3.5)


@pytest.fixture(scope="module")
def bounded():
    X = latin(70, 3)
    return pickle.loads(pickle.dumps(fit(X, spill(X))))


def test_a_clipped_response_is_learned_precisely_and_never_predicted_past_its_bounds(bounded):
    X = 1.2 * new_rows(3) - 0.1
    X[::9, 1] = np.nan
    for values in (bounded.predict(X), bounded.predict_quantiles(X, [0.001, 0.999])):
        assert_allclose([values.min(), values.max()], [2, 3.5], atol=1e-12)
    assert bounded.score(new_rows(3), spill(new_rows(3))) > 0.9997


def test_the_remainder_is_a_component_with_a_share(bounded):
    X, summary = new_rows(3), bounded.summary()
    assert_allclose(
        bounded.predict_components(X).sum(axis=1) + bounded.intercept_, bounded.predict(X)
    )
    assert 0 < summary.remainder_share < 0.01
    assert "A remainder of many" in str(summary)
    assert sum(bounded.sobol_indices_.values()) == pytest.approx(1)


def test_another_law_has_the_moments_of_the_whole_model(bounded):
    summary, values = (
        bounded.summary(input_distribution=uniform(0.4, 0.3)),
        0.4 + 0.3 * latin(8000, 3),
    )
    values = bounded.predict(values)
    assert_allclose([summary.mean, summary.variance], [values.mean(), values.var()], rtol=0.04)


def test_a_limit_on_the_order_leaves_no_remainder():
    X = latin(50, 3)
    model = fit(X, np.tanh(5 * X.sum(axis=1) - 7), max_order=1)
    assert {len(group) for group in model.groups_} == {1}
    assert model.summary().remainder_share == 0


def test_a_sum_of_many_like_pairs_gets_those_groups_alone():
    X = 2 * latin(130, 12) - 1
    model = fit(X, np.sum(X * np.roll(X, 1, axis=1), axis=1), uniform(-1, 2))
    assert set(model.groups_) == {tuple(sorted((a, (a + 1) % 12))) for a in range(12)}


def test_a_ripple_that_another_input_swells_is_learned():
    def f(X):
        return X[:, 0] + 0.4 * (1 + X[:, 0]) * np.cos(2 * np.pi * 11 * X[:, 1])

    assert fit(latin(120, 3), f(latin(120, 3))).score(new_rows(3), f(new_rows(3))) > 0.99


@pytest.mark.parametrize("periods", [9, 18])
def test_an_exact_ripple_has_its_own_index(periods):
    X = latin(180, 3)
    model = fit(X, X[:, 0] + 0.5 * np.sin(2 * np.pi * periods * X[:, 1]) + X[:, 2] ** 3)
    variances = np.array([1 / 12, 1 / 8, 9 / 112])
    assert_allclose(model.total_indices_, variances / variances.sum(), atol=2e-3)


def test_an_input_beside_a_sharp_ridge_has_no_part_in_its_remainder():
    def ridge(X):
        return np.tanh(7 * (X[:, :5].sum(axis=1) - 2.4))

    X = latin(150, 6)
    model = fit(X, ridge(X) + 1.5 * X[:, 5])
    assert "A remainder of many" in str(model.summary())
    share = 1 / (1 + ridge(new_rows(6)).var() * 12 / 1.5**2)
    assert model.total_indices_[5] == pytest.approx(share, abs=0.015)


def test_bars_hold_on_the_whole_and_widen_beside_a_jump_across_three_inputs():
    def height(X):
        return X @ [0.6, -0.6, 0.5, 0] - 0.3

    X, new = latin(130, 4), new_rows(4)
    mean, std = fit(X, (height(X) > 0) + X[:, 3]).predict(new, return_std=True)
    holds, is_near = (
        abs((height(new) > 0) + new[:, 3] - mean) < 1.645 * std,
        abs(height(new)) < 0.06,
    )
    assert holds.mean() > 0.9
    assert holds[is_near].mean() > 0.55  # They are too narrow there, as docs/limits.md says.
    assert np.median(std[is_near]) > 1.1 * np.median(std[~is_near])


def test_bars_and_validation_hold_on_a_response_with_a_jump():
    def f(X):
        return 3 * (X @ [0.6, -0.8] + 0.1 > 0) + np.cos(3 * X[:, 0]) * X[:, 1]

    model, X = fit(latin(90, 2), f(latin(90, 2))), new_rows(2)
    mean, std = model.predict(X, return_std=True)
    assert np.mean(abs(mean - f(X)) < 1.645 * std) > 0.8
    assert model.score(X, f(X)) > 0.9
    assert 0.2 < (1 - model.validation_r2_) / (1 - model.score(X, f(X))) < 6


def test_a_boundary_that_parts_the_runs_exactly_does_not_displace_a_step_in_one_input():
    def f(X):
        return (X[:, 0] > 0.6) * (1 + X[:, 1]) + np.sin(3 * X[:, 2]) * X[:, 3]

    X, new = qmc.LatinHypercube(5, seed=2).random(120), new_rows(5)
    assert fit(X, f(X)).score(new, f(new)) > 0.98


def test_the_projection_of_a_saturating_ridge_does_not_overshoot_in_the_corners():
    def f(X):
        return np.tanh(4 * (X @ [1, 0.8, 0.6, -0.7, 0.5, 0.3] - 1.25))

    corners = np.array(list(np.ndindex((2,) * 6)), dtype=float)
    assert abs(fit(latin(120, 6), f(latin(120, 6))).predict(corners)).max() < 1.5


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
def test_a_product_of_lognormal_inputs_has_its_exact_indices(seed):
    sigmas = np.array([1.1, 0.7, 0.4])
    X = np.exp(sigmas * norm.ppf(qmc.LatinHypercube(3, seed=seed).random(70)))
    model = fit(X, -X.prod(axis=1), [lognorm(s) for s in sigmas])
    truth = -np.expm1(-(sigmas**2)) / -np.expm1(-sigmas @ sigmas)
    low, high = sobol_intervals(model, random_state=0).total.T
    assert_allclose(model.total_indices_, truth, atol=0.03)
    assert np.all((low - 0.03 < truth) & (truth < high + 0.03))


@pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
def test_the_runs_that_hold_the_variance_are_named():
    X = latin(60, 3)
    y = np.exp(9 * X[:, 0] * X[:, 1])
    assert f"positions {', '.join(map(str, np.argsort(-y)[:3]))})" in by_kind(fit(X, y))["tails"]
    assert "tails" not in by_kind(fit(X, np.log(y)))


def test_quantiles_follow_the_skew_and_widen_at_a_gap():
    def run(X, seed):
        return np.exp(2 * X[:, 0] + np.random.default_rng(seed).normal(0, 0.6, len(X)))

    model, X = fit(latin(160, 2), run(latin(160, 2), 0)), new_rows(2)
    quantiles = model.predict_quantiles(X, [0.1, 0.5, 0.9])
    assert_allclose(np.mean(run(X, 1)[:, None] < quantiles, axis=0), [0.1, 0.5, 0.9], atol=0.06)
    assert np.all(quantiles[:, 1] < model.predict(X))
    known, unknown = np.ptp(model.predict_quantiles([[0.5, 0.5], [np.nan, 0.5]]), axis=1)
    assert unknown > 1.1 * known
    with pytest.raises(ValueError, match=r"quantiles is \[5, 95\]"):
        model.predict_quantiles(X, [5, 95])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
def test_quantiles_of_a_lognormal_response_keep_its_sign(sign):
    def run(X, seed):
        noise = np.random.default_rng(seed).normal(0, 0.8, len(X))
        return np.exp(1.5 * X[:, 0] + np.cos(4 * X[:, 1]) + noise)

    X, new = latin(200, 2), new_rows(2)
    model = fit(X, sign * run(X, 0))
    near = sign * model.predict_quantiles(new, [0.5 - 0.45 * sign])[:, 0]
    assert near.min() > 0
    assert 0.02 < np.mean(run(new, 1) < near) < 0.1


@pytest.mark.parametrize("seed", [1, 2])
def test_a_gentle_step_is_learned_precisely(seed):
    def f(X):
        return np.tanh(5 * (X @ [0.9, -0.8, 0.7, 0.5, 0.4] - 0.8))

    X, new = qmc.LatinHypercube(5, seed=seed).random(100), new_rows(5)
    model = fit(X, f(X))
    assert min(model.score(new, f(new)), model.summary().validation_r2) > 0.999


@pytest.mark.parametrize("seed", range(2))
def test_a_kink_is_learned_precisely(seed):
    def f(X):
        return np.maximum(X @ [1, 1, -1, 0, 0, 0] - 0.3, 0) + 0.2 * X[:, 4]

    X, new = qmc.LatinHypercube(6, seed=seed).random(100), new_rows(6)
    assert fit(X, f(X)).score(new, f(new)) > 0.9985


def test_kernels_are_learned_for_a_few_kinked_effects_in_much_noise():
    def f(X):
        return np.prod(1 + (abs(4 * X[:, :3] - 2) - 1) / [1.2, 1.5, 2], axis=1)

    X, new, errors = latin(90, 5), new_rows(5), []
    for seed in range(3):
        model = fit(X, f(X) + np.random.default_rng(seed).normal(0, 0.22, 90))
        errors.append(1 - model.score(new, f(new)))
    assert np.mean(errors) < 0.09


def test_many_rows_are_learned_alike_on_any_number_of_workers(monkeypatch):
    monkeypatch.setattr(candidates, "PILOT_SITES", 50)  # More sites than this count as many.
    X = pd.DataFrame({"a": latin(60, 1)[:, 0], "k": np.resize(["p", "q"], 60)})
    y = np.sin(4 * X["a"]) * (1 + (X["k"] == "p")) + np.random.default_rng(0).normal(0, 0.1, 60)
    assert_array_equal(*(fit(X, y, n_jobs=n_jobs).predict(X) for n_jobs in (None, 2)))


def test_a_remainder_follows_a_precise_model_where_its_terms_miss_a_resonance():
    def f(X):
        detuning = 1 - (0.5 + X @ [0.5, 0.3, 0.2, 0, 0]) ** 2
        return 1 / np.hypot(detuning, 0.1 + 0.2 * X[:, 0])

    assert fit(latin(100, 5), f(latin(100, 5))).score(new_rows(5), f(new_rows(5))) > 1 - 2e-6


@pytest.mark.parametrize("seed", range(2))
def test_the_quantiles_of_a_noisy_response_on_a_bound_average_to_its_mean(seed):
    X, new = latin(80, 2), new_rows(2)[:200]
    model = fit(X, np.maximum(2 * X[:, 0] - 1 + np.random.default_rng(seed).normal(0, 0.3, 80), 0))
    quantiles = model.predict_quantiles(new, (np.arange(40) + 0.5) / 40)
    assert quantiles.mean() == pytest.approx(model.predict(new).mean(), rel=0.1)
