"""Metadata reach what asks for them, as in scikit-learn's own searches and selectors."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer, mean_squared_error
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

from sklearn_rkhsmeta import (
    COSSOClassifierCV,
    MultiOutputMetaModel,
    RKHSGroupLasso,
    RKHSMetaModelCV,
    SobolSelector,
)

RNG = np.random.default_rng(0)
X, WEIGHT, LABELS = RNG.random((60, 2)), RNG.random(60) ** 4, np.arange(60) % 6
Y = np.sin(4 * X[:, 0]) + X[:, 1] + 0.1 * RNG.normal(size=60)
SHARED = {"kernel": "linear", "max_order": 1, "tol": 1e-10}


@pytest.fixture
def routing():
    with config_context(enable_metadata_routing=True):
        yield


def ours(**settings):
    return RKHSMetaModelCV(mus=[1e-9], gammas=[0], **SHARED, **settings)


def theirs(fits_weights=True, **settings):
    model = RKHSGroupLasso(**SHARED).set_fit_request(sample_weight=fits_weights)
    return GridSearchCV(model, {"mu": [1e-9]}, **settings)


def squared_error():
    return make_scorer(mean_squared_error, greater_is_better=False)


@pytest.mark.parametrize(
    ("fits", "scores"), [(True, True), (True, False), (True, "other"), (False, True)]
)
def test_weights_and_groups_go_where_grid_search_sends_them(routing, fits, scores):
    # Every value is in each fold, so that the laws' ranges are the same in both searches.
    grid = np.column_stack([np.arange(60) // 6, (np.arange(60) // 6 * 3 + LABELS) % 10])
    settings = {
        "cv": GroupKFold(3),
        "scoring": squared_error().set_score_request(sample_weight=scores),
    }
    metadata = {"sample_weight": WEIGHT, "groups": LABELS}
    if scores == "other":
        metadata["other"] = WEIGHT[::-1]
    expected = theirs(fits, **settings).fit(grid, Y, **metadata).best_score_
    model = ours(**settings).set_fit_request(sample_weight=fits)
    assert make_pipeline(model).fit(grid, Y, **metadata)[0].best_score_ == pytest.approx(expected)


def test_a_scorer_must_say_whether_it_wants_the_weights(routing):
    with pytest.raises(UnsetMetadataPassedError, match="set_score_request"):
        ours(scoring=squared_error().set_score_request(sample_weight=None)).fit(
            X, Y, sample_weight=WEIGHT
        )


def test_a_scorer_gets_its_own_metadata_for_the_held_out_rows(routing):
    def agreement(true, predicted, copy_of_y):
        return float(np.array_equal(true, copy_of_y))

    scorer = make_scorer(agreement).set_score_request(copy_of_y=True)
    assert ours(scoring=scorer).fit(X, Y, copy_of_y=Y).best_score_ == 1
    with pytest.raises(TypeError, match="colour"):
        ours(scoring=scorer).fit(X, Y, colour=Y)


def test_metadata_without_routing_are_refused():
    with pytest.raises(TypeError, match="colour.*enable_metadata_routing"):
        ours().fit(X, Y, colour=Y)


@pytest.mark.parametrize(
    ("table", "column"),
    [
        (pd.DataFrame, pd.Series),
        (pl.DataFrame, pl.Series),
        (pa.table, pa.array),
        (lambda columns: X.tolist(), list),
    ],
)
def test_a_scorer_gets_the_rows_in_their_own_containers(table, column):
    given_X, given_y, seen = table({"a": X[:, 0], "b": X[:, 1]}), column(Y), []

    def scorer(model, X_test, y_test):
        seen.append((X_test, y_test))
        return model.score(X_test, y_test)

    ours(cv=[(np.arange(40), np.arange(59, 39, -1))], scoring=scorer).fit(given_X, given_y)
    X_test, y_test = seen[0]
    assert (type(X_test), type(y_test)) == (type(given_X), type(given_y))
    assert_array_equal(np.column_stack([X_test, y_test]), np.column_stack([X, Y])[:39:-1])


def test_a_scorer_gets_each_aggregated_trial_once():
    counts, scored = np.array([90, 10, 60, 40, 20, 80]), np.zeros(6)

    def scorer(model, X_test, y_test, sample_weight):
        scored[y_test.index] += sample_weight
        return 0.0

    model = COSSOClassifierCV(kernel="linear", mu_ratios=[0.1], scoring=scorer, random_state=0)
    model.fit(np.arange(6)[:, None] // 2, pd.Series([0, 1] * 3), sample_weight=counts)
    assert scored == pytest.approx(counts)


@pytest.mark.parametrize("wanted", [True, False])
def test_the_selector_passes_on_what_its_estimator_requests(routing, wanted):
    first_half = np.arange(60) < 30
    y, weight = np.where(first_half, X[:, 0], 3 * X[:, 1]), 1.0 * first_half
    inner = RKHSGroupLasso(max_order=1).set_fit_request(sample_weight=wanted)
    pipeline = make_pipeline(SobolSelector(inner), Ridge().set_fit_request(sample_weight=True))
    selector = pipeline.fit(X, y, sample_weight=weight)[0]
    expected = inner.fit(X, y, weight if wanted else None).total_indices_
    assert_array_equal(selector.total_indices_, expected)


def test_the_default_selector_takes_weights_under_routing(routing):
    first_half = np.arange(60) < 30
    y = np.where(first_half, X[:, 0], 3 * X[:, 1])
    selector = SobolSelector().fit(X, y, sample_weight=1.0 * first_half)
    assert_array_equal(selector.get_support(), [True, False])


def test_many_outputs_get_what_their_estimator_requests(routing):
    """Nothing is requested on the model of many outputs, and the weights come under an alias."""
    rng, seen = np.random.default_rng(0), []
    rows, weight, labels = rng.random((40, 2)), rng.uniform(1, 5, 40), np.arange(40) // 2
    Y = np.c_[rows[:, 0], rows[:, 1] ** 2] + rng.normal(0, 0.1, (40, 2))

    def cost(truth, predicted, price):
        seen.append(len(price) == len(truth))
        return -np.mean(price * (truth - predicted) ** 2)

    scoring = make_scorer(cost).set_score_request(price=True)
    each = RKHSMetaModelCV(kernel="linear", cv=GroupKFold(2), mu_ratios=[0.01], scoring=scoring)
    model = MultiOutputMetaModel(each)
    make_pipeline(model).fit(rows, Y, groups=labels, price=weight)
    assert set(seen) == {True}
    with pytest.raises(TypeError, match="cost"):
        model.fit(rows, Y, groups=labels, price=weight, cost=weight)

    several = MultiOutputMetaModel(RKHSGroupLasso())
    expected = several.fit(rows, Y, weight).predict(rows)
    with pytest.raises(UnsetMetadataPassedError):
        make_pipeline(several).fit(rows, Y, sample_weight=weight)
    for asked in (
        MultiOutputMetaModel(RKHSGroupLasso().set_fit_request(sample_weight="mass")),
        MultiOutputMetaModel(RKHSGroupLasso()).set_fit_request(sample_weight="mass"),
    ):
        assert_array_equal(make_pipeline(asked).fit(rows, Y, mass=weight).predict(rows), expected)
