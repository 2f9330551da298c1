"""The inputs of a fitted model whose effect can be told from noise."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs.outputs import read_known_outputs
from .._inputs.response import failed_rows, read_noise, read_weights, successes
from .._inputs.study import Study
from .._inputs.table import read_table
from .._learning.learned import TOP_ORDER, read_scopes
from .._learning.library import KernelLibrary
from .._learning.precisions import with_tempered_weights
from .._search.inputs.recipe import select_inputs
from .._typing import Array
from .model import ANOVAModel, result_of
from .multioutput import MultiOutputMetaModel

#: A model whose held-out error is below this share of the subset's knows more than the subset.
_OUTCLASSED = 0.3
#: Its input is then kept if it explains this many rows' worth of that error, beyond 2 log d.
_LEAST_ROWS = 5.0
#: With fewer runs than this for each input that a model uses, its held-out error is too hopeful.
_RUNS_AN_INPUT = 2


def significant_shares(model: Any, X: Any, y: Any, parameters: Mapping[str, Any]) -> Array:
    """Return a share of the variance by which to rank the inputs, and 0 for those not to keep.

    The `model` was fitted to X and y with these `parameters`.
    """
    if not isinstance(model, MultiOutputMetaModel):
        return _of_response(model, X, y, parameters, 1)
    shares = [
        _of_response(each, X, target, parameters, len(model.estimators_))
        for each, target in zip(model.estimators_, _targets(model, X, y), strict=True)
    ]
    return np.any(shares, axis=0) * np.maximum(model.aggregate_total_indices_, 1e-300)


def _of_response(
    model: ANOVAModel, X: Any, y: Any, parameters: Mapping[str, Any], n_responses: int
) -> Array:
    fitted, specification = result_of(model), model._specification()
    totals, score = fitted.by_input[1], fitted.validation_r2
    failed = failed_rows(y, len(read_table(X)[0].values))
    if (score is not None and not fitted.indices) or np.sum(~failed) < 2:
        return np.zeros(len(totals))
    study = _study(model, X, y, failed, parameters)
    scope, _ = read_scopes(specification, study.inputs.header, TOP_ORDER)
    groups = list(fitted.indices)
    if fitted.loss.quadratic:
        runs = with_tempered_weights(KernelLibrary(study), study.runs.shuffled(study.seed)[0])
        study = replace(study, runs=runs) if runs.n_effective > study.runs.n_effective else study
    subset = select_inputs(study, specification.response, scope, groups, n_responses)
    # The search knows smooth terms only, and these have passed a test of their own.
    found = np.isin(np.arange(len(totals)), [each.group[0] for each in fitted.value_effects])
    subset = replace(subset, shares=np.maximum(subset.shares, found * totals))
    if score is None or not fitted.loss.quadratic or 1 - score > _OUTCLASSED * subset.error:
        return subset.shares
    if study.runs.n_units < _RUNS_AN_INPUT * np.count_nonzero(totals):
        return subset.shares
    # A precise simulator has effects that are smaller than what a few features miss.
    least = (2 * np.log(len(totals) * n_responses) + _LEAST_ROWS) * (1 - score)
    return totals * (study.runs.n_units * totals > max(least, 0.0))


def _study(
    model: ANOVAModel, X: Any, y: Any, failed: Array, parameters: Mapping[str, Any]
) -> Study:
    """Read the rows again as the model did. A row with no response tells nothing."""
    weight, twin = parameters.get("sample_weight"), model._twin()
    if failed.any():
        y, weight = successes(y, failed), read_weights(weight, len(failed)) * ~failed
    stds = read_noise(parameters.get("noise_std"), failed)
    study = twin._read_study(X, y, weight, parameters.get("groups"), stds)
    return study.with_repeats()


def _targets(model: MultiOutputMetaModel, X: Any, y: Any) -> Iterator[Array]:
    """Yield the response of each of the `estimators_`: an output, or a component's scores."""
    Y = read_known_outputs(y, model.output_names_.tolist(), len(read_table(X)[0].values))
    if model.components_ is None:
        yield from Y.T
        return
    centred = np.nan_to_num(Y - model.mean_)
    spreads = np.where(centred.any(axis=0), np.abs(centred).max(axis=0), np.inf)
    scores = (centred / spreads) @ np.linalg.pinv(np.nan_to_num(model.components_) / spreads)
    yield from np.where(np.isnan(Y).all(axis=1), np.nan, scores.T)
