"""Each picture shows the model's own numbers, under the user's own names."""

import subprocess
import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.backends.backend_agg import RendererAgg
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.metrics import confusion_matrix

from sklearn_rkhsmeta import (
    COSSOClassifier,
    COSSORegressorCV,
    PickFreezeResult,
    RKHSMetaModelCV,
    RKHSRidgeGroupSparse,
    SobolIntervals,
    datasets,
    plot,
    rkhs_path,
)

# Each of the names with two dollar signs is an error as a formula.
NAMES = COST, HIDDEN, BAND, SHOP = "$a^$ cost", "_hidden", r"$\band$", "shop"
LEVELS, CLASSES = ["$0^$", "_low", r"a\$b"], ["$x^$", "_b", "c"]
GROUPS = [(0,), (1,), (2,), (3,), (0, 1), (1, 2), (2, 3), (0, 1, 2)]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(-1, 1, (2, 200))
    band, shop = rng.choice(LEVELS, 200), rng.choice(["north", "south"], 200)
    low, north = (band == "_low") - 1 / 3, (shop == "north") - 0.5
    y = 2 * a + b + low + north + 2 * a * b + b * low + low * north + 3 * a * b * low
    a[:10] = np.nan
    return pd.DataFrame(dict(zip(NAMES, [a, b, band, shop], strict=True))), y


@pytest.fixture(scope="module")
def model(data):
    model = RKHSRidgeGroupSparse(groups=GROUPS, mu_ratio=1e-3, gamma=0).fit(*data)
    assert set(model.groups_) == set(GROUPS)
    return model


@pytest.fixture(scope="module")
def classes(data):
    return np.array(CLASSES)[np.digitize(data[1], [-0.7, 0.7])]


@pytest.fixture(scope="module")
def classifier(data, classes):
    return COSSOClassifier(groups=[0, 1, 2, (0, 1)], mu_ratio=1e-3).fit(data[0], classes)


@pytest.fixture(scope="module")
def ishigami():
    return datasets.ishigami().sample(80, noise=1.0, random_state=0)


@pytest.fixture
def rendered(monkeypatch):
    """Render a figure, and return the strings that reached the renderer as plain text."""
    strings, draw_text = set(), RendererAgg.draw_text

    def record(self, gc, x, y, s, prop, angle, ismath=False, mtext=None):
        if not ismath:
            strings.add(s.strip())
        draw_text(self, gc, x, y, s, prop, angle, ismath, mtext)

    def render(ax):
        ax.figure.canvas.draw()
        return strings

    monkeypatch.setattr(RendererAgg, "draw_text", record)
    return render


def plain(texts):
    return [text.get_text().replace(r"\$", "$").replace(" _", "_") for text in texts]


def widths(ax):
    return np.array([[bar.get_width() for bar in bars] for bars in ax.containers])


def cells(ax):
    return ax.collections[0].get_array().filled(np.nan)


def term(model, X, group, columns):
    """The term at given values of its columns, by the public route."""
    n_rows = len(next(iter(columns.values())))
    rows = X.iloc[[-1] * n_rows].assign(**columns)
    return model.predict_components(rows)[:, model.groups_.index(group)]


def intervals_of(model):
    def around(values):
        return np.add.outer(values, [-0.01, 0.02])

    groups = {group: tuple(around(index)) for group, index in model.sobol_indices_.items()}
    return SobolIntervals(
        around(model.first_order_indices_), around(model.total_indices_), groups, 0.95
    )


def screening(n_inputs):
    path = np.zeros((3, n_inputs))
    path[1:, 3:15] = np.outer([0.5, 1], np.linspace(0.02, 0.13, 12))
    path[2, 20:25] = 0.001
    indices = np.where(path[2] > 0.01, path[2], 0)
    penalties = np.array([1, 0.1, 0.01])
    return PickFreezeResult(
        np.arange(3, 15), indices, 0 * indices, 1, 0.1, 0.01, 0, penalties, path
    )


def test_matplotlib_is_needed_only_to_draw():
    code = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "from sklearn_rkhsmeta import RKHSPath, plot\n"
        "plot.regularization_path(RKHSPath([], [], [], (), []))"
    )
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert error.splitlines()[-1].startswith("ImportError: Plots need matplotlib, the extra 'plot'")


def test_indices_and_their_intervals(model):
    given, intervals = plt.subplots()[1], intervals_of(model)
    ax = plot.sobol_indices(model, intervals, max_inputs=3, ax=given)
    order = np.argsort(-model.total_indices_)[:3]
    assert ax is given and len(plt.get_fignums()) == 1
    assert plain(ax.get_yticklabels()) == [NAMES[a] for a in order]
    assert_allclose(widths(ax), [model.first_order_indices_[order], model.total_indices_[order]])
    for lines, bars, ends in zip(
        ax.collections, ax.containers, [intervals.first_order, intervals.total], strict=True
    ):
        segments = np.array(lines.get_segments())
        assert_allclose(segments[:, :, 0], ends[order])
        assert_allclose(segments[:, 0, 1], [bar.get_center()[1] for bar in bars])
    assert ax.get_xlabel() == "Sobol index, with 95% interval"
    assert ax.get_title("right") == "3 of 4 inputs"


