"""Kernels computed straight from their formulas, with nothing from the package."""

from functools import reduce

import numpy as np


def sobolev(x, z):
    def k2(t):
        return ((t - 0.5) ** 2 - 1 / 12) / 2

    def k4(t):
        return ((t - 0.5) ** 4 - (t - 0.5) ** 2 / 2 + 7 / 240) / 24

    return 1 + (x - 0.5) * (z - 0.5) + k2(x) * k2(z) - k4(np.abs(x - z))


FORMULAS = {
    "matern": lambda x, z: (1 + 2 * np.abs(x - z)) * np.exp(-2 * np.abs(x - z)),
    "gaussian": lambda x, z: np.exp(-2 * (x - z) ** 2),
    "brownian": lambda x, z: 1 + np.minimum(x, z),
    "linear": lambda x, z: 1 + x * z,
    "quad": lambda x, z: (1 + x * z) ** 2,
    "sobolev": sobolev,
}
MIDPOINTS = (np.arange(2000) + 0.5) / 2000


def centred(name, x, z, nodes=MIDPOINTS):
    """The centred kernel under the law that is uniform on `nodes`."""
    k = FORMULAS[name]
    left, right = (k(points[:, None], nodes).mean(axis=1) for points in (x, z))
    return k(x[:, None], z) - np.outer(left, right) / k(nodes[:, None], nodes).mean()


def block(name, X, Z, group):
    return reduce(np.multiply, [centred(name, X[:, a], Z[:, a]) for a in group])


def root(matrix):
    eigenvalues, vectors = np.linalg.eigh(matrix)
    kept = eigenvalues > 1e-13 * eigenvalues[-1]
    return vectors[:, kept] * np.sqrt(eigenvalues[kept])
