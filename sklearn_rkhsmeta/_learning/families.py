"""The recipe for classes, counts and other families: a sparse process on the link scale.

Its posterior mode is restated as COSSO's convex criterion, with learned kernels and weights.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._criterion import Criterion, Grid, Hint, KernelCriterion, Plan
from .._inputs.groups import Candidates
from .._inputs.runs import Runs
from .._inputs.study import Study
from .._solver.losses import BernoulliLoss, Response
from .._specification import Specification
from .._typing import Array, Group
from ..kernels._space import LearnedKernel, Space
from ..kernels._spectrum import EMPTY_SPECTRUM
from .learned import Learned, describe_inputs, read_scopes
from .library import KernelLibrary
from .posterior.base import Seen
from .posterior.link import LinkPosterior
from .sparse.starts import SEARCH_ROWS, refit_groups, resume_search, search_groups
from .sparse.structure import FEATURE_FLOOR, Scope, Structure, leading_cutoff
from .sparse.weight_evidence import WeightEvidence, evidence_weights

#: With ``max_order="auto"``, groups grow to this order.
TOP_ORDER = 3
#: The grid lies within this factor of the learned μ: held-out rows that helped to learn the
#: kernels would favour a smaller one. If there are other rows, it may go down by the second.
_GRID_STEP, _DEEPEST = 1.5, 32.0
#: No group enters at this ratio of its norm to its variance.
_PROHIBITIVE = 1e12


def learn_family(
    study: Study, specification: Specification, report: Callable[[str], None]
) -> Learned:
    """Learn the groups and their variances on a bounded number of rows.

    The mode and the criterion have the same gradient if μ μ'_v = φ ‖f_v‖_H / (n η_v), where φ
    is the dispersion. Classes are learned from their evidence alone, and n is then the number of
    rows that their weights leave effective.
    """
    (runs, _), header = study.runs.shuffled(study.seed), study.inputs.header
    response = specification.response
    basis = specification.basis_choice(study)
    n_inputs = len(header)
    scope, whole = read_scopes(specification, header, TOP_ORDER)
    given_weights = specification.weights_reader(header)
    library, rows = KernelLibrary(study), search_rows(runs.by_evidence(), response)
    found = search_groups(library, rows, response, scope)
    evidence = found.evidence
    structure, norms = found.structure, evidence.norms
    variances = {group: v for group, v in structure.variances.items() if norms[group] > 0}
    report(f"sparse process: {len(variances)} groups")
    growth = np.divide(*(evidence_weights(each, response.loss).sum() for each in (runs, rows)))
    information = found.evidence.information * growth
    if whole is not scope:
        found = resume_search(library, rows, response, whole, structure)
    features, coefficients = found.evidence.posterior(growth)
    posterior = LinkPosterior(
        Seen.of(study, library),
        features,
        1 / (found.evidence.information * growth),
        coefficients=coefficients,
        dispersion=found.structure.dispersion,
    )
    kernels = {a: library.kernel(a, choice) for a, choice in structure.choices.items()}
    description = describe_inputs(variances, kernels, n_inputs)
    if not variances:
        return Learned(None, None, *description, posterior)

    groups, priors = list(variances), np.array(list(variances.values()))
    penalties = _penalties(evidence, groups, runs, response)
    centre, (mu_weights, gamma_weights) = float(penalties.min()), given_weights(groups)
    plan = Plan(
        _space(structure, n_inputs),
        Candidates.listed(groups),
        mu_weights * penalties / centre,
        gamma_weights,
        replace(basis, kind="spectral") if basis.kind == "auto" else basis,
        response,
        np.minimum(
            FEATURE_FLOOR / (priors * information), [leading_cutoff(len(g)) for g in groups]
        ),
    )
    mus = [centre * _GRID_STEP**power for power in (-1, 0, 1)]
    hint = [{group: (norms[group],) * 2 for group in groups}] * response.n_outputs
    grid = Grid(mus, [0.0], mus[0] if len(rows) == len(runs) else centre / _DEEPEST, hint)
    refit = _Refit(library, scope, structure, plan, mu_weights / centre, study.seed)
    return Learned(RefittedCriterion(plan, study.runs, refit), grid, *description, posterior)


def _penalties(
    evidence: WeightEvidence, groups: list[Group], runs: Runs, response: Response
) -> Array:
    """Return the μ μ'_v of the posterior mode. A group that it lacks gets one that keeps it out."""
    norms, dispersion = evidence.norms, evidence.structure().dispersion
    ratios = [norms[g] / evidence.variances[g] if norms.get(g) else _PROHIBITIVE for g in groups]
    if runs.evidence is not None:
        return dispersion * np.array(ratios) / runs.n_effective
    return dispersion * np.array(ratios) / evidence_weights(runs, response.loss).sum()


@dataclass(frozen=True, eq=False)
class _Refit:
    """Sets the criterion on a fold, with the groups and weights that the fold itself supports."""

    library: KernelLibrary
    scope: Scope
    structure: Structure
    plan: Plan
    factors: Array
    seed: int

    def __call__(self, runs: Runs) -> Criterion:
        response, plan = self.plan.response, self.plan
        if runs.spread > 0:
            rows = search_rows(runs.shuffled(self.seed)[0].by_evidence(), response)
            evidence = refit_groups(self.library, rows, response, self.scope, self.structure)
            penalties = _penalties(evidence, list(plan.candidates), runs, response)
            plan = replace(plan, mu_weights=self.factors * penalties)
        return KernelCriterion(plan, runs)


class RefittedCriterion(KernelCriterion):
    """A criterion whose weights were learned, and so are learned again on the rows of a fold."""

    def __init__(self, plan: Plan, runs: Runs, refit: _Refit) -> None:
        super().__init__(plan, runs)
        self._refit = refit

    def maker(self, mu: float, hint: Hint | None, coarser: float) -> Callable[[Runs], Criterion]:
        return partial(_on_rows, self._refit, len(self.runs))


def _on_rows(refit: _Refit, n_rows: int, runs: Runs) -> Criterion:
    return KernelCriterion(refit.plan, runs) if len(runs) == n_rows else refit(runs)


def search_rows(runs: Runs, response: Response) -> Runs:
    """Return a bounded number of the shuffled rows, on which the response still varies."""
    if len(runs) <= SEARCH_ROWS or not isinstance(response.loss, BernoulliLoss):
        rows = runs.head(SEARCH_ROWS)
        return rows if rows.spread > 0 else runs
    # Thinning only the common classes moves the log-odds by no more than a constant.
    classes: Array = np.unique(runs.y)
    share = SEARCH_ROWS // len(classes)
    return runs.take(np.concatenate([np.flatnonzero(runs.y == c)[:share] for c in classes]))


def _space(structure: Structure, n_inputs: int) -> Space:
    main, joint = (
        [LearnedKernel(spectra.get(a, EMPTY_SPECTRUM)) for a in range(n_inputs)]
        for spectra in (structure.main, structure.joint)
    )
    return Space(main, joint)