def test_largest_groups(model):
    ax = plot.largest_groups(model, intervals_of(model), max_groups=5)
    indices = np.array(list(model.sobol_indices_.values())[:5])
    assert_allclose(widths(ax), [indices])
    assert_allclose(np.array(ax.collections[0].get_segments())[:, 1, 0], indices + 0.02)
    assert plain(ax.get_yticklabels())[0] == COST
    assert ax.get_title("right") == "5 of 8 groups"


def test_interaction_matrix_accounts_for_every_group(model):
    ax = plot.interaction_matrix(model)
    order = [NAMES.index(name) for name in plain(ax.get_xticklabels())]
    expected = [
        [model.sobol_indices_.get(tuple(sorted({a, b})), np.nan) for b in order] for a in order
    ]
    assert_allclose(cells(ax), expected)
    assert f"{1 - np.nansum(np.triu(cells(ax))):.2g} in groups of three" in ax.get_xlabel()


def test_negative_indices_stay_in_view():
    X = np.random.default_rng(0).normal(size=(150, 3))
    X[:, 1] = X[:, 0] + 0.4 * X[:, 1]
    model = RKHSRidgeGroupSparse(sobol_method="ancova", max_order=1, mu_ratio=1e-3, gamma=0)
    lowest = model.fit(X, X @ [2, -1, 0.2]).total_indices_[1]
    for draw, limit in (plot.sobol_indices, "max_inputs"), (plot.largest_groups, "max_groups"):
        ax = draw(model, **{limit: 2})
        assert plain(ax.get_yticklabels()) == ["x0", "x1"]
        assert ax.get_xlim()[0] < lowest < 0 and ax.get_xlabel() == "ANCOVA index"
    low, high = plot.interaction_matrix(model).collections[0].get_clim()
    assert low == -high < lowest


def test_curve_and_rug_skip_missing_values(model, data):
    X = data[0]
    curve, _, rug = plot.component(model, X, COST).lines
    x, values = curve.get_data()
    assert (x[0], x[-1]) == (X[COST].min(), X[COST].max())
    assert_allclose(values, term(model, X, (0,), {COST: x}), atol=1e-6)
    assert_array_equal(np.sort(rug.get_xdata()), np.sort(X[COST].dropna()))


def test_bars_of_a_categorical_input_from_polars(model, data):
    X = data[0]
    ax = plot.component(model, pl.DataFrame(X.to_dict("list")), 2)
    assert_allclose(widths(ax)[0], term(model, X, (2,), {BAND: LEVELS}), atol=1e-6)


@pytest.mark.parametrize("pair", [(0, 1), (1, 0), (1, 2), (2, 1), (2, 3)])
def test_map_has_the_first_of_the_pair_across(model, data, pair):
    X, names = data[0], [NAMES[a] for a in pair]
    ax = plot.component(model, X, names)
    corners = np.asarray(ax.collections[0].get_coordinates())
    centres = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).reshape(-1, 2).T
    columns = {
        name: np.unique(X[name])[at.astype(int)] if name in (BAND, SHOP) else at
        for name, at in zip(names, centres, strict=True)
    }
    assert_allclose(cells(ax).ravel(), term(model, X, tuple(sorted(pair)), columns), atol=1e-6)
    assert plain([ax.xaxis.label, ax.yaxis.label]) == names


def test_only_the_most_frequent_levels_are_drawn():
    codes = np.r_[np.tile(np.arange(40), 3), np.arange(10, 40)]
    model = RKHSRidgeGroupSparse(categorical_features=[0]).fit(codes[:, None], codes)
    ax = plot.component(model, codes[:, None], 0)
    assert plain(ax.get_yticklabels()) == [str(code) for code in range(10, 40)]
    assert_allclose(widths(ax)[0], model.predict_components(np.c_[10:40])[:, 0], atol=1e-6)
    assert "30 most frequent of 40" in ax.get_ylabel()


