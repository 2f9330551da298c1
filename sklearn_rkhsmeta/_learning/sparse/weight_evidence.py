"""The marginal likelihood on spectral features, at a cost linear in the rows and for any loss."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._basis.products import ProductFeatures
from ..._inputs.runs import Runs
from ..._linalg import Cholesky
from ..._parallel import threaded_product
from ..._solver.losses import Loss, Response
from ..._typing import Array, Group
from ...kernels._spectrum import Spectrum
from .. import priors
from ..library import ROUGH, KernelChoice, KernelLibrary
from .coefficients import Coefficients, least_dtype, with_constant
from .dispersion import estimate_dispersion, pearson_statistic
from .effort import Effort
from .evidence import Proposal, best_variances, outer_squares
from .noise import RowNoise
from .structure import Structure, prior_variances

#: The most features, and the most rows × features², which bounds the time of a step.
_MAX_FEATURES, _MAX_WORK = 400, 3e9
#: The kernels that a main effect averages, from linear to wavy, and their features on trial.
_LADDER = [KernelChoice(1.5, length) for length in (16.0, 2.0, 0.5, 0.25)]
_TRIAL_RANK = 48
#: A kernel this far below the best in log likelihood has no part in the average.
_NEGLIGIBLE_KERNEL = 5.0
#: A trial's few features cannot judge an effect that is this many times its noise.
_NEARLY_EXACT = 1e6
#: The most updates of the variances in a row, and the change of their logs that ends them.
_MAX_UPDATES, _SETTLED = 10, 0.05
#: The least dispersion as a share of the constant model's, and the longest Newton step in f.
_LEAST_DISPERSION, _LONGEST_STEP = 1e-9, 2.0
#: A term separates classes if it spreads the log-odds by this much, and saves this deviance.
_SEPARATING_SPREAD, _SEPARATING_DEVIANCE = 2.0, 20.0


@dataclass(frozen=True, eq=False)
class WorkingResponse:
    """The least-squares problem that matches a loss at some f: a `target` with its `noise`."""

    target: Array
    noise: RowNoise

    @classmethod
    def at(cls, f: Array, y: Array, loss: Loss, noise: RowNoise) -> "WorkingResponse":
        """`noise` has the rows' weights as its precisions."""
        curvature = loss.curvature(y, f)
        curvature = np.maximum(curvature, 1e-3 * curvature.mean())
        precisions = noise.precisions * curvature
        return cls(f + loss.residual(y, f) / curvature, replace(noise, precisions=precisions))


@dataclass(frozen=True, eq=False)
class _Mode:
    """The posterior mode for one output. `factor` is of the precision of `coef` / `scales`."""

    factor: Cholesky
    scales: Array
    coef: Array
    fitted: Array
    #: M⁻¹y.
    residual: Array

    @cached_property
    def covariance(self) -> Array:
        return self.factor.inverse()


def evidence_weights(runs: Runs, loss: Loss) -> Array:
    """Return how many observations each row is. Weights that are no counts have mean 1."""
    if runs.evidence is not None:
        return runs.evidence
    return runs.weight * max(len(runs), runs.total_weight if loss.counts_events else 0)


