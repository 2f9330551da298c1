"""Made-up tables whose true inputs are known, for a number, a class or a count."""

import numpy as np
from scipy.special import expit, ndtr
from scipy.stats import zscore

RESPONSES = ("number", "skewed number", "two classes", "three classes", "count")
#: Rows and columns.
SIZES = [(100, 15), (150, 200), (300, 30), (400, 60), (1000, 25)]
CURVES = [
    lambda u: u,
    lambda u: np.tanh(3 * u),
    np.abs,
    lambda u: np.cos(4 * u),
    lambda u: 1.0 * (u > 0.3),
    lambda u: np.exp(2 * u),
]


def columns(n, d, rng):
    """Return columns in correlated blocks, some skewed and some coarse, and their normal scores."""
    closeness = rng.choice([0.0, 0.5, 0.8, 0.95], d // 5)
    shared = np.repeat(closeness, 5)
    Z = np.sqrt(shared) * rng.normal(size=(n, d // 5)).repeat(5, axis=1)
    Z += np.sqrt(1 - shared) * rng.normal(size=(n, d))
    forms = [lambda z: z, ndtr, lambda z: np.exp(0.8 * z), np.round, lambda z: 1.0 * (z > 0.5)]
    kinds = rng.choice(5, d, p=[0.35, 0.2, 0.25, 0.12, 0.08])
    return np.column_stack([forms[k](z) for k, z in zip(kinds, Z.T, strict=True)]), Z, kinds < 3


def signal(X, U, true, rng):
    """Return a sum of lines, or of curves and one product, with unequal sizes and variance 1."""
    if rng.random() < 0.5:
        terms = [X[:, a] for a in true]
    else:
        terms = [CURVES[rng.integers(len(CURVES))](U[:, a]) for a in true[2:]]
        terms.append(U[:, true[0]] * U[:, true[1]] + rng.choice([0, 0.5]) * U[:, true[0]])
    sizes = rng.choice([-1, 1], len(terms)) * rng.uniform(0.6, 1.4, len(terms))
    return zscore(sizes @ zscore(terms, axis=1))


def problem(seed, is_noise=False):
    """Return the kind of response, X, y, and the mask of the inputs that drive y."""
    rng = np.random.default_rng([seed, 28])
    kind, (n, d) = RESPONSES[seed % 5], SIZES[seed // 5 % 5]
    n *= 2 if "classes" in kind else 1
    X, Z, is_fine = columns(n, d, rng)
    true = rng.choice(np.flatnonzero(is_fine), min(rng.integers(3, 9), is_fine.sum()), False)
    U = 2 * ndtr(Z) - 1
    f, other = (signal(X, U, true, rng) * (not is_noise) for _ in range(2))
    if kind == "number":
        noise = rng.normal(size=n) if rng.random() < 0.6 else rng.standard_t(3, n)
        y = rng.choice([1.2, 2.5, 10]) * f + noise
        y += rng.choice([0, 0, 40]) * zscore(X[:, true[0]]) * (not is_noise)
    elif kind == "skewed number":
        y = np.exp(f.clip(-3, 3) + rng.uniform(0.4, 1) * rng.normal(size=n))
    elif kind == "two classes":
        y = rng.random(n) < expit(rng.uniform(1.5, 4) * f - rng.choice([0, 3]))
    elif kind == "three classes":
        y = np.argmax(2 * np.c_[f, other, 0 * f] + rng.gumbel(size=(n, 3)), axis=1)
    else:
        spread = rng.choice([3, 1000])
        y = rng.poisson(rng.gamma(spread, np.exp(1 + 0.8 * f.clip(-3, 3)) / spread))
    return kind, X, y, np.isin(np.arange(d), true) & (not is_noise)
