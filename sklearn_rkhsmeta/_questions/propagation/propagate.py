"""The law of a fitted model's output."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._emulator.access import emulator_of
from ..._parallel import own_threads
from ..._seeds import generator
from ..._sensitivity.tables import written
from ..arguments import read_confidence_level, read_flag
from ..sampling.event import warn
from ..sampling.under_law import UnderLaw
from .distribution import OutputDistribution
from .sample import sample_outputs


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
    input_distribution : distribution, list, dict or Calibration, default=None
        Another law for the inputs, as in ``summary``. A column that is left out keeps the law of
        the fit. A `Calibration` gives the inputs that it inferred their joint posterior.
    noise : bool, default=True
        Whether the output is a new run with its noise, or the function alone. For counts, other
        families and two classes it must be False; the output is then the predicted mean, or the
        probability of each class, or of the second of two.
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
    level, emulator = read_confidence_level(confidence_level), emulator_of(model)
    if read_flag(noise, "noise") and not emulator.loss.quadratic:
        raise ValueError(
            "A model of classes, counts or another family gives the law of its predicted mean "
            "alone. Pass noise=False."
        )
    under, noise = UnderLaw.read(emulator, input_distribution), bool(noise) and emulator.has_noise
    law = distribution_under(under, noise, level, generator(random_state))
    if under.law.changed:
        warn(tuple(caution for caution in law.cautions if caution.kind == "design"))
    return law


def distribution_under(
    under: UnderLaw, noise: bool, level: float, rng: np.random.Generator
) -> OutputDistribution:
    with own_threads():
        sample, cautions = sample_outputs(under, noise, level, rng), under.cautions()
    names, notes = under.emulator.outputs.names, tuple(_notes(under, noise))
    return OutputDistribution(names, level, cautions, notes, _sample=sample)


def _notes(under: UnderLaw, noise: bool) -> Iterator[str]:
    emulator = under.emulator
    if not emulator.has_posterior:
        yield (
            "The model holds no posterior, so these are figures of its predictions alone, with no "
            "noise and no intervals. RKHSMetaModelCV(kernel='auto') gives both."
        )
    else:
        yield "This is a new run, with any noise." if noise else "Any noise is left out."
    if under.law.joint is not None:
        yield (
            f"The inferred inputs follow the {len(under.law.joint.values):,} joint samples of the "
            "calibration. This is the simulator's output, without any discrepancy."
        )
    elif under.law.changed:
        yield "The inputs follow the given input_distribution."
    if any(not under.law.laws[a].declared for a in emulator.used):
        yield "An input with no declared law follows that of the runs, which has no tails."
    spans = emulator.outputs.spans
    if spans.size == 2 and np.isfinite(spans).all():
        low, high = (written(end, np.ptp(spans) / 100) for end in spans[:, 0])
        yield f"The runs gave {low} to {high}. Beyond that range the model extrapolates."
