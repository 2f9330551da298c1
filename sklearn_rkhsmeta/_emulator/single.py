"""One response: the simplest case of outputs that were fitted by themselves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import log_expit, softmax

from .._diagnostics.case import listing
from .._diagnostics.caution import Caution
from .._fitted.result import Fitted
from .._inputs.inputs import unit_points
from .._learning.posterior.regression import RegressionPosterior
from .._outputs.result import FittedOutputs
from .._sensitivity.other_law import InputLaw, moments_under
from .._typing import Array
from .base import ALL, Which
from .indices import OutputIndices
from .separate import Separate

#: The noise is integrated on this many points.
_NOISE_POINTS = 4096
#: A note names this many inputs, of those with this share of the leading one's index.
_NAMED, _DRIVES = 4, 0.1
#: A baseline is said to help if it leaves less than this share of the error.
_HELPS = 0.95


@dataclass(frozen=True, eq=False)
class Single(Separate):
    """Its words name no output, and the probabilities of its classes add up to 1."""

    @classmethod
    def viewing(cls, fit: Fitted, classes: Sequence[object] = ()) -> "Single":
        """Return the one view of a fit, which stays with it."""
        if "view" in vars(fit):
            return vars(fit)["view"]
        names = tuple(map(str, classes)) if len(classes) > 2 else ("y",)
        scores = np.full(len(names), np.nan if fit.validation_r2 is None else fit.validation_r2)
        state = FittedOutputs(
            (fit,), names, np.ones(len(names)), scores, False, len(names) == 1, None
        )
        return vars(fit).setdefault("view", cls(replace(state, failures=fit.failures)))

    def link(self, X: Array, outputs: Which = ALL) -> Array:
        return self._fit.expansion.predict(X)[:, outputs]

    def mean(self, X: Array, outputs: Which = ALL) -> Array:
        return self.from_link(self.link(X))[:, outputs]

    def from_link(self, f: Array) -> Array:
        return self.loss.mean(f) if f.shape[1] == 1 else softmax(log_expit(f), axis=1)

    @cached_property
    def indices(self) -> OutputIndices:
        """They are the fit's own, to the last digit."""
        fit = self._fit
        moments = moments_under(fit.expansion, InputLaw(self.inputs.laws))
        first, total, shapley = (np.tile(each, (len(moments.means), 1)) for each in fit.by_input)
        return OutputIndices(moments.means, moments.variances, first, total, shapley, fit.indices)

    @property
    def score(self) -> float | None:
        return self._fit.validation_r2

    def cautions(
        self, law: InputLaw | None = None, variances: Array | None = None
    ) -> tuple[Caution, ...]:
        if variances is None or variances.any() or not self.indices.variances.any():
            return self._fit.cautions(law)
        text = "the model is constant wherever this law lies, so every index is zero."
        return (Caution(text, "constant"), *self._fit.cautions(law))

    @property
    def is_single(self) -> bool:
        return True

    @property
    def description(self) -> str:
        return f"{len(self._fit.indices)} groups of {len(self.inputs)} inputs"

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._notes())

    @property
    def remainder_share(self) -> float:
        expansion = self._fit.expansion
        return float(
            sum(r.variance for r in expansion.remainders) / (expansion.variances().sum() or 1.0)
        )

    @cached_property
    def noise_analysis(self) -> tuple[float, Array]:
        """The noise's share of the variance of y, and the total indices of its own variance."""
        inputs, rng = self.inputs, np.random.default_rng(0)
        first, second = np.hsplit(unit_points(2 * len(inputs), _NOISE_POINTS, rng), 2)
        X, other, totals = inputs.quantiles(first), inputs.quantiles(second), np.zeros(len(inputs))
        noise = self._fit.noise_variance(X)
        for a in inputs.varying if np.ptp(noise) else ():
            moved = self._fit.noise_variance(np.where(np.arange(len(inputs)) == a, other, X))
            totals[a] = min(np.mean((moved - noise) ** 2) / (2 * noise.var()), 1.0)
        posterior = self._fit.held_posterior()  # It has the terms that the user left out, too.
        if (observed := self._observed_variance) is not None:
            return min(posterior.noise / (observed or 1.0), 1.0), totals
        signal = max(posterior.signal, self._fit.expansion.variances().sum())
        return float(noise.mean() / (noise.mean() + signal or 1.0)), totals

    @property
    def _observed_variance(self) -> float | None:
        """The variance of y over the rows, or None if a declared law sets it.

        With correlated columns, the product of their observed laws gives quite another variance.
        """
        is_declared = all(each.law.declared for each in self.inputs if each.varies)
        return None if is_declared else self._fit.observed_variance

    @property
    def _fit(self) -> Fitted:
        return self._fits[0]

    @property
    def _weights_of_fits(self) -> Array:
        return np.ones(1)

    def _notes(self) -> Iterator[str]:
        names, posterior = self.inputs.names, self._fit.posterior
        if isinstance(posterior, RegressionPosterior):
            share, totals = self.noise_analysis
            order = np.argsort(-totals)[:_NAMED]
            drivers = [
                f"{names[a]} (total index {totals[a]:.2f})"
                for a in order
                if totals[a] > _DRIVES * totals.max()
            ]
            varies = f" Its size varies with {listing(drivers)}." if drivers else ""
            law = " under the input law" if self._observed_variance is None else ""
            yield f"Noise is {_percent(share)} of the variance of y{law}.{varies}"
            for side, bound in zip(("lower", "upper"), posterior.bounds, strict=True):
                if np.isfinite(bound):
                    yield f"The response is taken to have the {side} bound {bound:.15g}."
            if errors := posterior.baseline_errors:
                without, aided = (f"{error:.2g}" for error in errors)
                yield (
                    f"The baseline lowers the held-out 1 − R² from {without} to {aided}."
                    if errors[1] < _HELPS * errors[0]
                    else f"The baseline does not help: the held-out 1 − R² is {without} without it."
                )
        if self.remainder_share:
            part = _percent(self.remainder_share)
            yield f"A remainder of many small interactions holds {part} of the variance."


def _percent(share: float) -> str:
    return (
        f"{100 * share:.2g}%" if 1e-4 <= share < 0.995 else "under 0.01%" if share < 0.5 else "100%"
    )
