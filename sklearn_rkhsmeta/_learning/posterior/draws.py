"""Joint draws of the function, or of new observations, from a stack's posterior."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..._basis.products import ProductFeatures
from ..._typing import Array
from ..learner import Moments, Normal
from .base import PosteriorDraws
from .term_draws import FITTED_FEATURES, TermDraws, projected
from .undiscovered import HiddenTerm, biased

if TYPE_CHECKING:
    from .regression import RegressionPosterior

#: The draws of a main effect have at least this many functions, however few its estimate has.
_MAIN_FUNCTIONS = 5
#: An estimate of the noise's variance has at least this many degrees of freedom.
_LEAST_FREEDOM = 3.0


class StackDraws(PosteriorDraws):
    """Each draw is a path of one process, picked by the stack's weights, plus a hidden term.

    It is the same function at whatever rows it is asked for.
    """

    def __init__(
        self, posterior: RegressionPosterior, n_draws: int, rng: np.random.Generator
    ) -> None:
        super().__init__(posterior, n_draws)
        stack, n_runs = posterior.model, posterior.n_runs
        places = (rng.permutation(n_draws) + rng.random()) / n_draws
        edges = np.r_[0, np.cumsum(stack.weights)]
        owners = np.searchsorted(edges[1:-1], places, side="right")
        self._posterior = posterior
        #: How far through its learner's processes each draw lies, from 0 to 1.
        self._places = np.minimum((places - edges[owners]) / stack.weights[owners], 1 - 1e-9)
        self._draws = [np.flatnonzero(owners == k) for k in range(len(stack.learners))]
        self._paths = [
            learner.paths(len(draws), rng) if len(draws) else None
            for learner, draws in zip(stack.learners, self._draws, strict=True)
        ]
        self._biased = biased(self._own_shocks, posterior.features, n_runs, n_draws, rng)
        totals = posterior.features.totals(posterior.coef, len(self._inputs))
        self._hidden = HiddenTerm(self._inputs, totals, n_runs, n_draws, rng)
        # Of n runs whose held-out error has the share s of noise, about n s² tell of its variance.
        freedom = max(n_runs * posterior.noise_share**2, _LEAST_FREEDOM)
        self._noise_sizes = rng.chisquare(freedom, (n_draws, 1)) / freedom

    def shocks(self, X: Array) -> Array:
        return self._biased(self._inputs.filled(X))

    def at(
        self,
        X: Array,
        predicted: Array,
        shocks: Array,
        scores: Array | None = None,
        clusters: Array | None = None,
    ) -> Array:
        posterior, normals = self._posterior, self._normals(self._inputs.filled(X), clusters)
        own = Moments.mixed([first.in_y for first, *_ in normals], posterior.model.weights)
        own = replace(own, mean=own.mean.clip(*posterior.bounds))
        noise = posterior.new_noise(X, own, clusters)
        unexplained = np.minimum(posterior.unexplained(X, own.mean), noise)
        errors = self._hidden(X) * np.sqrt(unexplained)
        if scores is not None:
            left = self._noise_sizes * (noise - np.outer(self._hidden.shares, unexplained))
            errors += scores * np.sqrt(left)
        stds = None if scores is None else np.sqrt(noise)
        values, mean = self._values(normals, shocks, errors, stds, clusters)
        if posterior.is_recentred:
            values += predicted[:, 0] - mean
        return values.T[:, None]

    def terms(self, X: Array, shocks: Array | None = None) -> TermDraws:
        """What the features miss, of a path or of the mean, is counted with the hidden term."""
        posterior, (features, coef) = self._posterior, self._with_spare_functions()
        shocks = self.shocks(X) if shocks is None else shocks
        values, mean = self._values(self._normals(X), shocks, 0.0, None)
        deviations, missed = projected(values - mean, features, X)
        missed += posterior.missed + self._hidden.shares * posterior.unexplained(X, mean).mean()
        return TermDraws(features, coef[None], deviations[None], missed, self._hidden.members)

    def _own_shocks(self, X: Array) -> Array:
        result = np.empty((self.n_draws, len(X)))
        for draws, paths in zip(self._draws, self._paths, strict=True):
            if paths is not None:
                result[draws] = paths(X)
        return result

    def _normals(self, X: Array, clusters: Array | None = None) -> list[list[Normal]]:
        """Return the law of each process of each learner."""
        return [learner.normals(X, True, clusters) for learner in self._posterior.model.learners]

    def _values(
        self,
        normals: list[list[Normal]],
        shocks: Array,
        errors: Array | float,
        stds: Array | None,
        clusters: Array | None = None,
    ) -> tuple[Array, Array]:
        """Return the draws, shape (n_draws, n_rows), and the stack's mean.

        The `errors` of y are added on each process's own scale, and so take on the response's skew
        and bounds. Without the `stds` of a new observation, a draw is the mean over the noise.
        """
        stack, scale = self._posterior.model, np.sqrt(self._posterior.calibration(clusters))
        means = [[each.y_mean for each in own] for own in normals]
        mean = stack.weights @ [np.mean(own, axis=0) for own in means]
        result, errors = np.empty_like(shocks), np.broadcast_to(errors, shocks.shape)
        for own, own_means, draws in zip(normals, means, self._draws, strict=True):
            members = (self._places[draws] * len(own)).astype(int)
            for number in np.unique(members):
                normal, rows = own[number], draws[members == number]
                spread = np.sqrt(np.maximum(normal.variance - normal.noise, 0.0))
                t = normal.mean + scale * spread * shocks[rows]
                t += normal.in_t(errors[rows], np.inf if stds is None else stds)
                centre = normal.warp.inverse(normal.mean) if stds is None else own_means[number]
                result[rows] = normal.warp.inverse(t) - centre + scale * (own_means[number] - mean)
        mean = np.clip(mean, *stack.bounds)
        return result + mean, mean

    def _with_spare_functions(self) -> tuple[ProductFeatures, Array]:
        """Add each input's leading functions at zero, after the features that matter most."""
        stack, factors = self._features.stack, self._features.factors
        in_use = set(factors[~factors[:, 1:].any(axis=1), 0].tolist())
        rows = [
            start + rank
            for rank in range(_MAIN_FUNCTIONS)
            for spectrum, start in zip(stack.spectra, stack.starts, strict=False)
            if rank < len(spectrum) and start + rank not in in_use
        ]
        spare = np.zeros((len(rows), factors.shape[1]), dtype=np.intp)
        spare[:, 0] = rows
        place = min(len(factors), FITTED_FEATURES // 2)
        return (
            ProductFeatures(stack, np.insert(factors, [place] * len(rows), spare, axis=0)),
            np.insert(self._posterior.coef, [place] * len(rows), 0.0),
        )
