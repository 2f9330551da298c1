"""The learners of a numeric response, in turn. One that cannot help the average is not run.

Neither kind can be spared. Real simulators are dense: most inputs matter a little, smoothly. On a
sum of a few small groups the sparse process is orders of magnitude ahead.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._inputs.runs import Runs, cells
from .._parallel import in_background
from .._solver.losses import Response, SquaredLoss
from .._typing import Array, Group
from .averaging import Average, stack
from .dense.kriging import Kriging
from .dense.pooled import Guide
from .dense.recipe import (
    PILOT_SITES,
    Mode,
    from_short_lengths,
    on_more_sites,
    plain_process,
    rich_mode,
    rich_process,
    with_direction,
    with_jumps,
)
from .learner import EVIDENCE_ROWS, Candidate, HeldOut, Learner
from .library import KernelLibrary
from .priors import LINEAR_LENGTH
from .projection.points import near_rows
from .sparse.process import SparseProcess
from .sparse.starts import SEARCH_ROWS, resume_search, search_groups, search_kernels, structure_of
from .sparse.structure import Scope, Structure
from .warps import UNBOUNDED, ResponseWarp

#: With more inputs than this, a response that can be learned at all is sparse.
DENSE_INPUTS = 256
#: With fewer rows, nothing is left to judge the dense process's warps by.
DENSE_ROWS = 4
#: A response rests on a bound if this many sites tie there, and it has this many values.
_TIES, _BOUNDED_VALUES = 3, 8
#: The sparse process's kernels are learned on this many rows.
_KERNEL_ROWS = 400
#: The sparse search gives up when it cannot come within this factor of the dense processes.
_OUT_OF_REACH = 1.5
#: A learner whose error is within this factor of the best may still improve the average.
_USEFUL = 3.0
#: Kernels are worth learning if stock ones come within this factor of the plain process.
_PROMISING = 1.1
#: With so few rows they cost little, and any useful start is followed.
_FEW_ROWS = 64
#: Of many runs, this many sites give the plain process its start, and the sparse ones their mark.
#: Sites are counted among this many rows.
_FIRST_SITES, _SURVEYED_ROWS = 200, 20_000
#: A learner this far behind is not worth a look.
_FAR_BEHIND = 30.0
#: Nor is one whose error on new runs must be this many times another's, whatever it held out.
_OUTDONE = 2.0
#: Each other is looked at on this many new points. Where it strays, its error is taken to be at
#: most this many times the variance that it claims.
_PROBES, _UNSURE = 512, 4.0
#: Sampling does not make up for this factor between the plain process and a sparse one.
_SETTLED = 50.0
#: Nor does it go on if it falls this far behind the others.
_HOPELESS = 2.5
#: Beside the known errors, a sparse process takes at least this share of the error for noise.
_LEAST_UNKNOWN = 0.02
_SQUARES = Response(SquaredLoss())


@dataclass(frozen=True, eq=False)
class Race:
    """What every learner is fitted to. `runs` holds the distinct runs in random order.

    The user `allowed` some groups of the whole `scope`. `report` takes a line after each learner.
    With many runs and `n_jobs`, a worker fits the sparse processes. Other outputs
    may `guide` this one.
    """

    library: KernelLibrary
    runs: Runs
    allowed: Scope
    scope: Scope
    seed: int
    report: Callable[[str], None]
    n_jobs: int | None = None
    guide: Guide | None = None

    @property
    def is_open(self) -> bool:
        return self.guide is None or self.guide.races

    def average(self, candidates: list[Candidate]) -> tuple[Average, HeldOut]:
        """Stack the learners. An average that predicts no better than the mean gives way to it.

        A shared covariance was judged on all the outputs, in which its errors partly cancel.
        """
        sure = min(self._error(each) + self._least_error(each.learner) for each in candidates)
        candidates = [c for c in candidates if self._least_error(c.learner) <= _OUTDONE * sure]
        rows, limit = self.runs.head(EVIDENCE_ROWS), _FAR_BEHIND * min(map(self._error, candidates))
        probes = near_rows(rows.X, self.library.inputs, _PROBES, np.random.default_rng(self.seed))
        tamed = [self._tamed(each, probes) for each in candidates if self._error(each) <= limit]
        model, held_out = stack(tamed, rows)
        constant = self._sparse(Structure({}, {}, {}, {}, 1.0), self.runs)
        if self.is_open and held_out.error(self.runs) >= self._error(constant):
            model, held_out = stack([constant], rows)
        least = model.weights @ [self._least_error(learner) for learner in model.learners]
        held_out = held_out.at_least(float(least), self.runs)
        return replace(model, bounds=response_bounds(self.runs)), held_out

    def from_groups(self, variances: dict[Group, float], best: float) -> list[Candidate]:
        """Return sparse processes that start from groups with these shares of the variance."""
        rows, start = (
            _standardised(self.runs, SEARCH_ROWS),
            structure_of(variances, best, LINEAR_LENGTH),
        )
        structure = resume_search(self.library, rows, _SQUARES, self.scope, start).structure
        sparse = self._reported(self._sparse(structure, self.runs), "sparse process of its groups")
        return [sparse, *self._with_learned_kernels(self.runs, structure, best)]

    def candidates(self) -> list[Candidate]:
        shared = [] if self.guide is None else self.guide.candidates(self.runs)
        return shared + self._own_candidates() if self.is_open or not shared else shared

    def _own_candidates(self) -> list[Candidate]:
        runs = self.runs
        if not 0 < len(self.library.varying) <= DENSE_INPUTS or len(runs) < DENSE_ROWS:
            return self._sparse_candidates(np.inf, _LEAST_UNKNOWN * runs.spread**2)
        is_large = cells(runs.X[:_SURVEYED_ROWS]).max() >= PILOT_SITES
        n_sites = _FIRST_SITES if is_large else PILOT_SITES
        pilot = plain_process(self.library, runs, response_bounds(runs), n_sites)
        held_out = HeldOut.of(pilot.left_out(), pilot.sites.rows.y)
        error = held_out.error(pilot.sites.rows)
        unknown = float(held_out.noises.mean() + _LEAST_UNKNOWN * error * runs.spread**2)
        if not is_large:
            return self._in_turn(pilot, unknown)
        sparse = in_background(
            replace(self, report=print)._sparse_and_lines, (error, unknown), self.n_jobs
        )
        pilot = from_short_lengths(on_more_sites(pilot, runs))
        rich = Mode.of(rich_mode(with_jumps(pilot, runs) or pilot), runs).candidate
        dense = [self._reported(Mode.of(pilot, runs).candidate, "plain dense process")]
        dense.append(self._reported(rich, "rich dense process"))
        found, lines = sparse()
        for line in lines:
            self.report(line)
        return [*found, *dense]

    def _in_turn(self, pilot: Kriging, unknown: float) -> list[Candidate]:
        """With few runs the sparse processes go first, and may spare the sampling.

        Their mark is the `pilot`: on a wave they start as badly, and may end far ahead of all.
        """
        runs, plain = self.runs, Mode.of(pilot, self.runs)
        error = self._error(self._reported(plain.candidate, "plain dense process"))
        found = self._sparse_candidates(error, unknown)
        if (wavy := from_short_lengths(pilot)) is not pilot:
            plain = Mode.of(wavy, runs)
            error = self._error(self._reported(plain.candidate, "dense process of short lengths"))
        jumps, needed, modes = with_jumps(plain.pilot, runs), min(map(self._error, found)), [plain]
        if jumps is None:
            if needed * _SETTLED < error and not plain.is_saturated:
                return found
            if len(self.library.varying) > 1:
                modes.append(Mode.of(with_direction(plain.pilot), runs))
                self._reported(modes[1].candidate, "dense process with a direction")
        dense = [each.candidate for each in modes if not each.is_saturated]
        # A chain does not leave a direction that fits the runs by its many parameters alone.
        start = jumps or (plain if modes[-1].is_saturated else modes[-1]).pilot
        is_needed = not dense or jumps is not None
        rich = rich_process(
            start, self.seed, np.inf if is_needed else _HOPELESS * min(needed, error)
        )
        return [*found, *dense, *([self._reported(rich, "rich dense process")] if rich else [])]

    def _sparse_candidates(self, plain: float, unknown: float) -> list[Candidate]:
        """`plain` is the error to beat, and `unknown` the noise beside any that is known.

        Near copies share whatever a model misses. Taken for independent, they force it through
        every run, which suits only some responses. So they are also tried as clusters.
        """
        runs = self.runs.weighted_by_noise(unknown)
        found = self._sparse_processes(runs, plain)
        if runs.clusters is None and runs.n_units < len(runs):
            found += self._sparse_processes(replace(runs, clusters=runs.units), plain)
        return found

    def _sparse_processes(self, runs: Runs, plain: float) -> list[Candidate]:
        structure, sparse = self._with_stock_kernels(runs, _OUT_OF_REACH * plain)
        error = self._error(sparse)
        is_promising = error < _PROMISING * plain
        is_cheap = len(runs) <= _FEW_ROWS and error < _USEFUL * plain
        # Stock kernels estimate what a scenario shares too roughly to judge by.
        has_scenarios = (
            runs.clusters is not None and cells(runs.X[:_SURVEYED_ROWS]).max() >= runs.n_units
        )
        if is_promising or is_cheap or has_scenarios:
            return [sparse, *self._with_learned_kernels(runs, structure, min(plain, error))]
        return [sparse]

    def _sparse_and_lines(self, plain: float, unknown: float) -> tuple[list[Candidate], list[str]]:
        lines: list[str] = []
        return replace(self, report=lines.append)._sparse_candidates(plain, unknown), lines

    def _tamed(self, candidate: Candidate, probes: Array) -> Candidate:
        """Raise the errors to how far it strays beyond the responses, where it is itself unsure."""
        mean, variance, _ = Average((candidate.learner.thinned(3),), np.ones(1)).moments(probes)
        beyond = mean - np.clip(mean, self.runs.y.min(), self.runs.y.max())
        strayed = np.mean(np.minimum(beyond**2, _UNSURE * variance)) / self.runs.spread**2
        held_out = candidate.held_out.at_least(strayed, self.runs)
        factor = max(float(strayed) / (self._error(candidate) + 1e-30), 1.0)
        return replace(candidate, held_out=replace(held_out, straying=factor))

    def _with_stock_kernels(self, runs: Runs, needed_error: float) -> tuple[Structure, Candidate]:
        library, rows = self.library, _standardised(runs, SEARCH_ROWS)
        structure = search_groups(library, rows, _SQUARES, self.allowed, needed_error).structure
        if self.allowed is not self.scope:
            structure = resume_search(library, rows, _SQUARES, self.scope, structure).structure
        return structure, self._reported(self._sparse(structure, runs), "sparse process")

    def _with_learned_kernels(self, runs: Runs, start: Structure, best: float) -> list[Candidate]:
        """Select the groups again while learning the kernels, unless that cannot help the average.

        It does not replace the stock kernels: on a noisy table its hyperparameters fit the noise.
        """
        many, pilot = _standardised(runs, SEARCH_ROWS), _standardised(runs, _KERNEL_ROWS)
        if len(pilot) > _KERNEL_ROWS:
            return []
        needed = _USEFUL * best * len(many) / len(pilot)
        structure = search_kernels(self.library, pilot, self.scope, start, needed)
        if structure is None:
            return []
        if len(pilot) < len(many):
            structure = resume_search(self.library, many, _SQUARES, self.scope, structure).structure
        return [
            self._reported(self._sparse(structure, runs), "sparse process with learned kernels")
        ]

    def _sparse(self, structure: Structure, runs: Runs) -> Candidate:
        process = SparseProcess.of(structure, self.library, runs, ResponseWarp.standardising(runs))
        return Candidate.at_mode(process, runs, structure.n_parameters)

    def _error(self, candidate: Candidate) -> float:
        return candidate.held_out.error(self.runs)

    def _least_error(self, learner: Learner) -> float:
        return learner.least_error / (self.runs.spread**2 or 1.0)

    def _reported(self, candidate: Candidate, name: str) -> Candidate:
        self.report(f"{name}: held-out 1 − R² {self._error(candidate):.2g}")
        return candidate


def response_bounds(runs: Runs) -> tuple[float, float]:
    """Return the least and the greatest response, each if runs pile up there as nowhere near."""
    distinct = slice(None) if runs.draws is None else np.unique(runs.ranks(), return_index=True)[1]
    values, counts = np.unique(runs.y[distinct], return_counts=True)
    if len(values) < _BOUNDED_VALUES:
        return UNBOUNDED
    rests = (counts[[0, -1]] >= _TIES) & (counts[[0, -1]] > 2 * counts[[1, -2]])
    low, high = np.where(rests, values[[0, -1]], UNBOUNDED).tolist()
    return low, high


def _standardised(runs: Runs, n_rows: int) -> Runs:
    """Return leading rows with y standardised, or all rows if y is constant on those."""
    rows = runs.head(n_rows)
    rows = rows if rows.spread > 0 else runs
    return replace(rows, y=ResponseWarp.standardising(runs)(rows.y))
