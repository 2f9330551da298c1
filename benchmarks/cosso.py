"""The four simulations of the COSSO paper. Usage: python benchmarks/cosso.py [repetitions]

The paper's figures are in brackets. Its second example gives no intercept, so the logit is centred
here; the Bayes error says how hard that makes it.
"""

import sys

import numpy as np
from _problems import four_shapes
from _report import header, row, timed
from joblib import Parallel, delayed
from scipy.special import expit

from sklearn_rkhsmeta import COSSOClassifierCV


def first(rng, n):
    X = rng.random((n, 10))
    a, b, c, d = X.T[:4]
    return X, 3 * a + np.pi * np.sin(np.pi * b) + 8 * c**5 + 2 * np.exp(d) / (np.e - 1) - 6


def second(rng, n, t):
    X = (rng.random((n, 10)) + t * rng.random((n, 1))) / (1 + t)
    return X, four_shapes(*X.T) - 5


def third(rng, n):
    X = rng.random((n, 11))
    X[:, 7:] = np.ceil(X[:, 7:] * [2, 3, 4, 3])
    return X, four_shapes(*X.T) - 4.5 * X[:, 7] + 2.5 * np.sqrt(X[:, 9]) - 2.4


def fourth(rng, n):
    X = rng.random((n, 4))
    a, b = X.T[:2]
    return X, 4 * a + np.pi * np.sin(np.pi * a) + 6 * b - 8 * b**3 + 3 * np.cos(
        2 * np.pi * (a - b)
    ) - 5


ADDITIVE = {"max_order": 1}
#: A name, the generator, n, the settings, and the paper's misclassification rate and model size.
EXAMPLES = [
    ("1", first, 250, ADDITIVE, 0.235, 4.5),
    ("2, independent", lambda rng, n: second(rng, n, 0), 500, ADDITIVE, 0.151, 4.1),
    ("2, correlation 0.5", lambda rng, n: second(rng, n, 1), 500, ADDITIVE, 0.158, 4.4),
    ("3", third, 500, ADDITIVE | {"categorical_features": [7, 8, 9, 10]}, 0.125, 6.4),
    ("4", fourth, 200, {"max_order": 2}, 0.248, 4.1),
    ("4", fourth, 500, {"max_order": 2}, 0.191, 3.8),
]


def trial(generate, n, settings, seed):
    rng = np.random.default_rng(seed)
    X, logit = generate(rng, n)
    model = COSSOClassifierCV(random_state=0, **settings)
    if model.kernel == "sobolev" and "categorical_features" in settings:  # The paper's own scale.
        levels = model.categorical_features
        model.kernel = ["categorical" if a in levels else "sobolev" for a in range(X.shape[1])]
    _, seconds = timed(model.fit, X, rng.random(n) < expit(logit))
    X, logit = generate(rng, 10_000)
    error = np.mean(expit(np.where(model.predict(X), -logit, logit)))
    return error, expit(-np.abs(logit)).mean(), len(model.groups_), (0, 1) in model.groups_, seconds


def main(n_repetitions):
    header(
        "example", "n", "kernel", "error", "Bayes error", "groups", "interaction found", "seconds"
    )
    for name, generate, n, settings, paper_error, paper_size in EXAMPLES:
        for kernel in ("auto", "sobolev"):
            trials = Parallel(-1)(
                delayed(trial)(generate, n, settings | {"kernel": kernel}, seed)
                for seed in range(n_repetitions)
            )
            error, bayes, size, found, seconds = np.mean(trials, axis=0)
            cells = [f"{error:.3f} ({paper_error})", f"{bayes:.3f}", f"{size:.1f} ({paper_size})"]
            row(
                name,
                n,
                kernel,
                *cells,
                f"{found:.0%} (100%)" if name == "4" else "",
                f"{seconds:.2f}",
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 40)
