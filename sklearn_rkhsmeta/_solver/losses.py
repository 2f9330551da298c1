"""The losses, each as the deviance of a response given the value f of the model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, xlogy

from .._typing import Array

#: The mean of a constant model is kept this far inside its range, so that f is finite.
_EDGE = 1e-12
_MAX_EXPONENT = 300.0


class Loss(ABC):
    """The solver minimises mean deviance + penalty.

    An estimator's criterion is `factor` times that, plus the mean of `saturated`.
    """

    factor = 0.5
    #: Whether the deviance is (y − f)², so that one least-squares problem is the whole fit.
    quadratic = False
    #: Whether y counts events, so that the size of a weight says how much evidence a row is.
    counts_events = False
    #: Whether the family fixes the variance of y, which then has no dispersion to estimate.
    fixed_dispersion = False

    @abstractmethod
    def link(self, mean: Array) -> Array:
        """Return the f that predicts this mean."""

    @abstractmethod
    def mean(self, f: Array) -> Array:
        """Return the mean that f predicts."""

    @abstractmethod
    def deviance(self, y: Array, f: Array) -> Array:
        """Return twice the negative log-likelihood, less its least possible value."""

    @abstractmethod
    def curvature(self, y: Array, f: Array) -> Array:
        """Return ½ ∂² deviance / ∂f²."""

    def residual(self, y: Array, f: Array) -> Array:
        """Return −½ ∂ deviance / ∂f."""
        return y - self.mean(f)

    def variance(self, f: Array) -> Array:
        """Return the variance of `residual` at unit dispersion."""
        return np.ones(len(f))

    def offset(self, y: Array) -> float:
        """Return what can be taken out of y, lest a large mean drown the residuals in rounding."""
        return float(np.median(y)) if self.quadratic else 0.0

    def constant(self, y: Array, weight: Array) -> Array:
        """Return the best constant f, at every row. The weights sum to 1."""
        return np.full(len(y), self.link(np.array(weight @ y)))

    def with_residual(self, y: Array, residual: Array) -> Array:
        """Return the f at which `residual` is the residual."""
        return self.link(y - residual)

    def saturated(self, y: Array) -> Array:
        """Return the least possible negative log-likelihood, without its terms in y alone."""
        return np.zeros(len(y))

    def check(self, y: Array, name: str) -> None:  # noqa: B027
        """Refuse a response that the family cannot have."""


class GaussianLoss(Loss):
    """½ (y − f)²."""

    quadratic = True

    def link(self, mean: Array) -> Array:
        return mean

    def mean(self, f: Array) -> Array:
        return f

    def deviance(self, y: Array, f: Array) -> Array:
        return (y - f) ** 2

    def curvature(self, y: Array, f: Array) -> Array:
        return np.ones(len(y))


class SquaredLoss(GaussianLoss):
    """(y − f)², as in the RKHS meta-model."""

    factor = 1.0


class BernoulliLoss(Loss):
    """log(1 + exp f) − y f, for y in {0, 1}."""

    counts_events = True
    fixed_dispersion = True

    def link(self, mean: Array) -> Array:
        return logit(np.clip(mean, _EDGE, 1 - _EDGE))

    def mean(self, f: Array) -> Array:
        return expit(f)

    def deviance(self, y: Array, f: Array) -> Array:
        return 2 * np.logaddexp(0, (1 - 2 * y) * f)

    def curvature(self, y: Array, f: Array) -> Array:
        return self.variance(f)

    def variance(self, f: Array) -> Array:
        return expit(f) * expit(-f)


class _LogLinkLoss(Loss):
    def link(self, mean: Array) -> Array:
        return np.log(np.where(mean > 0, mean, _EDGE * (np.max(mean) or 1.0)))

    def mean(self, f: Array) -> Array:
        return np.exp(np.clip(f, -_MAX_EXPONENT, _MAX_EXPONENT))


class PoissonLoss(_LogLinkLoss):
    """exp f − y f."""

    counts_events = True

    def variance(self, f: Array) -> Array:
        return self.mean(f)

    def deviance(self, y: Array, f: Array) -> Array:
        mean = self.mean(f)
        return 2 * (xlogy(y, y / mean) - y + mean)

    def curvature(self, y: Array, f: Array) -> Array:
        return self.mean(f)

    def saturated(self, y: Array) -> Array:
        return y - xlogy(y, y)

    def check(self, y: Array, name: str) -> None:
        if y.min() < 0:
            raise ValueError(
                f"{name} has {np.sum(y < 0)} negative value(s), down to {y.min():g}, but "
                "family='poisson' needs counts or rates of 0 or more."
            )


class GammaLoss(_LogLinkLoss):
    """y exp(−f) + f."""

    def deviance(self, y: Array, f: Array) -> Array:
        ratio = y / self.mean(f)
        return 2 * (ratio - 1 - np.log(ratio))

    def curvature(self, y: Array, f: Array) -> Array:
        return y / self.mean(f)

    def residual(self, y: Array, f: Array) -> Array:
        return y / self.mean(f) - 1

    def with_residual(self, y: Array, residual: Array) -> Array:
        return np.log(y / np.maximum(1 + residual, 1e-100))

    def saturated(self, y: Array) -> Array:
        return 1 + np.log(y)

    def check(self, y: Array, name: str) -> None:
        if y.min() <= 0:
            raise ValueError(
                f"{name} has {np.sum(y <= 0)} value(s) of 0 or less, down to {y.min():g}, but "
                "family='gamma' needs a positive response. With zeros, use family='poisson'."
            )


@dataclass(frozen=True)
class Response:
    """What y is: its loss, and the number of functions that model it."""

    loss: Loss
    n_outputs: int = 1

    def outputs(self, y: Array) -> list[Array]:
        """With several outputs, y holds class numbers and each class is fitted against the rest."""
        if self.n_outputs == 1:
            return [y]
        return [(y == k).astype(float) for k in range(self.n_outputs)]


FAMILIES: dict[str, Loss] = {
    "gaussian": GaussianLoss(),
    "poisson": PoissonLoss(),
    "gamma": GammaLoss(),
}
