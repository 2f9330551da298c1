from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_rkhsmeta import (
    COSSOClassifier,
    COSSORegressor,
    MultiOutputMetaModel,
    RKHSGroupLasso,
    RKHSMetaModelCV,
    plot,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
X = np.random.default_rng(0).integers(4, size=(120, 3)) / 3
y = X[:, 0] + 2 * X[:, 0] * X[:, 1] + 3 * X.prod(axis=1)
LABELS = np.array(["low", "middle", "high"])[np.digitize(y, [0.4, 1.5])]


def shapley_values(predict, row):
    """Average each input's gain over all orders, with the unknown inputs drawn independently."""
    laws = [np.unique(x, return_counts=True) for x in X.T]
    grid = np.stack(np.meshgrid(*(values for values, _ in laws)), axis=-1).reshape(-1, 3)
    masses = np.prod(np.meshgrid(*(counts / len(X) for _, counts in laws)), axis=0).ravel()

    def worth(known):
        return masses @ predict(np.where(np.isin(range(3), known), row, grid))

    def gain(order, a):
        return worth(order[: order.index(a) + 1]) - worth(order[: order.index(a)])

    return [np.mean([gain(order, a) for order in permutations(range(3))], 0) for a in range(3)]


@pytest.mark.parametrize(
    ("model", "target", "link"),
    [
        (RKHSGroupLasso(max_order=3, mu_ratio=1e-4), y, lambda m: m.predict),
        (RKHSMetaModelCV(random_state=0), y, lambda m: m.predict),
        (
            COSSORegressor(family="gamma", max_order=2),
            1 + y,
            lambda m: lambda Z: np.log(m.predict(Z)),
        ),
        (COSSOClassifier(max_order=2), y > 1, lambda m: m.decision_function),
        (COSSOClassifier(max_order=2), LABELS, lambda m: m.decision_function),
        (MultiOutputMetaModel(RKHSGroupLasso()), np.c_[y, y**2], lambda m: m.predict),
        (
            MultiOutputMetaModel(RKHSGroupLasso(), n_components=2),
            np.c_[y, y**2, -y],
            lambda m: m.predict,
        ),
    ],
)
def test_contributions_are_the_shapley_values_of_the_prediction(model, target, link):
    found = model.fit(X, target).predict_contributions(X[:2])
    assert_allclose(found, [shapley_values(link(model), row) for row in X[:2]], atol=1e-4)


def test_they_add_up_and_a_missing_value_adds_nothing(plant):
    table, response = plant
    model, rows = RKHSGroupLasso().fit(table, response), table[:5].copy()
    rows.loc[0, "heat"] = rows.loc[1, "alloy"] = np.nan
    found = model.predict_contributions(rows)
    assert_allclose(model.intercept_ + found.sum(axis=1), model.predict(rows), atol=1e-12)
    assert found[0, 0] == found[1, 1] == 0
    assert not RKHSGroupLasso().fit(X, 0 * y).predict_contributions(X).any()


def steps(ax):
    return np.array([(bar.get_x(), bar.get_x() + bar.get_width()) for bar in ax.patches])


def test_the_plot_steps_from_the_mean_to_the_prediction(plant):
    table, response = plant
    table = table.rename(columns={"heat": "$h$"})
    model, row = RKHSGroupLasso().fit(table, response), table.iloc[3]
    for given in (table[3:4], row, row[::-1], row.to_dict(), row.tolist()):
        ax = plot.contributions(model, given, max_inputs=3)
        ends = steps(ax)
        assert_allclose(ends[:, 0], np.r_[model.intercept_, ends[:-1, 1]])
        assert ends[-1, 1] == pytest.approx(model.predict(table[3:4])[0])
    labels = {label.get_text() for label in ax.get_yticklabels()}
    assert {rf"\$h\$ = {row['$h$']:.4g}", f"alloy = {row['alloy']}", "1 other input"} < labels


def test_the_plot_takes_one_class_or_one_output():
    model = COSSOClassifier().fit(X, LABELS)
    assert plot.contributions(model, X[0]).get_xlabel() == f"log-odds of {model.predict(X[:1])[0]}"
    end = steps(plot.contributions(model, X[0], class_label="low"))[-1, 1]
    assert end == pytest.approx(model.decision_function(X[:1])[0, 1])
    many = MultiOutputMetaModel(RKHSGroupLasso()).fit(X, pd.DataFrame({"up": y, "down": 5 - y}))
    end = steps(plot.contributions(many, X[0], output="down"))[-1, 1]
    assert end == pytest.approx(many.predict(X[:1])[0, 1])
    for refused, row, options, message in [
        (model, X[:2], {}, "2 rows"),
        (model, X[0, :2], {}, "2 values"),
        (model, X[0], {"class_label": "none"}, "class_label"),
        (model, X[0], {"output": 0}, "has one"),
        (many, X[0], {}, "output is None"),
    ]:
        with pytest.raises(ValueError, match=message):
            plot.contributions(refused, row, **options)
