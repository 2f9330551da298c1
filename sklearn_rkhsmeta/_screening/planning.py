"""The error bounds of Theorems 2.2 and 2.8, as a way to plan a screening."""

import math
from dataclasses import dataclass

import numpy as np

from .checks import check_between, check_count, check_scheme
from .design import runs_per_sample


@dataclass(frozen=True)
class PickFreezePlan:
    """The cost of a screening and what can be proved about it; see :func:`plan_pick_freeze`.

    Attributes
    ----------
    n_subsets : int
        The number of subsets planned for.
    n_evaluations : int
        The number of rows at which the model would be run.
    min_subsets : int
        The fewest subsets for which the theorem gives a bound at the confidence asked for.
    error_bound : float
        The bound t on the error of every lasso index; infinite below `min_subsets`. A threshold
        of t then keeps no inactive input, and every input whose index exceeds 2t.
    penalty : float or None
        The penalty r at which the bound holds; ``None`` below `min_subsets`.

    Examples
    --------
    >>> from sklearn_rkhsmeta import plan_pick_freeze
    >>> plan = plan_pick_freeze(n_features=1000, n_active=4, n_samples=500)
    >>> plan.n_subsets, plan.n_evaluations
    (56, 57000)
    """

    n_subsets: int
    n_evaluations: int
    min_subsets: int
    error_bound: float
    penalty: float | None


def plan_pick_freeze(
    *,
    n_features: int,
    n_active: int,
    n_samples: int,
    n_subsets: int | None = None,
    design: str = "rademacher",
    probability: float = 0.5,
    confidence: float = 0.95,
    noise: float = 1.0,
) -> PickFreezePlan:
    """Give the cost of a screening, and De Castro and Janon's bound on its error.

    For an additive model with s active inputs among p, n subsets, and Gaussian errors whose
    covariance has largest eigenvalue σ², every index of the lasso with penalty r is within t of
    the truth with probability at least P. For Bernoulli with probability μ (Theorem 2.2)::

        r = A σ √(μ (1 + δ) ln p / n),    0 < δ < (1 − μ) / (16 s),
        t = (3/2 + 24 (μ + δ) / ((1 − μ) / s − 16 δ)) r / μ,
        P = (1 − p^(1 − A²/8)) (1 − 2 p q) − p² q,    q = exp(−2 n δ² μ²).

    For Rademacher (Theorem 2.8)::

        r = A σ √(ln p / n),    0 < δ < 1 / (7 s),
        t = (3/2) (1 + 16 / (5 (1 / (7 s δ) − 1))) r,
        P = (1 − p^(1 − A²/8)) (1 − p² q),    q = exp(−n δ² / 2).

    A and δ are chosen to make t smallest at P = `confidence`.

    Parameters
    ----------
    n_features : int
        The number of inputs, p, at least 2.
    n_active : int
        The most inputs that may matter, s.
    n_samples : int
        The number of Monte Carlo samples, N.
    n_subsets : int, optional
        The number of subsets, n. By default 2 s ln p: a rule of thumb that usually suffices, and
        far fewer than the theorems need.
    design : {"rademacher", "bernoulli"}, default="rademacher"
        The design.
    probability : float, default=0.5
        μ, in the Bernoulli design.
    confidence : float, default=0.95
        The probability with which the bound must hold.
    noise : float, default=1.0
        σ √N. The default is the paper's illustration: independent errors of variance 1 / N.
        Errors shared by all subsets can make it up to √n times larger.

    Returns
    -------
    PickFreezePlan

    Notes
    -----
    The statement of Theorem 2.8 prints 49 δ² s² in q where its proof has δ². The proof is
    followed: the printed form would promise recovery from a number of subsets that does not grow
    with s. Both theorems concern the lasso with no sign constraint and no intercept.

    Examples
    --------
    >>> from sklearn_rkhsmeta import plan_pick_freeze
    >>> plan = plan_pick_freeze(n_features=30_000, n_active=3, n_samples=2000, n_subsets=30_000)
    >>> plan.min_subsets, round(plan.error_bound, 3)
    (20828, 0.037)
    """
    mu = check_scheme(design, probability)
    p = check_count(n_features, "n_features", 2)
    s = check_count(n_active, "n_active", 1)
    if s > p:
        raise ValueError(f"n_active is {s}; it cannot exceed n_features, which is {p}.")
    n_samples = check_count(n_samples, "n_samples", 2)
    confidence = check_between(confidence, "confidence", 0, 1)
    sigma = check_between(noise, "noise", 0, math.inf) / math.sqrt(n_samples)
    if n_subsets is None:
        n_subsets = max(4, math.ceil(2 * s * math.log(p)))
    n = check_count(n_subsets, "n_subsets", 4)
    n_evaluations = runs_per_sample(design, n) * n_samples

    # q = exp(−n rate δ²), and P tends to 1 − events q as A grows.
    if design == "rademacher":
        rate, events, widest = 0.5, p**2, 1 / (7 * s)
    else:
        rate, events, widest = 2 * mu**2, p**2 + 2 * p, (1 - mu) / (16 * s)
    exponent = math.log(events / (1 - confidence))
    min_subsets = math.floor(exponent / (rate * widest**2)) + 1
    if n < min_subsets:
        return PickFreezePlan(n, n_evaluations, min_subsets, math.inf, None)

    # Every δ in range gives a valid bound. The best lies near the low end, so crowd the grid there.
    narrowest = math.sqrt(exponent / (rate * n))
    delta = narrowest + (widest - narrowest) * np.geomspace(1e-6, 1, 2000, endpoint=False)
    q = np.exp(-n * rate * delta**2)
    # 1 − confidence − events q, written so that it stays positive.
    slack = (confidence - 1) * np.expm1(-n * rate * (delta - narrowest) * (delta + narrowest))
    if design == "rademacher":
        tail = slack / (1 - p**2 * q)
        width = np.ones_like(delta)
        gain = 1.5 * (1 + 16 / (5 * (widest / delta - 1)))
    else:
        tail = slack / (1 - 2 * p * q)
        width = np.sqrt(mu * (1 + delta))
        gain = (1.5 + 24 * (mu + delta) / (16 * (widest - delta))) / mu
    # tail = p^(1 − A²/8), so A² ln p = 8 ln(p / tail).
    penalties = sigma * width * np.sqrt(8 * np.log(p / tail) / n)
    best = np.argmin(gain * penalties)
    bound, penalty = float(gain[best] * penalties[best]), float(penalties[best])
    return PickFreezePlan(n, n_evaluations, min_subsets, bound, penalty)
