"""The rows as a formula takes them, and the maps of many inputs to [0, 1] at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._inputs.inputs import Inputs
from .._inputs.runs import comparable
from .._inputs.scales import Scale
from .._typing import Array
from .tracing import clip, modulo


class NoFormula(ValueError):
    """A part of the model is Python code. The message names it, and says what would work."""


@dataclass(frozen=True)
class Rows:
    """Encoded `values`, shape (n_inputs, n_rows). `present` is 0 at a gap, whose value is 0 too.

    No NaN goes further, since runtimes disagree on its minimum with a number.
    """

    values: Array
    present: Array

    @classmethod
    def of(cls, columns: Array) -> "Rows":
        gaps = np.isnan(columns)
        return cls(np.where(gaps, 0.0, columns), 1.0 - gaps.astype(float))

    @property
    def zeros(self) -> Array:
        """Shape (1, n_rows)."""
        return self.present.take([0], 0) * 0.0


#: It returns shape (n_outputs, n_rows).
Formula: TypeAlias = Callable[[Rows], Array]
Map: TypeAlias = Callable[[Array], Array]


def column(numbers: Sequence[float] | Array) -> Array:
    return np.array(numbers, dtype=float).reshape(-1, 1)


def unit_map(scales: Sequence[Scale]) -> Map:
    """Return the map that applies each `Scale` to its own row of an array."""
    low, high, centre = (column([getattr(s, n) for s in scales]) for n in ("low", "high", "centre"))
    is_warped = column([s.width is not None for s in scales]) > 0
    width, warps_any = column([s.width or 1.0 for s in scales]), is_warped.any()

    def warp(x: Array) -> Array:
        return np.where(is_warped, np.arcsinh((x - centre) / width), x) if warps_any else x

    start, span = warp(low), warp(high) - warp(low)
    wraps, period = column([s.wraps for s in scales]) > 0, column([s.period or 1 for s in scales])
    wraps_any = wraps.any()

    def to_unit(x: Array) -> Array:
        unit = (warp(clip(x, low, high)) - start) / span
        if not wraps_any:
            return unit
        return np.where(wraps, modulo(x - low, period) / period, unit)

    return to_unit


def filling(inputs: Inputs) -> Callable[[Rows], Rows]:
    """Return `Inputs.filled`."""
    medians = column(np.nan_to_num(inputs.filled(np.full((1, len(inputs)), np.nan))))
    return lambda rows: Rows(rows.values + (1 - rows.present) * medians, rows.present * 0.0 + 1)


def switching(inputs: Inputs) -> Callable[[Rows], Rows]:
    """Return `Inputs.switched_off`."""
    switches = [(each.column, _is_among(each.deciders, each.options)) for each in inputs.switches]

    def switched(rows: Rows) -> Rows:
        for a, is_off in switches:
            kept = 1 - column(np.arange(len(inputs)) == a) * is_off(rows)
            rows = Rows(rows.values * kept, rows.present * kept)
        return rows

    return switched


def completeness(inputs: Inputs, group: Sequence[int]) -> Formula:
    """Return 1 for a row in which no input of the `group` is `Inputs.unknown`, and else 0."""
    switches = [(each.column, _is_among(each.deciders, each.options)) for each in inputs.switches]

    def is_complete(rows: Rows) -> Array:
        gaps = 1 - rows.present
        for a, is_off in switches:
            gaps = gaps * (1 - column(np.arange(len(inputs)) == a) * is_off(rows))
        return 1 - np.minimum(gaps.take(list(group), 0).sum(0, keepdims=True), 1.0)

    return is_complete


def _is_among(deciders: list[int], options: Array) -> Formula:
    """Return 1 for a row whose `deciders` equal a row of `options`, gaps included, and else 0."""
    listed = comparable(options)[:, :, None]

    def is_among(rows: Rows) -> Array:
        values = np.where(rows.present > 0, rows.values, np.inf).take(deciders, 0)
        matches = np.equal(values, listed).astype(float).sum(1) > len(deciders) - 0.5
        return np.minimum(matches.astype(float).sum(0, keepdims=True), 1.0)

    return is_among


def matching(keys: Array, codes: Array) -> Map:
    """Return the map from each of the `keys` to its code, and from anything else to NaN."""
    keys, codes = column(keys[~np.isnan(codes)]), 1.0 * codes[None, ~np.isnan(codes)]

    def read(x: Array) -> Array:
        matches = np.equal(x, keys).astype(float)
        return np.where(matches.sum(0, keepdims=True) > 0, codes @ matches, np.nan)

    return read
