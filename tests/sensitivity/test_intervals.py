import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.special import expit

from sklearn_rkhsmeta import (
    COSSOClassifier,
    RKHSGroupLasso,
    RKHSMetaModelCV,
    SobolIntervals,
    datasets,
    sobol_intervals,
)


def holds(intervals, values):
    return (intervals[:, 0] <= values) & (values <= intervals[:, 1])


def test_intervals_cover_the_truth_and_are_narrow():
    problem, covered, widths = datasets.ishigami(), [], []
    for seed in range(4):
        X, y = problem.sample(150, noise=1.0, random_state=seed)
        model = RKHSMetaModelCV(input_distribution=problem.input_distribution, random_state=0)
        result = sobol_intervals(model.fit(X, y), random_state=0)
        covered += [*holds(result.total, problem.total_indices)]
        widths += [*np.diff(result.total)[:, 0]]
        assert list(result.groups) == model.groups_
        assert holds(result.first_order, model.first_order_indices_).all()
    assert np.mean(covered) >= 0.75
    assert np.median(widths) < 0.15


def test_a_higher_level_widens_and_n_jobs_changes_nothing(g_data):
    model = RKHSGroupLasso(mu_ratio=1e-3).fit(*g_data)
    narrow, wide, parallel = (
        sobol_intervals(model, *g_data, level, random_state=0, n_jobs=n_jobs).total
        for level, n_jobs in ((0.5, 1), (0.99, 1), (0.99, 2))
    )
    assert np.all(np.diff(narrow[:3]) < np.diff(wide[:3]))
    assert_array_equal(parallel, wide)


def test_an_empirical_law_adds_its_own_uncertainty():
    X = np.random.default_rng(0).random((100, 2))
    y = X.sum(axis=1)
    total = sobol_intervals(RKHSMetaModelCV().fit(X, y), X, y, random_state=0).total
    assert holds(total, 0.5).all()
    assert np.all(np.diff(total) > 0.05)


def test_classifiers_have_intervals_on_the_link_scale():
    rng = np.random.default_rng(0)
    X = rng.random((1500, 3))
    y = rng.random(1500) < expit(6 * X[:, 0] + 3 * X[:, 1] - 4.5)
    total = sobol_intervals(COSSOClassifier().fit(X, y), X, y, 0.99, random_state=0).total
    assert holds(total[:2], [0.8, 0.2]).all()
    assert 0 < total[2, 1] < 0.05


def test_with_nothing_to_see_any_share_is_possible(g_data):
    X, y = g_data[0], np.random.default_rng(1).normal(size=150)
    model = RKHSMetaModelCV(random_state=0).fit(X, y)
    assert_array_equal(sobol_intervals(model, X, y, random_state=0).total, [[0, 1]] * 4)


def test_bad_requests_are_refused(g_data):
    X, y = g_data
    model = RKHSGroupLasso().fit(X, y)
    with pytest.raises(ValueError, match="confidence_level is 90"):
        sobol_intervals(model, X, y, 90)
    with pytest.raises(ValueError, match="3 features"):
        sobol_intervals(model, X[:, :3], y)
    with pytest.raises(ValueError, match="ancova"):
        sobol_intervals(model.set_params(sobol_method="ancova"), X, y)
    with pytest.raises(ValueError, match="model is a str"):
        sobol_intervals("model", X, y)


def test_a_held_posterior_needs_no_rows_and_prints_by_name(plant):
    X, y = plant
    X = X[:80].rename(columns={"heat": "<b>heat</b>"})
    model = RKHSMetaModelCV(random_state=0).fit(X, y[:80])
    result = sobol_intervals(model, random_state=0)
    assert_array_equal(result.total, sobol_intervals(model, X, y[:80], random_state=0).total)
    low, high = result.total[1]
    assert str(result).splitlines()[3].startswith("alloy")
    assert str(result).splitlines()[3].endswith(f"[{low:.3f}, {high:.3f}]")
    assert "&lt;b&gt;heat" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    pd.testing.assert_index_equal(
        result.to_frame().index, X.columns, exact=False, check_names=False
    )
    assert result.to_frame().loc["alloy", ["total_low", "total_high"]].tolist() == [low, high]
    assert tuple(result.to_frame("groups").loc["alloy"]) == result.groups[1,]


def test_a_result_made_without_names_prints_positions():
    ends = np.array([[0.1, 0.2]])
    assert "x0     [0.100, 0.200]" in str(SobolIntervals(ends, ends, {}, 0.9))
