"""From a basis and weighted rows to blocks in their eigenbases."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._basis.base import Basis, BasisRows
from .._limits import check_memory
from .._linalg import pivoted_cholesky
from .._parallel import threaded_map, threaded_sums
from .._typing import Array
from .system import FactoredFrame, Frame

#: Past this many rows only cross-products are kept.
MANY_ROWS = 8192
#: Past this many rows, multiplying a frame out costs more than it saves.
_FACTORED_ROWS = 1500
#: From about this rank, a block takes long enough to diagonalise for threads to gain.
_THREADED_RANK = 64
_CACHE_FLOATS = 2**26
_REMEDY = "Raise mu or mu_ratio, lower max_order, set max_groups, or use basis='spectral'."


@dataclass(frozen=True)
class Block:
    """With Φ the weighted features, the frame U = `rotation`ᵀ Φ has orthonormal rows.

    The coefficients β = `rotation` g give the function Uᵀg, and ‖β‖ = ‖g / √l‖.
    """

    eigenvalues: Array
    rotation: Array

    @classmethod
    def from_cross(cls, cross: Array) -> "Block":
        eigenvalues, vectors = _eigen(cross)
        return cls(eigenvalues, vectors / np.sqrt(eigenvalues))

    def coordinates(self, coef: Array) -> Array:
        return self.eigenvalues * (coef @ self.rotation)


class BlockDesign(ABC):
    """The problem Σ_i `weight`_i (`target`_i − f(x_i))². Blocks are built when first needed."""

    #: Whether `rows` gives the training rows themselves.
    keeps_rows: bool

    def __init__(self, basis: Basis, weight: Array, target: Array) -> None:
        self._basis, self._root, self._target = basis, np.sqrt(weight), target
        self.blocks: dict[int, Block] = {}

    @abstractmethod
    def correlate(self, numbers: Sequence[int], residual: Array) -> list[Array]:
        """Return U_v r for each block, where r is `residual` with the rows' weights."""

    @abstractmethod
    def rows(self, numbers: Sequence[int]) -> tuple[Sequence[Frame], Array, Array]:
        """Return the frames, the weighted constant and the weighted target, on common rows."""


class DenseDesign(BlockDesign):
    """Holds each frame on the training rows."""

    keeps_rows = True

    def __init__(self, basis: Basis, weight: Array, target: Array) -> None:
        super().__init__(basis, weight, target)
        self._frames: dict[int, Frame] = {}
        self._in_use: set[int] = set()
        self._n_floats = 0

    def correlate(self, numbers: Sequence[int], residual: Array) -> list[Array]:
        self._make_room()
        weighted = self._root * residual
        return [frame @ weighted for frame in self._frames_of(numbers)]

    def rows(self, numbers: Sequence[int]) -> tuple[Sequence[Frame], Array, Array]:
        ranks = np.array([self._basis.rank(number) for number in numbers])
        n_rows = len(self._root)
        size = (n_rows + ranks) @ np.minimum(ranks, n_rows)
        check_memory(size, f"The blocks of {len(numbers)} groups", _REMEDY)
        self._in_use = set(numbers)
        return self._frames_of(numbers), self._root, self._root * self._target

    def _frames_of(self, numbers: Sequence[int]) -> list[Frame]:
        new = [number for number in numbers if number not in self._frames]
        large = sum(self._basis.rank(number) ** 2 for number in new) > _THREADED_RANK**2 * len(new)
        built = threaded_map(self._build, new, worthwhile=large)
        for number, (block, frame) in zip(new, built, strict=True):
            self.blocks[number], self._frames[number] = block, frame
            self._n_floats += frame.size + block.rotation.size
        return [self._frames[number] for number in numbers]

    def _build(self, number: int) -> tuple[Block, Frame]:
        parts = [chunk.features(number, self._root[chunk.span]) for chunk in self._basis.chunks()]
        return _diagonalised(parts[0] if len(parts) == 1 else np.hstack(parts))

    def _make_room(self) -> None:
        if self._n_floats > _CACHE_FLOATS:
            for number in set(self._frames) - self._in_use:
                self._n_floats -= self._frames.pop(number).size
                self._n_floats -= self.blocks.pop(number).rotation.size


