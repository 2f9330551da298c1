import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_rkhsmeta import RKHSGroupLasso, RKHSMetaModelCV, sobol_intervals


def test_the_summary_gives_the_indices_by_name(plant):
    model = RKHSMetaModelCV(random_state=0).fit(*plant)
    summary = model.summary()
    assert f"validation R² {model.best_score_:.3f}" in str(summary)
    assert f"{model.total_indices_[1]:.3f}" in str(summary).splitlines()[3]
    assert str(summary).splitlines()[3].startswith("alloy")
    assert summary.cautions == ()
    assert_array_equal(summary.to_frame().loc[plant[0].columns, "total"], model.total_indices_)
    assert summary.to_frame("groups")["sobol_index"]["heat"] == model.sobol_indices_[0,]


def test_names_stay_text_in_html(plant):
    X, y = plant
    html = RKHSGroupLasso().fit(X.rename(columns={"heat": "<b>&"}), y).summary()._repr_html_()
    assert "&lt;b&gt;&amp;" in html
    assert "<b>" not in html


def test_a_poor_fit_is_called_poor(plant):
    X, y = plant
    noisy = y + 2 * np.random.default_rng(0).normal(size=len(y))
    assert "fit is poor" in str(RKHSMetaModelCV(random_state=0).fit(X, noisy).summary())


def test_dependent_inputs_are_named(plant):
    X, y = plant
    X = X.assign(idle=X["heat"] + 20 * X["idle"])
    (caution,) = RKHSGroupLasso().fit(X, y).summary().cautions
    assert "dependent" in caution
    assert "heat and idle" in caution


def test_long_tables_are_cut_in_print_only():
    X = np.random.default_rng(0).random((100, 30))
    summary = RKHSGroupLasso(max_order=1).fit(X, X[:, 29]).summary()
    assert "(10 more)" in str(summary)
    assert len(summary.to_frame()) == 30
    with pytest.raises(ValueError, match="kind"):
        summary.to_frame("rows")


def test_a_confidence_level_adds_the_intervals(g_data):
    model = RKHSMetaModelCV(random_state=0).fit(*g_data)
    summary = model.summary(confidence_level=0.8)
    intervals = sobol_intervals(model, confidence_level=0.8, random_state=0)
    assert_allclose(summary.to_frame()[["total_low", "total_high"]], intervals.total, atol=1e-12)
    ends = list(intervals.groups.values())
    assert_allclose(summary.to_frame("groups")[["low", "high"]], ends, atol=1e-12)
    cells = "{:.3f} [{:.3f}, {:.3f}]".format(model.total_indices_[0], *intervals.total[0])
    assert cells in " ".join(str(summary).split())
    assert "80% interval" in summary._repr_html_()

    # Draw by draw, the total of one set and the first-order index of the other sum to 1 at most.
    of_sets = model.summary(confidence_level=0.8, sets={"rest": [1, 2, 3]}).intervals
    assert_allclose(of_sets.total[1], intervals.total[0], atol=1e-12)
    assert_allclose(of_sets.first_order[0], 1 - intervals.total[0, ::-1], atol=0.03)


def test_intervals_need_a_posterior_and_a_level(g_data):
    model = RKHSGroupLasso().fit(*g_data)
    with pytest.raises(ValueError, match=r"sobol_intervals\(model, X, y\)"):
        model.summary(confidence_level=0.9)
    with pytest.raises(ValueError, match="between 0 and 1"):
        model.summary(confidence_level=90)


def test_the_noise_share_is_that_of_the_rows_when_columns_are_correlated():
    """Under independent columns, the noise would have about twice this share."""
    rng = np.random.default_rng(0)
    X, noise = rng.normal(size=(100, 1)) + 0.4 * rng.normal(size=(100, 3)), rng.normal(0, 1.5, 100)
    y = X.sum(axis=1) + noise
    model = RKHSMetaModelCV(random_state=0).fit(X, y)
    assert model.noise_share_ == pytest.approx(noise.var() / y.var(), abs=0.04)
    assert f"Noise is {model.noise_share_:.0%} of the variance of y." in str(model.summary())
