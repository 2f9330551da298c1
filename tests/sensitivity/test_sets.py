import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_rkhsmeta import RKHSGroupLasso


@pytest.fixture(scope="module")
def model():
    """The terms a, ab, bc and d have the variances 3, 1, 4 and 3, in ninths."""
    X = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (300, 4)), columns=list("abcd"))
    model = RKHSGroupLasso(input_distribution=stats.uniform(-1, 2), mu_ratio=1e-4)
    return model.fit(X, X.eval("a + a * b + 2 * b * c + d"))


def test_sets_match_the_closed_form(model):
    summary = model.summary(sets={"shape": ["a", "b"]})
    assert summary.feature_names == ("shape", "c", "d")
    assert_allclose(summary.first_order, np.array([4, 0, 3]) / 11, atol=0.01)
    assert_allclose(summary.total, np.array([8, 4, 3]) / 11, atol=0.01)
    assert_allclose(summary.shapley, np.array([6, 2, 3]) / 11, atol=0.01)
    assert summary.to_frame("groups")["sobol_index"]["shape × c"] == pytest.approx(4 / 11, abs=0.01)


@given(st.sets(st.integers(0, 3), min_size=1, max_size=3))
def test_a_sets_total_and_the_rests_first_order_sum_to_one(model, inside):
    summary = model.summary(sets={"in": inside, "out": set(range(4)) - inside})
    assert_allclose(summary.total + summary.first_order[::-1], 1)
    assert summary.shapley.sum() == pytest.approx(1)


def test_no_sets_change_nothing(model):
    assert str(model.summary(sets={})) == str(model.summary())


def test_sets_go_with_another_law(model):
    summary = model.summary(sets={"shape": ["a", "b"]}, input_distribution={"c": {0.0: 1}})
    assert_allclose(summary.first_order, np.array([4, 0, 3]) / 7, atol=0.01)


def test_a_sets_name_stays_text(model):
    assert "&lt;i&gt;" in model.summary(sets={"<i>": "a"})._repr_html_()


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ([["a", "b"]], "sets is a list"),
        ({"s": []}, "is empty"),
        ({"s": ["a", "z"]}, "names the column 'z'"),
        ({"s": ["a", "b"], "t": [1]}, "'b' in both 's' and 't'"),
        ({"c": ["a", "b"]}, "Rename the set"),
    ],
)
def test_bad_sets_are_refused(model, sets, message):
    with pytest.raises(ValueError, match=message):
        model.summary(sets=sets)
