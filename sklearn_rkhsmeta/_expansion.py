"""The fitted function, free of everything that only training needs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ._basis.base import Terms
from ._basis.products import ProductFeatures, ProductTerms, Stacked
from ._parallel import batches, threaded_map
from ._typing import Array, Group

_CHUNK_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Expansion:
    """f = f0 + Σ_v f_v, for each output. Only a classifier of three or more classes has several.

    `groups` lists the groups that any output uses, in the order of the components.
    """

    intercepts: Array
    outputs: tuple[Terms, ...]
    groups: tuple[Group, ...]

    @classmethod
    def of(cls, intercepts: Array, outputs: tuple[Terms, ...]) -> "Expansion":
        groups = dict.fromkeys(group for terms in outputs for group in terms.groups)
        return cls(intercepts, outputs, tuple(groups))

    def without_terms(self) -> "Expansion":
        features = ProductFeatures(Stacked((), ()), np.zeros((0, 1), dtype=np.intp))
        return self.of(self.intercepts, (ProductTerms(features, np.empty(0)),) * len(self.outputs))

    def predict(self, X: Array) -> Array:
        """Return f, shape (n_rows, n_outputs), in memory that does not grow with the groups."""
        result = np.tile(self.intercepts, (len(X), 1))
        for rows, output, components in self._pieces(X):
            result[rows, output] += components.sum(axis=0)
        return result

    def components(self, X: Array) -> Array:
        """Return the f_v, shape (n_rows, n_groups, n_outputs)."""
        result = np.zeros((len(X), len(self.groups), len(self.outputs)))
        for rows, output, components in self._pieces(X):
            result[rows, self._places[output], output] = components.T
        return result

    def variances(self) -> Array:
        """Return Var f_v under the input law, summed over the outputs."""
        result = np.zeros(len(self.groups))
        for terms, places in zip(self.outputs, self._places, strict=True):
            result[places] += terms.variances()
        return result

    def sample_moments(self, X: Array, weight: Array) -> tuple[Array, Array]:
        """Return Var f_v and Cov(f_v, f) over the weighted rows, summed over the outputs."""
        means, squares, products = np.zeros((3, len(self.outputs), len(self.groups)))
        for rows, output, components in self._pieces(X):
            places, weighted = self._places[output], components * weight[rows]
            means[output, places] += weighted.sum(axis=1)
            squares[output, places] += np.einsum("vi,vi->v", weighted, components)
            products[output, places] += weighted @ components.sum(axis=0)
        variances = np.maximum(squares - means**2, 0)
        covariances = products - means * means.sum(axis=1, keepdims=True)
        return variances.sum(axis=0), covariances.sum(axis=0)

    def sample_errors(self, X: Array, y: Array, weight: Array) -> tuple[float, Array]:
        """Return ‖y − f‖²_n and each ‖f_v‖_n, for a single output."""
        residual, squares = y - self.intercepts[0], np.zeros(len(self.groups))
        for rows, output, components in self._pieces(X):
            residual[rows] -= components.sum(axis=0)
            squares[self._places[output]] += components**2 @ weight[rows]
        return float(weight @ residual**2), np.sqrt(squares)

    @cached_property
    def _places(self) -> list[list[int]]:
        place = {group: number for number, group in enumerate(self.groups)}
        return [[place[group] for group in terms.groups] for terms in self.outputs]

    def _pieces(self, X: Array) -> Iterator[tuple[slice, int, Array]]:
        def piece(place: tuple[slice, int]) -> tuple[slice, int, Array]:
            rows, output = place
            return rows, output, self.outputs[output].components(X[rows])

        outputs = [number for number, terms in enumerate(self.outputs) if terms.groups]
        places = product(batches(len(X), _CHUNK_ROWS), outputs)
        return threaded_map(piece, places, worthwhile=len(X) > _CHUNK_ROWS)
