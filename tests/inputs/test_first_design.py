"""The first design, and dicts of probabilities as laws."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

from sklearn_rkhsmeta import RKHSGroupLasso, initial_runs

LAWS = {
    "load": stats.gumbel_r(5, 1),
    "bolts": stats.randint(4, 8),
    "alloy": {"tin": 0.25, "iron": 0.75, "gold": 0},
    "gauge": {0.3: 0.2, 0.1: 0.8},
    "coated": {True: 0.4, False: 0.6},
}


def test_each_law_is_stratified_and_keeps_its_type():
    X = initial_runs(LAWS, 20)
    assert_array_equal(np.sort(np.floor(20 * LAWS["load"].cdf(X["load"]))), np.arange(20))
    assert X["bolts"].value_counts().to_dict() == dict.fromkeys(range(4, 8), 5)
    for name in ("alloy", "gauge", "coated"):
        assert X[name].value_counts(normalize=True).to_dict() == pytest.approx(
            {value: p for value, p in LAWS[name].items() if p}
        )
    assert [X[name].dtype.kind for name in ("load", "bolts", "gauge", "coated")] == list("fifb")


def test_a_list_gives_an_array_of_the_same_runs():
    array, frame = (initial_runs(laws, 12, random_state=3) for laws in ([*LAWS.values()], LAWS))
    assert array.tolist() == frame.to_numpy().tolist()
    assert initial_runs([stats.norm(), stats.poisson(3)], 1).dtype == float
    assert initial_runs([stats.poisson(3)], 4).dtype == np.int64


def test_it_fills_the_space_better_than_a_plain_hypercube():
    plain = [stats.qmc.LatinHypercube(4, seed=seed).random(30) for seed in range(20)]
    own = initial_runs([stats.uniform()] * 4, 30)
    assert stats.qmc.discrepancy(own) < min(map(stats.qmc.discrepancy, plain))


def test_a_large_design_is_still_latin():
    X = initial_runs([stats.uniform()] * 2, 100_000)
    assert_array_equal(np.sort(np.floor(100_000 * X[:, 1])), np.arange(100_000))


@pytest.mark.parametrize(
    ("laws", "n_runs", "message"),
    [
        (stats.norm(), 5, "one law for each input"),
        ({}, 5, "one law for each input"),
        ({"load": "empirical"}, 5, "for input 'load' is 'empirical'"),
        ([{"tin": 0.5}], 5, "sum to 1"),
        ([{"tin": 0.5, None: 0.5}], 5, "missing value"),
        ([{np.inf: 1}], 5, "finite numbers"),
        (LAWS, 0, "n_runs is 0"),
        (LAWS, 2.5, "n_runs is 2.5"),
        (LAWS, True, "n_runs is True"),
        (LAWS, 10**12, "n_runs=1,000,000,000,000 would take"),
    ],
)
def test_a_bad_request_is_refused(laws, n_runs, message):
    with pytest.raises(ValueError, match=message):
        initial_runs(laws, n_runs)


@pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
@pytest.mark.parametrize("single", [False, True])
def test_a_dict_is_the_law_of_a_fit_whatever_the_shares_of_the_rows(single):
    even = {"alloy": {"tin": 0.5, "iron": 0.5}, "gauge": {0.1: 0.5, 0.3: 0.5}}
    X = initial_runs(even | {"coated": {True: 0.5, False: 0.5}}, 40)
    y = 1.0 * (X["alloy"] == "tin") + 10 * X["gauge"] + X["coated"]
    X = X.astype({"gauge": "float32"}) if single else X
    model = RKHSGroupLasso(mu=1e-6, input_distribution={name: LAWS[name] for name in X})
    model = pickle.loads(pickle.dumps(clone(model).fit(X, y)))
    variances = np.array([0.25 * 0.75, 4 * 0.2 * 0.8, 0.4 * 0.6])
    assert_allclose(model.total_indices_, variances / variances.sum(), atol=2e-3)
    assert model.intercept_ == pytest.approx(0.25 + 1.4 + 0.4, abs=5e-3)


@pytest.mark.parametrize("levels", [["iron", "tin", "zinc"], [7, 2, 3]])
def test_a_likely_level_with_no_run_gets_a_caution(levels):
    X = pd.DataFrame({"alloy": pd.Categorical(levels[:2] * 20), "heat": np.linspace(0, 1, 40)})
    model = RKHSGroupLasso(input_distribution={"alloy": dict.fromkeys(levels, 0.333)})
    with pytest.warns(UserWarning, match="alloy is never run at some likely levels"):
        model.fit(X, X["heat"] + (X["alloy"] == levels[0]))


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ({"alloy": {"iron": 0.5, "Tin": 0.5}}, "level 'tin', to which .* gives no probability"),
        ({"gauge": {0.1: 0.5, 0.2: 0.5}}, "such as 0.3, outside the support"),
        ({"gauge": {"thin": 1}}, "takes finite numbers"),
        ({"alloy": {"iron": 1.5, "tin": -0.5}}, "must be ≥ 0"),
    ],
)
def test_a_dict_that_the_rows_contradict_is_refused(law, message):
    X = initial_runs(LAWS, 20)
    with pytest.raises(ValueError, match=message):
        RKHSGroupLasso(input_distribution=law).fit(X, X["load"])
