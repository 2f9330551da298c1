"""Finding rows that repeat others: replicates, exact copies, and finite-difference steps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .._typing import Array
from .input import Input
from .runs import Runs, cells
from .scales import robust_scale

#: Whole numbers are as good as continuous if there are this many of them.
_MANY_VALUES = 20
#: With this many sites, it is no chance if every site's count has one divisor.
_LEAST_SITES = 8
#: A site's near copies are this many times as close as any other site, and as this distance in
#: the unit cube.
_CLOSER, _FAR = 5.0, 0.25
#: Near copies count if this share of some probes have them. Chance gives a quarter on one input.
_PROBES, _LEAST_SHARE = 128, 1 / 3


def with_copies(runs: Runs, inputs: Sequence[Input]) -> Runs:
    """Label the replicates as draws, and the exact copies among them.

    Equal rows are equal by chance, and each counts, unless a continuous input tells the sites
    apart, or every row was repeated alike. The latter rows may still be all the evidence of a
    level, so they are no copies.
    """
    n_values, is_told = 0, np.zeros(len(runs), dtype=bool)
    for each, x in zip(inputs, runs.X.T, strict=True):
        if each.levels is None and n_values < len(runs):
            count = len(np.unique(x))
            if count >= (_LEAST_SITES if each.law.continuous else _MANY_VALUES):
                n_values, is_told = max(n_values, count), is_told | ~np.isnan(x)
    if n_values == len(runs):
        return runs
    sites = cells(runs.X)
    counts = np.bincount(sites)
    if len(counts) < len(runs) and n_values > 0.9 * len(counts):
        alone = np.where(is_told, 0, 1 + np.arange(len(runs)))
        sites, ranks = cells(np.c_[sites, alone]), cells(np.c_[runs.ranks(), alone])
        return replace(runs, draws=sites, copies=ranks if ranks.max() + 1 < len(runs) else None)
    is_repeated = len(counts) >= _LEAST_SITES and np.gcd.reduce(counts) > 1
    return replace(runs, draws=sites) if is_repeated else runs


def with_near_copies(runs: Runs, inputs: Sequence[Input]) -> Runs:
    """Label near copies as one draw, and as copies."""
    labels = near_copies(runs.X, inputs)
    return runs if labels is None else replace(runs, draws=labels, copies=labels)


def near_copies(X: Array, inputs: Sequence[Input]) -> Array | None:
    """Give one number to the rows of sites that are far closer than sites usually are, if any."""
    unit = [
        robust_scale(each.law)(x) if each.levels is None and each.varies else x
        for each, x in zip(inputs, X.T, strict=True)
    ]
    sites = cells(X)
    points = np.nan_to_num(np.array(unit).T[np.unique(sites, return_index=True)[1]], nan=-1.0)
    tree, n_near = KDTree(points), 2 * len(inputs) + 2  # Central differences take 2 d steps.
    if _near_pairs(tree, points[:: 1 + len(points) // _PROBES], n_near)[0].mean() < _LEAST_SHARE:
        return None
    _, first, second = _near_pairs(tree, points, n_near)
    graph = sparse.coo_matrix((np.ones(len(first)), (first, second)), shape=(len(points),) * 2)
    n_sets, labels = connected_components(graph, directed=False)
    if n_sets < _LEAST_SITES // 2:  # Nothing would be left to validate with.
        return None
    return labels[sites]


def _near_pairs(tree: KDTree, points: Array, n_near: int) -> tuple[Array, Array, Array]:
    """Mark the points that have near copies in the tree, and list each with each of its copies."""
    distances, neighbours = tree.query(points, n_near + 2, distance_upper_bound=_FAR)
    distances = np.minimum(distances[:, 1:], _FAR)
    ends_set = distances[:, 1:] > _CLOSER * distances[:, :-1]
    is_near = np.logical_or.accumulate(ends_set[:, ::-1], axis=1)[:, ::-1]
    rows, places = np.nonzero(is_near)
    return is_near[:, 0], rows, neighbours[rows, 1 + places]
