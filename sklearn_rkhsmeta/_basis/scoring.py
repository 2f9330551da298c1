"""Scoring every interaction of one order against a residual, without building its block.

The one-dimensional features of all inputs are stacked by decreasing eigenvalue. A feature of an
interaction is then a set of rows p < ... < q < s of the stack. For each choice of all but the last
two, the (q, s) above the cut-off form a staircase, which a few matrix products cover.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import comb

import numpy as np

from .._inputs.groups import colex_rank
from .._typing import Array

_TILE_ENTRIES = 2**20
_BATCH_ENTRIES = 2**24


@dataclass(frozen=True)
class _Tile:
    prefix: tuple[int, ...]
    rows: slice
    columns: slice

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start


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

    def squared_scores(
        self, order: int, cutoff: float, chunks: Callable[[], Iterable[tuple[Array, Array]]]
    ) -> Array:
        """Return ‖Φ_v r‖² for the groups of this order, by `colex_rank`.

        `chunks()` yields the stacked features and the residual on each run of rows.
        """
        scores = np.zeros(comb(self.n_inputs, order))
        for batch in _batches(self._tiles(order, cutoff)):
            products = [np.zeros(tile.shape) for tile in batch]
            for features, residual in chunks():
                for tile, product in zip(batch, products, strict=True):
                    factor = residual
                    for row in tile.prefix:
                        factor = factor * features[row]
                    product += (features[tile.rows] * factor) @ features[tile.columns].T
            by_prefix: dict[tuple[int, ...], Array] = {}
            for tile, product in zip(batch, products, strict=True):
                inputs = tuple(sorted(self.owners[list(tile.prefix)].tolist()))
                by_prefix[inputs] = by_prefix.get(inputs, 0) + self._by_pair(tile, product, cutoff)
            for inputs, by_pair in by_prefix.items():
                _add_to_groups(scores, inputs, by_pair)
        return scores

    def _tiles(self, order: int, cutoff: float, prefix: tuple[int, ...] = ()) -> Iterator[_Tile]:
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
            yield _Tile(prefix, slice(start, end), slice(start + 1, start + 1 + width))
            start = end

    def _by_pair(self, tile: _Tile, product: Array, cutoff: float) -> Array:
        """Sum a tile's squared entries by the inputs that own their row and column."""
        values, d = self.eigenvalues, self.n_inputs
        needed = cutoff / values[list(tile.prefix)].prod()
        wanted = np.triu(np.outer(values[tile.rows], values[tile.columns]) > needed)
        pairs = self.owners[tile.rows, None] * d + self.owners[tile.columns]
        return np.bincount(pairs[wanted], product[wanted] ** 2, d * d).reshape(d, d)


def _batches(tiles: Iterable[_Tile]) -> Iterator[list[_Tile]]:
    batch: list[_Tile] = []
    size = 0
    for tile in tiles:
        batch.append(tile)
        size += tile.shape[0] * tile.shape[1]
        if size > _BATCH_ENTRIES or len(batch) == 1024:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _add_to_groups(scores: Array, inputs: tuple[int, ...], by_pair: Array) -> None:
    by_pair = np.triu(by_pair + by_pair.T, 1)
    by_pair[list(inputs)] = 0
    by_pair[:, list(inputs)] = 0
    first, second = np.nonzero(by_pair)
    members = np.column_stack([*(np.full(len(first), a) for a in inputs), first, second])
    scores[colex_rank(np.sort(members, axis=1))] += by_pair[first, second]
