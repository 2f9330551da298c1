"""Test functions whose Sobol indices are known exactly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy.stats import uniform
from sklearn.utils import check_random_state

from ._typing import Array, Group

__all__ = ["Problem", "g_function", "ishigami"]


@dataclass(frozen=True, eq=False)
class Problem:
    """A function of independent uniform inputs, with its true indices.

    Attributes
    ----------
    function : callable
        Maps an array of shape (n_samples, n_features) to n_samples values.
    bounds : ndarray of shape (n_features, 2)
        The range of each input.
    sobol_indices : dict
        The non-zero indices by group, largest first. It stops at order 2 past 12 inputs, and at
        order 1 past 100.
    first_order_indices, total_indices : ndarray of shape (n_features,)
        The indices of each input.
    """

    function: Callable[[Array], Array]
    bounds: Array
    sobol_indices: dict[Group, float]
    first_order_indices: Array
    total_indices: Array

    @property
    def input_distribution(self) -> list[Any]:
        """The law of each input, to pass to an estimator."""
        return [uniform(low, high - low) for low, high in self.bounds]

    def sample(
        self, n_samples: int, *, noise: float = 0.0, random_state: Any = None
    ) -> tuple[Array, Array]:
        """Draw a Latin hypercube and run the function on it.

        Parameters
        ----------
        n_samples : int
            The number of rows.
        noise : float, default=0.0
            The standard deviation of the Gaussian noise added to the response.
        random_state : int, RandomState or None, default=None
            Seeds the design and the noise.

        Returns
        -------
        X : ndarray of shape (n_samples, n_features)
            The inputs.
        y : ndarray of shape (n_samples,)
            The responses.
        """
        if n_samples < 1 or not noise >= 0:
            raise ValueError(
                f"n_samples is {n_samples} and noise is {noise}; they must be at least 1 and 0."
            )
        rng = check_random_state(random_state)
        X = np.empty((n_samples, len(self.bounds)))
        for column, (low, high) in zip(X.T, self.bounds, strict=True):
            strata = rng.permutation(n_samples) + rng.uniform(size=n_samples)
            column[:] = low + (high - low) * strata / n_samples
        return X, self.function(X) + noise * rng.standard_normal(n_samples)


def g_function(n_features: int | None = None, *, c: Sequence[float] | None = None) -> Problem:
    """Return Sobol's g-function ``Π_a (|4 x_a − 2| + c_a) / (1 + c_a)`` on the unit cube.

    With D_a = 1 / (3 (1 + c_a)²), a group's variance is the product of its D_a.

    Parameters
    ----------
    n_features : int, default=None
        The number of inputs: by default the length of `c`, or 10.
    c : sequence of float, default=None
        The larger c_a, the less input a matters. The default is the papers': 0.2, 0.6, 0.8,
        and 100 for the rest.

    Returns
    -------
    Problem
        The function and its true indices.

    Examples
    --------
    >>> from sklearn_rkhsmeta.datasets import g_function
    >>> g_function(5).first_order_indices.round(3)
    array([0.433, 0.243, 0.192, 0.   , 0.   ])
    """
    if n_features is None:
        n_features = 10 if c is None else len(c)
    values = np.array(([0.2, 0.6, 0.8] + [100.0] * n_features)[:n_features] if c is None else c)
    if n_features < 1 or values.shape != (n_features,) or not np.all(values >= 0):
        raise ValueError(
            f"n_features is {n_features} and c is {c}; c needs one value of 0 or more for each "
            "of at least one input."
        )
    parts = 1 / (3 * (1 + values) ** 2)
    product = np.prod(1 + parts)
    variance = product - 1
    indices = {
        group: float(parts[list(group)].prod() / variance)
        for order in range(
            1, (n_features if n_features <= 12 else 2 if n_features <= 100 else 1) + 1
        )
        for group in combinations(range(n_features), order)
    }
    return Problem(
        partial(_g_function, c=values),
        np.tile([0.0, 1.0], (n_features, 1)),
        _largest_first(indices),
        parts / variance,
        parts / (1 + parts) * product / variance,
    )


def ishigami(*, a: float = 7.0, b: float = 0.1) -> Problem:
    """Return the Ishigami function sin x₀ + a sin² x₁ + b x₂⁴ sin x₀ on [−π, π]³.

    Its last input matters only through an interaction.

    Parameters
    ----------
    a, b : float, default=7.0 and 0.1
        The coefficients.

    Returns
    -------
    Problem
        The function and its true indices.

    Examples
    --------
    >>> from sklearn_rkhsmeta.datasets import ishigami
    >>> ishigami().total_indices.round(3)
    array([0.558, 0.442, 0.244])
    """
    variances = np.array([(1 + b * np.pi**4 / 5) ** 2 / 2, a**2 / 8, 8 * b**2 * np.pi**8 / 225])
    first, second, joint = (variances / variances.sum()).tolist()
    return Problem(
        partial(_ishigami, a=a, b=b),
        np.tile([-np.pi, np.pi], (3, 1)),
        _largest_first({(0,): first, (1,): second, (0, 2): joint}),
        np.array([first, second, 0.0]),
        np.array([first + joint, second, joint]),
    )


def _g_function(X: Array, c: Array) -> Array:
    return np.prod((np.abs(4 * np.asarray(X) - 2) + c) / (1 + c), axis=1)


def _ishigami(X: Array, a: float, b: float) -> Array:
    first, second, third = np.asarray(X).T
    return np.sin(first) * (1 + b * third**4) + a * np.sin(second) ** 2


def _largest_first(indices: dict[Group, float]) -> dict[Group, float]:
    return {g: indices[g] for g in sorted(indices, key=lambda g: -indices[g]) if indices[g] > 0}
