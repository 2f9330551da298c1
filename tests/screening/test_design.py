import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_rkhsmeta import PickFreezeDesign
from sklearn_rkhsmeta._screening import design as design_module

UNIFORM = stats.uniform(0, 1)


def make(laws=UNIFORM, **changes):
    arguments = {"n_features": 7, "n_subsets": 5, "n_samples": 6, "random_state": 0}
    return PickFreezeDesign(laws, **arguments | changes)


def rows(design, *args, **kwargs):
    return np.vstack(list(design.batches(*args, **kwargs)))


@pytest.mark.parametrize(("scheme", "runs"), [("rademacher", 12), ("bernoulli", 7)])
def test_rows_mix_two_points_along_the_subsets(scheme, runs):
    design = make(stats.norm(), design=scheme)
    assert design.n_evaluations == 6 * runs
    masks = np.vstack([design.subsets, ~design.subsets])[: runs - 2]
    for a, b, *mixed in rows(design).reshape(6, runs, 7):
        assert np.all(a != b)
        assert_array_equal(mixed, np.where(masks, a, b))


@settings(max_examples=40, deadline=None)
@given(st.integers(1, 90), st.integers(0, 71), st.integers(1, 72), st.sampled_from([1, 30, 2**21]))
def test_rows_do_not_depend_on_how_they_are_split(batch_size, start, length, drawn_at_once):
    design = make()
    whole = rows(design)
    stop = min(start + length, 72)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(design_module, "_BATCH_VALUES", drawn_at_once)
        batches = list(design.batches(batch_size, start=start, stop=stop))
    assert all(len(batch) == batch_size for batch in batches[:-1])
    assert_array_equal(np.vstack(batches), whole[start:stop])


@pytest.mark.parametrize("state", [None, 3, np.random.RandomState(0), np.random.default_rng(0)])
def test_the_seed_or_a_pickle_rebuilds_the_design(state):
    design = make(random_state=state)
    assert_array_equal(rows(make(random_state=design.seed)), rows(design))
    assert_array_equal(rows(pickle.loads(pickle.dumps(design))), rows(design))
    assert not np.array_equal(rows(make(random_state=design.seed + 1)), rows(design))


def test_subsets_follow_the_probability_and_are_read_only():
    subsets = make(n_features=4000, design="bernoulli", probability=0.2).subsets
    assert subsets.mean() == pytest.approx(0.2, abs=0.01)
    with pytest.raises(ValueError, match="read-only"):
        subsets[0, 0] = True


def test_base_points_are_independent_and_uniform():
    points = rows(make(n_samples=2000)).reshape(2000, 12, 7)[:, :2].reshape(2000, 14)
    assert stats.kstest(points.ravel(), "uniform").pvalue > 0.01
    assert_allclose(np.corrcoef(points.T), np.eye(14), atol=0.1)


def test_each_column_gets_the_quantiles_of_its_own_law():
    shared = stats.expon()
    laws = [
        *(stats.norm(1, 2), stats.beta(2, 5), stats.norm(-3, 0.5), stats.beta(4, 1)),
        *(stats.norm(scale=3), stats.norm(scale=4), shared, shared),
        *(stats.binom(5, 0.3), stats.binom(9, 0.6)),
        *(stats.rv_histogram((counts, [0, 1, 2]))() for counts in ([1, 3], [3, 1])),
        *(stats.rv_discrete(values=([0, top], [0.5, 0.5]))() for top in (2, 7)),
    ]
    uniforms = rows(make(n_features=len(laws)))
    expected = np.column_stack([law.ppf(u) for law, u in zip(laws, uniforms.T, strict=True)])
    assert_allclose(rows(make(laws, n_features=None)), expected, rtol=1e-12)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy's random variables")
def test_random_variables_serve_as_laws():
    new = rows(make([stats.Normal(mu=1, sigma=2)] * 7))
    assert_allclose(new, rows(make(stats.norm(1, 2))))


def test_laws_of_one_family_share_a_quantile_call(monkeypatch):
    design = make([stats.norm(mean, 1) for mean in range(40)], n_features=None)
    calls = []
    monkeypatch.setattr(type(stats.norm), "_ppf", lambda self, q: calls.append(q.size) or q)
    rows(design, 5)
    assert calls == [2 * 6 * 40]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n_features": None}, "n_features is missing"),
        ({"n_features": 0}, "n_features is 0"),
        ({"n_subsets": 3}, "n_subsets is 3"),
        ({"n_samples": 2.5}, "n_samples is 2.5"),
        ({"design": "sobol"}, "design is 'sobol'"),
        ({"design": "bernoulli", "probability": 1}, "probability is 1"),
        ({"probability": 0.3}, "pass design='bernoulli'"),
        ({"random_state": -1}, "random_state is -1"),
        ({"laws": "empirical"}, "give a scipy.stats distribution"),
        ({"laws": {"a": UNIFORM}}, "list of distributions"),
        ({"laws": [UNIFORM] * 3}, "lists 3 distributions"),
        ({"laws": [UNIFORM] * 6 + [stats.beta]}, "input 6 lacks its parameters"),
        ({"n_features": 10**12}, "subsets would hold"),
        ({"n_features": 10**7}, "path would hold"),
        ({"n_samples": 10**12}, "outputs would hold"),
    ],
)
def test_bad_designs_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        make(**changes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"batch_size": 0}, "batch_size is 0"),
        ({"batch_size": 10**6}, "batch would hold"),
        ({"start": 5, "stop": 4}, "start <= stop"),
        ({"stop": 10**9}, "start <= stop"),
    ],
)
def test_bad_batches_are_refused_before_iteration(arguments, message):
    with pytest.raises(ValueError, match=message):
        make(n_features=1000, n_samples=10**5).batches(**arguments)
