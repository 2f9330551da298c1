"""An objective as a function of designs: their costs, and their margins to the limits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._diagnostics.case import listing
from ..._emulator.base import Draws, Emulator
from ..._inputs.inputs import unit_points
from ..._parallel import batches
from ..._typing import Array
from ..sampling.event import Event
from ..sampling.importance import ScoreSpace, law_of_tails, weighted_quantiles
from ..sampling.under_law import UnderLaw
from .objective import SIGNS, Objective

#: The outputs' spreads are measured on this many rows.
_SPREAD_ROWS = 128
#: About this many rows are predicted at a time.
_CHUNK_ROWS = 2**15


@dataclass(frozen=True, eq=False)
class Realisations:
    """Values of the uncertain inputs, one row a realisation. Without any, there is one empty row.

    A mean over them has the weights `of_mean`, and a quantile those `of_tail`.
    """

    values: Array
    of_mean: Array
    of_tail: Array

    def __len__(self) -> int:
        return len(self.values)


@dataclass(frozen=True, eq=False)
class Goals:
    """The outputs `aimed` at, times their `signs`, are to be least while the `limits` hold.

    A design is an encoded row, of which the `uncertain` inputs are ignored. A response Y has shape
    (n_designs, n_realisations, n_needed, n_draws), for the outputs that are `needed`.
    """

    under: UnderLaw
    objective: Objective
    aimed: Array
    signs: Array
    limits: Event
    uncertain: list[int]

    @classmethod
    def read(cls, under: UnderLaw, objective: Any) -> "Goals":
        if not isinstance(objective, Objective):
            objective = Objective(objective)
        outputs, header = under.emulator.outputs, under.inputs.header
        words = outputs.by_name(objective.goal, "goal")
        if words is None and len(outputs) > 1:
            raise ValueError(
                f"goal is {objective.goal!r}, but the model has {len(outputs):,} outputs. Name the "
                f"one that is meant, as in {{{outputs.names[0]!r}: {objective.goal!r}}}."
            )
        words = words or {0: objective.goal}
        constraints = {} if objective.constraints is None else objective.constraints
        uncertain = sorted(set(header.positions(objective.uncertain, "uncertain")))
        if objective.quantile is not None and not uncertain:
            raise ValueError("quantile is over the uncertain inputs, but uncertain names none.")
        joint = [] if under.law.joint is None else under.law.joint.columns
        if set_by_both := [
            header.names[a]
            for a in joint
            if a not in uncertain and len(under.law.laws[a].nodes) > 1
        ]:
            raise ValueError(
                f"The calibration has inferred {listing(set_by_both)}, so list each in uncertain."
            )
        signs = np.array([SIGNS[word] for word in words.values()])
        limits = Event.within(constraints, "constraints", outputs, False)
        goals = cls(under, objective, np.array([*words]), signs, limits, uncertain)
        if np.isnan(goals.spreads).any():
            name = outputs.names[goals.needed[np.isnan(goals.spreads).argmax()]]
            raise ValueError(f"No run gave the output {name!r}, so no design can be judged by it.")
        return goals

    @property
    def emulator(self) -> Emulator:
        return self.under.emulator

    @property
    def chosen(self) -> list[int]:
        return [a for a in range(len(self.under.inputs)) if a not in self.uncertain]

    @cached_property
    def needed(self) -> Array:
        return np.union1d(self.aimed, self.limits.limited)

    @cached_property
    def spreads(self) -> Array:
        """The standard deviation of each needed output, which is its unit here."""
        X = self.under.inputs.draw(_SPREAD_ROWS, np.random.default_rng(0))
        Y = self.emulator.mean(X, self.needed)
        return np.where(np.ptp(Y, axis=0) == 0, np.abs(Y[0]) + (Y[0] == 0), Y.std(axis=0))

    @cached_property
    def sides(self) -> tuple[Array, Array]:
        """For each finite limit, whether it is the upper one, and its output."""
        is_upper, outputs = np.nonzero(np.isfinite([self.limits.above, self.limits.below]))
        return is_upper, outputs

    def realisations(
        self, n_rows: int, rng: np.random.Generator, design: Array | None = None
    ) -> Realisations:
        """Return `n_rows` for a mean, and twice as many that reach into the tails at a `design`."""
        if not self.uncertain:
            return Realisations(np.empty((1, 0)), np.ones(1), np.ones(1))
        n_uncertain, quantile = len(self.uncertain), self.objective.quantile
        z = ndtri(unit_points(n_uncertain, n_rows, rng).clip(1e-12))
        evenly = np.full(n_rows, 1 / n_rows)
        tails = [1 - self.objective.reliability] * len(self.limits.limited)
        tails += [] if quantile is None else [min(quantile, 1 - quantile)]
        if design is None or not tails:
            return Realisations(self._values(z), evenly, evenly)

        def badness(z: Array) -> Array:
            Y = self.response(self.emulator.rough, design[None], self._values(z))
            aimed = Y[0, :, self._places(self.aimed), 0].T * np.sign((quantile or 0.5) - 0.5)
            return np.hstack([-self.margins(Y)[0, :, :, 0], aimed[:, : None if quantile else 0]])

        n_decades = max(int(np.ceil(-np.log10(min(tails)) - 1e-6)), 1)
        law = law_of_tails(badness, ScoreSpace(n_uncertain, n_uncertain), n_decades, rng)
        far, n_plain = law.draw(2 * n_rows, rng), n_rows * (quantile is None)
        return Realisations(
            self._values(np.vstack([z[:n_plain], far])),
            np.r_[evenly, np.zeros(len(far))] if n_plain else law.weights(far),
            np.r_[np.zeros(n_plain), law.weights(far)],
        )

    def rows(self, designs: Array, values: Array) -> Array:
        """Return each design with each row of `values` of the uncertain inputs."""
        X = np.repeat(designs, len(values), axis=0)
        X[:, self.uncertain] = np.tile(values, (len(designs), 1))
        return self.under.inputs.switched_off(X)

    def response(self, source: Emulator | Draws, designs: Array, values: Array) -> Array:
        """Return Y from draws of the needed outputs, or from a model's mean as if it were one."""
        parts = []
        for some in batches(len(designs), _CHUNK_ROWS // len(values)):
            X = self.rows(designs[some], values)
            Y = source(X) if callable(source) else source.mean(X, self.needed)[..., None]
            parts.append(Y.reshape(-1, len(values), *Y.shape[1:]))
        return np.concatenate(parts)

    def statistic(self, Y: Array, realisations: Realisations) -> Array:
        """Return the mean, or the objective's quantile, over the realisations: the second axis."""
        if self.objective.quantile is None:
            return np.tensordot(realisations.of_mean, Y, (0, 1))
        return _quantile(Y, realisations.of_tail, self.objective.quantile)

    def costs(self, Y: Array, realisations: Realisations) -> Array:
        """Return shape (n_designs, n_goals, n_draws)."""
        places = self._places(self.aimed)
        factors = self.signs / self.spreads[places]
        return self.statistic(Y[:, :, places], realisations) * factors[:, None]

    def margins(self, Y: Array) -> Array:
        """Return how far within each limit Y lies, with the limits in place of the outputs."""
        is_upper, outputs = self.sides
        places, edges = self._places(outputs), self.limits.edges[is_upper, outputs]
        factors = (1 - 2 * is_upper) / self.spreads[places]
        return (Y[:, :, places] - edges[:, None]) * factors[:, None]

    def slacks(self, margins: Array, weights: Array) -> Array:
        """Return the margins that are kept with the chance `reliability`, over the second axis."""
        return _quantile(margins, weights, 1 - self.objective.reliability + 1e-12)

    def risks(self, designs: Array, realisations: Realisations) -> Array:
        """Return the chance that a run of each design gives no value of some needed output."""
        if not self.emulator.can_fail:
            return np.zeros(len(designs))
        some = np.flatnonzero(realisations.of_mean)[:16]
        risks = self.emulator.failure(self.rows(designs, realisations.values[some]), self.needed)
        return np.average(
            risks.max(axis=1).reshape(len(designs), -1), 1, realisations.of_mean[some]
        )

    def _places(self, outputs: Array) -> Array:
        return np.searchsorted(self.needed, outputs)

    def _values(self, z: Array) -> Array:
        """Turn normal scores of the uncertain inputs into their values."""
        whole = np.zeros((len(z), len(self.under.inputs)))
        whole[:, self.uncertain] = z
        return self.under.rows(whole[:, self.under.order])[:, self.uncertain]


def _quantile(values: Array, weights: Array, level: float) -> Array:
    """Return a weighted quantile along the second axis."""
    if len(weights) == 1:
        return values[:, 0]
    samples = np.moveaxis(values[:, weights > 0], 1, -1)
    if samples.size == 0:
        return np.empty(samples.shape[:-1])
    flat = weighted_quantiles(
        samples.reshape(-1, samples.shape[-1]), weights[weights > 0], np.array([level])
    )
    return flat.reshape(samples.shape[:-1])
