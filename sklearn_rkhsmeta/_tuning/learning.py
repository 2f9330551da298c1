"""``kernel="auto"``: learn kernels and variances, and restate them as a convex criterion."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._basis.choice import BasisChoice
from .._inputs.groups import Candidates
from .._inputs.sample import Sample
from .._solver.losses import BernoulliLoss, Loss, responses_of
from .._typing import Array, Group
from ..kernels._families import Kernel
from ..kernels._space import LearnedKernel, Space
from ..kernels._spectrum import EMPTY_SPECTRUM
from .fitting import Hint, Plan
from .kernel_evidence import KernelEvidence
from .palette import FINE, Form, Palette
from .selection import FEATURE_FLOOR, Selection
from .weight_evidence import WeightEvidence

#: Kernels are learned on all rows up to the first number, and else on the second to begin with.
_ALL_ROWS, _PILOT_ROWS = 400, 300
#: A response that is still complex for the pilot's rows goes on with all of up to this many.
_MORE_ROWS = 1000
_WEIGHT_ROWS = 8192
_DENSE_GROUPS = 64
#: Errors as shares of the variance of y. Above the first the simpler model is tried too, and
#: above the last it is tried first.
_SLIGHTLY_NOISY, _NOISY, _VERY_NOISY = 0.04, 0.25, 0.4


@dataclass(frozen=True)
class Scope:
    """The groups that learning screens, and the order to which it may grow them."""

    candidates: Candidates
    top_order: int


@dataclass(frozen=True, eq=False)
class Learned:
    """A Gaussian model of the response: f_v has the variance η_v and the noise has σ².

    `norms` holds each ‖f_v‖_H, and `information` is the precision with which all the rows give
    a coefficient of unit variance. An input that no group has is without a kernel. `error`
    estimates the share of the response's variance that the model fails to predict.
    """

    space: Space
    forms: dict[int, Form]
    kernels: list[Kernel | None]
    variances: dict[Group, float]
    noise: float
    norms: dict[Group, float]
    information: float
    n_rows: int
    saw_all_rows: bool
    error: float

    @property
    def relevances(self) -> Array:
        """Each input's share of the prior variance, counting all the groups that hold it."""
        relevances = np.zeros(len(self.kernels))
        for group, variance in self.variances.items():
            relevances[list(group)] += variance / sum(self.variances.values())
        return relevances

    def as_plan(self, basis: BasisChoice, loss: Loss, n_outputs: int) -> tuple[Plan, float]:
        """Return a plan, and the μ at which its fit with γ = 0 is this model's posterior mode.

        The two have the same gradient if μ μ'_v = 2σ² ‖f_v‖_H / (n η_v).
        """
        variances = np.array(list(self.variances.values()))
        norms = np.array([self.norms[group] for group in self.variances])
        penalties = 2 * loss.factor * self.noise * norms / (self.n_rows * variances)
        # However weak a group is, it keeps its leading features.
        coarsest = 0.02 * 0.4 ** np.array([len(group) for group in self.variances])
        plan = Plan(
            self.space,
            Candidates.listed(list(self.variances)),
            penalties / penalties.min(),
            np.ones(len(penalties)),
            replace(basis, kind="spectral") if basis.kind == "auto" else basis,
            loss,
            n_outputs,
            cutoffs=np.minimum(FEATURE_FLOOR / (variances * self.information), coarsest),
        )
        return plan, float(penalties.min())

    def hint(self, n_outputs: int) -> Hint:
        return [{group: (norm, norm) for group, norm in self.norms.items()}] * n_outputs


