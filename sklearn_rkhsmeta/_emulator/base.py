"""What every question may ask of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._diagnostics.caution import Caution
from .._diagnostics.design import Design
from .._expansion import Expansion
from .._fitted.result import Fitted
from .._formulas.models import link_formula
from .._formulas.rows import Formula, NoFormula, Rows
from .._formulas.terms import scales_of
from .._inputs.inputs import Inputs
from .._inputs.scales import Scale, robust_scale
from .._learning.failures import Failures
from .._learning.posterior.base import Seen
from .._learning.posterior.link import LinkPosterior
from .._learning.posterior.next_runs import Belief
from .._learning.posterior.regression import RegressionPosterior
from .._outputs.cautions import constant_outputs, input_cautions, poorly_fitted_outputs
from .._outputs.mixture import DrawnTerms
from .._outputs.result import FittedOutputs
from .._parallel import batches
from .._sensitivity.other_law import InputLaw
from .._sensitivity.sets import Partition
from .._solver.losses import Loss
from .._typing import Array, Group
from .indices import OutputIndices, OutputTerms
from .outputs import OutputSpace

#: Some outputs, by position.
Which = Array | slice
ALL = slice(None)
#: About this many numbers are computed at a time, and draws in at most this many rows.
_CHUNK_FLOATS, _CHUNK_ROWS = 2**21, 4096
#: Up to this many rows are predicted by the formula.
_FEW_ROWS = 32
#: Beliefs are of this many fits, those with most of the error.
_BELIEVED_FITS = 8
#: A replicate may be worth running if noise is this share of the error, and of the variance of y.
_NOISY_ERROR, _NOISY_VARIANCE = 0.5, 0.02


class Draws(ABC):
    """Random functions that hold all of a model's doubt. Each is the same at whatever rows."""

    def __init__(self, n_outputs: int, n_draws: int) -> None:
        self.shape = n_outputs, n_draws

    def __call__(self, X: Array, scores: Array | None = None) -> Array:
        """Return the outputs' means in each draw, shape (n_rows, n_outputs, n_draws).

        With normal `scores` of the noise, which broadcast to that shape, they are new observations.
        """
        result = np.empty((len(X), *self.shape))
        scores = None if scores is None else np.broadcast_to(scores, result.shape)
        for rows in batches(len(X), min(_CHUNK_ROWS, _CHUNK_FLOATS // int(np.prod(self.shape)))):
            result[rows] = self._at(X[rows], None if scores is None else scores[rows])
        return result

    @abstractmethod
    def _at(self, X: Array, scores: Array | None) -> Array: ...

    @abstractmethod
    def terms(self, rng: np.random.Generator) -> Iterator[DrawnTerms]:
        """Yield the draws' ANOVA terms under the law of the fit, some outputs at a time."""


@dataclass(frozen=True, eq=False)
class Emulator(ABC):
    """A view of a saved state, always with an axis of outputs. It is never saved itself.

    Methods take encoded rows X, and return shape (n_rows, n_outputs) unless they say otherwise.
    The outputs of a classifier are the probabilities of its classes, or of the second of two.
    """

    _state: FittedOutputs

    # The model

    @property
    def inputs(self) -> Inputs:
        return self._fits[0].inputs

    @property
    @abstractmethod
    def outputs(self) -> OutputSpace: ...

    @property
    def loss(self) -> Loss:
        """It gives the link, on whose scale the terms and the indices are."""
        return self._fits[0].loss

    @abstractmethod
    def link(self, X: Array, outputs: Which = ALL) -> Array:
        """Return the sum of the terms and of any remainders."""

    def mean(self, X: Array, outputs: Which = ALL) -> Array:
        return self.loss.mean(self.link(X, outputs))

    def from_link(self, f: Array) -> Array:
        """Return the means of all the outputs, which run along the second axis."""
        return self.loss.mean(f)

    @property
    def formula(self) -> Formula:
        """The `link` as a few array operations. It raises `NoFormula` if it holds Python code."""
        if isinstance(self._formula, str):
            raise NoFormula(self._formula)
        return self._formula

    def quick_link(self, X: Array) -> Array:
        """Return the `link`, for a caller who may ask about a few rows again and again."""
        if not self._takes_formula(X):
            return self.link(X)
        return np.ascontiguousarray(self.formula(Rows.of(X.T)).T)

    def _takes_formula(self, X: Array) -> bool:
        return len(X) <= _FEW_ROWS and not isinstance(self._formula, str)

    @cached_property
    def _formula(self) -> Formula | str:
        """The formula, or else why there is none."""
        try:
            return link_formula(self._state)
        except NoFormula as error:
            return str(error)

    @cached_property
    def rough(self) -> Self:
        """The model without its fits' remainders, which is far quicker and a little less accurate.

        Components that share a process keep it, since it is quicker than all their terms.
        """
        return self._changed(lambda fit: fit.expansion.without_remainders())

    @cached_property
    def general(self) -> Self:
        """The model as it is for scenarios that were not run."""
        return self._changed(lambda fit: fit.general) if self._fits[0].scenarios else self

    def chunks(self, n_rows: int, depth: int = 1) -> list[slice]:
        """Cut rows into parts whose results are small, at `depth` numbers an output."""
        return batches(n_rows, 2 * _CHUNK_FLOATS // (len(self.outputs) * max(depth, 1)))

    # Its terms

    @property
    def used(self) -> list[int]:
        """The inputs that some term depends on."""
        return sorted({a for fit in self._fits for group in fit.expansion.groups for a in group})

    @cached_property
    def scales(self) -> dict[int, list[Scale]]:
        """Each numeric input that the mean may depend on, with the model's maps of it to [0, 1]."""
        found: dict[int, list[Scale]] = {}
        terms = [each for fit in self._fits for each in fit.expansion.outputs]
        for a, scale in dict.fromkeys(pair for each in terms for pair in scales_of(each)):
            found.setdefault(a, []).append(scale)
        if any(fit.expansion.remainders for fit in self._fits) or self._state.mixture is not None:
            # A process may use inputs that no term holds.
            others = (a for a in self.inputs.varying if self.inputs[a].levels is None)
            found |= {a: [robust_scale(self.inputs[a].law)] for a in others if a not in found}
        return found

    @cached_property
    def stepped(self) -> set[int]:
        """The inputs whose whole numbers have effects, so that the mean jumps between them."""
        effects = (each for fit in self._fits for each in fit.value_effects)
        return {each.group[0] for each in effects if not each.is_of_gaps}

    def groups_of(self, output: int) -> list[Group]:
        """Return the groups that one output has terms for."""
        return list(self.indices.groups)

    @property
    def sobol_method(self) -> str:
        return self._fits[0].sobol_method

    @property
    def is_standardized(self) -> bool:
        """Whether the outputs count equally in an aggregate, and not by their variances."""
        return self._state.standardized

    @cached_property
    def indices(self) -> OutputIndices:
        return self.indices_under(None, Partition.read(None, self.inputs.header))

    def indices_under(self, law: InputLaw | None, partition: Partition) -> OutputIndices:
        """Return those of each set of inputs, under the law of the fit if no `law` is given."""
        return OutputIndices.of(self._terms(law, partition), partition, self.is_standardized)

    @property
    def weights(self) -> Array:
        """Each output's weight in an aggregate."""
        variances = self.indices.variances
        weights = 1.0 * (variances > 0) if self.is_standardized else variances
        return weights / weights.sum() if weights.any() else np.full(len(weights), 1 / len(weights))

    @abstractmethod
    def term(self, X: Array, groups: Sequence[Group], output: int) -> Array:
        """Return one output's terms, shape (n_rows, n_groups)."""

    @abstractmethod
    def term_doubt(self, X: Array, groups: Sequence[Group], output: int) -> tuple[Array, Array]:
        """Return their posterior means and standard deviations."""

    @abstractmethod
    def contributions(self, X: Array) -> Array:
        """Return the inputs' Shapley values, shape (n_rows, n_inputs, n_outputs)."""

    # Its doubt

    @property
    def has_posterior(self) -> bool:
        return all(fit.posterior is not None for fit in self._fits)

    def has_posterior_of(self, output: int) -> bool:
        return self.has_posterior

    @property
    def has_noise(self) -> bool:
        """Whether it knows the law of a new observation, and not only that of its mean."""
        posteriors = [fit.posterior for fit in self._fits]
        return self.has_posterior and not any(isinstance(p, LinkPosterior) for p in posteriors)

    @property
    def seen(self) -> Seen:
        """What the posterior remembers of the runs. Without one, this is a clear error."""
        return self._fits[0].held_posterior().seen

    @abstractmethod
    def variance(self, X: Array, mean: Array) -> Array:
        """Return the mean square error of the `mean` for a new observation."""

    @abstractmethod
    def noise(self, X: Array) -> Array:
        """Return the variance of the noise."""

    @abstractmethod
    def quantiles(self, X: Array, levels: Array) -> Array:
        """Return those of a new observation, shape (n_rows, n_outputs, n_levels)."""

    @abstractmethod
    def observation(self, X: Array, mean: Array, scores: Array) -> Array:
        """Return the `mean` with its noise at these normal `scores`."""

    @abstractmethod
    def noise_scores(self, n_rows: int, n_draws: int, rng: np.random.Generator) -> Array:
        """Return normal scores that go together as the outputs' noise does, shaped as draws."""

    @abstractmethod
    def draws(self, n_draws: int, rng: np.random.Generator, outputs: Which = ALL) -> Draws: ...

    def check_intervals(self) -> None:
        """Refuse intervals for the indices if there are none, or if they would not hold."""
        for fit in self._fits:
            fit.held_posterior()
            fit.check_intervals_hold()

    def beliefs(self, X: Array) -> list[Belief]:
        """Return Gaussian processes whose variances add up to the doubt in the aggregate.

        Of several fits, each speaks through the process that has most of its variance.
        """
        if len(self._fits) == 1:
            return self._fits[0].held_posterior().beliefs(X, self.loss)
        found, weights = [], self._weights_of_fits
        errors = weights * [fit.held_posterior().resolution for fit in self._fits]
        for k in np.argsort(-errors, kind="stable")[:_BELIEVED_FITS].tolist():
            own = self._fits[k].held_posterior().beliefs(X, self.loss)
            losses = [each.importance @ each.covariance.diagonal() for each in own]
            if sum(losses) > 0:
                best, chance = own[int(np.argmax(losses))], self._success_of_fit(k, X)
                importance = weights[k] * sum(losses) / max(losses) * chance * best.importance
                found.append(replace(best, importance=importance, noise=best.noise / chance))
        return found

    @property
    def is_noisy(self) -> bool:
        """Whether a run may be worth repeating."""
        errors = self._weights_of_fits * [fit.held_posterior().resolution for fit in self._fits]
        fit = self._fits[int(np.argmax(errors))]
        return (
            isinstance(fit.posterior, RegressionPosterior)
            and fit.posterior.noise_share > _NOISY_ERROR
            and fit.posterior.noise > _NOISY_VARIANCE * fit.expansion.variances().sum()
        )

    # Its failures, its scores and its cautions

    @property
    def failures(self) -> Failures | None:
        """Where whole runs fail, if the model was told of that."""
        return self._state.failures

    @property
    def known_failures(self) -> Failures:
        if self.failures is None:
            raise ValueError(
                "This model was not told of runs that failed. Fit it with on_failed='model', and "
                "NaN in y for each such run."
            )
        return self.failures

    @property
    def can_fail(self) -> bool:
        """Whether some inputs make a run, or an output, more likely to fail."""
        return bool(self._state.output_failures or (self.failures and self.failures.causes))

    def failure(self, X: Array, outputs: Which = ALL) -> Array:
        """Return the chance that a run gives no value of each output."""
        numbers = np.arange(len(self.outputs))[outputs]
        success = np.ones((len(X), len(numbers)))
        if self.failures is not None:
            success *= 1 - self.failures.probability(X)[:, None]
        for each in self._state.output_failures:
            success[:, np.isin(numbers, each.outputs)] *= 1 - each.failures.probability(X)[:, None]
        return 1 - success

    @property
    def design(self) -> Design | None:
        return self._fits[0].design

    @property
    def scores(self) -> Array:
        """Each output's validation score, or NaN."""
        scores = self._state.validation_r2
        return np.full(len(self.outputs), np.nan) if scores is None else scores

    @property
    def score(self) -> float | None:
        """Their mean, with the weights of the outputs' observed variances or equally."""
        known = ~np.isnan(self.scores)
        weights = None if self.is_standardized else self._state.observed_variances[known]
        return float(np.average(self.scores[known], weights=weights)) if known.any() else None

    @abstractmethod
    def cautions(
        self, law: InputLaw | None = None, variances: Array | None = None
    ) -> tuple[Caution, ...]:
        """Return every reason for doubt under a `law` that gives the outputs `variances`."""

    @property
    def is_single(self) -> bool:
        """Whether the user fitted one response, and so is to be told nothing of outputs."""
        return False

    @property
    def description(self) -> str:
        return f"{len(self.outputs):,} outputs of {len(self.inputs)} inputs"

    @property
    def notes(self) -> tuple[str, ...]:
        """What a summary says besides the indices."""
        return ()

    @property
    def remainder_share(self) -> float:
        """The share of the variance that no term holds, if a summary is to state it."""
        return 0.0

    @property
    def _fits(self) -> tuple[Fitted, ...]:
        return self._state.fits

    @abstractmethod
    def _terms(self, law: InputLaw | None, partition: Partition) -> OutputTerms: ...

    @property
    def _weights_of_fits(self) -> Array:
        """What a unit of each fit's variance adds to the aggregate."""
        return self.weights / np.maximum(self.indices.variances, 1e-300)

    def _success_of_fit(self, k: int, X: Array) -> Array | float:
        """Return the chance that a run tells fit k anything, if it gives any output."""
        return 1.0

    def _changed(self, expansion: Callable[[Fitted], Expansion]) -> Self:
        fits = tuple(replace(fit, expansion=expansion(fit)) for fit in self._fits)
        return replace(self, _state=replace(self._state, fits=fits))

    def _masked(self, values: Array, outputs: Which = ALL) -> Array:
        """An output that no run gave is NaN."""
        if unseen := self._state.unseen:
            values[:, np.isin(np.arange(len(self.outputs))[outputs], unseen)] = np.nan
        return values

    def _cautions_of_outputs(
        self, law: InputLaw | None, variances: Array | None, left_out: Array | None = None
    ) -> list[Caution]:
        state = self._state
        return [
            *constant_outputs(
                state.names, self.indices.variances if variances is None else variances
            ),
            *poorly_fitted_outputs(state.names, state.validation_r2, left_out),
            *state.findings,
            *(each.caution(state.names, self.inputs, law) for each in state.output_failures),
            *input_cautions([fit.cautions(law) for fit in self._fits]),
        ]
