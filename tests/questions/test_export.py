"""The formulas, the graph in onnxruntime and the model's own methods all predict the same."""

import json
import pickle
import sys
from dataclasses import replace

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
import saved_models
import saved_studies
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sklearn_rkhsmeta as rk
from sklearn_rkhsmeta._fitted.value_effects import ValueEffects
from sklearn_rkhsmeta._formulas.dense import MOVES
from sklearn_rkhsmeta._learning.dense.parts import Part
from sklearn_rkhsmeta._saving.plain import _STORED

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
#: A process of exact runs has huge weights, and its sums then depend on their order.
JITTER = 1e-5


def run(graph, table):
    """Feed each column as its own kind: numbers as doubles, and anything else as objects."""
    onnx.checker.check_model(graph, full_check=True)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(graph.SerializeToString(), options)
    table = pd.DataFrame(table).infer_objects()
    feed = {
        each.name: cells.to_numpy(float if cells.dtype.kind in "fi" else object)
        for each, (_, cells) in zip(session.get_inputs(), table.items(), strict=True)
    }
    return session.run(None, feed)


def check(model, table, tolerance=1e-9):
    """The table is too long for `predict` to use the formulas, but its parts are not."""
    predict, graph = getattr(model, "predict_proba", model.predict), rk.to_onnx(model)
    assert len(table) > 32
    expected, found = predict(table), run(graph, table)
    tolerance *= np.nanmax(abs(expected))
    in_parts = np.concatenate([predict(table[k : k + 20]) for k in range(0, len(table), 20)])
    for values in (in_parts, found[-1]):
        assert values.shape == expected.shape
        assert_allclose(values, expected, rtol=0, atol=tolerance)
    for k in (0, len(table) - 1):
        assert_allclose(predict(table[k : k + 1])[0], expected[k], rtol=0, atol=tolerance)
    assert float(metadata(graph)["max_distance"]) <= 100 * tolerance
    if hasattr(model, "classes_"):
        assert_array_equal(found[0], model.predict(table))


def metadata(graph):
    return {entry.key: entry.value for entry in graph.metadata_props}


def hard_rows(X):
    """Return the rows, then some close to them, some far from them and some with gaps."""
    rng = np.random.default_rng(0)
    gapped = np.where(rng.random(X.shape) < 0.3, np.nan, X)
    near, far = X + 0.003 * rng.normal(size=X.shape), rng.uniform(-1, 2, (30, X.shape[1]))
    return np.vstack([X, near, far, gapped])


@pytest.mark.parametrize("number", [2, 3, 4])
def test_every_saved_study(number):
    """Together they hold every stored class."""
    for name, stored, rows, _ in saved_studies.saved(number):
        print(name)
        check(pickle.loads(stored), hard_rows(np.array(rows)), tolerance=JITTER)


@pytest.mark.parametrize("number", [1, 4, 5])
def test_every_saved_estimator(number):
    X = saved_models.table()[0]
    X[0, 0], X[1, 2], X[2, 2], X[3, 1] = np.nan, "unseen", None, 50.0
    path = saved_models.FOLDER / f"models-format-{number}.pickle"
    for model in (pickle.loads(stored) for stored, _ in pickle.loads(path.read_bytes())):
        if hasattr(model, "predict"):
            check(model, X)


def test_the_parts_of_a_short_table_add_up_to_its_prediction():
    """These predictions jitter by about 1e-8."""
    for name, stored, rows, _ in saved_studies.saved(4):
        if name in ("decades", "bounded", "ripple"):
            model, X = pickle.loads(stored), np.array(rows)
            predicted = model.predict(X)
            for parts in (model.predict_components(X), model.predict_contributions(X)):
                tolerance = 1e-13 * model.intercept_ + 1e-13 * predicted.max()
                assert_allclose(parts.sum(axis=1) + model.intercept_, predicted, 0, tolerance)


@pytest.mark.parametrize("periodic", [None, {0: 20}])
def test_effects_of_gaps_and_of_whole_numbers(periodic):
    X = np.c_[np.tile(np.arange(20.0), 3), np.random.default_rng(0).random(60)]
    X[:8, 1] = np.nan
    model = rk.RKHSGroupLasso(periodic=periodic).fit(X, np.cos(X[:, 0] * np.pi / 10))
    fit = model._fitted
    for a, listed in enumerate([np.array([0.0, 2.0]), np.array([np.nan])]):
        means = 1.0 + np.arange(len(listed) + 1)[:, None]
        effects = ValueEffects((a,), listed, means, means, 0 * means[:, 0], fit.inputs)
        model._fitted = replace(model._fitted, expansion=model._fitted.expansion.plus(effects))
    days = np.c_[[1.5, 2, 2.5, 2.5 + 1e-9, -18, 22, np.nan], np.full(7, 0.5)]
    check(model, np.vstack([X, days]))
    # The slope is that of the smooth terms, even where the holiday starts and ends.
    inside = days[:4] + np.array([[1e-3, 0], [0, 0], [-1e-3, 0], [1e-3, 0]])
    step = np.array([1e-5, 0])
    expected = (model.predict(inside + step) - model.predict(inside - step)) / 2e-5
    assert_allclose(model.predict_gradient(days[:4])[:, 0], expected, atol=1e-3)


