"""Least squares on product features at many weighted points, as the features come and go."""

from functools import cached_property

import numpy as np

from ..._basis.products import ProductFeatures, Stacked, multiply_rows
from ..._linalg import Cholesky
from ..._parallel import batches, threaded_map, threaded_sums
from ..._typing import Array
from .points import Points

#: No feature multiplies more functions than this, whatever the candidates are.
MAX_ORDER = 12
_CHUNK_POINTS = 1024
#: Added to the Gram matrix's unit diagonal: ten times its rounding error.
_RIDGE = 1e-6


class LeastSquares:
    """Holds up to `capacity` features, of which the first is the constant.

    `factors` lists each one's rows of the `stack`, and `gram` their weighted inner products.
    Values are kept in single precision, a chunk of points at a time.

    A function of unit variance can be huge where the law is thin, and a product of several more
    so. No point may lie there, yet a new row can. So a coefficient pays a ridge of `caution`
    times its feature's mean square over the inputs' whole ranges.
    """

    def __init__(self, stack: Stacked, points: Points, capacity: int, caution: float) -> None:
        self.stack, self._roots = stack, np.sqrt(points.weight).astype(np.float32)
        self.caution = caution
        self.peaks = np.concatenate([[1.0], *(np.mean(s.table**2, axis=0) for s in stack.spectra)])
        self._spans = batches(len(points.X), _CHUNK_POINTS)
        self._values = list(
            threaded_map(lambda span: stack.values(points.X[span]).astype(np.float32), self._spans)
        )
        self._blocks = [np.empty((capacity, v.shape[1]), np.float32) for v in self._values]
        self.factors, self.gram = np.zeros((0, MAX_ORDER), dtype=np.intp), np.empty((0, 0))
        self.add(np.zeros((1, MAX_ORDER), dtype=np.intp))

    def __len__(self) -> int:
        return len(self.factors)

    @property
    def features(self) -> ProductFeatures:
        """The features without the constant."""
        width = max(1, int(self.factors.any(axis=0).sum()))
        return ProductFeatures(self.stack, self.factors[1:, :width])

    def add(self, factors: Array) -> None:
        n_old, n_all = len(self), len(self) + len(factors)

        def extend(chunk: int) -> list[Array]:
            block, new = self._blocks[chunk], multiply_rows(self._values[chunk], factors)
            new *= self._roots[self._spans[chunk]]
            block[n_old:n_all] = new
            return [block[:n_old] @ new.T, new @ new.T]

        between, within = threaded_sums(extend, range(len(self._spans)))
        self.factors = np.vstack([self.factors, factors])
        self._set_gram(np.block([[self.gram, between], [between.T, within]]))

    def keep(self, kept: Array) -> None:
        """Drop the features that `kept` does not list. It must list the constant."""
        # The last ones move into the gaps, so that the rest of each block stays where it is.
        order = np.arange(len(kept))
        gaps = np.setdiff1d(order, kept)
        order[gaps] = kept[kept >= len(kept)]
        for block in self._blocks:
            block[gaps] = block[order[gaps]]
        self.factors = self.factors[order]
        self._set_gram(self.gram[np.ix_(order, order)])

    def solve(self, target: Array) -> tuple[Array, Array]:
        """Return the coefficients, and the residual times the roots of the weights.

        A second step removes the rounding error of the first.
        """
        coef, residual = np.zeros(len(self)), self._roots * target
        blocks = [block[: len(self)] for block in self._blocks]
        for _ in range(2):
            single = residual.astype(np.float32)
            scores = [block @ single[span] for block, span in zip(blocks, self._spans, strict=True)]
            slope = np.sum(scores, axis=0, dtype=float) - self._ridge * coef
            step = self._factor.solve(slope).astype(np.float32)
            coef += step
            residual = residual - np.concatenate([step @ block for block in blocks])
        return coef, residual

    def correlations(self, parents: Array, rows: Array, residual: Array) -> Array:
        """Return the residual's inner product with each of `parents` times each of `rows`."""
        weighted = (residual * self._roots).astype(np.float32)

        def on_chunk(chunk: int) -> list[Array]:
            values = self._values[chunk]
            return [
                multiply_rows(values, parents) @ (values[rows] * weighted[self._spans[chunk]]).T
            ]

        return threaded_sums(on_chunk, range(len(self._spans)))[0].astype(float)

    def covariance(self) -> Array:
        """Return Σ, with which dropping the features D adds cᵀ Σ_DD⁻¹ c to the error."""
        return self._factor.inverse()

    def _set_gram(self, gram: Array) -> None:
        self.gram = gram
        self._ridge = self.caution * np.maximum(self.peaks[self.factors].prod(axis=1) - 1, 0)
        self.__dict__.pop("_factor", None)

    @cached_property
    def _factor(self) -> Cholesky:
        raised = self.gram.copy()
        raised[np.diag_indices_from(raised)] += self._ridge + _RIDGE
        return Cholesky(raised)
