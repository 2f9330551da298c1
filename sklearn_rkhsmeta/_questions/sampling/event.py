"""The event that an output passes a limit, and whether the runs can speak for it."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..._diagnostics.case import listing
from ..._diagnostics.caution import Caution, SensitivityWarning
from ..._emulator.base import Emulator
from ..._emulator.outputs import OutputSpace
from ..._learning.warps import UNBOUNDED
from ..._sensitivity.tables import written
from ..._typing import Array
from .under_law import UnderLaw

#: The user is told if this share of an event lies beyond the runs in one input, or in runs that
#: would fail.
_BEYOND_SHARE, _FAILING_SHARE = 0.25, 0.05
#: A caution names at most this many inputs.
_NAMED = 3


@dataclass(frozen=True, eq=False)
class Event:
    """`above` < y < `below`, with one limit of each kind for each output.

    A prediction stands for such a y if it lies between the `edges`, shape (2, n_outputs). They are
    the limits, moved clear of any atom of the output that they would split.
    """

    above: Array
    below: Array
    edges: Array

    @classmethod
    def read(cls, above: Any, below: Any, outputs: OutputSpace, noise: bool) -> "Event":
        """An output that neither names is never in the event."""
        if above is None and below is None:
            raise ValueError("Give a limit: above=, below=, or both for the range between them.")
        low, high = (
            np.full(len(outputs), np.nan) if limit is None else outputs.numbers(limit, parameter)
            for limit, parameter in ((above, "above"), (below, "below"))
        )
        if np.any(low >= high):
            raise ValueError(
                f"above is {above!r} and below is {below!r}, and no value lies between them. For "
                "the chance of leaving a range, add the probabilities of its two sides."
            )
        low = np.where(np.isnan(low), np.where(np.isnan(high), np.inf, -np.inf), low)
        high = np.where(np.isnan(high), np.inf, high)
        return cls(
            low, high, np.array([outputs.edges(low, 1, noise), outputs.edges(high, -1, noise)])
        )

    @classmethod
    def within(cls, limits: Any, parameter: str, outputs: OutputSpace, noise: bool) -> "Event":
        """Read a dict of (low, high). A value on a limit is within it, and any other output is."""
        named, ends = outputs.by_name(limits, parameter), np.tile(UNBOUNDED, (len(outputs), 1))
        if named is None and len(outputs) > 1:
            raise ValueError(f"{parameter} is {limits!r}; give a dict from output to (low, high).")
        for j, pair in ({0: limits} if named is None else named).items():
            ends[j] = read_range(pair, f"{parameter}[{outputs.names[j]!r}]")
        low, high = ends.T.copy()
        edges = np.array([outputs.edges(low, -1, noise), outputs.edges(high, 1, noise)])
        return cls(low, high, np.nextafter(edges, [[-np.inf], [np.inf]]))

    @property
    def limited(self) -> Array:
        """The outputs that have a finite limit."""
        return np.flatnonzero(np.isfinite(self.above) | np.isfinite(self.below))

    @property
    def complement(self) -> "Event":
        """The other side of each output's limit. No output may have two."""
        limits = np.array([self.above, self.below])
        ends, edges = (
            np.where(np.isfinite(limits), each, [[np.inf], [-np.inf]])[::-1]
            for each in (limits, np.nextafter(self.edges, [[np.inf], [-np.inf]]))
        )
        return Event(ends[0], ends[1], edges)

    def holds(self, y: Array, output: int = 0) -> Array:
        return (y > self.edges[0, output]) & (y < self.edges[1, output])

    def margin(self, y: Array, output: int = 0) -> Array:
        """Return how far inside the event each value lies. It is negative outside."""
        return np.minimum(y - self.edges[0, output], self.edges[1, output] - y)

    def text(self, output: int = 0, name: str = "y", signs: str = "<>") -> str:
        above, below = self.above[output], self.below[output]
        if np.isinf(below):
            return f"{name} {signs[1]} {above:.15g}"
        return (
            "" if np.isinf(above) else f"{above:.15g} {signs[0]} "
        ) + f"{name} {signs[0]} {below:.15g}"


