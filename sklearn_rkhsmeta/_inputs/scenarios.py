"""Finding rows that share a scenario, as when each is run under several policies or over time."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .runs import cells
from .survey import Survey

#: The mates of this many rows propose sets among this many columns, and this many sets are tried.
_PROBES, _COLUMNS, _TRIED = 24, 64, 6
#: Rows must agree on a set at least this many times as often as they would with its columns
#: shuffled, and this share of the rows must have a mate. Where more rows stand alone, their
#: errors already punish a model that memorises.
_EXCESS, _MATED = 3.0, 0.9
#: Fewer scenarios than this cannot fill five folds. A column of fewer values is a plain factor.
_LEAST_SCENARIOS = 5
#: A cell with more than this share of the rows is a base case or a block of zeros.
_LARGEST_SHARE = 1 / 3
#: Von Neumann's ratio is about 1 for unrelated columns, and below this if one follows the other.
_SMOOTH = 0.3
#: A column is a scenario on its own if it has this many values that look drawn: they are longer
#: than this many digits, and the ratio of their spacings typically changes by this factor.
_DRAWN_VALUES, _ROUND_DIGITS, _UNEVEN = 10, 3, 1.5


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Training rows have one number in `labels` if they agree on all of `columns`."""

    columns: list[int]
    labels: Array


def find_scenarios(survey: Survey, X: Array) -> Scenarios | None:
    """Return the scenarios of the training rows `X`, if the survey shows any."""
    # A survey of a part of the table holds only that part of the mates.
    most_values = len(survey) * (1 - _MATED / 2 * len(survey) / len(X))
    is_repeated = (survey.n_values > 1) & (survey.n_values <= most_values)
    repeated = np.flatnonzero(is_repeated)
    repeated = repeated[np.argsort(-survey.n_values[repeated], kind="stable")][:_COLUMNS]
    if np.sum(survey.n_values[repeated] >= _LEAST_SCENARIOS) == 0:
        return None
    shared = [columns for columns in _shared_sets(survey, repeated) if _are_free(survey, columns)]
    for columns in [*shared, _drawn_columns(survey, repeated)]:
        if not columns:
            continue
        labels = cells(X[:, columns])
        sizes = np.bincount(labels)
        is_spread = len(sizes) >= _LEAST_SCENARIOS and sizes.max() <= _LARGEST_SHARE * len(X)
        if is_spread and sizes[sizes > 1].sum() >= _MATED * len(X):
            return Scenarios(sorted(columns), labels)
    return None


def _shared_sets(survey: Survey, repeated: Array) -> list[list[int]]:
    """Return sets of columns that agree together beyond chance, the most striking first.

    A row's likeliest mate agrees with it on the scenario, and maybe on more by luck. A column
    leaves the set if rows agree on the rest no less strikingly.
    """
    codes, n_rows = survey.codes[:, repeated], len(survey)
    surprise = np.log((n_rows - 1) / (survey.counts[:, repeated].mean(axis=0) - 1))
    rng, proposed = np.random.default_rng(0), Counter[tuple[int, ...]]()
    for row in rng.permutation(n_rows)[:_PROBES]:
        agree = codes == codes[row]
        agree[row] = False
        for _ in range(2):  # The first mate may share the time, and only the second the scenario.
            scores = (agree @ surprise) * (agree.sum(axis=1) > 1)
            if scores.any():
                shared = np.flatnonzero(agree[scores.argmax()])
                proposed[tuple(shared.tolist())] += 1
                agree[:, shared] = False
    # A sum of random integers, one for each value, tells the cells apart in one sort.
    tokens = rng.integers(2**56, size=(codes.max() + 1, len(repeated)))
    tokens = np.take_along_axis(tokens, codes, axis=0)

    def log_excess(members: list[int]) -> float:
        sizes = np.unique(tokens[:, members].sum(axis=1), return_counts=True)[1]
        return float(np.log(sizes @ (sizes - 1) / n_rows / (n_rows - 1)) + surprise[members].sum())

    found = {}
    for proposal, _ in proposed.most_common(_TRIED):
        members, excess = list(proposal), log_excess(list(proposal))
        for k in reversed(proposal):
            rest = [member for member in members if member != k]
            if len(rest) > 1 and (without := log_excess(rest)) >= excess:
                members, excess = rest, without
        if excess >= np.log(_EXCESS):
            found[tuple(members)] = excess
    return [repeated[list(m)].tolist() for m in sorted(found, key=found.__getitem__, reverse=True)]


def _are_free(survey: Survey, columns: list[int]) -> bool:
    """Whether the columns are more than one factor written in several ways.

    A categorical input that names the cells asks for an effect of each. Columns that all follow
    one of them, as a month's sine and cosine do, are that one column. A pick-freeze design mixes
    the draws of all its columns alike.
    """
    first = np.unique(cells(survey.codes[:, columns]), return_index=True)[1]
    n_values, categorical = survey.n_values[columns], survey.categorical[columns]
    rich = np.array(columns)[~categorical & (n_values >= _LEAST_SCENARIOS)]
    if len(rich) < 2 or np.any(categorical & (n_values == len(first))):
        return False
    most = n_values.max()
    is_mixed = _DRAWN_VALUES <= most < len(first) and np.all(survey.n_values == most)
    if is_mixed and not _is_round(survey.values(columns[0])):
        return False
    ranks = np.nan_to_num(survey.ranks[np.ix_(first, rich)], nan=0.5)
    steps = (np.diff(ranks[np.argsort(leader, kind="stable")], axis=0) for leader in ranks.T)
    bound = _SMOOTH * 2 * ranks.var(axis=0)
    return not any(np.all(np.mean(step**2, axis=0) < bound) for step in steps)


def _drawn_columns(survey: Survey, repeated: Array) -> list[int]:
    """Return the columns of random draws that are each used about equally often.

    They must all part the rows alike, and no other column may: they would be its attributes.
    """
    drawn = []
    for a in repeated[~survey.categorical[repeated]].tolist():
        values, sizes = survey.values(a), np.bincount(survey.codes[:, a])
        # Equal groups leave Poisson counts in a survey, whose variance is their mean.
        is_balanced = sizes.max() <= 2 * sizes.min() or sizes.var() <= 2 * sizes.mean()
        if len(values) < _DRAWN_VALUES or not is_balanced:
            continue
        unevenness = np.median(np.abs(np.diff(np.log(np.diff(values)), 2)))
        if unevenness > np.log(_UNEVEN) and not _is_round(values):
            drawn.append(a)
    if not drawn:
        return []
    first, n_values = drawn[0], survey.n_values
    alike = [
        a
        for a in repeated[n_values[repeated] == n_values[first]].tolist()
        if cells(survey.codes[:, [first, a]]).max() == survey.codes[:, first].max()
    ]
    return drawn if alike == drawn else []


def _is_round(values: Array) -> bool:
    is_short = [float(f"{value:.{_ROUND_DIGITS}g}") == value for value in values.tolist()]
    return 2 * sum(is_short) >= len(values)
