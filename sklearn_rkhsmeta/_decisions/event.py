"""The event that an output passes a limit, and whether the runs can speak for it."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._diagnostics.case import listing
from .._diagnostics.caution import Caution, SensitivityWarning
from .._typing import Array
from .surrogate import Surrogate

#: The user is told if this share of an event lies beyond the runs in one input, or in runs that
#: would fail.
_BEYOND_SHARE, _FAILING_SHARE = 0.25, 0.05
#: A caution names at most this many inputs.
_NAMED = 3


@dataclass(frozen=True, eq=False)
class Event:
    """`above` < y < `below`, with one limit of each kind for each output."""

    above: Array
    below: Array

    @classmethod
    def read(cls, above: Any, below: Any, n_outputs: int) -> "Event":
        if above is None and below is None:
            raise ValueError("Give a limit: above=, below=, or both for the range between them.")
        event = cls(
            read_limit(-np.inf if above is None else above, "above", n_outputs),
            read_limit(np.inf if below is None else below, "below", n_outputs),
        )
        if above is not None and below is not None and np.any(event.above >= event.below):
            raise ValueError(
                f"above is {above!r} and below is {below!r}, and no value lies between them. For "
                "the chance of leaving a range, add the probabilities of its two sides."
            )
        return event

    def holds(self, y: Array, output: int = 0) -> Array:
        return (y > self.above[output]) & (y < self.below[output])

    def margin(self, y: Array, output: int = 0) -> Array:
        """Return how far inside the event each value lies. It is negative outside."""
        return np.minimum(y - self.above[output], self.below[output] - y)

    def text(self, output: int = 0, name: str = "y") -> str:
        above, below = self.above[output], self.below[output]
        if np.isinf(below):
            return f"{name} > {above:.6g}"
        return ("" if np.isinf(above) else f"{above:.6g} < ") + f"{name} < {below:.6g}"


def read_limit(limit: Any, parameter: str, n_outputs: int) -> Array:
    """Return one limit for each output."""
    try:
        values = np.asarray(limit)
    except ValueError:  # A ragged list.
        values = np.array(None)
    is_valid = values.dtype.kind in "fiu" and values.shape in ((), (n_outputs,))
    if not is_valid or np.isnan(values).any():
        each = f", or one for each of the {n_outputs:,} outputs" if n_outputs > 1 else ""
        raise ValueError(f"{parameter} is {limit!r}; give a number{each}.")
    return np.full(n_outputs, values, dtype=float)


@dataclass(frozen=True, eq=False)
class Evidence:
    """How far the runs speak for some rows of the law.

    A row `is_beyond` the runs in some of the `inputs`, and a run there fails to give each of the
    `outputs` with some `risk`. Those were seen within their `spans`. The laws of the inputs
    `observed` are those of the runs.
    """

    inputs: tuple[str, ...]
    is_beyond: Array
    risk: Array
    outputs: tuple[str, ...]
    spans: Array
    observed: tuple[str, ...]

    @classmethod
    def of(cls, surrogate: Surrogate, X: Array) -> "Evidence":
        inputs, used = surrogate.inputs, set(surrogate.used)
        leading = [a for a in surrogate.order[: surrogate.space().n_steered].tolist() if a in used]
        observed = [a for a in leading if inputs[a].law.continuous and not inputs[a].law.declared]
        return cls(
            tuple(inputs.names[a] for a in leading),
            is_outside(X, known_ranges(surrogate))[:, leading],
            surrogate.failure_probability(X),
            surrogate.names,
            surrogate.spans,
            tuple(inputs.names[a] for a in observed),
        )

    def cautions(self, event: Event, masses: Array) -> tuple[Caution, ...]:
        """Judge an event. `masses`, shape (n_outputs, n_rows), is its probability at each row."""
        shares, found = masses / np.maximum(masses.sum(axis=1, keepdims=True), 1e-300), []
        if reasons := [*self._unreached(event), *self._outside(shares)]:
            text = (
                f"the event lies beyond the runs: {'; '.join(reasons)}. The model extrapolates "
                "there, and even its interval may miss. Add runs from "
                "suggest_runs(model, n_runs, threshold=...)."
            )
            if self.observed:
                text += (
                    f" No law was declared for {listing(list(self.observed))}, so no value beyond "
                    "those of the runs is counted. Give input_distribution to the model."
                )
            found.append(Caution(text, "design"))
        if (failing := np.einsum("jr,rj->j", shares, self.risk).max()) > _FAILING_SHARE:
            text = (
                f"about {failing:.0%} of the runs in the event would fail. They are counted with "
                "the response that the model extends to them."
            )
            found.append(Caution(text, "failed"))
        return tuple(found)

    def _unreached(self, event: Event) -> Iterator[str]:
        limits, (low, high) = np.array([event.above, event.below]), self.spans
        is_unreached = np.isfinite(limits) & is_outside(limits, self.spans)
        if len(self.outputs) == 1 and is_unreached.any():
            limit = limits[is_unreached][0]
            yield f"they gave {low[0]:.6g} to {high[0]:.6g}, and none reached {limit:.6g}"
        elif is_unreached.any():
            names = [self.outputs[j] for j in np.flatnonzero(is_unreached.any(axis=0))]
            yield f"none reached the limit of {listing(names)}"

    def _outside(self, shares: Array) -> Iterator[str]:
        by_input = np.max(shares @ self.is_beyond, axis=0)
        for k in np.argsort(-by_input)[:_NAMED]:
            if by_input[k] > _BEYOND_SHARE:
                yield f"in {by_input[k]:.0%} of it, {self.inputs[k]} is past its known range"


def modelled_ranges(surrogate: Surrogate) -> Array:
    """Return the ends of each input, shape (2, n_inputs), beyond which the model is flat."""
    fit = surrogate.fits[0]
    if fit.posterior is not None:
        return np.array([fit.posterior.seen.low, fit.posterior.seen.high])
    return np.transpose([(law.low, law.high) for law in fit.inputs.laws])


def known_ranges(surrogate: Surrogate) -> Array:
    """Return the part of those ranges that the runs span too."""
    ranges, design = modelled_ranges(surrogate), surrogate.fits[0].design
    for a, blind in enumerate(() if design is None else design.blind):
        ranges[:, a] = max(ranges[0, a], blind[0, 1]), min(ranges[1, a], blind[-1, 0])
    return ranges


def is_outside(values: Array, ranges: Array) -> Array:
    return (values < ranges[0]) | (values > ranges[1])


def warn(cautions: tuple[Caution, ...]) -> None:
    """Warn at the line that called this function's caller."""
    for caution in cautions:
        warnings.warn(caution[0].upper() + caution[1:], SensitivityWarning, stacklevel=3)
