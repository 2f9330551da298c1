"""Searches for a sparse model, each from the best of a few starts.

Greedy entry fails when the effects are many and each is small against the rest, and when the rows
are few: no single group then overcomes its prior odds, though all of them together would.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from ..._basis.choice import BasisChoice
from ..._criterion import KernelCriterion, Plan
from ..._inputs.groups import Candidates
from ..._inputs.runs import Runs
from ..._solver.losses import Response, SquaredLoss
from ..._solver.working_set import Penalty, Stopping
from ..._typing import Group
from ..library import TRIAL_LENGTHS, KernelChoice, KernelLibrary
from ..priors import LINEAR_LENGTH, PAIRING_PRICE
from .effort import Effort
from .evidence import Proposal
from .kernel_evidence import KernelEvidence
from .selection import Selection
from .shortlist import SCREEN_CUTOFF, Screen, screening_space
from .structure import Scope, Structure
from .weight_evidence import WeightEvidence

#: The search sees this many rows, and its modelled seconds grow with them between these bounds.
SEARCH_ROWS = 8192
_SECONDS = (0.8, 4.0)
_MAX_ROUNDS = 8
#: Other starts are tried if greedy entry leaves this share of the variance, on this many rows.
#: With more rows than that, even a small effect overcomes its prior odds.
_STALLED, _STALLING_ROWS = 0.1, 1500
#: A start takes this share of the variance for noise: its groups are to explain the rest.
_START_NOISE = 0.01
#: With barely more rows than inputs, only effects as straight as this leave any to judge by.
_LINE_LENGTH = 64.0
#: The convex start: its μ over μ_max, its gap and sweeps, and the least share of a kept group.
_CONVEX_RATIO, _CONVEX_STOPPING, _CONVEX_SHARE = 0.05, Stopping(0.03, 60), 0.002
#: Its weight μ'_v grows by this factor an order, so that a main effect beats its alias.
_ORDER_WEIGHT = 1.1
#: The most rounds and modelled seconds of a search that learns the kernels too.
_KERNEL_ROUNDS, _KERNEL_SECONDS = 14, 2.0
#: This many main effects are tried in pairs, each with this share of their typical variance.
_PAIRED_MAINS, _PAIR_SHARE = 4, 0.2


@dataclass(frozen=True, eq=False)
class Found:
    """A finished search."""

    evidence: WeightEvidence
    selection: Selection

    @property
    def structure(self) -> Structure:
        return self.evidence.structure()


def search_groups(
    library: KernelLibrary,
    rows: Runs,
    response: Response,
    scope: Scope,
    needed_error: float = np.inf,
) -> Found:
    """Select groups greedily from nothing, and if that stalls, from other starts."""
    effort, screen = Effort(_seconds(rows)), Screen(library, scope, rows.X)

    def begin(structure: Structure) -> Found:
        evidence = WeightEvidence(library, rows, response, structure, effort)
        return Found(evidence, Selection(evidence, scope, screen))

    best = begin(Structure({}, {}, {}, {}, dispersion=0.0))
    best.selection.run(_MAX_ROUNDS, needed_error)
    if best.evidence.error < _STALLED or len(rows) > _STALLING_ROWS:
        return best
    # A rival that explains nearly everything has seen no crowd of small pairs that this could.
    for structure in islice(_starts(library, rows, response, screen), 1 if needed_error < 1 else 2):
        rival = begin(structure)
        rival.selection.settle()
        if rival.selection.cost < best.selection.cost:
            rival.selection.run(_MAX_ROUNDS, needed_error)
            best = rival
    return best


def resume_search(
    library: KernelLibrary, rows: Runs, response: Response, scope: Scope, start: Structure
) -> Found:
    """Go on, briefly, from a model that was found on fewer rows or among fewer groups."""
    evidence = WeightEvidence(library, rows, response, start, Effort(_seconds(rows) / 2))
    selection = Selection(evidence, scope)
    selection.run(_MAX_ROUNDS // 2)
    return Found(evidence, selection)


def refit_groups(
    library: KernelLibrary, rows: Runs, response: Response, scope: Scope, start: Structure
) -> WeightEvidence:
    """Fit a model's variances to other rows, and drop the groups that those do not support."""
    evidence = WeightEvidence(library, rows, response, start, Effort(_seconds(rows)))
    Selection(evidence, scope).settle()
    return evidence


