"""The law of a fitted model's output."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._decisions.distribution import OutputDistribution
from .._decisions.event import warn
from .._decisions.sample import sample_outputs
from .._decisions.surrogate import Surrogate
from .._parallel import own_threads
from .._seeds import generator
from .._sensitivity.intervals import read_confidence_level
from .surrogates import surrogate_of


def propagate(
    model: object,
    *,
    input_distribution: Any = None,
    noise: bool = True,
    confidence_level: float = 0.9,
    random_state: Any = None,
) -> OutputDistribution:
    """Return the law of the output when the inputs follow theirs, independently.

    Each figure is that of the function that ``predict`` computes. Its interval comes from draws
    of the posterior, and holds the sampling error too, and the doubt in a law that is only that of
    the runs. The sample reaches into both tails, for probabilities down to 1e-6.

    Parameters
    ----------
    model : estimator
        A fitted model of this package, of one output or many. One that holds no posterior, as
        with a named kernel, gives values without intervals and without noise.
    input_distribution : distribution, list or dict, default=None
        Another law for the inputs, as in ``summary``. A column that is left out keeps the law of
        the fit.
    noise : bool, default=True
        Whether the output is a new run with its noise, or the function alone. For counts, other
        families and two classes it must be False; the output is then the predicted mean, or the
        probability of the second class.
    confidence_level : float, default=0.9
        The nominal coverage of each interval.
    random_state : int, RandomState or None, default=None
        Seeds the sample and the draws.

    Returns
    -------
    OutputDistribution
        With ``mean``, ``std``, ``quantile(q)`` and ``probability(above=..., below=...)``.

    Examples
    --------
    The sum of two uniform inputs passes 1.5 one time in eight.

    >>> from scipy.stats import uniform
    >>> from sklearn_rkhsmeta import RKHSMetaModelCV, initial_runs, propagate
    >>> X = initial_runs([uniform(), uniform()], 20, random_state=0)
    >>> model = RKHSMetaModelCV(input_distribution=uniform()).fit(X, X.sum(axis=1))
    >>> value, low, high = propagate(model, random_state=0).probability(above=1.5)
    >>> round(1 / value)
    8
    """
    level = read_confidence_level(confidence_level)
    if not isinstance(noise, bool | np.bool_):
        raise ValueError(f"noise is {noise!r}; use True or False.")
    surrogate = surrogate_of(model, input_distribution)
    if noise and not surrogate.fits[0].loss.quadratic:
        raise ValueError(
            "A model of classes, counts or another family gives the law of its predicted mean "
            "alone. Pass noise=False."
        )
    noise = bool(noise) and surrogate.has_noise
    with own_threads():
        sample = sample_outputs(surrogate, noise, level, generator(random_state))
        cautions = surrogate.cautions()
    if surrogate.law.changed:
        warn(tuple(caution for caution in cautions if caution.kind == "design"))
    notes = tuple(_notes(surrogate, noise))
    return OutputDistribution(
        surrogate.names, level, cautions, notes, _sample=sample, _is_scalar=surrogate.is_scalar
    )


def _notes(surrogate: Surrogate, noise: bool) -> Iterator[str]:
    if not surrogate.has_posterior:
        yield (
            "The model holds no posterior, so these are figures of its predictions alone, with no "
            "noise and no intervals. RKHSMetaModelCV(kernel='auto') gives both."
        )
    else:
        yield "This is a new run, with any noise." if noise else "Any noise is left out."
    if surrogate.law.changed:
        yield "The inputs follow the given input_distribution."
    if any(not surrogate.law.laws[a].declared for a in surrogate.used):
        yield "An input with no declared law follows that of the runs, which has no tails."
    low, high = surrogate.spans[:, 0]
    if len(surrogate.names) == 1 and np.isfinite(low):
        yield f"The runs gave {low:.6g} to {high:.6g}. Beyond that range the model extrapolates."
