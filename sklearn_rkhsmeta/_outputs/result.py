"""The result of fitting many outputs: its predictions, indices, cautions and summary."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._diagnostics.caution import Caution
from .._fitted.next_runs import Planner
from .._fitted.reporting import ANOTHER_LAW, read_summary_level, score_text
from .._fitted.result import Fitted
from .._inputs.inputs import Inputs
from .._learning.failures import Failures
from .._learning.posterior.next_runs import Belief
from .._seeds import read_seed
from .._sensitivity.other_law import InputLaw, moments_under, read_input_law
from .._sensitivity.sets import Partition
from .._typing import Array
from .cautions import constant_outputs, input_cautions, poorly_fitted_outputs, response_cautions
from .indices import OutputIndices, OutputTerms
from .intervals import MultiOutputIntervals, Question
from .mixture import Mixture
from .summary import MultiOutputSummary

#: The next runs are chosen for this many fits, those with most of the error.
_PLANNED_FITS = 8


@dataclass(frozen=True, eq=False)
class FittedOutputs:
    """One of the `fits` for each output, or for each component of a `mixture`.

    The outputs have these `names`, `observed_variances` and `validation_r2`. If `standardized`,
    they count equally in an aggregate. The response `is_vector` if it had one axis. `findings`
    are the cautions that no one fit has, and no run gave the outputs `unseen`.
    """

    fits: tuple[Fitted, ...]
    names: tuple[str, ...]
    observed_variances: Array
    validation_r2: Array | None
    standardized: bool
    is_vector: bool
    mixture: Mixture | None
    findings: tuple[Caution, ...] = ()
    failures: Failures | None = None
    unseen: tuple[int, ...] = ()

    @property
    def inputs(self) -> Inputs:
        return self.fits[0].inputs

    @cached_property
    def terms(self) -> OutputTerms:
        return self.terms_under(None)

    @cached_property
    def indices(self) -> OutputIndices:
        alone = Partition.read(None, self.inputs.header)
        return OutputIndices.of(self.terms, alone, self.standardized)

    @property
    def weights(self) -> Array:
        """Each output's weight in the aggregate indices."""
        variances = self.indices.variances
        weights = 1.0 * (variances > 0) if self.standardized else variances
        return weights / (weights.sum() or 1.0)

    def predict(self, X: Array) -> Array:
        means = np.hstack([fit.loss.mean(fit.expansion.predict(X)) for fit in self.fits])
        return self._masked(means if self.mixture is None else self.mixture.outputs(means))

    def variance(self, X: Array, predicted: Array) -> Array:
        """Return the mean square error for a new observation of each output at each row."""
        if self.mixture is None:
            return self._masked(
                np.column_stack(
                    [fit.variance(X, p) for fit, p in zip(self.fits, predicted.T, strict=True)]
                )
            )
        known = np.column_stack(
            [fit.known_variance(X, fit.expansion.predict(X)[:, 0]) for fit in self.fits]
        )
        variances = self.mixture.variances(np.sqrt(known)) * self.mixture.factors(
            np.nan_to_num(predicted)
        )
        effects = self.indices.total.T * self.indices.variances
        return self._masked(
            variances + self.fits[0].held_posterior().seen.unknown_shares(X) @ effects
        )

    def quantiles(self, X: Array, levels: Array) -> Array:
        """Return shape (n_rows, n_outputs, n_levels). A sum of components is taken as normal."""
        if self.mixture is None:
            return self._masked(np.stack([fit.quantiles(X, levels) for fit in self.fits], axis=1))
        predicted = self.predict(X)
        return predicted[..., None] + np.sqrt(self.variance(X, predicted))[..., None] * ndtri(
            levels
        )

    def noise_variance(self, X: Array) -> Array:
        noises = np.column_stack([fit.noise_variance(X) for fit in self.fits])
        if self.mixture is None:
            return self._masked(noises)
        return np.minimum(
            self.mixture.variances(np.sqrt(noises)), self.variance(X, self.predict(X))
        )

    def sampler(self, n_draws: int, rng: np.random.Generator) -> Callable[..., Array]:
        samplers = [fit.sampler(n_draws, rng) for fit in self.fits]

        def draw(X: Array, noise: bool = False) -> Array:
            draws = np.stack([each(X, noise) for each in samplers], axis=2)
            if self.mixture is not None:
                draws = self.mixture.outputs(draws)
            return self._masked(draws.transpose(0, 2, 1))

        return draw

    def _masked(self, values: Array) -> Array:
        values[:, list(self.unseen)] = np.nan
        return values

    def planner(self) -> Planner:
        """Weigh each fit's variance by what it adds to the aggregate."""
        weights = self.weights / np.maximum(self.indices.variances, 1e-300)
        if self.mixture is not None:
            weights = self.mixture.loadings**2 @ weights
        planners = [Planner.of(fit) for fit in self.fits]
        errors = weights * [fit.held_posterior().resolution for fit in self.fits]
        leading = np.argsort(-errors, kind="stable")[:_PLANNED_FITS].tolist()

        def beliefs(X: Array) -> list[Belief]:
            # Each fit speaks through the process that has most of its variance.
            found = []
            for k in leading:
                own = planners[k].beliefs(X)
                losses = [each.importance @ each.covariance.diagonal() for each in own]
                if sum(losses) > 0:
                    best = own[int(np.argmax(losses))]
                    factor = weights[k] * sum(losses) / max(losses)
                    found.append(replace(best, importance=factor * best.importance))
            return found

        return replace(planners[leading[0]], beliefs=beliefs, failures=self.failures)

    def intervals(
        self,
        level: float,
        seed: int,
        partition: Partition | None = None,
        indices: OutputIndices | None = None,
    ) -> MultiOutputIntervals:
        """Return those of the `indices` of a `partition`, or by default of each input."""
        for fit in self.fits:
            fit.check_intervals_hold()
        partition = partition or Partition.read(None, self.inputs.header)
        question = Question(indices or self.indices, partition, self.weights, level)
        if self.mixture is None:
            return question.of_separate(self.fits, seed)
        return question.of_mixture(self.fits, self.mixture, seed)

    def terms_under(self, law: InputLaw | None) -> OutputTerms:
        """Return the terms of each output, under the law of the fit if no `law` is given."""
        expansions, used = [fit.expansion for fit in self.fits], law or InputLaw(self.inputs.laws)
        if self.mixture is not None:
            mean, loadings = self.mixture.mean, self.mixture.loadings
            return OutputTerms.of_components(expansions, mean, loadings, used)
        moments = [moments_under(expansion, used) for expansion in expansions]
        terms = [each.terms for each in moments]
        if law is None:  # Each fit has shared out its variance by its own sobol_method.
            terms = [
                {group: index * each.variances[0] for group, index in fit.indices.items()}
                for fit, each in zip(self.fits, moments, strict=True)
            ]
        return OutputTerms.of_separate(np.array([each.means[0] for each in moments]), terms)

    def cautions(self, variances: Array, law: InputLaw | None = None) -> tuple[Caution, ...]:
        own, left_out = [fit.cautions(law) for fit in self.fits], None
        if self.mixture is not None:
            left_out = self.mixture.left_out / np.maximum(self.observed_variances, 1e-300)
        return (
            *constant_outputs(self.names, variances),
            *poorly_fitted_outputs(self.names, self.validation_r2, left_out),
            *self.findings,
            *input_cautions(own),
            *(response_cautions(self.names, own) if self.mixture is None else ()),
        )

    def summary(
        self, name: str, sets: Any, input_distribution: Any, confidence_level: Any
    ) -> MultiOutputSummary:
        level = read_summary_level(confidence_level, input_distribution)
        partition, law = Partition.read(sets, self.inputs.header), None
        if input_distribution is not None:
            law = read_input_law(input_distribution, self.inputs)
        terms, indices = self.terms if law is None else self.terms_under(law), self.indices
        if sets is not None or law is not None:
            indices = OutputIndices.of(terms, partition, self.standardized)
        scores = self.validation_r2
        summary = MultiOutputSummary(
            self._title(name),
            partition.names,
            *indices.aggregate,
            dict(indices.groups),
            self._aggregate_score,
            self.cautions(indices.variances, law),
            output_names=self.names,
            output_r2=np.full(len(self.names), np.nan) if scores is None else scores.copy(),
            output_first_order=indices.first_order.copy(),
            output_total=indices.total.copy(),
        )
        if level is not None:
            return replace(
                summary, intervals=self.intervals(level, read_seed(0), partition, indices)
            )
        if law is None:
            return summary
        return replace(
            summary,
            title=summary.title + ANOTHER_LAW,
            mean=terms.means,
            variance=indices.variances,
            original_mean=self.terms.means.copy(),
            original_variance=self.indices.variances.copy(),
        )

    @property
    def _aggregate_score(self) -> float | None:
        """Average the outputs' scores, with the weights of their observed variances or equally."""
        scores = self.validation_r2
        if scores is None or np.isnan(scores).all():
            return None
        varies = ~np.isnan(scores)
        weights = None if self.standardized else self.observed_variances[varies]
        return float(np.average(scores[varies], weights=weights))

    def _title(self, name: str) -> str:
        title = f"{name}: {len(self.names):,} outputs of {len(self.inputs)} inputs"
        if self.mixture is not None:
            title += f", by {len(self.fits)} principal components"
        title += score_text(self._aggregate_score, self.fits[0])
        weighting = "equally" if self.standardized else "by variance"
        return f"{title}\nThe indices of inputs and groups weigh the outputs {weighting}"