def learn_kernels(palette: Palette, sample: Sample, scope: Scope, loss: Loss, seed: int) -> Learned:
    """Learn everything on a bounded number of rows, then the variances again on many.

    On a noisy table the many hyperparameters fit the noise, and `learn_weights` predicts better.
    The noisier the table, the larger the lead in estimated error that this model needs over it,
    and more so where dependent inputs leave most interactions unobserved.
    """
    simple = cache(lambda: learn_weights(palette, sample, scope, loss, 1, seed))
    rows = sample.at_most(_PILOT_ROWS, seed) if len(sample) > _ALL_ROWS else sample
    if rows.spread == 0:
        return simple()
    evidence = KernelEvidence(palette, rows)
    Selection(evidence, scope.candidates, scope.top_order).run(max_rounds=2, reconsider=False)
    if len(rows) < len(sample) and evidence.error > _VERY_NOISY < simple().error:
        return simple()
    evidence = _dense_or_sparse(evidence, scope)
    if len(rows) == len(sample) and evidence.error > _SLIGHTLY_NOISY:
        # The simpler model's error is not raised for its hyperparameters, hence a start above 1.
        lead = float(np.interp(evidence.error, [_NOISY / 2, _NOISY], [1.2, 0.6]))
        lead = min(lead, 0.8) if _is_observational(sample) else lead
        if evidence.error > lead * simple().error:
            return simple()
    if len(rows) < len(sample) and (
        len(sample) <= 2 * _PILOT_ROWS or evidence.degrees_of_freedom > 0.12 * len(rows)
    ):
        rows = sample if len(sample) <= _MORE_ROWS else sample.at_most(2 * _PILOT_ROWS, seed)
        evidence = evidence.on_rows(rows)
        Selection(evidence, scope.candidates, scope.top_order).run(max_rounds=2)
    if len(rows) < len(sample):
        return _on_many_rows(
            evidence.without_background(_DENSE_GROUPS // 4), sample, scope, loss, seed
        )
    evidence = evidence.without_background(_DENSE_GROUPS)
    variances = {group: value * evidence.spread**2 for group, value in evidence.variances.items()}
    noise = evidence.noise * evidence.spread**2
    norms = {group: norm * evidence.spread for group, norm in evidence.norms.items()}
    return _learned(evidence, variances, noise, norms, len(sample) / noise, len(sample))


def _is_observational(sample: Sample) -> bool:
    """Say whether two inputs are far more correlated than in any designed experiment."""
    varying = sample.X[:, np.ptp(sample.X, axis=0) > 0]  # Leaves out columns with gaps too.
    if varying.shape[1] < 2:
        return False
    correlations = np.triu(np.corrcoef(varying, rowvar=False), 1)
    return bool(np.abs(correlations).max() > max(0.6, 5 / np.sqrt(len(sample))))


def _on_many_rows(
    evidence: KernelEvidence, sample: Sample, scope: Scope, loss: Loss, seed: int
) -> Learned:
    variances = {group: value * evidence.spread**2 for group, value in evidence.variances.items()}
    joint = {a: evidence.spectrum(a, 2, FINE) for g in variances if len(g) > 1 for a in g}
    rows = weighing_rows(sample, loss, seed)
    responses = [rows.y - rows.weight @ rows.y]
    weights = WeightEvidence(
        evidence.palette, rows, loss, responses, variances, evidence.forms, joint
    )
    Selection(weights, scope.candidates, scope.top_order).run(max_rounds=3)
    return _from_weights(weights, len(sample))


def learn_weights(
    palette: Palette, sample: Sample, scope: Scope, loss: Loss, n_outputs: int, seed: int
) -> Learned:
    """Learn the variances for any loss, with each kernel chosen from a short list."""
    rows = weighing_rows(sample, loss, seed)
    responses = responses_of(rows.y - loss.offset(rows.y), n_outputs)
    evidence = WeightEvidence(palette, rows, loss, responses, {}, {}, {})
    Selection(evidence, scope.candidates, scope.top_order).run(max_rounds=6)
    return _from_weights(evidence, len(sample))


def _dense_or_sparse(evidence: KernelEvidence, scope: Scope) -> KernelEvidence:
    """Select groups with a background of all interactions and without, and keep the likelier."""
    if not scope.candidates.complete or scope.top_order == 1:
        Selection(evidence, scope.candidates, scope.top_order).run()
        return evidence
    evidence.add_background(scope.top_order)
    dense = Selection(evidence, scope.candidates, scope.top_order)
    dense.run()
    rival = evidence.without_background(4)
    sparse = Selection(rival, scope.candidates, scope.top_order)
    sparse.run(max_rounds=3, reconsider=False)
    return rival if rival.cost + sparse.bill <= evidence.cost + dense.bill else evidence


def weighing_rows(sample: Sample, loss: Loss, seed: int) -> Sample:
    """Return a bounded number of rows on which the response still varies."""
    if len(sample) <= _WEIGHT_ROWS or not isinstance(loss, BernoulliLoss):
        rows = sample.at_most(_WEIGHT_ROWS, seed)
        return rows if rows.spread > 0 else sample
    # Thinning only the common classes moves the log-odds by no more than a constant.
    shuffled = np.random.default_rng(seed).permutation(len(sample))
    classes = np.unique(sample.y)
    share = _WEIGHT_ROWS // len(classes)
    return sample.take(np.concatenate([shuffled[sample.y[shuffled] == c][:share] for c in classes]))


def _from_weights(evidence: WeightEvidence, n_rows: int) -> Learned:
    squares = np.mean([posterior.coef**2 for posterior in evidence.posteriors], axis=0)
    norms = {g: float(np.sqrt(squares[evidence.spans[g]].sum())) for g in evidence.variances}
    information = evidence.information * n_rows / len(evidence.X)
    return _learned(evidence, evidence.variances, evidence.noise, norms, information, n_rows)


def _learned(
    evidence: KernelEvidence | WeightEvidence,
    variances: dict[Group, float],
    noise: float,
    norms: dict[Group, float],
    information: float,
    n_rows: int,
) -> Learned:
    variances = {group: value for group, value in variances.items() if norms[group] > 0}
    n_inputs = evidence.X.shape[1]
    main, joint = ([LearnedKernel(EMPTY_SPECTRUM)] * n_inputs for _ in range(2))
    kernels: list[Kernel | None] = [None] * n_inputs
    for group in variances:
        for a in group:
            (main if len(group) == 1 else joint)[a] = LearnedKernel(
                evidence.spectrum(a, len(group), FINE)
            )
            kernels[a] = evidence.palette.kernel(a, evidence.forms[a])
    return Learned(
        Space(main, joint),
        dict(evidence.forms),
        kernels,
        variances,
        noise,
        norms,
        information,
        n_rows,
        len(evidence.X) == n_rows,
        evidence.error,
    )
