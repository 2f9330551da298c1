"""Where runs fail: a sparse process of the log-odds, learned from every attempt."""

from dataclasses import dataclass, replace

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
from .sparse.effort import Effort
from .sparse.starts import search_groups
from .sparse.structure import Structure
from .sparse.weight_evidence import WeightEvidence

#: This many of the failed rows are kept, so that new runs stay clear of them.
_KEPT_ROWS = 256
#: What the inputs must add to the log likelihood of random failures, beyond the log of their
#: number, and what a group must add to be named.
_EVIDENCE, _WORTH = 1.0, 2.0


@dataclass(frozen=True, eq=False)
class Failures:
    """`count` of `n_runs` failed, among them the `rows`. With their weights, that is the `rate`.

    The log-odds have `coefficients` on `features`, unless no input explains the failures. Those
    that do are the `causes`, the chief first.
    """

    count: int
    n_runs: int
    rate: float
    rows: Array
    features: ProductFeatures = NO_FEATURES
    coefficients: Coefficients | None = None
    causes: tuple[int, ...] = ()

    @classmethod
    def of(cls, attempts: Study) -> "Failures":
        runs, failed = attempts.runs, attempts.runs.y > 0
        rows = attempts.as_given[failed][-_KEPT_ROWS:]
        own = int(failed.sum()), len(runs), float(runs.weight @ runs.y), rows
        if own[0] < 2 or not attempts.inputs.varying:
            return cls(*own)
        response = Response(BernoulliLoss())
        # Replicates that all fail, or all succeed, are no more evidence than one of them.
        distinct = replace(attempts.with_repeats().runs, total_weight=0.0).shuffled(attempts.seed)[
            0
        ]
        some = search_rows(distinct, response)
        scope = whole_scope(len(attempts.inputs), TOP_ORDER)
        found = search_groups(KernelLibrary(attempts), some, response, scope)
        nothing = Structure({}, {}, {}, {}, dispersion=0.0)
        constant = WeightEvidence(found.evidence.library, some, response, nothing, Effort(1.0))
        constant.optimise()
        worths = {group: found.evidence.worth(group) for group in found.evidence.variances}
        if not worths or constant.cost - found.evidence.cost < _EVIDENCE + np.log(some.X.shape[1]):
            return cls(*own)
        least = min(_WORTH, max(worths.values()))
        ranked = sorted(
            (group for group in worths if worths[group] >= least), key=lambda g: -worths[g]
        )
        causes = tuple(dict.fromkeys(a for group in ranked for a in group))
        features, (coefficients,) = found.evidence.posterior(1.0)
        if len(some) < len(distinct):  # Each class was thinned by its own factor.
            odds = (own[2] / (1 - own[2])) / (some.weight @ some.y / (some.weight @ (1 - some.y)))
            coefficients.mean[0] += np.log(odds) / coefficients.scales[0]
        return cls(*own, features, coefficients, causes)

    def probability(self, X: Array, margin: float = 0.0) -> Array:
        """Return the chance of failure, with its log-odds raised by `margin` standard errors."""
        if self.coefficients is None:
            return np.full(len(X), self.rate)
        values = with_constant(self.features, X)
        odds = self.coefficients.coef @ values
        return expit(
            odds + margin * np.sqrt(self.coefficients.variances(values)) if margin else odds
        )


NO_FAILURES = Failures(0, 0, 0.0, np.empty((0, 0)))
