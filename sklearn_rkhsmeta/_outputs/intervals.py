"""Intervals for the indices of each of many outputs, and for their aggregates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._fitted.result import Fitted
from .._limits import check_memory
from .._parallel import batches
from .._sensitivity.draws import IndexDraws, draw_indices, law_logs
from .._sensitivity.indices import by_input
from .._sensitivity.intervals import SobolIntervals, intervals_from_draws, stretched
from .._sensitivity.sets import Partition
from .._typing import Array, Group
from .indices import OutputIndices
from .mixture import Mixture

#: Of components, this many draws are integrated on this many points.
_N_DRAWS, _POINTS = 128, 512
_CHUNK_FLOATS = 2**22


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MultiOutputIntervals(SobolIntervals):
    """The `SobolIntervals` of a `MultiOutputMetaModel`. Those that it inherits are aggregates.

    Attributes
    ----------
    output_first_order, output_total : ndarray of shape (n_outputs, n_features, 2)
        The intervals of each output's own indices.
    """

    output_first_order: Array
    output_total: Array


@dataclass(frozen=True, eq=False)
class Question:
    """Intervals at `level` for the `indices` of the sets of a `partition`.

    The outputs have these `weights` in an aggregate.
    """

    indices: OutputIndices
    partition: Partition
    weights: Array
    level: float

    def of_separate(self, fits: Sequence[Fitted], seed: int) -> MultiOutputIntervals:
        ends = np.empty((2, *self.indices.total.shape, 2))
        shares: dict[Group, Array] = {}
        sums: Array | float = 0.0
        for j, (fit, weight) in enumerate(zip(fits, self.weights, strict=True)):
            # One seed, since the outputs share their sample of the law.
            draws = self.partition.merge_draws(
                draw_indices(fit.held_posterior(), np.random.default_rng(seed))
            )
            ends[0, j] = stretched(draws.first_order, self.indices.first_order[j], self.level)
            ends[1, j] = stretched(draws.total, self.indices.total[j], self.level)
            if weight:
                sums = sums + weight * np.array([draws.first_order, draws.total])
                for group, own in zip(draws.groups, draws.shares.T, strict=True):
                    shares[group] = shares.get(group, 0.0) + weight * own
        return self._answer(shares, sums, ends)

    def of_mixture(
        self, fits: Sequence[Fitted], mixture: Mixture, seed: int
    ) -> MultiOutputIntervals:
        """Term v of output j has the variance L_jᵀ C_v L_j, where C_v is drawn.

        So is L_j, as a regression on the components with what they leave out for its noise.
        """
        loadings, rng = mixture.loadings, np.random.default_rng(seed)
        n_sets, n_fits, n_outputs = len(self.partition.names), len(fits), loadings.shape[1]
        check_memory(2 * n_sets * _N_DRAWS * n_fits**2, "The intervals", "Use fewer components.")
        pooled = (loadings * self.weights / np.maximum(self.indices.variances, 1e-300)) @ loadings.T
        sums = np.zeros((1 + 2 * n_sets, 1 + _N_DRAWS, n_fits, n_fits))
        shares: dict[Group, Array] = {}
        for group, held, covariances in _term_covariances(fits, rng):
            (sets,), _ = self.partition.merge([group], np.ones(1))
            for place in [
                0,
                *([1 + sets[0]] if len(sets) == 1 else []),
                *(1 + n_sets + k for k in sets),
            ]:
                sums[place][:, held[:, None], held] += covariances
            own = np.tensordot(covariances, pooled[np.ix_(held, held)], 2)
            shares[sets] = shares.get(sets, 0.0) + own
        spread = 1 + np.mean([fit.held_posterior().widening for fit in fits if fit.indices] or 0)
        estimates = np.hstack([self.indices.first_order, self.indices.total])
        ends, n_runs = (
            np.empty((n_outputs, 2 * n_sets, 2)),
            fits[0].held_posterior().seen.n_draws.max(),
        )
        sizes = np.sqrt(
            n_runs * np.maximum(sums[0, 0].diagonal(), mixture.left_out.mean()) + 1e-300
        )
        shocks = (rng.standard_normal((_N_DRAWS, n_fits)) / sizes)[..., None]
        for outputs in batches(
            n_outputs, _CHUNK_FLOATS // ((len(sums) + n_fits) * _N_DRAWS + n_fits**2)
        ):
            own = loadings[:, outputs]
            variances = np.tensordot(sums, own[:, None] * own, 2)
            moved = own + shocks * np.sqrt(mixture.left_out[outputs])
            for each, covariance in zip(variances, sums[:, 0], strict=True):
                each[1:] += np.sum(covariance @ moved * moved, axis=1) - each[0]
            found = (variances[1:] / np.maximum(variances[0], 1e-300)).transpose(1, 2, 0)
            draws = estimates[outputs] + spread * (found[1:] - found[0])
            ends[outputs] = stretched(draws, estimates[outputs], self.level)
        whole = np.maximum(sum(shares.values(), np.zeros(1 + _N_DRAWS)), 1e-300)
        moved = {
            sets: self.indices.groups.get(sets, 0.0)
            + spread * (own / whole - own[0] / whole[0])[1:]
            for sets, own in shares.items()
        }
        by_set = by_input(list(moved), np.reshape(list(moved.values()), (-1, _N_DRAWS)).T, n_sets)[
            :2
        ]
        return self._answer(moved, np.array(by_set), np.array(np.split(ends, 2, axis=1)))

    def _answer(
        self, shares: dict[Group, Array], sums: Array | float, ends: Array
    ) -> MultiOutputIntervals:
        names = self.partition.names
        first_order, total = sums + np.zeros((2, 1, len(names)))
        table = np.reshape(list(shares.values()), (len(shares), len(total))).T
        draws = IndexDraws(list(shares), table, first_order, total)
        aggregate = intervals_from_draws(draws, self.indices.groups, names, self.level)
        return MultiOutputIntervals(
            **vars(aggregate), output_first_order=ends[0], output_total=ends[1]
        )


def _term_covariances(
    fits: Sequence[Fitted], rng: np.random.Generator
) -> Iterator[tuple[Group, Array, Array]]:
    """Yield each group, the fits that hold it, and their terms' covariances.

    Those have shape (1 + n_draws, n_held, n_held), and the first is that of the means. The errors
    of the fits are taken as independent, as they are under a shared covariance.
    """
    posteriors = [fit.held_posterior() for fit in fits]
    X, draws = fits[0].inputs.draw(_POINTS, rng), [each.draws(rng, _N_DRAWS) for each in posteriors]
    values = [each.features.values(X) for each in draws]
    logs = law_logs(posteriors[0], draws[0], range(X.shape[1]), rng)[:_N_DRAWS]
    holders: dict[Group, list[tuple[int, Array]]] = {}
    for k, each in enumerate(draws):
        for number, group in enumerate(each.features.groups):
            holders.setdefault(group, []).append(
                (k, np.flatnonzero(each.features.members == number))
            )
    for group, held in holders.items():
        terms = np.empty((1 + _N_DRAWS, len(held), _POINTS))
        for place, (k, own) in enumerate(held):
            moves = np.vstack([np.zeros(len(own)), draws[k].deviations[0][:, own]])
            terms[:, place] = (draws[k].centres[0, own] + moves) @ values[k][own]
        covariances = terms @ terms.transpose(0, 2, 1) / _POINTS
        covariances[1:] *= np.exp(logs[:, group].sum(axis=1))[:, None, None]
        yield group, np.array([k for k, _ in held]), covariances
