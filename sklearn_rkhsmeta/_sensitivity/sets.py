"""Indices of named sets of inputs: each set counts as one input."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._inputs.header import Header
from .._typing import Array, Group


@dataclass(frozen=True)
class Partition:
    """Each input is in one set. Set k is called `names[k]`, and holds the inputs `members[k]`."""

    names: tuple[str, ...]
    members: tuple[Group, ...]

    @classmethod
    def read(cls, sets: Any, header: Header) -> "Partition":
        """Read the ``sets`` parameter. The columns in no set follow, each one alone."""
        columns, sets = list(header.names), {} if sets is None else sets
        if not isinstance(sets, Mapping):
            raise ValueError(
                f"sets is a {type(sets).__name__}; give a dict from a name to a list of columns, "
                f"such as {{'geometry': {columns[:2]}}}."
            )
        members = [_read_members(name, listed, header) for name, listed in sets.items()]
        owners: dict[int, Any] = {}
        for name, own in zip(sets, members, strict=True):
            for a in own:
                if owners.setdefault(a, name) != name:
                    raise ValueError(
                        f"sets puts the column {columns[a]!r} in both {owners[a]!r} and {name!r}. "
                        "Sets cannot overlap: call summary once for each way to split the columns."
                    )
        alone = [a for a in range(len(columns)) if a not in owners]
        names = [*map(str, sets), *(columns[a] for a in alone)]
        for name in names[: len(sets)]:
            if names.count(name) > 1:
                raise ValueError(
                    f"sets has the name {name!r}, and so has another set or a column in no set. "
                    "Rename the set."
                )
        return cls(tuple(names), (*members, *((a,) for a in alone)))

    def merge(self, groups: Sequence[Group], shares: Array) -> tuple[list[Group], Array]:
        """Return the groups of sets, and their shares. The last axis of `shares` is `groups`.

        The term of a group of sets is the sum of the terms that touch those sets and no other.
        """
        places: dict[Group, int] = {}
        touched = [tuple(sorted({self._owners[a] for a in group})) for group in groups]
        targets = np.array([places.setdefault(sets, len(places)) for sets in touched], np.intp)
        sums = np.zeros((len(places), *shares.shape[:-1]))
        np.add.at(sums, targets, shares.T)
        return list(places), sums.T

    @cached_property
    def _owners(self) -> dict[int, int]:
        return {a: number for number, inputs in enumerate(self.members) for a in inputs}


def _read_members(name: Any, listed: Any, header: Header) -> Group:
    positions = header.positions(listed, f"sets[{name!r}]")
    if not positions:
        raise ValueError(f"sets[{name!r}] is empty; list at least one column.")
    return tuple(sorted(set(positions)))
