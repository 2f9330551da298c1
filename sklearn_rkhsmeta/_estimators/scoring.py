"""Which rows are held out, and how a user's scorer sees a fit."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sklearn.utils import _safe_indexing

from .._criterion import Fit
from .._inputs.sample import Sample
from .._typing import Array
from .model import ANOVAModel


@dataclass(frozen=True, eq=False)
class UserScorer:
    """Calls a scikit-learn scorer on a complete fitted model and the table as it was given.

    Row i of `sample` is row `origins[i]` of `X` and `y`.
    """

    scorer: Callable[..., float]
    template: ANOVAModel
    mu_max: float
    sample: Sample
    X: Any
    y: Array
    origins: Array
    sample_weight: Array | None

    def __call__(self, fit: Fit, train: Array, test: Array) -> float:
        model = self.template._twin()
        model._adopt(fit, self.sample.take(train), self.mu_max)
        rows = self.origins[test]
        arguments = (model, _safe_indexing(self.X, rows), self.y[rows])
        if self.sample_weight is None:
            return float(self.scorer(*arguments))
        try:
            return float(self.scorer(*arguments, sample_weight=self.sample_weight[rows]))
        except TypeError as error:
            if "sample_weight" not in str(error):
                raise
        warnings.warn("scoring takes no sample_weight, so it is unweighted.", stacklevel=2)
        return float(self.scorer(*arguments))
