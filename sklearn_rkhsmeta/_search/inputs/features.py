"""A few features for each shape that the effect of an input, or of a group, may have."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import Enum
from functools import reduce

import numpy as np
from scipy.stats import rankdata

from ..._typing import Array, Group

#: A curve is a sum of this many polynomials of its input's rank.
_DEGREES = 8
#: A categorical input has features for this many of its most frequent levels.
MOST_LEVELS = 100
#: An interaction keeps this many of its products, those of most prior variance.
_MOST_PRODUCTS = 32
#: Of more inputs than this, only the pairs that hold an input of the model are screened.
_INPUTS_FOR_ALL_PAIRS = 600
#: The features of this many terms are kept from one step to the next.
_REMEMBERED = 100


class Shape(Enum):
    """A straight line in the input, or a curve whose degree k has the prior variance k^−value."""

    LINE = 0
    SMOOTH = 4
    WAVY = 1


@dataclass(frozen=True)
class Term:
    group: Group
    shape: Shape


class Features:
    """The features of terms at the encoded rows `X`, each set with shape (n_features, n_rows).

    They are centred, zero at a missing value, and have a total variance of about 1.
    """

    def __init__(self, X: Array, categorical: Array) -> None:
        self._recent: dict[Term, Array] = {}
        is_known = ~np.isnan(X.T)
        self._lines = _standardised(X.T, is_known)
        ranks = np.nan_to_num(rankdata(X.T, axis=1, nan_policy="omit"))
        unit = (2 * ranks - 1) / np.maximum(is_known.sum(axis=1, keepdims=True), 1) - 1
        polynomials = np.polynomial.legendre.legvander(unit * is_known, _DEGREES)[..., 1:]
        self._curves = _standardised(polynomials.transpose(0, 2, 1), is_known[:, None])
        has_levels = categorical & is_known.any(axis=1)
        self._levels = {a: _indicators(X[:, a]) for a in np.flatnonzero(has_levels).tolist()}

    def terms(self, group: Group, shapes: Iterable[Shape] = Shape) -> list[Term]:
        """Levels have no shape, so a group of categorical inputs has a single term."""
        is_shaped = not all(a in self._levels for a in group)
        return [Term(group, shape) for shape in (shapes if is_shaped else [Shape.LINE])]

    def of(self, term: Term) -> Array:
        values = self._recent.pop(term, None)
        if values is None:
            values = reduce(_leading_products, (self._of_input(a, term.shape) for a in term.group))
        self._recent[term] = values
        if len(self._recent) > _REMEMBERED:
            del self._recent[next(iter(self._recent))]
        return values

    def likely_mains(self, residual: Array, n_lines: int, n_curves: int) -> list[Term]:
        """Return the lines and curves that best follow a residual, and each categorical input."""
        lines = np.argsort(-np.abs(self._lines @ residual), kind="stable")[:n_lines]
        scores = (self._curves @ residual) ** 2 @ np.arange(1.0, _DEGREES + 1) ** -0.5
        curves = np.argsort(-scores, kind="stable")[:n_curves]
        straight = [Term((a,), Shape.LINE) for a in [*lines.tolist(), *self._levels]]
        return straight + [term for a in curves.tolist() for term in self.terms((a,))]

    def likely_pairs(self, residual: Array, known: Collection[int], count: int) -> list[Group]:
        """Return pairs whose ranks' product follows a residual: `count` for each number that are
        not among the `known` inputs."""
        ranks, is_new = self._curves[:, 0], np.ones(len(self._curves), dtype=int)
        is_new[list(known)] = 0
        rows = np.flatnonzero((is_new == 0) | (len(ranks) <= _INPUTS_FOR_ALL_PAIRS))
        scores = np.abs(ranks[rows] * residual @ ranks.T)
        scores[np.arange(len(rows)), rows] = 0
        kinds, pairs = is_new[rows, None] + is_new, set()
        for n_new in range(3):
            places = np.flatnonzero((kinds == n_new) & (scores > 0))
            if len(places) > 2 * count:  # Most pairs appear twice.
                places = places[np.argpartition(-scores.flat[places], 2 * count)[: 2 * count]]
            first, second = np.unravel_index(places, scores.shape)
            pairs |= {tuple(sorted(pair)) for pair in np.c_[rows[first], second].tolist()}
        return sorted(pairs)

    def _of_input(self, a: int, shape: Shape) -> Array:
        if a in self._levels:
            return self._levels[a]
        if shape is Shape.LINE:
            return self._lines[a, None]
        variances = np.arange(1.0, _DEGREES + 1) ** -shape.value
        return self._curves[a] * np.sqrt(variances / variances.sum())[:, None]


def _standardised(values: Array, is_known: Array) -> Array:
    """Give each row mean 0 and variance 1 where it is known. A constant row becomes zero."""
    values, counts = np.where(is_known, values, 0.0), np.maximum(is_known.sum(-1, keepdims=True), 1)
    values /= np.abs(values).max(axis=-1, keepdims=True) + 1e-300
    values = (values - values.sum(axis=-1, keepdims=True) / counts) * is_known
    spreads = np.sqrt(np.sum(values**2, axis=-1, keepdims=True) / counts)
    return np.ascontiguousarray(values / np.where(spreads > 1e-13, spreads, np.inf))


def _indicators(codes: Array) -> Array:
    is_known = ~np.isnan(codes)
    levels, counts = np.unique(codes[is_known], return_counts=True)
    order = np.argsort(-counts, kind="stable")[:MOST_LEVELS]
    shares = counts[order] / counts.sum()
    centred = ((codes == levels[order, None]) - shares[:, None]) * is_known
    return centred / np.sqrt(shares @ (1 - shares) or 1.0)


def _leading_products(first: Array, second: Array) -> Array:
    sizes = np.outer(np.sum(first**2, axis=1), np.sum(second**2, axis=1))
    best = np.argsort(-sizes, axis=None, kind="stable")[:_MOST_PRODUCTS]
    rows, columns = np.unravel_index(best[sizes.flat[best] >= 3e-3 * sizes.max()], sizes.shape)
    return first[rows] * second[columns]
