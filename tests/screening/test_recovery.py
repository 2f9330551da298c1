import dataclasses
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import Lasso, LinearRegression

from sklearn_rkhsmeta import PickFreezeDesign, randomized_pick_freeze

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

UNIFORM = stats.uniform(0, 1)
SIZE = {"n_features": 100, "n_subsets": 30, "n_samples": 300, "random_state": 0}
SCHEMES = ["rademacher", "bernoulli"]
VARIANCES = np.array([4 / 45 + 2, 16 / 12, 100 / 12])
TRUTH = VARIANCES / VARIANCES.sum()


def additive(X):
    return X[:, 0] ** 2 + 4 * X[:, 0] + 4 * X[:, 1] + 10 * X[:, 2]


def screen(func=additive, **changes):
    return randomized_pick_freeze(func, UNIFORM, **SIZE | changes)


def run_offline(func=additive, **changes):
    design = PickFreezeDesign(UNIFORM, **SIZE | changes)
    return design, np.concatenate([func(X) for X in design.batches()])


def assert_same(first, second):
    for field in dataclasses.fields(first):
        assert_array_equal(getattr(first, field.name), getattr(second, field.name))


@pytest.mark.parametrize(
    "scheme",
    [{}, {"design": "bernoulli"}, {"design": "bernoulli", "probability": 0.3}],
)
def test_the_papers_first_example(scheme):
    result = screen(n_features=300, n_samples=2000, **scheme)
    assert result.support.tolist() == [0, 1, 2]
    assert_allclose(result.first_order_indices[:3], TRUTH, atol=0.03)
    assert not result.first_order_indices[3:].any()
    assert not result.standard_errors[3:].any()
    assert result.interaction_share < 1e-12


@pytest.mark.parametrize("scheme", SCHEMES)
def test_additive_indices_equal_those_from_changing_one_input_at_a_time(scheme):
    design, outputs = run_offline(design=scheme)
    points = np.vstack(list(design.batches())).reshape(300, -1, 100)
    a, b = points[:, 0], points[:, 1]
    gaps = additive(a) - additive(b)
    effects = [additive(np.where(np.arange(100) == i, a, b)) - additive(b) for i in range(3)]
    expected = effects @ gaps / (gaps @ gaps)
    assert_allclose(design.analyze(outputs).first_order_indices[:3], expected)


def test_standard_errors_match_the_scatter_between_seeds():
    scores = []
    for seed in range(40):
        design, outputs = run_offline(n_features=10, n_subsets=16, random_state=seed)
        result = design.analyze(outputs)
        scores.append((result.first_order_indices[:3] - TRUTH) / result.standard_errors[:3])
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_path_is_scikit_learns_lasso_on_the_whole_matrix(scheme):
    design, outputs = run_offline(design=scheme)
    table = outputs.reshape(300, -1)
    gaps = table[:, 0] - table[:, 1]
    if scheme == "rademacher":
        matrix, contrasts = 2.0 * design.subsets - 1, table[:, 2:32] - table[:, 32:]
    else:
        matrix, contrasts = 1.0 * design.subsets, table[:, 2:] - table[:, [1]]
    estimates = gaps @ contrasts / (gaps @ gaps)
    with pytest.warns(UserWarning, match="unexplained"):
        result = design.analyze(outputs, penalty=0.02, threshold=0.3)
    assert (result.penalty, result.threshold, result.support.tolist()) == (0.02, 0.3, [2])
    assert np.all(np.diff(result.path_penalties) < 0)
    assert not result.path_indices[0].any()
    for penalty, indices in zip(result.path_penalties[:25], result.path_indices, strict=False):
        lasso = Lasso(penalty, positive=True, fit_intercept=scheme == "bernoulli", tol=1e-10)
        assert_allclose(indices, lasso.fit(matrix, estimates).coef_, atol=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_noise_raises_the_penalty_and_the_threshold_but_admits_no_input(scheme):
    design, outputs = run_offline(design=scheme)
    noise = np.random.default_rng(0).normal(size=outputs.size)
    low, high = (design.analyze(outputs + scale * noise) for scale in (0.1, 0.4))
    assert high.penalty / low.penalty == pytest.approx(4, rel=0.1)
    assert high.threshold / low.threshold == pytest.approx(4, rel=0.1)
    assert low.support.tolist() == high.support.tolist() == [0, 1, 2]
    (at_penalty,) = high.path_indices[high.path_penalties == high.penalty]
    assert_array_equal(high.support, np.flatnonzero(at_penalty > high.threshold))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_pair_is_found_shared_evenly_and_warned_about(scheme):
    def model(X):
        return X[:, 5] + X[:, 6] * X[:, 7]

    with pytest.warns(UserWarning, match="far from additive") as caught:
        result = randomized_pick_freeze(
            model, stats.norm(), design=scheme, **SIZE | {"n_subsets": 60, "n_samples": 1000}
        )
    assert [warning.filename for warning in caught] == [__file__]
    assert result.support.tolist() == [5, 6, 7]
    assert_allclose(result.first_order_indices[5:8], [0.5, 0.25, 0.25], atol=0.06)
    assert result.interaction_share == pytest.approx(0.5, abs=0.15)


def test_higher_interactions_admit_no_inactive_input():
    with pytest.warns(UserWarning, match="far from additive"):
        result = screen(lambda X: X[:, :4].prod(axis=1), n_subsets=60)
    assert result.support.tolist() == [0, 1, 2, 3]


def test_pure_noise_keeps_nothing():
    design = PickFreezeDesign(UNIFORM, **SIZE)
    with pytest.warns(UserWarning, match="interactions or noise|0 inputs kept"):
        result = design.analyze(np.random.default_rng(0).normal(size=design.n_evaluations))
    assert result.support.size == 0


def test_too_few_subsets_are_warned_about():
    with pytest.warns(UserWarning, match="raise n_subsets"):
        screen(lambda X: X[:, :25].sum(axis=1), n_subsets=20)


def test_inputs_frozen_together_are_warned_about():
    with pytest.warns(UserWarning, match="cannot be told apart"):
        screen(lambda X: X[:, 0], n_subsets=4)


def test_a_single_input_has_index_one():
    assert screen(lambda X: X[:, 0], n_features=1).first_order_indices == pytest.approx([1])


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (-1e200, 0), (1, 1e8)])
def test_the_units_of_the_output_change_nothing(scale, shift):
    design, outputs = run_offline()
    expected = design.analyze(outputs).first_order_indices
    assert_allclose(design.analyze(scale * outputs + shift).first_order_indices, expected, 1e-6)


