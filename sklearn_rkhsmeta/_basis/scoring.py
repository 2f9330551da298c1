"""Scoring every interaction of one order against a residual, without building its block.

The one-dimensional features of all inputs are stacked by decreasing eigenvalue. A feature of an
interaction is then a set of rows p < ... < q < s of the stack. For each choice of all but the last
two, the (q, s) above the cut-off form a staircase, which a few matrix products cover.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._inputs.groups import colex_rank, count_groups
from .._typing import Array

_TILE_ENTRIES = 2**20
_BATCH_ENTRIES = 2**22


@dataclass(frozen=True)
class Tile:
    """A rectangle of the staircase for the features `prefix`.

    Its `entries` are features of a candidate, and `numbers` says of which.
    """

    prefix: tuple[int, ...]
    rows: slice
    columns: slice
    entries: Array
    numbers: Array

    def product(self, stacked: Array, residual: Array) -> Array:
        """Return the correlation of each entry with the residual."""
        for row in self.prefix:
            residual = residual * stacked[row]
        product = (stacked[self.rows] * residual) @ stacked[self.columns].T
        return product.ravel()[self.entries].astype(float)


class Stack:
    """The order of the stacked features, and the input that owns each. `cutoffs` is by order."""

    def __init__(self, spectra: Sequence[Array], cutoffs: Mapping[int, float]) -> None:
        self._cutoffs = cutoffs
        self._only_batch: list[Tile] | None = None
        ranks = [len(eigenvalues) for eigenvalues in spectra]
        flat = np.concatenate(spectra)
        order = np.argsort(-flat, kind="stable")
        self.n_inputs = len(spectra)
        self.eigenvalues = flat[order]
        self.owners = np.repeat(np.arange(len(spectra)), ranks)[order]
        #: For each input, the rows of the stack that hold its features.
        self.places = np.split(np.argsort(order), np.cumsum(ranks)[:-1])

    def batches(self) -> Iterator[list[Tile]]:
        """Yield the tiles in lists of bounded size. A single list is remembered."""
        if self._only_batch is not None:
            yield self._only_batch
            return
        batch: list[Tile] = []
        size, first = 0, True
        for order, cutoff in self._cutoffs.items():
            for tile in self._tiles(order, cutoff):
                if size > _BATCH_ENTRIES:
                    yield batch
                    batch, size, first = [], 0, False
                batch.append(tile)
                size += len(tile.entries) + 100
        if first:
            self._only_batch = batch
        yield batch

    def _tiles(self, order: int, cutoff: float, prefix: tuple[int, ...] = ()) -> Iterator[Tile]:
        values = self.eigenvalues
        start = prefix[-1] + 1 if prefix else 0
        needed = cutoff / values[list(prefix)].prod()
        left = order - len(prefix)
        stop = int(np.sum(values**left > needed))
        if left > 2:
            taken = set(self.owners[list(prefix)].tolist())
            for row in range(start, stop):
                if self.owners[row] not in taken:
                    yield from self._tiles(order, cutoff, (*prefix, row))
            return
        reach = np.searchsorted(-values, -needed / values[:stop])
        while start < stop and reach[start] > start + 1:
            width = int(reach[start]) - start - 1
            # A tile ends where the staircase has lost much of its width.
            height = max(8, int(np.sum(reach[start:] - start > 0.6 * width)))
            end = min(stop, start + min(height, max(1, _TILE_ENTRIES // width)))
            yield self._tile(prefix, slice(start, end), slice(start + 1, start + 1 + width), needed)
            start = end

    def _tile(self, prefix: tuple[int, ...], rows: slice, columns: slice, needed: float) -> Tile:
        values, owners = self.eigenvalues, self.owners
        wanted = np.triu(np.outer(values[rows], values[columns]) > needed)
        members = [*owners[list(prefix)], owners[rows, None], owners[columns]]
        for first, second in combinations(members, 2):
            wanted &= first != second
        numbers = count_groups(self.n_inputs, len(members) - 1) + colex_rank(members, self.n_inputs)
        return Tile(prefix, rows, columns, np.flatnonzero(wanted), numbers[wanted])
