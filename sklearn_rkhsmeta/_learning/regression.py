"""The recipe for a numeric response.

runs ─▶ candidates ─cross-validate─▶ stack ─▶ noise model ─▶ projection ─▶ criterion
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, erf
from scipy.stats import rankdata

from .._basis.products import ProductFeatures
from .._criterion import Grid
from .._expansion import Expansion
from .._inputs.baseline import Baseline
from .._inputs.inputs import Inputs
from .._inputs.runs import Runs
from .._inputs.study import Study
from .._linalg import unit_rows
from .._specification import Specification
from .._typing import Array
from .bounds import evident_bounds
from .candidates import candidates
from .corrected import corrected_candidates
from .cross_validation import Candidate, Folds, mean_square_error
from .dense.pooled import Guide
from .learned import TOP_ORDER, Learned, Validation, describe_inputs, read_scopes
from .learner import Moments
from .library import KernelLibrary
from .noise import learn_noise
from .posterior.base import Seen
from .posterior.regression import CALIBRATIONS, RegressionPosterior
from .precisions import complete_rows, with_gap_errors, with_tempered_weights
from .problem import LearningProblem
from .projection.points import near_rows
from .projection.recipe import Projector
from .stacking import Stack, stacking_weights

#: Error bars are scaled to this share of the cross-validated error, which comes from fewer runs.
#: They are measured at this many points.
_CALIBRATED_SHARE, _PROBES = 0.8, 256
#: Few errors can be small by luck, so the lower bound rises by this over their number.
_CAUTIOUS_RUNS = 25
#: Bars are compared with this quantile of the held-out errors, which no few runs decide.
_CALIBRATED_LEVEL = 0.8
#: Noise is taken for a signal about this often. A rank correlation is clear at this many standard
#: errors.
_FALSE_ALARM, _CLEAR_RANKS = 0.05, 3.5
#: The error that sets a projection's tolerance is at most this multiple of what the stack claims.
#: Without the noise, it is at least these shares of itself and of the variance of y.
_TRUSTED_CLAIM, _LEAST_SHARE, _LEAST_ERROR = 1.5, 0.05, 1e-8
#: The grid drops terms below these shares of the least variance that the rows could show, and
#: its γ those below the last.
_DROPPED_SHARES, _GAMMA_SHARE = (0.003, 0.03, 0.3), 0.003
#: With no declared law, a short model is worth more than terms that the noise hides. Those below
#: this share of the noise's variance over the number of rows are always dropped.
_HIDDEN_SHARE = 0.1
#: A baseline shows small terms as this many runs would.
_BASELINE_RUNS = 10_000


def learn_regression(
    study: Study,
    specification: Specification,
    report: Callable[[str], None],
    guide: Guide | None = None,
) -> Learned:
    """Learn the response. `report` takes a line at the end of each stage."""
    (runs, places), header = study.runs.shuffled(study.seed), study.inputs.header
    given_weights = specification.weights_reader(header)
    library = KernelLibrary(study)
    scopes = read_scopes(specification, header, TOP_ORDER)
    bounds = specification.response_bounds or evident_bounds(runs, study.inputs)
    tempered = with_tempered_weights(library, runs)
    modelled = with_gap_errors(library, tempered)
    problem = LearningProblem(
        library, modelled, *scopes, bounds, study.seed, guide is not None and guide.is_brief
    )
    corrected = None
    if specification.baseline is not None:  # It goes first, so that a bad one is refused quickly.
        baseline = Baseline.read(specification.baseline, study.inputs)
        corrected = corrected_candidates(study, problem, baseline, report)
    found = [] if guide is None else guide.candidates(problem)
    is_open = guide is None or not found or guide.learns_alone
    if is_open:
        found += candidates(problem, report, specification.n_jobs)
    stacked, unaided = ValidatedStack.of(problem, found, is_open), None
    if corrected is not None:
        stacked, unaided = ValidatedStack.of(problem, found + corrected, is_open), stacked
    posterior, own_error = _posterior(study, problem, stacked, tempered, places)
    if unaided is not None:
        rows = problem.folds[0].rows.by_precision
        errors = (mean_square_error(rows, each.held_out[0].mean) for each in (unaided, stacked))
        posterior = replace(posterior, baseline_errors=tuple(errors))
    validate = Validator(study.inputs, runs, problem.folds, stacked, places)
    nothing = Learned(None, None, *describe_inputs({}, {}, len(header)), posterior, validate)
    if not (stacked.beats_the_mean and stacked.model.kernels):
        return nothing
    projector = Projector(
        study, problem, posterior, own_error, stacked.refit, given_weights, is_open
    )
    criterion, whole = projector.criteria(specification)
    features, order = whole.projection.features, np.argsort(-np.abs(whole.coef), kind="stable")
    ranked = ProductFeatures(features.stack, features.factors[order])
    posterior = replace(posterior, features=ranked, coef=whole.coef[order], missed=whole.missed)
    features = criterion.projection.features
    report(f"expansion: {len(features):,} features in {len(features.groups):,} groups")
    if len(features) == 0:
        return replace(nothing, posterior=posterior)
    least_visible = own_error / (len(runs) if unaided is None else _BASELINE_RUNS)
    noise = min(posterior.noise, posterior.error)  # The second goes by the most precise rows.
    hidden = 0.0 if study.inputs.is_declared else _HIDDEN_SHARE * noise / len(runs)
    mus = [2 * (s * least_visible + hidden) / criterion.largest_term for s in _DROPPED_SHARES]
    return Learned(
        criterion,
        Grid(mus, [0.0, 2 * np.sqrt(_GAMMA_SHARE * least_visible)], floor=mus[0]),
        *describe_inputs(criterion.term_variances, stacked.model.kernels, len(header)),
        posterior,
        validate,
    )


@dataclass(frozen=True, eq=False)
class ValidatedStack:
    """The stacked `model` of some `members`, and what each set of folds `held_out` of it.

    Unless it `beats_the_mean`, that mean is the prediction, and the model gives only the doubt.
    """

    model: Stack
    members: Sequence[Candidate]
    held_out: tuple[Moments, ...]
    beats_the_mean: bool

    @classmethod
    def of(
        cls, problem: LearningProblem, found: Sequence[Candidate], must_beat_mean: bool
    ) -> "ValidatedStack":
        found = found or [problem.constant]
        weights, held_out = stacking_weights(found, problem.folds)
        members, weights = list(compress(found, weights)), weights[weights > 0]
        model = Stack(tuple(each.learner for each in members), weights, problem.bounds)
        beats = not must_beat_mean or _beats_the_mean(problem, held_out)
        return cls(model, members, held_out if beats else problem.constant.held_out, beats)

    def refit(self, runs: Runs) -> Stack:
        return replace(self.model, learners=tuple(each.refit(runs, 0) for each in self.members))


def _beats_the_mean(problem: LearningProblem, held_out: Sequence[Moments]) -> bool:
    """An idle input explains χ² rows' worth of the variance, and two fewer of rows held out.

    The stack must do better than the best of such inputs does by chance. One extreme run can
    decide the squared error, so a clear rank correlation counts too.
    """
    chance = chdtri(1, _FALSE_ALARM / max(len(problem.library.varying), 1)) - 2
    for folds, own, mean in zip(problem.folds, held_out, problem.constant.held_out, strict=True):
        rows = folds.rows.by_precision
        error, null = (mean_square_error(rows, each.mean) for each in (own, mean))
        ranks = unit_rows(rankdata([rows.y, own.mean], axis=1))
        score = (
            ranks[0] @ ranks[1] * np.sqrt(rows.n_units if folds is problem.folds[0] else len(rows))
        )
        if error < null * (1 - min(chance / len(rows), 0.5)) or score > _CLEAR_RANKS:
            return True
    return False


def _posterior(
    study: Study, problem: LearningProblem, stacked: ValidatedStack, runs: Runs, places: Array
) -> tuple[RegressionPosterior, float]:
    """Join the stack and the noise model, and scale the error bars to the held-out errors.

    Also return the stack's error without the noise. One extreme run can raise a held-out error far
    above what the stack claims, and it is then still projected closely. The `runs` are the
    problem's, without the errors of their gaps: those are not the simulator's, nor the surrogate's.
    Run i of the study is their row `places[i]`.
    """
    inputs, model, tested = study.inputs, stacked.model, runs.take(problem.folds[0].tested)
    kept = complete_rows(tested)
    if study.is_wild is not None:
        is_wild = np.bincount(places, study.is_wild) > 0
        kept = kept[~is_wild[problem.folds[0].tested[kept]]]
    rows, held_out = tested.take(kept), stacked.held_out[0].take(kept)
    fitted = model.thinned(2).moments(rows.X)
    noise = learn_noise(inputs, rows, fitted, held_out)
    noises = noise.variance(inputs, rows.X, fitted.mean)
    precise = rows.weighted_by_residuals(rows.y - held_out.mean)
    error = float(precise.weight @ (rows.y - held_out.mean) ** 2)
    shown = float(precise.weight @ (noises if rows.noise_std is None else rows.noise_std**2))
    posterior = RegressionPosterior(
        Seen.of(study, problem.library),
        resolution=error * float(runs.weight @ runs.weight),
        model=model,
        coef=np.empty(0),
        error=error,
        noise_variance=float(rows.weight @ noises),
        noise_model=noise,
        span=(float(runs.y.min()), float(runs.y.max())),
        doubtful=max(error - noise.is_known * shown, 0.0),
    )
    quick, rng = replace(posterior, model=model.thinned(4)), np.random.default_rng(study.seed)
    probes = quick.moments(near_rows(rows.X, inputs, _PROBES, rng))
    calibrations = [_calibration(precise, held_out.mean, probes, shown)]
    for folds, own in zip(problem.folds[1:], stacked.held_out[1:], strict=True):
        tested = runs.take(folds.tested)
        some, precise = tested.head(_PROBES), tested.weighted_by_residuals(tested.y - own.mean)
        calibrations.append(
            _calibration(precise, own.mean, quick.moments(some.X, some.clusters), shown)
        )
    error = min(error, _TRUSTED_CLAIM * np.mean(probes.total))
    own_error = max(error - posterior.noise, _LEAST_SHARE * error, _LEAST_ERROR * runs.spread**2)
    return replace(posterior, calibrations=tuple(calibrations)), float(own_error)


def _calibration(rows: Runs, predicted: Array, claimed: Moments, known: float) -> float:
    """Return the factor on the function's variance at which errors are of the size held out."""
    sizes = abs(rows.y - predicted)
    order = sizes.argsort()
    target = np.interp(_CALIBRATED_LEVEL, np.cumsum(rows.weight[order]), sizes[order])
    noise = claimed.noise if rows.noise_std is None else known

    def excess(factor: float) -> float:
        variance = (factor * np.maximum(claimed.variance, 0) + noise) / _CALIBRATED_SHARE
        return float(_CALIBRATED_LEVEL - np.mean(erf(target / np.sqrt(2 * variance + 1e-300))))

    low, high = CALIBRATIONS[0] + _CAUTIOUS_RUNS / len(rows), CALIBRATIONS[1]
    low = min(low, high)
    if excess(low) >= 0 or excess(high) <= 0:
        return low if excess(low) >= 0 else high
    return float(brentq(excess, low, high, rtol=1e-3))


@dataclass(frozen=True, eq=False)
class Validator:
    """Turns the stack's held-out predictions into those of an expansion of it.

    Run i of the study is row `places[i]` of the `runs`, whose weights are the user's.
    """

    inputs: Inputs
    runs: Runs
    folds: Sequence[Folds]
    stacked: ValidatedStack
    places: Array

    def __call__(self, expansion: Expansion) -> Validation:
        rows, model = self.folds[0].rows, self.stacked.model
        predicted = self.stacked.held_out[0].mean
        if model.kernels and self.stacked.beats_the_mean:
            X = self.inputs.filled(rows.X)
            predicted = predicted + expansion.predict(X)[:, 0] - model.mean(X)
        means = [predicted.clip(*model.bounds), *(each.mean for each in self.stacked.held_out[1:])]
        scores = [
            1 - mean_square_error(self.runs.take(each.tested).by_precision, mean)
            for each, mean in zip(self.folds, means, strict=True)
        ]
        by_run = np.full((len(self.folds[0].runs), 2), np.nan)
        by_run[self.folds[0].tested] = np.column_stack([means[0], self.stacked.held_out[0].total])
        by_run = by_run[self.places]
        return Validation(scores[0], by_run[:, :1], by_run[:, 1], *scores[1:])