def test_each_class_has_its_own_term(classifier, data):
    X = data[0]
    ax = plot.component(classifier, X, HIDDEN)
    expected = term(classifier, X, (1,), {HIDDEN: ax.lines[0].get_xdata()})
    assert_allclose([line.get_ydata() for line in ax.lines[:3]], expected.T)
    assert plain(ax.get_legend().get_texts()) == CLASSES
    one = plot.component(classifier, X, HIDDEN, class_label="c")
    assert_allclose(one.lines[0].get_ydata(), expected[:, 2])
    assert one.get_ylabel() == "effect on the log-odds of c"
    ax = plot.component(classifier, X, (0, 1), class_label="_b")
    x, y = np.asarray(ax.collections[0].get_coordinates())[:2, :2].mean(axis=(0, 1))
    assert_allclose(cells(ax)[0, 0], term(classifier, X, (0, 1), {COST: [x], HIDDEN: [y]})[0, 1])
    with pytest.raises(ValueError, match="each class has its own term; pass one of"):
        plot.component(classifier, X, (0, 1))


def test_two_classes_show_the_second(data):
    X, y = data
    model = COSSOClassifier().fit(X, y > 0)
    assert plot.component(model, X, 0).get_ylabel() == "effect on the log-odds of True"
    counts = cells(plot.predicted_vs_observed(model, X, y > 0))
    assert_array_equal(counts.T, confusion_matrix(y > 0, model.predict(X)))


def test_predicted_vs_observed(model, classifier, data, classes):
    X, y = data
    ax = plot.predicted_vs_observed(model, X, y)
    assert_allclose(ax.collections[0].get_offsets(), np.c_[y, model.predict(X)])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("observed", "predicted")
    counts = cells(plot.predicted_vs_observed(classifier, X, classes))
    assert_array_equal(counts.T, confusion_matrix(classes, classifier.predict(X)))
    with pytest.raises(ValueError, match="y holds 'other', but the model's classes"):
        plot.predicted_vs_observed(classifier, X, ["other"] * len(X))


def test_ragged_validation_surface(ishigami):
    model = RKHSMetaModelCV(kernel="matern", search="two_step", cv=2).fit(*ishigami)
    ax, results = plot.validation_surface(model), model.cv_results_
    surface, mus, gammas = cells(ax), plain(ax.get_yticklabels()), plain(ax.get_xticklabels())
    assert gammas[0] == "0" and np.isfinite(surface).sum() == len(results["params"]) < surface.size
    for point, score in zip(results["params"], results["mean_test_score"], strict=True):
        assert (
            surface[mus.index(f"{point['mu']:.3g}"), gammas.index(f"{point['gamma']:.3g}")] == score
        )
    column, row = ax.patches[0].get_xy()[:4].mean(axis=0).astype(int)
    assert surface[row, column] == model.best_score_


def test_validation_curve_without_gamma(ishigami):
    model = COSSORegressorCV(kernel="sobolev", cv=2).fit(*ishigami)
    ax, results = plot.validation_surface(model), model.cv_results_
    points = sorted(zip(results["param_mu"], results["mean_test_score"], strict=True))
    assert_allclose(ax.lines[0].get_xydata(), points)
    assert_allclose(ax.lines[1].get_xydata(), [[model.best_params_["mu"], model.best_score_]])
    assert ax.get_xscale() == "log"


def test_regularization_path():
    X, y = datasets.g_function(c=[1] * 6).sample(80, random_state=0)
    path = rkhs_path(X, y, mu_ratios=[1, 0.1, 0.001], max_order=2)
    ax = plot.regularization_path(path)
    columns = {" × ".join(f"x{a}" for a in group): k for k, group in enumerate(path.groups)}
    *named, rest = ax.lines
    for line in named:
        index = path.sobol_indices[:, columns[line.get_label()]]
        assert_allclose(line.get_xydata(), np.c_[path.mus, index])
    assert rest.get_label() == f"{len(path.groups) - 10} more"
    assert_allclose(sum(np.nansum(line.get_ydata()) for line in ax.lines), 2)
    assert ax.xaxis_inverted() and ax.get_xscale() == "log"


def test_pick_freeze_path_of_thirty_thousand_inputs():
    result = screening(30_000)
    lines = {line.get_label(): line for line in plot.pick_freeze_path(result).lines}
    named = [f"x{a}" for a in range(14, 4, -1)]
    assert list(lines) == [*named, "2 more kept", "5 dropped", "chosen penalty", "threshold"]
    assert_allclose(
        lines["x9"].get_xydata(), np.c_[result.path_penalties, result.path_indices[:, 9]]
    )
    assert lines["chosen penalty"].get_xdata()[0] == 0.1
    assert lines["threshold"].get_ydata()[0] == 0.01
    empty = plot.pick_freeze_path(replace(result, support=np.arange(0)))
    assert empty.lines[0].get_label() == "17 dropped"


