"""The few groups, of up to a million, that are worth a trial against a residual."""

from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import combinations

import numpy as np

from ..._basis.spectral import SpectralBasis, SpectralLayout
from ..._linalg import unit_rows
from ..._typing import Array, Group
from ...kernels._space import LearnedKernel, Space
from ..library import ROUGH, TRIAL_LENGTHS, KernelChoice, KernelLibrary
from .effort import Effort
from .structure import Scope

#: Screening keeps the features of this eigenvalue, out of a total of 1 a group.
SCREEN_CUTOFF = 2e-3
#: Each screen puts forward this many groups of each order.
_SHORTLIST = 6
#: The multiplications that screening takes for one candidate on one row, about.
_WORK_A_GROUP = 150


def screening_space(library: KernelLibrary, length: float) -> Space:
    inputs = range(len(library.laws))
    kernels = [
        LearnedKernel(library.spectrum(a, KernelChoice(length=length), ROUGH)) for a in inputs
    ]
    return Space(kernels, kernels)


class Screen:
    """Correlates every candidate with a residual, under a curved kernel and a wavy one."""

    def __init__(self, library: KernelLibrary, scope: Scope, X: Array) -> None:
        self.scope, self._n_rows = scope, len(X)
        mains = [a for a in library.varying if scope.allows((a,))]
        line = KernelChoice(length=TRIAL_LENGTHS[0])
        lines = [library.spectrum(a, line, ROUGH).leading(1).values(X[:, a]).T for a in mains]
        #: The leading feature of each main effect, as a unit vector.
        self.lines = unit_rows(np.vstack([np.empty((0, len(X))), *lines]))
        cutoffs = np.full(len(scope.candidates), SCREEN_CUTOFF)
        spaces = (screening_space(library, length) for length in TRIAL_LENGTHS[1:])
        layouts = (SpectralLayout(space, scope.candidates, cutoffs) for space in spaces)
        self._bases = [SpectralBasis(layout, X, np.float32) for layout in layouts]

    def leaders(
        self,
        residuals: Sequence[Array],
        model: Collection[Group],
        is_open: Callable[[Group], bool],
        effort: Effort,
    ) -> Iterator[Group]:
        """Yield the open candidates of each order that correlate best with the residuals."""
        candidates, n_known = self.scope.candidates, len({a for group in model for a in group})
        orders = candidates.orders
        for basis in self._bases:
            scores = np.sum([basis.scores(residual) ** 2 for residual in residuals], axis=0)
            work = _WORK_A_GROUP * len(candidates) * len(residuals)
            effort.spend(products=work * self._n_rows, elements=work, steps=50)
            for order in np.unique(orders):
                numbers = np.flatnonzero((orders == order) & (scores > 0))
                size = _SHORTLIST + n_known if order == 1 else _SHORTLIST
                best = numbers[np.argsort(-scores[numbers])[: size + len(model)]]
                yield from [candidates[k] for k in best if is_open(candidates[k])][:size]


def neighbours(model: Collection[Group]) -> set[Group]:
    """Return the groups of the model's inputs that are one input away from one of its groups."""
    known = {a for group in model for a in group}
    near: set[Group] = {(a,) for a in known}
    for group in [*near, *model]:
        near.update(tuple(sorted({*group, a})) for a in known)
        near.update(combinations(group, max(1, len(group) - 1)))
    return near
