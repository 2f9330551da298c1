"""Scoring a grid of (μ, γ) on held-out rows."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from joblib import effective_n_jobs

from .._criterion import Criterion, Fit, Hint
from .._inputs.runs import Runs
from .._parallel import Progress, run_tasks
from .._solver.losses import Response
from .._solver.working_set import Penalty, Stopping
from .._typing import Array
from .splits import Holdout

#: A held-out set smaller than this is too small to measure its own variance.
_FEW_TEST_ROWS = 10
#: A validation score settles long before the duality gap does, and on a coarser basis. That moves
#: an error by under a percent, which is too much only beside a tolerance below the last.
_LOOSER_TOLERANCE, _COARSER_BASIS, _TIGHT = 30, 8.0, 1e-5
_MANY_GAMMAS = 4
#: Halving μ twice must leave less than this share of the error for the search to go on.
_STILL_GAINING = 0.998

#: Scores a fit, given the rows that it was trained on and those held out. Higher is better.
Scorer = Callable[[Fit, Array, Array], float]


@dataclass(frozen=True)
class Trial:
    """One penalty on one split. `explained` is the share of held-out deviance explained.

    `predictions` has f at the rows that were held out, shape (n_rows, n_outputs).
    """

    score: float
    explained: float
    n_groups: int
    gap: float
    fit_time: float
    score_time: float
    hint: Hint
    predictions: Array


@dataclass
class GridSearch:
    """Collects trials, a batch of penalties at a time. `criterion` is on all the training rows."""

    criterion: Criterion
    response: Response
    holdout: Holdout
    stopping: Stopping
    scorer: Scorer | None
    n_jobs: int | None
    verbose: bool
    first_hint: Hint | None = None
    trials: dict[Penalty, list[Trial]] = field(default_factory=dict)

    @property
    def tol(self) -> float:
        return _LOOSER_TOLERANCE * self.stopping.tol

    def mean_score(self, penalty: Penalty) -> float:
        return float(np.mean([trial.score for trial in self.trials[penalty]]))

    @property
    def best(self) -> Penalty:
        scores = np.array([self.mean_score(penalty) for penalty in self.trials])
        if np.isnan(scores).all():
            raise ValueError("scoring gave NaN at every grid point; try fewer, larger splits.")
        return list(self.trials)[int(np.nanargmax(scores))]

    def run(self, mus: Sequence[float], gammas: Sequence[float]) -> None:
        """Try every pair. Each γ is a path of warm starts down the μ, unless the γ are many.

        A path depends on no other, so the results are the same however the paths are shared out.
        The paths of one task share their blocks.
        """
        mus, splits = sorted(mus, reverse=True), self.holdout.splits
        coarser = 1.0 if self.stopping.tol < _TIGHT else _COARSER_BASIS
        maker = self.criterion.maker(mus[-1], None, coarser)
        n_shares = -(-effective_n_jobs(self.n_jobs) // len(splits))
        tasks = [
            (split, share)
            for split in range(len(splits))
            for share in _shared_out(self._paths(mus, sorted(gammas), split), n_shares)
        ]
        stopping = replace(self.stopping, tol=self.tol)
        label = f"mu from {mus[0]:.3g} to {mus[-1]:.3g}" if self.verbose else None
        progress = None
        if label is not None and effective_n_jobs(self.n_jobs) == 1:
            # Workers can report only whole tasks, but this process can report each fit.
            progress, label = Progress(label, len(mus) * len(gammas) * len(splits)), None
        context = _Context(maker, self.response, stopping, self.holdout, self.scorer, progress)
        found: dict[Penalty, list[Trial]] = {Penalty(m, g): [] for m in mus for g in gammas}
        arguments = [(context, *task) for task in tasks]
        for trials in run_tasks(_run_paths, arguments, n_jobs=self.n_jobs, label=label):
            for penalty, trial in trials.items():
                found[penalty].append(trial)
        self.trials |= found

    def run_until_turn(self, mus: Sequence[float], gammas: Sequence[float], floor: float) -> None:
        """Try the grid, then go on halving μ, down to `floor`, while the lowest is the best."""
        self.run(mus, gammas)
        while self.best.mu == min(mus) > floor and self._still_gaining(gammas):
            mus = sorted({max(min(mus) / 2**step, floor) for step in (1, 2)})
            self.run(mus, gammas)

    def run_in_two_steps(self, mus: Sequence[float], gammas: Sequence[float], floor: float) -> None:
        """The papers' search: every μ at γ = 0, then the other γ at and beside the best μ."""
        self.run_until_turn(mus, [0.0], floor)
        tried = sorted(penalty.mu for penalty in self.trials)
        place = tried.index(self.best.mu)
        if any(gammas):
            self.run(tried[max(0, place - 1) : place + 2], [gamma for gamma in gammas if gamma])

    def _still_gaining(self, gammas: Sequence[float]) -> bool:
        """A noise-free response never turns, but its error levels off."""
        errors: dict[float, float] = {}
        for penalty, trials in self.trials.items():
            error = 1 - float(np.mean([trial.explained for trial in trials]))
            errors[penalty.mu] = min(error, errors.get(penalty.mu, np.inf))
        last, *earlier = (errors[mu] for mu in sorted(errors)[:3])
        return not earlier or last < _STILL_GAINING * earlier[-1]

    def _paths(self, mus: Sequence[float], gammas: Sequence[float], split: int) -> list["_Path"]:
        """Many γ lie so close that each μ is better a path up them. Its cost grows as μ falls."""
        if len(gammas) < _MANY_GAMMAS:
            return [self._path([Penalty(mu, gamma) for mu in mus], 1.0, split) for gamma in gammas]
        return [
            self._path([Penalty(mu, g) for g in gammas], (mus[0] / mu) ** 0.6, split) for mu in mus
        ]

    def _path(self, penalties: list[Penalty], cost: float, split: int) -> "_Path":
        above = [p for p in self.trials if p.gamma == penalties[0].gamma and p.mu > penalties[0].mu]
        nearest = min(above, key=lambda penalty: penalty.mu, default=None)
        hint = self.first_hint if nearest is None else self.trials[nearest][split].hint
        return _Path(penalties, hint, cost)


