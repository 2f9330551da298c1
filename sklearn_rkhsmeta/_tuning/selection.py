"""Choosing groups by marginal likelihood, with a price for entering.

The model is y = Σ_v f_v + noise, where f_v is a Gaussian process of variance η_v. A group enters
if it raises the log marginal likelihood by more than its price, and leaves if it no longer does.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb, log, prod
from typing import Any, Protocol

import numpy as np

from .._basis.spectral import SpectralBasis, SpectralLayout
from .._basis.tensor import leading_products, product_features
from .._inputs.groups import Candidates
from .._limits import MAX_LEVELS
from .._typing import Array, Group
from ..kernels._space import LearnedKernel, Space
from ..kernels._spectrum import Spectrum
from .palette import ROUGH, TRIAL_LENGTHS, Form, Palette

#: A feature is kept while its prior variance is this share of the noise on its coefficient.
FEATURE_FLOOR = 0.03
#: The features of a group that stand for it while it is on trial.
_TRIAL_RANK = 24
_SCREEN_CUTOFF = 2e-3
_SHORTLIST = 6
_MAX_RELATED = 100
_MAX_ROUNDS = 14
#: What an interaction must add beyond its odds, for its fitted variance, and what at the least.
_INTERACTION_PRICE, _LEAST_PRICE = 2.0, 0.5


@dataclass(frozen=True)
class Proposal:
    """A group at its best variance, the likelihood it would add, and its new inputs' form."""

    group: Group
    variance: float
    gain: float
    form: Form


class Evidence(Protocol):
    """A Gaussian model whose groups can be changed. M is the covariance of its response."""

    palette: Palette
    X: Array

    @property
    def variances(self) -> dict[Group, float]: ...

    def spectrum(self, a: int, order: int) -> Spectrum:
        """Return the kernel that an input of the model has in groups of this order."""

    def residuals(self) -> list[Array]:
        """Return M⁻¹y for each output."""

    def precisions(self, features: Array) -> list[Array]:
        """Return Φ M⁻¹ Φᵀ for each output."""

    def admit(self, proposal: Proposal) -> None: ...

    def optimise(self) -> None:
        """Fit the variances and whatever else is continuous."""

    def reconsider_kernels(self) -> None:
        """Try other forms for the inputs."""

    def drop_unless_worth(self, group: Group, price: float) -> bool: ...


def pooling_cost(offsets: Any) -> Any:
    """Return minus the log prior of a main effect whose log variance is this far from the rest.

    The law is Student's with two degrees of freedom. Effects that the data hardly measure then
    borrow their size from the others, and tiny ones may still stand apart.
    """
    return np.log1p(offsets**2 / 2)


def pooling_centre(variances: Mapping[Group, float]) -> float | None:
    """Return the main effects' log variance of least `pooling_cost`, if there are any."""
    logs = np.log([variance for group, variance in variances.items() if len(group) == 1])
    if len(logs) == 0:
        return None
    centre = logs.mean()
    for _ in range(10):
        centre = np.average(logs, weights=np.exp(-pooling_cost(logs - centre)))
    return float(centre)


def best_variance(
    features: Array,
    residuals: Sequence[Array],
    precisions: Sequence[Array],
    centre: float | None = None,
) -> tuple[float, float]:
    """Return the η that adds most to the log likelihood, and what it adds.

    With s the eigenvalues of Φ M⁻¹ Φᵀ and q the coordinates of Φ M⁻¹ y in its eigenbasis, the
    gain is ½ Σ η q² / (1 + η s) − log(1 + η s), less any `pooling_cost` around the `centre`.
    """
    spectra, energies = [], []
    for residual, precision in zip(residuals, precisions, strict=True):
        eigenvalues, vectors = np.linalg.eigh(precision)
        spectra.append(np.maximum(eigenvalues, 0))
        energies.append((features @ residual @ vectors) ** 2)
    s, energy = np.concatenate(spectra), np.concatenate(energies)
    if not s.max(initial=0.0) > 0:
        return 0.0, 0.0
    variances = np.geomspace(0.1, 1e6, 50)[:, None] / s.max()
    gains = np.sum(variances * energy / (1 + variances * s) - np.log1p(variances * s), axis=1) / 2
    if centre is not None:
        gains -= pooling_cost(np.log(variances[:, 0]) - centre)
    return float(variances[gains.argmax(), 0]), float(gains.max())


