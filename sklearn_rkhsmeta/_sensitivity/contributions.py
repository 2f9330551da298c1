"""What each input adds to one prediction."""

import numpy as np

from .._expansion import Expansion
from .._parallel import batches
from .._typing import Array

#: The terms of so many rows are held at a time that they are about this many numbers.
_HELD_FLOATS = 2**23


def contributions(expansion: Expansion, X: Array) -> Array:
    """Return φ_a = Σ_{v∋a} f_v / |v| at encoded rows, shape (n_rows, n_inputs, n_outputs).

    Each term averages to zero over any one of its inputs, so knowing the inputs S is worth
    f0 + Σ_{v⊆S} f_v. The φ_a are the Shapley values of that game.
    """
    shares, n_outputs = np.zeros((X.shape[1], len(expansion.groups))), len(expansion.outputs)
    for k, group in enumerate(expansion.groups):
        shares[list(group), k] = 1 / len(group)
    used, result = np.flatnonzero(shares.any(axis=1)), np.zeros((*X.shape, n_outputs))
    for rows in batches(len(X), _HELD_FLOATS // (n_outputs * len(expansion.groups) or 1)):
        result[rows, used] = np.einsum(
            "ivk,av->iak", expansion.components(X[rows]), shares[used], optimize=True
        )
    return result
