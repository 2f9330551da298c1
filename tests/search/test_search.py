import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import uniform
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, LeaveOneOut
from threadpoolctl import threadpool_info

from sklearn_rkhsmeta import RKHSMetaModelCV, RKHSRidgeGroupSparse, datasets

PAPERS = {"kernel": "matern", "max_order": 2, "input_distribution": uniform(0, 1)}


def searcher(**settings):
    return RKHSMetaModelCV(**PAPERS | {"random_state": 0} | settings)


@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error"])
def test_the_results_are_those_of_grid_search(scoring):
    g_data = datasets.g_function(3).sample(60, noise=0.1, random_state=0)
    shared = {"cv": KFold(3), "scoring": scoring}
    exact = {"basis": "gram", "tol": 1e-10}
    ours = searcher(mus=[1e-2, 1e-3], gammas=[0, 0.05], **shared, **exact).fit(*g_data)
    grid = [{key: [value] for key, value in point.items()} for point in ours.cv_results_["params"]]
    theirs = GridSearchCV(RKHSRidgeGroupSparse(**PAPERS, **exact), grid, **shared).fit(*g_data)
    for key in ("mean_test_score", "std_test_score", "split2_test_score", "rank_test_score"):
        assert_allclose(ours.cv_results_[key], theirs.cv_results_[key], atol=1e-6)
    assert (ours.best_params_, ours.best_index_) == (theirs.best_params_, theirs.best_index_)
    assert_allclose(ours.predict(g_data[0]), theirs.predict(g_data[0]), atol=1e-6)


@pytest.mark.parametrize("scoring", [None, "r2"])
def test_a_separate_set_scores_and_is_not_trained_on(g_data, scoring):
    X, y = g_data
    model = searcher(basis="gram", tol=1e-9, scoring=scoring)
    model.fit(X[:100], y[:100], X_val=X[100:], y_val=y[100:])
    assert model.best_score_ == pytest.approx(model.score(X[100:], y[100:]), abs=1e-6)


def test_without_refit_the_model_is_the_first_splits(g_data):
    X, y = g_data
    model = searcher(cv=KFold(3), refit=False, basis="gram", tol=1e-9).fit(X, y)
    first = model.cv_results_["split0_test_score"][model.best_index_]
    assert model.score(X[:50], y[:50]) == pytest.approx(first, abs=1e-6)


@pytest.mark.parametrize("cv", [None, GroupKFold(3)])
def test_groups_stay_on_one_side(g_data, cv):
    X, y = g_data
    labels, held_out = (X[:, 3] * 6).astype(int), []

    def scorer(model, X_test, y_test):
        held_out.append(np.bincount((X_test[:, 3] * 6).astype(int), minlength=6))
        return model.score(X_test, y_test)

    searcher(cv=cv, scoring=scorer, mu_ratios=[0.1], gammas=[0]).fit(X, y, groups=labels)
    assert set(np.ravel(held_out)) == {0, 25}


def test_leave_one_out_has_a_score(g_data):
    X, y = g_data
    model = searcher(cv=LeaveOneOut(), mu_ratios=[1, 0.01], gammas=[0]).fit(X[:30], y[:30])
    assert model.cv_results_["mean_test_score"][0] < 0 < model.best_score_


def test_rows_of_weight_zero_take_no_part(g_data):
    X, y = g_data
    weight = 1.0 * (np.arange(150) % 3 > 0)
    model = searcher(cv=KFold(2), mu_ratios=[0.01], scoring="r2")
    clean = model.fit(X, y, weight).best_score_
    assert model.fit(X, np.where(weight, y, 99), weight).best_score_ == clean


def test_the_two_step_search_tries_gammas_near_the_best_mu_only(g_data):
    ratios = 0.5 ** np.arange(2, 14)
    results = (
        searcher(search="two_step", mu_ratios=ratios, gammas=[0.1, 0.01]).fit(*g_data).cv_results_
    )
    first = results["param_gamma"] == 0
    best = results["param_mu"][first][results["mean_test_score"][first].argmax()]
    assert (first.sum(), len(first)) == (12, 18)
    assert_allclose(np.unique(results["param_mu"][~first]), [best / 2, best, best * 2])


