"""Outputs that were each fitted by themselves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from .._diagnostics.caution import Caution
from .._expansion import Expansion
from .._fitted.draws import FittedDraws
from .._fitted.result import Fitted
from .._learning.posterior.term_draws import DRAW_POINTS
from .._learning.warps import UNBOUNDED
from .._outputs.cautions import response_cautions
from .._outputs.mixture import DrawnTerms
from .._sensitivity.contributions import contributions
from .._sensitivity.other_law import InputLaw, moments_under
from .._sensitivity.sets import Partition
from .._typing import Array, Group
from .base import ALL, Draws, Emulator, Which
from .indices import OutputTerms
from .outputs import OutputSpace


@dataclass(frozen=True, eq=False)
class Separate(Emulator):
    """Each fit gives one output. That of a classifier may give one for each class."""

    @cached_property
    def outputs(self) -> OutputSpace:
        state, posteriors = self._state, [self._fits[k].posterior for k, _ in self._places]
        return OutputSpace(
            state.names,
            state.is_vector,
            np.transpose([UNBOUNDED if each is None else each.bounds for each in posteriors]),
            np.transpose([UNBOUNDED if each is None else each.responses for each in posteriors]),
            {j: fit.atoms for j, fit in enumerate(self._fits) if fit.atoms is not None},
            self._fits[0].name if state.is_vector else "",
        )

    def link(self, X: Array, outputs: Which = ALL) -> Array:
        fits = np.array(self._fits, dtype=object)[outputs]
        return self._masked(np.hstack([fit.expansion.predict(X) for fit in fits]), outputs)

    def groups_of(self, output: int) -> list[Group]:
        return list(self._fits[self._places[output][0]].indices)

    def has_posterior_of(self, output: int) -> bool:
        return self._fits[self._places[output][0]].posterior is not None

    def term(self, X: Array, groups: Sequence[Group], output: int) -> Array:
        k, column = self._places[output]
        return self._expansion_at(k, X).terms(X, groups)[..., column]

    def term_doubt(self, X: Array, groups: Sequence[Group], output: int) -> tuple[Array, Array]:
        k, column = self._places[output]
        means, stds = self._fits[k].term_doubt(X, tuple(groups))
        column = min(column, means.shape[2] - 1)  # The posterior of a constant has one.
        return means[..., column], stds[..., column]

    def contributions(self, X: Array) -> Array:
        expansions = (self._expansion_at(k, X) for k in range(len(self._fits)))
        found = np.concatenate([contributions(each, X) for each in expansions], axis=2)
        return self._masked(found.swapaxes(1, 2)).swapaxes(1, 2)

    def variance(self, X: Array, mean: Array) -> Array:
        return self._each(lambda j, fit: fit.variance(X, mean[:, j]))

    def noise(self, X: Array) -> Array:
        return self._each(lambda _, fit: fit.noise_variance(X))

    def quantiles(self, X: Array, levels: Array) -> Array:
        return self._each(lambda _, fit: fit.quantiles(X, levels))

    def observation(self, X: Array, mean: Array, scores: Array) -> Array:
        return self._each(
            lambda j, fit: fit.held_posterior().observation(X, mean[:, j], scores[:, j])
        )

    def noise_scores(self, n_rows: int, n_draws: int, rng: np.random.Generator) -> Array:
        return self._root(np.arange(len(self._fits))) @ rng.standard_normal(
            (n_rows, len(self._fits), n_draws)
        )

    def draws(self, n_draws: int, rng: np.random.Generator, outputs: Which = ALL) -> Draws:
        return _SeparateDraws(self, np.arange(len(self.outputs))[outputs], n_draws, rng)

    def cautions(
        self, law: InputLaw | None = None, variances: Array | None = None
    ) -> tuple[Caution, ...]:
        own = response_cautions(self.outputs.names, [fit.cautions(law) for fit in self._fits])
        return (*self._cautions_of_outputs(law, variances), *own)

    def _expansion_at(self, k: int, X: Array) -> Expansion:
        """Return that of fit k, with components that add up to the `quick_link` at these rows.

        A process of exact runs has huge weights, so the formula rounds its sum to another value.
        """
        expansion = self._fits[k].expansion
        process = next((r for r in expansion.remainders if r.is_shared_out and r.variance), None)
        if process is None or not self._takes_formula(X):
            return expansion
        is_known = self.inputs.unknown(X)[:, process.group].sum(axis=1, keepdims=True) == 0
        return expansion.plus(_Rounding(process.group, self.quick_link(X)[:, [k]], is_known))

    @cached_property
    def _places(self) -> list[tuple[int, int]]:
        """Each output's fit, and its column there."""
        return [
            (k, c) for k, fit in enumerate(self._fits) for c in range(len(fit.expansion.outputs))
        ]

    def _each(self, answer: Callable[[int, Fitted], Array]) -> Array:
        return self._masked(np.stack([answer(j, fit) for j, fit in enumerate(self._fits)], axis=1))

    def _root(self, numbers: Array) -> Array:
        """Return the symmetric root of the correlations of some fits' errors."""
        correlations = self._state.correlations
        if correlations is None:
            return np.eye(len(numbers))
        values, vectors = np.linalg.eigh(correlations[np.ix_(numbers, numbers)])
        return vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T

    def _terms(self, law: InputLaw | None, partition: Partition) -> OutputTerms:
        """Classes share their terms, of which only the sum over the classes is asked for."""
        moments = [
            moments_under(fit.expansion, law or InputLaw(self.inputs.laws)) for fit in self._fits
        ]
        terms = []
        for fit, own in zip(self._fits, moments, strict=True):
            # Under its own law, a fit has shared out its variance by its sobol_method.
            whole = own.variances.sum() or 1.0
            shares = (
                fit.indices if law is None else {v: size / whole for v, size in own.terms.items()}
            )
            terms += [
                {v: share * variance for v, share in shares.items()} for variance in own.variances
            ]
        return OutputTerms.of_separate(np.concatenate([own.means for own in moments]), terms)

    def _success_of_fit(self, k: int, X: Array) -> Array | float:
        for each in self._state.output_failures:
            if k in each.outputs:
                return np.maximum(1 - each.failures.probability(X), 1e-6)
        return 1.0


