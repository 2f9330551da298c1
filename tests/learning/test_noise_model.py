"""The noise is as large as the runs show, and varies only if they show that."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_rkhsmeta import RKHSMetaModelCV
from sklearn_rkhsmeta._estimators.model import study_of
from sklearn_rkhsmeta._learning.learner import Moments
from sklearn_rkhsmeta._learning.noise import learn_noise


@pytest.mark.parametrize(("claimed", "is_added"), [(1.2, False), (3.0, True)])
def test_only_a_clear_excess_over_the_replicates_is_added_to_their_noise(claimed, is_added):
    X = np.repeat(np.random.default_rng(0).random((30, 2)), 2, axis=0)
    y = X[:, 0] + np.tile([-0.1, 0.1], 30)  # Each pair has the sample variance 0.02.
    study, variances = study_of(RKHSMetaModelCV(), X, y, {}), np.full(60, claimed * 0.02)
    fitted, held_out = (Moments(f, 0 * y, variances) for f in (X[:, 0], y - np.sqrt(variances)))
    shape = learn_noise(study.inputs, study.runs, fitted, held_out)
    assert np.exp(shape.coef) == pytest.approx([0.02])
    assert (shape.unshown > 0.02) if is_added else (shape.unshown == 0)


@pytest.mark.parametrize("effect", [0.0, 1.0])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
def test_a_constant_noise_stays_constant_beside_a_weak_signal_or_none(effect, seed):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.integers(2, size=120), rng.random(120)]
    model = RKHSMetaModelCV(random_state=0).fit(X, effect * X[:, 0] + rng.normal(size=120))
    assert np.ptp(model.predict_noise(X)) == 0
    assert_allclose(model.predict(X, return_std=True)[1], 1, atol=0.3)