def test_the_default_grid_goes_on_until_the_error_turns():
    X, y = datasets.ishigami().sample(150, noise=0.3, random_state=0)
    model = searcher(input_distribution="empirical").fit(X, y)
    assert model.cv_results_["param_mu"].min() < model.mu_ < model.mu_max_ / 2**8


def test_max_groups_bounds_the_search(g_data):
    for kernel in ("matern", "auto"):
        assert sorted(searcher(kernel=kernel, max_groups=3).fit(*g_data).groups_) == [
            (0,),
            (1,),
            (2,),
        ]


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_results_do_not_depend_on_n_jobs(g_data, backend):
    threads = [pool["num_threads"] for pool in threadpool_info()]
    settings = {"cv": [(np.arange(100), np.arange(100, 150))], "mu_ratios": [0.1, 0.01, 0.001]}
    serial = searcher(**settings).fit(*g_data)
    with joblib.parallel_config(backend):
        parallel = searcher(n_jobs=2, **settings).fit(*g_data)
    assert parallel.cv_results_["params"] == serial.cv_results_["params"]
    assert_allclose(
        parallel.cv_results_["mean_test_score"], serial.cv_results_["mean_test_score"], 1e-12
    )
    assert_allclose(parallel.total_indices_, serial.total_indices_, rtol=1e-10)
    assert [pool["num_threads"] for pool in threadpool_info()][: len(threads)] == threads


def test_dask_gives_the_serial_results_and_gets_the_data_once(monkeypatch):
    from dask.distributed import Client, LocalCluster

    X, y = datasets.g_function(3).sample(2000, noise=0.2, random_state=0)
    settings = {"cv": 2, "mu_ratios": 0.5 ** np.arange(2, 8), "gammas": [0, 0.01, 0.1]}
    serial = searcher(**settings).fit(X, y)
    scattered, scatter = [], Client.scatter

    def counting(client, data, **options):
        scattered.append(type(data).__name__)
        return scatter(client, data, **options)

    monkeypatch.setattr(Client, "scatter", counting)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        with joblib.parallel_config("dask"):
            remote = searcher(n_jobs=2, **settings).fit(X, y)
            assert scattered == ["_Context"]
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    assert_allclose(
        remote.cv_results_["mean_test_score"], serial.cv_results_["mean_test_score"], 1e-9
    )


def test_verbose_shows_the_time_left(g_data, capsys):
    searcher(verbose=1, cv=2, mu_ratios=[0.1, 0.05], gammas=[0]).fit(*g_data)
    lines = capsys.readouterr().out.splitlines()
    assert [line.split(": ")[1][:3] for line in lines] == ["1/4", "2/4", "3/4", "4/4"]
    assert lines[-1].endswith("0.0 s left")


def test_an_unfinished_grid_warns(g_data):
    with pytest.warns(ConvergenceWarning) as caught:
        searcher(max_iter=1, mu_ratios=[1e-3]).fit(*g_data)
    assert any("grid" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({"mus": []}, {}, "mus is"),
        ({"mu_ratios": [0]}, {}, "mu_ratios is"),
        ({"gammas": 0.1}, {}, "'gammas' parameter"),
        ({"scoring": "best"}, {}, "'best' is not a valid scoring"),
        ({}, {"y_val": [1.0]}, "pass both"),
        ({}, {"groups": [0, 1]}, "groups has 2 labels"),
        ({}, {"X_val": np.zeros((2, 4)), "y_val": [np.nan, 0]}, "y_val contains NaN"),
    ],
)
def test_a_bad_search_is_refused(g_data, settings, arguments, message):
    with pytest.raises(ValueError, match=message):
        searcher(**settings).fit(*g_data, **arguments)
