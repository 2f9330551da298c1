"""Objects of other libraries as a baseline, a law, a level or a frozen model."""

import copy
import pickle
import threading

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from threadpoolctl import threadpool_limits

import sklearn_rkhsmeta as rkhs
from sklearn_rkhsmeta._inputs import copying
from sklearn_rkhsmeta._parallel import in_calling_thread, own_threads, threaded_map

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
A = np.random.default_rng(0).random((40, 3))
X = pd.DataFrame(A, columns=list("abc"), index=np.arange(40) + 100)
y = 3 * A[:, 0] + A[:, 1] + np.random.default_rng(1).normal(0, 0.01, 40)


def through_skops(model):
    saved = skops.io.dumps(model)
    return skops.io.loads(saved, trusted=skops.io.get_untrusted_types(data=saved))


class Solver:
    """It has scikit-learn's methods without its base class, and notes how it was called."""

    def __init__(self):
        self.calls = set()

    def fit(self, X, y):
        return self

    def predict(self, X):
        self.calls.add((threading.get_ident(), sklearn.get_config()["transform_output"]))
        return np.sin(20 * X[:, 0])


def test_a_baseline_is_called_in_the_callers_thread_with_its_configuration():
    solver, many = Solver(), np.tile(A[:, :1], (250, 1))
    with sklearn.config_context(transform_output="pandas"), threadpool_limits(2):
        model = rkhs.RKHSMetaModelCV(baseline=solver, input_distribution=stats.uniform())
        predicted = model.fit(A[:10, :1], 2 * np.sin(20 * A[:10, 0])).predict(many)
    assert_allclose(predicted, 2 * np.sin(20 * many[:, 0]), atol=0.01)
    assert solver.calls == {(threading.get_ident(), "pandas")}


def test_an_error_in_the_calling_thread_ends_every_piece():
    def fail(number):
        raise KeyError(number)

    n_threads = threading.active_count()
    with threadpool_limits(2), own_threads(), pytest.raises(KeyError, match="0"):
        list(threaded_map(lambda number: in_calling_thread(fail, number), range(9)))
    assert threading.active_count() == n_threads


@pytest.mark.parametrize("threshold", [0.01, "auto"])
@pytest.mark.parametrize("labels", [list("abc"), [7, 8, 9]])
@pytest.mark.parametrize("has_many", [False, True])
def test_a_frozen_models_columns_are_matched_by_label(threshold, labels, has_many):
    table, model, target = X.set_axis(labels, axis=1), rkhs.RKHSGroupLasso(), y
    if has_many:
        model, target = rkhs.MultiOutputMetaModel(model), np.c_[y, -y]
    selector = rkhs.SobolSelector(FrozenEstimator(model.fit(table, target)), threshold=threshold)
    assert selector.fit(table.iloc[:, [1, 2, 0]], target).get_support().tolist() == [1, 0, 1]
    assert selector.total_indices_.argmax() == 2


def test_a_frozen_model_of_other_columns_is_refused():
    selector = rkhs.SobolSelector(FrozenEstimator(rkhs.RKHSGroupLasso().fit(X, y)))
    with pytest.raises(ValueError, match="feature names should match"):
        selector.fit(X.rename(columns={"c": "d"}), y)


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_an_empty_selection_keeps_its_rows(convert, output):
    table = convert(X.assign(c=list("uv") * 20).set_axis(pd.RangeIndex(100, 140)))
    selector = rkhs.SobolSelector(rkhs.RKHSGroupLasso(), threshold=1.0).set_output(transform=output)
    with pytest.warns(UserWarning, match="No features"):
        kept = selector.fit_transform(table, y)
    assert kept.shape == (40, 0)
    if convert is pd.DataFrame:
        assert kept.index.equals(table.index)


