from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import uniform

from sklearn_rkhsmeta import COSSORegressorCV, RKHSMetaModelCV, suggest_runs

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")


def function(X):
    return np.sin(6 * X[:, 0]) * (1 + X[:, 1])


@pytest.fixture(scope="module")
def lopsided():
    """A model whose runs all have x0 below 0.6, though its law goes up to 1."""
    X = np.random.default_rng(0).random((24, 2)) * [0.6, 1]
    return RKHSMetaModelCV(input_distribution=uniform(), random_state=0).fit(X, function(X)), X


def test_runs_go_where_the_model_knows_least(lopsided):
    new = suggest_runs(lopsided[0], 6, random_state=0)
    assert np.all((new >= 0) & (new <= 1))
    assert np.all(new[:4, 0] > 0.6)
    assert_array_equal(suggest_runs(lopsided[0], 3, random_state=0), new[:3])


def test_candidates_are_used_once_and_old_runs_last(lopsided):
    model, X = lopsided
    fresh = np.array([[0.3, 0.5], [0.9, 0.5]])
    candidates = np.vstack([X[:3], fresh, fresh])
    given = candidates.copy()
    chosen = suggest_runs(model, 3, candidates=candidates)
    assert_array_equal(chosen[:2], fresh[::-1])
    assert chosen[2].tolist() in X[:3].tolist()
    assert_array_equal(candidates, given)
    with pytest.raises(ValueError, match="candidates has only 5 distinct rows, but n_runs is 6"):
        suggest_runs(model, 6, candidates=candidates)


def table():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "heat": rng.random(40).astype(np.float32),
            "passes": rng.integers(1, 9, 40),
            "alloy": pd.Categorical(rng.choice(["tin", "iron"], 40), ["tin", "zinc", "iron"], True),
            "shop": rng.choice(["north", "south"], 40),
            "coated": rng.random(40) < 0.5,
        }
    )
    return X, X["heat"] + X["passes"] + 2 * (X["alloy"] == "tin") + rng.random(40)


@pytest.mark.parametrize(
    ("convert", "types"),
    [
        (lambda X: X, lambda X: X.dtypes.to_dict()),
        (lambda X: X.convert_dtypes(dtype_backend="pyarrow"), lambda X: X.dtypes.to_dict()),
        (lambda X: pl.from_pandas(X).cast({"alloy": pl.Enum(["tin", "iron"])}), lambda X: X.schema),
        (lambda X: pa.Table.from_pandas(X), lambda X: X.schema.remove_metadata()),
        (lambda X: X.to_numpy(), lambda X: [isinstance(cell, str) for cell in X[0]]),
    ],
    ids=["pandas", "arrow dtypes", "polars", "pyarrow", "array"],
)
def test_the_result_is_a_table_like_the_training_one(convert, types):
    X, y = table()
    X = convert(X)
    model = COSSORegressorCV(cv=2, random_state=0).fit(X, y)
    new = suggest_runs(model, 12, random_state=0)
    assert type(new) is type(X)
    assert types(new) == types(X)
    assert len(np.unique(model._encode(new), axis=0)) == 12
    assert not np.isnan(model._encode(new)).any()


def test_a_frame_of_candidates_keeps_its_index():
    X, y = table()
    model = COSSORegressorCV(cv=2, random_state=0).fit(X[:30], y[:30])
    new = suggest_runs(model, 4, candidates=X)
    pd.testing.assert_frame_equal(new, X.loc[new.index])
    assert new.index.min() >= 30


def test_a_finite_law_gives_its_missing_cells_first():
    cells = np.array(list(product(range(3), repeat=2)))
    model = RKHSMetaModelCV(random_state=0).fit(cells[1:-1], cells[1:-1] @ [1.0, 2.0])
    new = suggest_runs(model, 2, random_state=0)
    assert new.dtype == cells.dtype
    assert sorted(new.tolist()) == [[0, 0], [2, 2]]
    with pytest.raises(ValueError, match="law gave only 9 distinct rows"):
        suggest_runs(model, 10)


@pytest.mark.parametrize("n_runs", [0, 2.5, True, 1001, "3"])
def test_a_bad_number_of_runs_is_refused(lopsided, n_runs):
    with pytest.raises(ValueError, match="n_runs is .*from 1 to 1,000"):
        suggest_runs(lopsided[0], n_runs)
