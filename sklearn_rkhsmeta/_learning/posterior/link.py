"""The posterior of classes, counts and other families."""

from dataclasses import dataclass

import numpy as np

from ..._solver.losses import Loss
from ..._typing import Array
from ..sparse.coefficients import Coefficients, with_constant
from .base import N_DRAWS, Errors, Posterior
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

    def errors(self, n_draws: int, rng: np.random.Generator) -> Errors:
        deviations = self.coefficients[0].deviations(n_draws, rng)

        def at(X: Array, _: Array, __: Array | None, noise: np.random.Generator | None) -> Array:
            if noise is not None:
                raise ValueError(
                    "A model of classes, counts or another family has draws of its mean alone. "
                    "Pass noise=False."
                )
            return (deviations @ with_constant(self.features, self.seen.inputs.filled(X))).T

        return at

    def draws(self, rng: np.random.Generator, n_draws: int = N_DRAWS) -> TermDraws:
        centres = np.array([each.coef[1:] for each in self.coefficients])
        deviations = np.array([each.deviations(n_draws, rng)[:, 1:] for each in self.coefficients])
        return TermDraws(self.features, centres, deviations, np.zeros(n_draws))
