"""The recipe for a numeric response: fit dense and sparse processes, average them, and project.

Neither kind can be spared. Real simulators are dense: most inputs matter a little, smoothly. On a
sum of a few small groups the sparse process is orders of magnitude ahead.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._basis.products import ProductFeatures
from .._criterion import Grid
from .._expansion import Expansion
from .._inputs.runs import Runs
from .._inputs.study import Study
from .._parallel import threaded_rows
from .._solver.losses import Response, SquaredLoss
from .._specification import Specification
from .averaging import Average, stack
from .dense.process import DenseProcess
from .learned import Learned, describe_inputs, read_scopes
from .learner import EVIDENCE_ROWS, HeldOut, Learner, cross_validated
from .library import KernelLibrary
from .posterior.base import Seen
from .posterior.regression import RegressionPosterior
from .projection.greedy import project
from .projection.points import near_rows, projection_points
from .projection.shapes import N_SECTIONS, input_shapes
from .projection.shrinkage import GivenWeights, ShrinkageCriterion
from .sparse.process import SparseProcess
from .sparse.starts import SEARCH_ROWS, resume_search, search_groups, search_kernels
from .sparse.structure import Scope, Structure
from .warps import ResponseWarp

#: With ``max_order="auto"``, groups grow to this order.
TOP_ORDER = 6
#: With more inputs than this, a response that can be learned at all is sparse.
_DENSE_INPUTS = 256
#: With fewer rows, nothing is left to judge the dense process's warps by.
_DENSE_ROWS = 4
#: Up to this many rows, a dense process is quick enough to be fitted afresh on each fold.
_REFIT_ROWS = 120
#: The sparse process's kernels are learned on this many rows.
_KERNEL_ROWS = 400
#: That is not tried if, under stock kernels, its error is this many times the dense process's.
_OUT_OF_REACH = 20.0
#: A learner whose error is within this factor of the best may still improve the average.
_USEFUL = 3.0
#: Past this curvature of the dense process's warp, the sparse process is tried on that scale too.
_CURVED = 0.1
#: The expansion may add this share to the model's own error, without the noise's part.
_PROJECTION_SHARE = 0.03
#: That error is taken to be at least these shares of the held-out error and of the variance of y.
_LEAST_SHARE_OF_ERROR, _LEAST_ERROR = 0.05, 1e-8
#: What it does add is measured on this many new points.
_CHECKED_POINTS = 2048
#: The grid drops terms below these shares of the least variance that the rows could show, and
#: its γ those below the last.
_DROPPED_SHARES, _GAMMA_SHARE = (0.003, 0.03, 0.3), 0.003
_SQUARES = Response(SquaredLoss())


@dataclass(frozen=True, eq=False)
class _Candidate:
    learner: Learner
    held_out: HeldOut


@dataclass(frozen=True, eq=False)
class _Task:
    """What every learner is fitted to. `runs` holds the distinct runs in random order."""

    library: KernelLibrary
    runs: Runs
    allowed: Scope
    scope: Scope
    report: Callable[[str], None]

    def error(self, held_out: HeldOut) -> float:
        """Return the mean square of the errors, as a share of the variance of y."""
        rows = self.runs.head(len(held_out.residuals))
        return float(rows.weight @ (held_out.residuals / self.runs.spread) ** 2)

    def judged(self, learner: Learner, name: str, held_out: HeldOut | None = None) -> _Candidate:
        held_out = held_out or learner.held_out(self.runs)
        self.report(f"{name}: held-out 1 − R² {self.error(held_out):.2g}")
        return _Candidate(learner, held_out)

    def warped(self, n_rows: int, warp: ResponseWarp) -> Runs:
        """Return leading rows with y warped, or all rows if y is constant on those."""
        rows = self.runs.head(n_rows)
        rows = rows if rows.spread > 0 else self.runs
        return replace(rows, y=warp(rows.y))

    def sparse(self, structure: Structure, warp: ResponseWarp, name: str) -> _Candidate:
        return self.judged(SparseProcess.of(structure, self.library, self.runs, warp), name)


def learn_regression(
    study: Study, specification: Specification, report: Callable[[str], None]
) -> Learned:
    """Learn the response. `report` takes a line at the end of each stage."""
    (runs, places), header = study.runs.shuffled(study.seed), study.inputs.header
    given_weights = specification.weights_reader(header)
    library = KernelLibrary(study, extrapolates=True)
    task = _Task(library, runs, *read_scopes(specification, header, TOP_ORDER), report)
    model, held_out = _averaged(_candidates(task), task)
    rows, residuals = runs.head(EVIDENCE_ROWS), np.full(len(runs), np.nan)
    residuals[: len(rows)] = held_out.residuals
    error = task.error(held_out) * runs.spread**2
    noise = min(float(rows.weight @ model.noise_variance(rows.X)), error)
    posterior = RegressionPosterior(
        Seen.of(study, library),
        resolution=error * float(runs.weight @ runs.weight),
        model=model,
        coef=np.empty(0),
        error=error,
        noise_variance=noise,
    )
    nothing = Learned(None, None, *describe_inputs({}, {}, len(header)), posterior)
    error_of = partial(_error_of, posterior, runs, study.seed)
    nothing = replace(nothing, residuals=residuals[places], error_of=error_of)
    if not model.kernels:
        return nothing

    own_error = max(error - noise, _LEAST_SHARE_OF_ERROR * error, _LEAST_ERROR * runs.spread**2)
    project = partial(_projected, study, task, model, _PROJECTION_SHARE * own_error, given_weights)
    criterion = project(task.allowed)
    whole = criterion if task.allowed is task.scope else project(task.scope)
    features, order = whole.projection.features, np.argsort(-np.abs(whole.coef), kind="stable")
    ranked = ProductFeatures(features.stack, features.factors[order])
    posterior = replace(posterior, features=ranked, coef=whole.coef[order])
    features = criterion.projection.features
    report(f"expansion: {len(features):,} features in {len(features.groups):,} groups")
    if len(features) == 0:
        return replace(nothing, posterior=posterior)
    least_visible = own_error / len(runs)
    mus = [2 * share * least_visible / criterion.largest_term for share in _DROPPED_SHARES]
    return Learned(
        criterion,
        Grid(mus, [0.0, 2 * np.sqrt(_GAMMA_SHARE * least_visible)], floor=mus[0]),
        *describe_inputs(criterion.term_variances, model.kernels, len(header)),
        posterior,
        float(model.weights @ [learner.optimism(rows) for learner in model.learners]),
        residuals[places],
        error_of,
    )


def _candidates(task: _Task) -> list[_Candidate]:
    """Fit the dense process first: it is quick, and tells the sparse search when to give up."""
    if not 0 < len(task.library.varying) <= _DENSE_INPUTS or len(task.runs) < _DENSE_ROWS:
        structure, sparse = _with_stock_kernels(task, np.inf)
        return [sparse, *_with_learned_kernels(task, structure, [sparse])]
    dense = _dense_candidates(task)
    reach = _OUT_OF_REACH * task.error(dense[0].held_out)
    structure, sparse = _with_stock_kernels(task, reach)
    refined: list[_Candidate] = []
    warped = _with_warp(task, structure, dense[0].learner.warp)
    if task.error(sparse.held_out) <= reach:
        refined = _with_learned_kernels(task, structure, [sparse, dense[0]])
    return [sparse, *refined, *dense, *warped]


def _dense_candidates(task: _Task) -> list[_Candidate]:
    """With few rows an input, the bends alone can fit every row, and so can a wrong set of them.

    Leave-one-out errors then vanish, so the whole fit is repeated on folds.
    """

    def fit(runs: Runs, directed: bool) -> list[Learner]:
        if runs.spread == 0:
            return [process.given(runs) for process in processes]
        process = DenseProcess.fit(task.library, runs)
        return [process, process.with_direction()] if directed else [process]

    processes = fit(task.runs, len(task.library.varying) > 1)
    saturated = [process.is_saturated(task.runs) for process in processes]
    errors: list[HeldOut | None] = [None] * len(processes)
    if any(saturated) and len(task.runs) <= _REFIT_ROWS:
        refits = cross_validated(partial(fit, directed=len(processes) > 1), task.runs)
        errors = [
            refit if needed else None for refit, needed in zip(refits, saturated, strict=True)
        ]
    names = ["dense process", "dense process with a direction"]
    return [task.judged(*entry) for entry in zip(processes, names, errors, strict=False)]


def _with_stock_kernels(task: _Task, needed_error: float) -> tuple[Structure, _Candidate]:
    warp = ResponseWarp.standardising(task.runs)
    rows = task.warped(SEARCH_ROWS, warp)
    structure = search_groups(task.library, rows, _SQUARES, task.allowed, needed_error).structure
    if task.allowed is not task.scope:
        structure = resume_search(task.library, rows, _SQUARES, task.scope, structure).structure
    return structure, task.sparse(structure, warp, "sparse process")


def _with_warp(task: _Task, start: Structure, warp: ResponseWarp) -> list[_Candidate]:
    """A product of effects, which has every interaction, is a sum on the right scale."""
    if abs(warp.curvature) <= _CURVED:
        return []
    rows = task.warped(SEARCH_ROWS, warp)
    structure = resume_search(task.library, rows, _SQUARES, task.scope, start).structure
    return [task.sparse(structure, warp, "sparse process of the warped response")]


def _with_learned_kernels(
    task: _Task, start: Structure, rivals: list[_Candidate]
) -> list[_Candidate]:
    """Select the groups again while learning the kernels, unless that cannot help the average.

    It does not replace the stock kernels: on a noisy table its many hyperparameters fit the noise.
    """
    library, scope, warp = task.library, task.scope, ResponseWarp.standardising(task.runs)
    many, pilot = task.warped(SEARCH_ROWS, warp), task.warped(_KERNEL_ROWS, warp)
    if len(pilot) > _KERNEL_ROWS:
        return []
    rows = task.runs.head(_KERNEL_ROWS)
    on_pilot = [
        task.error(
            c.held_out if len(rows) == len(task.runs) else c.learner.given(rows).held_out(rows)
        )
        for c in rivals
    ]
    structure = search_kernels(library, pilot, scope, start, _USEFUL * min(on_pilot))
    if structure is None:
        return []
    if len(pilot) < len(many):
        structure = resume_search(library, many, _SQUARES, scope, structure).structure
    return [task.sparse(structure, warp, "sparse process with learned kernels")]


def _averaged(candidates: list[_Candidate], task: _Task) -> tuple[Average, HeldOut]:
    """Stack the learners. An average that predicts no better than the mean gives way to it."""
    rows = task.runs.head(EVIDENCE_ROWS)
    model, held_out = stack([c.learner for c in candidates], [c.held_out for c in candidates], rows)
    warp = ResponseWarp.standardising(task.runs)
    constant = SparseProcess.of(Structure({}, {}, {}, {}, 1.0), task.library, task.runs, warp)
    baseline = constant.held_out(task.runs)
    if task.error(held_out) < task.error(baseline):
        return model, held_out
    return stack([constant], [baseline], rows)


def _projected(
    study: Study,
    task: _Task,
    model: Average,
    tolerance: float,
    given_weights: GivenWeights,
    scope: Scope,
) -> ShrinkageCriterion:
    rng = np.random.default_rng(study.seed)
    points = projection_points(model, study.inputs, task.runs, rng)
    through = points.X[rng.choice(len(points.X), N_SECTIONS, replace=False)]
    shapes = input_shapes(model, task.library, through, tolerance)
    target = threaded_rows(model.mean, points.X)
    seeds = model.groups if scope.candidates.complete else [*model.groups, *scope.candidates]
    standardised = (target - target.mean()) / task.runs.spread
    projection = project(
        shapes, points, standardised, tolerance / task.runs.spread**2, scope.allows, seeds
    )
    return ShrinkageCriterion(study, study.runs, model, points, projection, target, given_weights)


def _error_of(posterior: RegressionPosterior, runs: Runs, seed: int, expansion: Expansion) -> float:
    """Add to the model's error the expansion's distance from it, where new rows will fall."""
    rng = np.random.default_rng(seed + 1)
    X = near_rows(runs.X[-EVIDENCE_ROWS:], posterior.seen.inputs, _CHECKED_POINTS, rng)
    distances = expansion.predict(X)[:, 0] - posterior.model.mean(X)
    return float((posterior.error + np.mean(distances**2)) / runs.spread**2)
