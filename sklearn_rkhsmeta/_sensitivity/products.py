"""Any fitted terms as sums of products of one-input functions, tabulated on a law's nodes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._basis.anchored import AnchoredTerms
from .._basis.base import Terms
from .._basis.products import ProductTerms
from .._basis.tensor import SpectralTerms
from .._typing import Array, Group
from ..kernels._space import Factor


@dataclass(frozen=True, eq=False)
class Functions:
    """`size` functions of one input. `values(x)` has shape (len(x), size)."""

    size: int
    values: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class ProductSum:
    """Σ_j coef_j Π_p φ_p,j(x_a), where a is `group[p]` and φ_p,j is number `levels[j, p]`."""

    group: Group
    levels: Array
    coef: Array


class Catalogue:
    """The functions of each input, numbered in the order in which their families are met."""

    def __init__(self) -> None:
        self.families: dict[int, list[Functions]] = {}

    def size(self, a: int) -> int:
        return sum(family.size for family in self.families.get(a, []))

    def values(self, a: int, x: Array) -> Array:
        """Return every function of input `a`, shape (n_functions, len(x))."""
        return np.concatenate([family.values(x).T for family in self.families[a]])

    def read(self, terms: Terms) -> list[ProductSum]:
        """Take in the functions of `terms`, and return each f_v as a sum of their products."""
        if not terms.groups:
            return []
        if isinstance(terms, ProductTerms):
            return list(self._read_products(terms))
        if isinstance(terms, SpectralTerms):
            return list(self._read_spectral(terms))
        assert isinstance(terms, AnchoredTerms)
        return list(self._read_anchored(terms))

    def _add(self, a: int, size: int, values: Callable[[Array], Array]) -> int:
        """Return the number of the new family's first function."""
        start = self.size(a)
        self.families.setdefault(a, []).append(Functions(size, values))
        return start

    def _read_products(self, terms: ProductTerms) -> Iterator[ProductSum]:
        features, stack = terms.features, terms.features.stack
        numbers = [np.zeros(1, dtype=np.intp)]  # The constant, which is never a factor below.
        for a, spectrum in zip(stack.inputs, stack.spectra, strict=True):
            numbers.append(self._add(a, len(spectrum), spectrum.values) + np.arange(len(spectrum)))
        by_input = np.argsort(stack.owners[features.factors], axis=1)
        levels = np.concatenate(numbers)[np.take_along_axis(features.factors, by_input, axis=1)]
        for number, group in enumerate(features.groups):
            own = features.members == number
            yield ProductSum(group, levels[own, -len(group) :], terms.coef[own])

    def _read_spectral(self, terms: SpectralTerms) -> Iterator[ProductSum]:
        main = {a: self._add(a, len(s), s.values) for a, s in terms.main.items()}
        joint = {a: self._add(a, len(s), s.values) for a, s in terms.joint.items()}
        for term in terms.terms:
            starts = main if len(term.group) == 1 else joint
            levels = term.levels + np.array([starts[a] for a in term.group])
            yield ProductSum(term.group, levels, term.coef)

    def _read_anchored(self, terms: AnchoredTerms) -> Iterator[ProductSum]:
        starts: dict[tuple[int, Factor], int] = {}
        n_anchors = len(terms.anchors)
        for group, theta in zip(terms.groups, terms.thetas, strict=True):
            for a, factor in terms.factors.of(group):
                if (a, factor) not in starts:
                    at_anchors = partial(factor.gram, z=terms.anchors[:, a])
                    starts[a, factor] = self._add(a, n_anchors, at_anchors)
            firsts = [starts[pair] for pair in terms.factors.of(group)]
            yield ProductSum(group, np.add.outer(np.arange(n_anchors), firsts), theta)


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """Return the distinct rows in order of appearance, and the place of each row among them."""
    seen: dict[bytes, int] = {}
    places = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in table], dtype=np.intp)
    return table[np.unique(places, return_index=True)[1]], places


def merged(sums: Sequence[tuple[int, ProductSum]], n_functions: int) -> tuple[Array, Array]:
    """Collect the sums of one group, each with the number of the function that it is part of.

    Return the distinct levels, and their coefficients with one column a function.
    """
    levels, places = distinct_rows(np.concatenate([part.levels for _, part in sums]))
    owners = np.repeat([number for number, _ in sums], [len(part.coef) for _, part in sums])
    coef = np.zeros((len(levels), n_functions))
    np.add.at(coef, (places, owners), np.concatenate([part.coef for _, part in sums]))
    return levels, coef
