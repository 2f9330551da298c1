import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from sklearn_rkhsmeta import COSSOClassifier
from sklearn_rkhsmeta._solver.losses import BernoulliLoss
from sklearn_rkhsmeta._solver.ridge import Ridge
from sklearn_rkhsmeta._solver.working_set import Stopping

PRICES = np.array([1e-3, np.inf, 1e-5])


@pytest.fixture(params=[25, 200], ids=["few rows", "few features"])
def solved(request):
    """Return the response, each block's features, the solver and its spline."""
    rng, n_rows = np.random.default_rng(0), request.param
    X = rng.random((n_rows, 3))
    model = COSSOClassifier(basis="spectral")
    criterion = model._criterion(model._read_study(X, rng.random(n_rows) < X[:, 0], None))
    assert criterion.mu_max > 0
    basis, sample = criterion._solvers[0].basis, criterion.runs
    blocks = [next(basis.chunks()).features(number, np.ones(n_rows)) for number in range(3)]
    ridge = Ridge(basis, BernoulliLoss(), sample.y, sample.weight)
    return sample.y, blocks, ridge, ridge.solve(PRICES, Stopping(1e-12, 100), {})


def test_a_spline_is_a_logistic_ridge_on_scaled_features(solved):
    y, blocks, _, spline = solved
    scaled = np.vstack([blocks[k] / np.sqrt(PRICES[k]) for k in (0, 2)]).T
    theirs = LogisticRegression(C=1 / len(y), solver="newton-cholesky", tol=1e-12).fit(scaled, y)
    assert list(spline.iterate.coefs) == [0, 2]
    assert_allclose(spline.iterate.fitted, theirs.decision_function(scaled), atol=1e-6)


def test_the_garrotes_quadratic_is_the_weighted_least_squares_of_the_terms(solved):
    y, blocks, ridge, spline = solved
    terms = np.array([spline.iterate.coefs[k] @ blocks[k] for k in (0, 2)]).T
    mean = expit(spline.iterate.fitted)
    root = np.sqrt(mean * (1 - mean))
    adjusted = spline.iterate.fitted + (y - mean) / root**2
    design = np.column_stack([terms, np.ones(len(y))]) * root[:, None]
    theta = np.linalg.lstsq(design, adjusted * root, rcond=None)[0][:2]
    cross, slopes = ridge.in_multipliers(spline)
    assert_allclose(cross[:, [0, 2]] @ theta, slopes, atol=1e-10)