def test_every_part_of_the_dense_process_has_a_formula():
    assert {kind for kind in _STORED.values() if issubclass(kind, Part)} == set(MOVES)


def workshop(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "load (kN)": rng.lognormal(0, 1.5, n_rows),
            "hour": rng.uniform(0, 24, n_rows),
            "alloy": rng.choice(["iron", "tin", "zinc"], n_rows),
        }
    )
    y = np.log(X["load (kN)"]) * (1 + (X["alloy"] == "tin")) + np.sin(X["hour"] * np.pi / 12)
    X.loc[::9, "load (kN)"] = np.nan
    return X, y + 0.05 * rng.normal(size=n_rows)


NEW = workshop(60, seed=1)[0]
NEW.loc[1, "alloy"], NEW.loc[2, "alloy"], NEW.loc[3, "load (kN)"] = "lead", None, 1e9
NEW.loc[4:7, "hour"] = [-30.0, 24.0, 1e6, np.nan]


@pytest.mark.parametrize("basis", ["gram", "spectral"])
@pytest.mark.parametrize("kernel", ["matern", "gaussian", "brownian", "quad", "sobolev"])
def test_named_kernels_on_a_line_and_a_circle(kernel, basis):
    model = rk.RKHSGroupLasso(kernel=kernel, basis=basis, periodic={"hour": 24}, mu_ratio=1e-3)
    check(model.fit(*workshop(50)), NEW)


def test_a_dense_process_of_levels_a_circle_and_a_skewed_input():
    X = workshop(45)[0].fillna(1.0)
    f = np.log(X["load (kN)"]) / 2 + np.sin(X["hour"] * np.pi / 12) + (X["alloy"] == "tin")
    model = rk.RKHSMetaModelCV(periodic={"hour": 24}, random_state=0).fit(X, np.exp(2 * f))
    assert model._fitted.expansion.remainders[0].share > 0
    check(model, NEW, tolerance=JITTER)


@pytest.mark.parametrize("labels", [[False, True], [3, 5, 9], ["low", "middle", "high"]])
def test_a_classifier_gives_its_labels_too(labels):
    X, y = workshop(80)
    classes = np.array(labels)[pd.qcut(y, len(labels), labels=False)]
    check(rk.COSSOClassifier(max_order=1).fit(X, classes), NEW)


def test_constants():
    X, y = workshop(20)
    check(rk.RKHSGroupLasso().fit(X.assign(hour=np.nan), 0 * y + 3), NEW)
    check(rk.RKHSGroupLasso().fit(X.assign(hour=1.0, alloy="tin"), y), NEW)


DAYS = pd.to_datetime(["2020-01-01", "2021-01-01", "2022-01-01"])


@pytest.mark.parametrize(
    ("levels", "fed_as"),
    [
        (pd.Series([2, 4, 8]), "DOUBLE"),
        (pd.Series([0.1, 0.2, 0.3], dtype="float32"), "DOUBLE"),
        (pd.Series([True, False, True]), "STRING"),
        (pd.Series([2, 4, 8], dtype="category"), "STRING"),
        (pd.Series(DAYS, dtype="category"), "STRING"),
        (pd.Series(["é", "漢", "a b"]), "STRING"),
    ],
    ids=str,
)
def test_levels_of_every_type(levels, fed_as):
    X = pd.DataFrame({"prediction": np.linspace(0, 1, 36), "_1": levels[np.arange(36) % 3].values})
    model = rk.RKHSGroupLasso(categorical_features=["_1"]).fit(X, X["prediction"] + X.index % 3)
    kind = rk.to_onnx(model).graph.input[1].type.tensor_type.elem_type
    assert onnx.TensorProto.DataType.Name(kind) == fed_as
    check(model, X)


