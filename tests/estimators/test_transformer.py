import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import uniform
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVR

from sklearn_rkhsmeta import ANOVAKernelTransformer
from sklearn_rkhsmeta.kernels._spectrum import SplineMoments

TRAIN, NEW = np.split(np.random.default_rng(0).random((36, 4)), [30])


def fitted(**settings):
    return ANOVAKernelTransformer(input_distribution=uniform(0, 1), **settings).fit(TRAIN)


def test_the_three_outputs_are_one_kernel():
    transformer = fitted()
    assert transformer.groups_[3:8] == [(3,), (0, 1), (0, 2), (0, 3), (1, 2)]
    blocks = [oracle.block("matern", NEW, TRAIN, group) for group in transformer.groups_]
    assert_allclose(transformer.transform(NEW), np.hstack(blocks), atol=1e-6)
    assert_allclose(fitted(output="sum").transform(NEW), sum(blocks), atol=1e-6)
    features = fitted(output="features")
    assert_allclose(features.transform(NEW) @ features.transform(TRAIN).T, sum(blocks), atol=1e-4)
    for (group, block), expected in zip(transformer.gram_blocks(NEW), blocks, strict=True):
        assert_allclose(block, expected, atol=1e-6, err_msg=str(group))


def test_the_correction_lifts_only_nearly_singular_blocks():
    transformer = fitted(kernel=["linear", "brownian"] * 2, groups=[(0,), (1,)])
    plain, lifted = (dict(transformer.gram_blocks(correction=on)) for on in (False, True))
    eigenvalues = np.linalg.eigvalsh(lifted[0,])
    assert eigenvalues[0] == pytest.approx(1e-8 * eigenvalues[-1], rel=1e-3)
    assert_array_equal(lifted[1,], plain[1,])
    with pytest.raises(ValueError, match="training rows"):
        transformer.gram_blocks(NEW, correction=True)


def test_changing_a_block_does_not_spoil_the_next():
    expected = dict(fitted().gram_blocks())
    for group, block in fitted().gram_blocks():
        assert_array_equal(block, expected[group])
        block[:] = 0


@pytest.mark.parametrize("output", ["blocks", "sum", "features"])
def test_columns_are_named_in_a_frame(plant, output):
    X = plant[0][:20]
    frame = ANOVAKernelTransformer(output=output).set_output(transform="pandas").fit_transform(X)
    assert frame.columns.is_unique
    assert ("kernel[19]" if output == "sum" else "heat × alloy[0]") in frame.columns


def test_the_sum_serves_a_precomputed_kernel(g_data):
    model = make_pipeline(ANOVAKernelTransformer(output="sum"), SVR(kernel="precomputed", C=300))
    X, y = g_data
    assert model.fit(X[:120], y[:120]).score(X[120:], y[120:]) > 0.8


def test_blocks_beyond_memory_are_refused():
    X = np.random.default_rng(0).random((20_000, 3))
    with pytest.raises(ValueError, match="GiB.*output='features'"):
        ANOVAKernelTransformer().fit_transform(X)


@pytest.mark.parametrize("n_levels", [None, 300])
def test_too_many_features_are_refused_before_the_inputs_are_decomposed(n_levels, monkeypatch):
    rng, decomposed, centre = np.random.default_rng(0), [], SplineMoments.centre
    monkeypatch.setattr(
        SplineMoments, "centre", lambda *args: decomposed.append(1) or centre(*args)
    )
    X = rng.random((50, 500)) if n_levels is None else rng.integers(n_levels, size=(2000, 12))
    listed = None if n_levels is None else list(range(12))
    with pytest.raises(ValueError, match="features, and the limit is 4,194,304"):
        ANOVAKernelTransformer(output="features", categorical_features=listed).fit(X)
    assert len(decomposed) <= 2
