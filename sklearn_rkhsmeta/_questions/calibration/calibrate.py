"""The public function that infers inputs from measurements."""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._diagnostics.caution import Caution
from ..._emulator.access import emulator_of, snapshot
from ..._limits import check_memory
from ..._parallel import own_threads
from ..._seeds import generator
from ..arguments import read_confidence_level
from ..sampling.event import warn
from ..sampling.under_law import UnderLaw
from .findings import cautions
from .measurements import Conditions, Measurements, in_order_of
from .posterior import Experiment, infer
from .result import Calibration

#: Progress is shown once a calibration has taken this many seconds, and that often afterwards.
_PATIENCE = 10.0
#: Each particle is predicted at each distinct condition, and the emulator's error drawn there.
_MOST_CONDITIONS = 2000


def calibrate(
    model: object,
    observed: Any,
    *,
    error_std: Any = None,
    conditions: Any = None,
    discrepancy: str | None = "auto",
    input_distribution: Any = None,
    confidence_level: float = 0.9,
    random_state: Any = None,
) -> Calibration:
    """Infer the inputs of a simulator from measurements of the real system.

    With x the conditions of an experiment and θ all the other inputs::

        measurement = simulator(x, θ) + discrepancy(x) + error

    The model stands for the simulator, and its own error is in the likelihood. The prior of θ is
    the input law, less where runs fail. A tempered sampler keeps ridges and separate modes, and has
    nothing to tune. It shows its progress after ten seconds, and gives a `ConvergenceWarning` if it
    has not mixed. A `SensitivityWarning` says if no inputs explain the measurements.

    Parameters
    ----------
    model : estimator
        A fitted model of this package, of one output or many.
    observed : float, dict, Series, data frame or array-like of shape (n_experiments, n_outputs)
        The measurements, with a row an experiment, or one row. Outputs go by name. One that is NaN
        or left out was not measured.
    error_std : float, or shaped as one row of `observed` or as all of it, default=None
        The standard errors of the measurements, which are independent. None learns one for each
        output, which takes repeats, or more measurements than inferred inputs.
    conditions : data frame or dict, default=None
        The inputs that were set in each experiment, with a row for each of `observed`, or one for
        all. Rows are paired in order, unless they have the same pandas labels in another order.
    discrepancy : {"auto", None}, default="auto"
        Whether the simulator may differ from reality, smoothly over the conditions or along a
        curve. The likelihood rejects a discrepancy that is not needed. None trusts the simulator.
    input_distribution : distribution, list or dict, default=None
        Another prior, as in ``summary``. A bare value holds its input fixed.
    confidence_level : float, default=0.9
        The nominal coverage of each interval.
    random_state : int, RandomState or None, default=None
        Seeds the sampler and the draws.

    Returns
    -------
    Calibration
        With ``samples``, ``to_frame()``, ``predict(conditions)`` and ``cautions``.

    Examples
    --------
    A stone falls 5, 10 and 20 metres. What is gravity?

    >>> from scipy.stats import uniform
    >>> from sklearn_rkhsmeta import RKHSMetaModelCV, calibrate, initial_runs
    >>> laws = {"gravity": uniform(6, 8), "height": uniform(4, 17)}
    >>> X = initial_runs(laws, 20, random_state=0)
    >>> seconds = (2 * X["height"] / X["gravity"]) ** 0.5
    >>> model = RKHSMetaModelCV(input_distribution=laws, random_state=0).fit(X, seconds)
    >>> drops = {"height": [5, 10, 20]}
    >>> found = calibrate(model, [1.01, 1.43, 2.02], error_std=0.01, conditions=drops)
    >>> round(float(found.samples["gravity"].median()), 1)
    9.8
    """
    level, emulator = read_confidence_level(confidence_level), emulator_of(model)
    if not (discrepancy is None or (isinstance(discrepancy, str) and discrepancy == "auto")):
        raise ValueError(f"discrepancy is {discrepancy!r}; use 'auto' or None.")
    under = UnderLaw.read(emulator, input_distribution).independent("calibrate")
    observed = in_order_of(conditions, observed)
    error_std = in_order_of(observed, error_std)
    inputs, given = under.inputs, Conditions.read(conditions, under.inputs, [])
    measured = Measurements.read(observed, error_std, given, emulator.outputs)
    inferred = [
        a for a, law in enumerate(inputs.laws) if a not in given.columns and len(law.nodes) > 1
    ]
    experiment = Experiment(emulator, inputs, measured, inferred)
    with own_threads():
        _check(experiment)
        found = infer(experiment, discrepancy is not None, generator(random_state), _progress())
        own = tuple(cautions(experiment, found))
    warn(tuple(each for each in own if each.kind in ("misfit", "design")))
    if not found.mixed:
        text = (
            "the sampler has not mixed, so its samples may miss a part of the posterior. The "
            "measurements are very precise for so many inputs; narrow their laws, or fix some."
        )
        warnings.warn(text[0].upper() + text[1:], ConvergenceWarning, stacklevel=2)
        own = (Caution(text, "mixing"), *own)
    of_model = (each for each in under.cautions() if each.kind != "dependence")
    return Calibration(
        inputs.decode(inputs.switched_off(experiment.rows(found.z)), inferred),
        level,
        (*own, *of_model),
        _model=snapshot(model),
        _prior=inputs.compact,
        _inferred=inferred,
        _given=given,
        _found=found,
    )


def _check(experiment: Experiment) -> None:
    measured, names = experiment.measured, experiment.emulator.outputs.names
    if not experiment.inferred:
        raise ValueError(
            "There is nothing left to infer: every input is a condition, or is held fixed. Leave "
            "the unknown inputs out of conditions."
        )
    if (
        not measured.are_known
        and measured.counts.max() == 1
        and len(measured) <= len(experiment.inferred)
    ):
        raise ValueError(
            f"The error cannot be learned from {len(measured)} measurement(s), which "
            f"{len(experiment.inferred)} inferred input(s) could fit exactly. Give error_std."
        )
    if len(measured.conditions) > _MOST_CONDITIONS:
        raise ValueError(
            f"conditions has {len(measured.conditions):,} distinct rows, and the limit is "
            f"{_MOST_CONDITIONS:,}. Average the experiments that are nearly alike."
        )
    size = len(measured.conditions) * len(names)
    check_memory(
        4000 * size, "A calibration", "Fit a model to fewer outputs, or pass fewer conditions."
    )
    is_unseen = np.isnan(experiment.predicted(np.zeros((1, len(experiment.inferred))), True)[0])
    if is_unseen.any():
        name = names[measured.outputs[is_unseen.argmax()]]
        raise ValueError(f"No run gave the output {name!r}, so leave it out of observed.")


def _progress() -> Callable[[str, float], None]:
    start = last = time.perf_counter()

    def report(stage: str, power: float) -> None:
        nonlocal last
        if (now := time.perf_counter()) > last + _PATIENCE:
            last = now
            print(
                f"calibrate: {now - start:.0f} s, {stage}, tempered to {power:.2g} of 1",
                file=sys.stderr,
            )

    return report
