"""The marginal likelihood on spectral features, at a cost linear in the rows and for any loss."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._basis.tensor import product_features
from .._inputs.sample import Sample
from .._linalg import Cholesky
from .._solver.losses import BernoulliLoss, Loss
from .._typing import Array, Group
from ..kernels._spectrum import Spectrum
from .palette import FINE, ROUGH, Form, Palette
from .selection import (
    FEATURE_FLOOR,
    Proposal,
    best_variance,
    pooling_centre,
    pooling_cost,
    top_levels,
)

#: The degrees of freedom with which the main effects' typical variance pulls on each one's.
_POOLING = 2.0
_MAX_RANK = 200
_MAX_FEATURES = 2000
_LADDER = [Form(1.5, length) for length in (16.0, 2.0, 0.5, 0.25)]


@dataclass(frozen=True, eq=False)
class Posterior:
    """A Gaussian posterior on the intercept and the coefficients, for one output.

    The working response has the precisions `precision`, already divided by the dispersion.
    """

    precision: Array
    cross: Array
    factor: Cholesky
    prior_root: Array
    coef: Array
    fitted: Array
    #: M⁻¹y.
    residual: Array

    @cached_property
    def covariance(self) -> Array:
        """That of the coefficients divided by their prior standard deviations."""
        return self.factor.inverse()


class WeightEvidence:
    """Learns variances by MacKay's updates, on the Laplace approximation of the likelihood.

    Several outputs share the variances. `joint` holds kernels for interactions that were learned
    before; an input with none keeps the kernel it had when it first interacted.
    """

    def __init__(
        self,
        palette: Palette,
        sample: Sample,
        loss: Loss,
        responses: Sequence[Array],
        variances: Mapping[Group, float],
        forms: Mapping[int, Form],
        joint: Mapping[int, Spectrum],
    ) -> None:
        self.palette, self.X, self._loss = palette, sample.X, loss
        self.variances, self.forms, self._joint = dict(variances), dict(forms), dict(joint)
        self._responses, self._weight = responses, sample.weight * len(sample)
        self._main: dict[int, Spectrum] = {}
        self._values: dict[tuple[int, Spectrum], Array] = {}
        self._fitted: list[Array] = [loss.constant(y, sample.weight) for y in responses]
        self.fixed_noise = isinstance(loss, BernoulliLoss)
        self.noise = 1.0 if self.fixed_noise else self._dispersion(0.0)
        self._total_noise = self.noise
        self.posteriors: list[Posterior] = []
        self._rebuild()

    @property
    def information(self) -> float:
        """The precision with which the data give a coefficient of unit variance."""
        return max(float(posterior.precision.sum()) for posterior in self.posteriors)

    @property
    def freedoms(self) -> Array:
        """The degrees of freedom of each feature, summed over the outputs."""
        return np.sum([1 - p.covariance.diagonal() for p in self.posteriors], axis=0)

    @property
    def error(self) -> float:
        """The generalised cross-validation error, as a share of the response's variance."""
        n_rows, freedom = len(self.X), 1 + self.freedoms[1:].sum()
        return float(self.noise / self._total_noise * n_rows / max(n_rows - freedom, 1.0))

    def spectrum(self, a: int, order: int, cutoff: float = FINE) -> Spectrum:
        if order > 1 and a in self._joint:
            return self._joint[a]
        if a in self._main:
            return self._main[a]
        return self.palette.spectrum(a, self.forms[a], cutoff)

    def residuals(self) -> list[Array]:
        return [posterior.residual for posterior in self.posteriors]

    def precisions(self, features: Array) -> list[Array]:
        result = []
        for posterior in self.posteriors:
            weighted = features * posterior.precision
            shared = self.features @ weighted.T * posterior.prior_root[:, None]
            half = posterior.factor.half_solve(shared)
            result.append(weighted @ features.T - half.T @ half)
        return result

    def admit(self, proposal: Proposal) -> None:
        self.forms = dict.fromkeys(proposal.group, proposal.form) | self.forms
        self.variances[proposal.group] = proposal.variance
        if len(proposal.group) > 1:
            self._joint |= {a: self.spectrum(a, 2) for a in proposal.group}

    def optimise(self) -> None:
        self._rebuild()
        information = self.information
        for _ in range(10):
            if self._update_variances() < 0.05:
                break
        if self.information > 4 * information:  # Less noise brings more features into play.
            self.optimise()

    def settle(self, noise: float) -> None:
        """Find the posterior mode at this noise, with the variances as they are."""
        self.noise = noise
        self._refit()
        self._rebuild()
        for _ in range(0 if self._loss.quadratic else 8):
            self._refit()

    def drop_unless_worth(self, group: Group, price: float) -> bool:
        """By the Savage-Dickey ratio, a group adds ½ (βᵀ Σ⁻¹ β + log det Σ) in prior units."""
        span, worth = self.spans[group], 0.0
        for posterior in self.posteriors:
            coef = posterior.coef[span] / posterior.prior_root[span]
            if len(coef):
                factor = Cholesky(posterior.covariance[span, span])
                worth += float(coef @ factor.solve(coef) + factor.log_determinant) / 2
        if len(group) == 1:
            worth -= pooling_cost(np.log(self.variances[group]) - pooling_centre(self.variances))
        if worth > price or self._is_beyond_the_approximation(span):
            return False
        del self.variances[group]
        self._refit()
        return True

    def _is_beyond_the_approximation(self, span: slice) -> bool:
        """A term that separates classes looks uncertain at the mode, though it cannot be spared."""
        if self._loss.quadratic:
            return False
        for y, posterior in zip(self._responses, self.posteriors, strict=True):
            term, f = posterior.coef[span] @ self.features[span], posterior.fitted
            loss = self._weight @ (self._loss.deviance(y, f - term) - self._loss.deviance(y, f))
            if term.std() > 2 and loss > 20 * self.noise:
                return True
        return False

    def reconsider_kernels(self) -> None:
        """Try a few kernels on each main effect, with the other groups as they are."""
        for group, variance in list(self.variances.items()):
            # The few features of a trial cannot judge a nearly noise-free effect.
            if (
                len(group) == 1
                and self.palette.has_form(group[0])
                and variance * self.information < 1e6
            ):
                del self.variances[group]
                self._refit(reweight=False)
                self.variances[group] = self._average_kernels(group[0], variance)
                self._rebuild(reweight=False)
        self.optimise()

    def _average_kernels(self, a: int, variance: float) -> float:
        """Give an input the posterior mean of its kernels, and return that of its variance.

        Picking the likeliest would follow the noise. It stands for the rest in `forms`, and
        settles the map to [0, 1].
        """
        warps, trials = range(len(self.palette.scales(a))), []
        cutoff = 1 / (1e4 + 100 * variance * self.information)
        for form in dict.fromkeys(
            [self.forms[a], *(replace(f, warp=w) for f in _LADDER for w in warps)]
        ):
            features = self._on_rows(
                a, self.palette.spectrum(a, form, ROUGH).leading(48).above(cutoff)
            )
            found, gain = best_variance(features, self.residuals(), self.precisions(features))
            trials.append(Proposal((a,), found or variance, gain - form.cost, form))
        best = max(trials, key=lambda trial: trial.gain)
        trials = [t for t in trials if t.form.warp == best.form.warp and t.gain > best.gain - 5]
        odds = np.exp([trial.gain - best.gain for trial in trials])
        shares = odds * [trial.variance for trial in trials]
        self.forms[a] = best.form
        self._main[a] = self.palette.mixture(
            a, {t.form: s for t, s in zip(trials, shares / shares.sum(), strict=True)}
        )
        return float(shares.sum() / odds.sum())

    def _on_rows(self, a: int, spectrum: Spectrum) -> Array:
        return spectrum.values(self.X[:, a]).T

    def _rebuild(self, reweight: bool = True) -> None:
        """Lay out the features that the variances call for, after a constant."""
        information = self.information if self.posteriors else len(self.X) / self.noise
        rank = min(_MAX_RANK, _MAX_FEATURES // max(1, len(self.variances)) * 2)
        blocks, self.spans, self.eigenvalues = [np.ones((1, len(self.X)))], {}, [np.zeros(1)]
        for group, variance in self.variances.items():
            spectra = [self.spectrum(a, len(group)) for a in group]
            eigenvalues = [spectrum.eigenvalues for spectrum in spectra]
            cutoff = min(FEATURE_FLOOR / (variance * information), 0.1 ** min(len(group) + 1, 3))
            levels = top_levels(spectra, eigenvalues, cutoff, rank)
            for a, spectrum, top in zip(group, spectra, levels.max(axis=0, initial=0), strict=True):
                if len(self._values.get((a, spectrum), ())) <= top:
                    self._values[a, spectrum] = self._on_rows(
                        a, spectrum.leading(2 * top + 2)
                    ).copy()
            start = sum(map(len, blocks))
            blocks.append(
                product_features(
                    [self._values[p] for p in zip(group, spectra, strict=True)], levels
                )
            )
            self.eigenvalues.append(product_features(eigenvalues, levels))
            self.spans[group] = slice(start, start + len(levels))
        self.features = np.concatenate(blocks)
        self._crosses: list[tuple[Array, Array]] = []
        self._refit(reweight)

    def _refit(self, reweight: bool = True) -> None:
        """Take one Newton step towards the posterior mode at the current variances."""
        loss, features = self._loss, self.features
        if not self._crosses or (reweight and not loss.quadratic):
            self._crosses, self._targets = [], []
            for y, f in zip(self._responses, self._fitted, strict=True):
                curvature = loss.curvature(y, f)
                curvature = np.maximum(curvature, 1e-3 * curvature.mean())
                scaled = features * np.sqrt(self._weight * curvature)
                self._crosses.append((self._weight * curvature, scaled @ scaled.T))
                self._targets.append(f + loss.residual(y, f) / curvature)
        prior_root = np.zeros(len(features))
        for group, variance in self.variances.items():
            prior_root[self.spans[group]] = np.sqrt(variance)
        self.posteriors = []
        for output, (weight, cross) in enumerate(self._crosses):
            precision, target = weight / self.noise, self._targets[output]
            # The intercept has a flat prior, with which it needs no unit.
            root = np.r_[precision.sum() ** -0.5, prior_root[1:]]
            matrix = cross * (root / self.noise) * root[:, None]
            matrix[np.arange(1, len(root)), np.arange(1, len(root))] += 1
            factor = Cholesky(matrix)
            coef = root * factor.solve(root * (features @ (precision * target)))
            fitted = coef @ features
            residual = precision * (target - fitted)
            self.posteriors.append(
                Posterior(precision, cross, factor, root, coef, fitted, residual)
            )
            if reweight:
                step = fitted - self._fitted[output]
                self._fitted[output] += step if loss.quadratic else np.clip(step, -2, 2)

    def _update_variances(self) -> float:
        """Set η_v to ‖β_v‖² over its degrees of freedom; return the largest relative change."""
        squares = np.sum([posterior.coef**2 for posterior in self.posteriors], axis=0)
        freedom = self.freedoms
        change, least = 0.0, 1e-3 / self.information
        typical = np.exp(pooling_centre(self.variances) or 0.0)
        for group, old in self.variances.items():
            span = self.spans[group]
            new = max(squares[span].sum() / max(freedom[span].sum(), 1e-9), least)
            if len(group) == 1:
                weight = _POOLING / (_POOLING + freedom[span].sum() + 1e-9)
                new *= (typical / new) ** weight
            # Separable classes would take a variance to infinity.
            self.variances[group] = new if self._loss.quadratic else min(new, 100.0)
            change = max(
                change, abs(np.log(self.variances[group] / old)) * min(1, freedom[span].sum())
            )
        if not self.fixed_noise:
            old, used = self.noise, sum(freedom[self.spans[g]].sum() for g in self.variances)
            self.noise = max(self._dispersion(used), 1e-9 * self._total_noise)
            change = max(change, abs(np.log(self.noise / old)))
        self._refit()
        return change

    def _dispersion(self, freedom: float) -> float:
        """Return Pearson's estimate, which also allows for counts that vary more than Poisson's."""
        (y,), (f,) = self._responses, self._fitted
        variance = self._loss.mean(f) if self._loss.variance_is_mean else 1.0
        total = self._weight @ (self._loss.residual(y, f) ** 2 / variance)
        return float(total / max(len(y) - 1 - freedom, 1.0))
