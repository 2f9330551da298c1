"""What a fitted model keeps so that it can say how sure it is."""

from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from typing import Protocol

import numpy as np

from .._basis.products import ProductFeatures, Stacked
from .._expansion import Expansion
from .._inputs.marginals import Marginal, at_quantiles, unit_points
from .._linalg import Cholesky
from .._parallel import threaded_rows
from .._solver.losses import Loss
from .._typing import Array
from .averaging import Average
from .coefficients import Coefficients, with_constant
from .next_runs import Belief
from .term_draws import Ranges, TermDraws

#: A posterior knows this many of its runs by their digests, so as not to suggest them again.
REMEMBERED_RUNS = 10_000
N_DRAWS = 400
#: A draw is made at this many points, and this many of its coefficients are fitted together.
_DRAW_POINTS, _FITTED_FEATURES = 1024, 192
#: The draws of a main effect have at least this many functions, however few its estimate has.
_MAIN_FUNCTIONS = 5


def row_digests(X: Array) -> Array:
    """Return one number a row, from which the row cannot be read back. Equal rows share it."""
    rows = np.where(np.isnan(X), np.inf, X + 0.0).astype("<f8")  # One zero, and one kind of gap.
    digests = (blake2b(row.tobytes(), digest_size=8).digest() for row in rows)
    return np.frombuffer(b"".join(digests), dtype="<u8").copy()


class Posterior(Protocol):
    """`resolution` is the variance of an effect that the rows could only just have seen.

    `runs` holds the `row_digests` of the training rows. `noise_share` is the noise's part of the
    error on new rows.
    """

    @property
    def features(self) -> ProductFeatures: ...

    @property
    def marginals(self) -> tuple[Marginal, ...]: ...

    @property
    def n_rows(self) -> int: ...

    @property
    def resolution(self) -> float: ...

    @property
    def runs(self) -> Array: ...

    @property
    def noise_share(self) -> float: ...

    def draws(self, rng: np.random.Generator) -> TermDraws: ...

    def beliefs(self, X: Array, loss: Loss) -> list[Belief]: ...


@dataclass(frozen=True, eq=False)
class LinkPosterior:
    """Laplace's approximation on the link scale: the `coefficients` of each output."""

    features: ProductFeatures
    coefficients: tuple[Coefficients, ...]
    dispersion: float
    ranges: Ranges
    marginals: tuple[Marginal, ...]
    n_rows: int
    resolution: float
    runs: Array

    @property
    def noise_share(self) -> float:
        return 1.0

    def beliefs(self, X: Array, loss: Loss) -> list[Belief]:
        """A run tells as much of f as the family's variance there is large."""
        values = with_constant(self.features, X)
        return [
            Belief(
                each.covariance(values),
                self.dispersion / np.maximum(loss.variance(each.coef @ values), 1e-12),
                np.ones(len(X)),
            )
            for each in self.coefficients
        ]

    def draws(self, rng: np.random.Generator) -> TermDraws:
        centres = np.array([each.coef[1:] for each in self.coefficients])
        deviations = np.array([each.deviations(N_DRAWS, rng)[:, 1:] for each in self.coefficients])
        return TermDraws(self.features, centres, deviations, np.zeros(N_DRAWS), self.ranges)


@dataclass(frozen=True, eq=False)
class RegressionPosterior:
    """The averaged `model`, and its mean as `coef` on `features`, the largest first.

    `error` is its honest mean square error on new rows, and `noise` the noise's part of that.
    """

    model: Average
    features: ProductFeatures
    coef: Array
    error: float
    noise: float
    ranges: Ranges
    marginals: tuple[Marginal, ...]
    n_rows: int
    runs: Array

    @property
    def resolution(self) -> float:
        return self.error / self.n_rows

    @property
    def noise_share(self) -> float:
        return self.noise / self.error if self.error else 1.0

    def variance(self, X: Array, expansion: Expansion) -> Array:
        """Return the mean square error of the expansion for a new observation at each row.

        To the model's variance it adds the square of its own distance from the model's mean, and
        what is unknown of an input that is missing or beyond its range.
        """

        def within_range(rows: Array) -> Array:
            distances = self.model.mean(rows) - expansion.predict(rows)[:, 0]
            return self.model.variance(rows) + distances**2

        unknown = self.ranges.unknown_shares(X) @ (self._effects + self.resolution)
        return threaded_rows(within_range, self._filled(X)) + unknown

    def draws(self, rng: np.random.Generator) -> TermDraws:
        """Draw the function at points of the law, and project each draw.

        Least squares give the leading coefficients. The others are the residual's correlations
        with their features, which are orthonormal.
        """
        features, coef = self._with_spare_functions()
        X = at_quantiles(self.marginals, unit_points(len(self.marginals), _DRAW_POINTS, rng))
        residuals = self.model.deviations(X, N_DRAWS, rng)
        leading, rest = np.split(with_constant(features, X), [_FITTED_FEATURES])
        gram = leading @ leading.T + np.eye(len(leading))  # One more point steadies rare levels.
        fitted = Cholesky(gram).solve(leading @ residuals.T).T
        residuals -= fitted @ leading
        deviations = np.hstack([fitted[:, 1:], residuals @ rest.T / len(X)])
        missed = residuals.var(axis=1) - np.sum(deviations[:, len(leading) - 1 :] ** 2, axis=1)
        return TermDraws(
            features, coef[None], deviations[None], np.maximum(missed, 0.0), self.ranges
        )

    def beliefs(self, X: Array, loss: Loss) -> list[Belief]:
        return self.model.beliefs(self._filled(X))

    def _filled(self, X: Array) -> Array:
        return np.where(np.isnan(X), [m.quantile(np.array([0.5]))[0] for m in self.marginals], X)

    @cached_property
    def _effects(self) -> Array:
        """The variance of the terms that hold each input."""
        owners = self.features.stack.owners[self.features.factors]
        squares = np.broadcast_to(self.coef[:, None] ** 2, owners.shape)
        return np.bincount(owners[owners >= 0], squares[owners >= 0], len(self.marginals))

    def _with_spare_functions(self) -> tuple[ProductFeatures, Array]:
        """Add each input's leading functions at zero, after the features that matter most."""
        stack: Stacked = self.features.stack
        factors = self.features.factors
        in_use = set(factors[~factors[:, 1:].any(axis=1), 0].tolist())
        rows = [
            start + rank
            for rank in range(_MAIN_FUNCTIONS)
            for spectrum, start in zip(stack.spectra, stack.starts, strict=False)
            if rank < len(spectrum) and start + rank not in in_use
        ]
        spare = np.zeros((len(rows), factors.shape[1]), dtype=np.intp)
        spare[:, 0] = rows
        place = min(len(factors), _FITTED_FEATURES // 2)
        return (
            ProductFeatures(stack, np.insert(factors, [place] * len(rows), spare, axis=0)),
            np.insert(self.coef, [place] * len(rows), 0.0),
        )
