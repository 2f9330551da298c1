"""Parts of a declared law in which no run lies."""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, chdtrc

from .._inputs.laws import Law
from .._inputs.survey import FEW_LEVELS
from .._typing import Array, Group
from .case import FALSE_ALARM, Case

#: A model interpolates across less than the first share of a law, which eight even levels leave.
#: It only guesses beyond its runs, so less may lie there.
_WIDEST_HOLE, _MOST_OUTSIDE = 0.15, 0.08
#: Many scattered runs speak for values up to this many mean spacings away.
_REACH = 2
#: Two inputs' laws are each cut in this many parts, and this many of the cells may be empty.
_PARTS, _MOST_EMPTY = 4, 3
#: A level of this few runs is unexplored if each has a squared held-out error this many times the
#: others', and this share of the variance of y.
_FEW_RUNS, _UNPREDICTED, _VISIBLE = 3, 25.0, 0.02


@dataclass(frozen=True)
class _Spread:
    """An input's runs leave these shares of its law: in their widest `hole`, and `outside`.

    They are as good as `n_draws` draws from the law, or they are `planned` and owe nothing to luck.
    """

    hole: float
    outside: float
    n_draws: int
    planned: bool

    @property
    def chance_of_hole(self) -> float:
        return 0.0 if self.planned else (self.n_draws + 1) * (1 - self.hole) ** self.n_draws

    @property
    def chance_of_outside(self) -> float:
        """The chance of so short a range. Its complement has the law Beta(2, n − 1)."""
        return 0.0 if self.planned else float(bdtr(1, self.n_draws, self.outside))


def unexplored_ranges(case: Case) -> dict[int, str]:
    """Describe each input whose runs leave more of its law unexplored than chance would."""
    survey, inputs, laws = case.survey, case.study.inputs, case.study.inputs.compact.laws
    declared = [a for a, law in enumerate(laws) if law.declared and len(law.nodes) > 1]
    found = {a: f"{case.name(a)} never varies" for a in declared if not inputs[a].varies}
    spreads = {
        a: _spread(laws[a], survey.values(a), int(np.sum(~np.isnan(survey.X[:, a]))))
        for a in declared
        if a not in found and survey.n_values[a]
    }
    level = FALSE_ALARM / max(len(spreads), 1)
    # Few runs may be short of one input's ends by luck, but not of many inputs'.
    chances = np.array([each.chance_of_outside for each in spreads.values()])
    chances = chances[chances > level]
    all_short = chdtrc(2 * len(chances), -2 * np.log(chances).sum()) < FALSE_ALARM
    for a, spread in spreads.items():
        values, name = survey.values(a), case.name(a)
        is_short = spread.outside > _MOST_OUTSIDE and (
            all_short or spread.chance_of_outside < level
        )
        has_hole = spread.hole > _WIDEST_HOLE and spread.chance_of_hole < level
        if spread.planned:  # Levels at the middles of equal cells leave one cell's share outside.
            is_short = is_short and spread.outside > 1.5 * spread.hole
        if (is_short or has_hole) and survey.categorical[a]:
            found[a] = f"{name} is never run at some likely levels"
        elif is_short:
            found[a] = (
                f"{name} is run from {values[0]:.4g} to {values[-1]:.4g} only, which leaves out "
                f"{spread.outside:.0%} of its law"
            )
        elif has_hole and len(values) <= FEW_LEVELS:
            found[a] = f"{name} takes only {len(values)} values"
        elif has_hole:
            found[a] = f"{spread.hole:.0%} of the law of {name} lies between two neighbouring runs"
    return found


def scarce_levels(case: Case) -> dict[int, str]:
    """Describe each input with a level of a few runs, none of which could be predicted."""
    runs, found = case.study.runs, {}
    if case.held_out is None:
        return {}
    squares = case.held_out**2
    for a in (a for a in case.leading.tolist() if case.survey.categorical[a]):
        codes, counts = np.unique(runs.X[:, a], return_counts=True)
        for code in codes[(counts > 1) & (counts <= _FEW_RUNS) & ~np.isnan(codes)]:
            own = runs.X[:, a] == code
            usual = np.nanmean(squares[~own])
            if squares[own].min() > max(_UNPREDICTED * usual, _VISIBLE * runs.spread**2):
                level = case.study.inputs[a].decode(np.array([code]))[0]
                found[a] = f"{case.name(a)} is {level!r} in only {own.sum()} runs, unlike the rest"
    return found


