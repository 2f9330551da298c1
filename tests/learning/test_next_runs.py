import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sklearn_rkhsmeta._learning.posterior.next_runs import Belief, best_runs


def loss_after(belief, of_law, runs):
    K = belief.covariance
    observed = K[np.ix_(runs, runs)] + np.diag(belief.noise[runs])
    left = K - K[:, runs] @ np.linalg.solve(observed, K[runs])
    return (belief.importance * of_law) @ left.diagonal()


@given(st.integers(0, 1000))
def test_each_run_is_the_best_by_direct_conditioning(seed):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(2, 15, 9))
    beliefs = [Belief(root @ root.T, rng.random(15) + 0.01, rng.random(15)) for root in roots]
    of_law, chosen = 1.0 * (np.arange(15) > 5), []
    for _ in range(6):
        losses = {
            c: sum(loss_after(belief, of_law, [*chosen, c]) for belief in beliefs)
            for c in set(range(15)) - set(chosen)
        }
        chosen.append(min(losses, key=losses.get))
    assert best_runs(beliefs, of_law, np.zeros(15), 6).tolist() == chosen
