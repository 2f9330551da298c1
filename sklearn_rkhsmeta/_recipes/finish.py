"""From a tuned fit to its result, with the effects of scenarios and of single values."""

from dataclasses import dataclass, replace

import numpy as np

from .._expansion import Expansion
from .._fitted.result import Fitted
from .._fitted.scenarios import Effects, Intercepts, ScenarioEffects, StackEffects
from .._fitted.value_effects import spikes_of, with_value_effects
from .._learning.learned import Validation
from .._learning.posterior.regression import RegressionPosterior
from .._learning.warps import UNBOUNDED
from .._search.grid import mean_deviance, null_deviance
from .._typing import Array, Group
from .job import Job, Method, Tuned

#: The terms are fitted again without spikes that hold this share of the held-out error.
_WORTH_A_REFIT = 0.2


@dataclass(frozen=True, eq=False)
class Finished:
    """What was `tuned`, its `fitted` result, and the `validation` of that result as a whole."""

    tuned: Tuned
    fitted: Fitted
    validation: Validation
    mu_weights: dict[Group, float]


def finished_fit(method: Method, job: Job, sobol_method: str) -> Finished:
    """Tune the method, and again without any spikes in y. The better held-out score is kept."""
    found = [_finished(job, method.tune(job), sobol_method, had_spikes=True)]
    if (y := _without_spikes(job, found[0].tuned)) is not None:
        smoother = replace(job.study, runs=replace(job.study.runs, y=y))
        tuned = method.tune(replace(job, study=smoother))
        found.append(_finished(job, tuned, sobol_method, had_spikes=False))
    best = max(found, key=lambda each: each.validation.r2)
    fitted = best.fitted.examined(job.study, best.validation)
    return replace(best, fitted=replace(fitted, findings=best.tuned.findings + fitted.findings))


def _finished(job: Job, tuned: Tuned, sobol_method: str, had_spikes: bool) -> Finished:
    """Unless the tuned y `had_spikes` as the job's does, its own score is of another response."""
    study, choice, validation = job.study, tuned.choice, tuned.validation
    runs, response = study.runs if job.settings.refit else choice.criterion.runs, job.response
    scenarios = _scenario_effects(job, tuned)
    fitted = Fitted.of(choice.fit, study.inputs, runs, response.loss, sobol_method, scenarios)
    solved = [v for v in fitted.expansion.without_remainders().groups if v not in tuned.added]
    weights = dict(zip(solved, choice.criterion.mu_weights(solved), strict=True))
    if tuned.posterior is not None and job.settings.refit:
        terms, bounds = fitted.expansion, tuned.posterior.bounds
        allowed, monotone = _effect_inputs(job, terms), list(job.signs)
        expansion, added = with_value_effects(terms, study, response, allowed, monotone, bounds)
        if expansion is not terms:
            fitted = fitted.analysed(expansion, runs)
        if expansion is not terms or not had_spikes:
            validation = _scored(job, validation, (validation.predictions + added).clip(*bounds))
    fitted = replace(fitted, validation_r2=validation.r2, posterior=tuned.posterior)
    return Finished(tuned, fitted, validation, {v: weights.get(v, 0.0) for v in fitted.indices})


def _scored(job: Job, validation: Validation, held_out: Array) -> Validation:
    """Return the validation with other `held_out` predictions, and their score."""
    tested = np.flatnonzero(~np.isnan(held_out).any(axis=1))
    if len(tested) == 0:
        return validation
    rows = job.study.runs.take(tested).by_precision
    error = mean_deviance(job.response, held_out[tested], rows)
    r2 = 1 - error / (null_deviance(job.response, rows) or 1.0)
    return replace(validation, r2=r2, predictions=held_out)


def _scenario_effects(job: Job, tuned: Tuned) -> ScenarioEffects | None:
    """A model that the user has limited gets an intercept for each scenario, and no more.

    If a monotone input helps to define the scenarios, even that would be a bump along it.
    """
    study, posterior = job.study, tuned.posterior
    if study.scenarios is None or not job.settings.refit:
        return None
    if job.signs.keys() & set(study.scenarios.columns):
        return None
    is_free = job.specification.is_unlimited and not job.signs and not job.settings.has_grid
    effects: Effects
    if isinstance(posterior, RegressionPosterior) and is_free:
        effects = StackEffects(posterior)
    else:
        effects = Intercepts.of(study, job.response, tuned.choice.fit.expansion)
    return ScenarioEffects.of(study, effects, UNBOUNDED if posterior is None else posterior.bounds)


def _effect_inputs(job: Job, terms: Expansion) -> list[int]:
    """A model that the user has limited gets effects of values only in its main effects."""
    limits = job.specification.groups, job.specification.max_groups
    is_free = all(each is None for each in limits) and not job.settings.has_grid
    return [a for a in range(len(job.study.inputs)) if is_free or (a,) in terms.groups]


def _without_spikes(job: Job, tuned: Tuned) -> Array | None:
    """Return y less any large effects of whole numbers, which bend the terms and pass for noise."""
    posterior, terms = tuned.posterior, tuned.choice.fit.expansion
    if job.holdout is not None or not job.settings.refit:
        return None
    if not isinstance(posterior, RegressionPosterior):
        return None
    allowed = [a for a in _effect_inputs(job, terms) if a not in job.signs]
    spikes = spikes_of(terms, job.study, allowed)
    if spikes.var() <= _WORTH_A_REFIT * posterior.error:
        return None
    return (job.study.runs.y - spikes).clip(*posterior.bounds)