def unexplored_pairs(case: Case, known: set[int]) -> dict[Group, str]:
    """Describe pairs of continuous inputs, other than the `known`, that leave a region empty."""
    survey, laws = case.survey, case.study.inputs.compact.laws
    columns = [a for a, e in enumerate(laws) if e.declared and e.continuous and a not in known]
    leading = [k for k, a in enumerate(columns) if a in case.leading]
    if not leading:
        return {}
    parts = np.floor([_PARTS * laws[a].rank(survey.X[:, a]) for a in columns])
    member = (parts[:, None] == np.arange(_PARTS)[:, None]).astype(np.float32)
    counts = member[leading].reshape(-1, len(survey)) @ member.reshape(-1, len(survey)).T
    counts = counts.reshape(len(leading), _PARTS, len(columns), _PARTS)
    n_empty, found = np.sum(counts == 0, axis=(1, 3)), {}
    for row, k in np.argwhere(n_empty > _MOST_EMPTY).tolist():
        pair, empty = (columns[leading[row]], columns[k]), n_empty[row, k]
        n_draws = min(counts[row, :, k].sum(), survey.n_values[list(pair)].max())
        # Given cells are all empty with the first chance. The second factor bounds their choices.
        chance = (1 - empty / _PARTS**2) ** n_draws * 2.0 ** (_PARTS**2)
        if pair[0] == pair[1] or chance > FALSE_ALARM / n_empty.size:
            continue
        # A short Sobol sequence leaves a chequer of empty cells, with runs all around each.
        if not all(map(survey.is_stratified, pair)):
            share = empty / _PARTS**2
            found[tuple(sorted(pair))] = (
                f"no run lies in {share:.0%} of the law of {case.names(pair)}"
            )
    return found


def blind_spots(case: Case) -> list[Array]:
    """Return for each input the open intervals, shape (k, 2), of which its runs say nothing.

    Those are its levels that never occur, or else the wide holes and what lies beyond the ends.
    """
    spots = []
    for a, column in enumerate(case.study.runs.X.T):
        if case.survey.categorical[a]:
            values, widest, margin = np.unique(column[~np.isnan(column)]), 1.0, 0.0
        else:
            values = case.survey.values(a)
            span = np.ptp(values) if len(values) else 0.0
            margin = _REACH * span / len(values) if len(values) > FEW_LEVELS else 0.0
            widest, margin = _WIDEST_HOLE * span, margin + 1e-9 * span
        edges = np.r_[-np.inf, values, np.inf]
        intervals = np.column_stack([edges[:-1] + margin, edges[1:] - margin])
        spots.append(intervals[np.diff(edges) > widest])
    return spots


def out_of_sight(law: Law, blind: Array) -> float:
    """Return the probability of the `blind` intervals, or zero if it is too small to matter."""
    share = float(law.weights @ np.any((blind[:, :1] < law.nodes) & (law.nodes < blind[:, 1:]), 0))
    return share if share > _MOST_OUTSIDE else 0.0


def _spread(law: Law, values: Array, n_rows: int) -> _Spread:
    if not law.continuous:
        # A value stands for its nearest node, from which single precision may have moved it.
        cumulative = np.r_[0, np.cumsum(law.weights)]
        nearest = np.searchsorted((law.nodes[:-1] + law.nodes[1:]) / 2, values)
        below, up_to = cumulative[nearest], cumulative[nearest + 1]
        hole = np.max(below[1:] - up_to[:-1], initial=0.0)
        return _Spread(hole, max(below[0] + 1 - up_to[-1], 0.0), n_rows, planned=False)
    ranks, steps = law.rank(values), np.diff(values)
    # Repeated values are also levels that someone chose if they are evenly spaced.
    is_chosen = len(values) <= FEW_LEVELS or np.ptp(steps) < 0.01 * steps.mean()
    planned = bool(is_chosen and 2 * len(values) <= n_rows)
    hole = np.max(np.diff(ranks), initial=0.0)
    return _Spread(hole, ranks[0] + 1 - ranks[-1], len(values), planned)
