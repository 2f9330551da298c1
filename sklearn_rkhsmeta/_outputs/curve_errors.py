"""The errors of a curve, as its held-out errors show them: their sizes, and how they go together.

At a row x, output j has the variance g(x) a_j(x) F_j of its function and h(x) b_j(x) N_j of its
noise. g is the shared process's own variance, h the noise model, and a and b the `Activity`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._basis.products import ProductFeatures
from .._fitted.result import Fitted
from .._inputs.inputs import Inputs
from .._inputs.runs import Runs
from .._learning.noise import NoiseModel, Squares, with_effects
from .._learning.posterior.base import N_DRAWS
from .._learning.posterior.term_draws import DRAW_POINTS, TermDraws
from .._learning.projection.joint import JointProjection
from .._typing import Array, Group
from .activity import Activity
from .curve_draws import CurveDraws
from .mixture import MixedDraws, Mixture

#: A covariance keeps the leading directions that hold this share of it, and at most this many.
_KEPT_SHARE, _MOST_DIRECTIONS = 0.99, 24
#: The noise is tested for effects if it is this share of the held-out error.
_VISIBLE = 0.3


@dataclass(frozen=True, eq=False)
class HeldOutCurves:
    """What some held-out `rows` show.

    Some components, of which the last were not fitted, have the `residuals`, shape (n_rows, M), and
    the `loadings`. The `noise_shares` of those are noise, and so is the variance `beyond` them.
    The outputs, each scaled by its `optimism` in variance, have the `errors` where `is_seen`. The
    shared process gives the function these `variances`.
    """

    rows: Runs
    residuals: Array
    loadings: Array
    noise_shares: Array
    beyond: Array
    predicted: Array
    errors: Array
    is_seen: Array | bool
    optimism: Array
    variances: Array

    def mean_squares(self, squares: Array) -> Array:
        """Return each output's weighted mean of `squares`, over the rows that gave it."""
        weight = self.rows.weight
        if self.is_seen is True:
            return self.optimism * (weight @ squares)
        masses = np.maximum(weight @ self.is_seen, 1e-300)
        return self.optimism * (weight @ (squares * self.is_seen)) / masses


