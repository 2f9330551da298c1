"""With hardly more runs than inputs, a model's own parameters could fit anything."""

import numpy as np
import pytest

from sklearn_rkhsmeta import COSSOClassifierCV, RKHSMetaModelCV


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
def test_no_direction_is_found_in_pure_noise(seed):
    rng = np.random.default_rng(seed)
    X, new = rng.random((36, 24)), rng.random((2000, 24))
    model = RKHSMetaModelCV(random_state=0).fit(X, rng.normal(size=36))
    assert model.summary().validation_r2 < 0.25
    assert model.score(new, rng.normal(size=2000)) > -0.3


@pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
def test_effects_that_are_shrunk_to_nothing_do_not_sink_a_validation_score():
    scores = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        model = COSSOClassifierCV(random_state=0).fit(rng.random((60, 30)), rng.random(60) < 0.5)
        scores.append(model.summary().validation_r2)
    assert -1 < np.mean(scores) < 0.1


@pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
def test_a_direction_through_more_inputs_than_runs_does_not_validate_itself():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(540, 50))
    y = X[:, 0] + 0.3 * rng.normal(size=540)
    model = RKHSMetaModelCV(random_state=0).fit(X[:40], y[:40])
    assert 1 - model.validation_r2_ > 0.35 * (1 - model.score(X[40:], y[40:]))
