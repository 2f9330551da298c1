"""The rows that an emulator would learn the most from."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..._emulator.base import Emulator
from ..._learning.failures import Failures
from ..._learning.posterior.base import row_digests
from ..._learning.posterior.next_runs import Belief, best_runs
from ..._typing import Array

#: The runs are chosen among at least this many rows, and this many for each run.
_LEAST_POOL, _POOL_A_RUN = 1536, 4
#: Rows that come best first need a smaller pool, which also keeps the runs near their aim.
_LEAST_AIMED_POOL = 320
#: A row is risky above this chance of failure, if this share of the rows is safer. The chance is
#: taken this many standard errors above its estimate, since the best runs crowd the boundary.
_RISKY, _SAFER, _MARGIN = 0.25, 0.3, 0.5
#: A variance below this share of the largest is rounding.
_LEAST_VARIANCE = 1e-9
#: The order in which rows are chosen.
_NEW, _UNSAFE, _DONE, _NEVER = range(4)


def pool_size(n_runs: int, is_aimed: bool = False) -> int:
    return max(_LEAST_AIMED_POOL if is_aimed else _LEAST_POOL, _POOL_A_RUN * n_runs)


@dataclass(frozen=True, eq=False)
class Offer:
    """The `rows` that may be run, of which equal ones share their `labels`.

    If they are too many, those with the lowest `keys` are considered, or else any. They are from
    the input law, unless they `are_candidates`.
    """

    rows: Array
    labels: Array
    keys: Array | None = None
    are_candidates: bool = False


@dataclass(frozen=True, eq=False)
class Goal:
    """The variance is to be lowered at these `rows`, with these `weights`.

    If it `is_relative`, what counts at a row is the share of its variance that is left.
    """

    rows: Array
    weights: Array
    is_relative: bool = False


class Aim(Protocol):
    """Where runs are wanted: at some of its `rows`, the first most."""

    rows: Array

    def goal(self) -> Goal: ...

    def keys_of(self, candidates: Array) -> Array:
        """Return a key for each candidate, low where a run may be wanted."""


@dataclass(frozen=True, eq=False)
class Planner:
    """Chooses runs for an `emulator`."""

    emulator: Emulator

    @property
    def failures(self) -> Failures | None:
        return self.emulator.failures

    def choose(
        self, offer: Offer, goal: Goal | None, pending: Array, n_runs: int, rng: np.random.Generator
    ) -> Array:
        """Return the numbers of the best rows of the `offer`.

        The variance is measured where runs succeed, on the `goal` or else on the rows offered. A
        run that failed counts as `pending`: another just beside it would be no use.
        """
        if self.failures is not None and self.failures.count:
            pending = np.vstack([pending, self.failures.rows])
        first = np.unique(offer.labels, return_index=True)[1]
        ranks = self.ranks(offer.rows[first], pending)
        keys = rng.random(len(first)) if offer.keys is None else offer.keys[first]
        kept = np.lexsort([keys, ranks])[: pool_size(n_runs, offer.keys is not None)]
        pool = first[kept]
        if len(pool) < n_runs:
            source = "candidates has" if offer.are_candidates else "The input law gave"
            raise ValueError(f"{source} only {len(pool)} distinct rows, but n_runs is {n_runs}.")
        points = np.vstack([offer.rows[pool], *([] if goal is None else [goal.rows]), pending])
        started = range(len(points) - len(pending), len(points))
        in_loss, all_ranks = np.zeros(len(points)), np.full(len(points), _NEVER)
        all_ranks[: len(pool)], beliefs = ranks[kept], self.emulator.beliefs(points)
        if goal is None:
            in_loss[: len(pool)] = np.bincount(offer.labels)[offer.labels[pool]]
        else:
            in_loss[len(pool) : started.start] = goal.weights
        if goal is not None and goal.is_relative:
            beliefs = _relative(beliefs)
        chances = 1.0 if self.failures is None else 1 - self.failures.probability(points)
        return pool[best_runs(beliefs, in_loss * chances, all_ranks, n_runs, started, chances)]

    def ranks(self, rows: Array, pending: Array, is_bold: bool = False) -> Array:
        """Return 0 for a row worth running, and more if it is likely to fail or was run already.

        If it `is_bold`, a row may have an even chance to fail: the best design often lies just
        there.
        """
        ranks, digests = np.full(len(rows), _NEW), row_digests(rows)
        if self.failures is not None and self.failures.coefficients is not None:
            risks = self.failures.probability(rows, 0.0 if is_bold else _MARGIN)
            ranks[risks > max(0.5 if is_bold else _RISKY, np.quantile(risks, _SAFER))] = _UNSAFE
        if not self.emulator.is_noisy:
            ranks[np.isin(digests, self.emulator.seen.digests)] = _DONE
        ranks[np.isin(digests, row_digests(pending))] = _DONE
        return ranks


def _relative(beliefs: list[Belief]) -> list[Belief]:
    """Scale the beliefs' importance so that their variances add up to 1 at every point."""
    variances = np.sum([each.importance * each.covariance.diagonal() for each in beliefs], axis=0)
    floor = _LEAST_VARIANCE * np.max(variances) + 1e-300
    return [replace(b, importance=b.importance / np.maximum(variances, floor)) for b in beliefs]
