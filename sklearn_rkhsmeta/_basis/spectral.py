"""The spectral basis: products of eigenfunctions whose eigenvalues pass a cut-off."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property, partial

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._inputs.groups import Candidates
from .._parallel import batches, threaded_map, threaded_sums
from .._typing import Array, Group
from ..kernels._space import Space
from ..kernels._spectrum import Spectrum
from .scoring import FeatureOrder, Tile
from .tensor import Products, SpectralTerms, TensorTerm, leading_products

#: The most features that the numeric inputs of a group contribute, whatever the cut-off.
MAX_RANK = 512
#: The rows of a chunk. Threads gain only if their calls are long, so one on which the caller
#: holds at most `_FEW_FEATURES` is twice as long.
_CHUNK_ROWS, _FEW_FEATURES = 4096, 256
#: The most numbers that a chunk holds for its inputs, and that all chunks hold if they are kept.
_CHUNK_FLOATS = 2**24
#: From this many numbers, a stack's tiles take long enough to repay the start of threads.
_THREADED_STACK = 2**19


class SpectralLayout:
    """Which features each candidate has. `cutoffs` holds one cut-off a candidate."""

    def __init__(self, space: Space, candidates: Candidates, cutoffs: Array) -> None:
        self.candidates, self._cutoffs = candidates, cutoffs
        lowest = float(cutoffs.min(initial=1.0))
        self.main = [kernel.spectrum(lowest) for kernel in space.main]
        self.joint = [kernel.spectrum(lowest) for kernel in space.joint]
        if candidates.max_order > 1:
            self.joint = _usable_in_products(self.joint, lowest)
        self._by_number: dict[int, Products] = {}
        self._by_spectra: dict[tuple[tuple[Spectrum, ...], float], Products] = {}

    def products(self, number: int) -> Products:
        if number not in self._by_number:
            group = self.candidates[number]
            spectra = tuple((self.main if len(group) == 1 else self.joint)[a] for a in group)
            cutoff = self._cutoffs[number]
            if len(group) > 1 and self.candidates.complete:
                cutoff = max(cutoff, self.order_cutoffs[len(group)])
            elif len(group) > 1:
                cutoff = _raised_to_max_rank(spectra, cutoff)
            if (spectra, cutoff) not in self._by_spectra:
                levels, _ = leading_products([s.eigenvalues for s in spectra], cutoff)
                self._by_spectra[spectra, cutoff] = Products(levels)
            self._by_number[number] = self._by_spectra[spectra, cutoff]
        return self._by_number[number]

    def levels(self, number: int) -> Array:
        return self.products(number).levels

    @cached_property
    def order_cutoffs(self) -> dict[int, float]:
        """The lowest cut-off in use at each order of interaction."""
        orders = self.candidates.orders
        return {
            order: _raised_to_max_rank(self._richest[:order], self._cutoffs[orders == order].min())
            for order in np.unique(orders[orders > 1]).tolist()
        }

    @property
    def largest_rank(self) -> int:
        """The rank of the largest block of numeric inputs, or near it."""
        ranks = [len(spectrum) for spectrum in self.main if spectrum.scale is not None]
        for order, cutoff in self.order_cutoffs.items():
            spectra = [spectrum.eigenvalues for spectrum in self._richest[:order]]
            ranks.append(len(leading_products(spectra, cutoff)[1]))
        return max(ranks, default=0)

    @property
    def largest_level_product(self) -> int:
        """The most features that the categorical inputs of a group contribute."""
        ranks = [max(1, len(s)) if s.scale is None else 1 for s in self.joint] + [1]
        return int(
            np.array(ranks, dtype=float)[self.candidates.members].prod(axis=1).max(initial=1)
        )

    @cached_property
    def _richest(self) -> list[Spectrum]:
        numeric = [spectrum for spectrum in self.joint if spectrum.scale is not None]
        return sorted(numeric, key=len, reverse=True)

    def terms(self, coefs: Mapping[int, Array]) -> SpectralTerms:
        terms = [TensorTerm(self.candidates[k], self.levels(k), coefs[k]) for k in coefs]
        main, ranks = {}, dict[int, int]()
        for term in terms:
            if len(term.group) == 1:
                main[term.group[0]] = self.main[term.group[0]].leading(len(term.coef))
                continue
            for a, top in zip(term.group, term.levels.max(axis=0).tolist(), strict=True):
                ranks[a] = max(ranks.get(a, 0), top + 1)
        return SpectralTerms(terms, main, {a: self.joint[a].leading(ranks[a]) for a in ranks})


class SpectralBasis:
    """A `SpectralLayout` on the rows `X`. Interactions are computed in the precision `dtype`."""

    def __init__(self, layout: SpectralLayout, X: Array, dtype: type = np.float64) -> None:
        self.layout, self.candidates, self._X, self.dtype = layout, layout.candidates, X, dtype
        width = sum(map(len, layout.joint)) if self.candidates.max_order > 1 else 0
        self._most_rows = max(256, _CHUNK_FLOATS // (width + 1))
        # A row's splines take the room of about eight features an input.
        small = len(X) * (width + 8 * X.shape[1]) <= _CHUNK_FLOATS
        n_rows = len(X) if len(X) <= 2 * _CHUNK_ROWS else _CHUNK_ROWS
        self._kept = list(self._new_chunks(n_rows)) if small else None

    def chunks(self, n_features: int = 0) -> Iterator["_SpectralRows"]:
        if self._kept is not None:
            return iter(self._kept)
        return self._new_chunks(2 * _CHUNK_ROWS if n_features <= _FEW_FEATURES else _CHUNK_ROWS)

    def _new_chunks(self, n_rows: int) -> Iterator["_SpectralRows"]:
        for span in batches(len(self._X), min(n_rows, self._most_rows)):
            yield _SpectralRows(self.layout, self._X[span], span, self.dtype)

    def rank(self, number: int) -> int:
        return len(self.layout.levels(number))

    def terms(self, coefs: Mapping[int, Array]) -> SpectralTerms:
        return self.layout.terms(coefs)

    def scores(self, residual: Array, numbers: Sequence[int] | None = None) -> Array:
        by_order = numbers is None and self.candidates.complete
        direct = numbers or range(self._X.shape[1] if by_order else len(self.candidates))
        squares = np.zeros(len(self.candidates) if by_order else len(direct))
        interactions = by_order and self.candidates.max_order > 1
        # One pass over the rows serves all groups, unless their products are too many to hold.
        for tiles in self._stack.tile_batches() if interactions else [[]]:
            sums = threaded_sums(partial(self._products, residual, tiles, direct), self.chunks())
            for tile, total in zip(tiles, sums, strict=False):
                np.add.at(squares, tile.numbers, total * total)
            squares[: len(direct)] += [total @ total for total in sums[len(tiles) :]]
            direct = ()
        return np.sqrt(squares)

    @cached_property
    def _stack(self) -> FeatureOrder:
        return FeatureOrder([s.eigenvalues for s in self.layout.joint], self.layout.order_cutoffs)

    def _products(
        self, residual: Array, tiles: Sequence[Tile], numbers: Sequence[int], chunk: "_SpectralRows"
    ) -> list[Array]:
        residual = residual[chunk.span]
        products: list[Array] = []
        if tiles:
            stacked = chunk.stacked(self._stack)
            top = max(tile.heads.levels[:, 0].max() for tile in tiles) + 1
            weighted = stacked[:top] * residual.astype(stacked.dtype)
            large = stacked.size > _THREADED_STACK
            products += threaded_map(lambda tile: tile.product(stacked, weighted), tiles, large)
        return products + [chunk.correlate(number, residual) for number in numbers]


class _SpectralRows:
    def __init__(self, layout: SpectralLayout, X: Array, span: slice, dtype: type) -> None:
        self._layout, self._X, self.span, self._dtype = layout, X, span, dtype
        self._designs: dict[tuple[int, object], sparse.csr_array] = {}
        self._transposes: dict[Group, sparse.csc_array] = {}
        self._joint: dict[int, Array] = {}
        self._stacked: Array | None = None

    def features(self, number: int, scale: Array, out: Array | None = None) -> Array:
        group, products = self._layout.candidates[number], self._layout.products(number)
        if len(group) > 1:
            first, *others = map(self._joint_values, group)
            return products.features([first * scale.astype(self._dtype), *others], out)
        dtype = np.float64 if out is None else out.dtype
        values = _product_in(dtype, *self._main(group[0], len(products)))
        return np.multiply(values.T, scale.astype(dtype, copy=False), out=out)

    def evaluate(self, number: int, coef: Array) -> Array:
        group, levels = self._layout.candidates[number], self._layout.levels(number)
        if len(group) > 1:
            return self._layout.products(number).evaluate(
                [self._joint_values(a) for a in group], coef
            )
        design, table = self._main(group[0], len(levels))
        return design @ (table @ coef)

    def correlate(self, number: int, residual: Array) -> Array:
        group = self._layout.candidates[number]
        if len(self._layout.levels(number)) == 0:
            return np.empty(0)
        if len(group) > 1:
            return self._layout.products(number).correlate(
                [self._joint_values(a) for a in group], residual.astype(self._dtype)
            )
        design, table = self._main(group[0], len(self._layout.levels(number)))
        if group not in self._transposes:  # SciPy takes longer to transpose than to multiply.
            self._transposes[group] = design.T
        return (self._transposes[group] @ residual) @ table

    def stacked(self, stack: FeatureOrder) -> Array:
        if self._stacked is None:
            stacked: Array = np.empty((len(stack.owners), len(self._X)), self._dtype)
            for a, places in enumerate(stack.places):
                stacked[places] = self._joint_columns(a).T
            self._stacked = stacked
        return self._stacked

    def _design(self, a: int, spectrum: Spectrum) -> sparse.csr_array:
        if (a, spectrum.scale) not in self._designs:
            self._designs[a, spectrum.scale] = spectrum.design(self._X[:, a])
        return self._designs[a, spectrum.scale]

    def _main(self, a: int, rank: int) -> tuple[sparse.csr_array, Array]:
        spectrum = self._layout.main[a]
        return self._design(a, spectrum), spectrum.table[:, :rank]

    def _joint_values(self, a: int) -> Array:
        if a not in self._joint:
            self._joint[a] = np.ascontiguousarray(self._joint_columns(a).T, self._dtype)
        return self._joint[a]

    def _joint_columns(self, a: int) -> Array:
        spectrum = self._layout.joint[a]
        return _product_in(self._dtype, self._design(a, spectrum), spectrum.table)


def _product_in(dtype: DTypeLike, design: sparse.csr_array, table: Array) -> Array:
    design = copy(design)  # SciPy's own astype would spend its time on sorting.
    design.data = design.data.astype(dtype, copy=False)
    return design @ table.astype(dtype, copy=False)


def _usable_in_products(spectra: Sequence[Spectrum], cutoff: float) -> list[Spectrum]:
    """Drop the eigenfunctions that stay below the cut-off even beside the largest of others."""
    tops = np.array([spectrum.eigenvalues[0] for spectrum in spectra if len(spectrum)])
    cutoff /= min(1.0, tops.max(initial=cutoff))
    trimmed = {spectrum: spectrum.above(cutoff) for spectrum in set(spectra)}
    return [trimmed[spectrum] for spectrum in spectra]


def _raised_to_max_rank(spectra: Sequence[Spectrum], cutoff: float) -> float:
    numeric = [spectrum.eigenvalues for spectrum in spectra if spectrum.scale is not None]
    products = leading_products(numeric, cutoff, at_most=2 * MAX_RANK)[1]
    # Equal products are common, and the factor keeps rounding from splitting them.
    return cutoff if len(products) <= MAX_RANK else np.sort(products)[-MAX_RANK - 1] * (1 + 1e-9)
