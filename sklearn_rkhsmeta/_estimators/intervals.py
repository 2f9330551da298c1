"""The uncertainty of a fitted model's indices."""

from numbers import Real
from typing import Any

import numpy as np

from .._parallel import own_threads
from .._sensitivity.intervals import SobolIntervals, intervals_from_draws
from .._tuning.palette import Palette
from .._tuning.posterior import draw_variances
from .model import check_model


def sobol_intervals(
    model: Any,
    X: Any,
    y: Any,
    confidence_level: float = 0.9,
    *,
    sample_weight: Any = None,
    random_state: Any = None,
    n_jobs: int | None = None,
) -> SobolIntervals:
    """Return intervals for the true function's Sobol indices, around a model's estimates.

    A penalised fit is shrunk, and resampling it would repeat that bias. So the intervals come
    from the posterior of a Gaussian process on the model's input law and candidate groups, with
    kernels learned as ``kernel="auto"`` learns them. They are stretched, where needed, to hold
    the model's own indices.

    Parameters
    ----------
    model : estimator
        Any fitted model of this package. It is not changed.
    X : array-like or data frame of shape (n_samples, n_features)
        The inputs that it was fitted to.
    y : array-like of shape (n_samples,)
        The response that it was fitted to.
    confidence_level : float, default=0.9
        The nominal coverage of each interval.
    sample_weight : array-like of shape (n_samples,), default=None
        The weights that it was fitted with.
    random_state : int, RandomState or None, default=None
        Seeds the draws.
    n_jobs : int, default=None
        The number of joblib workers. The result does not depend on it.

    Returns
    -------
    SobolIntervals
        With ``first_order``, ``total`` and ``groups``.

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSMetaModelCV, datasets, sobol_intervals
    >>> problem = datasets.ishigami()
    >>> X, y = problem.sample(200, noise=1.0, random_state=0)
    >>> model = RKHSMetaModelCV(input_distribution=problem.input_distribution).fit(X, y)
    >>> low, high = sobol_intervals(model, X, y, random_state=0).total.T
    >>> bool(all((low < problem.total_indices) & (problem.total_indices < high)))
    True
    """
    check_model(model)
    if not (isinstance(confidence_level, Real) and 0 < confidence_level < 1):
        raise ValueError(f"confidence_level is {confidence_level!r}; it must lie between 0 and 1.")
    if model.sobol_method == "ancova":
        raise ValueError(
            "The intervals are for independent inputs, but the model has sobol_method='ancova'. "
            "Fit it with sobol_method='exact'."
        )
    model._encode(X)  # Refuses other columns than the model's.
    twin = model._twin().set_params(random_state=random_state, verbose=0)
    with own_threads():
        training = twin._read_training(X, y, sample_weight)
        groups, shares = [], np.zeros((1, 0))
        if training.sample.spread > 0:
            palette, sample = Palette(twin._columns, training.laws), twin._distinct_runs(training)
            learned = twin._learn(palette, sample, training.seed)
            likelihood = (twin._loss, twin._n_outputs)
            draws = draw_variances(palette, sample, learned, likelihood, training.seed, n_jobs)
            whole = (draws.variances @ draws.selected)[:, None] + draws.variances * ~draws.selected
            groups, shares = draws.groups, draws.variances / np.where(whole > 0, whole, 1)
            if not draws.selected.any():  # With no effect to be seen, any share is possible.
                shares = np.outer([0, 0, 1, 1], np.ones(len(groups)))
    estimates, level = model.sobol_indices_, float(confidence_level)
    return intervals_from_draws(groups, shares, estimates, model.n_features_in_, level)
