"""Searching an expansion for the points where its slope in one input is least."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._basis.products import ProductFeatures
from ..._inputs.scales import Scale
from ..._typing import Array
from ...kernels._spectrum import Spectrum
from ...kernels._splines import SITES

#: No cell of the grid is shorter than this share of a range, since rounding would rule its slope.
_LEAST_CELL = 1e-5
#: From a cubic's values at 0, ⅓, ⅔ and 1 to the slopes of its Bézier polygon.
_BEZIER = np.array([[-11, 18, -9, 2], [7, -27, 27, -7], [-2, 9, -18, 11]]) / 2
#: A descent visits each input this many times.
_SWEEPS = 3


def grid_of(scale: Scale, unit: Array = SITES) -> Array:
    """Return the values of an input at points of [0, 1], by default the splines' own."""
    low, high = scale.warp(np.array([scale.low, scale.high]))
    return scale.unwarp(low + (high - low) * unit)


def covering(scale: Scale, others: Sequence[Scale]) -> Scale:
    """Widen a scale until it holds the ranges of the `others`."""
    ends = [end for each in (scale, *others) for end in (each.low, each.high)]
    return replace(scale, low=min(ends), high=max(ends))


def _values(spectra: Sequence[Spectrum]) -> Array:
    """Return one input's functions, all on one scale, at its grid or its levels."""
    scale, n_levels = spectra[0].scale, len(spectra[0].table)
    grid = np.arange(n_levels, dtype=float) if scale is None else grid_of(scale)
    return np.hstack([each.values(grid) for each in spectra]).T


def _slopes(spectra: Sequence[Spectrum]) -> Array:
    """Return three slopes of one input's functions in each cell: those of their Bézier polygons.

    A cubic rises throughout a cell if all three do. The main effect and the interactions may have
    different scales, so the knots of each are edges of the cells.
    """
    scales = list(dict.fromkeys(each.scale for each in spectra if each.scale))
    whole = covering(max(scales, key=lambda scale: scale.high - scale.low), scales)
    edges = np.sort(np.concatenate([whole(grid_of(scale)) for scale in scales]))
    edges = edges[np.diff(edges, prepend=-1) > _LEAST_CELL]
    widths = np.diff(edges)[:, None]
    grid = grid_of(whole, np.ravel(edges[:-1, None] + widths * np.linspace(0, 1, 4)))
    values = np.hstack([each.values(grid) for each in spectra]).T
    return (values.reshape(len(values), -1, 4) @ _BEZIER.T / widths).reshape(len(values), -1)


class GridSlopes:
    """The slope in input `a`, times its `sign`, of a sum of `features`, on a grid of all inputs.

    A point of the grid is a column of integers: one of that input's slopes, and a value of each
    input that it interacts with. The slope is a sum of products of one factor an input, so with the
    other inputs fixed, one input's best value is found by a single matrix product.
    """

    def __init__(self, features: ProductFeatures, a: int, sign: int) -> None:
        #: The features that hold the input.
        self.held = np.flatnonzero((features.stack.owners[features.factors] == a).any(axis=1))
        own = features.subset(self.held)
        stack, owners = own.stack, own.stack.owners[own.factors]
        #: For each input: its functions on its grid, its features, and the function of each.
        self._inputs: list[tuple[Array, Array, Array]] = []
        for b in [*sorted(set(stack.inputs) - {a}), a]:
            spectra = [s for c, s in zip(stack.inputs, stack.spectra, strict=True) if c == b]
            table = sign * _slopes(spectra) if b == a else _values(spectra)
            functions = np.searchsorted(np.flatnonzero(stack.owners == b), own.factors[owners == b])
            self._inputs.append((table, np.nonzero(owners == b)[0], functions))

    @cached_property
    def steepest(self) -> Array:
        """The largest size of the slope of each feature that is `held`."""
        sizes = np.ones(len(self.held))
        for table, holders, functions in self._inputs:
            sizes[holders] *= np.abs(table).max(axis=1)[functions]
        return sizes

    def random_points(self, n_points: int, rng: np.random.Generator) -> Array:
        """The input's own cells are evenly covered. Each other input is often at an end."""
        points = []
        for table, _, _ in self._inputs[:-1]:
            size = table.shape[1]
            points.append(rng.integers(-size // 4, size + size // 4, n_points).clip(0, size - 1))
        cells = (np.arange(n_points) + rng.random()) * self._inputs[-1][0].shape[1] / n_points
        return np.array([*points, cells.astype(np.intp)])

    def of_features(self, points: Array) -> Array:
        """Return the slopes of the features that are `held`, shape (n_held, n_points)."""
        products = np.ones((len(self.held), points.shape[1]))
        for (table, holders, functions), places in zip(self._inputs, points, strict=True):
            products[holders] *= table[:, places][functions]
        return products

    def descended(self, coef: Array, points: Array, n_pinned: int) -> tuple[Array, Array]:
        """Move each point to a local minimum, an input at a time. Return the points and slopes.

        The first `n_pinned` keep their cell of the input itself, so that every cell is examined.
        """
        points, shape = points.copy(), (len(self.held), points.shape[1])
        sizes = coef[self.held] * self.steepest
        sizes = (sizes / (np.abs(sizes).max() or 1.0)).astype(np.float32)
        for _ in range(_SWEEPS if len(points) > 1 else 1):
            # No input's step needs a division, which a factor of zero would spoil: the product of
            # the factors before it is carried along, and those after it are listed beforehand.
            after, later = np.ones(shape, np.float32), []
            for (table, holders, functions, _), places in zip(
                self._single[::-1], points[::-1], strict=True
            ):
                later.append(after[holders])
                after[holders] = later[-1] * table[:, places][functions]
            before = np.repeat(sizes[:, None], shape[1], axis=1)
            for k, (table, holders, functions, adder) in enumerate(self._single):
                own, moving = before[holders], slice(n_pinned if k == len(points) - 1 else 0, None)
                weights = (adder @ (own * later.pop()))[:, moving]
                points[k, moving] = np.argmin(weights.T @ table, axis=1)
                before[holders] = own * table[:, points[k]][functions]
        return points, coef[self.held] @ self.of_features(points)

    @cached_property
    def _single(self) -> list[tuple[Array, Array, Array, Array]]:
        """The inputs as a descent takes them, with functions of size 1 in single precision.

        The last entry of each adds up its features by their functions.
        """
        return [
            (
                (table / (np.abs(table).max(axis=1, keepdims=True) + 1e-300)).astype(np.float32),
                holders,
                functions,
                np.equal.outer(np.arange(len(table)), functions).astype(np.float32),
            )
            for table, holders, functions in self._inputs
        ]
