"""Every library's frame is one table, and what saving did to a table is pointed out."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_rkhsmeta import COSSOClassifier, PickFreezeDesign, RKHSGroupLasso, SobolSelector
from sklearn_rkhsmeta.datasets import ishigami

N = 60
CODES = np.arange(N) % 3
LOAD = np.random.default_rng(0).random(N)
Y = LOAD + 3.0 * (CODES == 1)

LIBRARIES = {
    "pyarrow": lambda table: table,
    "batch": lambda table: table.to_batches()[0],
    "chunks": lambda table: pa.concat_tables([table[:7], table[7:]]),
    "pandas": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_arrow,
}


def additive(**settings):
    return RKHSGroupLasso(kernel="quad", max_order=1, **settings)


def with_gaps(levels, kind=None):
    return pa.array([None] * 4 + [levels[code] for code in CODES[4:]], kind)


BIG = [10**18, 10**18 + 1, 10**18 + 2]
LEVELS = {
    "dictionary": with_gaps("vuw").dictionary_encode(),
    "text": with_gaps("vuw", pa.large_string()),
    "bytes": with_gaps([b"v", b"u", b"w"]),
    "large codes": with_gaps(BIG),
    "largest codes": with_gaps([2**64 - 1, 2**64 - 2, 2**64 - 3], pa.uint64()),
    "decimal": with_gaps([Decimal("1.5"), Decimal(2), Decimal(3)]),
    "float32": with_gaps([0.1, 0.2, 0.3], pa.float32()),
}


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("levels", LEVELS)
def test_levels_and_gaps_are_those_of_the_plain_array(library, levels):
    plain = np.column_stack([LOAD, np.where(np.arange(N) < 4, np.nan, CODES)])
    expected = additive(categorical_features=[1]).fit(plain, Y).predict(plain)
    X = LIBRARIES[library](pa.table({"load": LOAD, "site": LEVELS[levels]}))
    listed = "from_dtype" if levels in ("dictionary", "text", "bytes") else ["site"]
    model = additive(categorical_features=listed).fit(X, Y)
    assert_allclose(model.predict(X), expected, atol=1e-6)
    assert list(model.feature_names_in_) == ["load", "site"]


@pytest.mark.parametrize("library", LIBRARIES)
def test_columns_in_another_order_are_refused(library):
    table = pa.table({"a": LOAD, "b": Y})
    model = additive().fit(LIBRARIES[library](table), Y)
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(LIBRARIES[library](table.select(["b", "a"])))


@pytest.mark.parametrize("library", ["pyarrow", "chunks", "pandas"])
def test_an_ordered_dictionary_keeps_its_order(library):
    grade = pa.DictionaryArray.from_arrays(CODES, ["low", "mid", "high"], ordered=True)
    model = additive().fit(LIBRARIES[library](pa.table({"grade": grade})), Y)
    assert model._inputs[0].levels == ("low", "mid", "high")


@pytest.mark.parametrize("wrap", [list, lambda rows: np.array(rows, object), pd.DataFrame])
def test_large_codes_stay_distinct_beside_floats(wrap):
    X = wrap([[x, BIG[code]] for x, code in zip(LOAD, CODES, strict=True)])
    assert additive(categorical_features=[1]).fit(X, Y).score(X, Y) > 0.99


def test_a_lazy_frame_is_refused():
    with pytest.raises(ValueError, match="lazy frame.*collect"):
        additive().fit(pl.LazyFrame({"load": LOAD}), Y)


@pytest.mark.parametrize(
    "settings",
    [
        {"input_distribution": {1: None}},
        {"kernel": {2: "linear"}},
        {"categorical_features": [2]},
        {"groups": [(0, 1)]},
        {"mu_weights": {(1,): 2.0}},
    ],
)
def test_an_integer_that_is_another_columns_label_is_refused(settings):
    X = pd.DataFrame({1: LOAD, 2: CODES, 3: CODES})
    with pytest.raises(ValueError, match=f"{next(iter(settings))} names the column ., .*ambiguous"):
        RKHSGroupLasso(**settings).fit(X, Y)
    for labels in ([0, 1, 2], [10, 20, 30]):
        assert RKHSGroupLasso(**settings).fit(X.set_axis(labels, axis=1), Y).groups_


def test_integer_labels_in_another_order_are_refused():
    X = pd.DataFrame({1: LOAD, 2: Y})
    with pytest.raises(ValueError, match="another order"):
        additive().fit(X, Y).predict(X[[2, 1]])


@pytest.mark.parametrize(
    "y",
    [
        np.ma.masked_array(CODES, np.arange(N) < 4),
        np.ma.masked_array(CODES[:, None] * 1.0, np.arange(N) < 4),
        LEVELS["dictionary"],
        pa.table({"y": LEVELS["dictionary"]}),
        pl.Series(LEVELS["text"]),
        [np.nan] * 4 + ["u", "v"] * 28,
    ],
)
@pytest.mark.filterwarnings("ignore:A column-vector")
def test_a_gap_in_y_is_seen_in_every_container(y):
    with pytest.raises(ValueError, match="NaN in 4 of 60 rows"):
        COSSOClassifier().fit(LOAD[:, None], y)


def test_masked_weights_and_outputs_are_missing():
    with pytest.raises(ValueError, match="sample_weight contains NaN"):
        additive().fit(LOAD[:, None], Y, np.ma.masked_less(LOAD, 0.1))
    design = PickFreezeDesign(ishigami().input_distribution, n_subsets=4, n_samples=6)
    with pytest.raises(ValueError, match="NaN or infinity, first at row 1 "):
        design.analyze(np.ma.masked_equal(CODES, 1))


def test_several_responses_are_sent_to_the_model_for_them():
    with pytest.raises(ValueError, match="2 columns.*MultiOutputMetaModel"):
        additive().fit(LOAD[:, None], pd.DataFrame({"a": Y, "b": Y}))


def saved(cell, values=LOAD):
    """Return the table that comes back from a file in which row 41 of "load" is `cell`."""
    lines = [
        f"{cell if row == 41 else x};{y}" for row, (x, y) in enumerate(zip(values, Y, strict=True))
    ]
    return pd.read_csv(io.StringIO("\n".join(["load;y", *lines])), sep=";")


@pytest.mark.parametrize("cell", ["#DIV/0!", "12 kg", "0,5", "<0.1", "-"])
def test_the_one_bad_cell_is_shown_with_its_row(cell):
    table, clean = saved(cell), saved(0.5)
    mixed = clean[["load"]].astype(object)
    mixed.loc[41, "load"] = cell
    calls = [
        lambda: additive().fit(table[["load"]], Y),
        lambda: additive().fit(mixed, Y, sample_weight=np.arange(N) > 5),
        lambda: additive(categorical_features=None).fit(table[["load"]], Y),
        lambda: additive().fit(clean[["load"]], Y).predict(table[["load"]]),
        lambda: additive().fit(clean[["y"]], table["load"]),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=f"'{cell}' in row 41 "):
            call()


def test_a_bad_cell_among_few_values_is_shown():
    with pytest.raises(ValueError, match="'#VALUE!' in row 41 "):
        additive().fit(saved("#VALUE!", CODES)[["load"]], Y)
    with pytest.raises(ValueError, match="'#VALUE!' in row 41 "):
        COSSOClassifier().fit(LOAD[:, None], saved("#VALUE!", CODES)["load"])
    with pytest.warns(UserWarning, match="because of one cell, '2 kg' in row 41 "):
        additive().fit(saved("2 kg", CODES)[["load"]], Y)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["Tin", "tin", "zinc"] * 20, "'odd'.*only in case or spaces, such as 'Tin' and 'tin'"),
        (pd.Categorical(["tin", "tin\u00a0", "zinc"] * 20), "'odd'.*only in case or spaces"),
        (["caf\u00e9", "cafe\u0301", "zinc"] * 20, "'odd'.*NFKC"),
        (np.nan, "'odd' has no values"),
        (None, "'odd' has no values"),
        (" ", "'odd' has no values"),
    ],
)
def test_an_untidy_column_is_warned_of(column, message):
    with pytest.warns(UserWarning, match=message):
        additive().fit(pd.DataFrame({"load": LOAD, "odd": column}), Y)


@pytest.mark.filterwarnings("error")
def test_a_count_whose_last_class_is_open_is_a_category():
    X = pd.DataFrame({"rooms": np.array(["1", "2", "3 or more"])[CODES], "load": LOAD})
    assert additive().fit(X, Y).score(X, Y) > 0.99


@pytest.mark.parametrize("library", ["pyarrow", "pandas", "polars"])
def test_the_selector_gives_one_type_whatever_the_batch_holds(library):
    convert, nothing = LIBRARIES[library], pa.nulls(2)
    mixed = pa.table({"load": LOAD, "site": LEVELS["text"]})
    selector = SobolSelector(additive()).fit(convert(mixed), Y)
    for batch in (mixed, pa.table({"load": nothing, "site": nothing})):
        assert selector.transform(convert(batch)).equals(convert(batch))
    selector.fit(convert(pa.table({"load": LOAD, "code": CODES})), Y)
    result = selector.transform(convert(pa.table({"load": nothing, "code": [1, None]})))
    assert result.dtype == float
    assert_array_equal(result, [[np.nan, 1], [np.nan, np.nan]])


def test_the_selector_keeps_masks_large_codes_and_configured_output():
    X = np.ma.masked_array(np.column_stack([LOAD, CODES]), np.eye(N, 2))
    assert_array_equal(SobolSelector(additive()).fit_transform(X, Y), X.filled(np.nan))
    frame = pd.DataFrame({"load": LOAD, "code": np.array(BIG)[CODES]}, index=np.arange(N) + 7)
    selector = SobolSelector(additive(categorical_features=["code"]))
    assert selector.fit_transform(frame, Y).equals(frame)
    frame["code"] = CODES
    assert selector.set_output(transform="pandas").fit_transform(frame, Y).equals(frame)
