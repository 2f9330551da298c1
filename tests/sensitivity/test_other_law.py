import pickle

import numpy as np
import pytest
import saved_models
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_rkhsmeta import COSSOClassifier, RKHSGroupLasso, RKHSMetaModelCV, datasets

UNIT = stats.uniform()
X = stats.qmc.LatinHypercube(3, seed=0).random(100)
y = np.sin(3 * X[:, 0]) * (1 + X[:, 1]) + X[:, 1] * X[:, 2] ** 2


def on_a_grid(function, laws):
    """Return the mean, variance, first-order and total indices, by Gauss's rule in three inputs."""
    nodes, w = np.polynomial.legendre.leggauss(24)
    axes, w = [law.ppf((nodes + 1) / 2) for law in laws], w / 2
    f = function(np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 3)).reshape(24, 24, 24)
    mean = f @ w @ w @ w
    variance = (f - mean) ** 2 @ w @ w @ w
    turned = [np.moveaxis(f - mean, a, 0) for a in range(3)]
    first = [(g @ w @ w) ** 2 @ w for g in turned]
    others = [np.tensordot(w, g, 1) ** 2 @ w @ w for g in turned]
    return mean, variance, first / variance, 1 - others / variance


@pytest.mark.parametrize(
    "model",
    [
        RKHSMetaModelCV(random_state=0),
        RKHSGroupLasso(basis="spectral", max_order=3, mu_ratio=1e-3),
        RKHSGroupLasso(basis="gram", max_order=3, mu_ratio=1e-3),
        RKHSGroupLasso(basis="gram", kernel="gaussian", mu_ratio=1e-8),
    ],
    ids=["learned", "spectral", "gram", "large coefficients"],
)
def test_it_is_exact_for_the_fitted_function(model):
    model.set_params(input_distribution=UNIT).fit(X, y)
    laws = [stats.uniform(0.1, 0.3), UNIT, stats.truncnorm(-1, 1, 0.7, 0.2)]
    summary = model.summary(input_distribution=[laws[0], None, laws[2]])
    mean, variance, first_order, total = on_a_grid(model.predict, laws)
    assert_allclose([summary.mean, summary.variance], [mean, variance], rtol=1e-4)
    assert_allclose([summary.first_order, summary.total], [first_order, total], atol=1e-4)
    original = [summary.original_mean, summary.original_variance]
    assert_allclose(original, on_a_grid(model.predict, [UNIT] * 3)[:2], rtol=1e-4)
    assert_allclose(model.summary(input_distribution=UNIT).total, model.total_indices_, atol=1e-6)


def test_halved_ranges_of_the_ishigami_function_match_its_own_indices():
    problem = datasets.ishigami()
    model = RKHSMetaModelCV(input_distribution=problem.input_distribution, random_state=0)
    half = stats.uniform(-np.pi / 2, np.pi)
    summary = model.fit(*problem.sample(100, random_state=0)).summary(input_distribution=half)
    mean, variance, first_order, total = on_a_grid(problem.function, [half] * 3)
    assert_allclose([summary.first_order, summary.total], [first_order, total], atol=0.01)
    assert_allclose([summary.mean, summary.variance], [mean, variance], rtol=0.01)
    assert summary.cautions == ()
    assert "original law" in str(summary)


@pytest.fixture
def plant_model(plant):
    return RKHSGroupLasso(mu_ratio=1e-4).fit(*plant)


def test_levels_take_probabilities(plant_model):
    summary = plant_model.summary(input_distribution={"alloy": {"iron": 0.5, "zinc": 0.5}})
    assert_allclose(summary.total, np.array([1 / 3, 1, 1 / 4, 0]) / (19 / 12), atol=0.01)
    assert summary.mean == pytest.approx(1.5, abs=0.01)


def test_a_law_that_leaves_the_runs_gets_the_design_caution(plant_model):
    (caution,) = plant_model.summary(input_distribution={"heat": stats.norm(480, 40)}).cautions
    assert caution.kind == "design"
    assert "heat" in caution
    assert plant_model.summary(input_distribution={"heat": stats.norm(400, 20)}).cautions == ()


def test_where_the_model_is_flat_every_index_is_zero():
    summary = RKHSGroupLasso().fit(X, y).summary(input_distribution=stats.uniform(5, 1))
    assert not summary.total.any()
    assert {caution.kind for caution in summary.cautions} == {"constant", "design"}


def test_each_class_has_its_mean():
    model = COSSOClassifier().fit(X, np.digitize(X[:, 0], [0.3, 0.7]))
    values = [0.1, 0.5]
    rest = {1: {0.5: 1}, 2: {0.5: 1}}
    summary = model.summary(input_distribution={0: dict.fromkeys(values, 0.5), **rest})
    f = model.decision_function([[value, 0.5, 0.5] for value in values])
    assert_allclose([summary.mean, summary.variance], [f.mean(axis=0), f.var(axis=0)], atol=1e-6)
    assert "mean of classes_[2]" in str(summary)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ({"colour": UNIT}, "names the column 'colour'"),
        ({"heat": "normal"}, "give a scipy.stats distribution"),
        ({"heat": {"hot": 1}}, "takes finite numbers"),
        ({"alloy": UNIT}, "dict from level to probability"),
        ({"alloy": {"gold": 1}}, "'gold', which the model has not seen"),
        ({"alloy": {"tin": 0.5}}, "sum to 1"),
        ([UNIT], "has 1 entries"),
    ],
)
def test_bad_laws_are_refused(plant_model, law, message):
    with pytest.raises(ValueError, match=message):
        plant_model.summary(input_distribution=law)


def test_what_the_model_does_not_hold_is_refused():
    model = RKHSGroupLasso(input_distribution=UNIT).fit(X, y)
    with pytest.raises(ValueError, match="holds no observed one"):
        model.summary(input_distribution="empirical")
    with pytest.raises(ValueError, match="cannot go together"):
        model.summary(input_distribution=UNIT, confidence_level=0.9)
    records = pickle.loads((saved_models.FOLDER / "models-format-1.pickle").read_bytes())
    early = pickle.loads(records[0][0])
    with pytest.raises(ValueError, match="Fit it again"):
        early.summary(input_distribution=UNIT)