def read_range(pair: Any, owner: str) -> tuple[float, float]:
    ends = list(pair) if isinstance(pair, tuple | list | np.ndarray) else []
    if len(ends) != 2 or not all(
        end is None or (isinstance(end, Real) and end == end) for end in ends
    ):
        raise ValueError(f"{owner} is {pair!r}; give (low, high), in which either end may be None.")
    low, high = (
        float(open_ if end is None else end) for end, open_ in zip(ends, UNBOUNDED, strict=True)
    )
    if low > high:
        raise ValueError(f"{owner} is {pair!r}, whose low limit is above its high one.")
    return low, high


@dataclass(frozen=True, eq=False)
class Support:
    """How far the runs speak for some rows of the law.

    A row `is_beyond` the runs in some of the `inputs`, and a run there fails to give each of the
    `outputs` with some `risk`. The laws of the inputs `observed` are those of the runs.
    """

    inputs: tuple[str, ...]
    is_beyond: Array
    risk: Array
    outputs: OutputSpace
    observed: tuple[str, ...]

    @classmethod
    def of(cls, under: UnderLaw, X: Array) -> "Support":
        emulator, inputs, used = under.emulator, under.inputs, set(under.emulator.used)
        leading = [a for a in under.order[: under.space().n_steered].tolist() if a in used]
        observed = [a for a in leading if inputs[a].law.continuous and not inputs[a].law.declared]
        return cls(
            tuple(inputs.names[a] for a in leading),
            is_outside(X, known_ranges(emulator))[:, leading],
            emulator.failure(X),
            emulator.outputs,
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
        blurred = [
            self.outputs.titles[j]
            for j, atoms in self.outputs.atoms.items()
            if atoms.is_blurred_at(event.above[j]) or atoms.is_blurred_at(event.below[j])
        ]
        if blurred:
            text = (
                f"the limit is at a bound of {listing(blurred)}, where the model blurs the kink. "
                "The probability can be off by a few hundredths, and its interval may miss. "
                "RKHSMetaModelCV(kernel='auto') of one such output alone learns the bound."
            )
            found.append(Caution(text, "poor_fit"))
        return tuple(found)

    def _unreached(self, event: Event) -> Iterator[str]:
        limits, spans = np.array([event.above, event.below]), self.outputs.spans
        is_unreached = np.isfinite(limits) & is_outside(limits, spans)
        if len(self.outputs) == 1 and is_unreached.any():
            low, high = (written(end, np.ptp(spans) / 100) for end in spans[:, 0])
            yield f"they gave {low} to {high}, and none reached {limits[is_unreached][0]:.15g}"
        elif is_unreached.any():
            names = [self.outputs.names[j] for j in np.flatnonzero(is_unreached.any(axis=0))]
            yield f"none reached the limit of {listing(names)}"

    def _outside(self, shares: Array) -> Iterator[str]:
        by_input = np.max(shares @ self.is_beyond, axis=0)
        for k in np.argsort(-by_input)[:_NAMED]:
            if by_input[k] > _BEYOND_SHARE:
                yield f"in {by_input[k]:.0%} of it, {self.inputs[k]} is past its known range"


def modelled_ranges(emulator: Emulator) -> Array:
    """Return the ends of each input, shape (2, n_inputs), beyond which the model is flat."""
    if emulator.has_posterior:
        return np.array([emulator.seen.low, emulator.seen.high])
    return np.transpose([law.modelled_range for law in emulator.inputs.laws])


def known_ranges(emulator: Emulator) -> Array:
    """Return the part of those ranges that the runs span too."""
    ranges, design = modelled_ranges(emulator), emulator.design
    for a, blind in enumerate(() if design is None else design.blind):
        ranges[:, a] = max(ranges[0, a], blind[0, 1]), min(ranges[1, a], blind[-1, 0])
    return ranges


def is_outside(values: Array, ranges: Array) -> Array:
    return (values < ranges[0]) | (values > ranges[1])


def warn(cautions: tuple[Caution, ...]) -> None:
    """Warn at the line that called this function's caller."""
    for caution in cautions:
        warnings.warn(caution[0].upper() + caution[1:], SensitivityWarning, stacklevel=3)
