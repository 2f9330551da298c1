import numpy as np
import pytest
from scipy import stats

from sklearn_rkhsmeta import PickFreezeDesign, plan_pick_freeze

SIZE = {"n_features": 500, "n_active": 2, "n_samples": 400}
SCHEMES = [{"design": "rademacher"}, {"design": "bernoulli", "probability": 0.4}]


def search_theorem(n, design, probability=0.5):
    """Minimise t over a grid of (A, δ), with the formulas in the paper's own variables."""
    p, s, sigma, mu = 500, 2, 1 / 20, probability
    A = np.linspace(np.sqrt(8), 6, 700)[1:, None]
    fraction = np.linspace(0, 1, 1500)[1:-1]
    if design == "rademacher":
        delta = fraction / (7 * s)
        r = A * sigma * np.sqrt(np.log(p) / n) + 0 * delta
        t = 1.5 * (1 + 16 / (5 * (1 / fraction - 1))) * r
        alpha = 1 - (1 - p ** (1 - A**2 / 8)) * (1 - np.exp(-n * delta**2 / 2 + 2 * np.log(p)))
    else:
        delta = fraction * (1 - mu) / (16 * s)
        r = A * sigma * np.sqrt(mu * (1 + delta) * np.log(p) / n)
        t = (1.5 + 24 * (mu + delta) / ((1 - mu) / s - 16 * delta)) * r / mu
        decay = -2 * n * delta**2 * mu**2
        alpha = 1 - (1 - p ** (1 - A**2 / 8)) * (1 - 2 * np.exp(decay + np.log(p)))
        alpha += np.exp(decay + 2 * np.log(p))
    t = np.where(alpha <= 0.05, t, np.inf)
    return t.min(), r.flat[t.argmin()]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_bound_is_the_best_that_the_theorem_allows(scheme):
    plan = plan_pick_freeze(n_subsets=400_000, **SIZE, **scheme)
    bound, penalty = search_theorem(400_000, **scheme)
    assert 0.995 * bound <= plan.error_bound <= 1.0001 * bound
    assert plan.penalty == pytest.approx(penalty, rel=0.01)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_guarantee_starts_at_min_subsets(scheme):
    least = plan_pick_freeze(**SIZE, **scheme).min_subsets
    below, at = (plan_pick_freeze(n_subsets=n, **SIZE, **scheme) for n in (least - 1, least))
    assert (below.error_bound, below.penalty) == (np.inf, None)
    assert 0 < at.error_bound < np.inf
    assert search_theorem(least - 1, **scheme)[0] == np.inf
    assert search_theorem(1.01 * least, **scheme)[0] < np.inf


def test_the_bound_is_proportional_to_the_noise():
    def bound(**changes):
        return plan_pick_freeze(n_subsets=10_000, **SIZE | changes).error_bound

    assert bound(noise=3) == pytest.approx(3 * bound())
    assert bound(n_samples=1600) == pytest.approx(bound() / 2)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_cost_is_that_of_the_design(scheme):
    plan = plan_pick_freeze(**SIZE, **scheme)
    design = PickFreezeDesign(
        stats.norm(), n_features=500, n_subsets=plan.n_subsets, n_samples=400, **scheme
    )
    assert plan.n_evaluations == sum(len(batch) for batch in design.batches())


@pytest.mark.parametrize(
    "changes",
    [{"n_features": 1}, {"n_active": 501}, {"confidence": 1}, {"noise": 0}, {"n_subsets": 2}],
)
def test_bad_plans_are_refused(changes):
    ((name, value),) = changes.items()
    with pytest.raises(ValueError, match=f"{name} is {value}"):
        plan_pick_freeze(**SIZE | changes)
