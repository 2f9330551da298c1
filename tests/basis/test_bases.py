from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import uniform

from sklearn_rkhsmeta import RKHSGroupLasso, RKHSRidgeGroupSparse, datasets
from sklearn_rkhsmeta._basis import scoring, spectral
from sklearn_rkhsmeta._basis.tensor import Products
from sklearn_rkhsmeta._inputs.groups import Candidates, colex_rank, count_groups


def test_candidates_are_numbered_by_colex_rank():
    groups = list(Candidates.up_to(6, 4))
    assert sorted(groups) == sorted(g for k in range(1, 5) for g in combinations(range(6), k))
    for number, group in enumerate(groups):
        assert count_groups(6, len(group) - 1) + colex_rank(group[::-1], 6) == number


@pytest.mark.parametrize("basis", ["spectral", "gram", "subset"])
@pytest.mark.parametrize("in_pieces", [False, True])
def test_scoring_all_groups_at_once_equals_building_each(plant, basis, in_pieces, monkeypatch):
    if in_pieces:
        monkeypatch.setattr(scoring, "_BATCH_ENTRIES", 500)
        monkeypatch.setattr(scoring, "_TILE_ENTRIES", 500)
        monkeypatch.setattr(spectral, "_CHUNK_FLOATS", 1)
    X, y = (
        part[np.arange(300) % 240] if i else part.iloc[np.arange(300) % 240]
        for i, part in enumerate(plant)
    )
    X = X.assign(extra=np.sin(np.arange(300)))
    model = RKHSGroupLasso(max_order=4, basis=basis, n_basis=30)
    criterion = model._criterion(model._read_study(X, y, None))
    assert criterion.mu_max > 0
    built = criterion._solvers[0].basis
    residual = np.random.default_rng(0).normal(size=len(criterion.runs))
    direct = [
        np.linalg.norm(sum(c.features(k, residual[c.span]).sum(axis=1) for c in built.chunks()))
        if built.rank(k)
        else 0
        for k in range(len(built.candidates))
    ]
    assert_allclose(built.scores(residual), direct, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("n_rows", [50, 2500])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_features_are_the_products_of_their_factors(n_rows, order):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(order, 4, n_rows))
    levels = np.argwhere(rng.random([4] * order) < 0.7)
    expected = [values[np.arange(order), row].prod(axis=0) for row in levels]
    out = np.empty((len(levels), n_rows))
    assert Products(levels).features(list(values), out) is out
    assert_allclose(out, expected, rtol=1e-14)


@pytest.mark.parametrize("kernel", ["matern", "gaussian", "sobolev", "brownian"])
@pytest.mark.parametrize("mu_ratio", [1e-2, 1e-4])
def test_spectral_and_gram_fits_agree(g_data, kernel, mu_ratio):
    gram, approximate = (
        RKHSGroupLasso(kernel=kernel, mu_ratio=mu_ratio, basis=basis).fit(*g_data)
        for basis in ("gram", "spectral")
    )
    # The Brownian spectrum decays so slowly that the cap on a block's rank binds.
    tolerance = 3e-2 if kernel == "brownian" else 1e-3
    assert approximate.objective_ == pytest.approx(gram.objective_, rel=tolerance)
    assert_allclose(approximate.total_indices_, gram.total_indices_, atol=tolerance)


def test_the_subset_basis_approaches_the_gram_basis(g_data):
    exact = RKHSGroupLasso(basis="gram", tol=1e-9).fit(*g_data).objective_
    few, many, every = (
        RKHSGroupLasso(basis="subset", n_basis=size, tol=1e-9, random_state=0)
        .fit(*g_data)
        .objective_
        for size in (10, 60, 1000)
    )
    assert few > many > every
    assert every == pytest.approx(exact, rel=1e-7)


def test_single_precision_is_lost_in_the_truncation():
    X, y = datasets.g_function(5).sample(2500, noise=0.2, random_state=0)
    single, double = (RKHSRidgeGroupSparse(max_order=3, tol=t).fit(X, y) for t in (1e-4, 1e-9))
    assert single.objective_ == pytest.approx(double.objective_, rel=1e-6)
    assert_allclose(single.predict(X), double.predict(X), atol=1e-3)


def test_variances_survive_the_huge_coefficients_of_a_smooth_noise_free_fit():
    X = np.random.default_rng(0).random((60, 2))
    y = np.sin(9 * X[:, 0]) * np.exp(X[:, 1])
    settings = {"kernel": "gaussian", "input_distribution": uniform(0, 1), "mu_ratio": 1e-9}
    model = RKHSGroupLasso(basis="gram", tol=1e-2, **settings).fit(X, y)
    axis = (np.arange(200) + 0.5) / 200
    variances = model.predict_components(np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2)).var(0)
    assert_allclose(list(model.sobol_indices_.values()), variances / variances.sum(), atol=1e-3)