def test_workers_batches_and_the_offline_route_agree_exactly():
    def model(X):
        return X[:, 3] ** 2 + X[:, 60]

    design, outputs = run_offline(model)
    before = outputs.copy()
    expected = design.analyze(outputs)
    assert_array_equal(outputs, before)
    assert_same(screen(model, batch_size=37), expected)
    assert_same(screen(model, n_jobs=2), expected)


def test_func_may_overwrite_its_argument_and_reuse_its_output():
    buffer, sizes = np.empty(50), []

    def careless(X):
        sizes.append(len(X))
        buffer[: len(X)] = additive(X)
        X[:] = np.nan
        return buffer[: len(X)]

    result = screen(careless, batch_size=50)
    assert_same(result, screen())
    assert (max(sizes), sum(sizes)) == (50, result.n_evaluations)


def test_an_estimators_predict_is_a_func():
    X = np.random.default_rng(0).random((200, 100))
    model = LinearRegression().fit(X, X[:, [9]] - X[:, [70]])
    assert screen(model.predict).support.tolist() == [9, 70]


def test_memory_stays_far_below_the_size_of_the_design():
    tracemalloc.start()
    try:
        result = screen(n_features=10_000, n_subsets=60, n_samples=150)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.support.tolist() == [0, 1, 2]
    assert peak < result.n_evaluations * 10_000 * 8 / 20


def test_progress_is_printed_only_on_request(capsys):
    screen()
    assert not capsys.readouterr().out
    screen(verbose=1)
    assert "32/32" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"func": "model"}, "func is 'model'"),
        ({"func": lambda X: X[:, :2]}, "have shape"),
        ({"func": lambda X: X.sum()}, r"have shape \(\)"),
        ({"func": lambda X: X[:, 0] * 1j}, "real numbers"),
        ({"func": lambda X: ["high"] * len(X)}, "real numbers"),
        ({"func": lambda X: np.where(X[:, 0] > 0.9, np.nan, 1)}, "NaN or infinity"),
        ({"func": lambda X: np.zeros(len(X))}, "output is constant"),
        ({"func": lambda X: np.sin(X[:, 0]) ** 2 + np.cos(X[:, 0]) ** 2}, "output is constant"),
        ({"penalty": 0}, "penalty is 0"),
        ({"threshold": np.nan}, "threshold is nan"),
    ],
)
def test_bad_models_and_levels_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        screen(**changes)


def test_bad_stored_outputs_are_refused():
    design = PickFreezeDesign(UNIFORM, **SIZE)
    outputs = np.zeros(design.n_evaluations)
    with pytest.raises(ValueError, match=r"in shape \(18600,\)"):
        design.analyze(outputs[1:])
    outputs[70] = 1
    with pytest.raises(ValueError, match="raise n_samples"):
        design.analyze(outputs)
    outputs[70] = np.inf
    with pytest.raises(ValueError, match="first at row 70 "):
        design.analyze(outputs)