@dataclass(frozen=True, eq=False)
class _Rounding:
    """A `Remainder` for one table: it takes the sum to the `predicted` values in some `rows`."""

    group: Group
    predicted: Array
    rows: Array
    variance: float = 0.0
    bounds: tuple[float, float] = UNBOUNDED
    is_shared_out: ClassVar[bool] = True

    def values(self, X: Array, f: Array) -> Array:
        return self.rows * (self.predicted - f)

    def in_float32(self) -> "_Rounding":
        return self


class _SeparateDraws(Draws):
    """The fits' own draws, whose shocks have the correlations of their held-out errors."""

    def __init__(
        self, emulator: Separate, outputs: Array, n_draws: int, rng: np.random.Generator
    ) -> None:
        super().__init__(len(outputs), n_draws)
        fits = np.array([k for k, _ in emulator._places])
        self._emulator, self._outputs, self._numbers = emulator, outputs, np.unique(fits[outputs])
        #: The outputs that those fits give.
        self._given = np.flatnonzero(np.isin(fits, self._numbers))
        self._draws = [FittedDraws(emulator._fits[k], n_draws, rng) for k in self._numbers]
        self._root = emulator._root(self._numbers)

    def _shocks(self, X: Array) -> Array:
        return np.tensordot(self._root, [each.of_posterior.shocks(X) for each in self._draws], 1)

    def _at(self, X: Array, scores: Array | None) -> Array:
        noise = (
            [None] * len(self._draws)
            if scores is None
            else scores.transpose(1, 2, 0)[np.argsort(self._outputs)]
        )
        f = [
            each.at(X, *own) for each, *own in zip(self._draws, self._shocks(X), noise, strict=True)
        ]
        means = self._emulator.from_link(np.hstack(f))[
            :, np.searchsorted(self._given, self._outputs)
        ]
        return self._emulator._masked(means, self._outputs)

    def terms(self, rng: np.random.Generator) -> Iterator[DrawnTerms]:
        seen, owners = self._emulator.seen, np.array([k for k, _ in self._emulator._places])
        X = seen.inputs.draw(DRAW_POINTS, rng)
        of_law = rng.standard_normal((self.shape[1], X.shape[1]))  # The outputs share their runs.
        for k, draws, shocks in zip(self._numbers, self._draws, self._shocks(X), strict=True):
            own, outputs = draws.of_posterior.terms(X, shocks), np.flatnonzero(owners == k)
            logs = np.vstack(
                [0 * of_law[0], of_law * own.law_errors(seen.inputs.laws, seen.n_draws)]
            )
            variances = {
                group: each * np.exp(logs[:, group].sum(axis=1, keepdims=True))
                for group, each in zip(own.features.groups, own.variances(), strict=True)
            }
            for a, slopes in zip(draws.left_out, draws.slopes, strict=True):
                variances[a,] = np.r_[0.0, slopes**2][:, None]
            for each in self._emulator._fits[k].value_effects:
                drawn = each.drawn_variances(self.shape[1], rng)
                variances[each.group] = variances.get(each.group, 0.0) + drawn
            identity = np.eye(len(outputs))
            remainders = (own.remainders[:, None], np.ones((1, len(outputs))))
            covariances = [
                (v, (ALL, ALL), each[..., None] * identity) for v, each in variances.items()
            ]
            yield DrawnTerms(
                outputs, identity, covariances, own.hidden_inputs(X.shape[1]), remainders
            )
