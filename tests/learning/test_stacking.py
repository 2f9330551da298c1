import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_rkhsmeta._inputs.runs import Runs
from sklearn_rkhsmeta._learning.cross_validation import Candidate, Folds, folds_of
from sklearn_rkhsmeta._learning.learner import Moments
from sklearn_rkhsmeta._learning.stacking import stacking_weights


def runs_of(n, d=1, **fields):
    return Runs(np.zeros((n, d)), np.arange(n) % 2.0, np.full(n, 1 / n), **fields)


def stacked(errors, folds):
    """Stack surrogates with these held-out errors, one array for each set of folds."""
    candidates = [
        Candidate(
            None,
            None,
            tuple(Moments(f.rows.y - e, e * 0, e * 0) for f, e in zip(folds, own, strict=True)),
        )
        for own in errors
    ]
    return stacking_weights(candidates, folds)


def independent(sizes, n, seed=0):
    return np.random.default_rng(seed).normal(size=(len(sizes), 1, n)) * np.c_[sizes][..., None]


def test_independent_errors_are_weighed_by_their_precisions():
    weights, _ = stacked(independent([1, 2], 2000), folds_of(runs_of(2000)))
    assert weights == pytest.approx([0.8, 0.2], abs=0.03)


def test_a_surrogate_that_is_far_ahead_stands_alone_even_beside_one_that_overflows():
    errors = independent([0.4, 3e-5, 0.3, np.inf], 200)
    with np.errstate(invalid="ignore"):
        assert stacked(errors, folds_of(runs_of(200)))[0].tolist() == [0, 1, 0, 0]


def test_the_stacks_own_error_does_not_owe_to_the_choice_of_its_weights():
    """Of four like surrogates, no weights can leave less than a quarter of the error."""
    folds = folds_of(runs_of(15))
    errors = [stacked(independent([1] * 4, 15, seed), folds)[1][0].mean for seed in range(60)]
    assert 0.25 < np.mean((folds[0].rows.y - errors) ** 2) < 0.4


def test_errors_within_clusters_rank_surrogates_that_tie_between_them():
    folds = folds_of(runs_of(200, clusters=np.arange(200) // 20))
    between = np.repeat(np.random.default_rng(0).normal(size=10), 20)
    within = independent([0.1, 0.001], len(folds[1].rows))[:, 0]
    assert stacked([(between, each) for each in within], folds)[0].tolist() == [0, 1]


def test_rows_with_large_known_errors_hardly_count():
    stds = np.where(np.arange(400) < 200, 0.01, 10.0)
    folds = folds_of(runs_of(400, noise_std=stds))
    stds = folds[0].rows.noise_std
    errors = independent([1, 1], 400) * np.where(stds < 1, [[[0.01]], [[0.3]]], [[[10]], [[8]]])
    assert stacked(errors, folds)[0].tolist() == [1, 0]


@pytest.mark.parametrize(("n", "d", "n_folds"), [(3, 1, 3), (100, 5, 5), (12, 10, 12), (30, 99, 5)])
def test_each_row_is_held_out_once_and_enough_are_left_for_the_inputs(n, d, n_folds):
    folds = Folds.of(runs_of(n, d))
    assert len(folds.splits) == n_folds
    assert_array_equal(np.sort(folds.tested), np.arange(n))
    assert all(len(np.union1d(*split)) == n == sum(map(len, split)) for split in folds.splits)


def test_of_many_rows_few_folds_are_scored_unless_the_clusters_are_few():
    assert len(Folds.of(runs_of(20_000)).splits) == 1
    runs = runs_of(20_000, clusters=np.arange(20_000) % 10)
    splits = Folds.of(runs).splits
    assert len(splits) == 5
    assert not any(
        np.isin(runs.clusters[test], runs.clusters[train]).any() for train, test in splits
    )
