"""From a fitted model of many outputs to its indices, its cautions and its summary."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._diagnostics.caution import Caution
from .._diagnostics.outputs import constant_outputs, poorly_fitted_outputs, shared_cautions
from .._sensitivity.other_law import InputLaw, moments_under, read_input_law
from .._sensitivity.output_summary import MultiOutputSummary
from .._sensitivity.outputs import OutputIndices, OutputTerms
from .._sensitivity.sets import Partition
from .._typing import Array
from .reporting import ANOTHER_LAW, cautions_under


def output_terms(model: Any, law: InputLaw | None = None) -> OutputTerms:
    """Return the terms of each output, under the law of the fit if no `law` is given."""
    expansions = [estimator._expansion for estimator in model.estimators_]
    fitted = InputLaw(model.estimators_[0]._marginals)
    if model.components_ is not None:
        return OutputTerms.of_components(expansions, model.mean_, model.components_, law or fitted)
    moments = [moments_under(expansion, law or fitted) for expansion in expansions]
    terms = [each.terms for each in moments]
    if law is None:  # Each estimator has shared out its variance by its own sobol_method.
        terms = [
            {group: index * each.variances[0] for group, index in estimator.sobol_indices_.items()}
            for estimator, each in zip(model.estimators_, moments, strict=True)
        ]
    return OutputTerms.of_separate(np.array([each.means[0] for each in moments]), terms)


def output_cautions(model: Any, variances: Array, law: InputLaw | None) -> tuple[Caution, ...]:
    names, fits = model.output_names_.tolist(), model.estimators_
    labels, left_out = names, None
    if model.components_ is not None:
        labels = [f"principal component {k + 1}" for k in range(len(fits))]
        whole = model._left_out + np.sum(model.components_**2, axis=0)
        left_out = model._left_out / np.where(whole > 0, whole, 1.0)
    own = [fit._cautions() if law is None else cautions_under(fit, law) for fit in fits]
    n_varying = sum(bool(fit.groups_) for fit in fits)
    return (
        *constant_outputs(names, variances),
        *poorly_fitted_outputs(names, model.validation_r2_, left_out),
        *shared_cautions(labels, own, max(n_varying, 1)),
    )


def output_summary(model: Any, sets: Any, input_distribution: Any) -> MultiOutputSummary:
    first, law = model.estimators_[0], None
    partition = Partition.read({} if sets is None else sets, first._columns)
    if input_distribution is not None:
        law = read_input_law(input_distribution, first._columns, first._marginals)
    terms = None if sets is None and law is None else output_terms(model, law)
    if terms is None:
        indices = _fitted_indices(model)
    else:
        indices = OutputIndices.of(terms, partition, model._is_standardized)
    scores = model.validation_r2_
    summary = MultiOutputSummary(
        _title(model),
        partition.names,
        *indices.aggregate,
        indices.groups,
        _aggregate_score(model),
        output_cautions(model, indices.variances, law),
        output_names=tuple(model.output_names_),
        output_r2=np.full(model.n_outputs_, np.nan) if scores is None else scores.copy(),
        output_first_order=indices.first_order,
        output_total=indices.total,
    )
    if law is None or terms is None:
        return summary
    return replace(
        summary,
        title=summary.title + ANOTHER_LAW,
        mean=terms.means,
        variance=indices.variances,
        original_mean=model._fitted_means.copy(),
        original_variance=model.output_variances_.copy(),
    )


def _fitted_indices(model: Any) -> OutputIndices:
    return OutputIndices(
        model.output_variances_,
        model.first_order_indices_.copy(),
        model.total_indices_.copy(),
        model.shapley_effects_.copy(),
        dict(model.aggregate_sobol_indices_),
    )


def _aggregate_score(model: Any) -> float | None:
    """Average the outputs' scores, with the weights of their observed variances or equally."""
    scores = model.validation_r2_
    if scores is None or np.isnan(scores).all():
        return None
    varies = ~np.isnan(scores)
    weights = None if model._is_standardized else model._observed_variances[varies]
    return float(np.average(scores[varies], weights=weights))


def _title(model: Any) -> str:
    title = f"{type(model).__name__}: {model.n_outputs_:,} outputs of {model.n_features_in_} inputs"
    if model.components_ is not None:
        title += f", by {model.n_components_} principal components"
    score = _aggregate_score(model)
    if score is not None:
        title += (
            f", validation {'R²' if model.estimators_[0]._loss.quadratic else 'D²'} {score:.3f}"
        )
    weighting = "equally" if model._is_standardized else "by variance"
    return f"{title}\nThe indices of inputs and groups weigh the outputs {weighting}"
