"""The uncertainty of a fitted model's indices."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._learning.posterior import Posterior
from .._parallel import own_threads
from .._sensitivity.draws import draw_indices
from .._sensitivity.intervals import SobolIntervals, intervals_from_draws
from .._tuning import learn
from .model import check_model


def sobol_intervals(
    model: Any,
    X: Any = None,
    y: Any = None,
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
    model._check_intervals_hold()
    if X is not None:
        model._encode(X)  # Refuses other columns than the model's.
    rng = np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
    with own_threads():
        posterior = model._posterior
        if posterior is None:
            posterior = _learn_posterior(model, X, y, sample_weight, random_state)
        draws = draw_indices(posterior, model.n_features_in_, rng)
    return intervals_from_draws(draws, model.sobol_indices_, model._names, float(confidence_level))


def _learn_posterior(
    model: Any, X: Any, y: Any, sample_weight: Any, random_state: Any
) -> Posterior | None:
    """Return what ``kernel="auto"`` would hold, or None for a constant response."""
    if X is None or y is None:
        raise ValueError(
            f"This {type(model).__name__} holds no posterior, so it needs the rows that it was "
            "fitted to: call sobol_intervals(model, X, y). A cross-validated estimator fitted "
            "with kernel='auto' needs none."
        )
    twin = model._twin().set_params(random_state=random_state)
    training = twin._read_training(X, y, sample_weight)
    specification = replace(
        twin._specification(), kernel="auto", mu_weights=None, gamma_weights=None, basis="auto"
    )
    learned = learn(training, specification, verbose=False)
    return None if learned is None else learned.posterior
