"""The uncertainty of a fitted model's indices."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._learning.posterior import Posterior
from .._parallel import own_threads
from .._sensitivity.draws import draw_indices
from .._sensitivity.intervals import SobolIntervals, intervals_from_draws, read_confidence_level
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

    They come from draws of the model's posterior, and are stretched where needed to hold its own
    indices. A model with a named kernel holds no posterior, and resampling its fit would repeat
    its shrinkage. For it, one is first learned from `X` and `y`, as ``kernel="auto"`` learns it.

    Parameters
    ----------
    model : estimator
        Any fitted model of this package. It is not changed.
    X : array-like or data frame of shape (n_samples, n_features), default=None
        The inputs that it was fitted to. They are not needed if it holds a posterior.
    y : array-like of shape (n_samples,), default=None
        The response that it was fitted to.
    confidence_level : float, default=0.9
        The nominal coverage of each interval.
    sample_weight : array-like of shape (n_samples,), default=None
        The weights that it was fitted with.
    random_state : int, RandomState or None, default=None
        Seeds the draws.
    n_jobs : int, default=None
        It has no effect: the draws take too little time to share out.

    Returns
    -------
    SobolIntervals
        With ``first_order``, ``total`` and ``groups``. It prints by column name.

    Examples
    --------
    >>> from sklearn_rkhsmeta import RKHSMetaModelCV, datasets, sobol_intervals
    >>> problem = datasets.ishigami()
    >>> X, y = problem.sample(200, noise=1.0, random_state=0)
    >>> model = RKHSMetaModelCV(input_distribution=problem.input_distribution).fit(X, y)
    >>> low, high = sobol_intervals(model, random_state=0).total.T
    >>> bool(all((low < problem.total_indices) & (problem.total_indices < high)))
    True
    """
    check_model(model)
    level = read_confidence_level(confidence_level)
    model._check_intervals_hold()
    if X is not None:
        model._encode(X)  # Refuses other columns than the model's.
    rng = np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
    with own_threads():
        posterior = posterior_of(model, X, y, sample_weight, random_state)
        draws = draw_indices(posterior, model.n_features_in_, rng)
    return intervals_from_draws(draws, model.sobol_indices_, model._names, level)


def posterior_of(
    model: Any, X: Any, y: Any, sample_weight: Any, random_state: Any
) -> Posterior | None:
    """Return what the model holds, or would with ``kernel="auto"``; None for a constant y."""
    if model._posterior is not None or model._learned_a_constant:
        return model._posterior
    if X is None or y is None:
        raise ValueError(
            f"This {type(model).__name__} holds no posterior, so it needs the rows that it was "
            "fitted to: call sobol_intervals(model, X, y). A cross-validated estimator fitted "
            "with kernel='auto' needs none."
        )
    twin = model._twin().set_params(random_state=random_state)
    training = twin._read_training(X, y, sample_weight)
    twin._examine(training)  # A model saved in format 1 has never had its design checked.
    twin._check_intervals_hold()
    specification = replace(
        twin._specification(), kernel="auto", mu_weights=None, gamma_weights=None, basis="auto"
    )
    learned = learn(training, specification, verbose=False)
    return None if learned is None else learned.posterior
