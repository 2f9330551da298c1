from types import SimpleNamespace

import numpy as np
import pytest

from sklearn_rkhsmeta._inputs.runs import Runs
from sklearn_rkhsmeta._learning.averaging import stack
from sklearn_rkhsmeta._learning.learner import Candidate, HeldOut

N = 2000
ROWS = Runs(np.empty((N, 0)), np.arange(N) % 2.0, np.full(N, 1 / N))


def stacked(sizes, unseen=(0, 0, 0)):
    """Stack learners whose errors are independent, and which all claim a variance of 1."""
    errors = np.random.default_rng(0).normal(size=(len(sizes), N)) * np.array(sizes)[:, None]
    learners = [SimpleNamespace(number=k, least_error=error) for k, error in enumerate(unseen)]
    candidates = [
        Candidate(learners[k], HeldOut(e, np.ones(N), np.ones(N))) for k, e in enumerate(errors)
    ]
    return stack(candidates, ROWS)[0]


def test_independent_errors_are_weighed_by_their_precisions():
    assert stacked([1, 2]).weights == pytest.approx([0.8, 0.2], abs=0.03)


def test_a_learner_that_is_far_ahead_stands_alone():
    average = stacked([0.4, 3e-5, 0.3])
    assert [learner.number for learner in average.learners] == [1]


def test_an_error_that_no_row_shows_counts_against_a_weight():
    assert stacked([1, 1], unseen=[0, 3]).weights == pytest.approx([0.8, 0.2], abs=0.03)
