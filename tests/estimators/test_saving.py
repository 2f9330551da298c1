import pickle
import pickletools

import joblib
import numpy as np
import pytest
import saved_models
import saved_studies
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import sklearn_rkhsmeta as rkhs
from sklearn_rkhsmeta._fitted import result
from sklearn_rkhsmeta._saving import plain as saving

X, y = saved_models.table()


@pytest.fixture(scope="module")
def models():
    return saved_models.fitted_models()


def test_round_trips_give_identical_output(models, tmp_path):
    for number, model in enumerate(models):
        path = tmp_path / f"{number}.joblib"
        joblib.dump(model, path)
        for copy in (pickle.loads(pickle.dumps(model)), joblib.load(path, mmap_mode="r")):
            assert_array_equal(saved_models.output(copy, X), saved_models.output(model, X))


def test_a_pickle_names_no_private_module(models):
    texts = [arg for _, arg, _ in pickletools.genops(pickle.dumps(models)) if isinstance(arg, str)]
    modules = {text for text in texts if text.startswith("sklearn_rkhsmeta")}
    assert modules == {"sklearn_rkhsmeta", "sklearn_rkhsmeta.kernels"}


@pytest.mark.parametrize("number", range(1, saving.FORMAT + 1))
def test_models_saved_in_every_format_open_whole(number, models):
    records = pickle.loads((saved_models.FOLDER / f"models-format-{number}.pickle").read_bytes())
    for (stored, expected), fresh in zip(records, models, strict=False):
        model = pickle.loads(stored)
        assert_allclose(saved_models.output(model, X[:8]), expected, atol=1e-9)
        assert [name for name in vars(fresh) if not hasattr(model, name)] == []
        if hasattr(model, "sobol_indices_"):
            assert model.summary().groups == model.sobol_indices_
    assert len(records) == {1: 10, 2: 11, 3: 11, 4: 11, 5: 12}[number]


def test_a_newer_format_is_refused(models, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(saving, "FORMAT", saving.FORMAT + 1)
        stored = pickle.dumps(models[0])
    with pytest.raises(ValueError, match=f"format {saving.FORMAT + 1}.*Upgrade"):
        pickle.loads(stored)


def test_a_spectral_model_does_not_grow_with_the_rows():
    few, many = (
        len(
            pickle.dumps(
                rkhs.RKHSGroupLasso(mu_ratio=0.1).fit(*rkhs.datasets.g_function(3).sample(n))
            )
        )
        for n in (1000, 20_000)
    )
    assert many < 1.5 * few


@pytest.mark.parametrize("model", [rkhs.RKHSGroupLasso(), rkhs.COSSORegressorCV(random_state=0)])
def test_an_interrupted_fit_leaves_the_model_as_it_was(model, g_data, monkeypatch):
    fitted, unfitted = clone(model).fit(X, y), clone(model)
    before = fitted.predict(X)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(result, "by_input", interrupt)
    for estimator in (fitted, unfitted):
        with pytest.raises(KeyboardInterrupt):
            estimator.fit(*g_data)
    assert_array_equal(fitted.predict(X), before)
    with pytest.raises(NotFittedError):
        unfitted.predict(X)


def test_a_refused_fit_leaves_the_model_as_it_was(models, g_data):
    for model in models:
        before = saved_models.output(model, X)
        with pytest.raises(ValueError, match="infinity"):
            model.fit(g_data[0] * np.inf, 1 + g_data[1].round() ** 2)
        assert_array_equal(saved_models.output(model, X), before)


@pytest.mark.parametrize("number", range(2, saving.FORMAT + 1))
@pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
def test_saved_studies_answer_as_they_did(number):
    for name, stored, rows, expected in saved_studies.saved(number):
        model = pickle.loads(pickle.dumps(pickle.loads(stored)))
        found = saved_studies.answers(model, np.array(rows))
        if (number, name) == (3, "bounded"):
            # That release overflowed for a row whose whole law rests on the bound, here 0.
            quantiles = np.array(expected["predict_quantiles"])
            expected["predict_quantiles"] = np.where(quantiles > 1e100, 0.0, quantiles)
        if (number, name) == (3, "two_outputs"):
            # That release took the variances that weigh an aggregate for known.
            old, new = np.array(expected.pop("intervals")), np.array(found["intervals"])
            assert np.all((new - old) * [-1, 1] > -0.005)
            assert_allclose(new, old, atol=0.1)
        if number in (3, 4) and name in ("decades", "jump", "curves"):
            # Those releases added doubt to the intervals that was not in the draws.
            old, new = np.array(expected.pop("intervals")), np.array(found["intervals"])
            assert_allclose(new.mean(axis=1), old.mean(axis=1), atol=0.08)
            assert_allclose(np.log(np.diff(new) / np.diff(old)), 0, atol=np.log(2.2))
        for key, values in expected.items():
            # The intervals are quantiles of random draws, and a tiny variance has lost digits.
            share = 2e-3 if key in ("std", "predict_noise") else 1e-4
            tolerance = 0.06 if key == "intervals" else share * np.nanmax(np.abs(values))
            assert_allclose(found[key], values, atol=tolerance, err_msg=f"{key} of {name}")


def test_the_saved_files_hold_every_stored_class():
    blobs = []
    for number in range(2, saving.FORMAT + 1):
        path = saved_models.FOLDER / f"models-format-{number}.pickle"
        blobs += [record[0] for record in pickle.loads(path.read_bytes())]
        blobs += [record[1] for record in saved_studies.saved(number)]
    again = pickle.dumps([pickle.loads(blob) for blob in blobs])
    texts = {arg for _, arg, _ in pickletools.genops(again) if isinstance(arg, str)}
    assert set(saving._STORED) - texts == set()
