"""The law of each input, as nodes and weights to integrate with."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from .._limits import MAX_LEVELS
from .._typing import Array
from .copying import stock_key
from .distributions import ROUNDING, Distribution, read_distribution
from .sample import Sample
from .schema import Column, per_column, refuse_ambiguous

#: Gauss panels of 8 nodes for a continuous law. 256 integrate a kernel with a kink to 1e-8.
FINE_PANELS = 256
#: The probability beyond each end of the range on which an unbounded input is modelled.
_TAIL = 1e-5
#: The probability that a list of a discrete law's values may leave out.
_UNLISTED = 1e-6


@dataclass(frozen=True, eq=False)
class Law:
    """E g(U) = `weights` · g(`nodes`), with the nodes in increasing order.

    The model varies between `low` and `high`. A law without nodes belongs to an input that
    does not vary in the training rows and so has no part in the model.
    """

    nodes: Array
    weights: Array
    low: float
    high: float
    declared: Distribution | None = field(default=None, repr=False)

    def rule(self, n_panels: int) -> tuple[Array, Array]:
        """Return nodes and weights, fewer than the law's own if it is continuous."""
        if self.declared is None or self.declared.mass is not None:
            return self.nodes, self.weights
        return _continuous_rule(self.declared, n_panels)


_CONSTANT = Law(np.empty(0), np.empty(0), 0.0, 1.0)


def declared_distributions(setting: Any, columns: Sequence[Column]) -> list[Distribution | None]:
    """Read ``input_distribution``; ``None`` stands for the empirical law."""
    names = [column.name for column in columns]
    if isinstance(setting, Mapping):
        refuse_ambiguous(setting, columns, "input_distribution")
    shared = not isinstance(setting, Mapping | list | tuple | np.ndarray)
    known: dict[Hashable, Distribution] = {}
    result: list[Distribution | None] = []
    entries = per_column(setting, names, "input_distribution", "empirical")
    for column, entry in zip(columns, entries, strict=True):
        empirical = entry is None or (isinstance(entry, str) and entry == "empirical")
        if empirical or (shared and column.levels is not None):
            result.append(None)
            continue
        key = stock_key(entry) or id(entry)
        if key not in known:
            known[key] = read_distribution(entry, f"column {column.name!r}")
        result.append(known[key])
    return result


def with_declared_levels(column: Column, distribution: Distribution | None) -> Column:
    """Give a categorical column the values of its declared law as further levels."""
    if column.levels is None or distribution is None:
        return column
    if distribution.mass is None or not all(isinstance(level, Real) for level in column.levels):
        raise ValueError(
            f"Column {column.name!r} is categorical, so its input_distribution must be "
            "'empirical', or a discrete law if its levels are numbers."
        )
    atoms, _ = _discrete_rule(distribution)
    # A level that single precision has rounded stands for the law's value.
    rounded = np.setdiff1d(np.array(column.levels, dtype=float), atoms)
    is_level = np.isclose(atoms[:, None], rounded, rtol=ROUNDING, atol=0).any(axis=1)
    levels = tuple(sorted({*column.levels, *atoms[~is_level].tolist()}))
    if len(levels) > MAX_LEVELS:
        raise ValueError(
            f"Column {column.name!r} has at least {len(levels):,} levels under its "
            f"input_distribution, and the limit is {MAX_LEVELS:,}. Declare a law with fewer "
            "values, or treat the column as numeric."
        )
    return replace(column, levels=levels)


def learn_laws(
    columns: Sequence[Column], distributions: Sequence[Distribution | None], sample: Sample
) -> tuple[Law, ...]:
    """Return each input's law. Columns with one declared law share one object."""
    shared: dict[Distribution, Law] = {}
    laws = []
    for column, distribution, values in zip(columns, distributions, sample.X.T, strict=True):
        present = ~np.isnan(values)
        values, weight = values[present], sample.weight[present]
        if distribution is not None:
            levels = np.array(column.levels or (), dtype=float)
            _check_support(
                column, distribution, levels[values.astype(int)] if len(levels) else values
            )
        if len(values) == 0 or values.min() == values.max():
            laws.append(_CONSTANT)
        elif distribution is None:
            laws.append(_empirical(values, weight))
        elif column.levels is not None and distribution.mass is not None:
            mass = distribution.mass(levels)
            codes = np.arange(len(levels), dtype=float)
            laws.append(Law(codes, mass / mass.sum(), 0.0, codes[-1], distribution))
        else:
            if distribution not in shared:
                shared[distribution] = declared_law(distribution)
            laws.append(shared[distribution])
    return tuple(laws)


