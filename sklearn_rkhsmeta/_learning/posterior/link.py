"""The posterior of classes, counts and other families."""

from dataclasses import dataclass

import numpy as np

from ..._solver.losses import Loss
from ..._typing import Array
from ..sparse.coefficients import Coefficients, with_constant
from .base import Posterior, PosteriorDraws
from .next_runs import Belief
from .term_draws import TermDraws


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkPosterior(Posterior):
    """Laplace's approximation on the link scale: the `coefficients` of each output."""

    coefficients: tuple[Coefficients, ...]
    dispersion: float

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

    def draws(self, n_draws: int, rng: np.random.Generator) -> PosteriorDraws:
        return LinkDraws(self, n_draws, rng)


class LinkDraws(PosteriorDraws):
    """Draws of the coefficients. They have no noise, and no shocks to share."""

    def __init__(self, posterior: LinkPosterior, n_draws: int, rng: np.random.Generator) -> None:
        super().__init__(posterior, n_draws)
        self._centres = np.array([each.coef for each in posterior.coefficients])
        self._deviations = np.array([c.deviations(n_draws, rng) for c in posterior.coefficients])

    def at(
        self,
        X: Array,
        predicted: Array,
        shocks: Array,
        scores: Array | None = None,
        clusters: Array | None = None,
    ) -> Array:
        errors = self._deviations @ with_constant(self._features, self._inputs.filled(X))
        return predicted[..., None] + errors.transpose(2, 0, 1)

    def terms(self, X: Array, shocks: Array | None = None) -> TermDraws:
        return TermDraws.exact(self._features, self._centres[:, 1:], self._deviations[..., 1:])
