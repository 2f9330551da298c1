"""The uncertainty of a fitted model's indices."""

from dataclasses import replace
from typing import Any

from .._estimators.model import checked, encoded, result_of
from .._estimators.multioutput import MultiOutputMetaModel, outputs_of
from .._estimators.relearning import posterior_of
from .._parallel import own_threads
from .._seeds import generator, read_seed
from .._sensitivity.draws import draw_indices
from .._sensitivity.intervals import SobolIntervals, intervals_from_draws, read_confidence_level


def sobol_intervals(
    model: object,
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
        Any fitted model of this package. It is not changed. A `MultiOutputMetaModel` must hold
        posteriors, as its default does.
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
        With ``first_order``, ``total`` and ``groups``. It prints by column name. For many outputs
        it is a `MultiOutputIntervals`, which has each output's too.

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
    level = read_confidence_level(confidence_level)
    if isinstance(model, MultiOutputMetaModel):
        with own_threads():
            return outputs_of(model).intervals(level, read_seed(random_state))
    fitted = result_of(model)
    fitted.check_intervals_hold()
    replace(fitted, sobol_method=checked(model).sobol_method).check_intervals_hold()
    if X is not None:
        encoded(model, X)  # Refuses other columns than the model's.
    rng = generator(random_state)
    with own_threads():
        posterior = posterior_of(checked(model), X, y, sample_weight, random_state)
        draws = draw_indices(posterior, rng)
    return intervals_from_draws(draws, fitted.indices, fitted.inputs.names, level)
