"""The fitted function, free of everything that only training needs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from ._basis.base import Terms
from ._basis.products import NO_FEATURES, ProductTerms
from ._parallel import batches, threaded_map
from ._typing import Array, Group

_CHUNK_ROWS = 4096


class Remainder(Protocol):
    """What a model adds to its ANOVA terms. It counts as a part of the term of `group`."""

    #: Whether an attribution shares it out, or else it stays whole in its own group.
    is_shared_out: ClassVar[bool]

    @property
    def group(self) -> Group: ...

    @property
    def variance(self) -> float:
        """Its variance under the input law."""

    @property
    def bounds(self) -> tuple[float, float]:
        """Those within which it keeps the sum."""

    def values(self, X: Array, f: Array) -> Array:
        """Return what it adds to the values f so far, shape (n_rows, n_outputs)."""

    def in_float32(self) -> "Remainder":
        """Return the same, rounded as far as is harmless to a sampled index."""


@dataclass(frozen=True, eq=False)
class Attribution:
    """The `variances` of a function's terms with its remainders, and their `shares` of those."""

    variances: dict[Group, float]
    shares: dict[Group, float]


@dataclass(frozen=True, eq=False)
class Expansion:
    """f = f0 + Σ_v f_v, for each output. Only a classifier of three or more classes has several.

    `groups` lists the groups that any output or remainder uses, in the order of the components.
    A remainder counts in its own group, unless an `attribution` shares it out.
    """

    intercepts: Array
    outputs: tuple[Terms, ...]
    groups: tuple[Group, ...]
    remainders: tuple[Remainder, ...] = ()
    attribution: Attribution | None = None

    @classmethod
    def of(cls, intercepts: Array, outputs: tuple[Terms, ...]) -> "Expansion":
        groups = dict.fromkeys(group for terms in outputs for group in terms.groups)
        return cls(intercepts, outputs, tuple(groups))

    @classmethod
    def constant(cls, intercepts: Array) -> "Expansion":
        return cls.of(intercepts, (ProductTerms(NO_FEATURES, np.empty(0)),) * len(intercepts))

    def plus(self, remainder: Remainder) -> "Expansion":
        groups = tuple(dict.fromkeys([*self.groups, remainder.group]))
        return replace(self, groups=groups, remainders=(*self.remainders, remainder))

    def attributed(self, attribution: Attribution) -> "Expansion":
        groups = tuple(dict.fromkeys([*self.without_remainders().groups, *attribution.variances]))
        return replace(self, groups=groups, attribution=attribution)

    def without_remainders(self) -> "Expansion":
        used = {group for terms in self.outputs for group in terms.groups}
        return Expansion(self.intercepts, self.outputs, tuple(v for v in self.groups if v in used))

    def in_float32(self) -> "Expansion":
        return replace(self, remainders=tuple(each.in_float32() for each in self.remainders))

    def predict(self, X: Array) -> Array:
        """Return f, shape (n_rows, n_outputs), in memory that does not grow with the groups."""
        result = np.tile(self.intercepts, (len(X), 1))
        for rows, components in self._pieces(X):
            result[rows] += components.sum(axis=1).T
        # Rounding alone can take the sum past a bound.
        return result.clip(*self.remainders[-1].bounds) if self.remainders else result

    def components(self, X: Array) -> Array:
        """Return the f_v, shape (n_rows, n_groups, n_outputs)."""
        result = np.empty((len(X), len(self.groups), len(self.outputs)))
        for rows, components in self._pieces(X):
            result[rows] = components.T
        return result

    def terms(self, X: Array, groups: Sequence[Group]) -> Array:
        """Return the `components` of any groups. Those that it does not hold are zero."""
        places = {group: number for number, group in enumerate(self.groups)}
        padded = np.pad(self.components(X), ((0, 0), (0, 1), (0, 0)))
        return padded[:, [places.get(group, -1) for group in groups]]

    def variances(self) -> Array:
        """Return Var f_v under the input law, summed over the outputs."""
        result, attribution = np.zeros(len(self.groups)), self.attribution
        if attribution is None:
            for terms, places in zip(self.outputs, self._places, strict=True):
                result[places] += terms.variances()
        else:
            result += [attribution.variances.get(group, 0.0) for group in self.groups]
        for remainder in self.remainders:
            if attribution is None or not remainder.is_shared_out:
                result[self.groups.index(remainder.group)] += remainder.variance
        return result

    def sample_moments(self, X: Array, weight: Array) -> tuple[Array, Array]:
        """Return Var f_v and Cov(f_v, f) over the weighted rows, summed over the outputs."""
        means, squares, products = np.zeros((3, len(self.outputs), len(self.groups)))
        for rows, components in self._pieces(X):
            weighted = components * weight[rows]
            means += weighted.sum(axis=2)
            squares += np.einsum("kvi,kvi->kv", weighted, components)
            products += np.einsum("kvi,ki->kv", weighted, components.sum(axis=1))
        variances = np.maximum(squares - means**2, 0)
        covariances = products - means * means.sum(axis=1, keepdims=True)
        return variances.sum(axis=0), covariances.sum(axis=0)

    def sample_errors(self, X: Array, y: Array, weight: Array) -> tuple[float, Array]:
        """Return ‖y − f‖²_n and each ‖f_v‖_n, for a single output."""
        residual, squares = y - self.intercepts[0], np.zeros(len(self.groups))
        for rows, (components,) in self._pieces(X):
            residual[rows] -= components.sum(axis=0)
            squares += components**2 @ weight[rows]
        return float(weight @ residual**2), np.sqrt(squares)

    @cached_property
    def _places(self) -> list[list[int]]:
        place = {group: number for number, group in enumerate(self.groups)}
        return [[place[group] for group in terms.groups] for terms in self.outputs]

    def _pieces(self, X: Array) -> Iterator[tuple[slice, Array]]:
        """Yield chunks of rows with their components, shape (n_outputs, n_groups, n_rows)."""

        attribution = self.attribution

        def piece(rows: slice) -> tuple[slice, Array]:
            result = np.zeros((len(self.outputs), len(self.groups), len(X[rows])))
            for own, terms, places in zip(result, self.outputs, self._places, strict=True):
                if places:
                    own[places] = terms.components(X[rows])
            for remainder in self.remainders:
                f = self.intercepts + result.sum(axis=1).T
                values = remainder.values(X[rows], f).T
                shares = {remainder.group: 1.0}
                if attribution is not None and remainder.is_shared_out:
                    shares = attribution.shares
                for group, share in shares.items():
                    result[:, self.groups.index(group)] += share * values
            return rows, result

        return threaded_map(piece, batches(len(X), _CHUNK_ROWS // len(self.outputs)))
