"""The search for the best designs: an evolution, then sequential quadratic programming.

It runs on the model's mean, or with uncertain inputs on the rough model, which are quick. What the
model's doubt takes from each margin is measured on draws at the best designs so far, and is kept as
a back-off from the limits.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import cycle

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
#: The step of a finite difference, as a share of a range.
_STEP = 1e-4
#: The most steps of a descent, for one goal and for each direction of a front.
_OF_ONE_GOAL, _OF_A_FRONT = 20, 8
#: Its tolerance, in the outputs' spreads. The finite differences could not meet a finer one.
_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Judged:
    """Some `points`, with their `costs` and `slacks`. The last slack is that of the risk."""

    points: Array
    costs: Array
    slacks: Array

    @classmethod
    def joined(cls, *parts: "Judged") -> "Judged":
        return cls(*map(np.vstack, zip(*(vars(each).values() for each in parts), strict=True)))

    def take(self, rows: Array) -> "Judged":
        return Judged(self.points[rows], self.costs[rows], self.slacks[rows])

    def violations(self, back_off: Array | float = 0.0) -> Array:
        return np.maximum(back_off - self.slacks, 0.0).sum(axis=1)

    def directions(self, back_off: Array | float) -> "Directions":
        """Return those across the feasible designs, or else the nearest."""
        violations = self.violations(back_off)
        return Directions.across(self.costs[violations == violations.min()], _DIRECTIONS)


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
        if (n_goals := len(ends)) == 1:
            return cls(ends, np.ones(1))
        cuts = unit_points(n_goals - 1, max(n_directions - n_goals, 2), np.random.default_rng(0))
        shares = np.diff(np.sort(cuts, axis=1), prepend=0, append=1, axis=1)
        widths = np.maximum(ends.max(axis=0) - costs.min(axis=0), 0.01)
        return cls(np.unique(np.vstack([ends, shares @ ends]), axis=0), widths)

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
        emulator, self.realisations = goals.emulator, goals.realisations(_FEW_REALISATIONS, rng)
        self._source = emulator.rough if goals.uncertain else emulator
        n_designs = int(effort * min(_DESIGNS, _ROWS // len(self.realisations)))
        n_listed = np.inf if domain.offered is None else len(domain.offered.rows)
        is_whole = n_listed * len(self.realisations) <= effort**2 * _LISTED_ROWS
        points = domain.spread(_LISTED_ROWS if is_whole else n_designs, rng)
        risks = goals.risks(domain.designs(points), self.realisations)
        self._most_risk = max(_RISKY, np.quantile(risks, _SAFER))
        runs = emulator.seen.rows if emulator.has_posterior and not is_whole else None
        if runs is not None:
            points = np.vstack([points, domain.nearest(runs[-n_designs // 4 :])])
        self.archive = self._judged(points)
        for _ in range(0 if is_whole else _N_GENERATIONS):
            parents = self.archive.points[self.ranked(self.archive)[:, :8].ravel()]
            children = domain.around(parents, n_designs // _N_GENERATIONS, rng)
            self.archive = Judged.joined(self.archive, self._judged(children))

    def ranked(self, judged: Judged, back_off: Array | float = 0.0) -> Array:
        """Return the order of the designs along each direction. The feasible come first."""
        scores = judged.directions(back_off).scores(judged.costs)
        return np.lexsort([scores, np.broadcast_to(judged.violations(back_off), scores.shape)])

    def order_of(self, designs: Array) -> Array:
        """Return the order of any designs, the best along each direction first."""
        order = self.ranked(self._of_designs(designs, designs)).T.ravel()
        return order[np.sort(np.unique(order, return_index=True)[1])]

    def leading(self, back_off: Array | float = 0.0, depth: int = 1) -> Array:
        return self.archive.points[np.unique(self.ranked(self.archive, back_off)[:, :depth])]

    def best(self) -> tuple[Judged, Array]:
        """Return the best design or the front, and each one's chance of meeting the limits."""
        goals, first = self._goals, self._domain.designs(self.leading())[0]
        n_rounds, is_front = _N_ROUNDS if len(goals.limits.limited) else 1, len(goals.aimed) > 1
        self.realisations = goals.realisations(_MANY_REALISATIONS, self._rng, first)
        source = self._doubted()
        n_others = 1 if goals.uncertain or is_front else 32
        back_off, found, chances = np.zeros(self.archive.slacks.shape[1]), [], []
        points = self.leading(depth=1 if is_front else 2)
        for number in range(n_rounds):
            points = self.polished(points, back_off)
            # The last round also tries designs that keep further off, in case no other holds.
            factors = (1, 2, 8) if number == _N_ROUNDS - 1 else (1,)
            others = [self.leading(factor * back_off, n_others) for factor in factors]
            judged = self._judged(np.vstack([points, *others]))
            checked, chance = self._checked(judged, source)
            found.append(checked)
            chances.append(chance)
            lost = (judged.slacks - checked.slacks)[self._binding(checked, len(points))].max(axis=0)
            spare = 0.05 * np.abs(lost - back_off) + 1e-3 * np.abs(lost)
            back_off = np.where(lost == 0, 0.0, lost + spare)
        whole = Judged.joined(*found)
        kept = np.unique(self.ranked(whole)[:, 0])
        kept = kept[_undominated(whole.costs[kept])]
        kept = kept[np.argsort(whole.costs[kept, 0], kind="stable")]
        return whole.take(kept), np.concatenate(chances)[kept]

    def polished(self, points: Array, back_off: Array | float = 0.0) -> Array:
        """Return a local optimum from each point, or for a front one along each direction."""
        if len(self._domain.smooth) == 0:
            return points
        directions = self.archive.directions(back_off)
        if len(directions.anchors) > 1:
            points = points[directions.scores(self._judged(points).costs).argmin(axis=1)]
        pairs = zip(points, cycle(directions.anchors))
        return np.array([self._descended(*pair, directions.widths, back_off) for pair in pairs])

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
            excess += _AUGMENTED * excess.sum(axis=1, keepdims=True)
            values = np.hstack([excess, back_off - judged.slacks])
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
                "fun": lambda x: extra @ x[-2:] - measured(x[:-2].tobytes())[0] - 2 * _TOLERANCE,
                "jac": lambda x: np.hstack([-measured(x[:-2].tobytes())[1], extra]),
            },
            options={"maxiter": _OF_ONE_GOAL if n_goals == 1 else _OF_A_FRONT, "ftol": _TOLERANCE},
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
        if not (goals.emulator.has_posterior and len(goals.limits.limited)):
            return goals.emulator
        n_draws = int(np.clip(20 / (1 - goals.objective.reliability), 400, 4000))
        return goals.emulator.draws(32 if goals.uncertain else n_draws, self._rng, goals.needed)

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
