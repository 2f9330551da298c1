import pickle

import numpy as np
import pandas as pd
import pytest
from made_tables import by_kind, cautions_on, prepared
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import uniform

from sklearn_rkhsmeta import COSSOClassifier, RKHSGroupLasso, RKHSMetaModelCV

N = 240
A, B, C = np.random.default_rng(0).random((3, N))
FIRST, SECOND = np.arange(N) % 2, np.arange(N) // 2 % 3


def gap(values, where):
    return np.where(where, np.nan, values)


def test_a_parameter_acts_with_its_option():
    """With y = 2 (a − ½) [on] + c, the terms a, a × option and c each have variance 1/12."""
    X = pd.DataFrame({"option": np.where(FIRST, "on", "off"), "a": gap(A, FIRST == 0), "c": C})
    y = 2 * (A - 0.5) * FIRST + C
    model = RKHSMetaModelCV(input_distribution=uniform(), random_state=0).fit(X, y)
    model = pickle.loads(pickle.dumps(model))
    assert_allclose([model.sobol_indices_[g] for g in [(1,), (0, 1), (2,)]], 1 / 3, atol=0.01)
    assert by_kind(model) == {}
    mean, std = model.predict(X, return_std=True)
    assert_allclose(mean, y, atol=0.02)
    assert_allclose(model.predict_components(X).sum(axis=1) + model.intercept_, mean)
    assert std.max() < 0.05
    assert model.predict(X.assign(option="on", a=np.nan), return_std=True)[1].min() > 0.3


LOGS = {
    "a count decides": np.c_[SECOND, gap(A, SECOND < 1), gap(B, SECOND < 2)],
    "two options decide": np.c_[FIRST, SECOND, gap(A, (FIRST == 0) | (SECOND == 1))],
    "an option of an option": pd.DataFrame(
        {
            "model": FIRST,
            "kernel": pd.Categorical(gap(SECOND, FIRST == 0)),
            "degree": gap((4 * A).round(), (FIRST == 0) | (SECOND != 1)),
        }
    ),
}


@pytest.mark.parametrize("name", LOGS)
def test_decided_gaps_are_filled_from_the_law_and_nothing_else_changes(name):
    study = prepared(LOGS[name])
    given, X = np.array(LOGS[name], dtype=float), study.runs.X
    gaps = np.isnan(given)
    assert_array_equal(X[~gaps], given[~gaps])
    assert_allclose(X.mean(axis=0), np.nanmean(given, axis=0), atol=0.02)
    assert cautions_on(LOGS[name]) == {}


def test_a_value_that_was_lost_stays_a_gap():
    X = np.c_[FIRST, gap(A, FIRST == 0), gap(B, C < 0.2)]
    X[[1, 3], 1] = np.nan
    gaps = np.isnan(prepared(X).runs.X)
    assert np.flatnonzero(gaps[:, 1]).tolist() == [1, 3]
    assert_array_equal(gaps[:, 2], C < 0.2)
    assert cautions_on(X) == {}


def test_a_draw_does_not_tell_a_cells_successes_from_its_failures():
    X = np.tile(np.c_[FIRST, gap(A, FIRST == 0), B], (2, 1))
    study = prepared(X, np.repeat([0, 1], N), sample_weight=1 + np.arange(2 * N))
    assert not np.isnan(study.runs.X).any()
    assert_array_equal(*np.split(study.runs.X, 2))


def test_gaps_that_a_continuous_input_predicts_are_named():
    assert "x0 is missing depends on x2" in cautions_on(np.c_[gap(A, C > 0.7), B, C])["gaps"]


@pytest.mark.parametrize("classes", [False, True])
def test_gaps_that_shift_the_response_are_named_and_a_marker_mends_them(classes):
    X, y = np.c_[gap(A, C < 0.3), B], A + B + 2 * (C < 0.3)
    model, y = (COSSOClassifier(), y > 1.6) if classes else (RKHSGroupLasso(), y)
    assert "where x0 is missing" in by_kind(model.fit(X, y))["gaps"]
    assert "gaps" not in by_kind(model.fit(np.c_[X, C < 0.3], y))
    assert model.total_indices_.argmax() == 2


def test_gaps_at_random_in_a_peaked_input_are_harmless():
    assert by_kind(RKHSGroupLasso().fit(np.c_[gap(A, C < 0.1), B], 1 / (A + 0.02) + B)) == {}
