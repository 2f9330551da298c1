"""What the outputs are called, and which values they can take."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._fitted.atoms import Atoms
from .._inputs.table import as_frame, is_integer
from .._typing import Array


@dataclass(frozen=True, eq=False)
class OutputSpace:
    """Outputs of these `names`. The response `is_scalar` if it had no axis of outputs.

    They keep within their `bounds`, and the runs lay within their `spans`, both of shape
    (2, n_outputs) and infinite where unknown. Some have `atoms`, by position. A single output also
    answers to the `alias` that its series had.
    """

    names: tuple[str, ...]
    is_scalar: bool
    bounds: Array
    spans: Array
    atoms: Mapping[int, Atoms]
    alias: str = ""

    def __len__(self) -> int:
        return len(self.names)

    @property
    def titles(self) -> tuple[str, ...]:
        """The names that the user knows the outputs by."""
        return (self.alias,) if self.alias else self.names

    def shaped(self, values: Array) -> Array:
        """Drop the axis of outputs, which is the second, if the response had none."""
        return values[:, 0] if self.is_scalar else values

    def position(self, key: Any, parameter: str) -> int:
        """Return the position of an output that is given by name or position. One needs neither."""
        if key is None and len(self) == 1:
            return 0
        if key is not None and str(key) in self._positions:
            return self._positions[str(key)]
        if is_integer(key) and -len(self) <= key < len(self):
            return int(key) % len(self)
        shown = ", ".join(map(repr, list(self._positions)[:6])) + ", ..." * (len(self) > 6)
        count = "many outputs" if len(self) > 1 else "one output"
        raise ValueError(
            f"{parameter} is {key!r}, but the model has {count}: {shown}. Give such a name, or a "
            f"position from 0 to {len(self) - 1}."
        )

    def by_name(self, setting: Any, parameter: str) -> dict[int, Any] | None:
        """Return the entries of a dict, a Series or a one-row frame by position, or else None."""
        if (frame := as_frame(setting)) is not None and len(frame) == 1:
            setting = dict(zip(frame.columns, frame.row(0), strict=True))
        if not hasattr(setting, "items") or as_frame(setting) is not None:
            return None
        pairs = [
            (self.position(key, f"A key of {parameter}"), value) for key, value in setting.items()
        ]
        if len(dict(pairs)) < len(pairs):
            raise ValueError(f"{parameter} names an output twice; give each one entry.")
        return dict(pairs)

    def numbers(self, setting: Any, parameter: str) -> Array:
        """Read one number for all outputs, or one for each. What a dict leaves out is NaN."""
        named, result = self.by_name(setting, parameter), np.full(len(self), np.nan)
        try:
            values = np.asarray(setting if named is None else [*named.values()])
        except ValueError:  # A ragged list.
            values = np.array(None)
        shapes = ((), (len(self),)) if named is None else ((len(named),),)
        if values.dtype.kind not in "fiu" or values.shape not in shapes or np.isnan(values).any():
            each = f", one for each of the {len(self):,} outputs, or a dict by name" * (
                len(self) > 1
            )
            raise ValueError(f"{parameter} is {setting!r}; give a number{each}.")
        result[slice(None) if named is None else list(named)] = values
        return result

    def snapped(self, y: Array, noise: bool, outputs: Array | slice = slice(None)) -> Array:
        """Move values of shape (n_rows, n_outputs, ...) onto the atoms they stand for, in place."""
        for k, j in enumerate(np.arange(len(self))[outputs].tolist() if self.atoms else ()):
            if j in self.atoms:
                y[:, k] = self.atoms[j].snapped(y[:, k], noise)
        return y

    def edges(self, limits: Array, side: int, noise: bool) -> Array:
        """Return what predictions must pass to be strictly above (`side` 1) or below limits."""
        edges = limits.copy()
        for j, atoms in self.atoms.items():
            if np.isfinite(limits[j]):
                edges[j] = atoms.edge(limits[j], side, noise)
        return edges

    @cached_property
    def _positions(self) -> dict[str, int]:
        return ({self.alias: 0} if self.alias else {}) | {
            name: j for j, name in enumerate(self.names)
        }
