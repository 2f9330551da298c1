"""Scoring every interaction of one order against a residual, without building its block.

The one-dimensional features of all inputs are stacked by decreasing eigenvalue. A feature of an
interaction is then a set of rows p < ... < q < s of the stack. For each head p < ... < q, the s
that pass the cut-off are a run of rows. Heads with like runs share one matrix product.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._inputs.groups import colex_rank, count_groups
from .._parallel import batches
from .._typing import Array
from .tensor import Products

#: The most entries of one tile, and of the tiles that one pass over the rows serves.
_TILE_ENTRIES, _BATCH_ENTRIES = 2**20, 2**22
#: A tile has at most this many heads, so that their products stay in the processor's cache. With
#: fewer than the second, a matrix product runs far below its rate.
_MOST_HEADS, _FEWEST_HEADS = 128, 16
#: A head joins a tile if its run ends this far along the tile's, or further.
_LIKE_RUNS = 0.7


@dataclass(frozen=True)
class Tile:
    """The products of some `heads` with the rows `tails` of the stack.

    Its `entries` are features of a candidate, and `numbers` says of which.
    """

    heads: Products
    tails: slice
    entries: Array
    numbers: Array

    def product(self, stacked: Array, weighted: Array) -> Array:
        """Return the correlation of each entry with the residual.

        `weighted` is the top of `stacked`, times the residual.
        """
        heads = self.heads.features([weighted, *[stacked] * (self.heads.levels.shape[1] - 1)])
        return (stacked[self.tails] @ heads.T).ravel()[self.entries].astype(float)


class FeatureOrder:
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

    def tile_batches(self) -> Iterator[list[Tile]]:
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
                size += len(tile.entries)
        if first:
            self._only_batch = batch
        yield batch

    def _tiles(self, order: int, cutoff: float) -> Iterator[Tile]:
        for heads in self._heads(np.empty((1, 0), dtype=np.intp), order, cutoff):
            ends = self._n_above(cutoff / self.eigenvalues[heads].prod(axis=1))
            live = np.flatnonzero(ends > heads[:, -1] + 1)
            live = live[np.lexsort((heads[live, -1], -ends[live]))]
            while len(live):
                longest = ends[live[0]]
                n_alike = np.sum(ends[live[:_MOST_HEADS]] > _LIKE_RUNS * longest)
                height = min(max(n_alike, _FEWEST_HEADS), max(1, _TILE_ENTRIES // longest))
                yield self._tile(heads[live[:height]], ends[live[:height]])
                live = live[height:]

    def _heads(self, prefixes: Array, order: int, cutoff: float) -> Iterator[Array]:
        """Yield the heads that may start a feature and begin with `prefixes`, in bounded lots."""
        n_left = order - prefixes.shape[1]
        if n_left == 1:
            yield prefixes
            return
        for lot in batches(len(prefixes), _TILE_ENTRIES // (len(self.owners) + 1)):
            taken = prefixes[lot]
            # The rows still to choose have at most the eigenvalue of the next one.
            needed = (cutoff / self.eigenvalues[taken].prod(axis=1)) ** (1 / n_left)
            parents, rows = np.nonzero(self._free_rows(taken, self._n_above(needed)))
            yield from self._heads(np.column_stack([taken[parents], rows]), order, cutoff)

    def _free_rows(self, prefixes: Array, ends: Array) -> Array:
        """Mark, for each prefix, the later rows before its end that belong to other inputs."""
        rows = np.arange(ends.max())
        free = (prefixes.max(axis=1, initial=-1)[:, None] < rows) & (rows < ends[:, None])
        for owners in self.owners[prefixes.T]:
            free &= owners[:, None] != self.owners[rows]
        return free

    def _n_above(self, levels: Array) -> Array:
        return np.searchsorted(-self.eigenvalues, -levels)

    def _tile(self, heads: Array, ends: Array) -> Tile:
        order = np.lexsort(heads.T[::-1])  # Consecutive heads are the fastest to form.
        heads, ends = heads[order], ends[order]
        tails = slice(heads[:, -1].min() + 1, ends.max())
        wanted = self._free_rows(heads, ends)[:, tails].T
        tail, head = np.nonzero(wanted)
        members = [*self.owners[heads[head].T], self.owners[tails][tail]]
        numbers = count_groups(self.n_inputs, len(members) - 1) + colex_rank(members, self.n_inputs)
        return Tile(Products(heads), tails, np.flatnonzero(wanted), numbers)
