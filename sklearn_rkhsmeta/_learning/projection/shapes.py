"""Functions of each input that suit a model, so that few of their products express it."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import solve_triangular

from ..._basis.products import Stacked
from ..._typing import Array
from ...kernels._spectrum import Spectrum, SplineMoments
from ...kernels._splines import SITES, interpolation_matrix
from ..library import ROUGH, KernelChoice, KernelLibrary

#: A function is kept if it has this share of the error that the expansion may have.
_KEPT_SHARE = 1e-3
#: This many smooth functions follow, for what the sections missed and for the posterior's draws.
_SPARE_FUNCTIONS = 4


def input_grids(library: KernelLibrary, inputs: Iterable[int]) -> dict[int, Array]:
    return {a: _grid(library, a) for a in sorted(inputs)}


def input_shapes(sections: dict[int, Array], library: KernelLibrary, tolerance: float) -> Stacked:
    """Return orthonormal functions of each input, the most useful first.

    They are the principal components of a model's `sections` along the `input_grids`, scaled so
    that their squares add up to a variance. The first is about the input's main effect, which in a
    product, or a function of a sum, is its shape in the interactions too. `tolerance` is the mean
    square error that the expansion may have.
    """
    spectra = []
    for a, own in sections.items():
        moments = library.moments(a, library.evenest(a))
        table = own.T if moments.scale is None else interpolation_matrix() @ own.T
        table = table - moments.mean @ table
        size = float(np.sum(table * (moments.second @ table)))
        least = max(_KEPT_SHARE * tolerance, 1e-9 * size)
        smooth = library.spectrum(a, KernelChoice(scale=library.evenest(a)), ROUGH).table
        spectrum = moments.centre(np.hstack([table, np.sqrt(least) * smooth]))
        rank = int(np.sum(spectrum.eigenvalues > least)) + _SPARE_FUNCTIONS
        spectra.append(_orthonormal(spectrum.leading(rank), moments))
    return Stacked(tuple(sections), tuple(spectra))


def _grid(library: KernelLibrary, a: int) -> Array:
    """Return the values of an input at which a function of it is tabulated."""
    levels = library.inputs[a].levels
    if levels is not None:
        return np.arange(len(levels), dtype=float)
    scale = library.evenest_scale(a)
    low, high = scale.warp(np.array([scale.low, scale.high]))
    return scale.unwarp(low + (high - low) * SITES)


def _orthonormal(spectrum: Spectrum, moments: SplineMoments) -> Spectrum:
    """Scale to unit variance, and take out the rounding that the smallest functions then show."""
    table = spectrum.table / np.sqrt(spectrum.eigenvalues)
    table = table - moments.mean @ table
    lower = np.linalg.cholesky(table.T @ (moments.second @ table))
    table = solve_triangular(lower, table.T, lower=True).T
    return Spectrum(spectrum.scale, np.ascontiguousarray(table), np.ones(len(spectrum)))
