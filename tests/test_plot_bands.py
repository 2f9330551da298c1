"""Bands and error bars show the model's own deviations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from sklearn_rkhsmeta import COSSORegressor, COSSORegressorCV, RKHSMetaModelCV, plot

RNG = np.random.default_rng(0)
X = np.column_stack([RNG.random(150), np.arange(150) % 3])
Y = RNG.poisson(np.exp(1 + np.sin(4 * X[:, 0]) + X[:, 1] / 2)).astype(float)


@pytest.fixture(scope="module")
def regressor():
    return RKHSMetaModelCV(categorical_features=[1], random_state=0).fit(X, Y)


def band_of(ax):
    """Return the curve's points, and the band's lower and upper end at each."""
    points, (path,) = ax.lines[0].get_xdata(), ax.collections[0].get_paths()
    heights = [path.vertices[path.vertices[:, 0] == x, 1] for x in points]
    return points, np.array([min(h) for h in heights]), np.array([max(h) for h in heights])


def test_a_curves_band_is_its_deviation(regressor):
    for model in (regressor, COSSORegressorCV(family="poisson", random_state=0).fit(X, Y)):
        points, low, high = band_of(plot.component(model, X, 0, confidence_level=0.8))
        both = model.predict_components(np.column_stack([points, 0 * points]), return_std=True)
        mean, std = (values[:, model.groups_.index((0,))] for values in both)
        assert_allclose([low, high], norm(mean, std).interval(0.8))
        assert not plot.component(model, X, 0, confidence_level=None).collections


def test_bars_have_their_intervals(regressor):
    (lines,) = plot.component(regressor, X, 1).collections
    both = regressor.predict_components(X[:3], return_std=True)
    mean, std = (values[:, regressor.groups_.index((1,))] for values in both)
    assert_allclose(np.array(lines.get_segments())[:, :, 0].T, norm(mean, std).interval(0.9))


def test_a_named_kernel_gets_a_band_from_its_training_rows():
    model = COSSORegressor(family="poisson", mu_ratio=0.1).fit(X, Y)
    assert not plot.component(model, X, 0).collections
    points, low, high = band_of(plot.component(model, X, 0, y=Y, confidence_level=0.99))
    truth = np.sin(4 * points) - np.sin(4 * X[:, 0]).mean()
    assert np.mean((low < truth) & (truth < high)) > 0.9
    assert np.median(high - low) < 0.8


def test_predictions_have_error_bars_when_asked(regressor):
    ax = plot.predicted_vs_observed(regressor, X, Y, confidence_level=0.5)
    ends = np.array(ax.collections[1].get_segments())[:, :, 1].T
    assert_allclose(ends, regressor.predict_quantiles(X, [0.25, 0.75]).T)
    with pytest.raises(ValueError, match="COSSORegressor gives no error bars"):
        plot.predicted_vs_observed(COSSORegressor().fit(X, Y), X, Y, confidence_level=0.5)
    with pytest.raises(ValueError, match="confidence_level is 90"):
        plot.component(regressor, X, 0, confidence_level=90)
