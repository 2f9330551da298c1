import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_tables import by_kind, cautions_on, crossed, grid, kept, sweeps, with_steps
from scipy.linalg import hadamard
from scipy.stats import lognorm, norm, qmc, randint, uniform

from sklearn_rkhsmeta import RKHSGroupLasso, SensitivityWarning, rkhs_path, sobol_intervals

rng = np.random.default_rng(0)
UNIT, OBSERVED, STEPS = uniform(), "empirical", np.linspace(0, 1, 11)
CUBE, TESSERACT, SQUARE = grid(*[[-1, 1]] * 3), grid(*[[-1, 1]] * 4), grid(range(3), range(3))
HALF = np.c_[CUBE, CUBE.prod(axis=1)]
COMPOSITE = np.r_[CUBE, 1.7 * np.eye(3), -1.7 * np.eye(3), np.zeros((3, 3))]


def pick_freeze(n, d):
    A, B = np.hsplit(qmc.Sobol(2 * d, seed=0).random(n), 2)
    mixed = [np.where(np.arange(d) == a, P, Q) for P, Q in [(A, B), (B, A)] for a in range(d)]
    return np.vstack([A, B, *mixed])


FLAWED = {
    "sweeps": (sweeps([[0.3] * 4], STEPS), OBSERVED, "x0, x1, x2 and x3 move one at a time"),
    "up and down": (sweeps([[0.5] * 3], [0.4, 0.6]), OBSERVED, "one at a time"),
    "one step each": (sweeps([[0.0] * 5], [1.0]), OBSERVED, "one at a time"),
    "three stars": (sweeps(rng.random((3, 4)), STEPS), UNIT, "one at a time"),
    "stray runs": (np.r_[sweeps([[0.5] * 4], STEPS), rng.random((3, 4))], UNIT, "one at a time"),
    "sweeps by site": (crossed(sweeps([[0.5] * 2], STEPS), grid(range(3))), OBSERVED, "x0 and x1"),
    "five levels": (np.c_[rng.random(60), np.arange(60) % 5 / 4], UNIT, "(x1 takes only 5 values)"),
    "composite": (COMPOSITE, uniform(-1.7, 3.4), "x2 takes only 5 values"),
    "half a range": (np.c_[rng.random(41), np.linspace(0, 0.5, 41)], UNIT, "leaves out 50%"),
    "no tails": (np.linspace(-1, 1, 60)[:, None], norm(), "-1 to 1 only, which leaves out 32%"),
    "all a bit short": (0.15 + 0.7 * rng.random((20, 5)), UNIT, "leaves out"),
    "hole": (kept(100, lambda a, b, c: abs(b - 0.5) > 0.15), UNIT, "law of x1 lies between"),
    "corner": (
        kept(150, lambda a, b, c: (a < 0.5) | (c < 0.5)),
        UNIT,
        "25% of the law of x0 and x2",
    ),
    "discrete": (rng.integers(0, 3, (60, 1)), randint(0, 6), "leaves out 50%"),
    "constant": (np.c_[rng.random(30), np.full(30, 0.2)], UNIT, "x1 never varies"),
    "resolution III": (hadamard(4)[:, 1:], OBSERVED, "cannot be told from x0 × x1"),
    "resolution IV": (HALF, OBSERVED, "x0 × x1 cannot be told from x2 × x3"),
    "centre points": (np.r_[HALF, np.zeros((3, 4))], OBSERVED, "cannot be told"),
    "a run lost": (hadamard(16)[1:, 1:8] > 0, OBSERVED, "cannot be told"),
    "Latin square": (np.c_[SQUARE, SQUARE.sum(1) % 3], OBSERVED, "x2 cannot be told from x0 × x1"),
    "steps in half a range": (with_steps(rng.random((30, 3)) * [1, 0.5, 1]), UNIT, "x1 is run"),
    "jittered levels": (
        0.1 + 0.8 * (TESSERACT[:, :2] > 0) + 1e-3 * rng.random((16, 2)),
        UNIT,
        "x0",
    ),
}
SOUND = {
    "full factorial": (TESSERACT, OBSERVED),
    "resolution V": (np.c_[TESSERACT, TESSERACT.prod(axis=1)], OBSERVED),
    "composite": (COMPOSITE, OBSERVED),
    "replicated grid": (np.tile(grid(range(5), range(6)), (3, 1)), OBSERVED),
    "logarithmic grid": (grid(np.logspace(-3, 2, 12), range(4)), OBSERVED),
    "fine grid": (grid(STEPS, STEPS), UNIT),
    "middles of cells": (grid(STEPS[1:] - 0.05, STEPS[1:] - 0.05), UNIT),
    "rounded": (rng.random((300, 4)).round(1), UNIT),
    "pick-freeze": (pick_freeze(64, 3), UNIT),
    "short Sobol sequence": (qmc.Sobol(10, seed=0).random(64), UNIT),
    "discrete": (rng.integers(0, 6, (100, 4)), randint(0, 6)),
    "mostly zeros": (rng.random((100, 6)) * (rng.random((100, 6)) < 0.2), OBSERVED),
    "rare flags": (rng.random((150, 30)) < 0.05, OBSERVED),
    "two rows": (rng.random((2, 3)), UNIT),
}


