"""Effects of single values of an input, which no smooth term holds: a holiday, or being missing.

They are random effects on the residuals of the terms. A value has none, or a normal one, and the
chance and the variance of that are those of most likelihood (Johnstone and Silverman, 2004).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import expit

from .._expansion import Expansion
from .._inputs.inputs import Inputs
from .._inputs.laws import Law
from .._inputs.runs import Runs, cells
from .._inputs.study import Study
from .._learning.sparse.noise import RowNoise
from .._learning.sparse.weight_evidence import WorkingResponse, evidence_weights
from .._learning.warps import UNBOUNDED
from .._limits import MAX_LEVELS
from .._solver.losses import Response, SquaredLoss
from .._typing import Array, Group

#: The chances of an effect that are tried, and its variances over the largest squared mean.
_CHANCES, _VARIANCES = np.array([0.01, 0.03, 0.1, 0.3, 0.999]), 2.0 ** -np.arange(10)
#: What an input's effects must add to the log likelihood, beyond the log of the number tried.
_PRICE = 2.0
#: Effects below this share of the response's variance are the misfit of the terms.
_NEGLIGIBLE = 1e-3
#: The terms follow fewer whole numbers than this. Each needs this many rows on average.
_LEAST_VALUES, _ROWS_A_VALUE = 12, 2
#: A running median is of this many neighbouring values.
_WINDOW = 7
#: Newton's steps on the link scale.
_N_STEPS = 4


@dataclass(frozen=True, eq=False)
class ValueEffects:
    """A `Remainder`: what the `listed` values of input `group[0]` add to its main effect.

    They are sorted whole numbers, or only NaN, for a gap. `means` and `variances`
    have a column an output and a row a value, then one row for any other value. `shares` says how
    often each value occurs.
    """

    group: Group
    listed: Array
    means: Array
    variances: Array
    shares: Array
    inputs: Inputs
    bounds: tuple[float, float] = UNBOUNDED
    is_shared_out: ClassVar[bool] = False

    @property
    def is_of_gaps(self) -> bool:
        return bool(np.isnan(self.listed[0]))

    @property
    def variance(self) -> float:
        return float(self._spread(self.means).sum())

    def drawn_variances(self, n_draws: int, rng: np.random.Generator) -> Array:
        """Return the variance of the `means`, then of each draw, shape (1 + n_draws, n_outputs)."""
        shocks = rng.standard_normal((1 + n_draws, *self.means.shape))
        shocks[0] = 0
        return self._spread(self.means + np.sqrt(self.variances) * shocks)

    def _spread(self, effects: Array) -> Array:
        return self.shares @ effects**2 - (self.shares @ effects) ** 2

    def places(self, X: Array) -> Array:
        """Return the row of `means` for each row of X."""
        (a,) = self.group
        if self.is_of_gaps:
            return np.where(self.inputs.unknown(X)[:, a], 0, 1)
        nearest = _whole(X[:, a], self.inputs[a].law)
        places = np.searchsorted(self.listed[:-1], nearest)
        return np.where(self.listed[places] == nearest, places, len(self.listed))

    def values(self, X: Array, f: Array) -> Array:
        effects = self.means[self.places(X)]
        return effects if self.bounds == UNBOUNDED else np.clip(f + effects, *self.bounds) - f

    def in_float32(self) -> "ValueEffects":
        return self


def with_value_effects(
    expansion: Expansion,
    study: Study,
    response: Response,
    allowed: Sequence[int],
    smooth: Sequence[int],
    bounds: tuple[float, float],
) -> tuple[Expansion, Array]:
    """Add the effects of the `allowed` inputs that the likelihood wants.

    The `smooth` ones may only have that of being missing. Also return what the effects add to each
    run when they are estimated without it, shape (n_runs, n_outputs).
    """
    inputs, runs = study.inputs, study.runs
    held_out = np.zeros((len(runs), response.n_outputs))
    candidates = list(_candidates(inputs, runs, allowed, smooth))
    if not candidates or runs.spread == 0:
        return expansion, held_out
    f, totals = expansion.predict(runs.X), np.zeros(len(inputs))
    for group, variance in zip(expansion.groups, expansion.variances(), strict=True):
        totals[list(group)] += variance / response.n_outputs
    residuals = _Residuals(runs, response, np.isnan(runs.X) @ totals)
    least = _NEGLIGIBLE * (runs.spread**2 if response.loss.quadratic else 1.0)
    for candidate in candidates:
        found, shifts, left_out = residuals.fitted(candidate, f, _PRICE + np.log(len(candidates)))
        if found.variance > least:
            expansion = replace(expansion, intercepts=expansion.intercepts + shifts)
            expansion = expansion.plus(replace(found, bounds=bounds))
            f, held_out = f + shifts + found.values(runs.X, f), held_out + shifts + left_out
    return expansion, held_out


def spikes_of(expansion: Expansion, study: Study, allowed: Sequence[int]) -> Array:
    """Return what whole numbers add to each run of a numeric response, beside their neighbours.

    A rough term follows a spike half way and hides it, so a running median stands in for the term.
    """
    runs, spikes = study.runs, np.zeros(len(study.runs))
    candidates = [c for c in _candidates(study.inputs, runs, allowed, ()) if not c.is_of_gaps]
    f = expansion.predict(runs.X) if candidates else np.empty(0)
    residuals = _Residuals(runs, Response(SquaredLoss()), 0 * spikes)
    for each in candidates:
        places, term = each.places(runs.X), expansion.terms(runs.X, [each.group])[:, 0]
        sums = np.bincount(places, runs.weight * (runs.y - spikes - (f - term)[:, 0]))
        medians = median_filter(sums / np.bincount(places, runs.weight), _WINDOW, mode="nearest")
        smooth = f - term + (medians[places] + spikes)[:, None]
        found = residuals.fitted(each, smooth, _PRICE + np.log(len(candidates)))[0]
        if found.variance > _NEGLIGIBLE * runs.spread**2:
            spikes += found.means[places, 0]
    return spikes


def _whole(x: Array, law: Law) -> Array:
    """Return the nearest whole numbers, in the first period if there is one."""
    return np.round(x) if law.period is None else (np.round(x) - law.low) % law.period + law.low


def _candidates(
    inputs: Inputs, runs: Runs, allowed: Sequence[int], smooth: Sequence[int]
) -> Iterator[ValueEffects]:
    none = np.empty((0, 0))
    for a in allowed:
        x, law = runs.X[:, a], inputs[a].law
        is_missing = np.isnan(x)
        if is_missing.any() and not is_missing.all():
            share = runs.weight @ is_missing
            shares = np.array([share, 1 - share])
            yield ValueEffects((a,), np.array([np.nan]), none, none, shares, inputs.compact)
        if a in smooth or inputs[a].levels is not None or law.continuous or np.any(law.nodes % 1):
            continue
        if (law.period or 0) % 1:
            continue
        values = np.unique(_whole(x[~is_missing], law))
        if _LEAST_VALUES <= len(values) <= min(np.sum(~is_missing) / _ROWS_A_VALUE, MAX_LEVELS):
            masses = (_whole(law.nodes, law) == values[:, None]) @ law.weights
            shares = np.r_[masses, max(1 - masses.sum(), 0.0)]
            yield ValueEffects((a,), values, none, none, shares, inputs.compact)


@dataclass(frozen=True, eq=False)
class _Residuals:
    """The `runs` about some predictions. Missing inputs add the variance `unknown` to each."""

    runs: Runs
    response: Response
    unknown: Array

    def fitted(
        self, candidate: ValueEffects, f: Array, price: float
    ) -> tuple[ValueEffects, Array, Array]:
        """Return the effects, what the intercepts gain, and each run's effect without that run."""
        places, outputs = candidate.places(self.runs.X), self.response.outputs(self.runs.y)
        each = [
            self._of_output(candidate, places, *pair, price)
            for pair in zip(outputs, f.T, strict=True)
        ]
        means, variances, shifts, left_out = (np.transpose(own) for own in zip(*each, strict=True))
        return replace(candidate, means=means, variances=variances), shifts, left_out

    def _of_output(
        self, candidate: ValueEffects, places: Array, y: Array, f: Array, price: float
    ) -> tuple[Array, Array, float, Array]:
        """The rows of one scenario, or copies of one run, are one reading of a value's effect."""
        n_values = len(candidate.listed)
        readings = cells(np.c_[places, self.runs.units])
        owners = places[np.unique(readings, return_index=True)[1]]
        means, shift = np.zeros(n_values + 1), 0.0
        for _ in range(_N_STEPS):
            target, precisions = self._readings(y, f + shift + means[places], readings, owners)
            target = target + means[owners]
            step = np.average(target - means[owners], weights=precisions)
            if n_values == 1:  # The other rows are the reference.
                step = np.average(target[owners == 1], weights=precisions[owners == 1])
            shift, target = shift + step, target - step
            sums = np.bincount(owners, precisions * target, n_values + 1)
            totals = np.bincount(owners, precisions, n_values + 1)
            noises = 1 / (totals + 1e-100) + (n_values == 1) / (totals[-1] + 1e-100)
            centres = sums / (totals + 1e-100)
            # One wild reading is no effect: a value's own scatter sets its noise, if that is more.
            counts = np.bincount(owners, minlength=n_values + 1)
            scatter = np.bincount(owners, (precisions * (target - centres[owners])) ** 2, len(sums))
            own = scatter / (totals**2 + 1e-100) * counts / np.maximum(counts - 1, 1)
            noises = np.maximum(noises, np.where(counts > 1, own, centres**2))
            prior, gain = _Prior.of_most_likelihood(centres[:-1], noises[:-1])
            if gain < price or np.ptp(y) == 0:
                return 0 * means, 0 * means, 0.0, np.zeros(len(y))
            means, variances = prior.posterior(centres, noises)
            means[-1], variances[-1] = 0.0, (n_values > 1) * prior.chance * prior.variance
        others = np.maximum(totals[owners] - precisions, 1e-100)
        left_out = prior.posterior((sums[owners] - precisions * target) / others, 1 / others)[0]
        left_out *= (owners < n_values) & (others > 1e-9 * precisions)
        centre = 0.0 if candidate.is_of_gaps else candidate.shares @ means  # A law has no gaps.
        return means - centre, variances, float(shift + centre), left_out[readings] - centre

    def _readings(self, y: Array, f: Array, readings: Array, owners: Array) -> tuple[Array, Array]:
        """Return each reading's working residual, and its precision."""
        loss = self.response.loss
        working = WorkingResponse.at(f, y, loss, RowNoise(evidence_weights(self.runs, loss)))
        own = working.noise.precisions
        sizes = np.bincount(readings, own)
        residuals = np.bincount(readings, own * (working.target - f)) / sizes
        unknown = np.bincount(readings, own * self.unknown) / sizes
        centres = np.bincount(owners, sizes * residuals) / (np.bincount(owners, sizes) + 1e-300)
        freedom = max(len(sizes) - len(np.unique(owners)), 1)
        dispersion = float(sizes @ (residuals - centres[owners]) ** 2) / freedom
        dispersion = max(dispersion, 1.0 if loss.fixed_dispersion else 1e-100)
        return residuals, 1 / (dispersion / sizes + unknown)


