"""Each learner's algebra, against differences and against refits."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from sklearn_rkhsmeta import RKHSMetaModelCV
from sklearn_rkhsmeta._inputs.runs import Runs
from sklearn_rkhsmeta._learning.dense.likelihood import DenseLikelihood
from sklearn_rkhsmeta._learning.dense.process import DenseProcess
from sklearn_rkhsmeta._learning.library import KernelChoice, KernelLibrary
from sklearn_rkhsmeta._learning.sparse.effort import Effort
from sklearn_rkhsmeta._learning.sparse.evidence import Proposal
from sklearn_rkhsmeta._learning.sparse.kernel_evidence import KernelEvidence
from sklearn_rkhsmeta._learning.sparse.process import SparseProcess
from sklearn_rkhsmeta._learning.sparse.structure import Structure
from sklearn_rkhsmeta._learning.warps import ResponseWarp, bend

GROUPS = [(0,), (1,), (3,), (0, 1), (0, 2, 3)]


@pytest.fixture
def study(plant):
    """Sixty rows with categories, gaps and weights."""
    X, y = plant
    noisy = np.exp(y[:60] / 2) + 0.1 * np.random.default_rng(0).normal(size=60)
    return RKHSMetaModelCV()._read_study(X[:60].mask(np.eye(60, 4) > 0), noisy, np.arange(1, 61))


def kernel_evidence(study):
    runs = study.runs
    runs = replace(runs, y=ResponseWarp.standardising(runs)(runs.y))
    evidence = KernelEvidence(
        KernelLibrary(study), runs, Structure({}, {}, {}, {}, 0.5), Effort(10)
    )
    evidence.admit([Proposal(group, 0.1, 0.0, KernelChoice()) for group in GROUPS])
    evidence.optimise()
    return evidence


@pytest.fixture(params=["dense", "sparse"])
def learner(request, study):
    library, runs = KernelLibrary(study), study.runs
    if request.param == "dense":
        return DenseProcess.fit(library, runs).with_direction()
    structure = kernel_evidence(study).structure()
    return SparseProcess.of(structure, library, runs, ResponseWarp.standardising(runs))


@pytest.mark.parametrize("clusters", [None, np.arange(60) // 3])
def test_the_dense_gradient_is_the_slope(study, clusters):
    runs = replace(study.runs, clusters=clusters)
    process = DenseProcess.fit(KernelLibrary(study), runs).with_direction()
    likelihood = DenseLikelihood(process.axes, runs, process.warp)
    point = np.random.default_rng(0).normal(
        0, 0.4, len(likelihood.pack(process.kernel, process.warp))
    )
    slopes = approx_fprime(point, lambda x: likelihood.cost_and_gradient(x)[0], 1e-6)
    assert_allclose(likelihood.cost_and_gradient(point)[1], slopes, rtol=1e-3, atol=1e-3)


def test_the_sparse_gradient_is_the_slope(study):
    state = kernel_evidence(study)._state
    free = list(state.covariance.parameters)
    state = state.at(state.hyper.moved(dict.fromkeys(free, -1.0)))

    def cost(parameter, step):
        return state.at(state.hyper.moved({parameter: -1.0 + step})).cost

    slopes = [(cost(p, 1e-4) - cost(p, -1e-4)) / 2e-4 for p in free]
    assert len({parameter.kind for parameter in free}) == 4
    assert_allclose(state.derivatives(free)[0], slopes, rtol=0.02, atol=5e-3)


def test_leave_one_out_is_a_refit_without_the_row(learner, study):
    runs = replace(study.runs, weight=np.full(60, 1 / 60))
    residuals = learner.given(runs)._leave_one_out(runs).residuals
    for row in (10, 30, 59):
        without = learner.given(runs.take(np.delete(np.arange(60), row)))
        error = learner.warp(runs.y[row]) - without._mean(runs.X[[row]])[0]
        assert residuals[row] == pytest.approx(error, rel=1e-3, abs=1e-5)


def test_draws_have_the_stated_covariance(learner, study):
    X = study.runs.X[10:16].copy()
    X[:, 0] = np.linspace(310, 490, 6)
    covariance = learner._covariance(X)
    draws = learner._deviations(X, 40_000, np.random.default_rng(0))
    assert_allclose(covariance.diagonal(), learner._variance(X), rtol=1e-6)
    assert_allclose(np.cov(draws.T), covariance, atol=0.03 * covariance.max())


def test_a_section_is_the_mean_along_one_input(learner, study):
    X, grids = study.runs.X[10:13], {0: np.linspace(310, 490, 50), 1: np.arange(3.0)}
    for a, section in learner._sections(X, grids).items():
        moved = np.repeat(X, len(grids[a]), axis=0)
        moved[:, a] = np.tile(grids[a], len(X))
        assert_allclose(section.ravel(), learner._mean(moved), atol=1e-3)


@given(st.floats(-3, 3), st.floats(0.01, 50))
def test_a_warp_is_undone_and_its_inverse_stays_finite(curvature, pole_distance):
    y = np.sort(np.random.default_rng(0).lognormal(size=30)) - 2
    runs = Runs(np.empty((30, 0)), y, np.full(30, 1 / 30))
    warp = replace(
        ResponseWarp.standardising(runs), curvature=curvature, pole_distance=pole_distance
    )
    slopes = (warp(y + 1e-6) - warp(y - 1e-6)) / 2e-6 * warp.spread
    assert_allclose(warp.inverse(warp(y)), y, atol=1e-5)
    assert_allclose(np.exp(warp.log_slope(y)), slopes, rtol=1e-3, atol=1e-8)
    assert np.all(np.diff(warp.inverse(np.linspace(-1e6, 1e6, 101))) > 0)


@given(st.floats(-8, 8))
def test_a_bend_keeps_the_length_of_the_unit_interval(w):
    values = bend(np.linspace(0, 1, 9)[:, None], np.array([w]))[:, 0]
    assert np.all(np.diff(values) > 0)
    assert np.ptp(values) == pytest.approx(1)
