"""What the columns of a table are called, and the settings that name them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Group
from .table import RawColumn, is_integer


@dataclass(frozen=True)
class Header:
    """The `labels` of a frame's columns. Those of an array are None."""

    labels: tuple[Any, ...]

    @classmethod
    def of(cls, table: Sequence[RawColumn]) -> "Header":
        return cls(tuple(raw.label for raw in table))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(k if isinstance(k, str) else f"x{a}" for a, k in enumerate(self.labels))

    def check(self, given: "Header") -> None:
        """Refuse other columns than these. An array, which has no labels, is taken on trust."""
        both = (*self.labels, *given.labels)
        if given != self and all(isinstance(label, str) for label in both):
            raise ValueError(
                "The feature names should match those that were passed during fit, in the same "
                f"order. X starts with {list(given.labels[:8])}, but fit had "
                f"{list(self.labels[:8])}."
            )
        if len(given) != len(self):
            raise ValueError(f"X has {len(given)} features, but the model expects {len(self)}.")
        if given != self and set(given.labels) == set(self.labels):
            raise ValueError(
                "X has the columns that were fitted, but in another order. Select them in the "
                f"order of fit, which starts with the labels {list(self.labels[:8])}."
            )

    def position(self, key: Any, parameter: str) -> int:
        """Return the position of a column that `parameter` gives by name or by position."""
        if isinstance(key, str) and key in self.names:
            return self.names.index(key)
        if is_integer(key) and key in self._misplaced:
            raise ValueError(
                f"{parameter} names the column {key}, which is ambiguous: an integer means a "
                "position, but it is also the label of the column at position "
                f"{self._misplaced[key]}. Set X.columns = X.columns.astype(str), then write "
                f"'{key}' for the label or {key} for the position."
            )
        if is_integer(key) and 0 <= int(key) < len(self):
            return int(key)
        shown = ", ".join(map(repr, self.names[:8])) + (", ..." if len(self) > 8 else "")
        raise ValueError(
            f"{parameter} names the column {key!r}, which X does not have. Use a position from 0 "
            f"to {len(self) - 1} or one of {shown}."
        )

    def positions(self, keys: Any, parameter: str) -> list[int]:
        """Return the position of one column, or of each in a list."""
        is_list = isinstance(keys, Iterable) and not isinstance(keys, str)
        return [self.position(key, parameter) for key in (keys if is_list else [keys])]

    def group(self, keys: Any, parameter: str) -> Group:
        positions = self.positions(keys, parameter)
        if not 0 < len(positions) == len(set(positions)):
            raise ValueError(
                f"{parameter} holds the group {keys!r}; a group is one or more different columns."
            )
        return tuple(sorted(positions))

    def per_column(self, setting: Any, parameter: str) -> list[Any]:
        """Spread one value, a list, or a dict over the columns. What a dict leaves out is None."""
        if isinstance(setting, Mapping):
            given = {self.position(key, parameter): value for key, value in setting.items()}
            return [given.get(a) for a in range(len(self))]
        if is_shared(setting):
            return [setting] * len(self)
        if len(setting) != len(self):
            raise ValueError(
                f"{parameter} has {len(setting)} entries but X has {len(self)} columns; give one "
                "for each column, or a dict by name."
            )
        return list(setting)

    @cached_property
    def _misplaced(self) -> dict[int, int]:
        return {k: a for a, k in enumerate(self.labels) if is_integer(k) and k != a}


def is_shared(setting: Any) -> bool:
    """Whether a setting is one value for all the columns."""
    return not isinstance(setting, Mapping | list | tuple | np.ndarray)
