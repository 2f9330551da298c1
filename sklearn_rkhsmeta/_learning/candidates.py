"""The surrogates that compete for a numeric response, each with its cross-validated residuals.

Neither kind can be spared. Real simulators are dense: most inputs matter a little, smoothly. On a
sum of a few small groups the sparse process is orders of magnitude ahead.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._inputs.runs import cells
from .._parallel import in_background
from .._typing import Group
from .cross_validation import Candidate, mean_square_error
from .dense.kriging import Kriging
from .dense.recipe import (
    PILOT_SITES,
    Mode,
    RichDraws,
    RichMode,
    from_short_lengths,
    on_more_sites,
    plain_process,
    with_direction,
)
from .problem import LearningProblem
from .projection.recipe import leading_groups
from .sparse.recipe import SparseFit

#: With more inputs than this, a response that can be learned at all is sparse.
DENSE_INPUTS = 256
#: With fewer rows, nothing is left to judge the dense process's warps by.
DENSE_ROWS = 4
#: Of many runs, this many sites give the plain process its start, and the sparse one its rival.
#: Sites are counted among this many rows.
_FIRST_SITES, _SURVEYED_ROWS = 200, 20_000
#: Kernels are learned if stock ones come within this factor of the plain dense process.
_PROMISING = 1.1
#: Further parts do not make up for this factor between the plain process and the sparse one.
_OUTCLASSED = 50.0
#: A brief search takes this share of the steps and the draws of the rich process.
_BRIEF_EFFORT = 0.4
#: Of many rows that leave this share of the variance, the further parts would fit only noise.
_NOISY = 0.25
#: Past this many sites, the plain process adds nothing to the one with a direction.
_DIRECTED_SITES = 150


def candidates(
    problem: LearningProblem, report: Callable[[str], None], n_jobs: int | None = None
) -> list[Candidate]:
    """`report` takes a line for each. Of many runs, a worker of `n_jobs` fits the sparse ones."""
    runs, library = problem.runs, problem.library
    if not 0 < len(library.varying) <= DENSE_INPUTS or len(runs) < DENSE_ROWS:
        found = _sparse(problem, np.inf, None)
    else:
        is_large = cells(runs.X[:_SURVEYED_ROWS]).max() >= PILOT_SITES
        plain = plain_process(
            library, runs, problem.bounds, _FIRST_SITES if is_large else PILOT_SITES
        )
        rival, excess = _rival(plain)
        sparse = in_background(
            _sparse, (replace(problem), rival, excess), n_jobs if is_large else 1
        )
        if is_large:
            found = _dense_of_many(problem, plain) | sparse()
        else:
            found = sparse()
            least = min(map(problem.error, found.values()), default=np.inf)
            found |= _dense(problem, plain, least)
        # A greedy search misses many like groups, none of which overcomes its prior odds alone.
        best = min(found.values(), key=problem.error)
        error = problem.error(best)
        if not problem.is_brief and (groups := leading_groups(best.learner, problem, error)):
            found |= _sparse_of_groups(problem, groups, error, excess)
    for name, candidate in found.items():
        report(f"{name}: held-out 1 − R² {problem.error(candidate):.2g}")
    return list(found.values())


def _rival(plain: Kriging) -> tuple[float, float | None]:
    """Return about the plain process's error on new runs, and its variance beyond known errors."""
    rows, predicted = plain.sites.rows, plain.leave_one_out().y_mean
    rows = rows.weighted_by_residuals(rows.y - predicted)
    spare = max(1 - (2 + 1.5 * len(plain.sites.axes)) / len(rows), 0.25)
    return mean_square_error(rows, predicted) / spare**2, rows.unknown_noise


def _sparse(problem: LearningProblem, rival: float, excess: float | None) -> dict[str, Candidate]:
    runs = problem.runs
    # Stock kernels estimate what a cluster shares too roughly to judge by.
    is_rough = runs.n_units < len(runs)
    stock = _no_groups(problem, excess).with_groups(runs, problem.allowed, rival, is_rough)
    if stock is None:
        return {}
    found = {"sparse process": _of_fit(problem, stock)}
    error = problem.error(found["sparse process"])
    is_worth = is_rough or error < _PROMISING * rival
    if is_worth and (learned := stock.with_kernels(runs, min(error, rival))):
        found["sparse process with learned kernels"] = _of_fit(problem, learned)
    return found


def _sparse_of_groups(
    problem: LearningProblem, groups: dict[Group, float], rival: float, excess: float | None
) -> dict[str, Candidate]:
    stock = _no_groups(problem, excess).from_groups(problem.runs, groups, rival)
    fit = stock.with_kernels(problem.runs, rival) or stock
    return {"sparse process of the dense one's groups": _of_fit(problem, fit)}


def _no_groups(problem: LearningProblem, excess: float | None) -> SparseFit:
    start = SparseFit.constant(problem.library, problem.scope, problem.runs)
    return start if excess is None else replace(start, excess=excess)


def _of_fit(problem: LearningProblem, fit: SparseFit) -> Candidate:
    return problem.validated(fit.process(problem.runs), fit.refit)


def _dense(problem: LearningProblem, plain: Kriging, rival: float) -> dict[str, Candidate]:
    plain = from_short_lengths(plain)
    found, n_axes = dict[str, Candidate](), len(plain.sites.axes)
    if _OUTCLASSED * rival < _rival(plain)[0]:
        return found
    if n_axes == 1 or len(plain.sites) < _DIRECTED_SITES:
        found["plain dense process"] = _at_mode(problem, plain)
    if n_axes > 1:
        plain = with_direction(plain)
        found["dense process with a direction"] = _at_mode(problem, plain)
    draws = RichDraws.of(plain, problem.seed, _BRIEF_EFFORT if problem.is_brief else 1.0)
    return found | {"rich dense process": problem.validated(draws.process, draws.refit)}


def _dense_of_many(problem: LearningProblem, plain: Kriging) -> dict[str, Candidate]:
    plain = from_short_lengths(on_more_sites(plain, problem.runs))
    if _rival(plain)[0] > _NOISY:
        return {"plain dense process": _at_mode(problem, plain)}
    rich = RichMode(plain)
    return {"rich dense process": problem.validated(rich.process(problem.runs), rich.refit)}


def _at_mode(problem: LearningProblem, pilot: Kriging) -> Candidate:
    mode = Mode.of(pilot)
    return problem.validated(mode.process(problem.runs), mode.refit)