@dataclass(frozen=True)
class _Prior:
    """An effect is zero, or with some `chance` normal with this `variance`."""

    chance: float
    variance: float

    @classmethod
    def of_most_likelihood(cls, centres: Array, noises: Array) -> tuple["_Prior", float]:
        """Each effect was read as its centre, with a noise's variance. Also return the gain."""
        variances = np.max(centres**2) * _VARIANCES
        ratios = _log_ratios(centres, noises, variances[:, None])
        chances = _CHANCES[:, None, None]
        gains = np.logaddexp(np.log1p(-chances), np.log(chances) + ratios).sum(axis=2)
        row, column = np.unravel_index(gains.argmax(), gains.shape)
        return cls(_CHANCES[row], variances[column]), float(gains.max())

    def posterior(self, centres: Array, noises: Array) -> tuple[Array, Array]:
        """Return the means and the variances of the effects."""
        odds = np.log(self.chance / (1 - self.chance)) + _log_ratios(centres, noises, self.variance)
        chances, kept = expit(odds), self.variance / (self.variance + noises)
        means = chances * kept * centres
        return means, chances * kept * noises + (1 - chances) * chances * (kept * centres) ** 2


def _log_ratios(centres: Array, noises: Array, variance: Array | float) -> Array:
    """Return the log likelihood of a normal effect, less that of none."""
    kept = variance / (variance + noises)
    return (kept * centres**2 / noises - np.log1p(variance / noises)) / 2
