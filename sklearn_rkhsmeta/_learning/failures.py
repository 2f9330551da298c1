"""Where runs fail: a sparse process of the log-odds, learned from every attempt."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._basis.products import NO_FEATURES, ProductFeatures
from .._inputs.study import Study
from .._solver.losses import BernoulliLoss, Response
from .._typing import Array
from .families import TOP_ORDER, search_rows
from .learned import whole_scope
from .library import KernelLibrary
from .sparse.coefficients import Coefficients, with_constant
from .sparse.starts import search_groups

#: This many of the failed rows are kept, so that new runs stay clear of them.
_KEPT_ROWS = 256


@dataclass(frozen=True, eq=False)
class Failures:
    """`count` of `n_runs` failed, among them the `rows`. With their weights, that is the `rate`.

    The log-odds have `coefficients` on `features`, unless no input explains the failures.
    """

    count: int
    n_runs: int
    rate: float
    rows: Array
    features: ProductFeatures = NO_FEATURES
    coefficients: Coefficients | None = None

    @classmethod
    def of(cls, attempts: Study) -> "Failures":
        runs, failed = attempts.runs, attempts.runs.y > 0
        rows = attempts.as_given[failed][-_KEPT_ROWS:]
        own = int(failed.sum()), len(runs), float(runs.weight @ runs.y), rows
        if own[0] < 2 or not attempts.inputs.varying:
            return cls(*own)
        response = Response(BernoulliLoss())
        some = search_rows(runs.shuffled(attempts.seed)[0], response)
        scope = whole_scope(len(attempts.inputs), TOP_ORDER)
        found = search_groups(KernelLibrary(attempts), some, response, scope)
        features, (coefficients,) = found.evidence.posterior(1.0)
        if len(some) < len(runs):  # Each class was thinned by its own factor.
            odds = (own[2] / (1 - own[2])) / (some.weight @ some.y / (some.weight @ (1 - some.y)))
            coefficients.mean[0] += np.log(odds) / coefficients.scales[0]
        return cls(*own, features, coefficients) if len(features) else cls(*own)

    def probability(self, X: Array, margin: float = 0.0) -> Array:
        """Return the chance of failure, with its log-odds raised by `margin` standard errors."""
        if self.coefficients is None:
            return np.full(len(X), self.rate)
        values = with_constant(self.features, X)
        odds = self.coefficients.coef @ values
        return expit(
            odds + margin * np.sqrt(self.coefficients.variances(values)) if margin else odds
        )

    def total_indices(self, n_inputs: int) -> Array:
        """Return those of the log-odds."""
        totals = np.zeros(n_inputs)
        if self.coefficients is not None:
            squares = (
                self.features.by_group(self.features.variances) @ self.coefficients.coef[1:] ** 2
            )
            for group, square in zip(self.features.groups, squares / squares.sum(), strict=True):
                totals[list(group)] += square
        return totals


NO_FAILURES = Failures(0, 0, 0.0, np.empty((0, 0)))
