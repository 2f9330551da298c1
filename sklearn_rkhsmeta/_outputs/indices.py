"""The indices of each of many outputs, and their aggregates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._expansion import Expansion
from .._parallel import batches
from .._sensitivity.decomposition import decompose
from .._sensitivity.indices import by_input
from .._sensitivity.other_law import InputLaw
from .._sensitivity.sets import Partition
from .._typing import Array, Group

#: The variances of this many pairs of an output and a term are held at once.
_CHUNK_FLOATS = 2**21


@dataclass(frozen=True, eq=False)
class OutputTerms:
    """The ANOVA terms of many outputs, and each output's mean.

    `variances(outputs)` has a row for each output of a slice, and a column for each of `groups`.
    """

    groups: list[Group]
    means: Array
    variances: Callable[[slice], Array]

    @classmethod
    def of_separate(cls, means: Array, terms: Sequence[dict[Group, float]]) -> "OutputTerms":
        groups = list(dict.fromkeys(group for own in terms for group in own))

        def variances(outputs: slice) -> Array:
            return np.array([[own.get(group, 0.0) for group in groups] for own in terms[outputs]])

        return cls(groups, means, variances)

    @classmethod
    def of_components(
        cls, expansions: Sequence[Expansion], mean: Array, loadings: Array, law: InputLaw
    ) -> "OutputTerms":
        """Output j is mean_j + Σ_k L_kj f_k, so its term v has the variance Σ_kl L_kj L_lj C_v,kl.

        C_v,kl is Cov(f_k,v, f_l,v). The fitted components are not uncorrelated term by term.
        """
        parts = decompose([each.outputs[0] for each in expansions], law.laws, law.changed)
        intercepts = np.array([each.intercepts[0] for each in expansions])
        covariances = dict(zip(parts.groups, parts.covariances, strict=True))
        flat = np.reshape(list(covariances.values()), (len(covariances), len(loadings) ** 2))

        def variances(outputs: slice) -> Array:
            own = loadings[:, outputs].T
            pairs = (own[:, :, None] * own[:, None]).reshape(len(own), -1)
            return np.maximum(pairs @ flat.T, 0.0)

        return cls(list(covariances), mean + (intercepts + parts.means) @ loadings, variances)


@dataclass(frozen=True, eq=False)
class OutputIndices:
    """Each output's variance, and its indices of shape (n_outputs, n_sets).

    `groups` has the aggregate index of each group of sets, the largest first.
    """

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
            whole = variances[outputs] = of_terms.sum(axis=1)
            shares = of_terms / np.where(whole > 0, whole, 1.0)[:, None]
            indices[:, outputs] = by_input(groups, shares, n_sets)
            sums.append((shares if standardize else of_terms).sum(axis=0))
        aggregate = np.sum(sums, axis=0)
        aggregate /= aggregate.sum() or 1.0
        order = np.argsort(-aggregate, kind="stable")
        ranked = {groups[k]: float(aggregate[k]) for k in order if aggregate[k]}
        return cls(variances, indices[0], indices[1], indices[2], ranked)

    @property
    def aggregate(self) -> tuple[Array, Array, Array]:
        """The aggregate first-order indices, total indices and Shapley effects."""
        shares = np.array(list(self.groups.values()))
        return by_input(list(self.groups), shares, self.total.shape[1])
