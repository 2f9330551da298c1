"""A weighted lasso that shrinks a known least-squares solution.

The penalties can be 10⁻¹² of the solution. So the unknown is the change from that solution, which
keeps the digits that a solver in the coefficients themselves would lose.
"""

from dataclasses import dataclass

import numpy as np

from .._linalg import Cholesky
from .._typing import Array
from .working_set import Stopping


@dataclass(frozen=True, eq=False)
class Lasso:
    """Minimise mᵀ G m + Σ `prices` |b|, where m = `unshrunk` − b and G is the `gram`."""

    gram: Array
    unshrunk: Array
    prices: Array

    def solve(self, stopping: Stopping) -> tuple[Array, int]:
        """Return m and the number of sweeps.

        A sweep of coordinate descent finds the signs, and one linear solve is exact for them.
        """
        miss = np.zeros(len(self.unshrunk))
        for n_iter in range(1, stopping.max_iter + 1):  # noqa: B007
            miss = self._sweep(miss)
            exact = self._for_signs(np.sign(self.unshrunk - miss))
            miss = min(exact, miss, key=self.value)
            if self.gap(miss) <= stopping.tol:
                break
        return miss, n_iter

    def value(self, miss: Array) -> float:
        penalty = self.prices @ np.abs(self.unshrunk - miss)
        return float(miss @ self.gram @ miss + penalty)

    def gap(self, miss: Array) -> float:
        """Return the relative duality gap, with the residual scaled to be dual feasible."""
        scores, b = self.gram @ miss, self.unshrunk - miss
        s = 1 / max(1.0, np.max(2 * np.abs(scores) / self.prices))
        gap = (1 - s) ** 2 * (miss @ scores) + self.prices @ np.abs(b) - 2 * s * (scores @ b)
        return max(float(gap), 0.0) / self.value(miss)

    def _sweep(self, miss: Array) -> Array:
        miss, diagonal = miss.copy(), self.gram.diagonal()
        for k, limit in enumerate((self.prices / (2 * diagonal)).tolist()):
            free = miss[k] - self.gram[k] @ miss / diagonal[k]
            miss[k] = min(max(self.unshrunk[k], free - limit), free + limit)
        return miss

    def _for_signs(self, signs: Array) -> Array:
        """Return the optimum at which b has these signs, setting to zero what would change sign."""
        while signs.any():
            active, miss = signs != 0, np.where(signs == 0, self.unshrunk, 0.0)
            right = (signs * self.prices / 2 - self.gram @ miss)[active]
            miss[active] = Cholesky(self.gram[np.ix_(active, active)]).solve(right)
            kept = signs * (self.unshrunk - miss) > 0
            if np.array_equal(kept, active):
                return miss
            signs = signs * kept
        return self.unshrunk.copy()
