"""One covariance for many outputs (Gu and Berger, 2016), which pools their evidence."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ..._inputs.runs import Runs
from ..._inputs.study import Study
from ..._typing import Array
from ..cross_validation import Candidate
from ..learner import EVIDENCE_ROWS
from ..library import KernelLibrary
from ..problem import Problem
from ..warps import ResponseWarp
from .axes import Axis
from .inference import chain, mode
from .kriging import Kriging
from .parts import Hyperparameters
from .process import DenseProcess
from .recipe import PILOT_SITES, enriched, first_guess, from_short_lengths, with_direction
from .sites import Sites

#: The steps of the chain that are kept.
_KEPT_STEPS = (60, 160, 30)
#: Hyperparameters join the mixture if their held-out error is within this factor of the least.
_NEAR = 1.15
#: Each counts as this share of a parameter that the outputs have fitted together.
_COUNT = 0.3


@dataclass(frozen=True, eq=False)
class Pooled:
    """The `draws` of hyperparameters that the outputs share, for runs that are `clustered` or not.

    They have fitted one output as much as `n_parameters` of its own would.
    """

    axes: tuple[Axis, ...]
    draws: tuple[Hyperparameters, ...]
    clustered: bool
    n_parameters: float

    @classmethod
    def of(cls, study: Study, columns: Array, samples: bool = True) -> "Pooled":
        """`columns` has a row for each principal component, in the units that weigh them."""
        runs, columns = _shuffled(study, columns / np.linalg.norm(columns.std(axis=1)))
        library, sizes = KernelLibrary(study, extrapolates=True), columns.std(axis=1)
        axes = tuple(Axis.of(a, library, runs) for a in library.varying)
        sites = Sites.of(axes, runs, PILOT_SITES, columns)
        sites = replace(sites, n_pooled=float(sizes.sum() ** 2 / (sizes @ sizes)))
        start = first_guess(sites, ResponseWarp.standardising(runs))
        modes = [from_short_lengths(mode(replace(start, parts=start.parts[1:]), sites))]
        if len(axes) > 1:
            modes.append(with_direction(modes[0]))
        plain = min(modes, key=lambda each: _error([each]))
        mixtures = [[plain]]
        if samples:
            steps = chain(Kriging(enriched(plain), sites), np.random.default_rng(study.seed))
            drawn = [Kriging(s.state.hyper, sites) for s in islice(steps, *_KEPT_STEPS)]
            mixtures.append(
                [k for k in drawn if _error([k]) < _NEAR**4 * _error([plain])] or [plain]
            )
        least = min(map(_error, mixtures))
        draws = tuple(k.hyper for each in mixtures if _error(each) <= _NEAR * least for k in each)
        count = _COUNT * max(len(draw.point) for draw in draws) / sites.n_pooled
        return cls(axes, draws, runs.clusters is not None, min(count, len(runs) / 4))

    def candidate(self, problem: Problem) -> Candidate:
        runs = problem.runs
        warp = ResponseWarp.standardising(runs)
        draws = tuple(replace(draw, warp=warp) for draw in self.draws)
        process = DenseProcess(self.axes, draws, (), runs).given(runs)
        return problem.validated(process, lambda runs, _: process.given(runs))

    def errors(self, study: Study, columns: Array) -> tuple[Array, float]:
        """Return each column's held-out mean square error, and the noise's share of those."""
        runs, columns = _shuffled(study, columns)
        sites = Sites.of(self.axes, runs, EVIDENCE_ROWS, columns)
        normals = [Kriging(draw, sites).leave_one_out() for draw in self.draws]
        residuals = sites.columns - np.mean([normal.mean for normal in normals], axis=0)
        share = np.mean([np.median(normal.noise / normal.variance) for normal in normals])
        return residuals**2 @ sites.rows.weight, min(float(share), 1.0)

    def precision(self, study: Study) -> Array:
        """Return Q of the study's rows, under the first of the draws."""
        rows = np.arange(len(study.runs))
        return Kriging(self.draws[0], Sites.of(self.axes, study.runs)).row_precision(rows)


@dataclass(frozen=True, eq=False)
class Guide:
    """What one output's fit is told by the others. Unless it `races`, it learns nothing itself."""

    pooled: tuple[Pooled, ...]
    races: bool

    def candidates(self, problem: Problem) -> list[Candidate]:
        return [
            each.candidate(problem)
            for each in self.pooled
            if each.clustered == (problem.runs.clusters is not None)
        ]


def _shuffled(study: Study, columns: Array) -> tuple[Runs, Array]:
    runs, places = study.runs.shuffled(study.seed)
    return runs, columns[:, np.unique(places, return_index=True)[1]]


def _error(mixture: list[Kriging]) -> float:
    residuals = mixture[0].t - np.mean([each.leave_one_out().mean for each in mixture], axis=0)
    return float(np.sum(residuals**2 @ mixture[0].sites.rows.weight))
