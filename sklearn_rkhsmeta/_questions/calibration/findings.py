"""What a careful analyst would say of a calibration."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, ndtr

from ..._diagnostics.case import listing
from ..._diagnostics.caution import Caution
from ..._emulator.base import Emulator
from ..._sensitivity.tables import cell_text
from ..._typing import Array
from ..sampling.event import is_outside, known_ranges
from .measurements import Conditions
from .posterior import Experiment, Inferred

#: A misfit is named if chance gives one this rarely, and a cell from this many standard errors.
_FALSE_ALARM, _MISSED = 1e-3, 2.5
#: A discrepancy was needed if this share of the particles has one.
_NEEDED = 0.9
#: The emulator's doubt dominates if the measurements would tell this many times as much without it.
_DOMINANT = 2.5
#: A posterior presses on an end if half of it lies in this share of the prior.
_END = 0.02


def cautions(experiment: Experiment, found: Inferred) -> Iterator[Caution]:
    yield from _misfit(experiment, found)
    if found.likelihood.has_discrepancy(found.z).mean() > _NEEDED:
        yield Caution(
            "no inputs explain the measurements within their errors, so a discrepancy between the "
            "simulator and reality was learned. Predictions include it. The inputs are then values "
            "that suit the simulator, and may not be the physical ones.",
            "discrepancy",
        )
    yield from _surrogate(experiment, found)
    yield from _ends(experiment, found)


def _misfit(experiment: Experiment, found: Inferred) -> Iterator[Caution]:
    """Judge the best particle. It may take a discrepancy, but no unlikely error of the emulator."""
    measured, likelihood, z = experiment.measured, found.likelihood, found.z
    residuals = measured.values - found.predicted
    squares = likelihood.squares(residuals, z)[0] + np.maximum(z[:, -2], 0.0) ** 2
    n_repeats = measured.counts.sum() - len(measured)
    if (
        measured.are_known
        and n_repeats
        and chdtrc(n_repeats, measured.scatter.sum()) < _FALSE_ALARM
    ):
        ratio = np.sqrt(measured.scatter.sum() / n_repeats)
        text = f"repeated measurements differ by {ratio:.2g} times what error_std allows"
        yield Caution(
            f"{text}, so the posterior is too narrow. Raise it, or leave it None.", "misfit"
        )
    if chdtrc(len(measured), squares.min()) >= _FALSE_ALARM:
        return
    spreads = likelihood.diagonal * (
        1 + np.sum(likelihood.factors[:, : likelihood.n_directions] ** 2, axis=1)
    )
    misses = np.abs(residuals[squares.argmin()]) / np.sqrt(spreads)
    worst = [k for k in np.argsort(-misses).tolist() if misses[k] >= min(_MISSED, misses.max())]
    named = listing([f"{cell_name(experiment, k)} by {misses[k]:.1f}" for k in worst])
    yield Caution(
        f"no inputs explain the measurements. In standard errors, the best miss {named}. Check "
        "those readings and error_std, and whether the inputs' laws are wide enough.",
        "misfit",
    )


def _surrogate(experiment: Experiment, found: Inferred) -> Iterator[Caution]:
    """Compare how well the particles are told apart with the emulator's error, and without it."""
    measured, likelihood = experiment.measured, found.likelihood
    if not experiment.emulator.has_posterior:
        yield Caution(
            "the model holds no posterior, so its own error is not counted and the intervals may "
            "be far too narrow. RKHSMetaModelCV(kernel='auto') counts it.",
            "surrogate",
        )
    changes, z = found.predicted - found.predicted.mean(axis=0), found.z.copy()
    z[:, -1] = -np.inf  # No discrepancy.
    errors = measured.variances * likelihood.error_stds**2 * likelihood.sizes(z)[0][:, None] ** 2
    ratio = np.sum(changes**2 / errors) / (likelihood.squares(changes, z)[0].sum() + 1e-300)
    if ratio > _DOMINANT:
        text = (
            "the model's own error limits the posterior more than the measurements' errors do. "
            "Runs from suggest_runs(model, n_runs, calibration=...) would narrow it, and may move "
            "it."
        )
        if experiment.emulator.has_posterior and experiment.emulator.is_noisy:
            text += " Much of that error looks like noise between runs, which none would remove."
        yield Caution(text, "surrogate")


def _ends(experiment: Experiment, found: Inferred) -> Iterator[Caution]:
    inputs, conditions = experiment.inputs, experiment.measured.conditions
    ranks = ndtr(np.median(found.z, axis=0))
    pressed = [
        f"the {'lower' if rank < 0.5 else 'upper'} end of {inputs.names[a]}"
        for a, rank in zip(experiment.inferred, ranks, strict=False)
        if inputs[a].law.continuous and min(rank, 1 - rank) < _END
    ]
    if pressed:
        yield Caution(
            f"the posterior presses on {listing(pressed)}. The measurements may ask for a value "
            "beyond the prior. Widen the law, and add runs there.",
            "boundary",
        )
    yield from conditions_caution(experiment.emulator, conditions)


def conditions_caution(emulator: Emulator, conditions: Conditions) -> Iterator[Caution]:
    is_beyond = is_outside(conditions.values, known_ranges(emulator)[:, conditions.columns])
    if names := [
        emulator.inputs.names[a] for a in np.compress(is_beyond.sum(axis=0), conditions.columns)
    ]:
        yield Caution(
            f"some conditions lie beyond the runs in {listing(names)}. The model extrapolates "
            "there, and even its error may be too small. Add runs at those conditions.",
            "design",
        )


def cell_name(experiment: Experiment, cell: int) -> str:
    measured, outputs, inputs = experiment.measured, experiment.emulator.outputs, experiment.inputs
    values: Array = measured.conditions.values[measured.at[cell]]
    settings = [
        f"{inputs.names[a]}={cell_text(inputs[a].decode(x[None])[0])}"
        for a, x in zip(measured.conditions.columns, values, strict=True)
    ]
    name = outputs.titles[measured.outputs[cell]]
    return f"{name} ({', '.join(settings)})" if len(measured.conditions) > 1 else name
