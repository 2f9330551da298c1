"""The indices of each of many outputs, and their aggregates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._basis.products import ProductTerms
from .._fitted.result import Fitted
from .._outputs.mixture import Mixture
from .._parallel import batches
from .._sensitivity.decomposition import Decomposition, decompose
from .._sensitivity.indices import by_input
from .._sensitivity.other_law import InputLaw
from .._sensitivity.remainders import PILOT_POINTS, Corrections, Sampling, Split, attribute
from .._sensitivity.sets import Partition
from .._typing import Array, Group

#: The variances of this many pairs of an output and a term are held at once.
_CHUNK_FLOATS = 2**21
#: This many outputs set the number of points, but one under this share of their mean variance has
#: less say. Some of so many indices will err by several standard errors, so the points are doubled.
_JUDGED, _FAINT, _EFFORT = 200, 0.05, 2


@dataclass(frozen=True, eq=False)
class OutputTerms:
    """The ANOVA terms of many outputs, and each output's mean.

    `variances(outputs)` has a row for each output of a slice, and a column for each of `groups`.
    Any `remainders(outputs)` has the same rows, of what remainders add to the whole variance, then
    to each set's first-order variance, and then to its total variance.
    """

    groups: list[Group]
    means: Array
    variances: Callable[[slice], Array]
    remainders: Callable[[slice], Array] | None = None

    @classmethod
    def of_separate(cls, means: Array, terms: Sequence[dict[Group, float]]) -> "OutputTerms":
        groups = list(dict.fromkeys(group for own in terms for group in own))

        def variances(outputs: slice) -> Array:
            return np.array([[own.get(group, 0.0) for group in groups] for own in terms[outputs]])

        return cls(groups, means, variances)

    @classmethod
    def of_components(
        cls, fits: Sequence[Fitted], mixture: Mixture, law: InputLaw, partition: Partition
    ) -> "OutputTerms":
        """Output j is mean_j + Σ_k L_kj f_k, so its term v has the variance Σ_kl L_kj L_lj C_v,kl.

        C_v,kl is Cov(f_k,v, f_l,v). The fitted components are not uncorrelated term by term.
        """
        loadings, expansions = mixture.loadings, [fit.expansion for fit in fits]
        parts = decompose([each.outputs[0] for each in expansions], law.laws, law.changed)
        means = np.array([each.intercepts[0] for each in expansions]) + parts.means
        variances = _quadratic_forms(parts.covariances, loadings)
        found = _corrections(fits, mixture, parts, law, partition)
        remainders = None
        if found is not None:
            means += found.means
            matrices = np.vstack([found.covariance[None], found.first_order, found.total])
            remainders = _quadratic_forms(matrices, loadings)
        return cls(
            parts.groups,
            mixture.outputs(means),
            lambda outputs: np.maximum(variances(outputs), 0.0),
            remainders,
        )


def _quadratic_forms(matrices: Array, loadings: Array) -> Callable[[slice], Array]:
    rows, columns = np.triu_indices(len(loadings))
    flat = matrices[:, rows, columns] * np.where(rows == columns, 1, 2)

    def of(outputs: slice) -> Array:
        own = loadings[:, outputs]
        return (flat @ (own[rows] * own[columns])).T

    return of


def _corrections(
    fits: Sequence[Fitted],
    mixture: Mixture,
    parts: Decomposition,
    law: InputLaw,
    partition: Partition,
) -> Corrections | None:
    """Sample the remainders as closely as the output that owes most to them needs."""
    if mixture.shared is None or not any(fit.expansion.remainders for fit in fits):
        return None
    loadings = mixture.loadings[:, :: -(-mixture.loadings.shape[1] // _JUDGED)]
    wholes = np.array([fit.expansion.variances().sum() for fit in fits]) @ loadings**2
    loadings = loadings / np.sqrt(wholes + _FAINT * wholes.mean() + 1e-300)
    known = np.array([sum(r.variance for r in fit.expansion.remainders) for fit in fits])
    split, least = _split(fits, mixture), float(np.max(known @ loadings**2))
    sizes = np.tensordot(parts.covariances, loadings @ loadings.T, 2).clip(0)
    pilot = Sampling(PILOT_POINTS, loadings, by_input(parts.groups, sizes, len(law.laws))[1])
    sampling = pilot.sized(split, law.laws, least, _EFFORT, not law.changed)
    sets = [tuple(a for a in own if len(law.laws[a].nodes) > 1) for own in partition.members]
    return None if sampling is None else Corrections.of(split, law.laws, sets, sampling)


def _split(fits: Sequence[Fitted], mixture: Mixture) -> Split:
    """The pooled components have the same features, which are evaluated once."""
    terms, pooled = [fit.expansion.without_remainders() for fit in fits], list(mixture.pooled)
    products = [each for k in pooled if isinstance(each := terms[k].outputs[0], ProductTerms)]
    coef = np.array([each.coef for each in products])

    def split(X: Array) -> tuple[Array, Array]:
        e = np.tile([each.intercepts[0] for each in terms], (len(X), 1))
        for rows in batches(len(X), 1024) if pooled else ():
            e[rows, pooled] += (coef @ products[0].features.values(X[rows])).T
        for k in set(range(len(fits))) - set(pooled):
            e[:, k] = terms[k].predict(X)[:, 0]
        return e, mixture.components(fits, X, allows_float32=True) - e

    return split


@dataclass(frozen=True, eq=False)
class OutputIndices:
    """Each output's mean and variance, and its indices of shape (n_outputs, n_sets).

    `groups` has the aggregate index of each group of sets, the largest first.
    """

    means: Array
    variances: Array
    first_order: Array
    total: Array
    shapley: Array
    groups: dict[Group, float]

    @classmethod
    def of(cls, terms: OutputTerms, partition: Partition, standardize: bool) -> "OutputIndices":
        """The aggregate is Σ_j w_j S_j,v / Σ_j w_j, where w_j is Var f_j, or 1 if `standardize`.

        A constant output has zeros, and no weight.
        """
        n_outputs, n_sets = len(terms.means), len(partition.names)
        variances, indices, sums = np.empty(n_outputs), np.empty((3, n_outputs, n_sets)), []
        for outputs in batches(n_outputs, min(1024, _CHUNK_FLOATS // (len(terms.groups) + 1))):
            groups, of_terms = partition.merge(terms.groups, terms.variances(outputs))
            whole, partial = of_terms.sum(axis=1), np.array(by_input(groups, of_terms, n_sets))
            if terms.remainders is not None:
                whole, partial = _with_remainders(whole, partial, terms.remainders(outputs))
            variances[outputs], divisors = whole, np.where(whole > 0, whole, 1.0)
            indices[:, outputs] = partial / divisors[:, None]
            sums.append((1 / divisors if standardize else np.ones(len(whole))) @ of_terms)
        weights = 1.0 * (variances > 0) if standardize else variances
        shares = np.sum(sums, axis=0) / (weights.sum() or 1.0)
        aggregate = dict(zip(groups, shares.tolist(), strict=True))
        if terms.remainders is not None and weights.any():
            wanted = weights @ indices[:2] / weights.sum()
            added = wanted - by_input(groups, shares, n_sets)[:2]
            aggregate = attribute(aggregate, 1 - shares.sum(), *added).variances
        whole = sum(aggregate.values()) or 1.0
        ranked = sorted(aggregate.items(), key=lambda pair: -pair[1])
        shown = {group: share / whole for group, share in ranked if share}
        return cls(terms.means, variances, indices[0], indices[1], indices[2], shown)

    @property
    def aggregate(self) -> tuple[Array, Array, Array]:
        """The aggregate first-order indices, total indices and Shapley effects."""
        shares = np.array(list(self.groups.values()))
        return by_input(list(self.groups), shares, self.total.shape[1])


def _with_remainders(whole: Array, partial: Array, added: Array) -> tuple[Array, Array]:
    """Return the whole and the partial variances, within the bounds that they set each other.

    The whole is at least any total with the other sets' first-order parts, and at most what
    interactions of pairs would give. The Shapley effects share out the interactions in proportion
    to what the terms give each set, and a third of its gain in them.
    """
    to_first, to_total = np.hsplit(added[:, 1:], 2)
    total = np.maximum(partial[1] + to_total, 0.0)
    first = np.clip(partial[0] + to_first, 0.0, total)
    joint = total - first
    joint = np.minimum(joint, joint.sum(axis=1, keepdims=True) - joint)  # It takes two to interact.
    first = total - joint
    mains = first.sum(axis=1)
    shared = np.clip(whole + added[:, 0] - mains, joint.max(axis=1), joint.sum(axis=1) / 2)
    gains = joint - (partial[1] - partial[0])
    parts = np.clip(partial[2] - partial[0] + gains / 3, joint / joint.shape[1], joint)
    parts *= (shared / (parts.sum(axis=1) + 1e-300))[:, None]
    return mains + shared, np.array([first, total, first + parts])
