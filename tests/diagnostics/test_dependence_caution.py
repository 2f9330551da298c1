import numpy as np
import pandas as pd
import pytest
from made_tables import by_kind, cautions_on, kept
from scipy.stats import qmc, spearmanr, uniform

from sklearn_rkhsmeta import RKHSGroupLasso

rng = np.random.default_rng(0)
NORMAL, EVEN = rng.normal(size=(200, 3)), qmc.LatinHypercube(2, seed=0).random(100)
LEVEL = rng.integers(0, 6, 200)
TABLE = pd.DataFrame({"u": rng.random(200), "k": pd.Categorical(LEVEL)})

DEPENDENT = {
    "many shares": (rng.dirichlet(np.ones(20), 100), "is a linear function of"),
    "rounded shares": ((100 * rng.dirichlet(np.ones(6), 100)).round(), "is a linear function of"),
    "all shares but one": (rng.dirichlet(np.ones(11), 400)[:, :10], "more explain"),
    "one-hot": (pd.get_dummies(TABLE), "pandas.from_dummies"),
    "one-hot less one": (pd.get_dummies(TABLE, drop_first=True), "(k_1, k_2, k_3, k_4 and k_5 are"),
    "wedge": (kept(200, lambda a, b, c: abs(a - 0.5) < c / 2), "(x0 and x2 bound"),
    "ring": (kept(150, lambda a, b, c: abs(np.hypot(a - 0.5, b - 0.5) - 0.4) < 0.1), "x0 and x1"),
    "square": (np.c_[NORMAL, NORMAL[:, 1] ** 2], "(x1 and x3 bound"),
    "square of a hypercube": (np.c_[EVEN, (EVEN[:, 0] - 0.5) ** 2], "(x0 and x2 bound"),
    "range by level": (TABLE.assign(u=TABLE["u"] + LEVEL % 2), "values of u depend on k"),
    "nested levels": (TABLE.assign(j=pd.Categorical(LEVEL % 3)), "depend on"),
    "copy in few rows": (NORMAL[:10, [0, 1, 0]], "x0 and x2 have rank correlation 1.00"),
}


@pytest.mark.parametrize("name", DEPENDENT)
def test_dependence_is_named(name):
    X, words = DEPENDENT[name]
    ((kind, text),) = cautions_on(X).items()
    assert kind == "dependence"
    assert words in text
    assert "dependent_indices" in text


def test_the_correlation_quoted_is_spearmans():
    X = kept(200, lambda a, b, c: a < b)
    assert f"correlation {spearmanr(X[:, :2]).statistic:.2f}" in cautions_on(X)["dependence"]


@pytest.mark.parametrize("n_inputs", [2, 3, 6])
def test_aimed_runs_are_no_dependence_under_a_declared_law(n_inputs):
    rng = np.random.default_rng(n_inputs)
    ridge = rng.dirichlet(np.full(n_inputs, 2), 150)
    X = np.vstack([qmc.LatinHypercube(n_inputs, seed=rng).random(10 * n_inputs), ridge])
    assert "dependence" in cautions_on(X)
    assert "dependence" not in cautions_on(X, uniform())
    assert "dependence" in cautions_on(ridge, uniform())


def test_levels_that_exclude_values_are_dependent_under_a_declared_law_too():
    laws = {"u": uniform(0, 2), "k": dict.fromkeys(range(6), 1 / 6)}
    apart = TABLE.assign(u=TABLE["u"] + LEVEL % 2)
    assert "dependence" in cautions_on(apart, laws)
    first = pd.DataFrame(
        {"u": np.linspace(0.1, 1.9, 12), "k": TABLE["k"].cat.categories[[*range(6)] * 2]}
    )
    assert "dependence" not in cautions_on(
        pd.concat([first, apart]).astype({"k": "category"}), laws
    )


def test_a_wild_row_or_a_copied_table_is_no_dependence():
    X = NORMAL[:25].copy()
    assert cautions_on(np.tile(X, (20, 1))).keys() <= {"clusters"}
    X[0] = 1e6
    assert cautions_on(X) == {}


def test_dependence_among_unused_inputs_does_no_harm():
    X = NORMAL[:, [0, 1, 1]]
    model = RKHSGroupLasso(max_order=1, mu_ratio=0.3)
    assert by_kind(model.fit(X, X[:, 0])) == {}
    assert by_kind(model.fit(X, X[:, 1])).keys() == {"dependence"}


def test_a_column_of_zeros_and_gaps_is_passed_over():
    assert cautions_on(np.c_[NORMAL, np.where(LEVEL < 2, np.nan, 0)]) == {}
