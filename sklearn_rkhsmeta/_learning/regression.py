"""The recipe for a numeric response: average the learners of a race, and project the average."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._basis.products import ProductFeatures
from .._criterion import Grid
from .._expansion import Expansion
from .._inputs.runs import Runs
from .._inputs.study import Study
from .._parallel import threaded_rows
from .._specification import Specification
from .._typing import Group
from .averaging import Average
from .dense.pooled import Guide
from .learned import Learned, describe_inputs, read_scopes
from .learner import EVIDENCE_ROWS, HeldOut
from .library import KernelLibrary
from .noise_shape import learn_noise
from .posterior.base import Seen
from .posterior.regression import RegressionPosterior
from .projection.greedy import project
from .projection.points import near_rows, projection_points
from .projection.shapes import N_SECTIONS, input_shapes
from .projection.shrinkage import GivenWeights, ShrinkageCriterion
from .race import Race
from .sparse.structure import Scope

#: With ``max_order="auto"``, groups grow to this order.
TOP_ORDER = 6
#: The choice among learners and their weights has seen the held-out errors too. Apart from the
#: noise, errors on new runs were larger by this share, for a fit that explains nearly all.
_FLATTERY = 0.45
#: The expansion may add this share to the model's own error, without the noise's part.
_PROJECTION_SHARE = 0.03
#: That error is taken to be at least these shares of the held-out error and of the variance of y.
_LEAST_SHARE_OF_ERROR, _LEAST_ERROR = 0.05, 1e-8
#: A model that is precise on the runs is projected closely, however unsure it is of a heavy tail:
#: the doubt raises that error by this factor at most.
_MOST_STRAYING = 10.0
#: A remainder may hold this share of that error, or of the variance, and move no index by much.
_REMAINDER_SHARE, _UNREADABLE = 0.05, 5e-4
#: It is kept if the terms would add this share to the held-out error.
_COSTLY = 0.04
#: What the expansion does add is measured on this many new points.
_CHECKED_POINTS = 512
#: The groups are few if one is this many times the next.
_GAP = 20.0
#: The grid drops terms below these shares of the least variance that the rows could show, and
#: its γ those below the last.
_DROPPED_SHARES, _GAMMA_SHARE = (0.003, 0.03, 0.3), 0.003


def learn_regression(
    study: Study,
    specification: Specification,
    report: Callable[[str], None],
    guide: Guide | None = None,
) -> Learned:
    """Learn the response. `report` takes a line at the end of each stage."""
    (runs, places), header = study.runs.shuffled(study.seed), study.inputs.header
    given_weights = specification.weights_reader(header)
    library = KernelLibrary(study, extrapolates=True)
    scopes = read_scopes(specification, header, TOP_ORDER)
    race = Race(library, runs, *scopes, study.seed, report, specification.n_jobs, guide)
    candidates = race.candidates()
    finish = partial(_learned, study, race, given_weights, specification.is_unlimited)
    learned = finish(*race.average(candidates))
    if race.is_open and (groups := _few_groups(learned, runs)):
        best = min(each.held_out.error(runs) for each in candidates)
        rivals = race.from_groups(groups, best)
        if min(each.held_out.error(runs) for each in rivals) < best:
            learned = finish(*race.average(candidates + rivals))
    assert learned.residuals is not None
    return replace(learned, residuals=learned.residuals[places])


def _few_groups(learned: Learned, runs: Runs) -> dict[Group, float]:
    """Return the leading groups of a dense process, if all the others are within its error.

    The sparse search can miss a sum of many like groups, none of which pays its price alone.
    """
    posterior, criterion = learned.posterior, learned.criterion
    assert isinstance(posterior, RegressionPosterior)
    if not isinstance(criterion, ShrinkageCriterion) or posterior.model.groups:
        return {}
    ranked = sorted(criterion.term_variances.items(), key=lambda entry: -entry[1])
    variances = np.array([variance for _, variance in ranked])
    for count in 1 + np.flatnonzero(variances[:-1] > _GAP * variances[1:]):
        if count < len(runs) / 4 and variances[count:].sum() < 2 * posterior.error:
            return {group: variance / runs.spread**2 for group, variance in ranked[:count]}
    return {}


def _learned(
    study: Study,
    race: Race,
    given_weights: GivenWeights,
    is_unlimited: bool,
    model: Average,
    held_out: HeldOut,
) -> Learned:
    runs, library, header = race.runs, race.library, study.inputs.header
    rows, residuals = runs.head(EVIDENCE_ROWS), np.full(len(runs), np.nan)
    residuals[: len(rows)] = held_out.residuals
    fitted = model.thinned(2).mean(rows.X)
    shape = learn_noise(study.inputs, rows, fitted, held_out)
    error = held_out.error(runs) * runs.spread**2
    noise = float(rows.weight @ shape.variance(study.inputs, rows.X, fitted))
    noise, error = (noise, max(noise, error)) if shape.is_known else (min(noise, error), error)
    error += _FLATTERY * (error - noise) * max(1 - error / runs.spread**2, 0.0) ** 2
    posterior = RegressionPosterior(
        Seen.of(study, library),
        resolution=error * float(runs.weight @ runs.weight),
        model=model,
        coef=np.empty(0),
        error=error,
        noise_variance=noise,
        noise_shape=shape,
        span=(float(runs.y.min()), float(runs.y.max())),
    )
    nothing = Learned(None, None, *describe_inputs({}, {}, len(header)), posterior)
    error_of = partial(_error_of, posterior, runs, study.seed)
    nothing = replace(nothing, residuals=residuals, error_of=error_of)
    if not model.kernels:
        return nothing

    own_error = max(error - noise, _LEAST_SHARE_OF_ERROR * error)
    own_error *= min(1.0, _MOST_STRAYING / held_out.straying)
    own_error = max(own_error, _LEAST_ERROR * runs.spread**2)
    project = partial(_projected, study, race, model, own_error, given_weights)
    has_remainder = is_unlimited and not model.is_sparse
    criterion = whole = project(race.allowed, stands_alone=not has_remainder)
    if has_remainder:
        criterion = replace(whole, most_missed=_COSTLY * max(error, own_error))
    elif race.allowed is not race.scope:
        whole = project(race.scope, stands_alone=False)
    features, order = whole.projection.features, np.argsort(-np.abs(whole.coef), kind="stable")
    ranked = ProductFeatures(features.stack, features.factors[order])
    posterior = replace(posterior, features=ranked, coef=whole.coef[order], missed=whole.missed)
    features = criterion.projection.features
    race.report(f"expansion: {len(features):,} features in {len(features.groups):,} groups")
    if len(features) == 0:
        return replace(nothing, posterior=posterior)
    least_visible = own_error / len(runs)
    mus = [2 * share * least_visible / criterion.largest_term for share in _DROPPED_SHARES]
    return Learned(
        criterion,
        Grid(mus, [0.0, 2 * np.sqrt(_GAMMA_SHARE * least_visible)], floor=mus[0]),
        *describe_inputs(criterion.term_variances, model.kernels, len(header)),
        posterior,
        held_out.optimism,
        residuals,
        error_of,
    )


def _projected(
    study: Study,
    race: Race,
    model: Average,
    own_error: float,
    given_weights: GivenWeights,
    scope: Scope,
    stands_alone: bool,
) -> ShrinkageCriterion:
    """Project the model on the groups of a `scope`, more closely if it `stands_alone`."""
    rng, spread = np.random.default_rng(study.seed), race.runs.spread
    points = projection_points(model, study.inputs, race.runs, rng, race.is_open)
    through = points.X[rng.choice(len(points.X), N_SECTIONS, replace=False)]
    shapes = input_shapes(model, race.library, through, _PROJECTION_SHARE * own_error)
    target = threaded_rows(model.thinned(None).mean, points.X)
    seeds = model.groups if scope.candidates.complete else [*model.groups, *scope.candidates]
    tolerance = enough = _PROJECTION_SHARE * own_error / spread**2
    if not stands_alone:
        enough = max(_REMAINDER_SHARE * own_error / spread**2, _UNREADABLE)

    def allows(group: Group) -> bool:
        """Sparse processes have no other terms than their own."""
        return scope.allows(group) and (not is_sparse or group in groups)

    is_sparse = scope is race.scope and model.is_sparse
    groups = set(model.groups)
    standardised = (target - target.mean()) / spread
    projection = project(shapes, points, standardised, tolerance, enough, allows, seeds)
    return ShrinkageCriterion(
        study, study.runs, model, points, projection, target, given_weights, np.inf
    )


def _error_of(posterior: RegressionPosterior, runs: Runs, seed: int, expansion: Expansion) -> float:
    """Add to the model's error the expansion's distance from it, where new rows will fall."""
    rng = np.random.default_rng(seed + 1)
    X = near_rows(runs.X[-EVIDENCE_ROWS:], posterior.seen.inputs, _CHECKED_POINTS, rng)
    distances = expansion.predict(X)[:, 0] - posterior.model.mean(X)
    return float((posterior.error + np.mean(distances**2)) / runs.spread**2)
