"""The dense process at one value of its hyperparameters: its likelihood and its predictions."""

from copy import copy
from functools import cached_property

import numpy as np

from ..._linalg import Cholesky
from ..._typing import Array
from ..learner import Normal
from ..warps import UNBOUNDED, Warp
from .axes import UnitRows
from .covariance import Embedding
from .parts import Hyperparameters, Slopes
from .sites import Sites

#: Up to this sharpness, rounding to single precision changes a slope by under a percent.
_SINGLE_SHARPNESS = 5e3
_ROUNDING_SHARE = 0.01


class Kriging:
    """A process with an unknown constant mean, for t = warp(y) + `excess`.

    The `excess` is how far beyond its bound a censored run lies. With K the covariance of the
    sites' means over σ², Q is its inverse with the constant projected out, and α = Q t.
    Replicates enter by their means and their scatter (Binois, Gramacy and Ludkovski, 2018), so the
    cost is that of the sites. If `with_slopes`, it keeps what the gradient needs. Pooled
    responses share σ² too, and t then has a row for each.
    """

    def __init__(
        self,
        hyper: Hyperparameters,
        sites: Sites,
        excess: Array | float = 0.0,
        with_slopes: bool = False,
        dtype: type = float,
    ) -> None:
        self.hyper, self.sites, rows = hyper, sites, sites.rows
        e, self._pullbacks = hyper.embed(sites.points)
        self.embedding, self.warp, squares = e, e.warp, e.squares_within(dtype)
        radial = e.with_derivatives(squares) if with_slopes else e.radial(squares)[None]
        if len(e.powers):
            features: Array = e.features.astype(dtype, copy=False)
            radial[0] += features @ features.T
        if e.cluster_variance:
            radial[0] += e.cluster_variance * sites.same_cluster
        self._radial = radial if with_slopes else None
        self._learned = e.noise[sites.numbers] / (len(rows) * rows.weight)
        self.noises = self._learned + self._known(e.warp)
        self._site_noises = 1 / sites.sums(1 / self.noises)
        self._shares = self._site_noises[sites.numbers] / self.noises
        amplitude: Array = e.amplitude.astype(dtype)
        matrix = np.multiply(radial[0], amplitude, out=None if with_slopes else radial[0])
        matrix *= amplitude[:, None]
        matrix.flat[:: len(matrix) + 1] += self._site_noises
        self._factor = Cholesky(matrix)
        self._solved_ones = self._factor.solve(np.ones(len(sites)))
        self._warped = self.warp(rows.y) if sites.columns is None else sites.columns
        self._solve(excess)

    def with_excess(self, excess: Array) -> "Kriging":
        twin = copy(self)
        twin._solve(excess)
        return twin

    def _solve(self, excess: Array | float) -> None:
        sites = self.sites
        self.excess, self.t = excess, self._warped + excess
        self._means = sites.sums(self._shares * self.t)
        ones = self._solved_ones.astype(float)
        self.constant = (self._means @ ones / ones.sum())[..., None]
        self.weights = self._factor.solve((self._means - self.constant).T).T
        scatter = self.t - self._means[..., sites.numbers]
        #: α of the rows themselves.
        self.row_weights = scatter / self.noises + self._shares * self.weights[..., sites.numbers]
        energy = np.sum((self._means - self.constant) * self.weights) + np.sum(
            scatter**2 / self.noises
        )
        self._energy, given = max(float(energy), 1e-150), self.embedding.log_variance
        self.variance = self._energy / self._freedom if given is None else float(np.exp(given))

    @cached_property
    def precision(self) -> Array:
        """Q."""
        inverse = self._factor.inverse()
        inverse -= np.outer(self._solved_ones, self._solved_ones / self._solved_ones.sum())
        return inverse

    @cached_property
    def sharpness(self) -> float:
        """The largest ratio of a site's prior variance to that given the other sites."""
        return float(np.max(self.precision.diagonal() * self.embedding.amplitude**2))

    @property
    def least_dtype(self) -> type:
        return np.float32 if self.sharpness < _SINGLE_SHARPNESS else float

    @cached_property
    def dtype_of_means(self) -> type:
        """Single precision serves a mean if its rounding is far below the held-out error."""
        rounding = np.sum((1.2e-7 * self.weights * self.embedding.amplitude) ** 2)
        error = self.variance / max(float(np.median(self.precision.diagonal())), 1e-100)
        return np.float32 if rounding < _ROUNDING_SHARE * error else float

    def row_precision(self, rows: Array) -> Array:
        """Return Q of some of the rows themselves."""
        at, shares, noises = self.sites.numbers[rows], self._shares[rows], self.noises[rows]
        within = (np.eye(len(rows)) - shares * (at == at[:, None])) / noises[:, None]
        return within + self.precision[np.ix_(at, at)] * np.outer(shares, shares)

    @property
    def _row_precisions(self) -> Array:
        of_sites = self.precision.diagonal()[self.sites.numbers]
        return np.maximum((1 - self._shares) / self.noises + self._shares**2 * of_sites, 1e-300)

    @property
    def cost(self) -> float:
        """Minus the log posterior density of the hyperparameters."""
        volume = self._log_volume
        misfit = self._freedom * np.log(self.variance) + self._energy / self.variance
        prior = sum(part.prior_cost(len(self.sites)) for part in self.hyper.parts)
        return float(
            self.sites.n_pooled * ((volume + misfit) / 2 - self._log_jacobian(self.warp)) + prior
        )

    @property
    def column_energies(self) -> Array:
        """tᵀ Q t of each pooled response."""
        return np.maximum(np.sum((self.t - self.constant) * self.row_weights, axis=-1), 1e-150)

    @property
    def column_costs(self) -> Array:
        """Minus the log likelihood of each pooled response, if it has a σ² of its own."""
        return (self._log_volume + self._freedom * np.log(self.column_energies)) / 2

    @property
    def _log_volume(self) -> float:
        volume = self._factor.log_determinant + np.log(abs(self._solved_ones.sum()))
        return float(volume + np.log(self.noises).sum() - np.log(self._site_noises).sum())

    def gradient(self) -> Array:
        """Return that of the cost, in the point of the hyperparameters."""
        by, n = self._slopes(), len(self.sites)
        slopes = [pullback(by) for pullback in reversed(self._pullbacks)][::-1]
        return self.sites.n_pooled * np.concatenate(slopes) + np.concatenate(
            [p.prior_slope(n) for p in self.hyper.parts]
        )

    def _slopes(self) -> Slopes:
        """With W = ½ (Q − ααᵀ / σ²), a change dK of the covariance costs Σ W ⊙ dK.

        So the gradient in the coordinates Z is 4 (diag(G 1) Z − G Z), where G = W ⊙ ∂k/∂r², and a
        step takes one inverse and a few matrix products, whatever the number of parameters.
        """
        assert self._radial is not None
        e, sites, (whole, by_square, *by_shape) = self.embedding, self.sites, self._radial
        amplitude = (e.amplitude / np.sqrt(2)).astype(whole.dtype)
        weights, row_weights = np.atleast_2d(self.weights, self.row_weights)
        w = np.dot(weights.T / -self.variance, weights)  # For one row, `@` is far slower.
        w += self.precision
        w *= amplitude
        w *= amplitude[:, None]
        by_noises = (self._row_precisions - np.sum(row_weights**2, axis=0) / self.variance) / 2
        by_log_noise = sites.sums(by_noises * self._learned)
        by_amplitude = 2 * (np.einsum("ij,ij->i", w, whole) + by_log_noise)
        by_powers = np.empty(0)
        if len(e.powers):
            dtype = np.float32 if self.sharpness * e.powers.sum() < _SINGLE_SHARPNESS else w.dtype
            cosines = sites.points.cosines.astype(dtype, copy=False)
            by_powers = np.einsum("ij,ij->j", w.astype(dtype, copy=False) @ cosines, cosines)
        smoothness, roughness, *_ = [*(float(np.vdot(w, each)) for each in by_shape), 0.0]
        by_cluster = float(np.vdot(w, sites.same_cluster)) if e.cluster_variance else 0.0
        g = np.multiply(w, by_square, out=w)
        np.fill_diagonal(g, 0.0)
        totals, z = g.sum(axis=1), e.z.astype(g.dtype)
        by_variance = (self._freedom - self._energy / self.variance) / 2
        known, jacobian = self._known(self.warp), self._log_jacobian(self.warp)

        def of_warp(warp: Warp) -> float:
            change = self.row_weights @ (warp(sites.rows.y) - self._warped) / self.variance
            change += np.sum(by_noises * (self._known(warp) - known))
            return float(change + jacobian - self._log_jacobian(warp))

        return Slopes(
            4 * (totals[:, None] * z - g @ z),
            2 * totals,
            by_amplitude,
            by_log_noise,
            by_powers,
            smoothness,
            roughness,
            float(np.vdot(g, ~sites.same_cluster)) if e.cluster_distance else 0.0,
            by_cluster,
            by_variance - float(np.sum(by_noises * known)),
            of_warp=of_warp,
            log_rates=np.zeros(len(sites.axes)),
        )

    def leave_one_out(self) -> Normal:
        """Return the law of each row's t, given the rows that are not held out with it."""
        sites, rows = self.sites, self.sites.rows
        if rows.n_units == len(rows):
            precisions = self._row_precisions
            means, variances = self.t - self.row_weights / precisions, 1 / precisions - self.noises
        else:
            means, variances = self._means.copy(), -self._site_noises
            for block in sites.blocks:
                inverses = np.linalg.inv(self.precision[block[:, :, None], block[:, None]])
                means[..., block] -= np.einsum(
                    "bij,...bj->...bi", inverses, self.weights[..., block]
                )
                variances[block] += np.einsum("bii->bi", inverses)
            means, variances = means[..., sites.numbers], variances[sites.numbers]
        noise = self._noise(self.embedding)[sites.numbers]
        whole = self.variance * (np.maximum(variances, 0.0) + self.noises)
        return Normal(self.warp, means, noise, whole)

    def steepness(self) -> Array:
        """Return the gradient of the radial part of the mean, in its coordinates.

        It has a row for each site, and for each of any pooled responses.
        """
        e = self.embedding
        slopes = e.with_derivatives(e.squares_within())[1]
        weights = np.atleast_2d(self.weights)[..., None] * e.amplitude[:, None]
        return 2 * np.vstack(slopes @ weights * e.z - slopes @ (weights * e.z))

    def at(self, points: UnitRows, with_variance: bool = False, dtype: type = float) -> Normal:
        """Return the law of a new observation's t. Its mean alone may be in single precision."""
        e, rows = self.hyper.embed(points)[0], self.embedding
        noise = self._noise(e)
        if with_variance:
            cross = e.between(rows)
            mean, (half, for_mean) = self.weights @ cross.T, self._explained(cross)
            prior = e.amplitude**2 * (e.shared + np.einsum("ij,ij->i", e.features, e.features))
            left = np.maximum(prior - np.einsum("ij,ij->j", half, half) + for_mean**2, 0.0)
            return Normal(self.warp, self.constant + mean, noise, noise + self.variance * left)
        weights = self.weights * rows.amplitude
        mean = (weights.astype(dtype) @ e.radial_to(rows, dtype).T).astype(float)
        if len(e.powers):
            mean += (e.powers * (weights @ rows.points.cosines)) @ points.cosines.T
        return Normal(self.warp, self.constant + e.amplitude * mean, noise, noise)

    def covariance(self, points: UnitRows) -> Array:
        """Return the posterior covariance of the function."""
        e = self.hyper.embed(points)[0]
        half, for_mean = self._explained(e.between(self.embedding))
        covariance = e.between(e)
        covariance -= half.T @ half
        covariance += np.outer(for_mean, for_mean)
        covariance *= self.variance
        return covariance

    def kriging_weights(self, e: Embedding) -> Array:
        """Return the weights that predictions give the sites' means, shape (n_sites, n_points)."""
        half, for_mean = self._explained(e.between(self.embedding))
        of_mean = self._solved_ones / np.sqrt(self._solved_ones.sum())
        return self._factor.half_solve(half, transposed=True) + np.outer(of_mean, for_mean)

    @property
    def matrix(self) -> Array:
        """K."""
        return self._factor.lower @ self._factor.lower.T

    def _explained(self, cross: Array) -> tuple[Array, Array]:
        """Return H and m, with which the posterior covariance is σ² (k − HᵀH + m mᵀ)."""
        for_mean = (1 - cross @ self._solved_ones) / np.sqrt(self._solved_ones.sum())
        return self._factor.half_solve(cross.T), for_mean

    def _noise(self, e: Embedding) -> Array:
        """For a new cluster, it includes what sets one cluster apart from the next."""
        return self.variance * (e.noise + e.amplitude**2 * max(e.whole - e.shared, 0.0))

    def _known(self, warp: Warp) -> Array | float:
        """Return the variances of the known errors in t, over σ²."""
        rows, log_variance = self.sites.rows, self.embedding.log_variance
        if rows.noise_std is None or log_variance is None:
            return 0.0
        return rows.noise_std**2 * np.exp(2 * warp.log_slope(rows.y) - log_variance)

    def _log_jacobian(self, warp: Warp) -> float:
        """The mean takes one of the n degrees of freedom, so a change of units then cancels."""
        y = self.sites.rows.y
        inside = y if warp.bounds == UNBOUNDED else y[warp.sides(y) == 0]
        return float(warp.log_slope(inside).sum() * self._freedom / len(y))

    @property
    def _freedom(self) -> int:
        return max(len(self.sites.rows) - 1, 1)
