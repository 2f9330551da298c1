"""The default beside other emulators. Usage: python benchmarks/simulators.py [unseen]

It needs the extra `benchmarks`. Real simulators are scored beside kriging, on the runs that
training left out. With `unseen`, simulators that no default was tuned on meet every peer.
"""

import sys
from collections import defaultdict

import numpy as np
from _peers import CURVE_PEERS, KRIGING, PEERS, predict
from _report import header, row, timed
from _simulators import load
from _unseen import STUDIES
from scipy.stats import gmean, norm

from sklearn_rkhsmeta import MultiOutputMetaModel, RKHSMetaModelCV

#: Each study's training runs, about ten an input, and the outputs that are scored.
REAL = {
    "cardiac1": (180, (0, 1, 3)),
    "cardiac3": (210, (0, 3, 9)),
    "cardiac5": (90, (0, 4)),
    "climate1": (330, (0, 2, 4)),
    "engineering1": (60, (0, 1)),
}
N_DESIGNS, N_TEST = 2, 2000


def real_splits():
    for name, (n_train, outputs) in REAL.items():
        X, Y = (table.to_numpy(float) for table in load(name))
        train, test = np.split(np.random.default_rng(0).permutation(len(X)), [n_train])
        for k in outputs:
            yield "real", f"{name}, {k}", KRIGING, [(X[train], Y[train, k], X[test], Y[test, k])]


def unseen_splits():
    for study in sorted(STUDIES, key=lambda study: study.kind, reverse=True):
        X_test, y_test = study.sample(N_TEST, seed=999)
        spread = study.noise * np.sqrt(y_test.var(axis=0).mean())
        splits = []
        for seed in range(N_DESIGNS):
            (X, y), rng = study.sample(study.n_samples, seed), np.random.default_rng(seed)
            noisy, noisy_test = (rng.normal(values, spread) for values in (y, y_test))
            splits.append((X, noisy, X_test, noisy_test))
        yield study.kind, study.name, CURVE_PEERS if y_test.ndim == 2 else PEERS, splits


def ours(X, y, X_test):
    model = MultiOutputMetaModel() if y.ndim == 2 else RKHSMetaModelCV(random_state=0)
    return model.fit(X, y).predict(X_test, return_std=True)


def scores(y, mean, std):
    """Return 1 − Q², the CRPS over sd(y), and the coverage of 90% intervals."""
    variance = y.var(axis=0).mean()
    z = (y - mean) / np.maximum(std, 1e-12 * variance**0.5)
    crps = (y - mean) * (2 * norm.cdf(z) - 1) + std * (2 * norm.pdf(z) - np.pi**-0.5)
    covered = abs(z) < norm.ppf(0.95)
    return np.mean((y - mean) ** 2) / variance, crps.mean() / variance**0.5, covered.mean()


def main(problems):
    header(
        "output",
        "d",
        "n",
        "ours",
        "best peer",
        "its error",
        "ratio",
        "CRPS ratio",
        "coverage",
        "our s",
    )
    by_kind = defaultdict(list)
    for kind, name, peers, splits in problems:
        found, seconds = zip(*(timed(ours, *split[:3]) for split in splits), strict=True)
        own = np.array([scores(split[3], *each) for split, each in zip(splits, found, strict=True)])
        theirs = {
            peer: gmean([scores(split[3], *predict(peer, *split[:3]))[:2] for split in splits])
            for peer in peers
        }
        best = min(theirs, key=lambda peer: theirs[peer][0])
        error, crps = gmean(own[:, :2]) / np.min(list(theirs.values()), axis=0)
        by_kind[kind].append((error, crps, own[:, 2].mean()))
        errors = f"{gmean(own[:, 0]):.2g}", best, f"{theirs[best][0]:.2g}", f"{error:.2f}"
        bars = "" if peers is CURVE_PEERS else f"{crps:.2f}", f"{own[:, 2].mean():.2f}"
        row(name, *splits[0][0].shape[::-1], *errors, *bars, f"{np.mean(seconds):.1f}")
    header("kind", "outputs", "ratio", "worst", "CRPS ratio", "coverage")
    for kind, figures in by_kind.items():
        errors, crps, coverages = np.transpose(figures)
        bars = "" if kind == "curves" else f"{gmean(crps):.2f}", f"{coverages.mean():.2f}"
        row(kind, len(errors), f"{gmean(errors):.2f}", f"{errors.max():.2f}", *bars)


if __name__ == "__main__":
    main(unseen_splits() if "unseen" in sys.argv else real_splits())
