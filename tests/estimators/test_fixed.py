import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_rkhsmeta import RKHSGroupLasso, RKHSRidgeGroupSparse, datasets, rkhs_path


def test_only_listed_groups_are_used(plant):
    model = RKHSGroupLasso(groups=["alloy", ("coated", "heat"), (2,)]).fit(*plant)
    assert {(1,), (2,)} <= set(model.groups_) <= {(1,), (2,), (0, 2)}


def test_a_heavy_weight_keeps_a_group_out(g_data):
    model = RKHSGroupLasso(mu_weights={("x0",): 1e6}).fit(*g_data)
    assert (0,) not in model.groups_
    assert (1,) in model.groups_


def test_weights_count_rows():
    X, y = datasets.g_function(3).sample(1500, noise=0.1, random_state=0)
    counts = np.arange(1500) % 4
    model = RKHSRidgeGroupSparse(tol=1e-9)
    weighted = model.fit(X, y, counts).predict(X)
    assert_allclose(
        model.fit(X.repeat(counts, 0), y.repeat(counts)).predict(X), weighted, atol=1e-6
    )


@pytest.mark.parametrize("limit", [1, 3, 5])
def test_max_groups_finds_the_least_mu_with_that_many(g_data, limit):
    model = RKHSRidgeGroupSparse(max_groups=limit, mu_ratio=1e-4).fit(*g_data)
    assert len(model.groups_) == limit
    assert len(RKHSRidgeGroupSparse(mu=0.98 * model.mu_).fit(*g_data).groups_) > limit


def test_a_generous_max_groups_leaves_mu_alone(g_data):
    model = RKHSGroupLasso(max_groups=100, mu=0.004).fit(*g_data)
    assert model.mu_ == 0.004


def test_a_warm_start_saves_sweeps_and_survives_new_columns(g_data):
    X, y = g_data
    model = RKHSRidgeGroupSparse(mu_ratio=1e-3, warm_start=True, tol=1e-8).fit(X, y)
    cold, objective = model.n_iter_, model.objective_
    assert model.fit(X, y).n_iter_ < cold / 2
    assert model.objective_ == pytest.approx(objective, rel=1e-8)
    fresh = clone(model).fit(X[:80, :2], y[:80])
    assert model.fit(X[:80, :2], y[:80]).objective_ == pytest.approx(fresh.objective_, rel=1e-7)


def test_the_path_is_the_single_fits(g_data):
    path = rkhs_path(*g_data, mu_ratios=[1e-3, 1, 0.05], gamma=0.02, tol=1e-9)
    assert_allclose(path.mus / path.models[0].mu_max_, [1, 0.05, 1e-3])
    assert_allclose(path.sobol_indices.sum(axis=1), [0, 1, 1])
    for model, row in zip(path.models, path.sobol_indices, strict=True):
        single = clone(model).fit(*g_data)
        assert_allclose(row, [single.sobol_indices_.get(g, 0) for g in path.groups], atol=1e-6)


def test_the_path_stops_at_max_groups(g_data):
    assert len(rkhs_path(*g_data, max_groups=3).groups) == 3
    with pytest.raises(ValueError, match="mus is"):
        rkhs_path(*g_data, mus=[0.1, -1])


def test_verbose_reports_the_gap(g_data, capsys):
    model = RKHSGroupLasso(verbose=1).fit(*g_data)
    assert f"gap {model.dual_gap_:.1e}" in capsys.readouterr().out