@dataclass(frozen=True)
class _Path:
    penalties: list[Penalty]
    hint: Hint | None
    cost: float


def _shared_out(paths: Sequence[_Path], n_shares: int) -> list[list[_Path]]:
    """Give each path in turn, the costliest first, to the share that has the least."""
    shares: list[list[_Path]] = [[] for _ in range(min(n_shares, len(paths)))]
    for path in sorted(paths, key=lambda path: -path.cost):
        min(shares, key=lambda share: sum(each.cost for each in share)).append(path)
    return shares


@dataclass(frozen=True, eq=False)
class _Context:
    """What all tasks share. Dask sends a large argument to a worker once, by its `__sizeof__`."""

    maker: Callable[[Runs], Criterion]
    response: Response
    stopping: Stopping
    holdout: Holdout
    scorer: Scorer | None
    progress: Progress | None

    def __sizeof__(self) -> int:
        return int(self.holdout.runs.X.nbytes)


def _run_paths(context: _Context, split: int, paths: Sequence[_Path]) -> dict[Penalty, Trial]:
    response, runs = context.response, context.holdout.runs
    train, test = context.holdout.splits[split]
    criterion, held_out = context.maker(runs.take(train)), runs.take(test)
    baseline = null_deviance(response, held_out if _vary_enough(context.holdout) else runs) or 1.0
    trials = {}
    for path in paths:
        start: Fit | Hint | None = path.hint
        for penalty in path.penalties:
            began = time.perf_counter()
            start = fit = criterion.fit(penalty, context.stopping, start)
            fitted = time.perf_counter()
            predictions = fit.expansion.predict(held_out.X)
            explained = 1 - mean_deviance(response, predictions, held_out) / baseline
            trials[penalty] = Trial(
                explained if context.scorer is None else context.scorer(fit, train, test),
                explained,
                len(fit.expansion.groups),
                fit.gap,
                fitted - began,
                time.perf_counter() - fitted,
                fit.hint,
                predictions,
            )
            if context.progress is not None:
                context.progress.advance()
    return trials


def _vary_enough(holdout: Holdout) -> bool:
    """Whether each held-out set can be its own baseline.

    If one cannot, as with a rare class, none is: the others hold more than their share of it.
    """
    tests = (holdout.runs.y[test] for _, test in holdout.splits)
    return all(len(y) >= _FEW_TEST_ROWS and np.ptp(y) > 0 for y in tests)


def mean_deviance(response: Response, f: Array, runs: Runs) -> float:
    pairs = zip(response.outputs(runs.y), f.T, strict=True)
    return float(sum(runs.weight @ response.loss.deviance(y, f) for y, f in pairs))


def null_deviance(response: Response, runs: Runs) -> float:
    loss, weight = response.loss, runs.weight
    varying = [y for y in response.outputs(runs.y) if np.ptp(y) > 0]
    return float(sum(weight @ loss.deviance(y, loss.constant(y, weight)) for y in varying))