class WeightEvidence:
    """Learns variances by MacKay's updates, on the Laplace approximation of the likelihood.

    Several outputs share the variances. An input keeps, in interactions, the kernel that it had
    when it first interacted. A `start` with no dispersion takes that of the constant model.
    """

    def __init__(
        self,
        library: KernelLibrary,
        runs: Runs,
        response: Response,
        start: Structure,
        effort: Effort,
    ) -> None:
        self.library, self.runs, self.effort, self._loss = library, runs, effort, response.loss
        self.variances, self._choices = dict(start.variances), dict(start.choices)
        self._main, self._joint = dict(start.main), dict(start.joint)
        self._outputs = response.outputs(runs.y - self._loss.offset(runs.y))
        self._fitted = [self._loss.constant(y, runs.weight) for y in self._outputs]
        self._noise = RowNoise(evidence_weights(runs, self._loss), runs.clusters)
        affordable = np.sqrt(_MAX_WORK / len(runs) / len(self._outputs))
        self._max_features = int(min(_MAX_FEATURES, affordable))
        self._linearise()
        self._dispersion = self._null_dispersion = 1.0
        self._freedoms: dict[Group, float] = {}
        if not self._loss.fixed_dispersion:
            (y,), (f,) = self._outputs, self._fitted
            statistic = pearson_statistic(self._loss, y, f, self._noise)
            self._null_dispersion = statistic / max(len(runs) - 1, 1)
            self._dispersion = start.dispersion or self._null_dispersion
        self._rebuild()

    @property
    def information(self) -> float:
        """The precision with which the data give a coefficient of unit variance."""
        return max(float(w.noise.precisions.sum()) for w in self._working) / self._dispersion

    @property
    def error(self) -> float:
        """The generalised cross-validation error."""
        n_rows = len(self.runs)
        spare = max(n_rows - 1 - self._freedom, 1.0)
        return self._dispersion / self._null_dispersion * n_rows / spare

    @property
    def cost(self) -> float:
        """Minus the log marginal likelihood, by Laplace's approximation."""
        loss, dispersion, cost = self._loss, self._dispersion, 0.0
        for y, mode, working in zip(self._outputs, self._modes, self._working, strict=True):
            signed = np.sign(y - loss.mean(mode.fitted)) * np.sqrt(
                abs(loss.deviance(y, mode.fitted))
            )
            shared = self._noise.shared * np.mean(working.noise.precisions / self._noise.precisions)
            noise = replace(self._noise, shared=shared)
            shrunk = mode.coef[1:] / np.where(mode.scales > 0, mode.scales, 1)[1:]
            cost += signed @ noise.solve(signed) / dispersion + shrunk @ shrunk
            cost += mode.factor.log_determinant + noise.log_determinant
            cost += (len(y) - 1) * np.log(dispersion)
        if loss.counts_events:
            cost += priors.POISSON_FREEDOM * np.log(max(dispersion, 1.0))
        return float(cost / 2)

    @property
    def norms(self) -> dict[Group, float]:
        """Each ‖f_v‖_H, as a root mean square over the outputs."""
        squares = np.mean([mode.coef**2 for mode in self._modes], axis=0)
        return {
            group: float(np.sqrt(squares[self._spans[group]].sum())) for group in self.variances
        }

    @property
    def _freedom(self) -> float:
        return sum(self._freedoms.values())

    def structure(self) -> Structure:
        mains = [group[0] for group in self.variances if len(group) == 1]
        interacting = {a for group in self.variances if len(group) > 1 for a in group}
        return Structure(
            dict(self.variances),
            dict(self._choices),
            {a: self.spectrum(a, 1) for a in mains},
            {a: self.spectrum(a, 2) for a in sorted(interacting)},
            self._dispersion,
            self._noise.shared,
        )

    def posterior(self, growth: float) -> tuple[ProductFeatures, tuple[Coefficients, ...]]:
        """Return the features and each output's coefficients, for `growth` times the rows."""
        structure, factor = self.structure(), growth / self._dispersion
        features = structure.features(self.information, self._max_features)
        variances = prior_variances(features, self.variances)
        return features, tuple(
            Coefficients.given(
                features, variances, self.runs.X, working.target, working.noise.times(1 / factor)
            )
            for working in self._working
        )

    def spectrum(self, a: int, order: int) -> Spectrum:
        if order > 1 and a in self._joint:
            return self._joint[a]
        if a in self._main:
            return self._main[a]
        return self.library.spectrum(a, self._choices[a])

    def residuals(self) -> list[Array]:
        return [mode.residual for mode in self._modes]

    def precisions(self, features: Array) -> list[Array]:
        result, (n_sets, rank, n_rows) = [], features.shape
        dtype = least_dtype(n_rows, self.information, max(self.variances.values(), default=0.0))
        held: Array = self._features.astype(dtype, copy=False)
        for mode, working in zip(self._modes, self._working, strict=True):
            weighted = working.noise.times(self._dispersion).solve(features.reshape(-1, n_rows))
            products = threaded_product(held, weighted.astype(dtype, copy=False))
            half = mode.factor.half_solve(products * mode.scales[:, None])
            whole = weighted.reshape(features.shape) @ features.transpose(0, 2, 1)
            result.append(whole - outer_squares(half.T.reshape(n_sets, rank, -1)))
            width = len(self._features) + rank
            self.effort.spend(2 * width * (features.size + half.size), 4 * features.size, n_sets)
        return result

    def worth(self, group: Group) -> float:
        """By the Savage-Dickey ratio, a group adds ½ (βᵀ Σ⁻¹ β + log det Σ) in prior units."""
        span, worth = self._spans[group], 0.0
        if self._separates(span):
            return np.inf
        for mode in self._modes:
            coef = mode.coef[span] / mode.scales[span]
            if len(coef):
                factor = Cholesky(mode.covariance[span, span])
                worth += float(coef @ factor.solve(coef) + factor.log_determinant) / 2
        if len(group) == 1:
            offset = np.log(self.variances[group]) - priors.main_effects_centre(self.variances)
            worth -= priors.LOG_VARIANCE.cost(offset)
        return worth

    def admit(self, proposals: Sequence[Proposal]) -> None:
        for proposal in proposals:
            self._choices = dict.fromkeys(proposal.group, proposal.choice) | self._choices
            self.variances[proposal.group] = proposal.variance
            if len(proposal.group) > 1:
                self._joint |= {a: self.spectrum(a, 2) for a in proposal.group}

    def drop(self, group: Group) -> None:
        del self.variances[group]
        self._solve()

    def optimise(self) -> None:
        self._rebuild()
        information = self.information
        for _ in range(_MAX_UPDATES):
            if self._update_variances() < _SETTLED:
                break
        if self.information > 4 * information:  # Less noise brings more features into play.
            self.optimise()

    def reconsider_kernels(self) -> None:
        """Try a few kernels on each main effect, with the other groups as they are."""
        averaged: dict[Group, float] = {}
        for group, variance in sorted(self.variances.items(), key=lambda item: -item[1]):
            can_tell = variance * self.information < _NEARLY_EXACT and not self.effort.is_spent
            if len(group) == 1 and self.library.has_choice(group[0]) and can_tell:
                self._solve(without=group)
                averaged[group] = self._average_kernels(group[0], variance)
        self.variances |= averaged
        self.optimise()

    def _average_kernels(self, a: int, variance: float) -> float:
        """Give an input the posterior mean of its kernels, and return that of its variance.

        Picking the likeliest would follow the noise. It stands for the rest in `choices`, and
        settles the map to [0, 1].
        """
        scales, x = range(len(self.library.scales(a))), self.runs.X[:, a]
        ladder = [replace(choice, scale=scale) for choice in _LADDER for scale in scales]
        choices = list(dict.fromkeys([self._choices[a], *ladder]))
        cutoff = 0.01 / (100 + variance * self.information)
        spectra = [self.library.spectrum(a, choice, ROUGH) for choice in choices]
        designs = {scale: s.design(x) for scale, s in {s.scale: s for s in spectra}.items()}
        features = ((designs[s.scale] @ s.above(cutoff).table[:, :_TRIAL_RANK]).T for s in spectra)
        trials = [
            Proposal((a,), found or variance, gain - priors.waviness_cost(choice.length), choice)
            for choice, (found, gain) in zip(
                choices, best_variances(self, features, [None] * len(choices)), strict=True
            )
        ]
        best = max(trials, key=lambda trial: trial.gain)
        trials = [trial for trial in trials if trial.choice.scale == best.choice.scale]
        trials = [trial for trial in trials if trial.gain > best.gain - _NEGLIGIBLE_KERNEL]
        odds = np.exp([trial.gain - best.gain for trial in trials])
        shares = odds * [trial.variance for trial in trials]
        self._choices[a] = best.choice
        self._main[a] = self.library.mixture(
            a, {t.choice: share for t, share in zip(trials, shares / shares.sum(), strict=True)}
        )
        return float(shares.sum() / odds.sum())

    def _separates(self, span: slice) -> bool:
        """A term that separates classes looks uncertain at the mode, though it cannot be spared."""
        if self._loss.quadratic:
            return False
        for y, mode in zip(self._outputs, self._modes, strict=True):
            term, f = mode.coef[span] @ self._features[span], mode.fitted
            change = self._loss.deviance(y, f - term) - self._loss.deviance(y, f)
            saved = self._noise.precisions @ change / self._dispersion
            if term.std() > _SEPARATING_SPREAD and saved > _SEPARATING_DEVIANCE:
                return True
        return False

    def _rebuild(self) -> None:
        """Lay out the features that the variances call for, after a constant."""
        known = 1.0 if self._loss.fixed_dispersion else None
        shared = [
            working.noise.shared_variance(working.target - f, self._freedom, known)
            for working, f in zip(self._working, self._fitted, strict=True)
        ]
        self._noise = replace(self._noise, shared=float(np.mean(shared)))
        features = self.structure().features(self.information, self._max_features)
        ends = 1 + np.cumsum([0, *np.bincount(features.members)])
        self._spans = dict.fromkeys(self.variances, slice(0, 0))
        self._spans |= dict(zip(features.groups, map(slice, ends, ends[1:]), strict=False))
        self._features = with_constant(features, self.runs.X)
        self.effort.spend(elements=4 * self._features.size, steps=4 * len(self.variances))
        self._step(new_features=True)

    def _linearise(self) -> None:
        self._working = [
            WorkingResponse.at(f, y, self._loss, self._noise)
            for y, f in zip(self._outputs, self._fitted, strict=True)
        ]

    def _step(self, new_features: bool = False) -> None:
        """Take one Newton step towards the posterior mode at the current variances."""
        if new_features or not self._loss.quadratic:
            self._linearise()
            whitened = (working.noise.whiten(self._features) for working in self._working)
            self._crosses = [threaded_product(values, values) for values in whitened]
            size = self._features.size * len(self._outputs)
            self.effort.spend(size * len(self._features), size)
        self._solve()
        longest = np.inf if self._loss.quadratic else _LONGEST_STEP
        self._fitted = [
            f + np.clip(mode.fitted - f, -longest, longest)
            for f, mode in zip(self._fitted, self._modes, strict=True)
        ]

    def _solve(self, without: Group | None = None) -> None:
        features, scales = self._features, np.zeros(len(self._features))
        for group, variance in self.variances.items():
            scales[self._spans[group]] = 0.0 if group == without else np.sqrt(variance)
        self._modes = []
        for working, cross in zip(self._working, self._crosses, strict=True):
            # The intercept has a flat prior, with which it needs no unit.
            own = np.r_[np.sqrt(self._dispersion / cross[0, 0]), scales[1:]]
            matrix = cross * (own / self._dispersion) * own[:, None]
            matrix[np.arange(1, len(own)), np.arange(1, len(own))] += 1
            factor = Cholesky(matrix)
            scores = features @ working.noise.solve(working.target) / self._dispersion
            coef = own * factor.solve(own * scores)
            fitted = coef @ features
            residual = working.noise.solve(working.target - fitted) / self._dispersion
            self._modes.append(_Mode(factor, own, coef, fitted, residual))
            self.effort.spend(2 * len(own) ** 3, features.size + 4 * matrix.size, steps=2)

    def _update_variances(self) -> float:
        """Set η_v to ‖β_v‖² over its degrees of freedom; return the largest relative change."""
        squares = np.sum([mode.coef**2 for mode in self._modes], axis=0)
        freedoms = np.sum([1 - mode.covariance.diagonal() for mode in self._modes], axis=0)
        change, least, self._freedoms = 0.0, 1e-3 / self.information, {}
        typical = np.exp(priors.main_effects_centre(self.variances) or 0.0)
        for group, old in self.variances.items():
            freedom = max(freedoms[self._spans[group]].sum(), 1e-9)
            new = max(squares[self._spans[group]].sum() / freedom, least)
            if len(group) == 1:
                pull = priors.POOLING_FREEDOM / (priors.POOLING_FREEDOM + freedom)
                new *= (typical / new) ** pull
            if not self._loss.quadratic:
                new = min(new, priors.MAX_LINK_VARIANCE)
            self.variances[group], self._freedoms[group] = new, float(freedom)
            change = max(change, abs(np.log(new / old)) * min(1, freedom))
        if not self._loss.fixed_dispersion:
            old, self._dispersion = self._dispersion, self._estimate_dispersion()
            change = max(change, abs(np.log(self._dispersion / old)))
        self._step()
        return change

    def _estimate_dispersion(self) -> float:
        (y,), (f,) = self._outputs, self._fitted
        estimate = estimate_dispersion(self._loss, y, f, self._noise, self._freedom)
        return max(estimate, _LEAST_DISPERSION * self._null_dispersion)
