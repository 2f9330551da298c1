"""The result of fitting many outputs: its predictions, indices, cautions and summary."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._diagnostics.caution import Caution
from .._fitted.reporting import ANOTHER_LAW, score_text
from .._fitted.result import Fitted
from .._inputs.inputs import Inputs
from .._sensitivity.other_law import InputLaw, moments_under, read_input_law
from .._sensitivity.sets import Partition
from .._typing import Array
from .cautions import constant_outputs, poorly_fitted_outputs, shared_cautions
from .indices import OutputIndices, OutputTerms
from .principal import Mixture
from .summary import MultiOutputSummary


@dataclass(frozen=True, eq=False)
class FittedOutputs:
    """One of the `fits` for each output, or for each component of a `mixture`.

    The outputs have these `names`, `observed_variances` and `validation_r2`. If `standardized`,
    they count equally in an aggregate. The response `is_vector` if it had one axis.
    """

    fits: tuple[Fitted, ...]
    names: tuple[str, ...]
    observed_variances: Array
    validation_r2: Array | None
    standardized: bool
    is_vector: bool
    mixture: Mixture | None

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

    def predict(self, X: Array) -> Array:
        means = np.hstack([fit.loss.mean(fit.expansion.predict(X)) for fit in self.fits])
        return means if self.mixture is None else self.mixture.outputs(means)

    def variance(self, X: Array) -> Array:
        """Return the mean square error for a new observation of each output at each row."""
        if self.mixture is None:
            return np.column_stack([fit.variance(X) for fit in self.fits])
        known = np.column_stack([fit.known_variance(X) for fit in self.fits])
        effects = self.indices.total.T * self.indices.variances
        unknown = self.fits[0].held_posterior().seen.unknown_shares(X) @ effects
        return self.mixture.variances(np.sqrt(known)) + unknown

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
        labels, left_out = self.names, None
        if self.mixture is not None:
            labels = tuple(f"principal component {k + 1}" for k in range(len(self.fits)))
            left_out = self.mixture.left_out / np.maximum(self.observed_variances, 1e-300)
        n_varying = sum(bool(fit.indices) for fit in self.fits)
        return (
            *constant_outputs(self.names, variances),
            *poorly_fitted_outputs(self.names, self.validation_r2, left_out),
            *shared_cautions(labels, [fit.cautions(law) for fit in self.fits], max(n_varying, 1)),
        )

    def summary(self, name: str, sets: Any, input_distribution: Any) -> MultiOutputSummary:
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
