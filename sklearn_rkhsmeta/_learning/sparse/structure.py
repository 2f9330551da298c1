"""What a search for a sparse model finds, and the features that stand for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from ..._basis.products import ProductFeatures
from ..._basis.tensor import leading_products, product_features
from ..._inputs.groups import Candidates
from ..._limits import MAX_LEVELS
from ..._typing import Array, Group
from ...kernels._spectrum import Spectrum
from ..library import KernelChoice

#: A feature is kept while its prior variance is this share of the noise on its coefficient.
FEATURE_FLOOR = 0.03
#: The most features of one group, unless it has more levels; and of an interaction of levels.
_GROUP_RANK, _CELL_RANK = 400, 256


@dataclass(frozen=True, eq=False)
class Scope:
    """The groups that learning screens, and the order to which it may grow them."""

    candidates: Candidates
    top_order: int

    def allows(self, group: Group) -> bool:
        if self.candidates.complete:
            return len(group) <= self.top_order
        return group in self._listed

    @cached_property
    def _listed(self) -> set[Group]:
        return set(self.candidates)


@dataclass(frozen=True, eq=False)
class Structure:
    """f = Σ_v f_v, where f_v is a Gaussian process whose variance is `variances[v]`.

    An input has its `main` kernel in its main effect and its `joint` kernel in interactions;
    `choices` names the likeliest. The noise has the variance `dispersion`, and the rows of a
    cluster share a further `shared` times that.
    """

    variances: dict[Group, float]
    choices: dict[int, KernelChoice]
    main: dict[int, Spectrum]
    joint: dict[int, Spectrum]
    dispersion: float
    shared: float = 0.0

    def spectra(self, group: Group) -> list[Spectrum]:
        return [(self.main if len(group) == 1 else self.joint)[a] for a in group]

    def features(self, information: float, max_features: int) -> ProductFeatures:
        """Return the features that the data can see, or those of most prior variance.

        `information` is the precision with which the data give a coefficient of unit variance.
        """
        spectra = {group: self.spectra(group) for group in self.variances}
        levels, sizes = {}, {}
        for group, variance in self.variances.items():
            cutoff = min(FEATURE_FLOOR / (variance * information), leading_cutoff(len(group)))
            levels[group] = top_levels(spectra[group], cutoff, _GROUP_RANK)
            eigenvalues = [spectrum.eigenvalues for spectrum in spectra[group]]
            sizes[group] = variance * product_features(eigenvalues, levels[group])
            # No group loses its first feature, and no main effect its levels, which are all alike.
            is_categorical = len(group) == 1 and spectra[group][0].scale is None
            sizes[group][: None if is_categorical else 1] = np.inf
        ranked = np.sort(np.concatenate([np.empty(0), *sizes.values()]))[::-1]
        if len(ranked) > max_features:
            least = ranked[np.isfinite(ranked)].min(initial=np.inf)
            least = max(least, ranked[max_features - 1])
            levels = {group: levels[group][sizes[group] >= least] for group in levels}
        return ProductFeatures.of(spectra, levels)


def leading_cutoff(order: int) -> float:
    """Return the eigenvalue above which a feature is kept, however weak its group is."""
    return 0.1 ** min(order + 1, 3)


def prior_variances(features: ProductFeatures, variances: Mapping[Group, float]) -> Array:
    """Return the prior variance of each feature's coefficient."""
    return np.array([variances[group] for group in features.groups], dtype=float)[features.members]


def top_levels(spectra: Sequence[Spectrum], cutoff: float, rank: int) -> Array:
    """Return up to `rank` leading products; more with many levels, which are all alike."""
    eigenvalues = [s.eigenvalues if s.scale is None else s.eigenvalues[:rank] for s in spectra]
    cells = prod(max(1, len(spectrum)) for spectrum in spectra if spectrum.scale is None)
    rank = max(rank, min(2 * cells, MAX_LEVELS if len(spectra) == 1 else _CELL_RANK))
    # A cap would split equal eigenvalues by dropping them all, so many levels go uncapped.
    at_most = None if rank < 2 * cells <= 2**22 else 8 * rank
    levels, products = leading_products(eigenvalues, min(cutoff, 0.1 / cells), at_most)
    return levels[np.sort(np.argsort(-products, kind="stable")[:rank])]
