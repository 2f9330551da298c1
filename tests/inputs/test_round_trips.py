"""Properties of generated tables, in every kind of frame."""

import pickle
from decimal import Decimal

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_tables import prepared
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_rkhsmeta import (
    COSSORegressorCV,
    RKHSMetaModelCV,
    dependent_indices,
    sobol_intervals,
    suggest_runs,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
N = 36
FEW = settings(max_examples=6)


def lost(values, rng):
    return [None if rng.random() < 0.15 else value for value in values]


def inactive(rng):
    on = np.arange(N) % 2 == 0
    return {"on": pa.array(on), "rate": pa.array(rng.random(N), mask=~on)}


COLUMNS = {
    "single": lambda rng: pa.array(rng.random(N), pa.float32()),
    "small": lambda rng: pa.array(rng.integers(-128, 128, N), pa.int8()),
    "count": lambda rng: pa.array(lost(rng.integers(0, 5, N).tolist(), rng), pa.uint16()),
    "price": lambda rng: pa.array(
        [Decimal(k) / 100 for k in rng.integers(0, 999, N).tolist()], pa.decimal128(5, 2)
    ),
    "text": lambda rng: pa.array(lost(rng.choice(["tin", "zinc", "lead"], N).tolist(), rng)),
    "grade": lambda rng: pa.array(rng.choice(["low", "high"], N).tolist()).dictionary_encode(),
    "flag": lambda rng: pa.array(rng.random(N) < 0.5),
    "fixed": lambda rng: pa.array([3] * N, pa.int16()),
    "steel": lambda rng: pa.array(["steel"] * N),
    "gappy": lambda rng: pa.array(lost(rng.random(N).tolist(), rng)),
}
FRAMES = [
    lambda table: table,
    pl.from_arrow,
    lambda table: table.to_pandas(),
    lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
]


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    names = draw(st.lists(st.sampled_from(list(COLUMNS)), min_size=1, max_size=4, unique=True))
    columns = {"load": pa.array(rng.random(N))} | {name: COLUMNS[name](rng) for name in names}
    if draw(st.booleans()):
        columns |= inactive(rng)
    return draw(st.sampled_from(FRAMES))(pa.table(columns))


def response(X):
    load = nw.from_native(X)["load"].to_numpy()
    return np.sin(3 * load) + 0.05 * np.random.default_rng(0).normal(size=len(load))


def types(X):
    return list(X.dtypes) if isinstance(X, pd.DataFrame) else X.schema


def cells(X):
    columns = nw.from_native(X).iter_columns()
    return [[None if pd.isna(cell) else cell for cell in column.to_list()] for column in columns]


@settings(max_examples=60)
@given(tables())
def test_decoding_what_was_encoded_gives_the_table_back(X):
    inputs = prepared(X).inputs.compact
    back = inputs.decode(inputs.encode(X))
    assert type(back) is type(X)
    assert types(back) == types(X)
    assert cells(back) == cells(X)


def assert_keeps_types_and_levels(model, X, batch):
    both = nw.concat([nw.from_native(X), nw.from_native(batch)]).to_native()
    assert types(both) == types(X)
    before, after = model._inputs, prepared(both).inputs
    assert [(e.levels, e.varies) for e in after] == [(e.levels, e.varies) for e in before]
    rows = before.encode(batch)
    assert_array_equal(np.isnan(rows), np.isnan(before.switched_off(np.nan_to_num(rows))))


@settings(max_examples=12)
@given(tables())
def test_a_round_of_runs_keeps_types_and_levels(X):
    """This is the quickest model that suggests runs. The test of saved models checks the others."""
    model = COSSORegressorCV(max_order=1, cv=2, random_state=0).fit(X, response(X))
    assert_keeps_types_and_levels(model, X, suggest_runs(model, 8, random_state=0))


@pytest.mark.parametrize("has_levels", [False, True])
def test_repeating_every_row_narrows_no_interval(has_levels):
    rng = np.random.default_rng(int(has_levels))
    X = pd.DataFrame({"a": rng.random(20), "b": rng.random(20)})
    y = 4 * X["a"] + 3 * X["b"] ** 2
    if has_levels:
        X["kind"] = np.resize(["p", "q"], 20)
        y += X["kind"] == "p"

    def widths(times):
        rows = np.tile(np.arange(20), times)
        model = RKHSMetaModelCV(random_state=0).fit(X.iloc[rows], y.iloc[rows])
        return np.ptp([sobol_intervals(model, random_state=k).total for k in range(3)], 2).mean(0)

    # Counted as new rows, even two copies would leave 0.71 of the width.
    assert np.all(np.array([widths(2), widths(5)]) > 0.85 * widths(1))


@FEW
@given(tables(), st.sampled_from([RKHSMetaModelCV, COSSORegressorCV]), st.sampled_from([1, "auto"]))
def test_a_saved_model_answers_every_question_as_before(X, estimator, max_order):
    def answers(model):
        summary = model.summary(confidence_level=0.9)
        other = model.summary(input_distribution={"load": {0.2: 0.5, 0.6: 0.5}})
        numbers = [
            model.predict(X),
            *model.predict_components(X, return_std=True),
            summary.intervals.total,
            other.total,
            dependent_indices(model, X, random_state=0).shapley,
        ]
        batch = suggest_runs(model, 8, random_state=0)
        assert_keeps_types_and_levels(model, X, batch)
        words = str(summary), cells(batch)
        return np.concatenate([each.ravel() for each in numbers]), words

    model = estimator(max_order=max_order, random_state=0).fit(X, response(X))
    (numbers, words), (expected, told) = answers(pickle.loads(pickle.dumps(model))), answers(model)
    assert_allclose(numbers, expected, atol=1e-12)
    assert words == told
