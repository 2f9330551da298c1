"""What a screening returns."""

from dataclasses import dataclass, field

from .._typing import Array


@dataclass(frozen=True, eq=False)
class PickFreezeResult:
    """The inputs kept by :func:`randomized_pick_freeze`, and their Sobol indices.

    Attributes
    ----------
    support : ndarray of int
        The sorted positions of the inputs whose index exceeds `threshold`, both in the lasso at
        `penalty` and after least squares.
    first_order_indices : ndarray of shape (n_features,)
        Least-squares indices on the support, and zero off it. If the model is not additive,
        each also holds half of the index of every pair to which its input belongs.
    standard_errors : ndarray of shape (n_features,)
        The standard errors of those indices given the support, and zero off it.
    n_evaluations : int
        The number of rows at which the model was run.
    penalty : float
        The lasso's penalty. It is one of `path_penalties`.
    threshold : float
        The level that an index had to exceed.
    interaction_share : float
        A rough estimate of the share of variance that is not additive, from 0 to 1. It
        overstates noise in the output and interactions of three or more inputs.
    path_penalties : ndarray of shape (k,)
        Decreasing penalties.
    path_indices : ndarray of shape (k, n_features)
        The lasso's indices at each of them.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> from sklearn_rkhsmeta import randomized_pick_freeze
    >>> result = randomized_pick_freeze(
    ...     lambda X: 2 * X[:, 3] + X[:, 8], norm(), n_features=50,
    ...     n_subsets=20, n_samples=2000, random_state=0,
    ... )
    >>> result.first_order_indices[result.support].round(1).tolist()
    [0.8, 0.2]
    """

    support: Array
    first_order_indices: Array = field(repr=False)
    standard_errors: Array = field(repr=False)
    n_evaluations: int
    penalty: float
    threshold: float
    interaction_share: float
    path_penalties: Array = field(repr=False)
    path_indices: Array = field(repr=False)
