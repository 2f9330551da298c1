"""A fitted model's indices when its inputs are dependent."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._diagnostics.joint import joint_law_cautions
from .._parallel import own_threads
from .._sensitivity.dependent import DependentIndices, estimate
from .._sensitivity.joint_law import JointLaw
from .model import check_model

#: Fewer rows than this cannot show a correlation of 0.5. More than the second add only time.
_LEAST_ROWS, _MOST_ROWS = 30, 10_000
#: The work grows as the cube of the number of inputs.
_MAX_INPUTS = 100


def dependent_indices(model: Any, X: Any, *, random_state: Any = None) -> DependentIndices:
    """Return a model's sensitivity indices under the joint law of the rows of X.

    Sobol indices assume independent inputs. These do not::

        first order   Var E[f | x_a] / Var f
        total         E Var(f | the others) / Var f
        Shapley       the mean gain in Var E[f | x_u] / Var f as a joins u, over all orders

    The law is estimated from X. Each column keeps its observed values, and is assumed to depend
    on the others through sums of their values, normal scores and levels, with no interaction
    between them. That holds every Gaussian copula, categories that shift or follow other
    columns, and U-shaped ties. It does not hold a column that is the product of two others; the
    result has a caution when the rows show such a thing.

    Parameters
    ----------
    model : estimator
        A fitted model of this package, of one output. With a link, f is on the link scale.
    X : array-like or data frame of shape (n_samples, n_features)
        At least 30 rows from the law of interest, with at most 100 columns. They need not be the
        training rows, and need no response. Of more than 10,000, that many are taken at random.
    random_state : int, RandomState or None, default=None
        Seeds the quasi-Monte Carlo integration.

    Returns
    -------
    DependentIndices
        With ``first_order``, ``total`` and ``shapley``.

    Examples
    --------
    The second input is not in the function, but tells 64% of the first one's variance.

    >>> import numpy as np
    >>> from sklearn_rkhsmeta import RKHSGroupLasso, dependent_indices
    >>> X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 2000)
    >>> result = dependent_indices(RKHSGroupLasso().fit(X, X[:, 0]), X, random_state=0)
    >>> result.first_order.round(1), result.total.round(1)
    (array([1. , 0.6]), array([0.4, 0. ]))
    """
    check_model(model)
    if model.n_features_in_ > _MAX_INPUTS:
        raise ValueError(
            f"The model has {model.n_features_in_:,} inputs, and dependent_indices takes at most "
            f"{_MAX_INPUTS}. Fit it to fewer columns, such as those that SobolSelector keeps."
        )
    rows = model._encode(X)
    if len(rows) < _LEAST_ROWS:
        raise ValueError(
            f"X has {len(rows)} rows; at least {_LEAST_ROWS} are needed to estimate a joint law."
        )
    rng = np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
    if len(rows) > _MOST_ROWS:
        rows = rows[rng.permutation(len(rows))[:_MOST_ROWS]]
    f, names = model._expansion.predict, tuple(model._names)
    used = list(dict.fromkeys(a for group in model.groups_ for a in group))
    with own_threads():
        law = JointLaw(rows, [column.levels is not None for column in model._columns])
        found = estimate(f, used, law, rng)
        of_law = joint_law_cautions(law, names, f(rows), found.variance)
    of_fit = [caution for caution in model._cautions() if caution.kind != "dependence"]
    return DependentIndices(
        names, found.first_order, found.total, found.shapley, (*of_fit, *of_law)
    )
