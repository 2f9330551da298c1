"""`propagate`, `exceedance_indices` and aimed runs, against laws that are known exactly."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit

from sklearn_rkhsmeta import (
    COSSOClassifier,
    COSSOClassifierCV,
    MultiOutputMetaModel,
    RKHSGroupLasso,
    RKHSMetaModelCV,
    SensitivityWarning,
    exceedance_indices,
    plot,
    propagate,
    suggest_runs,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
NORMAL, UNIT = stats.norm(), stats.uniform()


def latin(n_runs, n_inputs, seed=0):
    return stats.qmc.LatinHypercube(n_inputs, seed=seed).random(n_runs)


def linear(law):
    return RKHSGroupLasso(kernel="linear", mu=1e-9, max_order=1, input_distribution=law)


@pytest.fixture(scope="module")
def plane():
    """An exact model of a standard normal output."""
    X = pd.DataFrame(1.5 * NORMAL.ppf(latin(24, 3)), columns=["a", "b", "<idle>"])
    model = RKHSMetaModelCV(input_distribution=NORMAL, random_state=0)
    return model.fit(X, (X["a"] + X["b"]) / 2**0.5), X


@pytest.fixture(scope="module")
def law(plane):
    return propagate(plane[0], random_state=0)


def test_the_law_of_a_plane_is_normal_into_both_tails(law):
    assert_allclose([law.mean, law.std], [[0] * 3, [1] * 3], atol=0.015)
    levels = np.array([1e-6, 1e-3, 0.5, 0.99, 1 - 1e-6])
    assert_allclose(law.quantile(levels).value, NORMAL.ppf(levels), rtol=0.015, atol=0.01)
    for p in (0.1, 1e-3, 1e-6):
        for side in ({"above": NORMAL.isf(p)}, {"below": NORMAL.ppf(p)}):
            value, low, high = law.probability(**side)
            assert value == pytest.approx(p, rel=0.25 if p < 1e-5 else 0.06)
            assert p / 2 < low <= value <= high < 2 * p


def test_the_figures_agree_with_each_other_and_survive_saving(law):
    limit = law.quantile(0.9).value + 1e-12
    above, below = law.probability(above=limit), law.probability(below=limit)
    assert above.value == pytest.approx(0.1, abs=1e-3)
    assert_allclose(above, 1 - np.array([below.value, below.high, below.low]), atol=2e-3)
    between = law.probability(above=-1, below=limit).value
    assert between == pytest.approx(below.value - law.probability(below=-1).value)
    assert pickle.loads(pickle.dumps(law)).probability(above=limit) == above


def test_an_event_that_no_row_reaches_is_not_called_impossible(law):
    value, low, high = law.probability(above=100)
    assert value == low == 0 < high < 1e-7
    assert law.probability(below=100)[::2] == (1, 1)


def test_only_an_event_beyond_the_runs_is_warned_of(plane, law):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        law.probability(above=1), law.quantile(0.1), str(law), plot.distribution(law, kind="above")
    for ask in (
        lambda: law.probability(above=6),
        lambda: law.quantile(1e-7),
        lambda: exceedance_indices(plane[0], above=5.2),
    ):
        with pytest.warns(SensitivityWarning, match="beyond the runs") as caught:
            ask()
        assert caught[0].filename == __file__


def test_it_prints_and_draws_its_figures(law):
    low, high = law.quantile(0.95)[1:]
    assert f"[{low:.3f}, {high:.3f}]" in str(law) or f"[{low:.2f}, {high:.2f}]" in str(law)
    assert "<td>95% quantile</td>" in law._repr_html_()
    for kind, tail in (("cumulative", NORMAL.cdf), ("above", NORMAL.sf), ("below", NORMAL.cdf)):
        ax = plot.distribution(law, kind=kind)
        assert_allclose(ax.lines[0].get_ydata(), tail(ax.lines[0].get_xdata()), rtol=0.15)
        assert len(ax.collections) == 1


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda model, law: law.quantile(1), "q is 1"),
        (lambda model, law: law.quantile([0.5, np.nan]), "q is"),
        (lambda model, law: law.quantile(1e-12), "q is 1e-12"),
        (lambda model, law: law.quantile(np.full(10**6, 0.5)), "GiB.*shorter q"),
        (lambda model, law: law.probability(), "Give a limit"),
        (lambda model, law: law.probability(above="3"), "above is '3'"),
        (lambda model, law: law.probability(below=np.nan), "below is nan"),
        (lambda model, law: law.probability(above=2, below=1), "no value lies between"),
        (lambda model, law: plot.distribution(model), "output_distribution is a"),
        (lambda model, law: plot.distribution(law, kind="density"), "kind is 'density'"),
        (lambda model, law: plot.distribution(law, output=1), "output is 1"),
        (lambda model, law: propagate(model, confidence_level=90), "confidence_level is 90"),
        (lambda model, law: propagate(model, confidence_level=1 - 1e-9), "confidence_level.*GiB"),
        (lambda model, law: propagate(model, noise="no"), "noise is 'no'"),
        (lambda model, law: exceedance_indices(model, above=[1, 2]), r"above is \[1, 2\]"),
        (lambda model, law: exceedance_indices(model, above=50), "too rare"),
        (lambda model, law: exceedance_indices(model, below=50), "too nearly certain"),
        (lambda model, law: suggest_runs(model, 2, threshold=np.inf), "threshold is inf"),
        (lambda model, law: suggest_runs(model, 2, threshold=True), "threshold is True"),
    ],
)
def test_a_bad_request_is_refused_by_name(plane, law, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(plane[0], law)


def test_the_interval_holds_the_doubt_of_a_model_of_few_runs():
    """The mean of n noisy runs is known to within σ / √n, and their spread to σ / √(2n)."""
    X, noise = latin(40, 1), np.random.default_rng(0).normal(size=40)
    model = RKHSMetaModelCV(input_distribution=UNIT, random_state=0).fit(X, 2 * X[:, 0] + noise)
    law, quiet = (propagate(model, noise=each, random_state=0) for each in (True, False))
    error = 2 * 1.645 * model.noise_std_ / 40**0.5
    assert 0.7 < (law.mean.high - law.mean.low) / error < 1.6
    assert 0.45 < (law.std.high - law.std.low) / error < 1.3
    assert law.std.value == pytest.approx(np.hypot(quiet.std.value, model.noise_std_), rel=0.03)
    # The noise alone decides this event, and its tail is sampled like an input's.
    f = model.predict(latin(500, 1))
    limit = f.max() + 3.8 * model.noise_std_
    expected = NORMAL.sf((limit - f) / model.noise_std_).mean()
    assert 0.5 < law.probability(above=limit).value / expected < 2


def test_a_law_that_was_not_declared_is_as_doubtful_as_a_sample():
    X = np.random.default_rng(0).random((30, 2))
    y = X[:, 0] + 2 * X[:, 1]
    value, low, high = propagate(RKHSMetaModelCV(random_state=0).fit(X, y), random_state=0).mean
    assert value == pytest.approx(y.mean(), abs=0.005)
    error = np.sqrt(X.var(axis=0) @ [1, 4] / 30)
    assert high - low == pytest.approx(2 * 1.645 * error, rel=0.25)


def test_the_noise_keeps_the_skew_of_the_response():
    X, noise = latin(100, 1), NORMAL.ppf(latin(100, 1, seed=1)[:, 0])
    model = RKHSMetaModelCV(input_distribution=UNIT, random_state=0)
    model.fit(X, np.exp(2 * X[:, 0] + 0.5 * noise))
    unit, levels = latin(100_000, 2), [0.02, 0.5, 0.98]
    expected = np.quantile(np.exp(2 * unit[:, 0] + 0.5 * NORMAL.ppf(unit[:, 1])), levels)
    assert_allclose(propagate(model, random_state=0).quantile(levels).value, expected, rtol=0.3)


def test_a_noisy_response_keeps_its_bound_and_its_mean():
    X, noise = latin(60, 1), NORMAL.ppf(latin(60, 1, seed=1)[:, 0])
    model = RKHSMetaModelCV(input_distribution=UNIT, random_state=0)
    law = propagate(model.fit(X, np.maximum(2 * X[:, 0] - 1 + 0.3 * noise, 0)), random_state=0)
    assert law.quantile(0.05).value == 0 == law.probability(below=0).value
    expected = NORMAL.cdf((2 * X - 1.3) / 0.3).mean()
    assert law.probability(above=0.3).value == pytest.approx(expected, abs=0.08)
    assert law.mean.value == pytest.approx(model.intercept_, rel=0.03)


def test_a_named_kernel_gives_values_alone_under_any_law():
    X = pd.DataFrame({"heat": latin(40, 1)[:, 0], "alloy": ["iron", "tin"] * 20})
    y, weight = X["heat"] + 2 * (X["alloy"] == "tin"), np.tile([3, 1], 20)
    X.loc[:1, "heat"], y[:2] = np.nan, [0.5, 2.5]
    model = linear({"heat": UNIT}).fit(X, y, sample_weight=weight)
    value, low, high = propagate(model, random_state=0).probability(above=2.5)
    assert value == pytest.approx(0.25 / 2, rel=0.02) and np.isnan([low, high]).all()
    other = propagate(model, input_distribution={"alloy": {"tin": 0.9, "iron": 0.1}})
    assert other.mean.value == pytest.approx(2.3, abs=0.01) and "no posterior" in str(other)
    with pytest.warns(SensitivityWarning, match="law of heat lies where no run does"):
        propagate(model, input_distribution={"heat": stats.uniform(0, 3)})
    with pytest.raises(ValueError, match="holds no posterior"):
        suggest_runs(model, 2, threshold=2.5)


def test_a_constant_output_has_no_spread_and_no_indices():
    model = RKHSMetaModelCV().fit(latin(10, 2), np.full(10, 3.0))
    law = propagate(model)
    assert (law.mean, law.std, law.quantile(0.9)) == ((3, 3, 3), (0, 0, 0), (3, 3, 3))
    assert law.probability(above=3).value == 0 and "3.00" in str(law)
    with pytest.raises(ValueError, match="too rare"):
        exceedance_indices(model, above=3)
    assert suggest_runs(model, 2, threshold=3).shape == (2, 2)


@pytest.mark.parametrize("n_components", [None, 2])
def test_each_of_many_outputs_has_its_own_law(n_components):
    X, loadings = 1.5 * NORMAL.ppf(latin(12, 2)), np.array([[3, 0], [4, 2]])
    estimator = RKHSMetaModelCV(input_distribution=NORMAL, random_state=0)
    model = MultiOutputMetaModel(estimator, n_components=n_components)
    model.fit(X, pd.DataFrame(X @ loadings, columns=["u", "v"]))
    law, stds = propagate(model, random_state=0), np.array([5, 2])
    assert_allclose(law.std.value, stds, rtol=0.04)
    assert_allclose(law.probability(above=3.5 * stds).value, NORMAL.sf(3.5), rtol=0.3)
    assert law.quantile([0.1, 0.9]).high.shape == (2, 2) and "\nv " in str(law)
    assert len(plot.distribution(law).lines) == 3
    assert plot.distribution(law, output="v").get_xlabel() == "v"
    runs = suggest_runs(model, 3, threshold=[np.inf, 4], random_state=0)
    assert runs[:, 1].min() > 1
    with pytest.raises(ValueError, match="2 outputs, and exceedance_indices takes one"):
        exceedance_indices(model, above=1)


def test_two_classes_have_the_law_of_their_probability():
    X = latin(100, 2)
    y = np.random.default_rng(0).random(100) < expit(8 * X[:, 0] - 5)
    model = COSSOClassifierCV(input_distribution=UNIT, cv=2, random_state=0).fit(X, y)
    value, low, high = propagate(model, noise=False, random_state=0).mean
    assert value == pytest.approx(model.predict_proba(latin(4000, 2))[:, 1].mean(), abs=0.005)
    assert 0.05 < high - low < 0.25
    assert exceedance_indices(model, above=0.5).total.argmax() == 0
    with pytest.raises(ValueError, match="noise=False"):
        propagate(model)
    three = COSSOClassifier().fit(X, np.digitize(X[:, 0], [0.2, 0.5]))
    assert_allclose(propagate(three, noise=False).mean.value, [0.2, 0.3, 0.5], atol=0.05)


@pytest.mark.parametrize("limit", [0.5, 3, 4.5])
def test_the_indices_of_a_half_space_are_those_of_quadrature(limit):
    X, slopes, p = 2 * NORMAL.ppf(latin(30, 3)), np.array([0.8, 0.6, 0]), NORMAL.sf(limit)
    model = linear(stats.truncnorm(-8, 8)).fit(X, X @ slopes)
    z, weights = np.polynomial.hermite_e.hermegauss(150)
    closed = [
        weights @ NORMAL.sf((limit - r * z) / np.sqrt(1 - r**2)) ** 2 / weights.sum() - p**2
        for r in slopes
    ]
    first_order = np.array(closed) / (p * (1 - p))
    for side in ({"above": limit}, {"below": limit}):
        result = exceedance_indices(model, random_state=0, **side)
        assert_allclose(result.first_order, first_order, atol=0.04)
        assert_allclose(result.total, [1 - first_order[1], 1 - first_order[0], 0], atol=0.04)
    assert 1 - result.probability == pytest.approx(p, rel=0.15)
    assert_array_equal(result.to_frame().loc[["x0", "x1", "x2"], "total"], result.total)


def test_the_indices_of_an_event_follow_another_law(plane):
    result = exceedance_indices(plane[0], above=1, input_distribution={"b": {0.0: 1}})
    assert_allclose([result.first_order, result.total], [[1, 0, 0]] * 2, atol=0.02)
    assert "&lt;idle&gt;" in result._repr_html_() and "y > 1" in str(result)


def test_aimed_runs_lie_on_the_likely_part_of_a_rare_limit(plane):
    model, X = plane
    runs = suggest_runs(model, 4, threshold=-4, random_state=0)
    assert_allclose(model.predict(runs), -4, atol=0.3)
    assert np.abs(runs["a"] - runs["b"]).max() < 4.2
    more = suggest_runs(model, 4, threshold=-4, pending=runs, random_state=0)
    assert len(pd.concat([runs, more]).drop_duplicates()) == 8
    stock = pd.DataFrame(NORMAL.ppf(latin(4000, 3)), columns=X.columns)
    chosen = suggest_runs(model, 3, threshold=2, candidates=stock, random_state=0)
    pd.testing.assert_frame_equal(chosen, stock.loc[chosen.index])
    assert model.predict(chosen).min() > 0.5


def test_failures_in_the_event_are_told_of_and_not_aimed_at():
    X = latin(60, 2)
    model = RKHSMetaModelCV(input_distribution=UNIT, on_failed="model", random_state=0)
    model.fit(X, np.where(X[:, 0] > 0.7, np.nan, X.sum(axis=1)))
    law = propagate(model, random_state=0)
    assert "runs failed" in str(law)
    with pytest.warns(SensitivityWarning, match="of the runs in the event would fail"):
        law.probability(above=1.3)
    assert suggest_runs(model, 5, threshold=1.3, random_state=0)[:, 0].max() < 0.72
