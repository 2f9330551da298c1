"""The best design and the runs towards it, against optima that are known in closed form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sklearn_rkhsmeta as rk
from sklearn_rkhsmeta import Objective, find_optimum, suggest_runs

LAWS = {"a": stats.uniform(), "b": stats.uniform(), "wind": stats.norm(0, 0.2)}
CALM = {"wind": 0.0}
X = rk.initial_runs(LAWS, 80, random_state=0)


def simulate(runs):
    a, b, wind = runs["a"], runs["b"], runs["wind"]
    near, far = ((a - centre) ** 2 + (b - 0.4) ** 2 for centre in (0.5, 1))
    return pd.DataFrame({"near": near + a * wind, "far": far, "load": a + wind})


@pytest.fixture(scope="module")
def exact():
    """A quadratic kernel holds the simulator exactly, and has no posterior."""
    each = rk.RKHSGroupLasso(kernel="quad", mu=1e-9, max_order=2, input_distribution=LAWS)
    return rk.MultiOutputMetaModel(each, n_components=None).fit(X, simulate(X))


@pytest.fixture(scope="module")
def shop():
    """The least cost is 0, of tin in 5 layers with a coat of 0.3. No run has tried gold."""
    laws = {
        "alloy": dict.fromkeys(["iron", "tin", "zinc", "gold"], 0.25),
        "layers": stats.randint(1, 9),
        "is_coated": {True: 0.5, False: 0.5},
        "coat": stats.uniform(),
    }
    runs = rk.initial_runs(
        laws | {"alloy": dict.fromkeys(["iron", "tin", "zinc"], 1 / 3)}, 40, random_state=0
    )
    runs["coat"] = runs["coat"].where(runs["is_coated"])
    cost = (runs["alloy"] != "tin") + (runs["layers"] - 5) ** 2 / 10
    cost += ((runs["coat"] - 0.3) ** 2).fillna(1)
    with pytest.warns(rk.SensitivityWarning, match="alloy is never run at some"):
        return rk.RKHSMetaModelCV(input_distribution=laws, random_state=0).fit(runs, cost), runs


@pytest.mark.parametrize(
    ("settings", "a"),
    [
        ({}, 0.5),
        ({"quantile": 0.95}, 0.5 - 0.1 * stats.norm.ppf(0.95)),
        ({"constraints": {"load": (None, 0.6)}}, 0.6 - 0.2 * stats.norm.ppf(0.95)),
        ({"constraints": {"load": (0, None)}, "reliability": 0.999}, 0.2 * stats.norm.ppf(0.999)),
    ],
)
def test_the_optimum_under_an_uncertain_input(exact, settings, a):
    objective = Objective({"near": "minimize"}, uncertain=["wind"], **settings)
    found = find_optimum(exact, objective, random_state=0)
    assert list(found.inputs) == ["a", "b"] and found.feasible[0] >= objective.reliability
    assert_allclose(found.inputs, [[a, 0.4]], atol=0.02)
    assert_allclose(found.to_frame()["load"], found.inputs["a"], atol=0.005)


def test_two_goals_give_the_whole_front(exact):
    goals = Objective({"near": "minimize", "far": "minimize"})
    front = find_optimum(exact, goals, input_distribution=CALM, random_state=0)
    assert_allclose(front.inputs["b"], 0.4, atol=0.03)
    assert np.abs(np.diff([0.5, *front.inputs["a"], 1])).max() < 0.1
    (dots,) = rk.plot.optimum(front).lines
    assert_allclose(dots.get_xydata(), front.outputs.value[:, :2])


def test_the_best_candidate_keeps_its_label(exact):
    offered = rk.initial_runs(LAWS, 300, random_state=1).set_axis(range(900, 600, -1))
    objective = Objective({"far": "maximize"}, constraints={"load": (0.5, 0.7)})
    true = simulate(offered).query("0.5 <= load <= 0.7")["far"].idxmax()
    found = find_optimum(exact, objective, candidates=offered[["wind", "b", "a"]])
    pd.testing.assert_frame_equal(found.inputs, offered.loc[[true]])


def test_a_best_candidate_with_a_missing_value_is_cautioned(exact):
    offered = pd.DataFrame({"a": [0.9, np.nan, 0.0], "b": 0.4, "wind": 0.0})
    with pytest.warns(rk.SensitivityWarning, match="missing or unknown value of a"):
        found = find_optimum(exact, Objective({"near": "minimize"}), candidates=offered)
    assert found.outputs.value[0, 0] == pytest.approx(1 / 12, abs=1e-3)


def test_the_nearest_design_comes_back_if_none_is_feasible(exact):
    objective = Objective({"near": "minimize"}, constraints={"load": (2, None), "far": (None, 1)})
    with pytest.warns(rk.SensitivityWarning, match="No design meets load ≥ 2 with"):
        found = find_optimum(exact, objective, input_distribution=CALM, random_state=0)
    assert found.feasible[0] == 0 and found.inputs["a"][0] == pytest.approx(1, abs=1e-3)


def test_the_chance_of_two_limits_together(exact):
    law = rk.propagate(exact, input_distribution=CALM | {"b": 0.4}, random_state=0)
    chance = law.probability_within({"load": (None, 0.9), "far": (None, 0.25)})
    assert chance.value == pytest.approx(0.4, abs=0.01)


def test_levels_whole_numbers_and_inactive_inputs_stay_what_they_are(shop):
    tried = {"alloy": dict.fromkeys(["iron", "tin", "zinc"], 1 / 3)}
    found = find_optimum(shop[0], "minimize", input_distribution=tried, random_state=0)
    assert found.inputs.iloc[0].tolist() == ["tin", 5, True, pytest.approx(0.3, abs=0.05)]
    assert found.inputs.dtypes.equals(shop[1].dtypes)
    assert found.outputs.low[0] - 0.01 < 0 < found.outputs.high[0] + 0.01
    panels = rk.plot.optimum(found).figure.axes[1:]
    assert {panel.get_xlabel() for panel in panels} == set(shop[1])
    assert find_optimum(shop[0], "maximize", random_state=0).inputs["coat"].isna().all()


def test_a_batch_tries_the_untried_level_and_repeats_no_run(shop):
    model, runs = shop
    first = suggest_runs(model, 4, objective="minimize", random_state=0)
    second = suggest_runs(model, 4, objective="minimize", pending=first, random_state=0)
    assert "gold" in set(first["alloy"])
    assert (
        len(pd.concat([runs, first, second]).drop_duplicates()) == len(runs.drop_duplicates()) + 8
    )


def test_a_declared_column_of_distinct_levels_is_no_identifier():
    names = [f"ligand {k}" for k in "abcdefghijkl"]
    runs, y = pd.DataFrame({"ligand": names[:10], "heat": X["a"][:10]}), X["a"][:10]
    laws = {"ligand": dict.fromkeys(names, 1 / 12)}
    model = rk.RKHSMetaModelCV(input_distribution=laws, random_state=0).fit(runs, y + X["b"][:10])
    batch = suggest_runs(model, 12, objective="maximize", random_state=0)
    assert set(batch["ligand"]) & set(names[10:])


@pytest.mark.parametrize(
    ("goal", "settings", "message"),
    [
        ("least", {}, "goal is 'least'"),
        ("minimize", {}, "Name the one that is meant"),
        ({"mass": "minimize"}, {}, "goal is 'mass'"),
        ({"near": "minimize"}, {"uncertain": ["rain"]}, "the column 'rain'"),
        ({"near": "minimize"}, {"uncertain": list(LAWS)}, "nothing left to choose"),
        ({"near": "minimize"}, {"constraints": {"load": (2, 1)}}, "low limit is above"),
        ({"near": "minimize"}, {"quantile": 0.9}, "uncertain names none"),
        ({"near": "minimize"}, {"reliability": 1}, "reliability is 1"),
    ],
)
def test_a_bad_objective_is_refused(exact, goal, settings, message):
    with pytest.raises(ValueError, match=message):
        find_optimum(exact, Objective(goal, **settings))


def test_a_batch_has_one_aim(shop):
    with pytest.raises(ValueError, match="different aims"):
        suggest_runs(shop[0], 2, objective="minimize", threshold=1)
