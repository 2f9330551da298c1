"""Derivatives against those of known functions, and against the predictions' own changes."""

import pickle

import numpy as np
import pandas as pd
import pytest
import saved_models
import saved_studies
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_rkhsmeta as rk

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_inside_at_and_beyond_the_ends_of_a_range():
    """The model is this parabola between the ends, and flat beyond them."""
    heat = 1.7e9 + np.linspace(0, 100, 30)
    model = rk.RKHSGroupLasso(kernel="gaussian", mu=1e-10).fit(heat[:, None], (heat - heat[9]) ** 2)
    inside, beyond = np.array([0, 1e-3, 40, 100 - 1e-3, 100]), np.array([-1e9, -1e-3, 100.001, 500])
    found = model.predict_gradient(1.7e9 + np.r_[inside, beyond][:, None])[:, 0]
    assert_allclose(found, np.r_[2 * (1.7e9 + inside - heat[9]), 0 * beyond], atol=0.01)


def test_an_input_that_spans_decades():
    dose = np.geomspace(1e-6, 1e2, 200)
    model = rk.RKHSGroupLasso(kernel="gaussian", mu_ratio=1e-6).fit(dose[:, None], np.log(dose))
    at = np.geomspace(1e-6, 50, 9)[:, None] * 1.01
    expected = (model.predict(at * 1.001) - model.predict(at * 0.999)) / (0.002 * at[:, 0])
    assert_allclose(model.predict_gradient(at)[:, 0], expected, rtol=1e-4)


def test_categories_gaps_and_inputs_that_do_nothing(plant):
    X, y = plant
    model = rk.RKHSGroupLasso(kernel="linear", mu_ratio=0.01).fit(X.assign(fixed=1.0), y)
    found = model.predict_gradient(X[:2].assign(heat=[400, np.nan], fixed=1.0))
    assert_allclose(
        found, [[0.01, np.nan, np.nan, 0, 0], [np.nan, np.nan, np.nan, 0, 0]], atol=1e-3
    )


def test_a_periodic_input_has_no_ends():
    X = pd.DataFrame({"angle": np.linspace(0, 6, 40)})
    model = rk.RKHSGroupLasso(kernel="linear", mu=1e-10, periodic={"angle": 2 * np.pi})
    at = pd.DataFrame({"angle": [-7, -1e-5, 0, 6.2, 2 * np.pi, 1000]})
    assert_allclose(model.fit(X, np.sin(X["angle"])).predict_gradient(at), np.cos(at), atol=1e-4)


@pytest.mark.parametrize("number", [3, 4])
def test_the_slopes_along_a_path_add_up_to_the_change(number):
    """Some of these predictions jitter by rounding."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    for name, stored, rows, _ in saved_studies.saved(number):
        model = pickle.loads(stored)
        start, end = np.full(len(rows[0]), 0.55), np.linspace(0.75, 0.85, len(rows[0]))
        slopes = model.predict_gradient(start + np.outer(nodes + 1, end - start) / 2)
        change = np.diff(model.predict([start, end]), axis=0)[0]
        tolerance = 1e-4 * np.ptp(model.predict(np.array(rows)))
        assert_allclose(
            weights @ (slopes @ (end - start)) / 2, change, atol=tolerance, err_msg=name
        )


@pytest.mark.parametrize("number", [1, 4])
def test_every_saved_estimator(number):
    X = saved_models.table()[0][1:9]
    step = np.array([0, 1e-5, ""], dtype=object)
    path = saved_models.FOLDER / f"models-format-{number}.pickle"
    for model in (pickle.loads(stored) for stored, _ in pickle.loads(path.read_bytes())):
        if hasattr(model, "predict"):
            inwards = np.where(X[:, 1] < 0.5, 1, -1)
            moved = X + np.where(inwards[:, None] > 0, step, step * [1, -1, 1])
            change = saved_models.output(model, moved) - saved_models.output(model, X)
            found = model.predict_gradient(X)
            assert_allclose(found[..., 1], (change.T * inwards).T / 1e-5, atol=2e-3)
            assert_array_equal(found[..., 2], np.nan)
