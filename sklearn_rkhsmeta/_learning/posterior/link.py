"""The posterior of classes, counts and other families."""

from dataclasses import dataclass

import numpy as np

from ..._solver.losses import Loss
from ..._typing import Array
from ..sparse.coefficients import Coefficients, with_constant
from .base import N_DRAWS, Posterior, RandomErrors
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

    def errors(self, n_draws: int, rng: np.random.Generator) -> RandomErrors:
        own = self.coefficients[0]
        deviations = own.deviations(n_draws, rng)

        def stds(X: Array) -> Array:
            return np.sqrt(own.variances(with_constant(self.features, X)) + 1e-300)[:, None]

        def at(X: Array, _: Array, __: Array | None, shocks: Array) -> Array:
            if len(shocks) > 1:
                raise ValueError(
                    "A model of classes, counts or another family has draws of its mean alone. "
                    "Pass noise=False."
                )
            return shocks[0] * stds(self.seen.inputs.filled(X))

        return RandomErrors(
            lambda X: (deviations @ with_constant(self.features, X)).T / stds(X), at
        )

    def draws(self, rng: np.random.Generator, n_draws: int = N_DRAWS) -> TermDraws:
        centres = np.array([each.coef[1:] for each in self.coefficients])
        deviations = np.array([each.deviations(n_draws, rng)[:, 1:] for each in self.coefficients])
        return TermDraws(self.features, centres, deviations, np.zeros(n_draws))