@pytest.mark.parametrize(
    "convert",
    [
        pd.Categorical,
        lambda codes: pd.DataFrame({"y": pd.Categorical(codes)}),
        lambda codes: pa.array(codes).dictionary_encode(),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataConversionWarning")
def test_whole_numbers_of_a_categorical_type_are_classes(convert):
    selector = rkhs.SobolSelector().fit(X[["a"]], convert((A[:, 0] > 0.5).astype(int)))
    assert isinstance(selector.estimator_, rkhs.COSSOClassifierCV)


class Flat(stats.rv_continuous):
    def _pdf(self, x):
        return np.ones_like(x)

    def _ppf(self, u):
        return u


def test_skops_lists_a_users_law_and_unpickles_nothing(monkeypatch):
    laws = [Flat(a=0, b=1)(), stats.rv_discrete(values=([1, 4], [0.2, 0.8]))(loc=2), None]
    saved = skops.io.dumps(rkhs.RKHSGroupLasso(input_distribution=laws))
    listed = skops.io.get_untrusted_types(data=saved)
    assert any(name.endswith(".Flat") for name in listed)
    monkeypatch.setattr(pickle, "loads", None)
    flat, discrete, _ = skops.io.loads(saved, trusted=listed).input_distribution
    assert (type(flat.dist), discrete.mean()) == (Flat, pytest.approx(5.4))


def test_skops_refuses_a_law_that_only_a_pickle_holds(monkeypatch):
    class Local(Flat):
        pass

    with pytest.raises(TypeError, match="holds a Local"):
        skops.io.dumps(rkhs.RKHSGroupLasso(input_distribution=Local(a=0, b=1)()))
    # This is how format 4 held a law.
    model = rkhs.RKHSGroupLasso(input_distribution={copying._PACKED: pickle.dumps([stats.norm(3)])})
    assert pickle.loads(pickle.dumps(model)).input_distribution.mean() == 3
    with pytest.raises(ValueError, match="as a pickle"):
        through_skops(model)


DAYS = pd.to_datetime(["2020-01-01", "2021-07-01"])


@pytest.mark.parametrize(
    "levels",
    [
        DAYS,
        DAYS.tz_localize("Europe/Paris"),
        DAYS - DAYS[0],
        pd.IntervalIndex.from_arrays(DAYS, DAYS + pd.Timedelta(days=1)),
    ],
)
@pytest.mark.filterwarnings("error:Column")
def test_skops_keeps_levels_that_are_times(levels):
    table = X.assign(c=pd.Categorical(levels.repeat(20)))
    laws = {"c": dict.fromkeys(levels, 0.5)}
    model = rkhs.RKHSGroupLasso(input_distribution=laws).fit(table, y + np.arange(40) // 20)
    opened = through_skops(model)
    assert_array_equal(opened.predict(table), model.predict(table))
    assert repr(opened.input_distribution) == repr(laws)


def test_skops_keeps_the_requests_for_metadata():
    with sklearn.config_context(enable_metadata_routing=True):
        each = rkhs.RKHSGroupLasso().set_fit_request(sample_weight="mass")
        selector = rkhs.SobolSelector(each).fit(X, y, mass=1 + A[:, 2])
        opened = through_skops(selector)
        assert_array_equal(opened.get_support(), selector.get_support())
        again = clone(opened).fit(X, y, mass=1 + A[:, 2])
    assert_array_equal(again.total_indices_, selector.total_indices_)


@pytest.mark.skipif(not hasattr(stats, "poisson_binom"), reason="this SciPy has no such law")
@pytest.mark.parametrize("route", [clone, copy.deepcopy, through_skops])
def test_a_law_with_an_array_parameter_stays_itself(route):
    law = stats.poisson_binom([0.1, 0.5, 0.9], loc=2)
    model = route(rkhs.RKHSGroupLasso(input_distribution={0: law}))
    assert_allclose(model.input_distribution[0].pmf([2, 3]), [0.045, 0.455])
    # A grid search copies its values before any estimator sees them.
    counts = 2.0 + np.arange(40)[:, None] % 4
    model.set_params(input_distribution=copy.deepcopy(law), kernel="linear", mu_ratio=1e-6)
    assert model.fit(counts, counts[:, 0]).intercept_ == pytest.approx(3.5, abs=1e-3)
