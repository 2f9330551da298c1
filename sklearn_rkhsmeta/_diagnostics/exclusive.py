"""Columns that never leave their base values together: sweeps around a base case, and dummies."""

import numpy as np
from scipy.special import comb

from .._inputs.runs import cells
from .._inputs.survey import Survey
from .._typing import Array
from .case import FALSE_ALARM, Case

#: A star design has at most this many centres. With more, the centres themselves explore.
_MOST_CENTRES = 5
#: A few runs away from the sweeps do not mend them: up to this many, and this share of the rows.
_STRAY_RUNS, _STRAY_SHARE = 5, 0.1
#: Only this many columns are compared with each other.
_COLUMNS = 512


def dummy_sets(survey: Survey) -> list[list[int]]:
    """Return sets of columns of zeros and ones that have at most a single 1 in each row."""
    is_binary = (survey.n_values == 2) & np.all((survey.X == 0) | (survey.X == 1), axis=0)
    columns = np.flatnonzero(is_binary)[:_COLUMNS]
    ones = survey.X[:, columns] == 1
    return [
        columns[members].tolist()
        for members in _apart(ones, 0)
        if _beyond_chance(ones, members) and ones[:, members].sum() > len(members)
    ]


def swept_inputs(case: Case, dummies: list[list[int]]) -> list[int]:
    """Return inputs that move one at a time, from one base case or a few."""
    survey, laws = case.survey, case.study.inputs.laws
    top = survey.counts.max(axis=0)
    moved = (2 * survey.counts <= top) & ~np.isnan(survey.X)
    has_base = moved.any(axis=0) & (np.sum(~moved / survey.counts, axis=0).round() <= _MOST_CENTRES)
    has_base &= ~np.isnan(survey.X).any(axis=0)
    has_base[[a for members in dummies for a in members]] = False
    columns = np.flatnonzero(has_base)[:_COLUMNS]
    moved, n_values = moved[:, columns], survey.n_values[columns]
    # Under a declared continuous law, every run would be away from the base in every input.
    is_free = np.array([laws[a].declared and laws[a].continuous for a in columns])
    sets = _apart(moved, 0) + _apart(moved, min(_STRAY_RUNS, _STRAY_SHARE * len(survey)))
    for members in sorted(sets, key=len, reverse=True):
        n_moved = moved[:, members].sum(axis=1)
        if not _has_few_centres(survey.codes[:, columns[members]], moved[:, members]):
            continue
        # A table that is nothing but distinct moves is a plan, however short it is.
        is_whole = len(members) == np.sum(survey.n_values > 1) and n_moved.max() == 1
        is_whole &= survey.counts[:, columns[members]][moved[:, members]].max() == 1
        # Categories and flags that exclude each other are dependent, but are no sweeps.
        n_sweeps = np.sum(~survey.categorical[columns[members]] & (n_values[members] > 2))
        is_planned = is_free[members].all() or (n_sweeps > 1 and _beyond_chance(moved, members))
        if is_whole or (is_planned and np.sum(n_moved > 1) <= _STRAY_RUNS):
            return columns[members].tolist()
    return []


def _apart(marks: Array, tolerance: float) -> list[list[int]]:
    """Gather columns, from left to right, of which no two mark more than `tolerance` rows both."""
    together = marks.T.astype(np.float32) @ marks.astype(np.float32) > tolerance
    np.fill_diagonal(together, True)
    sets, unused = [], np.ones(len(together), dtype=bool)
    while unused.any():
        members, allowed = [], unused.copy()
        while allowed.any():
            members.append(int(allowed.argmax()))
            allowed &= ~together[members[-1]]
        unused[members] = False
        sets.append(members)
    return [members for members in sets if len(members) > 1]


def _beyond_chance(marks: Array, members: list[int]) -> bool:
    """Whether independent columns would have marked more rows together.

    The number of coincidences is about Poisson. The members were picked from among the columns
    between the first and the last, which is allowed for.
    """
    counts, in_row = marks[:, members].sum(axis=0), marks[:, members].sum(axis=1)
    if np.all(in_row == 1) and len(marks) >= 2 * len(members) and 2.0 ** -len(marks) < FALSE_ALARM:
        return True
    expected = (counts.sum() ** 2 - counts @ counts) / 2 / len(marks)
    observed = in_row @ (in_row - 1) / 2
    surprise = expected - observed * (1 + np.log(expected / max(observed, 1e-300)))
    choices = marks.shape[1] * comb(members[-1] - members[0] + 1, len(members))
    return bool(observed < expected and surprise > np.log(choices / FALSE_ALARM))


def _has_few_centres(codes: Array, moved: Array) -> bool:
    """Whether the base values go together. In a composite design they form a factorial."""
    at_rest = codes[~moved.any(axis=1)]
    return len(at_rest) == 0 or cells(at_rest).max() <= max(len(set(c)) for c in at_rest.T)
