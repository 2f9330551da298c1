"""Scoring every interaction of one order against a residual, without building its block.

The one-dimensional features of all inputs are stacked by decreasing eigenvalue. A feature of an
interaction is then a set of rows p < ... < q < s of the stack. For each choice of all but the last
two, the (q, s) above the cut-off form a staircase, which a few matrix products cover.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._inputs.groups import colex_rank
from .._typing import Array

_TILE_ENTRIES = 2**20
_BATCH_ENTRIES = 2**24


@dataclass(frozen=True)
class Tile:
    """A rectangle of the staircase under `cutoff`, for the features `prefix`."""

    prefix: tuple[int, ...]
    rows: slice
    columns: slice
    cutoff: float

    def product(self, stacked: Array, residual: Array) -> Array:
        """Return the correlation with the residual of each product in the tile."""
        for row in self.prefix:
            residual = residual * stacked[row]
        return (stacked[self.rows] * residual) @ stacked[self.columns].T


class Stack:
    """The order of the stacked features, and the input that owns each."""

    def __init__(self, spectra: Sequence[Array]) -> None:
        ranks = [len(eigenvalues) for eigenvalues in spectra]
        flat = np.concatenate(spectra)
        order = np.argsort(-flat, kind="stable")
        self.n_inputs = len(spectra)
        self.eigenvalues = flat[order]
        self.owners = np.repeat(np.arange(len(spectra)), ranks)[order]
        #: For each input, the rows of the stack that hold its features.
        self.places = np.split(np.argsort(order), np.cumsum(ranks)[:-1])

    def batches(self, cutoffs: Mapping[int, float]) -> Iterator[list[Tile]]:
        """Yield the tiles of each order at its cut-off, in lists of bounded size."""
        batch: list[Tile] = []
        size = 0
        for order, cutoff in cutoffs.items():
            for tile in self._tiles(order, cutoff):
                if size > _BATCH_ENTRIES or len(batch) == 1024:
                    yield batch
                    batch, size = [], 0
                batch.append(tile)
                size += (tile.rows.stop - tile.rows.start) * (tile.columns.stop - tile.columns.start)
        yield batch

    def add_squares(
        self, squares: Mapping[int, Array], tiles: Sequence[Tile], products: Sequence[Array]
    ) -> None:
        """Add to ‖Φ_v r‖², which `squares` holds by order and `colex_rank`."""
        by_prefix: dict[tuple[int, ...], Array] = {}
        for tile, product in zip(tiles, products, strict=True):
            inputs = tuple(sorted(self.owners[list(tile.prefix)].tolist()))
            by_prefix[inputs] = by_prefix.get(inputs, 0) + self._by_pair(tile, product)
        for inputs, by_pair in by_prefix.items():
            _add_to_groups(squares[len(inputs) + 2], inputs, by_pair)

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
            # A tile ends where the staircase has lost half its width.
            height = max(8, int(np.sum(reach[start:] - start > width / 2)))
            end = min(stop, start + min(height, max(1, _TILE_ENTRIES // width)))
            yield Tile(prefix, slice(start, end), slice(start + 1, start + 1 + width), cutoff)
            start = end

    def _by_pair(self, tile: Tile, product: Array) -> Array:
        """Sum a tile's squared entries by the inputs that own their row and column."""
        values, d = self.eigenvalues, self.n_inputs
        needed = tile.cutoff / values[list(tile.prefix)].prod()
        wanted = np.triu(np.outer(values[tile.rows], values[tile.columns]) > needed)
        pairs = self.owners[tile.rows, None] * d + self.owners[tile.columns]
        return np.bincount(pairs[wanted], product[wanted] ** 2, d * d).reshape(d, d)


def _add_to_groups(scores: Array, inputs: tuple[int, ...], by_pair: Array) -> None:
    by_pair = np.triu(by_pair + by_pair.T, 1)
    by_pair[list(inputs)] = 0
    by_pair[:, list(inputs)] = 0
    first, second = np.nonzero(by_pair)
    members = np.column_stack([*(np.full(len(first), a) for a in inputs), first, second])
    scores[colex_rank(np.sort(members, axis=1))] += by_pair[first, second]
