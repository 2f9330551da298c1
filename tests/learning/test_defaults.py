import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import hadamard
from scipy.stats import gmean, qmc, uniform

from sklearn_rkhsmeta import RKHSMetaModelCV, datasets
from sklearn_rkhsmeta._learning import candidates


def fit(X, y, **settings):
    return RKHSMetaModelCV(random_state=0, **settings).fit(X, y)


def test_a_smooth_noise_free_function_is_recovered():
    problem = datasets.ishigami()
    model = fit(*problem.sample(100, random_state=0), input_distribution=problem.input_distribution)
    assert model.sobol_indices_ == pytest.approx(problem.sobol_indices, abs=1e-3)
    assert all(getattr(kernel, "nu", np.inf) >= 2.5 for kernel in model.kernels_)


def test_each_input_gets_a_kernel_that_suits_it():
    X = np.random.default_rng(0).random((150, 8))
    model = fit(X, (X[:, 0] > 0.4) + np.sin(12 * X[:, 1]))
    step, wave, *idle = model.kernels_
    assert step.nu == 0.5 or step.length_scale < 0.1
    assert getattr(wave, "nu", np.inf) >= 2.5
    assert idle.count(None) >= 5
    assert [kernel is None for kernel in model.kernels_] == list(model.relevances_ == 0)
    assert model.mu_weights_.keys() == set(model.groups_)


@pytest.mark.parametrize("group", [(1, 5), (0, 2, 6)])
def test_an_interaction_with_no_main_effect_is_found(group):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (200, 8))
    model = fit(X, X[:, group].prod(axis=1) + 0.05 * rng.normal(size=200))
    assert model.sobol_indices_[group] > 0.97


def test_max_order_and_groups_bound_what_is_learned():
    X, y = datasets.g_function(c=[0, 0, 0, 0]).sample(150, random_state=0)
    assert max(map(len, fit(X, y, max_order=2).groups_)) == 2
    assert set(fit(X, y, groups=[0, 1, (2, 3)]).groups_) <= {(0,), (1,), (2, 3)}


def test_two_hundred_inputs_need_no_setting():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (300, 200))
    model = fit(X, X[:, 7] + 3**0.5 * X[:, 50] * X[:, 199] + 0.1 * rng.normal(size=300))
    assert_allclose([model.sobol_indices_[7,], model.sobol_indices_[50, 199]], 0.5, atol=0.05)


def test_many_rows_find_what_a_subsample_cannot():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (12_000, 4))
    model = fit(X, np.sin(3 * X[:, 0]) + 0.04 * X[:, 2] + 0.3 * rng.normal(size=12_000))
    assert model.groups_[:2] == [(0,), (2,)]
    assert model.total_indices_[2] == pytest.approx(1e-3, rel=0.5)


def test_pure_noise_gives_a_nearly_constant_model():
    quiet = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X, y = rng.random((120, 8)), rng.normal(size=120)
        quiet += fit(X, y).predict(X).var() < 0.05 * y.var()
    assert quiet >= 5


def test_the_rich_parts_do_not_remember_the_rows_held_out_past_the_pilot(monkeypatch):
    monkeypatch.setattr(candidates, "_NOISY", np.inf)  # Pure noise would skip those parts.
    tables = np.random.default_rng(0).normal(size=(2, 520, 16))
    assert max(fit(t[:, 1:], t[:, 0]).validation_r2_ for t in tables) < 0.04


def unexplained(model, function, X):
    return np.mean((model.predict(X) - function(X)) ** 2) / function(X).var()


def test_a_response_that_is_simple_on_another_scale_keeps_the_indices_of_y():
    """Var and mean of a product of independent factors give its indices."""
    rates = np.array([1.5, 1.2, 0.9, 0.6, 0.3])
    X = qmc.LatinHypercube(5, seed=0).random(60)
    model = fit(X, np.exp(X @ rates) - 4, input_distribution=uniform())
    excess = (np.expm1(2 * rates) / (2 * rates)) / (np.expm1(rates) / rates) ** 2 - 1
    variance = np.prod(1 + excess) - 1
    assert_allclose(model.first_order_indices_, excess / variance, atol=2e-3)
    totals = excess / (1 + excess) * np.prod(1 + excess) / variance
    assert_allclose(model.total_indices_, totals, atol=2e-3)
    assert_allclose(model.intercept_ + model.predict_components(X).sum(axis=1), model.predict(X))


@pytest.mark.parametrize(("n", "d"), [(7, 2), (14, 6), (15, 11)])
def test_few_runs_of_a_linear_response_are_enough(n, d):
    X, slopes = qmc.LatinHypercube(d, seed=1).random(n), np.linspace(2, 1, d)
    shares = slopes**2 * X.var(axis=0)
    assert_allclose(fit(X, X @ slopes).total_indices_, shares / shares.sum(), atol=2e-3)


@pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
def test_a_main_effect_is_preferred_to_its_alias():
    X, slopes = hadamard(16)[:, 1:10] * 1.0, 0.75 ** np.arange(9)
    assert_allclose(
        fit(X, X @ slopes).first_order_indices_, slopes**2 / (slopes @ slopes), atol=0.01
    )


def test_many_equal_pairs_are_found_together():
    X = 2 * qmc.LatinHypercube(14, seed=2).random(170) - 1
    model = fit(X, np.sum(X * np.roll(X, 3, axis=1), axis=1), input_distribution=uniform(-1, 2))
    assert_allclose(model.total_indices_, 1 / 7, atol=0.01)


def test_the_validation_score_is_of_the_size_of_the_true_error():
    def function(X):
        return np.sin(X @ np.linspace(1.5, 0.2, 8)) + X[:, 0] * np.cos(3 * X[:, 1])

    ratios = []
    for seed in range(3):
        X, new = np.split(np.random.default_rng(seed).random((2060, 8)), [60])
        model = fit(X, function(X))
        ratios.append((1 - model.summary().validation_r2) / unexplained(model, function, new))
    assert 0.5 < gmean(ratios) < 2.5


@pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
def test_a_constant_model_scores_about_zero_wherever_the_outliers_fall():
    X = np.random.default_rng(3).random((60, 3))
    y = np.where(np.arange(60) % 29 == 5, -9999, X[:, 0])
    assert -0.5 < fit(X, y).summary().validation_r2 < 0.2


def test_verbose_reports_each_stage_in_a_few_lines(capsys):
    fit(*datasets.ishigami().sample(40, noise=1.0, random_state=0), verbose=1)
    output = capsys.readouterr()
    lines = (output.out + output.err).splitlines()
    assert len(lines) < 10
    assert all(any(stage in line for line in lines) for stage in ("dense", "sparse", "expansion"))


def test_few_noisy_runs_of_a_product_show_over_three_tenths_of_its_interactions():
    problem, shares = datasets.g_function(5), []
    for seed in range(5):
        model = fit(*problem.sample(60, noise=0.2, random_state=seed), input_distribution=uniform())
        shares.append(1 - model.first_order_indices_.sum())
    assert np.mean(shares) > 0.3 * (1 - problem.first_order_indices.sum())
