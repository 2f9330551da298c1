"""What replicates show of the noise, beside what the processes claim."""

import numpy as np
import pytest

from sklearn_rkhsmeta import RKHSMetaModelCV
from sklearn_rkhsmeta._estimators.model import study_of
from sklearn_rkhsmeta._learning.learner import HeldOut
from sklearn_rkhsmeta._learning.noise_shape import learn_noise


@pytest.mark.parametrize(("claimed", "is_added"), [(1.2, False), (3.0, True)])
def test_only_a_clear_excess_over_the_replicates_is_added_to_their_noise(claimed, is_added):
    X = np.repeat(np.random.default_rng(0).random((30, 2)), 2, axis=0)
    y = X[:, 0] + np.tile([-0.1, 0.1], 30)  # Each pair has the sample variance 0.02.
    study, variances = study_of(RKHSMetaModelCV(), X, y, {}), np.full(60, claimed * 0.02)
    shape = learn_noise(study.inputs, study.runs, HeldOut(np.sqrt(variances), variances, variances))
    assert np.exp(shape.coef) == pytest.approx([0.02])
    assert (shape.unshown > 0.02) if is_added else (shape.unshown == 0)
