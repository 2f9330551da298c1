import numpy as np
import pandas as pd
import pytest
from made_tables import by_kind, cautions_on, crossed, grid, prepared
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.metrics import adjusted_rand_score

from sklearn_rkhsmeta import COSSOClassifierCV, COSSORegressorCV, RKHSMetaModelCV

rng = np.random.default_rng(0)
HOURS, MONTHS = np.linspace(0, 6, 24), np.arange(12)

#: The scenarios, and what each is crossed with.
CROSSED = {
    "two policies": (rng.random((30, 4)), grid(range(2))),
    "two switches": (rng.random((25, 3)), grid(range(2), range(2))),
    "long series": (rng.random((12, 2)), grid(range(100))),
    "seasons": (rng.random((20, 3)), np.c_[HOURS, np.sin(HOURS), np.cos(HOURS)]),
    "rounded": (rng.random((60, 3)).round(2), grid(range(5))),
    "whole numbers": (rng.integers(0, 8, (40, 5)), grid(range(6))),
    "one input": (rng.random((40, 1)), grid(range(5))),
    "replicates": (rng.random((30, 3)), np.empty((4, 0))),
    "more rows than are surveyed": (rng.random((5000, 3)), grid(range(6))),
    "one input in as many": (rng.random((500, 1)), grid(range(40))),
}


@pytest.mark.parametrize("name", CROSSED)
def test_scenarios_are_found_in_any_order(name):
    scenarios, others = CROSSED[name]
    order = np.random.default_rng(0).permutation(len(scenarios) * len(others))
    X = crossed(scenarios, others)[order]
    assert adjusted_rand_score(prepared(X).runs.clusters, order // len(others)) == 1
    assert f"only {len(scenarios):,} scenarios" in cautions_on(X)["clusters"]


ONE_FACTOR = {
    "two units": np.c_[MONTHS, 1.8 * MONTHS + 32],
    "a cycle": np.c_[MONTHS, np.sin(MONTHS / 2), np.cos(MONTHS / 2)],
    "named sites": pd.DataFrame(rng.random((12, 2))).assign(site=list("abcdefghijkl")),
}


@pytest.mark.parametrize("name", ONE_FACTOR)
def test_one_factor_written_in_several_ways_is_no_scenario(name):
    X = pd.DataFrame(ONE_FACTOR[name]).rename(columns=str).loc[np.repeat(MONTHS, 10)]
    assert prepared(X.assign(u=np.random.default_rng(0).random(120))).runs.clusters is None


def test_given_groups_replace_those_found():
    X = crossed(*CROSSED["one input"])
    assert prepared(X, groups=range(200)).runs.clusters is None
    study = prepared(X, groups=np.arange(200) // 50)
    assert np.bincount(study.runs.clusters).tolist() == [50] * 4
    assert study.scenarios is None


@pytest.mark.parametrize("settings", [{}, {"kernel": "matern", "max_order": 1, "cv": 4}])
def test_scenarios_are_not_memorised(settings):
    """Of a variance of 1/3 + 1/9 + 1/4, the last part is each scenario's own luck."""
    rng = np.random.default_rng(1)

    def runs(n):
        X = crossed(rng.random((n, 4)), grid(np.linspace(0, 1, 7)))
        y = 2 * X[:, 0] + X[:, 4] + np.repeat(rng.normal(0, 0.5, n), 7)
        order = rng.permutation(len(y))
        return X[order], y[order]

    model = RKHSMetaModelCV(random_state=0, **settings).fit(*runs(40))
    assert model.score(*runs(500)) > 0.5
    assert model.summary().validation_r2 < 0.8


def test_the_size_of_a_count_is_evidence():
    cells = np.random.default_rng(0).random((12, 2))
    p = expit(1.5 * cells[:, 0] - 1)
    X, y = np.r_[cells, cells], np.repeat([1, 0], 12)
    model = COSSOClassifierCV(random_state=0).fit(X, y, 5000 * np.r_[p, 1 - p])
    assert_allclose(model.predict_proba(cells)[:, 1], p, atol=0.01)
    assert "clusters" not in by_kind(model)
    assert np.ptp(model.fit(X, y, 2 * np.r_[p, 1 - p]).predict_proba(cells)[:, 1]) < 0.05


def test_the_size_of_an_exposure_is_evidence():
    rng, X = np.random.default_rng(0), grid(range(4), range(3))
    rate, exposure = 0.01 * np.exp(X @ [0.2, -0.1]), rng.uniform(1e5, 1e6, 12)
    model = COSSORegressorCV(family="poisson", random_state=0)
    model.fit(X, rng.poisson(rate * exposure) / exposure, exposure)
    assert_allclose(model.predict(X), rate, rtol=0.04)
