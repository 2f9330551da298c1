"""Choosing groups by marginal likelihood, with a price for entering.

The model is y = Σ_v f_v + noise, where f_v is a Gaussian process of variance η_v. A group enters
if it raises the log marginal likelihood by more than its price, and leaves if it no longer does.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from ..._basis.tensor import product_features
from ..._linalg import unit_rows
from ..._typing import Array, Group
from ...kernels._spectrum import Spectrum
from ..library import ROUGH, TRIAL_LENGTHS, KernelChoice
from ..priors import group_price, main_effects_centre, waviness_cost
from .evidence import Evidence, Proposal, best_variances
from .shortlist import Screen, neighbours
from .structure import Scope, top_levels

#: The features of a group that stand for it while it is on trial.
_TRIAL_RANK = 24
#: Of the model's neighbours, a round tries this many times rows, within these bounds.
_NEIGHBOUR_ROWS, _NEIGHBOUR_BOUNDS = 30_000, (20, 100)
#: Small gains are measured against a model that the large ones are about to change, so a round
#: admits none below this share of its best.
_SHARE_OF_BEST = 0.1
#: A round admits this many groups, or half as many as the model has.
_LEAST_BATCH = 4
#: Two proposals whose fits correlate this well explain the same thing.
_ALIASED = 0.98
#: An interaction of levels enters only if the rows support this share of it.
_LEAST_SUPPORT = 0.4
#: Kernels are reconsidered in one round of this many, and at the end.
_KERNEL_PERIOD = 4
#: A search hopes for no more than this many further rounds as good as its last.
_ROUNDS_OF_HOPE = 3


class Selection:
    """Forward selection with backward steps, among the groups that the `scope` allows."""

    def __init__(self, evidence: Evidence, scope: Scope, screen: Screen | None = None) -> None:
        self._evidence, self._scope, self._given_screen = evidence, scope, screen
        self._values: dict[tuple[int, Spectrum], Array] = {}
        self._levels: dict[tuple[Spectrum, ...], Array] = {}
        self._supports: dict[Group, float] = {}
        self._n_drops: Counter[Group] = Counter()

    def run(self, max_rounds: int, needed_error: float = np.inf) -> bool:
        """Search until nothing enters or the effort is spent.

        If `needed_error` is out of reach, give up and return False.
        """
        evidence, settled = self._evidence, False
        self.settle()
        for number in range(max_rounds):
            before, proposals = evidence.error, self._proposals()
            if not proposals and (settled or not evidence.variances):
                break
            evidence.admit(proposals)
            evidence.optimise()
            settled = not proposals
            if settled or number % _KERNEL_PERIOD == 1:
                evidence.reconsider_kernels()
            self._prune()
            hope = evidence.error * min(evidence.error / before, 1.0) ** _ROUNDS_OF_HOPE
            if number > 0 and hope > needed_error:
                return False
            if evidence.effort.is_spent:
                break
        return True

    def settle(self) -> None:
        """Fit the model as it stands, and drop the groups that do not overcome their prior odds."""
        self._evidence.optimise()
        self._prune()

    def price(self, group: Group) -> float:
        return self._price_beside(group, self._evidence.variances)

    @property
    def cost(self) -> float:
        """Minus the log posterior of the model. Each group has its price given those before it."""
        groups = sorted(self._evidence.variances, key=len)
        prices = (self._price_beside(group, groups[:k]) for k, group in enumerate(groups))
        return self._evidence.cost + sum(prices)

    @cached_property
    def _screen(self) -> Screen:
        evidence = self._evidence
        return self._given_screen or Screen(evidence.library, self._scope, evidence.runs.X)

    def _price_beside(self, group: Group, model: Collection[Group]) -> float:
        candidates = self._scope.candidates
        n_allowed = 2**62 if candidates.complete else len(candidates)
        return group_price(group, model, len(self._evidence.library.laws), n_allowed)

    def _prune(self) -> None:
        evidence, changed = self._evidence, False
        for group in sorted(evidence.variances, key=evidence.variances.__getitem__):
            if evidence.worth(group) <= self.price(group):
                evidence.drop(group)
                self._n_drops[group] += 1
                changed = True
        if changed:
            evidence.optimise()

    def _is_open(self, group: Group) -> bool:
        is_new = group not in self._evidence.variances and self._n_drops[group] < 2
        return is_new and self._scope.allows(group) and self._support(group) > _LEAST_SUPPORT

    def _support(self, group: Group) -> float:
        """Return the share of a group's prior variance that lies in cells of levels that have rows.

        A term is centred, so what it fits in one cell it must undo in others. Where rare levels
        never meet, it does so many times over, and no row objects. A level of probability p holds
        p (1 − 2p + Σp²) / (1 − Σp²) of its input's variance.
        """
        library, X = self._evidence.library, self._evidence.runs.X
        factors = tuple(a for a in group if library.inputs[a].varies and not library.has_choice(a))
        if len(factors) > 1 and factors not in self._supports:
            rows = X[:, factors]
            seen, shares = np.unique(rows[~np.isnan(rows).any(axis=1)], axis=0), 1.0
            for a, x in zip(factors, seen.T, strict=True):
                law = library.laws[a]
                p, same = np.interp(x, law.nodes, law.weights), law.weights @ law.weights
                shares = shares * p * (1 - 2 * p + same) / max(1 - same, 1e-300)
            self._supports[factors] = float(np.sum(shares))
        return self._supports.get(factors, 1.0)

    def _proposals(self) -> list[Proposal]:
        evidence, model = self._evidence, self._evidence.variances
        residuals, known = evidence.residuals(), {a for group in model for a in group}
        self._values.clear()
        leaders = self._screen.leaders(residuals, model, self._is_open, evidence.effort)
        groups = list(dict.fromkeys([*self._best_neighbours(known, residuals), *leaders]))
        # With dependent inputs an interaction can mimic a main effect, so those go first.
        mains = [] if model else self._worthy([g for g in groups if len(g) == 1], known)
        worthy = mains or self._worthy(groups, known)
        batch = max(_LEAST_BATCH, len(model) // 2)
        return list(islice(self._without_aliases(worthy, known), batch))

    def _worthy(self, groups: Sequence[Group], known: set[int]) -> list[Proposal]:
        """Return the proposals that clearly beat their price, best first."""
        margins = {p: p.gain - self.price(p.group) for p in self._tried(groups, known)}
        least = max(0.0, _SHARE_OF_BEST * max(margins.values(), default=0.0))
        return sorted((p for p in margins if margins[p] > least), key=lambda p: -margins[p])

    def _tried(self, groups: Sequence[Group], known: set[int]) -> list[Proposal]:
        """Return each group at its best variance, and with its new inputs' best kernel."""
        centre = main_effects_centre(self._evidence.variances)
        trials = [
            (group, KernelChoice(length=length))
            for group in groups
            for length in (TRIAL_LENGTHS[:1] if known.issuperset(group) else TRIAL_LENGTHS)
        ]
        features = (self._features(group, known, choice) for group, choice in trials)
        centres = [centre if len(group) == 1 else None for group, _ in trials]
        found, best = best_variances(self._evidence, features, centres), dict[Group, Proposal]()
        for (group, choice), (variance, gain) in zip(trials, found, strict=True):
            proposal = Proposal(group, variance, gain - waviness_cost(choice.length), choice)
            if group not in best or proposal.gain > best[group].gain:
                best[group] = proposal
        return list(best.values())

    def _is_alias(self, fit: Array, order: int) -> bool:
        """Say whether a main effect, or a smaller group of the model, could do a group's work.

        A planned design cannot tell the two apart, and the simpler one is the likelier.
        """
        model = self._evidence.variances
        known = {a for group in model for a in group}
        smaller = [g for g in model if 1 < len(g) < order]
        leading = [self._features(g, known, KernelChoice())[:1] for g in smaller]
        simpler = np.vstack([self._screen.lines, *map(unit_rows, leading)])
        return order > 1 and np.abs(simpler @ fit).max(initial=0.0) > _ALIASED

    def _without_aliases(self, proposals: list[Proposal], known: set[int]) -> Iterator[Proposal]:
        """Yield the proposals that explain something of their own."""
        residual, fits = self._evidence.residuals()[0], list[Array]()
        for proposal in proposals:
            features = self._features(proposal.group, known, proposal.choice)
            (fit,) = unit_rows((features @ residual @ features)[None])
            is_repeat = any(abs(fit @ other) > _ALIASED for other in fits)
            if not is_repeat and not self._is_alias(fit, len(proposal.group)):
                fits.append(fit)
                yield proposal

    def _best_neighbours(self, known: set[int], residuals: Sequence[Array]) -> list[Group]:
        groups = sorted(filter(self._is_open, neighbours(self._evidence.variances)))
        limit = int(np.clip(_NEIGHBOUR_ROWS / len(residuals[0]), *_NEIGHBOUR_BOUNDS))
        if len(groups) <= limit:
            return groups
        # The leading feature of each is enough to rank them.
        stacked = np.transpose(residuals)
        leading = {a: self._values_of(a, self._evidence.spectrum(a, 2))[:1] for a in known}
        scores = [np.sum((np.prod([leading[a] for a in g], axis=0) @ stacked) ** 2) for g in groups]
        self._evidence.effort.spend(elements=4 * len(groups) * stacked.size, steps=len(groups) / 5)
        return [groups[k] for k in np.argsort(scores)[::-1][:limit]]

    def _features(self, group: Group, known: set[int], choice: KernelChoice) -> Array:
        evidence = self._evidence
        spectra = tuple(
            evidence.spectrum(a, len(group))
            if a in known
            else evidence.library.spectrum(a, choice, ROUGH)
            for a in group
        )
        if spectra not in self._levels:
            self._levels[spectra] = top_levels(spectra, ROUGH, _TRIAL_RANK)
        values = [self._values_of(*pair) for pair in zip(group, spectra, strict=True)]
        return product_features(values, self._levels[spectra])

    def _values_of(self, a: int, spectrum: Spectrum) -> Array:
        if (a, spectrum) not in self._values:
            kept = spectrum if spectrum.scale is None else spectrum.leading(_TRIAL_RANK)
            self._values[a, spectrum] = kept.values(self._evidence.runs.X[:, a]).T.copy()
            self._evidence.effort.spend(elements=3 * self._values[a, spectrum].size, steps=2)
        return self._values[a, spectrum]
