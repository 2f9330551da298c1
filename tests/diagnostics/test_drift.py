from itertools import product

import numpy as np
import pytest
from scipy.signal import lfilter

from sklearn_rkhsmeta import COSSOClassifier, MultiOutputMetaModel, RKHSGroupLasso, RKHSMetaModelCV

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rkhsmeta.SensitivityWarning")
SEEDS = range(3)


def has_drift(model, X, y, **given):
    return "drift" in [caution.kind for caution in model.fit(X, y, **given).summary().cautions]


def series(seed, n_rows=200):
    rng = np.random.default_rng(seed)
    X = rng.random((n_rows, 3))
    return X, X[:, 0] + lfilter([0.1], [1, -0.9], rng.normal(size=n_rows))


@pytest.mark.parametrize("seed", SEEDS)
def test_noise_with_a_memory_is_found_until_the_rows_are_shuffled(seed):
    X, y = series(seed)
    X[::9, 1], order = np.nan, np.random.default_rng(seed).permutation(200)
    assert has_drift(RKHSGroupLasso(), X, y)
    assert not has_drift(RKHSGroupLasso(), X[order], y[order])


def test_it_is_found_for_classes_and_for_many_outputs():
    X, y = series(0, 800)
    assert has_drift(COSSOClassifier(), X, y > 0.5)
    for count in (None, 1):
        model = MultiOutputMetaModel(RKHSGroupLasso(), n_components=count)
        assert has_drift(model, X, np.c_[y, 2 * y])


def test_the_remedies_end_it():
    X, y = series(0)
    model = RKHSMetaModelCV(kernel="linear", max_order=1, random_state=0)
    assert has_drift(model, X, y)
    assert not has_drift(model, X, y, groups=np.arange(200) * 10 // 200)
    assert not has_drift(model, np.c_[X, np.arange(200)], y)


@pytest.mark.parametrize("seed", SEEDS)
def test_sorted_tables_and_designs_get_none_though_the_model_misses_much(seed):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.integers(4, size=200) / 3, rng.random((200, 2))]
    grid = np.array(list(product(*(np.linspace(0, 1, k) for k in (3, 4, 16)))))
    start, other = rng.random((2, 50, 1, 3))
    walks = np.where(np.tri(4, 3, -1), other, start).reshape(-1, 3)

    def response(rows):
        return np.sin(9 * rows[:, 1]) + np.sin(7 * rows[:, 0] * rows[:, 2])

    y, model = response(X) + rng.normal(0, 0.3, 200), RKHSGroupLasso(max_order=1, mu_ratio=0.3)
    for keys in ([y], [-y, X[:, 0]], [X[:, 1]], [X[:, 0]], [X[:, 1], X[:, 0]]):
        assert not has_drift(model, X[np.lexsort(keys)], y[np.lexsort(keys)])
    for design in (grid, walks, X[:50].repeat(4, axis=0)):
        assert not has_drift(model, design, response(design))
    labels = np.array(["b", "a", "c"])[np.digitize(np.sort(y), [0, 1])]
    assert not has_drift(COSSOClassifier(mu_ratio=0.5), X[np.argsort(y)], labels)
