"""One covariance for many outputs (Gu and Berger, 2016), which pools their evidence."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ..._inputs.runs import Runs
from ..._inputs.study import Study
from ..._typing import Array
from ..cross_validation import Candidate, Folds
from ..library import KernelLibrary
from ..problem import LearningProblem
from ..warps import ResponseWarp
from .axes import Axis
from .inference import chain, mode
from .kriging import Kriging
from .parts import Hyperparameters
from .process import DenseProcess
from .recipe import (
    FOLD_CHAIN,
    FOLD_STEPS,
    PILOT_SITES,
    enriched,
    first_guess,
    with_direction,
    with_varying_noise,
)
from .sites import Sites

#: The steps of the chain that are kept.
_KEPT_STEPS = (60, 160, 30)
#: A curve often depends on its inputs through a few combinations, such as a rate and a delay.
_MOST_DIRECTIONS = 3

HyperDraws = tuple[Hyperparameters, ...]


@dataclass(frozen=True, eq=False)
class Pooled:
    """The `draws` of the hyperparameters that the outputs share.

    They are `refitted` without each of the `folds` of the runs, which are in random order. Run i of
    the study is row `places[i]` of those.
    """

    axes: tuple[Axis, ...]
    draws: HyperDraws
    refitted: tuple[HyperDraws, ...]
    folds: Folds
    places: Array

    @classmethod
    def of(cls, study: Study, columns: Array, samples: bool = True) -> "Pooled":
        """`columns` has a row for each principal component, in the units that weigh them.

        The draws of all the parts are kept, or the plain kernel, or a mixture of both, with a noise
        that varies or not: whichever has the least error on the folds. Unless it `samples`, there
        is only the plain kernel.
        """
        runs, places = study.runs.shuffled(study.seed)
        columns = columns[:, np.unique(places, return_index=True)[1]]
        sizes, library = columns.std(axis=1), KernelLibrary(study)
        columns, sizes = columns / np.linalg.norm(sizes), sizes / np.linalg.norm(sizes)
        axes, folds = tuple(Axis.of(a, library, runs) for a in library.varying), Folds.of(runs)

        def sites_of(rows: Array) -> Sites:
            sites = Sites.of(axes, runs.take(rows), PILOT_SITES, columns[:, rows])
            return replace(sites, n_pooled=float(sizes.sum() ** 2))

        sites = sites_of(np.arange(len(runs)))
        start = first_guess(sites, ResponseWarp.standardising(runs))
        plain = mode(replace(start, parts=start.parts[1:]), sites)
        if not samples:
            return cls(axes, (plain.hyper,), (), folds, places)
        trained = [sites_of(train) for train, _ in folds.splits]
        mixtures = _mixtures(plain, trained, study.seed)
        if (varying := with_varying_noise(plain)) is not None:
            mixtures += _mixtures(varying, trained, study.seed)
        errors = [_held_out_error(each[1:], folds, sites) for each in mixtures]
        draws, *refitted = mixtures[int(np.argmin(errors))]
        return cls(axes, draws, tuple(refitted), folds, places)

    def precision(self, study: Study) -> Array:
        """Return Q of the study's rows, under the first of the draws."""
        rows = np.arange(len(study.runs))
        return Kriging(self.draws[0], Sites.of(self.axes, study.runs)).row_precision(rows)


def _mixtures(plain: Kriging, trained: list[Sites], seed: int) -> list[list[HyperDraws]]:
    """Return the mode, the draws and both together: each of all the sites, then of each fold's."""
    modes: list[HyperDraws] = [(plain.hyper,)]
    modes += [(mode(plain.hyper, sites, FOLD_STEPS).hyper,) for sites in trained]
    sampled = _sampled(plain, trained, seed)
    return [modes, sampled, [one + many[:2] for one, many in zip(modes, sampled, strict=True)]]


def _sampled(plain: Kriging, trained: list[Sites], seed: int) -> list[HyperDraws]:
    """Return draws of all the parts, and those of a chain that goes on with each fold's sites."""
    best = plain
    for _ in range(min(_MOST_DIRECTIONS, len(plain.sites.axes) - 1)):
        directed = with_direction(best)
        if _error([directed]) >= _error([best]):
            break
        best = directed
    steps = chain(Kriging(enriched(best), best.sites), np.random.default_rng(seed))
    kept = list(islice(steps, *_KEPT_STEPS))
    found = [tuple(step.state.hyper for step in kept)]
    for fold, sites in enumerate(trained):
        start = Kriging(found[0][fold % len(kept)], sites)
        steps = chain(start, np.random.default_rng([seed, fold]), kept[-1].squares)
        found.append(tuple(step.state.hyper for step in islice(steps, *FOLD_CHAIN)))
    return found


def _residuals(mixture: list[Kriging]) -> Array:
    return mixture[0].t - np.mean([each.leave_one_out().mean for each in mixture], axis=0)


def _error(mixture: list[Kriging]) -> float:
    return float(np.sum(_residuals(mixture) ** 2 @ mixture[0].sites.rows.weight))


def _held_out_error(refitted: list[HyperDraws], folds: Folds, sites: Sites) -> float:
    """Each row is left out alone, under the hyperparameters that have not seen its fold."""
    error, rows = 0.0, np.arange(len(sites.rows))
    for draws, (_, test) in zip(refitted, folds.splits, strict=True):
        residuals = _residuals([Kriging(draw, sites) for draw in draws])
        error += np.sum(residuals**2 @ (sites.rows.weight * np.isin(rows, test)))
    return float(error)


@dataclass(frozen=True, eq=False)
class Guide:
    """The covariance that is `pooled` over many outputs, as a candidate for one of them.

    Unless that output also `learns_alone`, it has no other candidate. Of many outputs that
    do, the search of each `is_brief`.
    """

    pooled: Pooled
    learns_alone: bool
    log_nugget: float = 0.0
    is_brief: bool = False

    def candidates(self, problem: LearningProblem) -> list[Candidate]:
        pooled = self.pooled
        if (pooled.folds.runs.clusters is None) != (problem.runs.clusters is None):
            return []

        def refit(runs: Runs, fold: int) -> DenseProcess:
            return self._given(pooled.refitted[fold % len(pooled.refitted)], runs, problem)

        return [problem.validated(self._given(pooled.draws, problem.runs, problem), refit)]

    def _given(self, draws: HyperDraws, runs: Runs, problem: LearningProblem) -> DenseProcess:
        warp = ResponseWarp.standardising(problem.runs)
        own = tuple(replace(draw.noisier(self.log_nugget), warp=warp) for draw in draws)
        return DenseProcess(self.pooled.axes, own, (), runs).given(runs)
