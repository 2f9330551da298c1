"""Fitting the sparse process to a numeric response, on all the runs and on a fold."""

from dataclasses import dataclass, replace

from ..._inputs.runs import Runs
from ..._solver.losses import Response, SquaredLoss
from ..._typing import Group
from ..library import KernelLibrary
from ..priors import LINEAR_LENGTH
from ..warps import ResponseWarp
from .kernel_evidence import KernelEvidence
from .process import SparseProcess
from .starts import (
    SEARCH_ROWS,
    refit_groups,
    refit_kernels,
    resume_search,
    search_groups,
    search_kernels,
    structure_of,
)
from .structure import Scope, Structure

#: The kernels are learned on this many rows.
_KERNEL_ROWS = 400
#: The search gives up when it cannot come within this factor of the plain dense process.
_OUT_OF_REACH = 1.5
#: A surrogate whose error is within this factor of the best may still improve the stack.
_USEFUL = 3.0
_SQUARES = Response(SquaredLoss())


@dataclass(frozen=True, eq=False)
class SparseFit:
    """A `structure` of groups of the `scope`, for y standardised by `warp`.

    If its kernels were `learned`, that is their marginal likelihood. Beside any known errors, the
    noise has the variance `excess`.
    """

    library: KernelLibrary
    scope: Scope
    warp: ResponseWarp
    excess: float
    structure: Structure
    learned: KernelEvidence | None = None

    @classmethod
    def constant(cls, library: KernelLibrary, scope: Scope, runs: Runs) -> "SparseFit":
        rows, nothing = runs.by_precision, Structure({}, {}, {}, {}, 1.0)
        excess = rows.unknown_noise or 0.0
        return cls(library, scope, ResponseWarp.standardising(rows), excess, nothing)

    def with_groups(
        self, runs: Runs, allowed: Scope, rival: float, is_needed: bool
    ) -> "SparseFit | None":
        """Select groups with stock kernels, the `allowed` ones first.

        The search gives up far from the `rival` error, which is a share of the variance of y. It
        then returns None, unless its result `is_needed` as a start.
        """
        library, rows = self.library, self._rows(runs, SEARCH_ROWS)
        found = search_groups(library, rows, _SQUARES, allowed, _OUT_OF_REACH * rival)
        if allowed is not self.scope:
            found = resume_search(library, rows, _SQUARES, self.scope, found.structure)
        if found.evidence.error > _OUT_OF_REACH * rival and not is_needed:
            return None
        return replace(self, structure=found.structure)

    def from_groups(self, runs: Runs, variances: dict[Group, float], error: float) -> "SparseFit":
        """Select groups from a start with these shares of the variance."""
        rows, start = self._rows(runs, SEARCH_ROWS), structure_of(variances, error, LINEAR_LENGTH)
        found = resume_search(self.library, rows, _SQUARES, self.scope, start)
        return replace(self, structure=found.structure)

    def with_kernels(self, runs: Runs, best: float) -> "SparseFit | None":
        """Select again while learning the kernels. Give up far from the `best` error so far."""
        rows, pilot = self._rows(runs, SEARCH_ROWS), self._rows(runs, _KERNEL_ROWS)
        if len(pilot) > _KERNEL_ROWS:
            return None
        needed = _USEFUL * best * len(rows) / len(pilot)
        learned = search_kernels(self.library, pilot, self.scope, self.structure, needed)
        if learned is None:
            return None
        if len(pilot) == len(rows):
            return replace(self, structure=learned.structure(), learned=learned)
        resumed = resume_search(self.library, rows, _SQUARES, self.scope, learned.structure())
        return replace(self, structure=resumed.structure)

    def process(self, runs: Runs) -> SparseProcess:
        return SparseProcess.of(self.structure, self.library, self._weighted(runs), self.warp)

    def refit(self, runs: Runs, fold: int) -> SparseProcess:
        rows, structure = self._rows(runs, SEARCH_ROWS), self.structure
        if self.learned is not None:
            learned = refit_kernels(self.learned, rows.head(_KERNEL_ROWS), self.scope)
            structure = learned.structure(len(runs))
        elif rows.spread > 0:
            structure = refit_groups(
                self.library, rows, _SQUARES, self.scope, structure
            ).structure()
        return replace(self, structure=structure).process(runs)

    def _weighted(self, runs: Runs) -> Runs:
        """Near copies share whatever a model misses, so they count as a cluster."""
        runs = runs.weighted_by_noise(self.excess or None)
        if runs.clusters is None and runs.n_units < len(runs):
            return replace(runs, clusters=runs.copies)
        return runs

    def _rows(self, runs: Runs, n_rows: int) -> Runs:
        """Return leading rows with y standardised, or all rows if y is constant on those."""
        runs = self._weighted(runs)
        rows = runs.head(n_rows) if runs.head(n_rows).spread > 0 else runs
        return replace(rows, y=self.warp(rows.y))
