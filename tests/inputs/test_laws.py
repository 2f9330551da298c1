"""A declared law stays what it is, and is integrated as SciPy defines it."""

import copy
import pickle
import threading

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from sklearn_rkhsmeta import PickFreezeDesign, RKHSGroupLasso, SobolSelector
from sklearn_rkhsmeta._inputs import scipy_internals
from sklearn_rkhsmeta._inputs.distributions import read_distribution
from sklearn_rkhsmeta._inputs.laws import Law

new_laws = pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy's random variables")
U = np.random.default_rng(0).uniform(0.01, 0.99, (60, 2))


def normal():
    return stats.Normal(mu=3, sigma=0.5)


#: Each random variable, and its variance by another route.
VARIABLES = {
    "normal": (normal, 0.25),
    "shifted": (lambda: 2 * normal() + 1, 1.0),
    "mixture": (lambda: stats.Mixture([normal(), stats.Normal(mu=5, sigma=0.5)]), 1.25),
    "truncate": (lambda: stats.truncate(normal(), 2.5, 4), stats.truncnorm(-1, 2, 3, 0.5).var()),
    "exp": (lambda: stats.exp(normal() - 3), stats.lognorm(0.5).var()),
    "log": (lambda: stats.log(stats.Uniform(a=1, b=2)), 1 - 2 * np.log(2) ** 2),
    "abs": (lambda: abs(normal() - 3), stats.halfnorm(scale=0.5).var()),
    "cube": (lambda: stats.Uniform(a=-1, b=1) ** 3, 1 / 7),
    "reciprocal": (lambda: 1 / stats.Uniform(a=1, b=2), 0.5 - np.log(2) ** 2),
}


def linear(law, **settings):
    laws = [law, stats.uniform()]
    return RKHSGroupLasso(
        kernel="linear", max_order=1, mu_ratio=1e-7, input_distribution=laws, **settings
    )


def variance_seen(model):
    """Return the variance of the first input, from a fit of y = x0 + x1 with x1 uniform."""
    return model.total_indices_[0] / model.total_indices_[1] / 12


def rows(quantile):
    X = np.column_stack([quantile(U[:, 0]), U[:, 1]])
    return X, X.sum(axis=1)


def reloaded(value):
    return pickle.loads(pickle.dumps(value))


@new_laws
@pytest.mark.parametrize("name", VARIABLES)
def test_a_random_variable_survives_copying_and_saving(name):
    make, variance = VARIABLES[name]
    X, y = rows(make().icdf)
    fitted = linear(make()).fit(X, y)
    assert variance_seen(fitted) == pytest.approx(variance, rel=2e-3)
    for model in (clone(linear(make())), reloaded(fitted), copy.deepcopy(fitted)):
        assert_allclose(model.input_distribution[0].icdf(U[:, 0]), X[:, 0])
    design = PickFreezeDesign(make(), n_features=3, n_subsets=4, n_samples=2)
    assert_array_equal(next(reloaded(design).batches()), next(design.batches()))


@new_laws
def test_a_law_that_others_have_copied_is_mended():
    X, y = rows(normal().icdf)
    grid = {"input_distribution": [[normal(), stats.uniform()]]}
    searched = GridSearchCV(linear(None), grid, cv=2).fit(X, y).best_estimator_
    selected = SobolSelector(linear(normal())).fit(X, y)
    for model in (searched, selected, linear(reloaded(normal())).fit(X, y)):
        assert variance_seen(model) == pytest.approx(0.25, rel=2e-3)


@new_laws
def test_a_model_is_saved_with_its_law_by_joblib(tmp_path):
    law = stats.exp(normal())
    joblib.dump(linear(law), tmp_path / "model")
    assert joblib.load(tmp_path / "model").input_distribution[0].icdf(0.5) == law.icdf(0.5)


class Stretched:
    def __init__(self, width=1.0):
        self.width = width

    def ppf(self, p):
        return self.width * np.asarray(p)

    def support(self):
        return 0.0, self.width


class Forgetful(Stretched):
    def __reduce__(self):
        return Forgetful, ()


