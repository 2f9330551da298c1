"""Many outputs under the default learner: pooling, gaps, intervals and next runs."""

import pickle

import numpy as np
import pandas as pd
import pytest
from made_tables import by_kind
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc, uniform
from sklearn.metrics import r2_score

from sklearn_rkhsmeta import (
    MultiOutputMetaModel,
    RKHSGroupLasso,
    RKHSMetaModelCV,
    plot,
    sobol_intervals,
    suggest_runs,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
X, NEW = qmc.LatinHypercube(2, seed=6).random(36), np.random.default_rng(6).random((400, 2))
T = np.linspace(0, 1, 40)
SHARES = np.c_[(1 - T) ** 2, T**2] / ((1 - T) ** 2 + T**2)[:, None]


def ramps(X):
    return X @ [1 - T, T]


def wave(X):
    return (1 + 0.3 * X[:, [1]]) * np.exp(-(((T - 0.2 - 0.6 * X[:, [0]]) / 0.08) ** 2))


def many(**settings):
    return MultiOutputMetaModel(
        RKHSMetaModelCV(input_distribution=uniform(), random_state=0), **settings
    )


@pytest.fixture(scope="module")
def noisy():
    Y = ramps(X) + np.random.default_rng(0).normal(0, 0.1, (36, 40))
    return pickle.loads(pickle.dumps(many().fit(X, Y)))


def test_the_validation_score_is_that_of_new_noisy_curves(noisy):
    Y = ramps(NEW) + np.random.default_rng(1).normal(0, 0.1, (400, 40))
    error = np.mean((Y - noisy.predict(NEW)) ** 2) / (ramps(X).var(axis=0).mean() + 0.1**2)
    assert 1 - noisy.summary().validation_r2 == pytest.approx(error, rel=0.25)


def test_a_moving_peak_is_learned_with_bars_that_follow_it():
    model, Y = many().fit(X, wave(X)), wave(NEW)
    mean, std = model.predict(NEW, return_std=True)
    error, is_peak = 1 - r2_score(Y, mean, multioutput="variance_weighted"), Y > 0.3
    assert error < 0.003
    assert error < 1 - model.summary().validation_r2 < 0.003
    assert np.mean((abs(Y - mean) < 1.645 * std)[is_peak]) > 0.8
    assert std[is_peak].mean() > 1.3 * std[Y < 0.001].mean()


def test_noise_and_quantiles_are_those_of_each_output(noisy):
    assert np.median(noisy.predict_noise(NEW)) == pytest.approx(0.1, rel=0.15)
    quantiles = noisy.predict_quantiles(NEW, [0.1, 0.8])
    observed = ramps(NEW) + np.random.default_rng(1).normal(0, 0.1, (400, 40))
    assert_allclose(np.mean(observed[..., None] < quantiles, axis=(0, 1)), [0.1, 0.8], atol=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_noise_that_varies_is_not_taken_for_a_rough_function(seed):
    rng = np.random.default_rng(seed)
    runs = rng.random((70, 3))
    model = many().fit(runs, ramps(runs[:, :2]) + rng.normal(0, 0.02 * 20 ** runs[:, 2:], (70, 40)))
    quiet, loud = model.predict_noise([[0.5, 0.5, 0.1], [0.5, 0.5, 0.9]]).mean(axis=1)
    assert model.n_components_ <= 5
    assert quiet < 0.06 and loud == pytest.approx(0.02 * 20**0.9, rel=0.35)


def test_intervals_hold_each_output_and_the_aggregate(noisy):
    intervals = sobol_intervals(noisy, random_state=0)
    low, high = np.moveaxis(intervals.output_total, 2, 0)
    assert np.mean((low - 0.005 < SHARES) & (high + 0.005 > SHARES)) > 0.75
    # Two slopes from 36 runs with this noise leave an even share unsure by ± 0.14.
    assert 0.05 < np.median(high - low) < 0.28
    assert np.all((intervals.total[:, 0] < 0.51) & (intervals.total[:, 1] > 0.49))
    summary = noisy.summary(confidence_level=0.9)
    assert_array_equal(summary.intervals.output_total, intervals.output_total)
    assert str(summary).count("90% interval") == 4
    joined = noisy.summary(confidence_level=0.9, sets={"all": [0, 1]}).intervals
    assert_allclose(joined.output_first_order, 1)
    ax = plot.indices_along_outputs(noisy, T, intervals=intervals, ax=Figure().subplots())
    assert len(ax.collections) == 2


def test_separate_outputs_have_their_own_intervals_and_the_mean_of_those():
    Y = np.c_[X @ [1, 2] + np.random.default_rng(0).normal(0, 0.1, 36), np.ones(36)]
    model = many().fit(X, Y)
    intervals, own = (
        sobol_intervals(each, random_state=0) for each in (model, model.estimators_[0])
    )
    assert_allclose(intervals.output_total, [own.total, np.zeros((2, 2))])
    assert_allclose(intervals.total, own.total)
    assert model.predict_quantiles(NEW).shape == (400, 2, 2)


@pytest.mark.parametrize("n_outputs", [2, 40])
def test_an_aggregate_is_unsure_of_the_variances_that_weigh_it(n_outputs):
    # Each output has one input, so that its own indices are sure. Only the weights are not.
    Y = np.repeat(X, n_outputs // 2, axis=1)
    Y += np.repeat(np.random.default_rng(0).normal(0, 0.1, X.shape), n_outputs // 2, axis=1)
    low, high = sobol_intervals(many().fit(X, Y), random_state=0).first_order[0]
    # A slope's standard error is 0.1 / √(36 / 12), and a share's is that over √2.
    assert high - low > 0.7 * 2 * 1.645 * 0.1 / np.sqrt(3 * 2)
    assert high - low < 0.35


def test_curves_that_stop_early_or_crash_are_fitted_to_what_they_gave():
    lengths = np.random.default_rng(0).integers(15, 40, 36) * (X[:, 0] < 0.8)
    Y = pd.DataFrame(np.where(np.arange(40) < lengths[:, None], ramps(X), np.nan)).add_prefix("t")
    with pytest.raises(ValueError, match="on_failed='model'"):
        many().fit(X, Y)
    model = pickle.loads(pickle.dumps(many(on_failed="model").fit(X, Y)))
    assert_allclose(model.total_indices_[:30], SHARES[:30], atol=0.02)
    scarce, failed = (c for c in model.summary().cautions if c.kind == "failed")
    assert "t39" in scarce or "more" in scarce
    assert failed.startswith("7 of the 36 runs failed") and "depends on x0." in failed
    assert np.isnan(model.predict(NEW)[:, 39]).all()
    assert model.score(X, Y) > 0.99
    assert model.predict_failure([[0.3, 0.5], [0.95, 0.5]]).round().tolist() == [0, 1]
    assert suggest_runs(model, 5, random_state=0)[:, 0].max() < 0.82


@pytest.mark.parametrize("estimator", [None, RKHSGroupLasso(mu_ratio=1e-3)])
def test_outputs_of_different_runs_share_the_law_of_all_of_them(estimator):
    order = np.argsort(X[:, 0])
    Y = np.c_[X @ [1, 1], X @ [2, 1], np.full(36, np.nan)]
    Y[order[1:-1:2], 0], Y[order[2:-1:2], 1], Y[0, 2] = np.nan, np.nan, 5
    model = MultiOutputMetaModel(estimator, on_failed="model").fit(X, Y)
    assert_allclose(model.total_indices_, [[0.5, 0.5], [0.8, 0.2], [0, 0]], atol=0.03)
    assert "too few runs gave y2" in by_kind(model)["failed"]


@pytest.mark.parametrize("standardize", [False, True])
def test_suggestions_weigh_the_outputs_as_the_aggregate_does(standardize):
    runs = X[:16] * 0.7
    Y = np.c_[100 * np.sin(6 * runs[:, 0]), np.sin(14 * runs[:, 1])]
    model, stock = many(standardize=standardize).fit(runs, Y), np.array([[0.95, 0.3], [0.3, 0.9]])
    assert_array_equal(suggest_runs(model, 1, candidates=stock)[0], stock[int(standardize)])
    assert_array_equal(suggest_runs(model, 1, candidates=stock, pending=stock[:1]), stock[1:])


def test_cautions_name_runs_and_outputs_and_tell_of_the_inputs_once():
    tied = np.c_[X[:, 0], X[:, 0] + 0.2 * X[:, 1]]
    Y = pd.DataFrame(ramps(tied)).add_prefix("t")
    Y.loc[11, "t23"] = -9999
    cautions = MultiOutputMetaModel(RKHSGroupLasso()).fit(tied, Y).summary().cautions
    (outliers,) = (c for c in cautions if c.kind == "outliers")
    assert outliers.startswith("for t23,") and "position 11), where it is -9999" in outliers
    assert [c.startswith("the inputs are") for c in cautions if c.kind == "dependence"] == [True]


def test_a_map_thins_its_labels_to_its_axes(noisy):
    counts = [
        len(plot.output_map(noisy, ax=Figure((4, height)).subplots()).get_yticks())
        for height in (2, 12)
    ]
    assert counts[0] <= 11 and counts[1] >= 20


def test_progress_says_what_is_left(capsys):
    many(verbose=1).fit(X[:12], ramps(X[:12]))
    assert (lines := capsys.readouterr().out.splitlines())[0].startswith("components: 1/")
    assert lines[-1].endswith("0.0 s left")
