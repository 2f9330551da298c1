"""The result of fitting one response."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy.special import ndtri

from .._criterion import Fit
from .._diagnostics.case import Case
from .._diagnostics.caution import Caution
from .._diagnostics.design import Design, design_caution
from .._diagnostics.examine import examine
from .._diagnostics.failed import failed_caution
from .._diagnostics.fit import constant_caution, few_runs_caution, poor_fit_caution
from .._diagnostics.rounding import SOLVED, without_negligible
from .._expansion import Expansion
from .._inputs.inputs import Inputs
from .._inputs.runs import Runs
from .._inputs.study import Study
from .._learning.bounds import evident_bounds
from .._learning.failures import Failures
from .._learning.learned import Validation
from .._learning.posterior.base import Posterior
from .._learning.posterior.regression import RegressionPosterior
from .._sensitivity.indices import analyse, by_input
from .._sensitivity.other_law import InputLaw
from .._sensitivity.remainders import with_remainders
from .._solver.losses import Loss, Response
from .._typing import Array, Group
from .atoms import Atoms
from .scenarios import ScenarioEffects
from .value_effects import ValueEffects

_OF_DESIGN = ("design", "dependence")
#: A model with no held-out error has its misfit measured on this many rows.
_MISFIT_ROWS = 1024


@dataclass(frozen=True, eq=False)
class Fitted:
    """An `expansion` of the `inputs`, and all that is known of it. Its methods take encoded rows.

    `indices` has the share of each of its groups by `sobol_method`, the largest first, and
    `overlap` says how far its terms are from orthogonal on the rows. `findings` are the cautions
    that the rows gave, and `design` is what it takes to judge them under another law. The
    response had this `name`, and over the rows the `observed_variance`.
    """

    inputs: Inputs
    loss: Loss
    expansion: Expansion
    indices: dict[Group, float]
    sobol_method: str
    overlap: float
    validation_r2: float | None = None
    posterior: Posterior | None = None
    findings: tuple[Caution, ...] = ()
    design: Design | None = None
    failures: Failures | None = None
    atoms: Atoms | None = None
    name: str = "y"
    observed_variance: float | None = None

    @classmethod
    def of(
        cls,
        fit: Fit,
        inputs: Inputs,
        runs: Runs,
        loss: Loss,
        sobol_method: str,
        scenarios: ScenarioEffects | None = None,
    ) -> "Fitted":
        expansion = without_negligible(fit, runs, loss, SOLVED).expansion
        own = expansion.without_remainders()
        terms = dict(zip(own.groups, own.variances().tolist(), strict=True))
        expansion = expansion if scenarios is None else expansion.plus(scenarios)
        if found := with_remainders(terms, expansion, inputs.compact.laws):
            expansion = expansion.attributed(found[1])
        return cls(inputs.compact, loss, expansion, {}, sobol_method, 0.0).analysed(expansion, runs)

    def analysed(self, expansion: Expansion, runs: Runs) -> "Fitted":
        """Take on another `expansion`, with its indices."""
        found = analyse(expansion, runs, self.sobol_method)
        indices = dict(zip(found.expansion.groups, found.indices.tolist(), strict=True))
        return replace(self, expansion=found.expansion, indices=indices, overlap=found.overlap)

    def examined(self, study: Study, validation: Validation | None = None) -> "Fitted":
        """Find the cautions and the atoms. Only a stack's `validation` can show faulty rows."""
        response = Response(self.loss, len(self.expansion.outputs))
        case = Case(study, response, self.expansion, self.by_input[1])
        if validation is not None and isinstance(self.posterior, RegressionPosterior):
            within, errors = validation.r2_within, study.runs.y - validation.predictions[:, 0]
            scores = None if within is None else (within, validation.r2)
            case = replace(case, held_out=errors, scores=scores, variances=validation.variances)
        findings, design = examine(case)
        if self.validation_r2 is not None and (few := few_runs_caution(study.runs.n_units)):
            findings.append(few)
        if study.attempts is not None:  # The design is all that was tried, whatever came of it.
            runs = study.attempts.runs
            runs = replace(runs, y=self.loss.mean(self.expansion.predict(runs.X)[:, 0]))
            tried, design = examine(
                replace(
                    case, study=replace(study.attempts, runs=runs), held_out=None, variances=None
                )
            )
            findings = [c for c in tried if c.kind in _OF_DESIGN] + [
                c for c in findings if c.kind not in _OF_DESIGN
            ]
        atoms = self._atoms(study, validation) if self.loss.quadratic else None
        examined = replace(self, findings=tuple(findings), design=design, atoms=atoms)
        return replace(examined, name=study.name, observed_variance=study.runs.spread**2)

    def _atoms(self, study: Study, validation: Validation | None) -> Atoms | None:
        runs, posterior = study.runs, self.posterior
        if isinstance(posterior, RegressionPosterior):
            return Atoms.of(runs, posterior.bounds, posterior.error, posterior.noise)
        bounds, some = evident_bounds(runs, study.inputs), runs.at_most(_MISFIT_ROWS, seed=0)
        misfit = self.expansion.sample_errors(some.X, some.y, some.weight)[0]
        held_out = None if validation is None else validation.predictions[:, 0]
        return Atoms.of(runs, bounds, misfit, misfit, held_out)

    def with_failures(self, failures: Failures) -> "Fitted":
        caution = failed_caution(failures, self.inputs)
        findings = self.findings if caution is None else (caution, *self.findings)
        return replace(self, failures=failures, findings=findings)

    @property
    def scenarios(self) -> ScenarioEffects | None:
        return next((r for r in self.expansion.remainders if isinstance(r, ScenarioEffects)), None)

    @property
    def value_effects(self) -> list[ValueEffects]:
        return [each for each in self.expansion.remainders if isinstance(each, ValueEffects)]

    @property
    def general(self) -> Expansion:
        """The function as it is for scenarios that were not run."""
        others = [each for each in self.expansion.remainders if each is not self.scenarios]
        return reduce(Expansion.plus, others, self.expansion.without_remainders())

    @cached_property
    def by_input(self) -> tuple[Array, Array, Array]:
        """Each input's first-order index, total index and Shapley effect."""
        return by_input(list(self.indices), np.array([*self.indices.values()]), len(self.inputs))

    def cautions(self, law: InputLaw | None = None) -> tuple[Caution, ...]:
        """Return every reason for doubt, with the design judged under `law` if one is given."""
        is_constant = not any(self.indices.values())
        found = [
            constant_caution(is_constant),
            poor_fit_caution(self.validation_r2),
            *self.findings,
        ]
        if law is not None and self.design is not None:
            changed = {a: law.laws[a] for a in sorted(law.changed)}
            others = [each for each in found if each is not None and each.kind != "design"]
            found = [design_caution(self.design.under(changed, self.inputs.names)), *others]
        if law is not None and self.failures is not None:
            anew = failed_caution(self.failures, self.inputs, law)
            found = [anew if each and each.kind == "failed" else each for each in found]
        return tuple(caution for caution in found if caution is not None)

    def held_posterior(self) -> Posterior:
        if self.posterior is None:
            raise ValueError(
                "This model holds no posterior. One comes from fitting RKHSMetaModelCV, "
                "COSSORegressorCV or COSSOClassifierCV with kernel='auto'; a model that was saved "
                "without one must be fitted again. For the indices' intervals, "
                "sobol_intervals(model, X, y) learns one."
            )
        return self.posterior

    def check_intervals_hold(self) -> None:
        """Refuse intervals for indices that they would not cover."""
        if self.sobol_method == "ancova":
            raise ValueError(
                "The intervals are for independent inputs, but the model has "
                "sobol_method='ancova'. Fit it with sobol_method='exact'."
            )
        for caution in self.findings:
            if caution.kind == "design":
                raise ValueError(f"No interval would hold, because {caution}")

    def variance(self, X: Array, predicted: Array) -> Array:
        """Return the mean square error of the `predicted` values for a new observation."""
        return self.known_variance(X, predicted) + self.unknown_variances(X).sum(axis=1)

    def known_variance(self, X: Array, predicted: Array) -> Array:
        """Return it without the part of inputs that are missing or beyond their range."""
        filled = self.when_filled(X, predicted[:, None])[:, 0]
        return self.blended(X, lambda p, rows, own: p.variance(X[rows], filled[rows], own))

    def quantiles(self, X: Array, levels: Array) -> Array:
        """Return those of a new observation, one column a level.

        What is unknown of an input spreads them about their median as a normal error would.
        """
        scores, predicted = ndtri(np.r_[0.5, levels]), self.expansion.predict(X)[:, 0]
        filled = self.when_filled(X, predicted[:, None])[:, 0]
        found = self.blended(
            X, lambda p, rows, own: p.quantiles(X[rows], scores, filled[rows], own)
        )
        found += (predicted - filled)[:, None]
        spreads = np.hypot(
            found - found[:, :1], np.outer(np.sqrt(self.unknown_variances(X).sum(axis=1)), scores)
        )
        return np.clip(found[:, :1] + np.sign(scores) * spreads, *self.held_posterior().bounds)[
            :, 1:
        ]

    def noise_variance(self, X: Array) -> Array:
        predicted = self.expansion.without_remainders().predict(self.inputs.filled(X))[:, 0]
        return self.held_posterior().noise_at(X, predicted)

    def when_filled(self, X: Array, predicted: Array) -> Array:
        """Return the predictions, shape (n_rows, n_outputs), as a posterior has them.

        Each missing input is at its median, and nothing has an effect that it does not know of.
        """
        rows, predicted = np.flatnonzero(np.isnan(X).any(axis=1)), predicted.copy()
        scenarios, expansion = self.scenarios, self.expansion
        if scenarios is not None and scenarios.effects.posterior is None:
            rows, expansion = np.union1d(rows, scenarios.near(X)[0]), self.general
        predicted[rows] = expansion.predict(self.inputs.filled(X[rows]))
        for each in self.value_effects:
            predicted -= each.means[each.places(self.inputs.filled(X))]
        return predicted.clip(*self.value_effects[-1].bounds) if self.value_effects else predicted

    def blended(
        self, X: Array, ask: Callable[[Posterior, Array | slice, Array | None], Array]
    ) -> Array:
        """Ask the posterior about some rows of X, with the effect of any scenario near them."""
        result, scenarios = ask(self.held_posterior(), slice(None), None), self.scenarios
        if scenarios is not None and scenarios.effects.posterior is not None:
            rows, clusters, closeness = scenarios.near(X)
            if len(rows):
                own = ask(scenarios.effects.posterior, rows, clusters)
                result[rows] = (closeness * own.T + (1 - closeness) * result[rows].T).T
        return result

    def unknown_variances(self, X: Array) -> Array:
        """Return what each input adds to a row's variance: by a gap, its range or its value."""
        posterior = self.held_posterior()
        effects = self.by_input[1] * self.expansion.variances().sum() + posterior.resolution
        for each in self.value_effects:  # Which rows have a gap is known, and so is its effect.
            effects[each.group] -= each.is_of_gaps * each.variance
        variances = posterior.seen.unknown_shares(X) * np.abs(effects)
        for each in self.value_effects:
            variances[:, each.group[0]] += each.variances.mean(axis=1)[each.places(X)]
        return variances

    def term_doubt(self, X: Array, groups: tuple[Group, ...]) -> tuple[Array, Array]:
        """Return the terms' means and standard deviations, shape (n_rows, n_groups, n_outputs)."""
        means, stds = self.held_posterior().terms(X, groups)
        for each in (each for each in self.value_effects if each.group in groups):
            number, places = groups.index(each.group), each.places(X)
            means[:, number] += each.means[places, : means.shape[2]]
            stds[:, number] = np.hypot(
                stds[:, number], each.variances[places, : means.shape[2]] ** 0.5
            )
        return means, stds