@dataclass(frozen=True, eq=False)
class CurveErrors:
    """`function` has F and `noise` has N. g is the shared variance over its `typical` value.

    The outputs' errors have about the covariance RᵀR, where R is the `function_root`. Their noise
    has that of the `noise_root`, and a `white` variance besides. The components have about `coef`
    on the `features`, the largest first.
    """

    function: Array
    noise: Array
    typical: float
    activity: Activity
    noise_model: NoiseModel
    function_root: Array
    noise_root: Array
    white: Array
    features: ProductFeatures
    coef: Array

    @classmethod
    def of(cls, held: HeldOutCurves, inputs: Inputs, joint: JointProjection) -> "CurveErrors":
        """The mean and the K loadings of an output are a regression on n rows of its white noise,
        so its function errs by (K + 1) / n of that noise. No held-out error shows this part."""
        weight, loadings = held.rows.weight, held.loadings
        typical = float(weight @ held.variances)
        g, squares = held.variances / typical, weight @ held.residuals**2 * np.sum(loadings**2, 1)
        share = squares @ held.noise_shares / (squares.sum() + 1e-300)
        # Each row counts by its precision, or the one farthest from the others would decide all.
        covariance = (held.residuals.T * weight / ((1 - share) * g + share)) @ held.residuals
        shares = np.sqrt([1 - held.noise_shares, held.noise_shares])
        parts = [covariance * np.outer(each, each) for each in shares]
        function, noise = (np.abs(np.sum(each @ loadings * loadings, axis=0)) for each in parts)
        noise += held.beyond
        noise_model = _noise_model(held, g, function, noise, inputs)
        h = noise_model.variance(inputs, held.rows.X, np.zeros(len(g)))
        activity = Activity.of(held.predicted, held.errors, (g, function), (h, noise))
        whole = function + noise + 1e-300
        stated, mean_a = _stated(activity.factors(held.predicted), g, function / whole, weight)
        of_noise, mean_b = _stated(activity.noise_factors(held.predicted), h, noise / whole, weight)
        stated += of_noise
        del of_noise  # Each of these is as large as Y.
        ratios = held.errors**2
        ratios /= np.maximum(stated, 1e-30, out=stated)
        scales = held.mean_squares(ratios) / whole
        function, noise = function / mean_a, noise / mean_b
        of_loadings = (1 + len(joint.coef)) * (weight @ weight) * held.beyond
        sizes = np.linalg.norm(loadings[: len(joint.coef)], axis=1)
        order = np.argsort(-(sizes**2 @ joint.coef**2), kind="stable")
        return cls(
            scales * function + of_loadings / mean_a,
            scales * noise,
            typical,
            activity,
            noise_model,
            _root(parts[0], loadings),
            _root(parts[1], loadings),
            held.beyond,
            ProductFeatures(joint.features.stack, joint.features.factors[order]),
            joint.coef[:, order],
        )

    def variances(
        self, mixture: Mixture, fits: Sequence[Fitted], X: Array, predicted: Array
    ) -> tuple[Array, Array]:
        function = np.outer(self.doubt(mixture, fits[0], X), self.function)
        function *= self.activity.factors(predicted)
        return function, self._noise(fits[0].inputs, X, predicted)

    def draws(
        self, mixture: Mixture, fits: Sequence[Fitted], n_draws: int, rng: np.random.Generator
    ) -> MixedDraws:
        return CurveDraws(self, mixture, fits, n_draws, rng)

    def noise_scores(self, normal: Array, rng: np.random.Generator) -> Array:
        shared = rng.standard_normal((*normal.shape[:-1], len(self.noise_root))) @ self.noise_root
        whole = np.sqrt(np.sum(self.noise_root**2, axis=0) + self.white) + 1e-300
        return (shared + normal * np.sqrt(self.white)) / whole

    def term_stds(
        self, mixture: Mixture, fits: Sequence[Fitted], X: Array, group: Group, output: int
    ) -> Array:
        rng = np.random.default_rng(0)
        points = fits[0].inputs.draw(DRAW_POINTS, rng)
        shocks = CurveDraws(self, mixture, fits, N_DRAWS, rng).projected(points)[0]
        draws = TermDraws.exact(self.features, 0 * shocks[:1], shocks[None])
        size = np.linalg.norm(self.function_root[:, output])
        return size * np.sqrt(draws.term(X, group)[1][:, 0])

    def doubt(self, mixture: Mixture, first: Fitted, X: Array) -> Array:
        """Return g, which is lower in a scenario that was run."""
        shared, filled = mixture.shared, first.inputs.filled(X)
        assert shared is not None
        result = shared.variances(filled)
        if first.scenarios is not None and shared.rows.clusters is not None:
            rows, clusters, closeness = first.scenarios.near(X)
            result[rows] += closeness * (shared.variances(filled[rows], clusters) - result[rows])
        return np.maximum(result, 0.0) / self.typical

    def _noise(self, inputs: Inputs, X: Array, predicted: Array) -> Array:
        h = self.noise_model.variance(inputs, X, np.zeros(len(X)))
        return np.outer(h, self.noise) * self.activity.noise_factors(predicted)


def _stated(factors: Array, rows: Array, outputs: Array, weight: Array) -> tuple[Array, Array]:
    """Scale the `factors` to a mean of 1, then by `rows` and `outputs`. Return their mean too."""
    means = np.einsum("i,ij->j", weight, factors)
    factors *= rows[:, None]
    factors *= outputs / means
    return factors, means


def _root(covariance: Array, loadings: Array) -> Array:
    """Return R with RᵀR near Lᵀ C L, where components with the `loadings` L have the covariance C.

    Its directions are chosen with each output at a like size, so that none is left without any.
    """
    spreads = np.sqrt(np.abs(covariance.diagonal() @ loadings**2)) + 1e-300
    sizes = np.linalg.norm(loadings / spreads, axis=1) + 1e-150
    values, vectors = np.linalg.eigh(covariance * np.outer(sizes, sizes))
    values, vectors = np.maximum(values[::-1], 0.0), vectors[:, ::-1]
    rank = min(1 + np.sum(np.cumsum(values)[:-1] < _KEPT_SHARE * values.sum()), _MOST_DIRECTIONS)
    return (vectors * np.sqrt(values)).T[:rank] / sizes @ loadings


def _noise_model(
    held: HeldOutCurves, g: Array, function: Array, noise: Array, inputs: Inputs
) -> NoiseModel:
    """Fit h to each row's mean square error over the outputs, each in its own standard units."""
    constant, whole = NoiseModel((), np.zeros(1), np.zeros(1), False), function + noise + 1e-300
    share = float(np.mean(noise / whole))
    if share < _VISIBLE:
        return constant
    rows, ones = held.rows, np.ones(len(held.rows))
    values = np.mean(held.errors**2 / whole, axis=1) / share
    squares = Squares(rows.X, 0 * ones, values, g * (1 - share) / share, ones, rows.n_units)
    return with_effects(constant, inputs, squares, 1.0)
