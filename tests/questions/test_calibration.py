"""Inputs inferred from measurements, against posteriors that are known in closed form."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

import sklearn_rkhsmeta as rk
from sklearn_rkhsmeta import calibrate
from sklearn_rkhsmeta._questions.calibration.likelihood import Likelihood
from sklearn_rkhsmeta._questions.calibration.measurements import Conditions, Measurements

LAWS = {"a": stats.uniform(), "b": stats.uniform(), "t": stats.uniform()}
X = rk.initial_runs(LAWS, 80, random_state=0)
TIMES = pd.DataFrame({"t": np.linspace(0.05, 0.95, 12)})


def simulate(runs):
    a, b, t = runs["a"], runs["b"], runs["t"]
    return pd.DataFrame({"line": a + b * t, "sum": a + b, "bowl": (a - 0.5) ** 2})


def kinds(found):
    return {caution.kind for caution in found.cautions}


@pytest.fixture(scope="module")
def exact():
    """A quadratic kernel holds the simulator exactly, and has no posterior."""
    each = rk.RKHSGroupLasso(kernel="quad", mu=1e-10, max_order=2, input_distribution=LAWS)
    return rk.MultiOutputMetaModel(each, n_components=None).fit(X, simulate(X))


def line(noise=0.0):
    values = simulate(TIMES.assign(a=0.4, b=0.6))[["line"]]
    return values + noise * np.random.default_rng(0).normal(size=values.shape)


def test_the_likelihood_is_that_of_the_dense_covariance():
    rng, ones, places = np.random.default_rng(0), np.ones(9), np.arange(9)
    cells = Measurements(
        Conditions([], np.empty((1, 0))), 0 * places, places, ones, ones / 4, ones, 0 * ones, True
    )
    own = Likelihood.of(cells, rng.normal(size=(5, 9)), 0 * ones, rng.normal(size=(9, 3)), ones)
    z, predicted, expected = (
        np.array([[0, -1, -1], [0, 1, 1.5], [0, 2, 3]]),
        rng.normal(size=(3, 9)),
        [],
    )
    for mean, _, s, tau in zip(predicted, *own.sizes(z), strict=True):
        root = np.sqrt(own.diagonal)[:, None] * own.factors * np.r_[[s] * 5, [tau] * 3]
        expected.append(
            stats.multivariate_normal(mean, np.diag(own.diagonal) + root @ root.T).logpdf(ones)
        )
    assert_allclose(np.diff(own(predicted, z)), np.diff(expected))


@pytest.mark.parametrize("is_known", [True, False])
def test_a_line_has_the_posterior_of_least_squares(exact, is_known):
    observed, design = line(0.03), np.c_[np.ones(12), TIMES]
    mean, (squares,), *_ = np.linalg.lstsq(design, observed["line"])
    size = 0.03 if is_known else np.sqrt(squares / 8)  # Student's law with ten degrees of freedom.
    stds = size * np.sqrt(np.linalg.inv(design.T @ design).diagonal())
    settings = {"conditions": TIMES, "discrepancy": None, "random_state": 0}
    found = calibrate(exact, observed[::-1], error_std=0.03 if is_known else None, **settings)
    assert_allclose((found.samples.mean() - mean) / stds, 0, atol=0.2)
    assert_allclose(found.samples.std(), stds, rtol=0.15)
    assert_allclose(found.to_frame()["width_ratio"], 3.29 * stds / 0.9, rtol=0.2)
    again = pickle.loads(pickle.dumps(found)).predict({"t": [0.5]})
    assert again.value[0, 0] == pytest.approx(mean @ [1, 0.5], abs=0.003)


def test_a_thin_ridge_is_kept_whole_and_serves_as_a_law(exact):
    found = calibrate(exact, {"sum": 0.8}, error_std=0.001, random_state=0)
    assert stats.kstest(found.samples["a"], stats.uniform(0, 0.8).cdf).statistic < 0.12
    assert "did not inform t." in repr(found)
    law = rk.propagate(exact, input_distribution=found, random_state=0)
    assert law.std.value[1] == pytest.approx(0.001, rel=0.2)
    with pytest.raises(ValueError, match="whose inputs are dependent"):
        exact.summary(input_distribution=found)


def test_two_modes_are_kept_and_count_as_information(exact):
    found = calibrate(exact, {"bowl": 0.2}, error_std=0.003, random_state=0)
    assert_allclose(abs(found.samples["a"] - 0.5), 0.2**0.5, atol=0.02)
    assert np.mean(found.samples["a"] > 0.5) == pytest.approx(0.5, abs=0.15)
    assert "did not inform b and t." in repr(found)
    heights = [bar.get_height() for bar in rk.plot.calibration(found).figure.axes[1].patches]
    assert not any(heights[5:-5]) and any(heights[:5]) and any(heights[-5:])


def test_a_sampler_that_has_not_mixed_warns(exact):
    with pytest.warns(ConvergenceWarning, match="has not mixed"):
        found = calibrate(exact, {"line": 0.8, "sum": 1.1}, error_std=1e-7, random_state=0)
    assert "mixing" in kinds(found)


def test_a_discrepancy_is_learned_only_if_it_is_needed(exact):
    settings, bend = {"conditions": TIMES, "error_std": 0.01}, 0.1 * np.sin(6 * TIMES.to_numpy())
    assert "discrepancy" not in kinds(calibrate(exact, line(0.01), random_state=0, **settings))
    found = calibrate(exact, line(0.01) + bend, random_state=0, **settings)
    assert "discrepancy" in kinds(found)
    assert_allclose(found.predict().value[:, :1], line() + bend, atol=0.025)
    with pytest.warns(rk.SensitivityWarning, match=r"No inputs explain.* line \(t="):
        calibrate(exact, line(0.01) + bend, discrepancy=None, random_state=0, **settings)


def test_the_ends_of_the_ranges_get_cautions(exact):
    with pytest.warns(rk.SensitivityWarning, match="conditions lie beyond the runs in t"):
        found = calibrate(exact, {"sum": 2.0}, error_std=0.01, conditions={"t": 3}, random_state=0)
    assert any("upper end of a" in caution for caution in found.cautions)


def test_a_level_is_inferred_and_a_crash_explains_nothing():
    """Iron would give the reading at 0.85, where runs crash, and tin gives it at 0.35."""
    laws = {"alloy": {"iron": 0.5, "tin": 0.5}, "a": stats.uniform()}
    runs = rk.initial_runs(laws, 40, random_state=0)
    y = (runs["a"] + 0.5 * (runs["alloy"] == "tin")).where(runs["a"] < 0.65)
    model = rk.RKHSMetaModelCV(input_distribution=laws, on_failed="model", random_state=0)
    found = calibrate(model.fit(runs, y), 0.85, error_std=0.01, random_state=0)
    assert np.mean(found.samples["alloy"] == "tin") > 0.9
    assert found.to_frame()["median"].tolist() == ["tin", pytest.approx(0.35, abs=0.005)]
    assert ["alloy", "tin", "-"] in [row.split()[:3] for row in repr(found).splitlines()]


def test_the_posterior_of_a_precise_curve_is_as_wide_as_the_models_error():
    """The measurements' errors alone would leave the truth hundreds of deviations away."""

    def curve(runs):
        return np.cos(
            np.outer(3 + 5 * runs["a"], np.linspace(0, 1, 40)) + 2 * runs[["b"]].to_numpy()
        )

    laws, scores = {name: LAWS[name] for name in "ab"}, []
    runs, truths = (rk.initial_runs(laws, n, random_state=n) for n in (14, 5))
    each = rk.RKHSMetaModelCV(input_distribution=laws, random_state=0)
    model = rk.MultiOutputMetaModel(each).fit(runs, curve(runs))
    for truth, observed in zip(truths.to_numpy(), curve(truths), strict=True):
        found = calibrate(model, observed, error_std=1e-4, discrepancy=None, random_state=0)
        scores += list((found.samples.mean() - truth) / found.samples.std())
        assert "surrogate" in kinds(found) and found.to_frame()["width_ratio"].max() < 0.3
    assert 0.2 < np.sqrt(np.mean(np.square(scores))) < 3
    wave = rk.suggest_runs(model, 4, calibration=found, random_state=0)
    assert_allclose(wave - truth, 0, atol=0.2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"observed": {"total": 1}}, "observed is 'total'"),
        ({"observed": [1, 2]}, r"observed has shape \(2,\)"),
        ({"observed": {"sum": np.nan}}, "must hold finite numbers"),
        ({"error_std": -1}, "error_std is -1"),
        ({"error_std": {"line": 1}}, "error_std is nan for the output 'sum'"),
        ({"error_std": None}, "Give error_std"),
        ({"conditions": {"hour": 1}}, "the column 'hour'"),
        ({"conditions": [0.5]}, r"conditions has shape \(1,\)"),
        ({"conditions": TIMES}, "1 experiments, but conditions has 12"),
        ({"conditions": {"t": 1}, "input_distribution": {"a": 0, "b": 0}}, "nothing left to infer"),
        ({"discrepancy": True}, "discrepancy is True"),
    ],
)
def test_a_bad_request_is_refused(exact, settings, message):
    with pytest.raises(ValueError, match=message):
        calibrate(exact, **{"observed": {"sum": 1}, "error_std": 0.1} | settings)
