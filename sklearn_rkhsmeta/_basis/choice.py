"""Which basis a fit uses, and how fine its cut-off is."""

from dataclasses import dataclass

import numpy as np

from .._inputs.groups import Candidates
from .._limits import check_memory
from .._typing import Array
from ..kernels._cells import fewest_cells
from ..kernels._space import Factor, InputKernel, LearnedKernel, Space
from .anchored import AnchoredBasis, Factors
from .base import Basis
from .spectral import MAX_RANK, SpectralBasis, SpectralLayout

#: The cut-off of an ordinary fit, relative to the kernels' size. It is 1e-7 for "matern".
_COARSE = 1.6e-6
#: The cut-off falls in proportion to μ / μ_max below this ratio.
_ORDINARY_RATIO = 2**-7
_FINEST = 1e-13
#: Past this many rows, centring a kernel exactly costs more than the subset basis saves.
_EXACT_ROWS = 2000
#: With fewer rows than this, single precision saves too little to be worth its rounding.
_SINGLE_ROWS = 750
#: The most numbers in the inputs' Gram matrices for ``basis="auto"`` to take that basis.
_GRAM_FLOATS = 2**25


def cutoffs_for(space: Space, ratios: Array) -> Array:
    """Return the cut-off of groups whose penalty is `ratios` times the one that keeps all out.

    A feature of eigenvalue λ is shrunk by about 2λ‖f_v‖_H / μ, so the cut-off falls with μ. It
    does so by half decades, so that nearby penalties share a basis.
    """
    steps = np.round(2 * np.log10(np.minimum(ratios / _ORDINARY_RATIO, 1.0)))
    return space.size * np.maximum(_COARSE * 10 ** (steps / 2), _FINEST)


@dataclass(frozen=True)
class BasisChoice:
    """The ``basis`` and ``n_basis`` parameters, and the seed that draws the subset.

    `allows_single` says that the fit's tolerance is far above single-precision rounding.
    """

    kind: str
    n_basis: int
    seed: int
    allows_single: bool = False

    def build(self, space: Space, candidates: Candidates, X: Array, cutoffs: Array) -> Basis:
        if self.kind == "gram":
            check_gram_memory(len(X), X.shape[1], len(candidates))
            return AnchoredBasis(exact_factors(space), candidates, X)
        if self.kind == "subset":
            n_basis = min(self.n_basis, len(X))
            check_memory(
                n_basis * (n_basis * (X.shape[1] + 20) + len(candidates)),
                f"A subset basis of {n_basis:,} rows",
                "Lower n_basis, or use basis='spectral'.",
            )
            rows = np.random.default_rng(self.seed).permutation(len(X))[:n_basis]
            factors = exact_factors(space, tabulated=len(X) > _EXACT_ROWS)
            return AnchoredBasis(factors, candidates, X, X[rows])
        few_rows = len(X) <= 2 * MAX_RANK and X.shape[1] * len(X) ** 2 <= _GRAM_FLOATS
        may_use_gram = self.kind == "auto" and few_rows
        if not may_use_gram:  # A refusal need not wait for the kernels to be decomposed.
            _check_cells(fewest_cells(space, candidates), len(X))
        layout = SpectralLayout(space, candidates, cutoffs)
        level_products = layout.largest_level_product
        if may_use_gram and len(X) <= max(layout.largest_rank, level_products):
            return AnchoredBasis(exact_factors(space), candidates, X)
        _check_cells(level_products, len(X))
        # At the ordinary cut-off, rounding to 1e-7 is lost in the truncation, and halves the time.
        ordinary = cutoffs.min() >= cutoffs_for(space, np.ones(1))[0]
        single = self.allows_single and ordinary and len(X) >= _SINGLE_ROWS
        return SpectralBasis(layout, X, np.float32 if single else np.float64)


def _check_cells(n_cells: int, n_rows: int) -> None:
    check_memory(
        3 * n_cells * min(n_rows, n_cells),
        f"An interaction of categorical columns with {n_cells:,} cells",
        "Merge rare levels, lower max_order, or list the groups you want in groups.",
    )


def exact_factors(space: Space, tabulated: bool = False) -> Factors:
    def factor(kernel: InputKernel | LearnedKernel) -> Factor:
        return kernel.spectrum(_FINEST * kernel.size) if tabulated else kernel.exact

    return Factors(
        dict(enumerate(map(factor, space.main))), dict(enumerate(map(factor, space.joint)))
    )


def check_gram_memory(n_rows: int, n_inputs: int, n_groups: int) -> None:
    """Allow for each input's matrix, and for the factorisations of up to twenty blocks."""
    check_memory(
        n_rows**2 * (2 * n_inputs + 3 * min(n_groups, 20)),
        f"The Gram blocks of {n_rows:,} rows and {n_inputs} inputs",
        "Use basis='spectral' or basis='subset', which hold no matrix of rows by rows.",
    )
