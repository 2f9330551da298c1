"""Parameters that exist for some options only, such as a kernel's degree in a search log.

Where such a parameter is a gap, the response is the same at any value of it. Filling those gaps
with draws from its law shows a model just that, so the parameter comes to act with its option.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import gammaln

from .._typing import Array
from .input import Input
from .runs import are_among, cells, comparable
from .survey import Survey

#: A numeric column of at most this many values may be an option, as a number of layers is.
_OPTION_VALUES = 16
#: This many columns are tried as the option, and pairs of the second number, fewest values first.
_SINGLES, _PAIRED = 64, 8
#: The options must account for this share of the gaps; the rest may be values that were lost.
_EXPLAINED = 0.9
#: The chance that gaps at random pass for an inactive parameter anywhere in a table.
_CHANCE = 1e-3
#: Fewer draws than this cannot show that the response is flat.
_LEAST_DRAWS = 8


@dataclass(frozen=True, eq=False)
class Switch:
    """Input `column` does not exist where the inputs `deciders` equal a row of `options`."""

    column: int
    deciders: list[int]
    options: Array

    def is_off(self, X: Array) -> Array:
        return are_among(X[:, self.deciders], self.options)


def find_switches(survey: Survey) -> tuple[Switch, ...]:
    """Return the inputs whose gaps one or two options decide. An option may itself be inactive."""
    gaps = np.isnan(survey.X)
    pending = np.flatnonzero(gaps.any(axis=0) & (survey.n_values > 1))
    is_option = (survey.categorical | (survey.n_values <= _OPTION_VALUES)) & (survey.n_values > 1)
    options = sorted(np.flatnonzero(is_option).tolist(), key=survey.n_values.__getitem__)
    singles = [[a] for a in options[:_SINGLES]]
    pairs = [list(pair) for pair in combinations(options[:_PAIRED], 2)]
    switches: list[Switch] = []
    lost = gaps.copy()
    while len(pending) and (
        found := _decided(survey, pending, singles, lost) or _decided(survey, pending, pairs, lost)
    ):
        switches += found
        for switch in found:
            lost[switch.is_off(survey.X), switch.column] = False
        pending = np.setdiff1d(pending, [switch.column for switch in found])
    return tuple(switches)


def filled(
    X: Array, switches: Sequence[Switch], inputs: Sequence[Input], draws: Array | None
) -> tuple[Array, tuple[Switch, ...]]:
    """Return a copy of `X` with stratified draws where an input is off, and the switches used.

    Rows with one number in `draws` get one value, lest the value tell them apart.
    """
    result, used, rng = X.copy(order="F"), [], np.random.default_rng(0)
    for switch in switches:
        rows = np.flatnonzero(switch.is_off(X) & np.isnan(X[:, switch.column]))
        distinct, place = np.unique(rows if draws is None else draws[rows], return_inverse=True)
        if len(distinct) >= _LEAST_DRAWS:
            probabilities = (rng.permutation(len(distinct)) + 0.5) / len(distinct)
            result[rows, switch.column] = inputs[switch.column].draw(probabilities)[place]
            used.append(switch)
    return result, tuple(used)


def _decided(
    survey: Survey, columns: Array, candidates: Sequence[list[int]], lost: Array
) -> list[Switch]:
    """Return the likeliest switch of each column that has one. A `lost` value decides nothing.

    If G of n rows have a gap at random, k given rows all do with the chance C(G, k) / C(n, k).
    Those rows are j of L cells, which could have been chosen in C(L, j) ways.
    """
    gaps = np.isnan(survey.X[:, columns])
    n_gaps = gaps.sum(axis=0)
    best = np.full(len(columns), np.log(_CHANCE / max(len(candidates) * len(columns), 1)))
    switches: dict[int, Switch] = {}
    for deciders in candidates:
        cell = cells(survey.codes[:, deciders])
        order, sizes = np.argsort(cell), np.bincount(cell)
        starts = np.cumsum(sizes) - sizes
        known = ~lost[:, deciders].any(axis=1, keepdims=True)
        empty = np.logical_and.reduceat((gaps & known)[order], starts)
        n_off = sizes @ empty
        log_chance = _log_choose(n_gaps, n_off) - _log_choose(len(survey), n_off)
        log_chance += _log_choose(len(sizes), empty.sum(axis=0))
        for k in np.flatnonzero((n_off >= _EXPLAINED * n_gaps) & (log_chance < best)):
            options = comparable(survey.X[np.ix_(order[starts[empty[:, k]]], deciders)])
            best[k], switches[int(k)] = log_chance[k], Switch(int(columns[k]), deciders, options)
    return list(switches.values())


def _log_choose(n: Array | int, k: Array) -> Array:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
