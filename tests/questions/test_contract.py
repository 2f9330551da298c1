"""Every question, of every kind of model: the right value, or a refusal that says what to do.

Each model's last output is 2a + b on the scale of its link, and `idle` does nothing.
"""

import pickle
from dataclasses import dataclass

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import sklearn_rkhsmeta as rk

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
LAWS = dict.fromkeys(["a", "b", "idle"], stats.uniform())
NEW = 0.1 + 0.8 * rk.initial_runs(LAWS, 20, random_state=1)
TOTALS = [0.8, 0.2, 0.0]


def evenly(n_rows):
    """Many rows, which `initial_runs` would take seconds to optimise."""
    return pd.DataFrame(stats.qmc.Halton(len(LAWS), seed=2).random(n_rows), columns=list(LAWS))


def link(X):
    return np.asarray(2 * X["a"] + X["b"])


def learner(**settings):
    return rk.RKHSMetaModelCV(input_distribution=LAWS, random_state=0, **settings)


def named():
    return rk.RKHSGroupLasso(kernel="linear", mu=1e-8, max_order=1, input_distribution=LAWS)


def pair(X, rng):
    return pd.DataFrame({"other": X["b"] ** 2, "y": link(X)})


def curve(X, rng):
    times = np.linspace(0.1, 1, 34)
    values = np.outer(2 * X["a"], times) + np.outer(X["b"], times**2)
    return pd.DataFrame(values, columns=[*(f"t{k}" for k in range(33)), "y"])


@dataclass(frozen=True)
class Kind:
    """`mean` turns the link into the prediction, and `slack` multiplies every tolerance."""

    make: object
    response: object = lambda X, rng: link(X)
    n_runs: int = 24
    mean: object = lambda f: f
    slack: float = 1.0
    has_posterior: bool = True
    has_noise: bool = True


KINDS = {
    "default": Kind(learner),
    "named kernel": Kind(named, has_posterior=False),
    "separate outputs": Kind(lambda: rk.MultiOutputMetaModel(learner()), pair),
    "components": Kind(lambda: rk.MultiOutputMetaModel(learner()), curve),
    "named outputs": Kind(lambda: rk.MultiOutputMetaModel(named()), pair, has_posterior=False),
    "counts": Kind(
        lambda: rk.COSSORegressorCV(family="poisson", input_distribution=LAWS, random_state=0),
        lambda X, rng: rng.poisson(np.exp(link(X) + 5)),
        n_runs=80,
        mean=lambda f: np.exp(f + 5),
        slack=2.0,
        has_noise=False,
    ),
    "classes": Kind(
        lambda: rk.COSSOClassifierCV(input_distribution=LAWS, max_order=1, random_state=0),
        lambda X, rng: rng.random(len(X)) < expit(3 * link(X) - 4.5),
        n_runs=1000,
        mean=lambda f: expit(3 * f - 4.5),
        slack=6.0,
        has_noise=False,
    ),
}


@dataclass(frozen=True)
class Case:
    kind: Kind
    model: object
    X: pd.DataFrame
    y: object

    @property
    def is_many(self):
        return np.ndim(self.y) == 2

    def last(self, values, axis=-1):
        return np.take(np.asarray(values), -1, axis) if self.is_many else np.asarray(values)

    def by_output(self, value):
        return {"y": value} if self.is_many else value

    def check(self, found, expected, tolerance=0.02):
        assert_allclose(found, expected, atol=tolerance * self.kind.slack)

    def check_mean(self, found, f, tolerance=0.02):
        spread = self.kind.mean(3.0) - self.kind.mean(0.0)
        self.check((found - self.kind.mean(f)) / spread, 0, tolerance)


@pytest.fixture(scope="module", params=KINDS)
def case(request):
    kind = KINDS[request.param]
    X = evenly(kind.n_runs)
    y = kind.response(X, np.random.default_rng(0))
    return Case(kind, pickle.loads(pickle.dumps(kind.make().fit(X, y))), X, y)


def answer(is_possible, question, *args, **kwargs):
    """Return the answer, or else None after checking that the refusal names a way out."""
    if is_possible:
        return question(*args, **kwargs)
    with pytest.raises(ValueError, match=r"kernel=.auto|noise=False"):
        question(*args, **kwargs)
    return None


