"""Which inputs matter when they are dependent?"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._diagnostics.joint import joint_law_cautions
from .._emulator.access import emulator_of, encoded
from .._emulator.base import ALL, Emulator, Which
from .._inputs.laws import Law
from .._inputs.response import read_weights
from .._parallel import own_threads
from .._seeds import generator
from .._sensitivity.dependent import estimate
from .._sensitivity.joint_rows import joint_law_of
from .._sensitivity.other_law import InputLaw
from .._sensitivity.tables import Report, Shown, inputs_frame, inputs_table
from .._typing import Array

#: Fewer rows than this cannot show a correlation of 0.5.
_LEAST_ROWS = 30
#: The work grows as the cube of the number of inputs.
_MAX_INPUTS = 100


@dataclass(frozen=True, repr=False, eq=False)
class DependentIndices(Shown):
    """The result of `dependent_indices`. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    feature_names : tuple of str
        The columns' names, or x0, x1, ...
    first_order : ndarray of shape (n_features,)
        Var E[f | x_a] / Var f: what the input tells of f, also through the inputs tied to it.
    total : ndarray of shape (n_features,)
        E Var(f | the others) / Var f: what only this input tells. It may be the smaller one.
    shapley : ndarray of shape (n_features,)
        The Shapley effects, which are at least 0 and sum to 1.
    cautions : tuple of Caution
        Reasons to doubt the indices.
    """

    feature_names: tuple[str, ...]
    first_order: Array
    total: Array
    shapley: Array
    cautions: tuple[str, ...] = ()

    def to_frame(self) -> Any:
        """Return the indices as a pandas frame.

        Returns
        -------
        pandas.DataFrame
            One row an input, with the columns first_order, total and shapley.
        """
        return inputs_frame(self.feature_names, self.first_order, self.total, self.shapley)

    def _report(self) -> Report:
        values = (self.first_order, self.total, self.shapley)
        table = inputs_table(self.feature_names, *values, by=self.shapley)
        return Report("Indices under the joint law of the rows", [table], self.cautions)


def dependent_indices(
    model: object,
    X: Any,
    *,
    output: Any = None,
    sample_weight: Any = None,
    random_state: Any = None,
) -> DependentIndices:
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
        A fitted model of this package. With a link, f is on the link scale.
    X : array-like or data frame of shape (n_samples, n_features)
        At least 30 rows from the law of interest, with at most 100 columns. They need not be the
        training rows, and need no response. Of more than 10,000, that many are taken at random.
        A lost value is drawn given the rest of its row. An inactive parameter stays a gap.
    output : str or int, default=None
        Of many outputs, the one whose indices are wanted, by name or position.
    sample_weight : array-like of shape (n_samples,), default=None
        The rows' weights in the law.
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
    emulator = emulator_of(model)
    is_whole = output is None and emulator.is_single  # The variances of classes are added.
    outputs = ALL if is_whole else np.array([emulator.outputs.position(output, "output")])
    if len(emulator.inputs) > _MAX_INPUTS:
        raise ValueError(
            f"The model has {len(emulator.inputs):,} inputs, and dependent_indices takes at most "
            f"{_MAX_INPUTS}. Fit it to fewer columns, such as those that SobolSelector keeps."
        )
    rows = encoded(model, X)
    weight = read_weights(sample_weight, len(rows))
    rows, weight = rows[weight > 0], weight[weight > 0] / weight.max()
    if len(rows) < _LEAST_ROWS:
        raise ValueError(
            f"X has {len(rows)} rows; at least {_LEAST_ROWS} are needed to estimate a joint law."
        )
    with own_threads():
        return _under_rows(emulator, outputs, rows, weight / weight.sum(), generator(random_state))


def _under_rows(
    emulator: Emulator, outputs: Which, X: Array, weight: Array, rng: np.random.Generator
) -> DependentIndices:
    inputs, used = emulator.inputs, emulator.used
    f = partial(emulator.general.link, outputs=outputs)
    if np.isnan(f(X[:1])).any():
        raise ValueError("No run gave this output, so it has no indices.")
    for a in np.flatnonzero(inputs.unknown(X).all(axis=0)).tolist():
        if a in used:
            raise ValueError(
                f"Column {inputs.names[a]!r} of X has no value, so the rows do not give its law."
            )
    law = joint_law_of(X, weight, inputs, rng)
    found = estimate(f, used, law, rng)
    of_law = joint_law_cautions(law, inputs.names, f(law.X), found.variance)
    observed = tuple(Law.observed(x[x == x], weight[x == x]) for x in X.T)
    cautions = emulator.cautions(InputLaw(observed, frozenset(inputs.varying)))
    of_fit = [caution for caution in cautions if caution.kind != "dependence"]
    return DependentIndices(
        inputs.names, found.first_order, found.total, found.shapley, (*of_fit, *of_law)
    )
