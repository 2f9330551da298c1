"""Intervals for the indices of each of many outputs, and for their aggregates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._fitted.result import Fitted
from .._learning.posterior.base import N_DRAWS
from .._limits import check_memory
from .._parallel import batches
from .._sensitivity.draws import HiddenStructure, IndexDraws, draw_indices, with_hidden
from .._sensitivity.intervals import SobolIntervals, intervals_from_draws, stretched
from .._sensitivity.sets import Partition
from .._typing import Array, Group
from .indices import OutputIndices
from .mixture import Mixture

#: Of components, there are this many draws.
_N_DRAWS = 128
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

    The outputs have these `weights` in an aggregate. Unless they are `standardized`, those are
    their variances, which differ from draw to draw.
    """

    indices: OutputIndices
    partition: Partition
    weights: Array
    standardized: bool
    level: float

    def of_separate(self, fits: Sequence[Fitted], seed: int) -> MultiOutputIntervals:
        ends = np.empty((2, *self.indices.total.shape, 2))
        shares: dict[Group, Array] = {}
        sums: Array | float = 0.0
        counted = np.full((N_DRAWS, 1), 1e-300)
        for j, (fit, weight) in enumerate(zip(fits, self.weights, strict=True)):
            # One seed, since the outputs share their sample of the law.
            draws = self.partition.merge_draws(
                draw_indices(fit.held_posterior(), np.random.default_rng(seed))
            )
            ends[0, j] = stretched(draws.first_order, self.indices.first_order[j], self.level)
            ends[1, j] = stretched(draws.total, self.indices.total[j], self.level)
            if weight:
                drawn = weight * (1.0 if self.standardized else draws.growth)
                counted += drawn
                sums = sums + drawn * np.array([draws.first_order, draws.total])
                for group, own in zip(draws.groups, (drawn * draws.shares).T, strict=True):
                    shares[group] = shares.get(group, 0.0) + own
        shares = {group: own / counted[:, 0] for group, own in shares.items()}
        return self._answer(shares, sums / counted, ends)

    def of_mixture(
        self, fits: Sequence[Fitted], mixture: Mixture, seed: int
    ) -> MultiOutputIntervals:
        """Term v of output j has the variance L_jᵀ C_v L_j, where C_v is drawn.

        So is L_j, as a regression on the components with what they leave out for its noise.
        """
        loadings, rng, indices = (
            mixture.errors.mixing(mixture),
            np.random.default_rng(seed),
            self.indices,
        )
        n_sets, (n_fits, n_outputs) = len(self.partition.names), loadings.shape
        sums, shares = self._covariances(fits, mixture, loadings, rng)
        spreads = mixture.errors.spreads(mixture, fits)
        varying = [any(fits[0].inputs[a].varies for a in own) for own in self.partition.members]
        hidden = HiddenStructure.drawn(np.array(varying), _N_DRAWS, rng)
        unexplained = mixture.errors.unexplained(mixture, fits) * (indices.variances > 0)
        unexplained /= np.maximum(indices.variances, 1e-300)
        known = np.maximum(sums[0, 0].diagonal(), mixture.left_out.mean())
        shocks = rng.standard_normal((_N_DRAWS, n_fits, 1))
        shocks /= np.sqrt(fits[0].held_posterior().seen.n_draws.max() * known + 1e-300)[:, None]
        ends, aggregate = np.empty((2, n_outputs, n_sets, 2)), np.zeros((2, _N_DRAWS, n_sets))
        counted = np.full((_N_DRAWS, 1), 1e-300)
        size = _CHUNK_FLOATS // ((len(sums) + n_fits) * _N_DRAWS + n_fits**2)
        for outputs in batches(n_outputs, size):
            own = loadings[:, outputs]
            variances = np.tensordot(sums, own[:, None] * own, 2)
            moved = own + shocks * np.sqrt(mixture.left_out[outputs])
            for each, covariance in zip(variances, sums[:, 0], strict=True):
                each[1:] += np.sum(covariance @ moved * moved, axis=1) - each[0]
            found = (variances[1:] / np.maximum(variances[0], 1e-300)).transpose(1, 2, 0)
            estimates = indices.first_order[outputs], indices.total[outputs]
            first, total = np.split(
                np.hstack(estimates) + spreads[outputs, None] * (found[1:] - found[0]), 2, 2
            )
            share, is_held = hidden.of(estimates[1])
            sizes = np.outer(share, unexplained[outputs])[..., None]
            weights = np.tile(self.weights[outputs], (_N_DRAWS, 1))
            if not self.standardized:
                wholes = np.maximum(variances[0], 1e-300)
                weights *= (wholes[1:] / wholes[0]) ** spreads[outputs]
            counted += weights.sum(axis=1, keepdims=True)
            for kind, draws in enumerate(with_hidden(first, total, sizes, is_held)):
                ends[kind, outputs] = stretched(draws, estimates[kind], self.level)
                aggregate[kind] += (weights[:, None] @ draws)[:, 0]
        whole = np.maximum(sum(shares.values(), np.zeros(1 + _N_DRAWS)), 1e-300)
        diluted = 1 + hidden.shares * (self.weights @ unexplained)
        of_groups = {sets: np.full(_N_DRAWS, index) for sets, index in indices.groups.items()}
        for sets, own in shares.items():
            change = self.weights @ spreads * (own / whole - own[0] / whole[0])[1:]
            of_groups[sets] = indices.groups.get(sets, 0.0) + change
        of_groups = {sets: each / diluted for sets, each in of_groups.items()}
        return self._answer(of_groups, aggregate / counted, ends)

    def _covariances(
        self, fits: Sequence[Fitted], mixture: Mixture, loadings: Array, rng: np.random.Generator
    ) -> tuple[Array, dict[Group, Array]]:
        """Return the sums of the C_v that make the whole, each first-order and each total variance.

        Also return each group of sets' part in the aggregate. The means come before the draws.
        """
        n_sets, n_fits = len(self.partition.names), len(loadings)
        check_memory(2 * n_sets * _N_DRAWS * n_fits**2, "The intervals", "Use fewer components.")
        pooled = (loadings * self.weights / np.maximum(self.indices.variances, 1e-300)) @ loadings.T
        sums = np.zeros((1 + 2 * n_sets, 1 + _N_DRAWS, n_fits, n_fits))
        shares: dict[Group, Array] = {}
        for group, held, covariances in mixture.errors.term_covariances(
            mixture, fits, _N_DRAWS, rng
        ):
            (sets,), _ = self.partition.merge([group], np.ones(1))
            mains = [1 + sets[0]] if len(sets) == 1 else []
            for place in [0, *mains, *(1 + n_sets + k for k in sets)]:
                sums[place][:, held[0], held[1]] += covariances
            shares[sets] = shares.get(sets, 0.0) + np.tensordot(covariances, pooled[held], 2)
        return sums, shares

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