@pytest.mark.parametrize("use", [clone, pickle.dumps, lambda model: model.fit(U, U[:, 0])])
def test_a_law_whose_copy_differs_is_refused(use):
    with pytest.raises(ValueError, match="another law when it is copied.*frozen distribution"):
        use(linear(Forgetful(2.0)))


def test_a_law_that_cannot_be_saved_fits_and_says_so_when_saved():
    law = Stretched(2.0)
    law.lock = threading.Lock()
    model = linear(law).fit(*rows(law.ppf))
    assert variance_seen(model) == pytest.approx(4 / 12, rel=1e-3)
    with pytest.raises(pickle.PicklingError, match="input_distribution cannot be saved"):
        pickle.dumps(model)


class Ramp(stats.rv_continuous):
    """Its density is infinite at 0, and SciPy knows no formula for its quantiles."""

    n_values = 0

    def _cdf(self, x):
        Ramp.n_values += np.size(x)
        return np.sqrt(x)


@pytest.mark.parametrize(
    "law",
    [stats.vonmises(4, loc=1), stats.geninvgauss(-2, 0.05), stats.foldcauchy(5), Ramp(a=0, b=1)],
)
def test_a_tabulated_quantile_inverts_the_distribution_function(law):
    p = np.r_[1e-5, U[:, 0], 1 - 1e-5]
    assert_allclose(law.cdf(read_distribution(law, "x").quantile(p)), p, atol=2e-6)


def test_a_searched_quantile_is_not_searched_for_each_node(monkeypatch):
    monkeypatch.setattr(Ramp, "n_values", 0)
    model = linear(Ramp(a=0, b=1)).fit(*rows(np.square))
    assert variance_seen(model) == pytest.approx(1 / 5 - 1 / 9, rel=1e-3)
    assert Ramp.n_values < 3 * 2048  # A search would take a dozen for each of the nodes.


@pytest.mark.parametrize("power", [1.5, 2, 3])
def test_a_heavy_discrete_tail_keeps_each_probability(power):
    distribution = read_distribution(stats.zipf(power), "x")
    law = Law.of(distribution)
    assert_allclose(law.weights[:500], np.arange(1, 501.0) ** -power / special.zeta(power), 1e-5)
    beyond = special.zeta(power, law.high + 1) / special.zeta(power)
    assert beyond == pytest.approx(1e-5, rel=0.02)


@pytest.mark.parametrize(
    "law",
    [
        stats.rv_discrete(values=([0.1, 0.25, 7.0], [0.2, 0.5, 0.3])),
        stats.binom(9, 0.4, loc=0.1),
        stats.betabinom(12, 2, 3),
    ],
)
@pytest.mark.parametrize("categorical", [[], [0]])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_discrete_law_knows_its_values_after_rounding(law, categorical, dtype):
    X, y = rows(law.ppf)
    model = linear(law, categorical_features=categorical).fit(X.astype(dtype), y)
    # The effect of a level that no row has is unknown.
    assert variance_seen(model) == pytest.approx(law.var(), rel=0.1 if categorical else 1e-3)
    X[0, 0] += 1e-3
    with pytest.raises(ValueError, match="allows its own values only"):
        model.fit(X.astype(dtype), y)


@pytest.mark.parametrize("law", [stats.randint(0, 1001), stats.randint(0, 10**9), stats.zipf(2)])
def test_a_declared_law_keeps_to_the_limit_on_levels(law):
    X, y = rows(lambda p: np.ceil(5 * p))
    with pytest.raises(ValueError, match="'x0' has at least .* levels.*limit is 1,000"):
        linear(law, categorical_features=[0]).fit(X, y)


def test_what_is_assumed_of_the_insides_of_scipy():
    class OnlyCdf(stats.rv_continuous):
        def _cdf(self, x):
            return x

    assert scipy_internals.lacks_quantile_formula(OnlyCdf(a=0, b=1))
    assert not scipy_internals.lacks_quantile_formula(stats.norm)
    if hasattr(stats, "Normal"):
        copy = pickle.loads(pickle.dumps(stats.Normal(mu=3.0, sigma=2.0)))
        assert scipy_internals.is_miscopied_normal(copy) == (copy.mean() != 3)
        assert not scipy_internals.is_miscopied_normal(stats.Normal())
