import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.gaussian_process.kernels import RBF, Matern

from sklearn_rkhsmeta import ANOVAKernelTransformer, RKHSGroupLasso, kernels

POINTS = np.random.default_rng(0).random((25, 1))


def gram(X, new=None, **settings):
    return ANOVAKernelTransformer(**settings).fit(X).transform(X if new is None else new)


@pytest.mark.parametrize("name", oracle.FORMULAS)
def test_named_kernels_follow_their_formulas(name):
    x = POINTS[:, 0]
    under_uniform = gram(POINTS, kernel=name, input_distribution=stats.uniform(0, 1))
    assert_allclose(under_uniform, oracle.centred(name, x, x), atol=1e-6)
    unit = (x - x.min()) / np.ptp(x)
    assert_allclose(gram(POINTS, kernel=name), oracle.centred(name, unit, unit, unit), atol=1e-12)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(kernels.Matern(0.3, nu), Matern(0.3, nu=nu)) for nu in (0.5, 1.5, 2.5)]
    + [(kernels.Gaussian(0.3), RBF(0.3))],
)
def test_length_scales_mean_what_they_do_in_scikit_learn(ours, theirs):
    assert_allclose(ours(POINTS, POINTS.T), theirs(POINTS))


@pytest.mark.parametrize("basis", ["gram", "spectral"])
@pytest.mark.parametrize(
    "law",
    [
        stats.uniform(-3, 10),
        stats.norm(5, 2),
        stats.lognorm(1.5),
        stats.beta(0.5, 3),
        stats.cauchy(),
        stats.poisson(4),
        stats.randint(0, 10**6),
        stats.rv_discrete(values=([0.5, 2.0, 2.25], [0.2, 0.3, 0.5])),
    ],
    ids=lambda law: getattr(law, "dist", law).name,
)
def test_a_term_is_centred_under_any_law(law, basis):
    X = law.rvs(size=(80, 1), random_state=0)
    model = RKHSGroupLasso(input_distribution=law, basis=basis).fit(X, law.cdf(X[:, 0]) ** 2)
    term = model.predict_components(law.ppf((np.arange(20_000)[:, None] + 0.5) / 20_000))
    assert abs(term.mean()) < 1e-3 * term.std()


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="SciPy 1.15 added random variables")
def test_a_random_variable_serves_like_a_frozen_law():
    assert_allclose(
        gram(POINTS, input_distribution=stats.Normal(mu=1, sigma=2)),
        gram(POINTS, input_distribution=stats.norm(1, 2)),
        atol=1e-10,
    )


def test_unequal_levels_are_centred_under_their_law():
    X = np.array([["a"], ["a"], ["a"], ["b"], ["c"], ["c"]])
    assert_allclose(gram(X).mean(axis=0), 0, atol=1e-12)


def test_a_function_serves_as_a_kernel_and_kernels_go_by_column(g_data):
    X, y = g_data
    ours = RKHSGroupLasso(kernel=[oracle.FORMULAS["matern"], "quad", "matern", kernels.Matern()])
    named = RKHSGroupLasso(kernel={"x1": "quad"})
    assert_allclose(ours.fit(X, y).predict(X), named.fit(X, y).predict(X), atol=1e-5)
    assert named.kernels_[:2] == [kernels.Matern(), kernels.Polynomial(2)]


@pytest.mark.parametrize("basis", ["gram", "spectral"])
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, z: np.abs(x - z), "positive semi-definite"),
        (lambda x, z: 1 + x * z**2, "not symmetric"),
        (lambda x, z: 1.0, "matrix of shape"),
        (lambda x, z: np.nan * x * z, "not finite"),
    ],
)
def test_a_function_that_is_no_kernel_is_refused(g_data, function, message, basis):
    with pytest.raises(ValueError, match=message):
        RKHSGroupLasso(kernel=function, basis=basis).fit(*g_data)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: kernels.Matern(-1), "length_scale is -1"),
        (lambda: kernels.Matern(nu=2), "nu is 2"),
        (lambda: kernels.Gaussian(np.inf), "length_scale is inf"),
        (lambda: kernels.Polynomial(0), "degree is 0"),
        (lambda: kernels.Custom(3), "function is 3"),
    ],
)
def test_bad_kernel_parameters_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
