"""Workers change no result, and threads leave BLAS as they found it."""

import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_rkhsmeta import RKHSGroupLasso, RKHSMetaModelCV, randomized_pick_freeze
from sklearn_rkhsmeta._parallel import blas, own_threads, threaded_rows

X = np.random.default_rng(0).random((40, 2))
#: Seconds after which a thread that waits for another gives up, so that a failure cannot hang.
PATIENCE = 60


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_every_backend_gives_the_serial_results(backend, capsys):
    law = stats.exp(stats.Normal(mu=-1, sigma=1)) if hasattr(stats, "Normal") else stats.expon()

    def results(n_jobs):
        search = RKHSMetaModelCV(
            kernel=lambda x, z: (1 + x * z) ** 2,
            input_distribution=law,
            basis="subset",
            mu_ratios=[0.01],
            cv=2,
            scoring="r2",
            n_jobs=n_jobs,
            random_state=0,
        )
        sizes = {"n_features": 4, "n_subsets": 12, "n_samples": 50, "random_state": 0}
        screening = randomized_pick_freeze(
            lambda X: X[:, 1], law, **sizes, n_jobs=n_jobs, verbose=1
        )
        scores = search.fit(X, X.sum(axis=1)).cv_results_["mean_test_score"]
        return np.r_[scores, screening.first_order_indices]

    serial = results(None)
    capsys.readouterr()
    with joblib.parallel_config(backend):
        assert_array_equal(results(2), serial)
    assert "32/32" in capsys.readouterr().out


def blas_threads():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


def test_the_fit_that_starts_first_may_end_first():
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))
    seen = set()

    def fit(began, awaited):
        def weight(group):
            began.set()
            assert awaited.wait(PATIENCE)
            seen.update(blas_threads())
            return 1.0

        RKHSGroupLasso(max_order=1, mu_weights=weight).fit(X, X[:, 0])

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before = blas_threads()
        first = pool.submit(fit, first_began, second_began)
        assert first_began.wait(PATIENCE)
        second = pool.submit(fit, second_began, first_ended)
        first.result()
        first_ended.set()
        second.result()
        assert blas_threads() == before
    assert seen <= {1}


def test_another_thread_can_set_the_count_after_a_fit():
    def limited():
        with threadpool_limits(3, "blas"):
            return blas_threads()

    with ThreadPoolExecutor(1) as fitter, ThreadPoolExecutor(1) as other:
        expected = other.submit(limited).result()
        fitter.submit(RKHSGroupLasso().fit, X, X[:, 0]).result()
        assert other.submit(limited).result() == expected


class PerThreadLibrary:
    """Keeps a count for each thread, as MKL does."""

    def __init__(self):
        self._state = threading.local()

    def get_num_threads(self):
        return getattr(self._state, "count", 4)

    def set_num_threads(self, count):
        self._state.count = count


def test_a_count_that_each_thread_has_is_lowered_in_every_helper_thread(monkeypatch):
    library, threads = PerThreadLibrary(), set()
    monkeypatch.setattr(blas, "_libraries", lambda: [library])

    def count(rows=None):
        threads.add(threading.get_ident())
        return np.array([library.get_num_threads()])

    with own_threads(), own_threads():
        assert_array_equal(threaded_rows(count, np.empty(10_000)), 1)
    assert threading.get_ident() not in threads
    assert library.get_num_threads() == 4
