"""The formulas of the ANOVA terms. Each gives their sum, shape (1, n_rows)."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

import numpy as np

from .._basis.anchored import AnchoredTerms, Factors
from .._basis.base import Terms
from .._basis.products import ProductFeatures, ProductTerms, Stacked
from .._basis.tensor import SpectralTerms
from .._inputs.scales import Scale
from .._typing import Array
from ..kernels._centred import CentredKernel
from ..kernels._families import Kernel, is_fixed
from ..kernels._space import Factor
from ..kernels._spectrum import Spectrum
from ..kernels._splines import _PIECES, N_SPLINES
from .rows import Formula, NoFormula, Rows, column, unit_map
from .tracing import look_up

#: Functions are looked up in blocks of this many, which share their input and their cell.
_BLOCK = 8


def terms_formula(terms: Terms) -> Formula:
    if not terms.groups:
        return lambda rows: rows.zeros
    if isinstance(terms, AnchoredTerms):
        return _anchored(terms)
    if isinstance(terms, SpectralTerms):
        terms = _as_products(terms)
    assert isinstance(terms, ProductTerms)
    functions, places = _functions(terms.features.stack)
    factors, coef = terms.features.factors, terms.coef[None]
    positions = [places[each] for each in factors.T if each.any()]

    def total(rows: Rows) -> Array:
        values = functions(rows)
        return coef @ reduce(np.multiply, [values.take(each, 0) for each in positions])

    return total


def scales_of(terms: Terms) -> list[tuple[int, Scale]]:
    """Return each numeric input of the terms with each map of it to [0, 1]."""
    factors: list[tuple[int, Factor]]
    if isinstance(terms, ProductTerms):
        factors = list(zip(terms.features.stack.inputs, terms.features.stack.spectra, strict=True))
    else:
        own = terms.factors if isinstance(terms, AnchoredTerms) else terms
        assert isinstance(own, Factors | SpectralTerms)
        factors = [*own.main.items(), *own.joint.items()]
    return [(a, factor.scale) for a, factor in factors if factor.scale is not None]


def _as_products(terms: SpectralTerms) -> ProductTerms:
    """A main effect becomes a single function."""
    spectra, levels, coefs = {}, {}, []
    for term in terms.terms:
        if len(term.group) > 1:
            spectra[term.group] = [terms.joint[a] for a in term.group]
            levels[term.group] = term.levels
            coefs.append(term.coef)
            continue
        main = terms.main[term.group[0]]
        spectra[term.group] = [Spectrum(main.scale, main.table @ term.coef[:, None], np.ones(1))]
        levels[term.group] = np.zeros((1, 1), dtype=np.intp)
        coefs.append(np.ones(1))
    return ProductTerms(ProductFeatures.of(spectra, levels), np.concatenate(coefs))


def _functions(stack: Stacked) -> tuple[Formula, Array]:
    """Return a formula for `Stacked.values`, and the row of its result that holds each function.

    A categorical input is a spline too. Each level has three equal coefficients, and so the value
    of the spline at the start of their cell.
    """
    owners, scales, n_cells, places = [], [], [], [np.zeros(1, dtype=np.intp)]
    tables: list[Array] = []
    for a, spectrum in zip(stack.inputs, stack.spectra, strict=True):
        places.append(1 + _BLOCK * len(tables) + np.arange(len(spectrum)))
        table, scale, size = spectrum.table, spectrum.scale, N_SPLINES - 3
        if scale is None:
            # A power of two divides a level's code without rounding.
            top = 2 ** len(table).bit_length()
            table, scale, size = np.repeat(table, 3, axis=0), Scale(0.0, float(top)), 3 * top
        # The upper end of the range starts one more cell, whose last spline is zero there.
        table = np.pad(table, ((0, 1), (0, -len(spectrum) % _BLOCK)))
        for start in range(0, len(spectrum), _BLOCK):
            owners.append(a)
            scales.append(scale)
            n_cells.append(size)
            tables.append(table[:, start : start + _BLOCK])
    to_unit, sizes, stacked = unit_map(scales), column(n_cells), np.vstack(tables)
    firsts = np.cumsum([0, *map(len, tables[:-1])])[:, None] + np.arange(4)[:, None, None]
    inputs, (constant, linear, square, cube) = np.array(owners), _PIECES[:, :, None, None]
    n_blocks = len(tables)

    def values(rows: Rows) -> Array:
        position = to_unit(rows.values.take(inputs, 0)) * sizes
        cell = position.astype(np.int64)
        t = position - cell.astype(float)
        splines = (((cube * t + square) * t + linear) * t + constant) * rows.present.take(inputs, 0)
        blocks = (look_up(stacked, cell + firsts) * splines.reshape(4, n_blocks, -1, 1)).sum(0)
        functions = blocks.transpose(0, 2, 1).reshape(n_blocks * _BLOCK, -1)
        return np.concatenate([rows.zeros + 1, functions])

    return values, np.concatenate(places)


def _anchored(terms: AnchoredTerms) -> Formula:
    """Every factor gives k(z_i, x) at all the anchors, and each group multiplies its own."""
    members = [terms.factors.of(group) for group in terms.groups]
    by_kernel, spectra = defaultdict(list), []
    for a, factor in dict.fromkeys(pair for pairs in members for pair in pairs):
        if isinstance(factor, Spectrum):
            spectra.append((a, factor))
        elif is_fixed(factor.kernel):
            by_kernel[factor.kernel].append((a, factor))
        else:
            raise NoFormula(
                f"its kernel, a {type(factor.kernel).__name__}, is Python code. Fit it with "
                "basis='spectral', which keeps the kernel as a table."
            )
    parts = [_centred_grams(kernel, pairs, terms.anchors) for kernel, pairs in by_kernel.items()]
    parts += [_spectral_grams(spectra, terms.anchors)] if spectra else []
    ordered = [*(pair for pairs in by_kernel.values() for pair in pairs), *spectra]
    place, orders = {pair: k for k, pair in enumerate(ordered)}, []
    for order in sorted(set(map(len, members))):
        own = [k for k, pairs in enumerate(members) if len(pairs) == order]
        positions = np.transpose([[place[pair] for pair in members[k]] for k in own])
        orders.append((positions, terms.thetas[own].reshape(1, -1)))

    def total(rows: Rows) -> Array:
        grams, sums = np.concatenate([part(rows) for part in parts]), []
        for positions, theta in orders:
            products = reduce(np.multiply, [grams.take(each, 0) for each in positions])
            sums.append(theta @ products.reshape(theta.size, -1))
        return reduce(np.add, sums)

    return total


def _centred_grams(
    kernel: Kernel, pairs: Sequence[tuple[int, CentredKernel]], anchors: Array
) -> Formula:
    """Return `CentredKernel.gram` of each input, shape (n_inputs, n_anchors, n_rows)."""
    inputs, to_unit = [a for a, _ in pairs], unit_map([factor.scale for _, factor in pairs])
    is_known = ~np.isnan(anchors[:, inputs].T[:, :, None])
    sites = to_unit(np.nan_to_num(anchors[:, inputs].T))[:, :, None]
    # Laws with fewer nodes than the others have nodes of no weight added.
    nodes, weights = np.zeros((2, len(pairs), max(len(factor.nodes) for _, factor in pairs)))
    shifts = np.empty_like(sites)
    for k, (_, factor) in enumerate(pairs):
        nodes[k, : len(factor.nodes)] = factor.nodes
        weights[k, : len(factor.nodes)] = factor.weights * factor._root_precision
        shifts[k, :, 0] = factor._shift(sites[k, :, 0])

    def grams(rows: Rows) -> Array:
        u = to_unit(rows.values.take(inputs, 0)).reshape(len(inputs), 1, -1)
        centred = kernel(u, sites) - shifts * (weights[:, None] @ kernel(u, nodes[:, :, None]))
        centred = centred * rows.present.take(np.array(inputs)[:, None], 0)
        return centred if is_known.all() else centred * is_known.astype(float)

    return grams


def _spectral_grams(pairs: Sequence[tuple[int, Spectrum]], anchors: Array) -> Formula:
    """Return `Spectrum.gram` of each input, shape (n_inputs, n_anchors, n_rows)."""
    stack = Stacked(tuple(a for a, _ in pairs), tuple(spectrum for _, spectrum in pairs))
    functions, places = _functions(stack)
    parts = [
        (spectrum.values(anchors[:, a])[None], places[start : start + len(spectrum)])
        for (a, spectrum), start in zip(pairs, stack.starts, strict=False)
    ]

    def grams(rows: Rows) -> Array:
        values = functions(rows)
        return np.concatenate([at_anchors @ values.take(own, 0) for at_anchors, own in parts])

    return grams
