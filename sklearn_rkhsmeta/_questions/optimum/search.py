"""The search for the best designs: an evolution, then sequential quadratic programming.

It runs on the model's mean, which is quick. What the model's doubt takes from each margin is
measured on draws at the best designs so far, and is kept as a back-off from the limits.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from ..._emulator.base import Draws, Emulator
from ..._inputs.inputs import unit_points
from ..._parallel import batches
from ..._typing import Array
from .domain import Domain
from .goals import Goals

#: The evolution judges about this many rows at first, and as many again over its generations.
#: With uncertain inputs, a design takes a row for each realisation.
_DESIGNS, _ROWS, _N_GENERATIONS = 1536, 2**15, 6
#: A list is judged whole if that takes no more rows than this.
_LISTED_ROWS = 2**18
#: The numbers of realisations in the evolution and afterwards, and of rounds of backing off.
_FEW_REALISATIONS, _MANY_REALISATIONS, _N_ROUNDS = 64, 128, 4
#: A front is sought along this many directions.
_DIRECTIONS = 24
#: The share of a sum of the costs that breaks ties in their maximum, and the price of a violation.
_AUGMENTED, _PENALTY = 0.01, 100.0
#: A design is too likely to fail above this risk, unless most designs are no safer.
_RISKY, _SAFER = 0.25, 0.3
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Judged:
    """Some `points`, with their `costs` and `slacks`. The last slack is that of the risk."""

    points: Array
    costs: Array
    slacks: Array

    def plus(self, other: "Judged") -> "Judged":
        return Judged(
            *(
                np.vstack(pair)
                for pair in zip(vars(self).values(), vars(other).values(), strict=True)
            )
        )

    def take(self, rows: Array) -> "Judged":
        return Judged(self.points[rows], self.costs[rows], self.slacks[rows])

    def violations(self, back_off: Array | float = 0.0) -> Array:
        return np.maximum(back_off - self.slacks, 0.0).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Directions:
    """Direction k scores costs c by max_g (c_g − `anchors`_kg) / `widths`_g.

    That is the scalarisation of Pascoletti and Serafini (1984). The anchors lie evenly between the
    ends of a front. One goal has one direction.
    """

    anchors: Array
    widths: Array

    @classmethod
    def across(cls, costs: Array, n_directions: int) -> "Directions":
        ends = costs[np.argmin(costs + 1e-6 * costs.sum(axis=1, keepdims=True), axis=0)]
        least, n_goals = costs.min(axis=0), costs.shape[1]
        widths = np.maximum(ends.max(axis=0) - least, 0.01) if n_goals > 1 else np.ones(1)
        cuts = unit_points(
            max(n_goals - 1, 1), max(n_directions - n_goals, 2), np.random.default_rng(0)
        )
        shares = np.diff(np.sort(cuts[:, : n_goals - 1], axis=1), prepend=0, append=1, axis=1)
        return cls(
            np.unique(np.vstack([ends, shares @ ends]), axis=0) if n_goals > 1 else ends, widths
        )

    def scores(self, costs: Array) -> Array:
        """Return shape (n_directions, n_designs)."""
        excess = (costs - self.anchors[:, None]) / self.widths
        return excess.max(axis=2) + _AUGMENTED * excess.sum(axis=2)


class Search:
    """The `archive` has every point of a `domain` that was judged for the `goals`."""

    def __init__(
        self, goals: Goals, domain: Domain, rng: np.random.Generator, effort: float = 1.0
    ) -> None:
        self._goals, self._domain, self._rng = goals, domain, rng
        emulator, self._most_risk = goals.emulator, 1.0
        self.realisations = goals.realisations(_FEW_REALISATIONS, rng)
        self._source: Emulator | Draws = emulator.rough if goals.uncertain else emulator
        n_designs = int(effort * min(_DESIGNS, _ROWS // len(self.realisations)))
        is_whole = (
            domain.offered is not None
            and len(domain.offered.rows) * len(self.realisations) <= effort**2 * _LISTED_ROWS
        )
        points = domain.spread(_LISTED_ROWS if is_whole else n_designs, rng)
        self._most_risk = max(
            _RISKY, np.quantile(goals.risks(domain.designs(points), self.realisations), _SAFER)
        )
        runs = emulator.seen.rows if emulator.has_posterior and not is_whole else None
        self.archive = self._judged(
            points if runs is None else np.vstack([points, domain.nearest(runs[-n_designs // 4 :])])
        )
        for _ in range(0 if is_whole else _N_GENERATIONS):
            parents = self.archive.points[self.ranked(self.archive)[:, :8].ravel()]
            self.archive = self.archive.plus(
                self._judged(domain.around(parents, n_designs // _N_GENERATIONS, rng))
            )

    def ranked(self, judged: Judged, back_off: Array | float = 0.0) -> Array:
        """Return the order of the designs along each direction. The feasible come first."""
        violations = judged.violations(back_off)
        directions = Directions.across(judged.costs[violations == violations.min()], _DIRECTIONS)
        scores = directions.scores(judged.costs)
        return np.lexsort([scores, np.broadcast_to(violations, scores.shape)])

    def order_of(self, designs: Array) -> Array:
        """Return the order of any designs, the best along each direction first."""
        order = self.ranked(self._of_designs(designs, designs)).T.ravel()
        return order[np.sort(np.unique(order, return_index=True)[1])]

    def leading(self, back_off: Array | float = 0.0, depth: int = 1) -> Array:
        return self.archive.points[np.unique(self.ranked(self.archive, back_off)[:, :depth])]

    def best(self) -> tuple[Judged, Array]:
        """Return the best design or the front, and each one's chance of meeting the limits."""
        goals, n_limits = self._goals, len(self._goals.limits.limited)
        self.realisations = goals.realisations(
            _MANY_REALISATIONS, self._rng, self._domain.designs(self.leading()[:1])[0]
        )
        self._source, source = goals.emulator, self._doubted()
        depth = 1 if len(goals.aimed) > 1 else 2
        wide = 1 if goals.uncertain or len(goals.aimed) > 1 else 32
        back_off, found, chances = np.zeros(self.archive.slacks.shape[1]), [], []
        points = self.leading(depth=depth)
        for number in range(_N_ROUNDS if n_limits else 1):
            polished = self.polished(points, back_off)
            others = [
                self.leading(k * back_off, wide)
                for k in ((1,) if number < _N_ROUNDS - 1 else (1, 2, 8))
            ]
            judged = self._judged(np.vstack([polished, *others]))
            checked, chance = self._checked(judged, source)
            found.append(checked)
            chances.append(chance)
            lost = np.max(
                (judged.slacks - checked.slacks)[self._binding(checked, len(polished))], axis=0
            )
            back_off = np.where(
                lost == 0, 0.0, lost + 0.05 * np.abs(lost - back_off) + 1e-3 * np.abs(lost)
            )
            points = polished
        whole = found[0]
        for each in found[1:]:
            whole = whole.plus(each)
        kept = np.unique(self.ranked(whole)[:, 0])
        kept = kept[_undominated(whole.costs[kept])]
        kept = kept[np.argsort(whole.costs[kept, 0], kind="stable")]
        return whole.take(kept), np.concatenate(chances)[kept]

    def polished(self, points: Array, back_off: Array | float = 0.0) -> Array:
        """Return a local optimum from each point, along the direction that suits it best."""
        if len(self._domain.smooth) == 0:
            return points
        violations = self.archive.violations(back_off)
        directions = Directions.across(
            self.archive.costs[violations == violations.min()], _DIRECTIONS
        )
        scores = directions.scores(self._judged(points).costs)
        pairs = zip(scores.argmin(axis=1), directions.anchors, strict=True)
        starts = (
            list(pairs)
            if len(scores) > 1
            else [(k, directions.anchors[0]) for k in range(len(points))]
        )
        return np.array(
            [
                self._descended(points[k], anchor, directions.widths, back_off)
                for k, anchor in starts
            ]
        )

    def _descended(
        self, start: Array, anchor: Array, widths: Array, back_off: Array | float
    ) -> Array:
        """Minimise t plus a price of v, with each scaled cost under t and violation under v."""
        smooth, n_goals = self._domain.smooth, len(anchor)

        @lru_cache(maxsize=2)
        def measured(key: bytes) -> tuple[Array, Array]:
            """Return the scaled costs and the violations, and their slopes, from one batch."""
            points, u = np.tile(start, (1 + len(smooth), 1)), np.frombuffer(key).clip(0, 1)
            steps = np.where(u > 0.5, -_STEP, _STEP)
            points[:, smooth] = u + np.vstack([0 * u, np.diag(steps)])
            judged = self._judged(points)
            excess = (judged.costs - anchor) / widths
            values = np.hstack(
                [excess + _AUGMENTED * excess.sum(axis=1, keepdims=True), back_off - judged.slacks]
            )
            return values[0], (values[1:] - values[0]).T / steps

        first = measured(start[smooth].tobytes())[0]
        extra = np.eye(2)[1 * (np.arange(len(first)) >= n_goals)]
        slope = np.r_[np.zeros(len(smooth)), 1.0, _PENALTY]
        result = minimize(
            lambda x: (slope @ x, slope),
            np.r_[start[smooth], first[:n_goals].max(), max(first[n_goals:].max(), 0.0)],
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(smooth) + [(None, None), (0, None)],
            constraints={
                "type": "ineq",
                "fun": lambda x: extra @ x[-2:] - measured(x[:-2].tobytes())[0] - 1e-7,
                "jac": lambda x: np.hstack([-measured(x[:-2].tobytes())[1], extra]),
            },
            options={"maxiter": 30 if n_goals == 1 else 8, "ftol": 1e-7 if n_goals == 1 else 1e-5},
        )
        point = start.copy()
        point[smooth] = np.nan_to_num(result.x[:-2]).clip(0, 1)
        return point

    def _judged(self, points: Array) -> Judged:
        return self._of_designs(points, self._domain.designs(points))

    def _of_designs(self, points: Array, designs: Array) -> Judged:
        goals, realisations = self._goals, self.realisations
        Y = goals.response(self._source, designs, realisations.values)
        slacks = goals.slacks(goals.margins(Y), realisations.of_tail)[..., 0]
        safety = self._most_risk - goals.risks(designs, realisations)
        return Judged(
            points, goals.costs(Y, realisations)[..., 0], np.column_stack([slacks, safety])
        )

    def _doubted(self) -> Emulator | Draws:
        """Return enough draws to resolve the reliability, or the mean if there is no posterior."""
        goals = self._goals
        n_draws = (
            32
            if goals.uncertain
            else int(np.clip(20 / (1 - goals.objective.reliability), 400, 4000))
        )
        if not (goals.emulator.has_posterior and len(goals.limits.limited)):
            return goals.emulator
        return goals.emulator.draws(n_draws, self._rng, goals.needed)

    def _checked(self, judged: Judged, source: Emulator | Draws) -> tuple[Judged, Array]:
        """Return the slacks over realisations and draws, and the chance that all limits hold.

        Each slack gives up what the limits lose by having to hold together.
        """
        goals, of_tail = self._goals, self.realisations.of_tail
        if len(goals.limits.limited) == 0:
            return judged, np.ones(len(judged.points))
        values, slacks, chances = self.realisations.values[of_tail > 0], judged.slacks.copy(), []
        for some in batches(len(slacks), 4096 // len(values)):
            margins = goals.margins(
                goals.response(source, self._domain.designs(judged.points[some]), values)
            )
            weights = np.repeat(of_tail[of_tail > 0], margins.shape[3]) / margins.shape[3]
            margins = margins.swapaxes(2, 3).reshape(len(margins), len(weights), -1)
            own, joint = goals.slacks(margins, weights), goals.slacks(margins.min(axis=2), weights)
            slacks[some, :-1] = own - (own.min(axis=1) - joint)[:, None]
            chances.append((margins.min(axis=2) >= 0) @ weights)
        return Judged(judged.points, judged.costs, slacks), np.minimum(np.concatenate(chances), 1.0)

    def _binding(self, checked: Judged, n_polished: int) -> Array:
        """Return the designs whose doubt sets the back-off: the best, or those of a front."""
        if checked.costs.shape[1] > 1:
            return np.arange(n_polished)
        return checked.costs[:n_polished, 0].argmin(axis=0, keepdims=True)


def _undominated(costs: Array) -> Array:
    """Mark the rows that no other beats in every cost. Of equal rows, the first stays."""
    no_worse = np.all(costs[:, None] <= costs, axis=2)
    return ~np.any(no_worse & (~no_worse.T | np.tri(len(costs), k=-1, dtype=bool).T), axis=0)
