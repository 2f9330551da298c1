"""The size of an interaction of categories, known before any kernel is decomposed."""

import numpy as np

from .._inputs.groups import Candidates
from ._space import InputKernel, Space

#: A level with this share of an average one's probability is far above any cut-off.
_COMMON = 1e-3


def fewest_cells(space: Space, candidates: Candidates) -> int:
    """Return a lower bound on the most features that a group's categorical inputs contribute."""
    ranks = np.ones(len(space.joint) + 1)  # The last is for the padding of short groups.
    for a, kernel in enumerate(space.joint):
        if isinstance(kernel, InputKernel) and kernel.scale is None:
            ranks[a] = max(1, int(np.sum(kernel.law.weights * kernel.n_levels > _COMMON)) - 1)
    return int(ranks[candidates.members].prod(axis=1).max()) if ranks.max() > 1 else 1
