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
from .._fitted.sampling import correlated_sampler, in_chunks
from .._inputs.inputs import Inputs
from .._learning.failures import Failures
from .._learning.posterior.next_runs import Belief
from .._learning.posterior.regression import RegressionPosterior
from .._seeds import read_seed
from .._sensitivity.other_law import InputLaw, moments_under, read_input_law
from .._sensitivity.sets import Partition
from .._typing import Array, Group
from .cautions import constant_outputs, input_cautions, poorly_fitted_outputs, response_cautions
from .failures import OutputFailures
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
    are the cautions that no one fit has, and no run gave the outputs `unseen`. Where whole runs
    fail is in `failures`. Without a mixture, the held-out errors have any `correlations`.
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
    output_failures: tuple[OutputFailures, ...] = ()
    correlations: Array | None = None

    @property
    def inputs(self) -> Inputs:
        return self.fits[0].inputs

    @cached_property
    def indices(self) -> OutputIndices:
        return self.indices_under(None, Partition.read(None, self.inputs.header))

    @property
    def weights(self) -> Array:
        """Each output's weight in the aggregate indices."""
        variances = self.indices.variances
        weights = 1.0 * (variances > 0) if self.standardized else variances
        return weights / (weights.sum() or 1.0)

    @property
    def has_error_bars(self) -> bool:
        return any(isinstance(fit.posterior, RegressionPosterior) for fit in self.fits)

    def term(self, X: Array, group: Group, output: int) -> tuple[Array, Array | None]:
        """Return an output's term f_v from its components', and any standard deviation of it."""
        mixture, values = self.mixture, np.zeros(len(X))
        assert mixture is not None
        for fit, loading in zip(self.fits, mixture.loadings[:, output], strict=True):
            terms = fit.expansion.without_remainders()
            if group in terms.groups:
                values += loading * terms.components(X)[:, terms.groups.index(group), 0]
        if not self.has_error_bars:
            return values, None
        return values, mixture.errors.term_stds(mixture, self.fits, X, group, output)

    def predict(self, X: Array) -> Array:
        if self.mixture is not None:
            return self._masked(self.mixture.outputs(self.mixture.components(self.fits, X)))
        return self._masked(np.hstack([f.loss.mean(f.expansion.predict(X)) for f in self.fits]))

    def variance(self, X: Array, predicted: Array) -> Array:
        """Return the mean square error for a new observation of each output at each row."""
        if self.mixture is None:
            pairs = zip(self.fits, predicted.T, strict=True)
            return self._masked(np.column_stack([fit.variance(X, own) for fit, own in pairs]))
        function, noise = self._variances(self.mixture, X, predicted)
        function += noise
        function += self._unknown_shares(X) @ self._effects
        return self._masked(function)

    def quantiles(self, X: Array, levels: Array) -> Array:
        """Return shape (n_rows, n_outputs, n_levels). A sum of components is taken as normal."""
        if self.mixture is None:
            return self._masked(np.stack([fit.quantiles(X, levels) for fit in self.fits], axis=1))
        predicted = self.predict(X)
        stds = np.sqrt(self.variance(X, predicted))
        return predicted[..., None] + stds[..., None] * ndtri(levels)

    def noise_variance(self, X: Array) -> Array:
        if self.mixture is None:
            return self._masked(np.column_stack([fit.noise_variance(X) for fit in self.fits]))
        return self._masked(self._variances(self.mixture, X, self.predict(X))[1])

    def sampler(self, n_draws: int, rng: np.random.Generator) -> Callable[..., Array]:
        """Return random functions, as `Fitted.sampler` does, with an axis of outputs."""
        if self.mixture is None:
            at = correlated_sampler(self.fits, self.correlations, n_draws, rng)
        else:
            self.fits[0].held_posterior()
            deviations = self.mixture.errors.deviations(self.mixture, self.fits, n_draws, rng)
            shocks = rng.standard_normal((len(self.inputs), n_draws))

            def at(X: Array, noise: bool) -> Array:
                predicted, unknown = np.nan_to_num(self.predict(X)), self._unknown_shares(X)
                draws = deviations(X, predicted, noise) + predicted[..., None]
                for a in np.flatnonzero(unknown.any(axis=0)):
                    draws += (
                        np.sqrt(np.outer(unknown[:, a], self._effects[a]))[..., None] * shocks[a]
                    )
                return draws

        shape = len(self.names), n_draws
        return lambda X, noise=False: self._masked(in_chunks(lambda x: at(x, noise), X, shape))

    def _variances(self, mixture: Mixture, X: Array, predicted: Array) -> tuple[Array, Array]:
        return mixture.errors.variances(mixture, self.fits, X, np.nan_to_num(predicted))

    def _unknown_shares(self, X: Array) -> Array:
        return self.fits[0].held_posterior().seen.unknown_shares(X)

    @property
    def _effects(self) -> Array:
        """Each input's total variance in each output."""
        return self.indices.total.T * self.indices.variances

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
                    chance = self._success(k, X)
                    importance, noise = factor * chance * best.importance, best.noise / chance
                    found.append(replace(best, importance=importance, noise=noise))
            return found

        return replace(planners[leading[0]], beliefs=beliefs, failures=self.failures)

    def _success(self, k: int, X: Array) -> Array | float:
        """Return the chance that a run gives the output of fit k, if it gives any."""
        for each in self.output_failures if self.mixture is None else ():
            if k in each.outputs:
                return np.maximum(1 - each.failures.probability(X), 1e-6)
        return 1.0

    def intervals(
        self,
        level: float,
        seed: int,
        partition: Partition | None = None,
        indices: OutputIndices | None = None,
    ) -> MultiOutputIntervals:
        """Return those of the `indices` of a `partition`, or by default of each input."""
        for fit in self.fits:
            fit.held_posterior()
            fit.check_intervals_hold()
        partition = partition or Partition.read(None, self.inputs.header)
        question = Question(
            indices or self.indices, partition, self.weights, self.standardized, level
        )
        if self.mixture is None:
            return question.of_separate(self.fits, seed)
        return question.of_mixture(self.fits, self.mixture, seed)

    def indices_under(self, law: InputLaw | None, partition: Partition) -> OutputIndices:
        """Return those of each set, under the law of the fit if no `law` is given."""
        return OutputIndices.of(self._terms(law, partition), partition, self.standardized)

    def _terms(self, law: InputLaw | None, partition: Partition) -> OutputTerms:
        expansions, used = [fit.expansion for fit in self.fits], law or InputLaw(self.inputs.laws)
        if self.mixture is not None:
            return OutputTerms.of_components(self.fits, self.mixture, used, partition)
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
            *(each.caution(self.names, self.inputs, law) for each in self.output_failures),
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
        is_own = sets is None and law is None
        indices = self.indices if is_own else self.indices_under(law, partition)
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
            mean=indices.means,
            variance=indices.variances,
            original_mean=self.indices.means.copy(),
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
