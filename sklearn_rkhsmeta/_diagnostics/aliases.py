"""Effects that a fractional factorial cannot tell apart."""

from itertools import combinations

import numpy as np

from .._typing import Array, Group
from .case import Case

#: A two-level column is a factor of a plan if neither level has more than this share of the runs.
_BALANCE = 0.6
#: This many two-level factors are compared, and this many factors of at most the last's levels.
_TWO_LEVEL_FACTORS, _OTHER_FACTORS, _MOST_LEVELS = 128, 24, 8
#: A few aliases make the point; a saturated plan has thousands.
_DESCRIBED = 3


def aliased_effects(case: Case) -> list[str]:
    """Describe main effects and pairs with an alias among them, those of the model first."""
    survey = case.survey
    is_factor = (survey.n_values > 1) & (survey.n_values <= _MOST_LEVELS)
    factors = np.flatnonzero(is_factor & ~np.isnan(survey.X).any(axis=0))
    if len(factors) < 3:
        return []
    factors = factors[np.argsort(-case.total_indices[factors], kind="stable")]
    codes = survey.codes[:, factors]
    has_centre = survey.n_values[factors] == 3
    if has_centre.any():  # Centre points add a level, and undo no alias.
        codes = codes[~np.all(codes[:, has_centre] == 1, axis=1)]
    found = [*_equal_contrasts(codes), *_latin_squares(survey.codes[:, factors])]
    pairs = [[tuple(sorted(factors[list(g)].tolist())) for g in pair] for pair in found]
    place = {group: number for number, group in enumerate(case.expansion.groups)}
    pairs.sort(key=lambda pair: min(place.get(group, len(place)) for group in pair))
    return [
        " cannot be told from ".join(" × ".join(map(case.name, group)) for group in pair)
        for pair in pairs[:_DESCRIBED]
    ]


def _equal_contrasts(codes: Array) -> list[tuple[Group, Group]]:
    """Pair the effects of two-level factors whose columns of ±1 are equal, up to sign.

    Equal columns have equal products with a vector of random integers, and others do not.
    """
    high = codes == codes.max(axis=0)
    is_two_level = np.all(high | (codes == codes.min(axis=0)), axis=0)
    is_balanced = np.abs(high.mean(axis=0) - 0.5) <= _BALANCE - 0.5
    columns = np.flatnonzero(is_two_level & is_balanced)[:_TWO_LEVEL_FACTORS]
    signs = np.column_stack([np.ones(len(codes)), 2.0 * high[:, columns] - 1])
    # A column that repeats another is a case of dependence, and would alias all their products.
    repeats = np.triu(np.abs(signs.T @ signs) == len(codes), 1).any(axis=0)
    signs, columns = signs[:, ~repeats], columns[~repeats[1:]]
    probe = np.random.default_rng(0).integers(2**40, size=len(codes))
    first, second = np.triu_indices(len(signs.T), 1)
    keys = np.abs((signs.T * probe) @ signs)[first, second]
    _, leaders, place = np.unique(keys, return_index=True, return_inverse=True)

    def effect(k: int) -> Group:
        return tuple(int(columns[j - 1]) for j in (first[k], second[k]) if j)

    aliases = np.flatnonzero(leaders[place] != np.arange(len(keys))).tolist()
    return [(effect(leaders[place[k]]), effect(k)) for k in aliases]


def _latin_squares(codes: Array) -> list[tuple[Group, Group]]:
    """Pair a factor with two others that decide it, though it is fully crossed with each."""
    columns = [a for a, column in enumerate(codes.T) if np.ptp(np.bincount(column)) == 0]
    columns, n_levels = columns[:_OTHER_FACTORS], codes.max(axis=0) + 1
    joint = {(a, b): codes[:, a] * n_levels[b] + codes[:, b] for a, b in combinations(columns, 2)}
    crossed = {
        frozenset(pair)
        for pair, cell in joint.items()
        if np.ptp(np.bincount(cell, minlength=n_levels[list(pair)].prod())) == 0
    }
    found: list[tuple[Group, Group]] = []
    for (a, b), cell in joint.items():
        if {a, b} in crossed and max(n_levels[a], n_levels[b]) > 2:
            typical = codes[np.unique(cell, return_index=True)[1]][:, columns]
            decided = np.array(columns)[np.all(typical[cell] == codes[:, columns], axis=0)]
            found += [((c,), (a, b)) for c in decided if {a, c} in crossed and {b, c} in crossed]
    return found
