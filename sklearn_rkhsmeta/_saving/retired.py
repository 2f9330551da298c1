"""Parts that only older files hold. They still answer as they did, and nothing fits them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._expansion import Expansion
from .._formulas.dense import MOVES, Move, by_column
from .._formulas.models import Effect, effect_formula, expansion_formula
from .._formulas.warps import each_draw
from .._learning.dense.axes import UnitRows
from .._learning.dense.covariance import Embedding
from .._learning.dense.kriging import Kriging
from .._learning.dense.parts import Part, Pullback
from .._learning.dense.process import DenseProcess
from .._learning.learner import Moments, Normal
from .._learning.posterior.base import Posterior
from .._learning.posterior.regression import RegressionPosterior
from .._typing import Array

#: A step this sharp is a true jump.
_ABRUPT = 45.0
#: The frequencies of an input's wiggles, and the most that one adds to its slope.
_RATES, _WIGGLE = np.pi * np.arange(2, 5), 0.6


@dataclass(frozen=True, eq=False)
class Jump(Part):
    """Format 3: one more coordinate h tanh(s g(u)), which parts the two sides of g = 0.

    With v = u − ½, g = (b + p · v + q · v²) / ‖(p, q)‖. The values are log h, log s, b, p and q.
    """

    def step(self, points: UnitRows) -> Array:
        v, length = points.centred, np.sqrt(self.values[3:] @ self.values[3:] + 1e-12)
        g = np.column_stack([np.ones(len(v)), v, v**2]) @ self.values[2:] / length
        return np.tanh(np.exp(self.values[1]) * g)

    def apply(self, e: Embedding) -> Pullback:
        e.z = np.column_stack([e.z, np.exp(self.values[0]) * self.step(e.points)])
        return _no_gradient


def _jump_formula(values: Array, own: Sequence[Jump], points: UnitRows) -> Move:
    height, sharpness = map(each_draw, np.exp(values[:, :2].T))
    g = values[:, None, 2:] / each_draw(np.sqrt(np.sum(values[:, 3:] ** 2, axis=1) + 1e-12))

    def move(z: Array, centred: Array) -> Array:
        sides = g[..., :1] + g[..., 1:] @ np.concatenate([centred, centred**2])
        return np.concatenate([z, height * np.tanh(sharpness * sides)], axis=1)

    return move


@dataclass(frozen=True, eq=False)
class Wiggles(Part):
    """Formats 3 to 5: a numeric input's coordinate gains Σ_k 0.6 tanh(a_k) sin(kπu) / kπ."""

    def apply(self, e: Embedding) -> Pullback:
        columns, rates, e.z = e.points.numeric, _RATES[:, None, None], e.z.copy()
        sines = np.sin(rates * e.points.unit[:, columns]) / rates
        sizes = _WIGGLE * np.tanh(self.values).reshape(len(rates), -1)
        e.z[:, columns] += np.einsum("kic,kc->ic", sines, sizes)
        return _no_gradient


def _wiggles_formula(values: Array, own: Sequence[Wiggles], points: UnitRows) -> Move:
    rates = _RATES.reshape(-1, 1, 1, 1)
    by_order = np.split(_WIGGLE * np.tanh(values), len(rates), axis=1)
    sizes = np.array([by_column(each, points) for each in by_order]) / rates
    return lambda z, centred: z + (sizes * np.sin(rates * (centred + 0.5))).sum(0)


MOVES.update({Jump: _jump_formula, Wiggles: _wiggles_formula})


def _no_gradient(_: object) -> Array:
    raise TypeError("A retired part cannot be fitted.")


@dataclass(frozen=True, eq=False)
class ProcessWithJumps(DenseProcess):
    """Format 3: in a strip along a jump, a point may lie on either side."""

    def _at(self, points: UnitRows, with_variance: bool = False) -> list[Normal]:
        normals = super()._at(points, with_variance)
        if not with_variance:
            return normals
        pairs = zip(normals, self.members, strict=True)
        return [replace(n, variance=n.variance + _either_side(k, points)) for n, k in pairs]

    def _covariances(self, X: Array) -> Iterator[Array]:
        points = UnitRows.of(self.axes, X)
        return (k.covariance(points) + np.diag(_either_side(k, points)) for k in self.members)


def _either_side(kriging: Kriging, points: UnitRows) -> Array:
    hyper, rows, variance = kriging.hyper, kriging.embedding, np.zeros(len(points))
    e = hyper.embed(points)[0]
    for number, part in enumerate(hyper.parts):
        if isinstance(part, Jump):
            column = replace(hyper, parts=hyper.parts[:number]).embed(points)[0].z.shape[1]
            (height, sharpness), means = np.exp(part.values[:2]), []
            for side in (height, -height):
                z = np.where(np.arange(e.z.shape[1]) == column, side, e.z)
                means.append(replace(e, z=z).radial_to(rows) @ (kriging.weights * rows.amplitude))
            half = e.amplitude * (means[0] - means[1]) / 2
            variance += min(sharpness / _ABRUPT, 1) ** 4 * (1 - part.step(points) ** 2) * half**2
    return variance


class PosteriorOfFormat2(RegressionPosterior):
    """The variance is the calibrated mean of the learners' own, without their disagreement."""

    variance_draws = None

    def moments(self, X: Array, clusters: Array | None = None) -> Moments:
        model, X = self.model, self.seen.inputs.filled(X)
        own = [(m.mean, m.variance, m.noise) for m in (k.moments(X) for k in model.learners)]
        mean, variance, noise = np.tensordot(model.weights, own, 1)
        return Moments(mean, self.calibrations[0] * variance, self.calibrations[0] * noise)


class PosteriorOfFormat3(RegressionPosterior):
    """The noise is the processes' own, unless it is known or was found to vary."""

    variance_draws = None

    def noise_at(self, X: Array, predicted: Array) -> Array:
        if not self.noise_model.effects:
            return np.full(len(X), self.noise)
        return super().noise_at(X, predicted)

    def moments(self, X: Array, clusters: Array | None = None) -> Moments:
        own, model = self.model.moments(self.seen.inputs.filled(X)), self.noise_model
        noise = model.variance(self.seen.inputs, X, own.mean)
        if model.effects or model.is_known:
            return Moments(own.mean, np.maximum(own.variance, 0.0), noise + model.unshown)
        return Moments(own.mean, own.variance, np.maximum(own.noise, noise - own.variance))


@dataclass(frozen=True, eq=False)
class SecondFit:
    """Format 3: the effects of scenarios, as a second fit that took the rows for independent."""

    expansion: Expansion
    posterior: Posterior | None

    def values(self, X: Array, scenarios: Array, f: Array) -> Array:
        return self.expansion.predict(X) - f


@effect_formula.register
def _second_fit_formula(effects: SecondFit) -> Effect:
    second = expansion_formula(effects.expansion)
    return lambda rows, scenarios, f: second(rows) - f
