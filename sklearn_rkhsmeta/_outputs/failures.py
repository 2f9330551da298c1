"""Outputs that fail by themselves, in runs that give the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._diagnostics.case import listing
from .._diagnostics.caution import Caution
from .._diagnostics.failed import failed_caution
from .._inputs.inputs import Inputs
from .._inputs.runs import cells
from .._learning.failures import Failures
from .._sensitivity.other_law import InputLaw
from .._typing import Array

#: Of more patterns of missing values than this, only whether a run lacks any is learned.
_MOST_PATTERNS = 8


@dataclass(frozen=True, eq=False)
class OutputFailures:
    """Where the `outputs` have no value, which some inputs explain."""

    outputs: tuple[int, ...]
    failures: Failures

    def caution(self, names: Sequence[str], inputs: Inputs, law: InputLaw | None) -> Caution:
        text = failed_caution(self.failures, inputs, law)
        return Caution(f"for {listing([names[j] for j in self.outputs])}, {text}", "failed")


def missing_patterns(is_missing: Array) -> list[tuple[tuple[int, ...], Array]]:
    """Return the outputs that lack the same runs, and those runs."""
    outputs = np.flatnonzero(is_missing.any(axis=0) & (np.sum(~is_missing, axis=0) > 1))
    if len(outputs) == 0:
        return []
    patterns = cells(np.packbits(is_missing[:, outputs], axis=0).T)
    patterns *= patterns.max() < _MOST_PATTERNS
    groups = [outputs[patterns == each] for each in np.unique(patterns)]
    found = [(tuple(own.tolist()), np.asarray(is_missing[:, own].any(axis=1))) for own in groups]
    return [(own, rows) for own, rows in found if np.sum(~rows) > 1]
