"""A fitted model of one output or many, as a function of standard normal inputs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from .._diagnostics.caution import Caution
from .._fitted.result import Fitted
from .._inputs.inputs import Inputs
from .._learning.posterior.regression import RegressionPosterior
from .._learning.warps import UNBOUNDED
from .._outputs.result import FittedOutputs
from .._parallel import batches
from .._sensitivity.other_law import InputLaw
from .._typing import Array
from .importance import Space

#: The tails of at most this many outputs guide the sampling. Those near them share their tails.
GUIDING_OUTPUTS = 16
#: Sampling steers the inputs that the model uses, but at least and at most so many. An input that
#: no term uses may still drive the noise or the model's doubt.
_STEERED_INPUTS = 12, 100
#: About this many numbers are computed at a time.
_CHUNK_FLOATS = 2**22


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The `fitted` function under a `law`. Its results always have an axis of outputs."""

    fitted: Fitted | FittedOutputs
    law: InputLaw

    @property
    def fits(self) -> tuple[Fitted, ...]:
        return (self.fitted,) if isinstance(self.fitted, Fitted) else self.fitted.fits

    @property
    def names(self) -> tuple[str, ...]:
        return ("y",) if isinstance(self.fitted, Fitted) else self.fitted.names

    @property
    def is_scalar(self) -> bool:
        """Whether the user's response had no axis of outputs."""
        return isinstance(self.fitted, Fitted) or self.fitted.is_vector

    @property
    def is_mixture(self) -> bool:
        """Whether the outputs are sums of components, whose errors are taken as normal."""
        return isinstance(self.fitted, FittedOutputs) and self.fitted.mixture is not None

    @property
    def has_posterior(self) -> bool:
        return all(fit.posterior is not None for fit in self.fits)

    @property
    def has_noise(self) -> bool:
        return any(isinstance(fit.posterior, RegressionPosterior) for fit in self.fits)

    @cached_property
    def inputs(self) -> Inputs:
        return self.fitted.inputs.under(self.law.laws)

    @cached_property
    def order(self) -> Array:
        """The inputs by decreasing total index. Coordinate k of a point is input `order[k]`."""
        if isinstance(self.fitted, Fitted):
            totals = self.fitted.by_input[1]
        else:
            totals = self.fitted.indices.total.max(axis=0)
        return np.argsort(-totals, kind="stable")

    @property
    def used(self) -> list[int]:
        """The inputs that some term depends on."""
        return sorted({a for fit in self.fits for group in fit.expansion.groups for a in group})

    @cached_property
    def bounds(self) -> Array:
        """The least and the greatest value that each output can take, shape (2, n_outputs)."""
        return np.transpose([each.bounds if each else UNBOUNDED for each in self._own_posteriors])

    @cached_property
    def spans(self) -> Array:
        """The same for the responses of the runs. They are infinite where they were not kept."""
        return np.transpose([each.span if each else UNBOUNDED for each in self._own_posteriors])

    @property
    def _own_posteriors(self) -> list[RegressionPosterior | None]:
        """Each output's own posterior, unless the outputs are sums of components."""
        if self.is_mixture:
            return [None] * len(self.names)
        posteriors = [fit.posterior for fit in self.fits]
        return [each if isinstance(each, RegressionPosterior) else None for each in posteriors]

    def space(self, noise: bool = False) -> Space:
        """Return the space of the points. Any noise is one more coordinate, before the others."""
        n_steered = min(len(self.inputs), np.clip(len(self.used), *_STEERED_INPUTS).item())
        return Space(noise + len(self.inputs), noise + n_steered)

    @property
    def widenings(self) -> Array:
        """The share by which each output's intervals grow, for taking the kernels as known."""
        own = np.array([fit.posterior.widening if fit.posterior else 0.0 for fit in self.fits])
        return np.full(len(self.names), own[0]) if self.is_mixture else own

    @property
    def unexplained(self) -> Array:
        """The variance of each output that may be structure which the fit did not find."""
        fitted = self.fitted
        if isinstance(fitted, FittedOutputs) and fitted.mixture is not None:
            return fitted.mixture.errors.unexplained(fitted.mixture, fitted.fits)
        return np.array([fit.held_posterior().unexplained for fit in self.fits])

    def cautions(self) -> tuple[Caution, ...]:
        law = self.law if self.law.changed else None
        if isinstance(self.fitted, Fitted):
            return self.fitted.cautions(law)
        return self.fitted.cautions(self.fitted.indices.variances, law)

    def rows(self, z: Array) -> Array:
        """Turn standard normal points into encoded rows."""
        return self.inputs.quantiles(ndtr(z[:, np.argsort(self.order)]))

    def predict(self, X: Array, outputs: Array | slice = slice(None)) -> Array:
        """Return the mean of the response, shape (n_rows, n_outputs)."""
        fitted = self.fitted
        if isinstance(fitted, Fitted):
            return fitted.loss.mean(fitted.expansion.predict(X))[:, outputs]
        return np.vstack([fitted.predict(X[rows])[:, outputs] for rows in self.chunks(len(X))])

    def noise_std(self, X: Array, outputs: Array | slice = slice(None)) -> Array:
        variances = [
            self.fitted.noise_variance(X[rows]).reshape(-1, len(self.names))[:, outputs]
            for rows in self.chunks(len(X))
        ]
        return np.sqrt(np.vstack(variances))

    def failure_probability(self, X: Array) -> Array:
        """Return the chance that a run gives no value of an output, shape (n_rows, n_outputs)."""
        success, fitted = np.ones((len(X), len(self.names))), self.fitted
        if fitted.failures is not None:
            success *= 1 - fitted.failures.probability(X)[:, None]
        for each in () if isinstance(fitted, Fitted) else fitted.output_failures:
            success[:, each.outputs] *= 1 - each.failures.probability(X)[:, None]
        return 1 - success

    def chunks(self, n_rows: int, depth: int = 1) -> list[slice]:
        """Cut rows into parts whose results are small, at `depth` numbers an output."""
        return batches(n_rows, _CHUNK_FLOATS // (len(self.names) * max(depth, 1)))


def evenly_spaced(n_items: int, at_most: int) -> Array:
    """Return the numbers of some items, from the first to the last."""
    return np.linspace(0, n_items - 1, min(n_items, at_most)).round().astype(int)
