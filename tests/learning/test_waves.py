"""A wave that the runs resolve is not taken for noise, though it lies along no one input."""

import numpy as np
import pytest
from scipy.stats import uniform
from sklearn.metrics import r2_score

from sklearn_rkhsmeta import MultiOutputMetaModel, RKHSMetaModelCV

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")


def rows(n, d, seed=0):
    return np.random.default_rng(seed).random((n, d))


def default():
    return RKHSMetaModelCV(input_distribution=uniform(), random_state=0)


def chirp(X):
    return np.sin(30 * X[:, 0] ** 2 + 3 * X[:, 1])


def cells(X):
    return np.prod(np.sin(13 * X), axis=1)


@pytest.mark.parametrize("setting", ["plain", "weights", "known noise", "replicates", "a bound"])
def test_a_chirp_is_learned_from_fifty_runs(setting):
    X, new = rows(50, 2), rows(1000, 2, seed=9)
    X = np.tile(X, (2, 1)) if setting == "replicates" else X
    floor = -0.9 if setting == "a bound" else -np.inf
    y = np.maximum(chirp(X) + np.random.default_rng(0).normal(0, 0.01, len(X)), floor)
    given = {
        "weights": {"sample_weight": 1.0 + np.arange(50) % 2},
        "known noise": {"noise_std": np.full(50, 0.01)},
    }
    model = default().fit(X, y, **given.get(setting, {}))
    assert model.score(new, np.maximum(chirp(new), floor)) > 0.9
    assert model.noise_share_ < 0.05


def test_a_wave_that_only_many_runs_resolve_is_learned():
    X, new = rows(520, 3), rows(1000, 3, seed=9)
    assert default().fit(X, cells(X)).score(new, cells(new)) > 0.7


def test_noise_is_not_taken_for_a_wave():
    X = rows(50, 2)
    assert default().fit(X, np.random.default_rng(0).normal(size=50)).noise_share_ > 0.9


def test_a_shared_covariance_follows_a_narrow_pulse():
    def pulse(X):
        t = np.linspace(0.01, 1.01, 60)
        spread = 0.004 * (0.5 + X[:, [1]]) * t
        return np.exp(-((0.4 - (0.5 + 1.5 * X[:, [0]]) * t) ** 2) / spread) / np.sqrt(spread)

    X, new = rows(30, 3, seed=13), rows(500, 3, seed=9)
    predicted = MultiOutputMetaModel(default()).fit(X, pulse(X)).predict(new)
    assert r2_score(pulse(new), predicted, multioutput="variance_weighted") > 0.9
