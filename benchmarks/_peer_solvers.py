"""The group lasso at γ = 0 by general solvers, on the features that our spectral basis uses."""

import time

import numpy as np
from scipy.stats import uniform

from sklearn_rkhsmeta import ANOVAKernelTransformer

#: A peer has reached our objective when it is within this of it, which is our default `tol`.
SAME_OBJECTIVE = 1e-4


def all_features(X):
    """Return the features of all groups up to order 3, and where each group starts."""
    transformer = ANOVAKernelTransformer(
        input_distribution=uniform(0, 1), max_order=3, output="features"
    )
    features = np.asfortranarray(transformer.fit_transform(X))
    names = transformer.get_feature_names_out()
    return features, np.flatnonzero([name.endswith("[0]") for name in names])


def adelie(features, starts, y, mu, tol):
    import adelie

    # Both peers halve the squared error, so their penalty is half of ours.
    state = adelie.grpnet(
        features,
        adelie.glm.gaussian(y),
        groups=starts,
        penalty=np.ones(len(starts)),
        lmda_path=np.array([mu / 2]),
        tol=tol,
        early_exit=False,
        progress_bar=False,
    )
    return state.betas[-1].toarray().ravel()


def skglm(features, starts, y, mu, tol):
    from skglm import GroupLasso

    sizes = np.diff([*starts, features.shape[1]]).tolist()
    return GroupLasso(sizes, alpha=mu / 2, tol=tol).fit(features, y).coef_


def seconds_to_reach(solver, X, y, mu, objective):
    """Time features and solver, at the loosest tolerance that reaches `objective`."""
    solver(*all_features(X[:100]), y[:100], 30 * mu, 1e-2)  # Imports and compiles.
    start = time.perf_counter()
    features, starts = all_features(X)
    building = time.perf_counter() - start
    for tol in 10.0 ** -np.arange(3, 12):
        start = time.perf_counter()
        coef = solver(features, starts, y, mu, tol)
        solving = time.perf_counter() - start
        reached = np.var(y - features @ coef) + mu * np.sqrt(np.add.reduceat(coef**2, starts)).sum()
        if reached <= objective * (1 + SAME_OBJECTIVE):
            return building + solving
    raise RuntimeError(f"{solver.__name__} stopped at {reached}, above {objective}.")