def test_constant_model(ishigami, rendered):
    X, y = ishigami[0], np.ones(80)
    model = RKHSMetaModelCV().fit(X, y)
    for draw in plot.sobol_indices, plot.largest_groups, plot.interaction_matrix:
        assert "constant" in draw(model).texts[0].get_text()
    assert "No model" in plot.regularization_path(rkhs_path(X, y)).texts[0].get_text()
    ax = plot.validation_surface(model)
    assert_allclose(ax.lines[0].get_xydata(), [[0, model.best_score_]])
    assert "0" in rendered(ax)
    with pytest.raises(ValueError, match="no main effect or pair"):
        plot.component(model, X, 0)


@pytest.mark.parametrize(
    ("draw", "expected"),
    [
        (lambda m, c, X, y, k: plot.sobol_indices(m), NAMES),
        (lambda m, c, X, y, k: plot.largest_groups(m), [COST, f"{BAND} × shop"]),
        (lambda m, c, X, y, k: plot.interaction_matrix(m), NAMES),
        (lambda m, c, X, y, k: plot.component(c, X, BAND), [BAND, *LEVELS, *CLASSES]),
        (lambda m, c, X, y, k: plot.component(m, X, (BAND, HIDDEN)), [BAND, HIDDEN, *LEVELS]),
        (
            lambda m, c, X, y, k: plot.component(c, X, (0, 1), class_label="$x^$"),
            [COST, "effect on the log-odds of $x^$"],
        ),
        (lambda m, c, X, y, k: plot.predicted_vs_observed(c, X, k), CLASSES),
        (lambda m, c, X, y, k: plot.regularization_path(rkhs_path(X, y, max_order=1)), NAMES),
        (
            lambda m, c, X, y, k: plot.pick_freeze_path(
                screening(30), feature_names=[f"_${a}^$" for a in range(30)]
            ),
            ["_$14^$"],
        ),
    ],
)
def test_names_render_as_written(model, classifier, data, classes, rendered, draw, expected):
    assert set(expected) <= rendered(draw(model, classifier, *data, classes))


def test_names_render_as_written_with_formulas_turned_off(model, rendered):
    with plt.rc_context({"text.parse_math": False}):
        assert set(NAMES) <= rendered(plot.sobol_indices(model))


def test_fifty_long_names_stay_distinct_and_apart():
    X, y = datasets.g_function(50).sample(60, random_state=0)
    X = pd.DataFrame(X, columns=[f"{'long ' * 9}{a}{' name' * 9}" for a in range(50)])
    ax = plot.sobol_indices(RKHSRidgeGroupSparse(max_order=1).fit(X, y), max_inputs=None)
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(set(plain(ax.get_yticklabels()))) == 50
    assert all(box.x0 >= 0 and box.count_overlaps(boxes) == 1 for box in boxes)
    assert ax.get_position().width > 0.5


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda m, X: plot.component(m, X, (0, 1, 2)), "of order 3; only one input or a pair"),
        (lambda m, X: plot.component(m, X, (0, 3)), "did not select.*largest that can be drawn"),
        (lambda m, X: plot.component(m, X, "price"), "group names the column 'price'"),
        (lambda m, X: plot.component(m, X[:10], 0), "fewer than two different values"),
        (lambda m, X: plot.component(m, X, 0, class_label=1), "has one output"),
        (lambda m, X: plot.sobol_indices(Ridge()), "model is a Ridge"),
        (lambda m, X: plot.sobol_indices(m, X), "intervals is a DataFrame"),
        (lambda m, X: plot.sobol_indices(m, max_inputs=0), "max_inputs is 0"),
        (lambda m, X: plot.sobol_indices(m, ax=[]), "ax is a list"),
        (lambda m, X: plot.largest_groups(m, max_groups=1.5), "max_groups is 1.5"),
        (lambda m, X: plot.largest_groups(m, replace(intervals_of(m), groups={})), "other inputs"),
        (lambda m, X: plot.predicted_vs_observed(m, X, [1, 2]), "inconsistent numbers"),
        (lambda m, X: plot.validation_surface(m), "pass an RKHSMetaModelCV"),
        (lambda m, X: plot.regularization_path(m), "the result of rkhs_path"),
        (lambda m, X: plot.pick_freeze_path(m), "the result of randomized_pick_freeze"),
        (lambda m, X: plot.pick_freeze_path(screening(30), feature_names=NAMES), "has 4 names"),
    ],
)
def test_bad_input_is_named_and_leaves_no_figure(model, data, draw, message):
    with pytest.raises(ValueError, match=message):
        draw(model, data[0])
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    "draw",
    [
        plot.sobol_indices,
        plot.largest_groups,
        plot.interaction_matrix,
        plot.validation_surface,
        lambda model: plot.component(model, [[0]], 0),
        lambda model: plot.predicted_vs_observed(model, [[0]], [0]),
    ],
)
def test_unfitted_model(draw):
    with pytest.raises(NotFittedError):
        draw(RKHSMetaModelCV())
