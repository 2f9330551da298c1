"""From a model's outputs to one pick-freeze estimate for each subset."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array


@dataclass(frozen=True)
class Regression:
    """The linear model ``estimates ≈ matrix @ indices``, with the samples behind it."""

    #: Φ, shape (n_subsets, n_features); its columns are centred if there is an intercept.
    matrix: Array
    #: The standard deviation of an entry of Φ.
    spread: float
    #: The subsets, less one for an intercept.
    n_free: int
    #: D, shape (n_samples,), with unit norm.
    gaps: Array
    #: C, shape (n_samples, n_subsets), on the scale of `gaps`.
    contrasts: Array
    #: E = Dᵀ C, shape (n_subsets,).
    estimates: Array


def standardize(table: Array) -> None:
    """Bring the outputs into [-1, 1] in place, so that their squares stay in range."""
    low, high = table.min(), table.max()
    size = max(-low, high)
    if size == 0 or high / size - low / size <= 4 * np.finfo(float).eps:
        raise ValueError(
            f"The output is constant ({low:g}) over the design, so it has no variance to share "
            "out; check the model and input_distribution."
        )
    table /= size
    if np.array_equal(table[:, 0], table[:, 1]):
        raise ValueError(
            f"The output is constant within each of the {len(table)} independent pairs of points, "
            "so its variance cannot be estimated; raise n_samples."
        )


def build_regression(table: Array, subsets: Array, probability: float) -> Regression:
    """Estimate Φ S from the outputs, a row of `table` for each Monte Carlo sample.

    With D = f(A) − f(B), and Y_F the output at A on F and B off it,

        E_F = Σ D C_F / Σ D²,    C_F = Y_F − Y_{not F} (Rademacher) or Y_F − f(B) (Bernoulli).

    If f is additive, C_F = Σ_i Φ_Fi (f_i(A_i) − f_i(B_i)) in every sample. As all subsets share
    A, B and the denominator, the Monte Carlo error of E is then a combination of the columns of
    the active inputs: it moves their indices but cannot bring in another input. A denominator
    for each subset, as in the paper's (2.3), would lose this.
    """
    n_subsets = len(subsets)
    gaps = table[:, 0] - table[:, 1]
    mixed, complements = table[:, 2 : 2 + n_subsets], table[:, 2 + n_subsets :]
    matrix = np.array(subsets, dtype=float, order="F")
    if complements.size:
        contrasts = mixed - complements
        matrix *= 2
        matrix -= 1
        spread, n_free = 1.0, n_subsets
    else:
        # An intercept takes up the error of f(B), common to all subsets, and centring removes
        # the correlation between columns of zeros and ones.
        contrasts = mixed - mixed.mean(axis=1, keepdims=True)
        matrix -= matrix.mean(axis=0)
        spread, n_free = np.sqrt(probability * (1 - probability)), n_subsets - 1
    norm = np.linalg.norm(gaps)
    gaps /= norm
    contrasts /= norm
    return Regression(matrix, spread, n_free, gaps, contrasts, gaps @ contrasts)


def interaction_share(
    table: Array, n_subsets: int, probability: float, unexplained: float
) -> tuple[float, bool]:
    """Estimate the share of variance in interactions, and say whether it stands out from noise.

    The variance of the terms with inputs both on and off F is

        E (Y_F + Y_{not F} − f(A) − f(B))² / 4 = E (Y_F − f(A)) (Y_F − f(B)),

    and a subset splits a pair with probability 2μ(1 − μ). Terms of higher order, and noise in
    the output, are split more often and so are overstated.
    """
    at_a, at_b = table[:, :1], table[:, 1:2]
    mixed, complements = table[:, 2 : 2 + n_subsets], table[:, 2 + n_subsets :]
    variance = (at_a - at_b).ravel() ** 2 / 2
    splitting = 2 * probability * (1 - probability)
    if complements.size:
        # Each sample's term is zero for an additive model, so chance cannot raise this one.
        split = np.mean((mixed + complements - (at_a + at_b)) ** 2) / 4
        return min(float(split / (splitting * variance.mean())), 1.0), True

    splits = np.mean((mixed - at_a) * (mixed - at_b), axis=1) / splitting
    share = splits.sum() / variance.sum()
    error = np.linalg.norm(splits - share * variance) / variance.sum()
    # Pairs leave `splitting` times their share unexplained on any support: a much steadier cap.
    return float(np.clip(share, 0, min(unexplained / splitting, 1))), bool(share > 2 * error)
