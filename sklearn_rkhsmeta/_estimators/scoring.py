"""How a user's scorer sees a fit."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._criterion import Fit
from .._inputs.inputs import Inputs
from .._inputs.response import read_weights
from .._inputs.table import take_rows
from .._search.splits import Holdout
from .._typing import Array
from .model import ANOVAModel


@dataclass(frozen=True, eq=False)
class ScoredTable:
    """The table that a scorer sees, as the user gave it, and the scorer's keyword arguments."""

    X: Any
    y: Any
    metadata: Mapping[str, Any]

    def take(self, rows: Array) -> "ScoredTable":
        """Return some rows. As in scikit-learn, metadata of another length are left whole."""
        n_rows, metadata = _length(self.y) or len(np.asarray(self.y)), dict(self.metadata)
        if metadata.get("sample_weight") is not None:
            metadata["sample_weight"] = read_weights(metadata["sample_weight"], n_rows)
        for key, value in metadata.items():
            if _length(value) == n_rows:
                metadata[key] = take_rows(value, rows)
        return ScoredTable(take_rows(self.X, rows), take_rows(self.y, rows), metadata)


@dataclass(frozen=True, eq=False)
class UserScorer:
    """Calls a scikit-learn scorer on a complete fitted model and the held-out rows of `table`."""

    scorer: Callable[..., float]
    template: ANOVAModel
    inputs: Inputs
    table: ScoredTable
    holdout: Holdout
    mu_max: float

    def __call__(self, fit: Fit, train: Array, test: Array) -> float:
        model = self.template._twin()
        model._adopt(
            model._result(fit, self.inputs, self.holdout.runs.take(train)), fit, self.mu_max
        )
        held_out = self.table.take(self.holdout.origins[test])
        metadata = dict(held_out.metadata)
        weight = metadata.pop("sample_weight", None)
        if weight is not None:
            if self.holdout.shares is not None:  # The rest of these rows' trials was trained on.
                weight = weight * self.holdout.shares[test]
            try:
                return float(
                    self.scorer(model, held_out.X, held_out.y, sample_weight=weight, **metadata)
                )
            except TypeError as error:
                if "sample_weight" not in str(error):
                    raise
            warnings.warn("scoring takes no sample_weight, so it is unweighted.", stacklevel=2)
        return float(self.scorer(model, held_out.X, held_out.y, **metadata))


def _length(value: Any) -> int | None:
    """Return the number of rows of an array-like, and None for anything else."""
    if isinstance(value, str | bytes | Mapping) or getattr(value, "shape", None) == ():
        return None
    if sparse.issparse(value):
        return value.shape[0]
    return len(value) if hasattr(value, "__len__") else None