@pytest.mark.parametrize("name", FLAWED)
def test_the_flaw_of_a_design_is_named(name):
    X, law, words = FLAWED[name]
    assert words in cautions_on(X, law)["design"]


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_plan_gets_no_caution(name):
    assert cautions_on(*SOUND[name]) == {}


@given(st.integers(0, 10**6), st.integers(8, 300), st.integers(1, 20))
@pytest.mark.parametrize("law", [UNIT, lognorm(3)], ids=["uniform", "lognormal"])
def test_draws_from_the_law_get_no_caution(law, seed, n, d):
    assert cautions_on(law.rvs((n, d), random_state=seed), law) == {}


@given(st.integers(0, 10**6), st.integers(15, 60), st.integers(2, 8), st.floats(1e-8, 1e-4))
def test_the_steps_that_measure_slopes_add_no_caution_to_those_of_their_sites(seed, n, d, step):
    X = with_steps((1 - step) * np.random.default_rng(seed).random((n, d)), step)
    assert cautions_on(X, UNIT).keys() == cautions_on(X[:: d + 1], UNIT).keys()


def test_a_flawed_design_warns_and_has_no_intervals_even_once_saved():
    X = sweeps([[0.5] * 3], STEPS)
    y = (X[:, 0] - 0.5) * (X[:, 1] - 0.5) + X[:, 2]
    with pytest.warns(SensitivityWarning, match="one at a time"):
        model = pickle.loads(pickle.dumps(RKHSGroupLasso().fit(X, y)))
    with pytest.raises(ValueError, match="design"):
        sobol_intervals(model, X, y)
    X = np.random.default_rng(0).random((40, 3))
    assert by_kind(model.fit(X, X[:, 2])) == {}


def test_a_path_warns_once_and_each_model_keeps_the_caution():
    with pytest.warns(SensitivityWarning) as caught:
        path = rkhs_path(HALF, HALF[:, 0], mu_ratios=[0.5, 0.1])
    assert len(caught) == 1
    assert all("design" in by_kind(model) for model in path.models)


def test_the_runs_are_judged_anew_under_another_law():
    X = np.c_[np.linspace(0, 0.5, 60), np.arange(60) % 2]
    with pytest.warns(SensitivityWarning):
        model = RKHSGroupLasso(input_distribution={0: UNIT}).fit(X, X.sum(axis=1))

    def texts(a, *nodes):
        law = {a: dict.fromkeys(nodes, 1 / len(nodes))}
        return "".join(
            c for c in model.summary(input_distribution=law).cautions if c.kind == "design"
        )

    assert texts(0, 0.1234) == ""
    assert "(50% of the law of x0 lies where no run does)" in texts(0, 0.3, 0.7)
    assert "x0 is run from" in texts(1, 0, 1)
    assert "x1" not in texts(1, 0, 1)
    assert "33% of the law of x1" in texts(1, 0, 0.5, 1)