def refit_kernels(found: KernelEvidence, rows: Runs, scope: Scope) -> KernelEvidence:
    """Fit the kernels too, with the shapes that they share."""
    evidence = found.on(rows, Effort(_KERNEL_SECONDS))
    Selection(evidence, scope).settle()
    return evidence


def search_kernels(
    library: KernelLibrary, rows: Runs, scope: Scope, start: Structure, needed_error: float
) -> KernelEvidence | None:
    """Select groups while learning the kernels; return None if `needed_error` is out of reach.

    With few rows, each pair of the largest effects is lost in the noise that the other pairs make,
    so they are also tried all together.
    """
    evidence = KernelEvidence(library, rows, start, Effort(_KERNEL_SECONDS))
    screen = Screen(library, scope, rows.X)
    best = Selection(evidence, scope, screen)
    if not best.run(_KERNEL_ROUNDS, needed_error):
        return None
    pairs = _missing_pairs(evidence.variances, scope)
    if len(pairs) > 1 and not evidence.effort.is_spent:
        paired = evidence.copy()
        paired.admit(pairs)
        paired.optimise()
        rival = Selection(paired, scope, screen)
        rival.settle()
        if rival.cost < best.cost - PAIRING_PRICE:
            return paired
    return evidence


def _missing_pairs(variances: dict[Group, float], scope: Scope) -> list[Proposal]:
    mains = sorted((group for group in variances if len(group) == 1), key=variances.__getitem__)
    return [
        Proposal(a + b, _PAIR_SHARE * np.sqrt(variances[a] * variances[b]), 0.0, KernelChoice())
        for a, b in combinations(sorted(mains[-_PAIRED_MAINS:]), 2)
        if scope.allows(a + b) and a + b not in variances
    ]


def _seconds(rows: Runs) -> float:
    return float(np.interp(len(rows), [0, SEARCH_ROWS], _SECONDS))


def _starts(
    library: KernelLibrary, rows: Runs, response: Response, screen: Screen
) -> Iterator[Structure]:
    """Yield every main effect as a near line, then the groups of a convex fit."""
    mains: list[Group] = [(a,) for a in library.varying if screen.scope.allows((a,))]
    # On a link scale, effects of about 1 and the family's own noise are the natural units.
    variance = rows.spread**2 if response.loss.quadratic else 1.0
    dispersion = _START_NOISE * variance if response.loss.quadratic else 1.0
    if 0 < len(mains) < len(rows) - 1:
        yield structure_of(dict.fromkeys(mains, variance / len(mains)), dispersion, _LINE_LENGTH)
    if response.loss.quadratic and screen.scope.candidates.max_order > 1:
        yield structure_of(_convex_groups(library, rows, screen.scope), dispersion, LINEAR_LENGTH)


def structure_of(variances: dict[Group, float], dispersion: float, length: float) -> Structure:
    choices = {a: KernelChoice(length=length) for group in variances for a in group}
    return Structure(variances, choices, {}, {}, dispersion)


def _convex_groups(library: KernelLibrary, rows: Runs, scope: Scope) -> dict[Group, float]:
    """Return the leading variances of a rough group lasso on main effects and pairs."""
    candidates = scope.candidates
    if candidates.complete:
        candidates = Candidates.up_to(len(library.laws), 2)
    ones = np.ones(len(candidates))
    plan = Plan(
        screening_space(library, TRIAL_LENGTHS[1]),
        candidates,
        _ORDER_WEIGHT**candidates.orders,
        ones,
        BasisChoice("spectral", 0, 0),
        Response(SquaredLoss()),
        cutoffs=10 * SCREEN_CUTOFF * ones,
    )
    criterion = KernelCriterion(plan, rows)
    fit = criterion.fit(Penalty(_CONVEX_RATIO * criterion.mu_max), _CONVEX_STOPPING)
    variances = fit.expansion.variances()
    leading = np.argsort(-variances)[: len(rows) // 4]
    leading = leading[variances[leading] > _CONVEX_SHARE * variances.sum()]
    return {fit.expansion.groups[k]: float(variances[k]) for k in leading}
