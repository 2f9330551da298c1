"""The report, read back as a browser would parse it, and the layout of narrow panels."""

import re
from base64 import b64decode
from html.parser import HTMLParser
from itertools import pairwise
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sklearn_rkhsmeta import (
    COSSOClassifier,
    MultiOutputMetaModel,
    RKHSGroupLasso,
    RKHSMetaModelCV,
    calibrate,
    find_optimum,
    plot,
    write_report,
)

NAMES = ["<script>alert(1)</script>", 'k & "c" $x$', "温度\x07"]
LINEAR = {"kernel": "linear", "mu": 1e-9, "max_order": 1}
X = pd.DataFrame(stats.qmc.LatinHypercube(3, seed=0).random(30), columns=NAMES)
y = (X.iloc[:, 0] * (1 + 3 * X.iloc[:, 1])).rename("<b>sag</b>")


class Page(HTMLParser):
    """The tags of a report, its text by heading, and the text in its pictures."""

    def __init__(self, model, X, y, folder, **settings):
        super().__init__()
        self.tags, self.text, self.drawn, self._heading = set(), {"": ""}, [], ""
        write_report(model, X, y, folder / "study.html", **settings)
        self.feed((folder / "study.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self._heading = None if tag == "h2" else self._heading
        if tag == "img":
            data = dict(attributes)["src"].removeprefix("data:image/svg+xml;base64,")
            picture = ElementTree.fromstring(b64decode(data, validate=True))
            self.drawn.append(" ".join(picture.itertext()))

    def handle_data(self, data):
        if self._heading is None:
            self._heading, self.text[data] = data, ""
        else:
            self.text[self._heading] += f" {data}"


@pytest.fixture(scope="module")
def model():
    return RKHSMetaModelCV(input_distribution=stats.uniform(), random_state=0).fit(X, y)


def test_a_report_has_the_models_figures_and_names_stay_text(model, tmp_path):
    page = Page(model, X, y, tmp_path, above=3, title="<i>Beam</i>")
    assert list(page.text)[1:] == [
        *("Cautions", "In short", "Held-out predictions", "Which inputs matter", "Main effects"),
        *("Interactions", "The output's law", "The limit", "What was assumed"),
    ]
    assert not page.tags & {"script", "b", "i", "a", "link"} and not plt.get_fignums()
    assert f"{NAMES[0]} ({model.total_indices_[0]:.0%})" in page.text["In short"]
    assert f"{model.sobol_indices_[0, 1]:.3f}" in page.text["Interactions"]
    assert any(NAMES[1] in text for text in page.drawn)
    chance = float(re.search(r"sag</b> > 3 is (0\.\d+)", page.text["In short"])[1])
    assert chance == pytest.approx(1 / 3 - np.log(4 / 3), abs=0.003)


def test_rows_in_another_order_are_not_paired_with_held_out_predictions(model, tmp_path):
    assert "none held out" in Page(model, X[::-1], y[::-1], tmp_path).text["Predictions"]


@pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
def test_what_a_model_cannot_give_is_left_out_with_the_reason(tmp_path):
    flat = RKHSGroupLasso(input_distribution=stats.uniform(0, 3)).fit(X, 0 * y)
    page = Page(flat, X, 0 * y, tmp_path, above=1)
    assert "the design cannot settle" in page.text["Cautions"].lower()
    assert "holds no posterior" in page.text["Which inputs matter"]
    assert "too rare" in page.text["The limit"]


@pytest.mark.parametrize("n_classes", [2, 3])
def test_classes(n_classes, tmp_path):
    labels = pd.qcut(y, n_classes, labels=["<low>", "mid", "high"][:n_classes]).astype(str)
    table = X.assign(shop=["north", "south"] * 15)
    page = Page(COSSOClassifier().fit(table, labels), table, labels, tmp_path, above=np.inf)
    assert "The limit" not in page.text
    assert "<low>" in page.drawn[0] and "log-odds" in page.text["Main effects"]
    assert ("P(mid)" if n_classes == 2 else "<low>") in " ".join(page.text.values())


@pytest.mark.parametrize("n_outputs", [2, 9])
def test_many_outputs(n_outputs, tmp_path):
    Y = X.iloc[:, :2].to_numpy() @ [np.linspace(1, 2, n_outputs), np.linspace(1, 0, n_outputs)]
    model = MultiOutputMetaModel(RKHSGroupLasso(**LINEAR, input_distribution=stats.uniform()))
    page = Page(model.fit(X, Y), X, Y, tmp_path, above=1.5)
    assert f"y{n_outputs - 1} > 1.5 is 0.2" in page.text["In short"] and len(page.drawn) >= 6
    with pytest.raises(ValueError, match=f"y has 1 outputs, but the model has {n_outputs}"):
        write_report(model, X, y, tmp_path / "other.html")


def test_limits_on_two_outputs_at_one_design(tmp_path):
    """With the first input at ½, the limits are passed if the second is over 0.9 or under 0.2."""
    laws = [stats.uniform(0, 1), stats.beta(1, b=1), "empirical"]
    Y = pd.DataFrame(
        X.iloc[:, :2].to_numpy() @ [[1, -1, 0], [1, 1, 1]], columns=["sum", "gap", "b"]
    )
    model = MultiOutputMetaModel(RKHSGroupLasso(**LINEAR, input_distribution=laws)).fit(X, Y)
    limits = {"above": {"sum": 1.4, "b": np.inf}, "below": {"gap": -0.3}}
    page = Page(model, X, Y, tmp_path, input_distribution={NAMES[0]: 0.5}, **limits)
    for event, chance in {"sum > 1.4": 0.1, "gap < -0.3": 0.2, "any of them": 0.3}.items():
        found = re.search(rf"{event} (0\.\d+)", page.text["The limits"])[1]
        assert float(found) == pytest.approx(chance, abs=0.01)
    assert f"{NAMES[1]} (100%)" in page.text["Which inputs matter under the given law"]
    for name in ("uniform(loc=0, scale=1)", "beta(a=1, b=1)", "observed", "fixed at 0.5"):
        assert name in page.text["What was assumed"]
    assert not re.search(r"\binf\b", " ".join(page.text.values()))


def test_an_optimum_and_a_calibration_are_shown(model, tmp_path):
    best = find_optimum(model, "maximize", random_state=0)
    found = calibrate(model, 3.6, error_std=0.05, random_state=0)
    page = Page(model, X, y, tmp_path, optimum=best, input_distribution=found, above=3.6)
    assert f"{NAMES[0]} = 1, {NAMES[1]} = 1" in page.text["In short"]
    assert "did not inform 温度" in page.text["The calibrated inputs"]
    chance = re.search(r"Under the calibration, .* > 3.6 is (0\.\d+)", page.text["The limit"])[1]
    assert float(chance) == pytest.approx(0.47, abs=0.1)
    assert not page.tags & {"script", "b"}


def test_dates_stay_dates_along_a_long_curve(tmp_path):
    days, times = pd.date_range("2019-06-01", periods=600), np.linspace(0, 1, 600)
    Y = pd.DataFrame(X.iloc[:, :2].to_numpy() @ [1 + times, 1 - times], columns=days)
    model = MultiOutputMetaModel(RKHSGroupLasso(**LINEAR, input_distribution=stats.uniform()))
    page = Page(model.fit(X, Y), X, Y, tmp_path, above={days[-1]: 1.5})
    chance = re.search(r"of 2021-01-20 > 1.5 is (0\.\d+)", page.text["In short"])[1]
    assert float(chance) == pytest.approx(0.25, abs=0.02)
    along = [text.split() for text in page.drawn if "output" in text.split()]
    assert len(along) >= 5 and all("2020" in words for words in along)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"y": y[:5]}, ValueError, "inconsistent numbers"),
        ({"X": X.iloc[:, :2]}, ValueError, "feature"),
        ({"model": None}, ValueError, "model is a NoneType"),
        ({"above": "high"}, ValueError, "above is 'high'"),
        ({"optimum": "minimize"}, ValueError, "result of find_optimum"),
        ({"calibration": {}}, ValueError, "result of calibrate"),
        ({"input_distribution": {"load": 1}}, ValueError, "the column 'load'"),
        ({"title": 3}, ValueError, "title is 3"),
        ({"path": 3}, ValueError, "path is a int"),
        ({"path": "."}, IsADirectoryError, "path is the folder"),
        ({"path": "no/study.html"}, FileNotFoundError, "folder does not exist"),
    ],
)
def test_a_bad_request_writes_nothing(model, tmp_path, monkeypatch, change, error, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(error, match=message):
        write_report(**{"model": model, "X": X, "y": y, "path": "study.html"} | change)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("start", "width"), [(0.18, 0.004), (-0.0001, 0.0002), (125_000, 9000)])
@pytest.mark.parametrize("inches", [1.8, 3.2])
def test_ticks_do_not_overlap_in_a_narrow_panel(start, width, inches):
    rows = start + width * X.to_numpy()
    figure, ax = plt.subplots(figsize=(inches, 2), layout="constrained")
    plot.component(RKHSGroupLasso().fit(rows, y), rows, 0, ax=ax)
    figure.canvas.draw()
    left, right = ax.get_xlim()
    shown = [label for label in ax.get_xticklabels() if left <= label.get_position()[0] <= right]
    boxes = [label.get_window_extent() for label in shown]
    assert boxes and all(first.x1 + 2 < second.x0 for first, second in pairwise(boxes))


def test_no_row_is_spent_on_a_bar_too_short_to_see():
    model = RKHSGroupLasso(**LINEAR).fit(X, X @ [1, 0.5, 0.01])
    assert len(plot.largest_groups(model).patches) == 2
    assert len(plot.largest_groups(model, max_groups=None).patches) == 3
