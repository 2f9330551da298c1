"""The sampling laws and the statistics, on functions whose tails are known exactly."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_rkhsmeta._questions.propagation import estimates
from sklearn_rkhsmeta._questions.sampling.importance import (
    NormalLaw,
    ScoreSpace,
    law_of_events,
    law_of_tails,
    weighted_quantiles,
)

#: A function of standard normal inputs, and the value that it passes with a small probability.
TAILS = {
    "plane": (lambda z: z.sum(axis=1) / 6**0.5, stats.norm.isf),
    "four parts": (lambda z: abs(z[:, :2]).max(axis=1), lambda p: stats.norm.isf(p / 4)),
    "small ball": (
        lambda z: -np.sum((z[:, :3] - 0.5) ** 2, axis=1),
        lambda p: -stats.ncx2(3, 0.75).ppf(p),
    ),
    "second mechanism": (
        lambda z: np.maximum(z[:, 0], 8 * (z[:, 1] - 3.5)),
        lambda p: 8 * (stats.norm.isf(p) - 3.5),
    ),
}


def test_a_normal_law_has_its_density_and_its_moments():
    rng = np.random.default_rng(0)
    axes, spreads = np.linalg.qr(rng.normal(size=(4, 2)))[0], np.array([0.3, 2.0])
    normal, z = NormalLaw(rng.normal(size=4), axes, spreads), rng.normal(size=(5, 4))
    covariance = np.eye(4) + axes * (spreads**2 - 1) @ axes.T
    expected = stats.multivariate_normal(normal.mean, covariance).logpdf(z)
    assert_allclose(normal.log_ratio(z.T), expected - stats.norm.logpdf(z).sum(axis=1))
    root = normal.moved(np.eye(4)) - normal.mean
    assert_allclose(root.T @ root, covariance)


@pytest.mark.parametrize("name", TAILS)
@pytest.mark.parametrize("whole", [True, False])
def test_one_in_a_million_is_found(name, whole):
    (f, limit), rng = TAILS[name], np.random.default_rng(0)
    find = law_of_tails if whole else law_of_events
    law = find(lambda z: f(z)[:, None] - limit(1e-6), ScoreSpace(6, 6), 6, rng)
    z = law.draw(8192, rng)
    assert law.weights(z) @ (f(z) > limit(1e-6)) == pytest.approx(1e-6, rel=0.25)


def test_weighted_quantiles_are_those_of_repeated_rows():
    rng, levels = np.random.default_rng(0), np.array([0.013, 0.507, 0.961])
    samples, counts = rng.normal(size=(3, 40)), rng.integers(1, 5, 40)
    expected = np.quantile(samples.repeat(counts, axis=1), levels, axis=1, method="inverted_cdf")
    assert_array_equal(weighted_quantiles(samples, counts / counts.sum(), levels), expected.T)


def test_with_no_doubt_in_the_model_an_interval_is_that_of_the_sampling():
    rng, held = np.random.default_rng(0), []
    for y in rng.normal(size=(300, 1, 400)):
        draws = np.broadcast_to(y, (1, 100, 400))
        weights = np.full(400, 1 / 400)
        sample = SimpleNamespace(weights=weights, values=y, draw_weights=weights, draws=draws)
        mean = estimates.estimate(sample, 0, estimates.mean, 0.8)
        chance = estimates.probability(sample, y[0] - 1, draws[0] - 1, 0.8)
        held.append([mean[1] < 0 < mean[2], chance[1] < stats.norm.sf(1) < chance[2]])
    assert_allclose(np.mean(held, axis=0), 0.8, atol=0.08)
