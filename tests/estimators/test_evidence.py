"""What counts as evidence: no weight that rebalances, no copy, and no fit of noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.utils.class_weight import compute_sample_weight

from sklearn_rkhsmeta import COSSOClassifierCV, COSSORegressorCV, RKHSMetaModelCV


def classifier(**settings):
    return COSSOClassifierCV(random_state=0, **settings)


def evidence(X, y, weight=None, **settings):
    return classifier(**settings)._read_study(X, y, weight).with_repeats().runs.evidence


def rare_class(seed, n_rows=400):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 8))
    return X, rng.random(n_rows) < expit(-3 + 2 * X[:, 0])


@pytest.mark.parametrize("coarsen", [lambda X: X, np.round, np.sign])
def test_each_row_is_one_observation_however_the_classes_are_weighted(coarsen):
    X, y = rare_class(0)
    plain = evidence(coarsen(X), y)
    assert plain.sum() == pytest.approx(400, rel=0.05)
    assert_allclose(evidence(coarsen(X), y, class_weight="balanced"), plain)
    assert_allclose(evidence(coarsen(X), y, class_weight={True: 50}), plain)
    assert_allclose(evidence(coarsen(X), y, compute_sample_weight("balanced", y)), plain)


@pytest.mark.parametrize(
    ("coarsen", "most"), [(lambda X: X, 1.01), (np.round, 1.1), (np.sign, 2.5)]
)
def test_nine_copies_of_a_rare_class_add_little_evidence(coarsen, most):
    """Rows of binary columns also repeat by chance, which hides some of the copies."""
    X, y = rare_class(1)
    rows = np.arange(400).repeat(np.where(y, 9, 1))
    found = evidence(coarsen(X)[rows], y[rows])
    assert 0.9 < found[y[rows]].sum() / y.sum() < most


@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_trials_are_evidence_as_weights_or_as_rows(class_weight):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 2))
    successes = rng.binomial(400, expit(-1 + 0.15 * X[:, 1]))
    X, y, counts = np.r_[X, X], np.arange(60) < 30, np.r_[successes, 400 - successes]
    assert_allclose(evidence(X, y, counts, class_weight=class_weight), counts)
    assert_allclose(evidence(X.repeat(counts, 0), y.repeat(counts), class_weight=class_weight), 1)
    assert classifier(class_weight=class_weight).fit(X, y, counts).total_indices_[1] > 0.7


def test_counts_at_one_site_validate_one_another():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(25, 2)).repeat(40, axis=0)
    y = rng.poisson(np.exp(-1 + 0.4 * X[:, 0]))
    model = COSSORegressorCV(family="poisson", random_state=0).fit(X, y)
    assert model.validation_r2_ > 0
    assert model.total_indices_[0] > 0.7


def test_a_few_cells_that_never_disagree_are_still_trials():
    X = np.random.default_rng(0).integers(2, size=(200, 3))
    y = X[:, 0] & X[:, 1]
    assert classifier().fit(X, y).score(X, y) == 1


def test_rebalancing_leaves_idle_inputs_idle():
    idle = []
    for X, y in map(rare_class, range(4)):
        rows = np.arange(400).repeat(np.where(y, 6, 1))
        for model in (
            classifier(class_weight="balanced").fit(X, y),
            classifier().fit(X[rows], y[rows]),
        ):
            idle.append(1 - model.first_order_indices_[0])
            assert model.predict_proba(X)[:, 1].mean() > 1.5 * y.mean()
    assert np.mean(idle) < 0.08


@pytest.mark.parametrize(
    "model",
    [
        classifier(),
        COSSORegressorCV(family="poisson", random_state=0),
        COSSORegressorCV(kernel="sobolev", random_state=0),
        RKHSMetaModelCV(kernel="matern", max_order=1, random_state=0),
    ],
)
def test_a_model_that_is_no_better_than_the_mean_is_constant(model):
    n_named = 0
    for rng in map(np.random.default_rng, range(8)):
        X, y = rng.normal(size=(80, 5)), rng.integers(2, size=80)
        n_named += bool(model.fit(X, y).groups_)
        if not model.groups_:
            assert model.validation_r2_ <= 1e-9
            assert model.cv_results_["params"][model.best_index_]["mu"] == model.mu_
    assert n_named <= 2


def test_a_users_own_penalty_stands_on_noise():
    table = np.random.default_rng(0).normal(size=(60, 4))
    model = RKHSMetaModelCV(kernel="matern", mu_ratios=[0.1], random_state=0)
    assert model.fit(table[:, 1:], table[:, 0]).mu_ == pytest.approx(0.1 * model.mu_max_)
