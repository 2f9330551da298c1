"""Each learner's algebra, against differences and against refits."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.special import softmax

from sklearn_rkhsmeta import RKHSMetaModelCV
from sklearn_rkhsmeta._inputs.runs import Runs
from sklearn_rkhsmeta._learning.dense.inference import chain
from sklearn_rkhsmeta._learning.dense.kriging import Kriging
from sklearn_rkhsmeta._learning.dense.parts import Part, Warping
from sklearn_rkhsmeta._learning.dense.process import DenseProcess
from sklearn_rkhsmeta._learning.dense.recipe import enriched, plain_process, with_direction
from sklearn_rkhsmeta._learning.dense.rich_parts import Ripple
from sklearn_rkhsmeta._learning.dense.sites import Sites
from sklearn_rkhsmeta._learning.library import KernelChoice, KernelLibrary
from sklearn_rkhsmeta._learning.sparse.coefficients import Coefficients, with_constant
from sklearn_rkhsmeta._learning.sparse.effort import Effort
from sklearn_rkhsmeta._learning.sparse.evidence import Proposal
from sklearn_rkhsmeta._learning.sparse.kernel_evidence import KernelEvidence
from sklearn_rkhsmeta._learning.sparse.noise import RowNoise
from sklearn_rkhsmeta._learning.sparse.process import SparseProcess
from sklearn_rkhsmeta._learning.sparse.structure import Structure
from sklearn_rkhsmeta._learning.warps import UNBOUNDED, LogWarp, ResponseWarp, bend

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


def rich(study, runs):
    """Return hyperparameters with every kind of part, and their sites."""
    pilot = with_direction(plain_process(KernelLibrary(study), runs, UNBOUNDED))
    return enriched(pilot).plus(Ripple(np.array([-1.0, 9]), 0)), pilot.sites


@pytest.fixture(params=["dense", "sparse"])
def learner(request, study):
    library, runs = KernelLibrary(study), study.runs
    if request.param == "dense":
        hyper, sites = rich(study, runs)
        hyper = hyper.at(hyper.point + np.random.default_rng(0).normal(0, 0.2, len(hyper.point)))
        return DenseProcess.of([Kriging(hyper, sites)])
    structure = kernel_evidence(study).structure()
    return SparseProcess.of(structure, library, runs, ResponseWarp.standardising(runs))


def replicated(runs, **fields):
    rows = np.r_[:40, :15, :5]
    return replace(runs, X=runs.X[rows], **{name: values[rows] for name, values in fields.items()})


@pytest.mark.parametrize(
    "fields", [{}, {"clusters": np.arange(60) // 3}, {"noise_std": np.arange(60) / 300}]
)
@pytest.mark.parametrize("columns", [None, np.random.default_rng(1).normal(size=(3, 60))])
def test_the_dense_gradient_is_the_slope(study, fields, columns):
    hyper, sites = rich(study, replicated(study.runs, **fields))
    if columns is not None:
        parts = tuple(part for part in hyper.parts if not isinstance(part, Warping))
        hyper, sites = replace(hyper, parts=parts), replace(sites, columns=columns, n_pooled=2.5)
    point = np.random.default_rng(0).normal(0, 0.4, len(hyper.point))
    slopes = approx_fprime(point, lambda x: Kriging(hyper.at(x), sites).cost, 1e-7)
    gradient = Kriging(hyper.at(point), sites, with_slopes=True).gradient()
    assert_allclose(gradient, slopes, rtol=1e-3, atol=1e-3)


def test_replicates_give_the_likelihood_and_the_errors_of_their_rows(study):
    runs = replicated(replace(study.runs, X=np.nan_to_num(study.runs.X, nan=1.0)))
    hyper, sites = rich(study, runs)
    by_site = Kriging(hyper, sites)
    by_row = Kriging(hyper, Sites(sites.axes, runs, np.arange(60), np.arange(60)))
    priors = [sum(part.prior_cost(n) for part in hyper.parts) for n in (40, 60)]
    assert len(sites) == 40
    assert by_site.cost - priors[0] == pytest.approx(by_row.cost - priors[1], abs=1e-4)
    assert_allclose(by_site.leave_one_out().mean, by_row.leave_one_out().mean, atol=1e-4)
    assert_allclose(by_site.row_precision(np.arange(60)), by_row.precision, rtol=1e-3, atol=1e-3)


def test_a_chain_has_the_spread_of_the_posterior(study):
    """With the smoothness alone free, the posterior can be integrated."""
    pilot = plain_process(KernelLibrary(study), study.runs, UNBOUNDED)

    class Fixed(Part):
        def apply(self, e):
            for part in pilot.hyper.parts[:-1]:
                part.apply(e)
            return lambda by: np.empty(0)

    hyper = replace(pilot.hyper, parts=(Fixed(np.empty(0)), pilot.hyper.parts[-1]))
    grid = np.linspace(-8, 10, 73)
    density = softmax([-Kriging(hyper.at(np.array([x])), pilot.sites).cost for x in grid])
    mean, spread = density @ grid, np.sqrt(density @ (grid - density @ grid) ** 2)
    steps = islice(chain(Kriging(hyper, pilot.sites), np.random.default_rng(0)), 1500)
    draws = [step.state.hyper.point[0] for step in steps]
    assert_allclose([np.mean(draws), np.std(draws)], [mean, spread], atol=0.3 * spread)


def test_the_sparse_gradient_is_the_slope(study):
    state = kernel_evidence(study)._state
    free = list(state.covariance.parameters)
    state = state.at(state.hyper.moved(dict.fromkeys(free, -1.0)))

    def cost(parameter, step):
        return state.at(state.hyper.moved({parameter: -1.0 + step})).cost

    slopes = [(cost(p, 1e-4) - cost(p, -1e-4)) / 2e-4 for p in free]
    assert len({parameter.kind for parameter in free}) == 4
    assert_allclose(state.derivatives(free)[0], slopes, rtol=0.02, atol=5e-3)


@pytest.mark.parametrize("clusters", [None, np.arange(60) % 5])
def test_a_leave_one_out_mean_is_a_refit_without_its_rows(study, clusters):
    runs = replace(study.runs, weight=np.full(60, 1 / 60), clusters=clusters)
    hyper, sites = rich(study, runs)
    means, process = (
        Kriging(hyper, sites).leave_one_out().mean,
        DenseProcess.of([Kriging(hyper, sites)]),
    )
    for row in (10, 33, 59):
        without = process.given(runs.take(np.flatnonzero(runs.units != runs.units[row])))
        assert means[row] == pytest.approx(without.normals(runs.X[[row]])[0].mean[0], abs=1e-4)


def test_paths_have_the_stated_correlations(learner, study):
    """Each set of random features is a little off, so several are pooled."""
    X, rng = study.runs.X[10:16].copy(), np.random.default_rng(0)
    X[:, 0], X[:3, 1:] = np.linspace(310, 490, 6), X[0, 1:]
    (covariance,), (normal,) = learner._covariances(X), learner.normals(X, with_variance=True)
    draws = np.vstack([learner.paths(1000, rng)(X) for _ in range(20)])
    assert_allclose(covariance.diagonal(), normal.variance - normal.noise, rtol=1e-4)
    spreads = np.sqrt(covariance.diagonal())
    assert_allclose(np.cov(draws.T), covariance / np.outer(spreads, spreads), atol=0.05)


def test_a_row_of_a_known_cluster_has_the_conditional_law_of_the_joint_normal(study):
    runs = replace(study.runs, X=np.nan_to_num(study.runs.X, nan=1.0), clusters=np.arange(60) % 5)
    runs = replace(runs, weight=np.full(60, 1 / 60))
    hyper, sites = rich(study, runs)
    whole, rest = (
        Kriging(hyper, sites),
        DenseProcess.of([Kriging(hyper, sites)]).given(runs.head(59)),
    )
    (normal,) = rest.normals(runs.X[59:], True, runs.clusters[59:])
    precision = whole.precision[59, 59]
    assert normal.mean[0] == pytest.approx(whole.t[59] - whole.weights[59] / precision, abs=1e-5)
    assert normal.variance[0] / rest.members[0].variance == pytest.approx(1 / precision, rel=1e-4)


def test_a_section_is_the_mean_along_one_input(learner, study):
    X, grids = study.runs.X[10:13], {0: np.linspace(310, 490, 250), 1: np.arange(3.0)}
    for a, section in learner.sections(X, grids).items():
        moved = np.repeat(X, len(grids[a]), axis=0)
        moved[:, a] = np.tile(grids[a], len(X))
        (normal,) = learner.normals(moved)
        assert_allclose(section.ravel(), normal.warp.inverse(normal.mean), atol=2e-3)


@given(st.floats(-1, 1), st.sampled_from([-1, 1]))
def test_a_logarithmic_warp_is_undone_and_keeps_its_sign(curvature, sign):
    y = sign * np.exp(np.linspace(-20, 10, 30))
    warp = LogWarp.standardising(Runs(np.empty((30, 0)), y, np.full(30, 1 / 30))).at([curvature])
    slopes = (warp(y * (1 + 1e-6)) - warp(y)) / (1e-6 * y)
    assert_allclose(warp.inverse(warp(y)), y, rtol=1e-9)
    assert_allclose(np.exp(warp.log_slope(y)), slopes, rtol=1e-4)
    assert np.all(sign * warp.inverse(np.linspace(-1e6, 1e6, 101)) >= 0)


@given(st.floats(-3, 3), st.floats(0.01, 50))
def test_a_warp_is_undone_and_its_inverse_stays_finite(curvature, pole_distance):
    y = np.sort(np.random.default_rng(0).lognormal(size=30)) - 2
    runs = Runs(np.empty((30, 0)), y, np.full(30, 1 / 30))
    warp = replace(
        ResponseWarp.standardising(runs), curvature=curvature, pole_distance=pole_distance
    )
    slopes = (warp(y + 1e-6) - warp(y - 1e-6)) / 2e-6
    assert_allclose(warp.inverse(warp(y)), y, atol=1e-5)
    assert_allclose(np.exp(warp.log_slope(y)), slopes, rtol=1e-3, atol=1e-8)
    assert np.all(np.diff(warp.inverse(np.linspace(-1e6, 1e6, 101))) > 0)


@given(st.floats(-8, 8))
def test_a_bend_keeps_the_length_of_the_unit_interval(w):
    values = bend(np.linspace(0, 1, 9)[:, None], np.array([w]))[:, 0]
    assert np.all(np.diff(values) > 0)
    assert np.ptp(values) == pytest.approx(1)


@pytest.mark.parametrize("dispersion", [1e-9, 1e-4, 5e-3, 1.0])
def test_many_rows_of_twin_inputs_give_the_exact_coefficients(dispersion):
    """Single precision would spoil the first two, and is used for the others."""
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((5000, 1)), 2, axis=1)
    y = np.sin(4 * X[:, 0]) + np.sqrt(dispersion) * rng.normal(size=5000)
    study = RKHSMetaModelCV()._read_study(X, y, None)
    spectra = {a: KernelLibrary(study).spectrum(a, KernelChoice()) for a in (0, 1)}
    structure = Structure({(0,): 1.0, (1,): 1.0}, {}, spectra, {}, dispersion)
    features = structure.features(5000 / dispersion, 100)
    noise = RowNoise(np.full(5000, 1 / dispersion))
    fitted = Coefficients.given(features, np.ones(len(features)), X, y, noise)
    values = with_constant(features, X)
    q, _ = np.linalg.qr(np.vstack([values.T / np.sqrt(dispersion), np.eye(len(values))[1:]]))
    exact, spreads = q[:5000] @ (q[:5000].T @ y), np.sqrt(dispersion * np.sum(q[:5000] ** 2, 1))
    assert np.max(abs(fitted.coef @ values - exact) / spreads) < 0.1
    if dispersion > 1e-9:  # The saved root has single precision.
        assert_allclose(np.sqrt(fitted.variances(values)), spreads, rtol=0.02)
