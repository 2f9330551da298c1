"""Known errors, noise that varies, runs that crash, and runs that are still in the queue."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from made_tables import by_kind
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import qmc, uniform
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_rkhsmeta import RKHSMetaModelCV, SobolSelector, plot, sobol_intervals, suggest_runs

U = qmc.LatinHypercube(3, seed=4).random(90)
NEW = np.random.default_rng(4).random((1000, 3))
SIGMA = np.where(U[:, 0] < 0.5, 0.01, 1.0) * (np.arange(90) % 3 > 0)
SHOCKS = np.random.default_rng(5).normal(size=90)
NAMED = {"kernel": "matern", "max_order": 1}
#: One point of the grid, for tests in which the penalty plays no part.
ONE_PENALTY = NAMED | {"mu_ratios": [1e-3], "gammas": [0]}


def f(X):
    return 2 * X[:, 0] + np.sin(3 * X[:, 1])


def default(**settings):
    return RKHSMetaModelCV(random_state=0, **settings)


@pytest.mark.parametrize("settings", [{}, NAMED | {"gammas": [0]}])
def test_known_errors_sharpen_the_fit_and_leave_the_law(settings):
    y = f(U) + SIGMA * SHOCKS
    told, blind = (default(**settings).fit(U, y, noise_std=std) for std in (SIGMA, None))
    assert 1 - told.score(NEW, f(NEW)) < 0.3 * (1 - blind.score(NEW, f(NEW)))
    variances = np.var([2 * U[:, 0], np.sin(3 * U[:, 1]), 0 * y], axis=1)
    assert_allclose(told.total_indices_, variances / variances.sum(), atol=0.03)


@pytest.mark.parametrize("told", [0.03, 0.3])
def test_the_noise_is_what_was_told_or_more(told):
    model = default().fit(U, f(U) + 0.3 * SHOCKS, noise_std=told)
    assert_allclose(model.predict_noise(NEW), 0.3, rtol=0.2)
    assert model.noise_std_ >= 0.999 * told
    assert np.all(model.predict(NEW, return_std=True)[1] >= model.predict_noise(NEW))


@pytest.mark.parametrize(
    "bad, message",
    [([1, 2], r"shape \(2,\)"), (-1, "is -1"), (SIGMA * np.nan, "is nan"), ("a", "")],
)
def test_bad_errors_are_refused_by_name(bad, message):
    with pytest.raises(ValueError, match=f"noise_std.*{message}"):
        default().fit(U, f(U), noise_std=bad)


def test_known_errors_pass_through_a_pipeline_in_a_search():
    y, model = f(U) + SIGMA * SHOCKS, default(**ONE_PENALTY)
    expected = sklearn.clone(model).fit(U, y, noise_std=SIGMA).predict(NEW)
    search = GridSearchCV(make_pipeline(model), {}, cv=2)
    assert_allclose(search.fit(U, y, rkhsmetamodelcv__noise_std=SIGMA).predict(NEW), expected)
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(noise_std=True)
        assert_allclose(search.fit(U, y, noise_std=pd.Series(SIGMA)).predict(NEW), expected)


def test_replicates_show_which_level_is_noisy():
    X = pd.DataFrame({"a": U[:30, 0], "b": U[:30, 1], "mesh": np.resize(["coarse", "fine"], 30)})
    X = X.loc[X.index.repeat(4)]
    sizes = np.where(X["mesh"] == "coarse", 0.5, 0.05)
    model = default().fit(X, 2 * X["a"] + np.random.default_rng(0).normal(0, sizes))
    model = pickle.loads(pickle.dumps(model))
    assert_allclose(model.predict_noise(X), sizes, rtol=0.3)
    assert_allclose(model.noise_total_indices_, [0, 0, 1], atol=0.1)
    assert model.noise_share_ == pytest.approx(0.126 / (0.126 + 4 * X["a"].var()), abs=0.08)
    assert "varies with mesh" in str(model.summary())
    bars = plot.profile(model, X, "mesh", ax=Figure().subplots()).patches
    assert_allclose([bar.get_width() for bar in bars], [0.5, 0.05], rtol=0.3)


def test_a_constant_noise_has_no_indices_and_may_be_worth_a_replicate():
    model = default().fit(U, f(U) + 0.4 * SHOCKS)
    assert not model.noise_total_indices_.any()
    assert "varies" not in str(model.summary())
    middle = np.argsort(abs(U - 0.5).max(axis=1))[:3]
    stock = np.r_[U[[U[:, 0].argmax(), U[:, 1].argmin()]], U[middle] + 1e-3]
    assert cdist(suggest_runs(model, 1, candidates=stock, random_state=0), U).min() == 0


def test_sites_that_no_function_links_are_still_known_by_their_replicates():
    X, levels = np.repeat(U[:20], 5, axis=0), np.repeat(SHOCKS[:20], 5)
    model = default().fit(X, levels + np.random.default_rng(0).normal(0, 0.1, 100))
    assert_allclose(model.predict(X), levels, atol=0.15)
    assert model.summary().validation_r2 < 0.5


def frame(X):
    return pd.DataFrame(X, columns=["speed", "angle", "<load>"])


def crashes(X):
    return np.asarray(X)[:, 2] > 0.75


@pytest.fixture(scope="module")
def crashed():
    y = pd.Series(f(U) + U[:, 2], dtype="Float64").mask(crashes(U))
    return pickle.loads(pickle.dumps(default(on_failed="model").fit(frame(U), y)))


def test_failures_are_predicted_and_explained(crashed):
    assert np.mean((crashed.predict_failure(frame(NEW)) > 0.5) == crashes(NEW)) > 0.96
    (text,) = crashed.summary().cautions
    assert text.kind == "failed"
    assert text.startswith(f"{crashes(U).sum()} of the 90 runs failed, and about 2")
    assert "depends on <load>. The indices extend" in text
    assert "<load>" not in crashed.summary()._repr_html_()


def test_failed_rows_count_in_the_law_and_not_in_the_score(crashed):
    variances = np.var([2 * U[:, 0], np.sin(3 * U[:, 1]), U[:, 2]], axis=1)
    assert_allclose(crashed.total_indices_, variances / variances.sum(), atol=0.02)
    low, high = sobol_intervals(crashed, random_state=0).total[2]
    assert low < variances[2] / variances.sum() < high
    y = np.where(crashes(NEW), np.nan, f(NEW) + NEW[:, 2])
    assert crashed.score(frame(NEW), y, sample_weight=1 + NEW[:, 0]) > 0.9999
    ax = plot.predicted_vs_observed(crashed, frame(NEW), y, ax=Figure().subplots())
    assert len(ax.collections[0].get_offsets()) == np.sum(~crashes(NEW))


def test_suggestions_and_the_profile_know_where_runs_fail(crashed):
    assert crashes(suggest_runs(crashed, 20, random_state=0)).sum() <= 1
    ax = plot.profile(crashed, frame(U), "<load>", kind="failure", ax=Figure().subplots())
    x, chance = ax.lines[0].get_xydata().T
    assert np.interp(0.5, chance, x) == pytest.approx(0.75, abs=0.04)


@pytest.mark.parametrize("failed", [[], [7], range(0, 90, 6)])
def test_failures_at_random_are_called_so(failed):
    y = f(U)
    y[list(failed)] = np.nan
    model = default(on_failed="model", **ONE_PENALTY)
    model.fit(U, y, noise_std=np.where(y == y, 0.1, np.nan))
    assert_allclose(model.predict_failure(NEW), len(failed) / 90)
    assert ("look random" in by_kind(model).get("failed", "")) == bool(failed)


def test_failures_meet_a_selector_and_a_validation_set():
    y, model = np.where(crashes(U), np.nan, f(U)), default(on_failed="model", **ONE_PENALTY)
    selector = SobolSelector(model).fit(U[:60], y[:60], X_val=U[60:], y_val=y[60:])
    assert_array_equal(selector.get_support(), [True, True, False])


def test_what_cannot_be_done_with_failures_is_refused():
    with pytest.raises(ValueError, match="on_failed='model'"):
        default().fit(U, np.where(crashes(U), np.nan, f(U)))
    with pytest.raises(ValueError, match="All 90 runs failed"):
        default(on_failed="model").fit(U, np.full(90, np.nan))
    with pytest.raises(ValueError, match="infinity"):
        default(on_failed="model").fit(U, np.where(crashes(U), np.inf, f(U)))
    with pytest.raises(ValueError, match="not told of runs that failed"):
        default(**ONE_PENALTY).fit(U, f(U)).predict_failure(U)


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_pending_runs_make_the_batch_go_on_from_them():
    X = pl.DataFrame({"a": U[:15, 0], "b": U[:15, 1]})
    model = default(input_distribution=uniform()).fit(X, np.sin(5 * U[:15, 0] * U[:15, 1]))
    whole = suggest_runs(
        model, 6, candidates=pl.DataFrame(NEW[:200, :2], ["a", "b"]), random_state=0
    )
    for pending in (whole[:3], whole[:3].to_pandas(), whole[:3].rows()):
        rest = suggest_runs(model, 3, candidates=whole, pending=pending, random_state=0)
        assert set(rest.rows()) == set(whole[3:].rows())
    first = suggest_runs(model, 4, pending=X[:0], random_state=0)
    second = suggest_runs(model, 4, pending=first, random_state=0)
    assert cdist(first.to_numpy(), second.to_numpy()).min() > 0.05
    with pytest.raises(ValueError, match="pending must be a table like X"):
        suggest_runs(model, 3, pending=U)