class CompressedDesign(BlockDesign):
    """Holds cross-products, whose Cholesky factor stands in for the rows."""

    keeps_rows = False

    def __init__(self, basis: Basis, weight: Array, target: Array) -> None:
        super().__init__(basis, weight, target)
        # The first two rows and columns are the constant and the target.
        self._cross = np.empty((0, 0))
        self._places: dict[int, Array] = {}

    def correlate(self, numbers: Sequence[int], residual: Array) -> list[Array]:
        new = {number for number in numbers if number not in self.blocks}

        def on_chunk(chunk: BasisRows) -> list[Array]:
            """Return each block's Φr, and beside it ΦΦᵀ if the block is new."""
            root, dtype, parts = self._root[chunk.span], self._basis.dtype, []
            weighted: Array = (root * residual[chunk.span]).astype(dtype)
            for number in numbers:
                features: Array = np.empty((self._basis.rank(number), len(root)), dtype)
                chunk.features(number, root, out=features)
                cross = [features @ features.T] if number in new else []
                parts.append(np.column_stack([features @ weighted, *cross]).astype(float))
            return parts

        chunks = self._basis.chunks(max(map(self._basis.rank, numbers)))
        sums = dict(zip(numbers, threaded_sums(on_chunk, chunks), strict=True))
        self.blocks.update({number: Block.from_cross(sums[number][:, 1:]) for number in new})
        return [sums[number][:, 0] @ self.blocks[number].rotation for number in numbers]

    def rows(self, numbers: Sequence[int]) -> tuple[Sequence[Frame], Array, Array]:
        if not self._places or any(number not in self._places for number in numbers):
            self._extend(numbers)
        chosen = np.concatenate([[0, 1], *(self._places[number] for number in numbers)])
        cross = self._cross[np.ix_(chosen, chosen)]
        scale = np.sqrt(cross.diagonal())
        scale[scale == 0] = 1
        root = pivoted_cholesky(cross / scale / scale[:, None])[0] * scale
        ends = np.cumsum([2, *(len(self._places[number]) for number in numbers)])
        frames = [
            self.blocks[number].rotation.T @ root[:, start:stop].T
            for number, start, stop in zip(numbers, ends[:-1], ends[1:], strict=True)
        ]
        return frames, root[:, 0].copy(), root[:, 1].copy()

    def _extend(self, numbers: Sequence[int]) -> None:
        new = [number for number in numbers if number not in self._places]
        # Blocks that have left the working set often return, so a few are kept up to date.
        old = [k for k in self._places if k in numbers or len(self._cross) < 1500]
        ends = np.cumsum([2, *(self._basis.rank(number) for number in old + new)])
        check_memory(4 * int(ends[-1]) ** 2, f"The blocks of {len(numbers)} groups", _REMEDY)
        places = dict(zip(old + new, map(np.arange, ends[:-1], ends[1:]), strict=True))
        n_known = int(ends[len(old)]) if old else 0
        cross = np.zeros((ends[-1], ends[-1]))
        if old:
            known = np.concatenate([[0, 1], *(self._places[number] for number in old)])
            cross[:n_known, :n_known] = self._cross[np.ix_(known, known)]

        def on_chunk(chunk: BasisRows) -> list[Array]:
            root = self._root[chunk.span]
            stack = np.empty((ends[-1], len(root)), self._basis.dtype)
            stack[0], stack[1] = root, root * self._target[chunk.span]
            for number, start, stop in zip(places, ends[:-1], ends[1:], strict=True):
                chunk.features(number, root, out=stack[start:stop])
            known, added = stack[:n_known], stack[n_known:]
            return [(rows @ added.T).astype(float, copy=False) for rows in (known, added)]

        cross[:n_known, n_known:], cross[n_known:, n_known:] = threaded_sums(
            on_chunk, self._basis.chunks(len(cross))
        )
        cross[n_known:, :n_known] = cross[:n_known, n_known:].T
        self._cross, self._places = cross, places
        for number in set(new) - set(self.blocks):
            self.blocks[number] = Block.from_cross(cross[np.ix_(places[number], places[number])])


def make_design(basis: Basis, weight: Array, target: Array) -> BlockDesign:
    return (CompressedDesign if len(weight) > MANY_ROWS else DenseDesign)(basis, weight, target)


def _diagonalised(features: Array) -> tuple[Block, Frame]:
    if len(features) <= features.shape[1]:
        block = Block.from_cross(features @ features.T)
        factored = features.shape[1] > _FACTORED_ROWS or features.dtype == np.float32
        frame = FactoredFrame(block.rotation.astype(features.dtype, copy=False), features)
        return block, frame if factored else np.asarray(frame)
    features = features.astype(float, copy=False)
    eigenvalues, vectors = _eigen(features.T @ features)
    return Block(eigenvalues, features @ vectors / eigenvalues), np.ascontiguousarray(vectors.T)


def _eigen(matrix: Array) -> tuple[Array, Array]:
    """Diagonalise, leaving out the directions that are rounding error."""
    eigenvalues, vectors = np.linalg.eigh(matrix.astype(float, copy=False))
    if len(matrix) == 0 or eigenvalues[-1] <= 0:
        # One inert direction spares every caller the case of an empty block.
        return np.ones(1), np.zeros((len(matrix), 1))
    first = np.searchsorted(eigenvalues, 1e-14 * eigenvalues[-1])
    return eigenvalues[first:], vectors[:, first:]