def test_indices(case):
    case.check(case.last(case.model.total_indices_, 0), TOTALS)
    narrowed = case.model.summary(input_distribution={"a": stats.uniform(0, 0.5)})
    case.check(narrowed.output_total[-1] if case.is_many else narrowed.total, [0.5, 0.5, 0], 0.04)


def test_contributions(case):
    found = case.last(case.model.predict_contributions(NEW))
    expected = (NEW.to_numpy() - 0.5) * [2, 1, 0]
    case.check(found / np.linalg.norm(found), expected / np.linalg.norm(expected))


def test_gradients(case):
    f, mean = link(NEW), case.kind.mean
    expected = np.outer(mean(f + 1e-4) - mean(f - 1e-4), [2, 1, 0]) / 2e-4
    found = case.last(case.model.predict_gradient(NEW), axis=1)
    case.check((found - expected) / expected.max(), 0, 0.04)


def test_the_exported_graph(case):
    session = onnxruntime.InferenceSession(rk.to_onnx(case.model).SerializeToString())
    found = session.run(None, {name: NEW[name].to_numpy() for name in NEW})[-1]
    assert_allclose(found, getattr(case.model, "predict_proba", case.model.predict)(NEW), atol=1e-6)
    case.check_mean(found.reshape(len(NEW), -1)[:, -1], link(NEW))


def test_intervals(case):
    if found := answer(case.kind.has_posterior, rk.sobol_intervals, case.model, random_state=0):
        case.check(found.total.mean(axis=1), case.model.summary().to_frame()["total"], 0.03)


def test_the_law_of_the_output(case):
    law = rk.propagate(case.model, noise=False, random_state=0)
    case.check_mean(case.last(law.quantile(0.5).value), 1.5)
    limit = case.by_output(case.kind.mean(2.0))
    case.check(case.last(law.probability(above=limit).value), 0.25)
    assert np.isfinite(case.last(law.mean.low)) == case.kind.has_posterior


def test_the_law_of_a_new_run(case):
    if law := answer(case.kind.has_noise, rk.propagate, case.model, noise=True, random_state=0):
        case.check_mean(case.last(law.mean.value), 1.5)


def test_what_drives_an_exceedance(case):
    limit = case.by_output(case.kind.mean(1.5))
    found = rk.exceedance_indices(case.model, above=limit, random_state=0)
    # With b known, the chance is (b + ½) / 2. With a known, it is a ramp over half of its range.
    case.check(found.first_order, [2 / 3, 1 / 12, 0], 0.03)


def test_dependent_inputs(case):
    output = {"output": "y"} if case.is_many else {}
    rows = evenly(400)
    found = rk.dependent_indices(case.model, rows, random_state=0, **output)
    case.check(found.shapley, TOTALS, 0.05)


def test_suggested_runs(case):
    limit, possible = case.by_output(case.kind.mean(1.5)), case.kind.has_posterior
    runs = answer(possible, rk.suggest_runs, case.model, 3, threshold=limit, random_state=0)
    if possible:
        assert list(runs) == list(LAWS) and len(runs.drop_duplicates()) == 3
        case.check(np.median(abs(link(runs) - 1.5)), 0, 0.15)


def test_the_best_design(case):
    fixed, goal = {"b": 0.5}, case.by_output("maximize")
    found = rk.find_optimum(case.model, goal, input_distribution=fixed, random_state=0)
    case.check(found.inputs[["a", "b"]], [[1, 0.5]])
    case.check_mean(case.last(found.outputs.value), 2.5)
    assert np.isfinite(found.outputs.low).all() == case.kind.has_posterior


def test_the_inputs_that_match_a_measurement(case):
    observed, error_std = case.by_output(case.kind.mean(1.5)), 0.02 * case.kind.mean(1.5)
    settings = {"error_std": error_std, "conditions": {"b": 0.3}, "random_state": 0}
    found = rk.calibrate(case.model, observed, **settings)
    case.check(found.samples["a"].median(), 0.6, 0.01)
    case.check_mean(case.last(found.predict({"b": 0.8}).value), 2.0)


def test_the_report(case, tmp_path):
    rk.write_report(case.model, case.X, case.y, tmp_path / "study.html")
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert f"{case.model.summary().to_frame()['total'].iloc[0]:.3f}" in page
