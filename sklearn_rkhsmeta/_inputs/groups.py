"""The candidate groups of a fit, and their penalty weights."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import comb
from numbers import Integral
from typing import Any

import numpy as np

from .._limits import MAX_CANDIDATE_GROUPS
from .._typing import Array, Group
from .header import Header

#: Counting on past this many groups could take minutes.
_COUNTED = 10**15


@dataclass(frozen=True, eq=False)
class Candidates:
    """A numbered list of groups.

    `members` has one row a group, padded with -1. If the list is `complete` it holds every
    group up to `max_order`, by order and then in the order of `colex_rank`.
    """

    members: Array
    complete: bool

    @classmethod
    def up_to(cls, n_inputs: int, max_order: int) -> "Candidates":
        max_order = min(max_order, n_inputs)
        count = count_groups(n_inputs, max_order)
        if count > MAX_CANDIDATE_GROUPS:
            shown = f"{count:,}" if count <= _COUNTED else f"over {_COUNTED:,}"
            raise ValueError(
                f"{n_inputs} inputs at max_order={max_order} make {shown} candidate groups, "
                f"and the limit is {MAX_CANDIDATE_GROUPS:,}. Lower max_order, list the groups "
                "you want in groups, or screen the inputs first."
            )
        layers = [np.arange(n_inputs)[:, None]]
        for order in range(2, max_order + 1):
            # The groups that end in `last` are the first C(last, order - 1) shorter ones.
            sizes = [comb(last, order - 1) for last in range(n_inputs)]
            heads = np.concatenate([layers[-1][:size] for size in sizes])
            layers.append(np.column_stack([heads, np.repeat(np.arange(n_inputs), sizes)]))
        padded = [
            np.pad(layer, ((0, 0), (0, max_order - layer.shape[1])), constant_values=-1)
            for layer in layers
        ]
        return cls(np.concatenate(padded), complete=True)

    @classmethod
    def listed(cls, groups: Sequence[Group]) -> "Candidates":
        members = np.full((len(groups), max(map(len, groups), default=1)), -1)
        for row, group in zip(members, groups, strict=True):
            row[: len(group)] = group
        return cls(members, complete=False)

    @property
    def max_order(self) -> int:
        return int(self.members.shape[1])

    @property
    def orders(self) -> Array:
        return (self.members >= 0).sum(axis=1)

    def __len__(self) -> int:
        return len(self.members)

    def __getitem__(self, number: int) -> Group:
        return tuple(a for a in self.members[number].tolist() if a >= 0)

    def __iter__(self) -> Iterator[Group]:
        return (tuple(a for a in row if a >= 0) for row in self.members.tolist())

    def number_of(self, group: Group) -> int | None:
        if len(group) > self.max_order:
            return None
        padded = group + (-1,) * (self.max_order - len(group))
        found = np.flatnonzero((self.members == padded).all(axis=1))
        return int(found[0]) if len(found) else None


def count_groups(n_inputs: int, max_order: int) -> int:
    """Return the number of groups up to `max_order`, or any number above 10¹⁵ if it is one."""
    count = 0
    for order in range(1, min(max_order, n_inputs) + 1):
        count += comb(n_inputs, order)
        if count > _COUNTED:
            break
    return count


def colex_rank(members: Sequence[Any], n_inputs: int) -> Array:
    """Return the number of each group among those of its order: Σ_i C(a_i, i), for a_1 < a_2 < ...

    `members` holds a group's inputs in any order, as arrays that broadcast.
    """
    binomials = _binomials(n_inputs, len(members))
    return np.asarray(sum(binomials[sum(other < a for other in members), a] for a in members))


@lru_cache(maxsize=16)
def _binomials(n_inputs: int, order: int) -> Array:
    return np.array([[comb(a, size) for a in range(n_inputs)] for size in range(1, order + 1)])


def check_interactions(interactions: Any, groups: Any, max_order: Any) -> None:
    """Refuse what contradicts ``interactions``. `max_order` is None unless the user changed it."""
    if groups is not None:
        raise ValueError(
            "interactions and groups are both given, and each lists the model's terms. Keep "
            "interactions for every main effect plus some groups, or groups for those alone."
        )
    for group in interactions:
        if isinstance(group, str) or not isinstance(group, Collection) or len(group) < 2:
            raise ValueError(
                f"interactions holds {group!r}; each entry is two or more columns, as in "
                "[('a', 'b')]."
            )
        if isinstance(max_order, Integral) and len(group) > int(max_order):
            raise ValueError(
                f"interactions holds {group!r}, which max_order={max_order} forbids. Leave "
                "max_order out: interactions takes its place."
            )


def read_candidates(
    groups: Any, max_order: int, header: Header, interactions: Any = None
) -> Candidates:
    if interactions is not None:
        mains = [(a,) for a in range(len(header))]
        joint = [header.group(group, "interactions") for group in interactions]
        return Candidates.listed(mains + list(dict.fromkeys(joint)))
    if groups is None:
        return Candidates.up_to(len(header), max_order)
    groups = list(groups)
    if not 0 < len(groups) <= MAX_CANDIDATE_GROUPS:
        raise ValueError(
            f"groups lists {len(groups):,} groups; give from 1 to {MAX_CANDIDATE_GROUPS:,}, "
            "as in [(0,), (0, 1)]."
        )
    listed = [header.group(group, "groups") for group in groups]
    return Candidates.listed(list(dict.fromkeys(listed)))


def read_group_weights(
    setting: Any, candidates: Candidates, header: Header, parameter: str, allow_zero: bool
) -> Array:
    """Return one weight a candidate, from ``None``, a mapping or a function of the group."""
    weights = np.ones(len(candidates))
    if isinstance(setting, Mapping):
        given = {header.group(key, parameter): value for key, value in setting.items()}
        setting = lambda group: given.get(group, 1.0)  # noqa: E731
    if setting is not None:
        try:
            weights[:] = [float(setting(group)) for group in candidates]
        except (TypeError, ValueError) as error:
            raise ValueError(f"{parameter} must give one number a group: {error}") from error
    valid = np.isfinite(weights) & ((weights >= 0) if allow_zero else (weights > 0))
    if not valid.all():
        first = int(np.argmin(valid))
        raise ValueError(
            f"{parameter} is {weights[first]} for the group {candidates[first]}; each weight "
            f"must be finite and {'at least 0' if allow_zero else 'positive'}."
        )
    return weights