def _empirical(values: Array, weight: Array) -> Law:
    nodes, inverse = np.unique(values, return_inverse=True)
    return Law(nodes, np.bincount(inverse, weight) / weight.sum(), nodes[0], nodes[-1])


def declared_law(distribution: Distribution) -> Law:
    if distribution.mass is None:
        nodes, weights = _continuous_rule(distribution, FINE_PANELS)
    else:
        nodes, weights = _discrete_rule(distribution)
    low, high = distribution.low, distribution.high
    far_low, far_high = distribution.quantile(np.array([_TAIL, 1 - _TAIL]))
    low, high = low if np.isfinite(low) else far_low, high if np.isfinite(high) else far_high
    return Law(nodes, weights, float(low), float(high), distribution)


@cache
def _probability_rule(n_panels: int, low_depth: int, high_depth: int) -> tuple[Array, Array]:
    """Gauss-Legendre panels on (0, 1), the first and last cut to a quarter `depth` times."""
    low, high = (0.25 ** np.arange(1, depth + 1) / n_panels for depth in (low_depth, high_depth))
    edges = np.sort(np.concatenate([np.linspace(0, 1, n_panels + 1), low, 1 - high]))
    points, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (points + 1)).ravel(), (half * weights).ravel()


def _continuous_rule(distribution: Distribution, n_panels: int) -> tuple[Array, Array]:
    # The quantile is singular at a finite end too, unless the density is flat there.
    probes = np.array([1e-3, 0.25, 0.75, 1 - 1e-3])
    slopes = np.diff(distribution.quantile(probes)) / np.diff(probes)
    curved = not np.allclose(slopes, slopes[1], rtol=1e-6, atol=0)
    depths = [8 if np.isinf(end) else 2 * curved for end in (distribution.low, distribution.high)]
    probabilities, weights = _probability_rule(n_panels, *depths)
    return np.asarray(distribution.quantile(probabilities), dtype=float), weights


def _discrete_rule(distribution: Distribution) -> tuple[Array, Array]:
    assert distribution.mass is not None and distribution.atoms is not None
    # The quantiles find values that are not a step apart; the atoms hold the improbable ones.
    nodes, weights = _continuous_rule(distribution, FINE_PANELS)
    listed = distribution.atoms
    is_spanned = (listed >= nodes[0]) & (listed <= nodes[-1])
    listed = listed[is_spanned | (distribution.mass(listed) > _UNLISTED / 100)]
    atoms = np.union1d(nodes, listed)
    mass = distribution.mass(atoms)
    if mass.sum() < 1 - _UNLISTED:
        # There are too many values to list. Those of a heavy tail share the probability that the
        # central ones leave. A law that is wide throughout is integrated as a continuous one.
        central, is_far = distribution.mass(listed), ~np.isin(nodes, listed)
        if central.sum() < 0.5:
            return nodes, weights
        far = weights[is_far] / weights[is_far].sum() * (1 - central.sum())
        atoms, places = np.unique(np.r_[listed, nodes[is_far]], return_inverse=True)
        mass = np.bincount(places, np.r_[central, far])
    return atoms[mass > 0], mass[mass > 0] / mass.sum()


def _check_support(column: Column, distribution: Distribution, values: Array) -> None:
    # A bound that went through float32 or a change of units may be off by its rounding.
    ends = np.array([distribution.low, distribution.high])
    size = np.abs(ends[np.isfinite(ends)]).max(initial=0.0)
    slack = min(1e-7 * size, 1e-4 * (distribution.high - distribution.low))
    outside = (values < distribution.low - slack) | (values > distribution.high + slack)
    hint = "Note that uniform takes (low, high - low)."
    if distribution.mass is not None:
        outside |= distribution.mass(values) == 0
        hint = "A discrete law allows its own values only."
    if outside.any():
        raise ValueError(
            f"Column {column.name!r} has {outside.sum()} value(s), such as "
            f"{values[outside][0]:g}, outside the support [{distribution.low:g}, "
            f"{distribution.high:g}] of its input_distribution. Widen the law or drop those "
            f"rows. {hint}"
        )
