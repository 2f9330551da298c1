"""What a fitted model keeps so that it can say how sure it is."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from .._basis.products import ProductFeatures, Stacked
from .._expansion import Expansion
from .._inputs.marginals import Marginal, at_quantiles, unit_points
from .._linalg import Cholesky
from .._parallel import threaded_rows
from .._typing import Array
from .averaging import Average
from .coefficients import Coefficients, with_constant

N_DRAWS = 400
#: A draw is made at this many points, and this many of its coefficients are fitted together.
_DRAW_POINTS, _FITTED_FEATURES = 1536, 256
#: The draws of a main effect have at least this many functions, however few its estimate has.
_MAIN_FUNCTIONS = 5


@dataclass(frozen=True, eq=False)
class TermDraws:
    """Draws of the expansion, as coefficients of `features`.

    For each output, `centres` has the posterior mean, and `deviations` one row a draw.
    `remainders` has the variance of the part of each draw that the features miss.
    """

    features: ProductFeatures
    centres: Array
    deviations: Array
    remainders: Array

    def term_deviations(self, X: Array, expansion: Expansion) -> Array:
        """Return the standard deviation of each term, shape (n_rows, n_groups, n_outputs)."""
        features = self.features
        place = {group: number for number, group in enumerate(features.groups)}
        result = np.zeros((len(X), len(expansion.groups), len(self.centres)))
        values = features.values(X)
        for number, group in enumerate(expansion.groups):
            own = np.flatnonzero(features.members == place.get(group, -1))
            for output, deviations in enumerate(self.deviations):
                covariance = deviations[:, own].T @ deviations[:, own] / len(deviations)
                variances = np.sum(covariance @ values[own] * values[own], axis=0)
                result[:, number, output] = np.sqrt(np.maximum(variances, 0.0))
        return result


class Posterior(Protocol):
    """`resolution` is the variance of an effect that the rows could only just have seen."""

    @property
    def features(self) -> ProductFeatures: ...

    @property
    def marginals(self) -> tuple[Marginal, ...]: ...

    @property
    def n_rows(self) -> int: ...

    @property
    def resolution(self) -> float: ...

    def draws(self, rng: np.random.Generator) -> TermDraws: ...


@dataclass(frozen=True, eq=False)
class LinkPosterior:
    """Laplace's approximation on the link scale: the `coefficients` of each output."""

    features: ProductFeatures
    coefficients: tuple[Coefficients, ...]
    dispersion: float
    marginals: tuple[Marginal, ...]
    n_rows: int
    resolution: float

    def variance(self, X: Array) -> Array:
        """Return the variance of the first output's f."""
        (first, *_) = self.coefficients
        return threaded_rows(lambda rows: first.variances(with_constant(self.features, rows)), X)

    def draws(self, rng: np.random.Generator) -> TermDraws:
        centres = np.array([each.coef[1:] for each in self.coefficients])
        deviations = np.array([each.deviations(N_DRAWS, rng)[:, 1:] for each in self.coefficients])
        return TermDraws(self.features, centres, deviations, np.zeros(N_DRAWS))


@dataclass(frozen=True, eq=False)
class RegressionPosterior:
    """The averaged `model`, and its mean as `coef` on `features`, the largest first.

    `error` is its honest mean square error on new rows, and `noise` the noise's part of that.
    `limits` has for each input the range beyond which the model is flat.
    """

    model: Average
    features: ProductFeatures
    coef: Array
    error: float
    noise: float
    limits: Array
    marginals: tuple[Marginal, ...]
    n_rows: int

    @property
    def resolution(self) -> float:
        return self.error / self.n_rows

    def variance(self, X: Array, expansion: Expansion) -> Array:
        """Return the mean square error of the expansion for a new observation at each row.

        To the model's variance it adds the square of its own distance from the model's mean. An
        input with a gap adds the variance of its terms. One beyond its limits adds what those
        terms would gain if they went on in a straight line.
        """
        gaps = np.isnan(X)
        filled = np.where(gaps, [m.quantile(np.array([0.5]))[0] for m in self.marginals], X)

        def within_limits(rows: Array) -> Array:
            distances = self.model.mean(rows) - expansion.predict(rows)[:, 0]
            return self.model.variance(rows) + distances**2

        excess = np.nan_to_num(np.abs(X - np.clip(X, *self.limits.T)))
        spreads = np.array([marginal.spread or np.inf for marginal in self.marginals])
        distances = np.minimum(excess / spreads, 1e100)
        effects = self._effects
        unknown = gaps @ effects + distances**2 @ (effects + self.resolution)
        return threaded_rows(within_limits, filled) + unknown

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
        return TermDraws(features, coef[None], deviations[None], np.maximum(missed, 0.0))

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
