"""The ANOVA decomposition of fitted functions under any law of independent inputs.

A term is f_v = Σ_j c_j Π_{a∈v} φ_a,j. Under a new law each φ is its mean m plus a centred part
ψ, and multiplying out gives the new terms

    g_w = Σ_{v⊇w} Σ_j c_j Π_{a∈v∖w} m_a,j Π_{a∈w} ψ_a,j.

The covariance of two products of the ψ is the product of the one-input covariances, so every
integral is over one input.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations
from math import prod

import numpy as np

from .._basis.base import Terms
from .._basis.tensor import leading_products, product_features
from .._inputs.laws import Law
from .._limits import MAX_CANDIDATE_GROUPS, check_memory
from .._parallel import batches
from .._typing import Array, Group
from .products import Catalogue, ProductSum, distinct_rows, merged

#: The covariances of this many pairs of products are held at once.
_CHUNK_FLOATS = 2**20
#: A function is flat but for rounding if it moves by less than this share of its input's largest.
_FLAT = 1e-13
#: A quadratic form below this share of the size of its terms has lost most of its digits.
_CANCELLED = 1e-10
#: It is then summed as squares, over at most this many orthogonal products above this cut-off.
_MAX_SQUARES, _LEAST_SQUARE = 4096, 1e-14


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Of K functions: `means` without the intercepts, and Cov(g_w, g'_w) for each of `groups`.

    `covariances` has shape (n_groups, K, K).
    """

    groups: list[Group]
    means: Array
    covariances: Array


@dataclass(frozen=True, eq=False)
class _Moments:
    """The distinct functions of one input: their `means`, and R with RRᵀ their covariance.

    Function k of the catalogue is row `places[k]`. Models fitted to the same rows share many.
    """

    places: Array
    means: Array
    root: Array

    @classmethod
    def of(cls, values: Array, weights: Array) -> "_Moments":
        values, places = distinct_rows(values)
        means = values @ weights
        centred = values - means[:, None]
        centred[np.ptp(values, axis=1) <= _FLAT * np.abs(values).max()] = 0
        return cls(places, means, centred * np.sqrt(weights))

    @cached_property
    def covariance(self) -> Array:
        return self.root @ self.root.T

    @cached_property
    def principal(self) -> tuple[Array, Array]:
        """The singular values of R, and the functions' coordinates, one row a direction."""
        vectors, values, _ = np.linalg.svd(self.root, full_matrices=False)
        return values, (vectors * values).T


def decompose(
    functions: Sequence[Terms], laws: Sequence[Law], changed: Collection[int] = ()
) -> Decomposition:
    """Decompose under `laws`. All but the `changed` are the laws of the fit."""
    catalogue = Catalogue()
    sums = [(k, term) for k, terms in enumerate(functions) for term in catalogue.read(terms)]
    _check_size(catalogue, [term.group for _, term in sums], laws, changed)
    moments = {
        a: _Moments.of(catalogue.values(a, laws[a].nodes), laws[a].weights)
        for a in catalogue.families
    }
    parts: dict[Group, list[tuple[int, ProductSum]]] = defaultdict(list)
    for k, term in sums:
        for part in _multiplied_out(term, moments, changed):
            parts[part.group].append((k, part))
    means = np.zeros(len(functions))
    for k, constant in parts.pop((), []):
        means[k] += constant.coef.sum()
    shape = (len(parts), len(functions), len(functions))
    check_memory(prod(shape), "The covariances of the terms", "Use fewer components.")
    covariances = np.empty(shape)
    for covariance, (group, own) in zip(covariances, parts.items(), strict=True):
        covariance[:] = _covariance([moments[a] for a in group], *merged(own, len(functions)))
    return Decomposition(list(parts), means, covariances)


def _check_size(
    catalogue: Catalogue,
    groups: Sequence[Group],
    laws: Sequence[Law],
    changed: Collection[int],
) -> None:
    n_parts = sum(2 ** sum(a in changed for a in group) for group in set(groups))
    if n_parts > MAX_CANDIDATE_GROUPS:
        raise ValueError(
            f"Under this law the model's terms split into {n_parts:,}, and the limit is "
            f"{MAX_CANDIDATE_GROUPS:,}. Change the laws of fewer inputs."
        )
    # Only a kernel on every row has thousands of functions, and then the models share them.
    sizes = {a: 2 * max(f.size for f in families) for a, families in catalogue.families.items()}
    kept = sum(size * (size + len(laws[a].nodes)) for a, size in sizes.items())
    passing = max((catalogue.size(a) * len(laws[a].nodes) for a in sizes), default=0)
    check_memory(kept + passing, "Integrating the model's terms", "Fit with basis='spectral'.")


def _multiplied_out(
    term: ProductSum, moments: Mapping[int, _Moments], changed: Collection[int]
) -> Iterator[ProductSum]:
    """Yield what `term` adds to each g_w. Under the law of the fit, every mean is zero."""
    group = term.group
    levels = np.column_stack([moments[a].places[term.levels[:, p]] for p, a in enumerate(group)])
    means = {p: moments[a].means[levels[:, p]] for p, a in enumerate(group) if a in changed}
    for n_averaged in range(len(means) + 1):
        for averaged in combinations(means, n_averaged):
            kept = [p for p in range(len(group)) if p not in averaged]
            coef = reduce(np.multiply, [means[p] for p in averaged], term.coef)
            yield ProductSum(tuple(group[p] for p in kept), levels[:, kept], coef)


def _covariance(moments: Sequence[_Moments], levels: Array, coef: Array) -> Array:
    """Return coefᵀ (⊙_a C_a) coef, where C_a is input a's covariance at `levels`."""
    result = np.zeros((coef.shape[1], coef.shape[1]))
    factors = list(zip(moments, levels.T, strict=True))
    for rows in batches(len(levels), _CHUNK_FLOATS // len(levels)):
        blocks = (m.covariance[own[rows]].take(own, axis=1) for m, own in factors)
        result += coef[rows].T @ (reduce(np.multiply, blocks) @ coef)
    spreads = np.sqrt(reduce(np.multiply, [m.covariance.diagonal()[own] for m, own in factors]))
    if np.any(result.diagonal() < _CANCELLED * (spreads @ np.abs(coef)) ** 2):
        return _covariance_from_squares(factors, coef)
    return result


def _covariance_from_squares(factors: Sequence[tuple[_Moments, Array]], coef: Array) -> Array:
    """A smooth kernel on every row has large coefficients that cancel, and a low rank."""
    spectra = [m.principal[0] / m.principal[0][0] for m, _ in factors]
    directions, _ = leading_products(spectra, _LEAST_SQUARE, at_most=_MAX_SQUARES)
    coordinates = (
        product_features([m.principal[1][:, own] for m, own in factors], directions) @ coef
    )
    return coordinates.T @ coordinates
