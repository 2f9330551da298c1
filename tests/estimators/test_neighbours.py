"""The estimators beside Dask, skops, sparse matrices and polars."""

import os
import platform
import subprocess
import sys
import tracemalloc

import dask
import numpy as np
import polars as pl
import pytest
import skops.io
from dask.base import tokenize
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import uniform
from sklearn.base import clone

import sklearn_rkhsmeta as rkhs

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
X = np.random.default_rng(0).random((40, 3))
X[X < 0.4] = 0
y = X[:, 0] + X[:, 1] ** 2
MODELS = [
    (rkhs.RKHSGroupLasso(mu_weights={(0, 1): 2.0}, input_distribution={0: uniform()}), y),
    (rkhs.RKHSMetaModelCV(kernel="linear", scoring="r2", cv=2), y),
    (rkhs.COSSOClassifier(class_weight={False: 2, True: 1}), y > 0.7),
    (rkhs.COSSORegressorCV(random_state=0), y),
    (rkhs.MultiOutputMetaModel(rkhs.RKHSGroupLasso()), np.c_[y, y**2]),
    (rkhs.ANOVAKernelTransformer(), y),
    (rkhs.SobolSelector(rkhs.RKHSGroupLasso(), threshold="auto"), y),
]


def answer(model, table):
    found = model.predict(table) if hasattr(model, "predict") else model.transform(table)
    return found.toarray() if sparse.issparse(found) else found


@pytest.mark.parametrize(("model", "target"), MODELS)
def test_dask_skops_and_sparse_input_change_nothing(model, target):
    fitted, other = clone(model).fit(X, target), clone(model).fit(X[:, ::-1], target)
    assert tokenize(fitted) != tokenize(other)
    ((passed, _),) = dask.compute([fitted, dask.delayed(len)(X)], scheduler="synchronous")
    saved = skops.io.dumps(fitted)
    opened = skops.io.loads(saved, trusted=skops.io.get_untrusted_types(data=saved))
    for copy in (passed, opened, clone(model).fit(sparse.coo_array(X), target)):
        assert_allclose(answer(copy, sparse.csr_matrix(X)), answer(fitted, X), atol=1e-12)
    for name in ("sobol_indices_", "class_weight", "mu_weights"):
        assert getattr(opened, name, None) == getattr(fitted, name, None)


@pytest.mark.parametrize("shape", [(1_000_000, 100), (10, 1_000_000)])
def test_a_large_sparse_matrix_is_refused_before_memory_is_taken(shape):
    matrix, response = sparse.coo_array(shape), np.zeros(shape[0])
    tracemalloc.start()
    with pytest.raises(ValueError, match="sparse matrix of shape .* limit"):
        rkhs.SobolSelector().fit(matrix, response)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**26


@pytest.mark.parametrize("n_classes", [2, 3])
def test_log_probabilities_stay_finite(n_classes, monkeypatch):
    model = rkhs.COSSOClassifier().fit(X, np.argsort(y).argsort() * n_classes // 40)
    assert_allclose(np.exp(model.predict_log_proba(X)), model.predict_proba(X))
    extreme = 1e4 * model.decision_function(X)
    monkeypatch.setattr(model, "decision_function", lambda _: extreme)
    assert -np.inf < model.predict_log_proba(X).min() < -1000


@pytest.mark.skipif(not hasattr(pl, "Categories"), reason="this polars has no shared categories")
def test_suggested_runs_keep_the_rarer_types_of_polars():
    alloys = pl.Categorical(pl.Categories("alloy", "plant", pl.UInt8))
    alloy, count = pl.Series(["tin", "zinc"] * 20, dtype=alloys), pl.Series(np.arange(40) % 7)
    table = pl.DataFrame({"heat": y, "alloy": alloy, "count": count.cast(pl.UInt128)})
    model = rkhs.COSSORegressorCV(random_state=0).fit(table, y + X[:, 2] + np.arange(40) % 2)
    assert_array_equal(pl.concat([table, rkhs.suggest_runs(model, 2)]).shape, (42, 3))


FAULTS = """
import resource
import numpy as np
from sklearn_rkhsmeta._parallel import reserved_heap

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(100):
        np.ones(2**17)
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

with reserved_heap():
    inside = faults()
print(inside, faults())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_temporaries_reuse_their_pages_under_the_setting_of_dasks_workers():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    printed = subprocess.check_output([sys.executable, "-c", FAULTS], env=environment)
    inside, after = map(int, printed.split())
    assert 10 * inside < after