def test_levels_as_other_programs_write_them():
    X = pd.DataFrame({"day": pd.Categorical(np.tile(DAYS, 12)), "coated": np.arange(36) % 2 == 0})
    X["dose"] = np.repeat([0.1, 0.2, 0.3], 12)
    model = rk.RKHSGroupLasso(categorical_features=list(X)).fit(X, X.index % 6 + 9 * X["dose"])
    graph = rk.to_onnx(model)
    written = X.assign(
        day=X["day"].dt.strftime("%Y-%m-%d"),
        coated=np.where(X["coated"], "true", "false"),
        dose=X["dose"].astype("float32"),
    )
    assert_allclose(run(graph, written)[-1], model.predict(X), atol=1e-12)
    assert json.loads(metadata(graph)["levels"])["coated"] == ["False", "True"]


def test_a_baseline_of_this_package_reads_levels_by_its_own_codes():
    coarse = rk.RKHSGroupLasso().fit(*workshop(60, seed=2))
    X = workshop(20)[0].replace("iron", "zinc")
    model = rk.RKHSMetaModelCV(baseline=coarse, random_state=0).fit(X, 2 * coarse.predict(X) + 1)
    assert model._fitted.expansion.remainders[0].share > 0
    check(model, NEW, tolerance=JITTER)


def test_python_code_is_refused_by_name_and_still_predicts():
    X = np.random.default_rng(0).random((40, 2))
    y, kernel = np.sin(20 * X[:, 0]), lambda x, z: 1 / (1 + 40 * (x - z) ** 2)
    aided = rk.RKHSMetaModelCV(baseline=lambda X: np.sin(20 * X[:, 0]), random_state=0)
    own = rk.RKHSGroupLasso(kernel=kernel, basis="gram")
    for model, cause in [(aided.fit(X[:12], y[:12]), "baseline"), (own.fit(X, y), "kernel")]:
        with pytest.raises(ValueError, match=f"cannot be exported, because its {cause}"):
            rk.to_onnx(model)
        assert_allclose(model.predict(X[:2]), model.predict(X)[:2])
    assert_allclose(aided.predict_gradient(X)[:, 0], 20 * np.cos(20 * X[:, 0]), atol=0.01)
    check(own.set_params(basis="spectral").fit(X, y), X)


def test_what_a_graph_cannot_tell_apart_is_refused():
    X = pd.DataFrame({"size": [1, "1", "large"] * 8})
    model = rk.RKHSGroupLasso(categorical_features=["size"]).fit(X, X.index % 3)
    with pytest.raises(ValueError, match="'size' has two levels that are both written '1'"):
        rk.to_onnx(model)
    with pytest.raises(ValueError, match="called ''"):
        rk.to_onnx(rk.RKHSGroupLasso().fit(pd.DataFrame({"": np.arange(9.0)}), np.arange(9)))


def test_without_onnx_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(ImportError, match=r"pip install 'sklearn-rkhsmeta\[onnx\]'"):
        rk.to_onnx(rk.RKHSGroupLasso().fit(*workshop(20)))


def test_the_metadata_holds_the_measured_distance(monkeypatch):
    model = rk.RKHSGroupLasso(input_distribution={"hour": stats.uniform(0, 24)}).fit(*workshop(30))
    mean = type(model._emulator).mean
    monkeypatch.setattr(type(model._emulator), "mean", lambda self, X: mean(self, X) + 0.25)
    found = metadata(rk.to_onnx(model))
    assert float(found["rms_distance"]) == float(found["max_distance"]) == 0.25


def test_a_model_with_no_laws_is_measured_on_rows_with_values(monkeypatch):
    records = pickle.loads((saved_models.FOLDER / "models-format-1.pickle").read_bytes())
    model = pickle.loads(records[0][0])
    mean = type(model._emulator).mean
    monkeypatch.setattr(type(model._emulator), "mean", lambda self, X: mean(self, X * np.nan))
    assert float(metadata(rk.to_onnx(model))["rms_distance"]) > 0.5


def test_a_formula_is_never_saved():
    model = rk.RKHSGroupLasso().fit(*workshop(30))
    before = pickle.dumps(model)
    model.predict(NEW[:1])
    assert pickle.dumps(model) == before
    assert_array_equal(pickle.loads(before).predict(NEW[:1]), model.predict(NEW[:1]))


def test_a_short_frame_is_read_as_a_long_one():
    n = np.arange(36)
    X = pd.DataFrame(
        {
            "single": (n / 7).astype("float32"),
            "nullable": pd.array(np.where(n % 5, n, None), dtype="Int64"),
            "large": 2**60 + n % 3,
            "flag": n % 2 == 0,
            "text": pd.array(np.where(n % 7, np.where(n % 4, "a", "b"), None), dtype="string"),
            "grade": pd.Categorical(np.where(n % 11, n % 3, None), [2, 1, 0]),
        }
    )
    model = rk.RKHSGroupLasso(categorical_features=["large", "flag", "text", "grade"]).fit(X, n % 6)
    assert_array_equal(model._encode(X[:30]), model._encode(X)[:30])
