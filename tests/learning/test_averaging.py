import numpy as np
import pytest

from sklearn_rkhsmeta._inputs.runs import Runs
from sklearn_rkhsmeta._learning.averaging import stack
from sklearn_rkhsmeta._learning.learner import HeldOut

N = 2000
ROWS = Runs(np.empty((N, 0)), np.zeros(N), np.full(N, 1 / N))


def stacked(sizes):
    """Stack learners whose errors are independent, and which all claim a variance of 1."""
    errors = np.random.default_rng(0).normal(size=(len(sizes), N)) * np.array(sizes)[:, None]
    return stack(list(range(len(sizes))), [HeldOut(e, np.ones(N)) for e in errors], ROWS)[0]


def test_independent_errors_are_weighed_by_their_precisions():
    assert stacked([1, 2]).weights == pytest.approx([0.8, 0.2], abs=0.03)


def test_a_learner_that_is_far_ahead_stands_alone():
    average = stacked([0.4, 3e-5, 0.3])
    assert average.learners == (1,)
    assert average.calibration == pytest.approx(9e-10, rel=0.1)
