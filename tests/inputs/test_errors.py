"""Bad input is refused with its cause."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import sklearn_rkhsmeta as rkhs
from sklearn_rkhsmeta.kernels._spectrum import Spectrum

EVERY = [
    rkhs.RKHSGroupLasso,
    rkhs.RKHSRidgeGroupSparse,
    rkhs.RKHSMetaModelCV,
    rkhs.COSSOClassifier,
    rkhs.COSSOClassifierCV,
    rkhs.COSSORegressor,
    rkhs.COSSORegressorCV,
    rkhs.SobolSelector,
]
DAYS = pd.date_range("2020-01-01", periods=240)


@pytest.mark.parametrize("estimator", [*EVERY, rkhs.ANOVAKernelTransformer])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (DAYS, "dates.*days since"),
        (DAYS - DAYS[0], "dates"),
        (DAYS.date, "dates"),
        (DAYS.strftime("%d/%m/%Y"), "looks like dates"),
        ([f"run-{i}" for i in range(240)], "identifier. Drop it"),
        (["1,5", "2,25"] * 120, "like numbers, such as '1,5'.*decimal"),
        ([*map(str, range(239)), "n/a"], "like numbers"),
        ([np.inf, *range(239)], "infinity in 1 row"),
    ],
)
def test_a_bad_column_is_named(plant, estimator, values, message):
    X, y = plant
    with pytest.raises(ValueError, match=f"Column 'odd'.*{message}"):
        estimator().fit(X.assign(odd=values), y > 1)


def test_a_polars_date_column_is_named():
    X = pl.DataFrame({"when": [datetime.date(2020, 1, day) for day in range(1, 11)]})
    with pytest.raises(ValueError, match="'when' holds dates"):
        rkhs.RKHSGroupLasso().fit(X, np.arange(10))


@pytest.mark.parametrize("estimator", EVERY)
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y: np.r_[np.nan, np.nan, y[2:]], "NaN in 2 of 240 rows. Drop those failed runs"),
        (lambda y: pd.array([pd.NA, *y[1:]], dtype="Float64"), "NaN in 1 of 240"),
        (lambda y: np.r_[np.inf, y[1:]], "infinity in 1 of 240"),
        (lambda y: y[1:], "240 rows but 239 values"),
    ],
)
def test_a_bad_response_is_named(plant, estimator, spoil, message):
    X, y = plant
    with pytest.raises(ValueError, match=message):
        estimator().fit(X, spoil(y.round()))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mu": -1}, "'mu' parameter"),
        ({"gamma": np.nan}, "'gamma' parameter"),
        ({"max_order": 0}, "'max_order' parameter"),
        ({"kernel": "rbf"}, "kernel is 'rbf'"),
        ({"kernel": "auto"}, "kernel is 'auto'"),
        ({"kernel": ["matern"]}, "kernel has 1 entries but X has 4"),
        ({"kernel": "categorical"}, "numeric column 'heat'"),
        ({"groups": [("heat", "cold")]}, "groups names the column 'cold'"),
        ({"groups": [(0, 0)]}, "different columns"),
        ({"groups": []}, "groups lists 0"),
        ({"mu_weights": {(0,): 0}}, r"mu_weights is 0.0 for the group \(0,\)"),
        ({"gamma_weights": lambda group: "x"}, "gamma_weights must give one number"),
        ({"categorical_features": None}, "'alloy' is taken as numeric"),
        ({"categorical_features": [9]}, "categorical_features names the column 9"),
        ({"input_distribution": stats.uniform(0, 1)}, "'heat' has 240 value.*outside the support"),
        ({"input_distribution": {"heat": stats.randint(0, 999)}}, "'heat'.*discrete law"),
        ({"input_distribution": {"alloy": stats.norm()}}, "'alloy' is categorical"),
        ({"input_distribution": {"heat": stats.beta}}, "lacks its parameters"),
        ({"input_distribution": {"heat": (300, 500)}}, "'heat' is .300, 500."),
        ({"input_distribution": {"heat": stats.uniform(500, -200)}}, "positive width"),
    ],
)
def test_a_bad_parameter_is_named(plant, settings, message):
    with pytest.raises(ValueError, match=message):
        rkhs.RKHSRidgeGroupSparse(**settings).fit(*plant)


@pytest.mark.parametrize(
    ("weight", "message"), [(-np.ones(240), "negative"), (np.ones(3), "shape"), (0, "zero")]
)
def test_bad_weights_are_named(plant, weight, message):
    with pytest.raises(ValueError, match=f"sample_weight.*{message}"):
        rkhs.RKHSGroupLasso().fit(*plant, sample_weight=weight)


@pytest.mark.parametrize("estimator", [*EVERY[:-1], rkhs.ANOVAKernelTransformer])
def test_too_many_groups_are_refused(estimator):
    with pytest.raises(ValueError, match="4,500,250 candidate groups.*Lower max_order"):
        estimator(max_order=3).fit(np.eye(10, 300), np.arange(10) % 2)


@pytest.mark.parametrize(("n_inputs", "order"), [(100, 3), (1000, 2)])
def test_the_promised_numbers_of_groups_are_admitted(n_inputs, order):
    X = np.random.default_rng(0).random((60, n_inputs))
    model = rkhs.RKHSGroupLasso(max_order=order, mu_ratio=0.5, kernel="quad").fit(X, X[:, -1])
    assert model.groups_ == [(n_inputs - 1,)]


@pytest.mark.parametrize("estimator", EVERY[:-1])
def test_gram_blocks_beyond_memory_are_refused(estimator, monkeypatch):
    monkeypatch.setattr(Spectrum, "__init__", None)  # Nothing costly may come first.
    X = np.random.default_rng(0).random((50_000, 2))
    with pytest.raises(ValueError, match="GiB.*basis='spectral'"):
        estimator(basis="gram").fit(X, X[:, 0] > 0.5)


def test_too_many_levels_or_cells_are_refused():
    X = np.random.default_rng(0).integers(0, 900, (20_000, 2))
    model = rkhs.RKHSGroupLasso(categorical_features=[0, 1])
    with pytest.raises(ValueError, match="cells.*Merge rare levels"):
        model.fit(X, X[:, 0])
    with pytest.raises(ValueError, match="'x0' has 20,000 levels"):
        model.fit(X + np.arange(20_000)[:, None] * 1000, X[:, 0])
