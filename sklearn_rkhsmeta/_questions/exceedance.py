"""The inputs that decide whether a fitted model's output passes a limit."""

from typing import Any

from .._decisions.event import Event, warn
from .._decisions.exceedance import ExceedanceIndices, indices_of_event
from .._parallel import own_threads
from .._seeds import generator
from .surrogates import surrogate_of


def exceedance_indices(
    model: object,
    *,
    above: Any = None,
    below: Any = None,
    input_distribution: Any = None,
    random_state: Any = None,
) -> ExceedanceIndices:
    """Return the Sobol indices of the event that the output passes a limit.

    They share out the variance of the event's indicator, for the function that ``predict``
    computes, without noise. Their sampling error is about 0.02. An event too rare to resolve, as
    one below 1e-8 is, raises an error. A `SensitivityWarning` says if the event lies beyond the
    runs, or where runs fail.

    Parameters
    ----------
    model : estimator
        A fitted model of this package, of one output. For counts and other families the limit is
        on the predicted mean, and for two classes on the probability of the second.
    above, below : float, default=None
        The limit. With both, the event is that the output lies between them.
    input_distribution : distribution, list or dict, default=None
        Another law for the inputs, as in ``summary``.
    random_state : int, RandomState or None, default=None
        Seeds the sample.

    Returns
    -------
    ExceedanceIndices
        With ``first_order``, ``total`` and ``to_frame()``. It prints by column name.

    Examples
    --------
    The first input has most of the variance, but only the second can take the output past 3.

    >>> from scipy.stats import uniform
    >>> from sklearn_rkhsmeta import RKHSMetaModelCV, exceedance_indices, initial_runs
    >>> X = initial_runs([uniform(), uniform()], 60, random_state=0)
    >>> y = 3 * X[:, 0] + 3 * X[:, 1] ** 20
    >>> model = RKHSMetaModelCV(input_distribution=uniform(), random_state=0).fit(X, y)
    >>> int(model.total_indices_.argmax())
    0
    >>> int(exceedance_indices(model, above=3.5, random_state=0).total.argmax())
    1
    """
    surrogate = surrogate_of(model, input_distribution)
    if len(surrogate.names) > 1:
        raise ValueError(
            f"The model has {len(surrogate.names):,} outputs, and exceedance_indices takes one. "
            "Fit a model to the quantity that has the limit, such as one output or a curve's peak."
        )
    event = Event.read(above, below, 1)
    with own_threads():
        indices, cautions = indices_of_event(surrogate, event, generator(random_state))
    warn(cautions)
    return indices