class Selection:
    """Forward selection with backward steps.

    Every one of `candidates` is screened. If `top_order` is above their order, a group in the
    model may also grow by an input that is in the model, up to that order.
    """

    def __init__(self, evidence: Evidence, candidates: Candidates, top_order: int) -> None:
        self._evidence, self._candidates, self._top_order = evidence, candidates, top_order
        self._listed = None if candidates.complete else set(candidates)
        self._values: dict[tuple[int, Spectrum], Array] = {}
        self._n_drops: Counter[Group] = Counter()
        palette, X = evidence.palette, evidence.X
        self._screens = []
        for length in TRIAL_LENGTHS[1:]:
            spectra = [palette.spectrum(a, Form(length=length), ROUGH) for a in range(X.shape[1])]
            kernels = [LearnedKernel(spectrum) for spectrum in spectra]
            cutoffs = np.full(len(candidates), _SCREEN_CUTOFF)
            layout = SpectralLayout(Space(kernels, kernels), candidates, cutoffs)
            self._screens.append(SpectralBasis(layout, X))

    def run(self, max_rounds: int = _MAX_ROUNDS, reconsider: bool = True) -> None:
        evidence, settled = self._evidence, False
        evidence.optimise()
        for number in range(max_rounds):
            # With dependent inputs an interaction can mimic a main effect, so those go first.
            proposals = [] if evidence.variances else self._proposals(top_order=1)
            proposals = proposals or self._proposals()
            if not proposals and (settled or not evidence.variances):
                return
            for proposal in proposals:
                evidence.admit(proposal)
            evidence.optimise()
            settled = not proposals
            if reconsider and (settled or number % 4 == 1):
                evidence.reconsider_kernels()
            self._prune()

    def price(self, group: Group) -> float:
        """Return the log prior odds against a group, given the model's other groups.

        The odds are those of its kind: its order, and how many of its inputs no other group
        has. They are low where most groups of the kind are in, and grow with their number:
        the share of a kind that is in has Jeffreys' prior. An interaction and its inputs' main
        effects make each other likelier.
        """
        others = [g for g in self._evidence.variances if g != group]
        known = {a for g in others for a in g}
        order, n_new = len(group), len(set(group) - known)
        n_inputs = self._evidence.X.shape[1]
        if order == 1:
            n_kind, n_in = n_inputs, sum(len(g) == 1 for g in others)
        elif n_new:
            n_kind, n_in = comb(len(known), order - n_new) * comb(n_inputs - len(known), n_new), 0
        else:
            n_kind, n_in = comb(len(known), order), sum(len(g) == order for g in others)
        n_out = max(1, min(n_kind - n_in, len(self._listed) if self._listed else n_kind))
        odds = log((n_out - 0.5) / (n_in + 0.5))
        if order == 1:
            return odds - (n_new == 0)
        n_without_main = sum((a,) not in self._evidence.variances for a in group)
        return max(_LEAST_PRICE, odds + _INTERACTION_PRICE + n_without_main)

    @property
    def bill(self) -> float:
        """The price of all the groups in the model."""
        return sum(map(self.price, self._evidence.variances))

    def _prune(self) -> None:
        evidence, changed = self._evidence, False
        for group in sorted(evidence.variances, key=evidence.variances.__getitem__):
            if evidence.drop_unless_worth(group, self.price(group)):
                self._n_drops[group] += 1
                changed = True
        if changed:
            evidence.optimise()

    def _proposals(self, top_order: float = np.inf) -> list[Proposal]:
        evidence = self._evidence
        residuals = evidence.residuals()
        known = {a for group in evidence.variances for a in group}
        self._values.clear()
        groups = dict.fromkeys(
            [*self._related(known, residuals), *self._screened(known, residuals)]
        )
        margins, centre = {}, pooling_centre(evidence.variances)
        for group in (group for group in groups if len(group) <= top_order):
            lengths = TRIAL_LENGTHS[:1] if known.issuperset(group) else TRIAL_LENGTHS
            trials = []
            for form in (Form(length=length) for length in lengths):
                features = self._features(group, known, form)
                variance, gain = best_variance(
                    features,
                    residuals,
                    evidence.precisions(features),
                    centre if len(group) == 1 else None,
                )
                trials.append(Proposal(group, variance, gain - form.cost, form))
            best = max(trials, key=lambda trial: trial.gain)
            margins[best] = best.gain - self.price(group)
        ranked = sorted(margins, key=lambda proposal: -margins[proposal])
        # Small gains are measured against a model that the large ones are about to change.
        least = max(0.0, 0.1 * max(margins.values(), default=0.0))
        return [p for p in ranked[: max(4, len(evidence.variances) // 2)] if margins[p] > least]

    def _is_open(self, group: Group) -> bool:
        allowed = group in self._listed if self._listed else len(group) <= self._top_order
        return allowed and group not in self._evidence.variances and self._n_drops[group] < 2

    def _related(self, known: set[int], residuals: Sequence[Array]) -> list[Group]:
        """Return the groups of known inputs that are one input away from a group in the model."""
        near: set[Group] = {(a,) for a in known}
        for group in [*near, *self._evidence.variances]:
            near.update(tuple(sorted({*group, a})) for a in known)
            near.update(combinations(group, max(1, len(group) - 1)))
        groups = sorted(filter(self._is_open, near))
        limit = int(np.clip(_MAX_RELATED * 300 / len(residuals[0]), 20, _MAX_RELATED))
        if len(groups) <= limit:
            return groups
        scores = [
            np.sum((self._features(g, known, Form()) @ np.transpose(residuals)) ** 2)
            for g in groups
        ]
        return [groups[k] for k in np.argsort(scores)[::-1][:limit]]

    def _screened(self, known: set[int], residuals: Sequence[Array]) -> Iterator[Group]:
        """Yield the candidates of each order that correlate best with the residual."""
        orders = self._candidates.orders
        for screen in self._screens:
            scores = np.sum([screen.scores(residual) ** 2 for residual in residuals], axis=0)
            for order in np.unique(orders):
                numbers = np.flatnonzero((orders == order) & (scores > 0))
                size = _SHORTLIST + (order == 1) * len(known)
                best = numbers[np.argsort(-scores[numbers])[: size + len(self._evidence.variances)]]
                yield from list(filter(self._is_open, map(self._candidates.__getitem__, best)))[
                    :size
                ]

    def _features(self, group: Group, known: set[int], form: Form) -> Array:
        evidence = self._evidence
        spectra = [
            evidence.spectrum(a, len(group))
            if a in known
            else evidence.palette.spectrum(a, form, ROUGH)
            for a in group
        ]
        for a, spectrum in zip(group, spectra, strict=True):
            if (a, spectrum) not in self._values:
                kept = spectrum if spectrum.scale is None else spectrum.leading(_TRIAL_RANK)
                self._values[a, spectrum] = kept.values(evidence.X[:, a]).T.copy()
        values = [self._values[pair] for pair in zip(group, spectra, strict=True)]
        eigenvalues = [s.eigenvalues[: len(v)] for s, v in zip(spectra, values, strict=True)]
        return product_features(values, top_levels(spectra, eigenvalues, 1e-6, _TRIAL_RANK))


def top_levels(
    spectra: Sequence[Spectrum], eigenvalues: Sequence[Array], cutoff: float, rank: int
) -> Array:
    """Return up to `rank` leading products; more with many levels, which are all alike."""
    cells = prod(max(1, len(spectrum)) for spectrum in spectra if spectrum.scale is None)
    rank = max(rank, min(2 * cells, MAX_LEVELS if len(spectra) == 1 else 256))
    # A cap would split equal eigenvalues by dropping them all, so many levels go uncapped.
    at_most = None if rank < 2 * cells <= 2**22 else 8 * rank
    levels, products = leading_products(eigenvalues, min(cutoff, 0.1 / cells), at_most)
    return levels[np.sort(np.argsort(-products, kind="stable")[:rank])]
