"""The noise model: how its variance depends on the inputs and on the response's own size.

Its logarithm is a sum of effects. One enters only if a test finds it beyond chance, so that a
homoscedastic noise is reported as constant.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import fdtrc

from .._inputs.inputs import Inputs
from .._inputs.runs import Runs, cells
from .._typing import Array
from .learner import Moments

#: The chance that a constant noise is given an effect.
_FALSE_ALARM = 0.01
#: An effect is a polynomial of one of these degrees in a rank, or as many harmonics of a period.
_DEGREES = (1, 2, 4)
_MOST_EFFECTS, _FISHER_STEPS, _RANK_KNOTS = 5, 15, 33
#: Held-out errors show the noise only if it is the first share of them, and the second of the
#: response's variance. Less than that is the misfit of an exact response.
_VISIBLE, _NEGLIGIBLE = 0.3, 1e-4
#: By chance, the processes' noise may be this many times what replicates show. Added everywhere,
#: that excess would swamp the quiet regions.
_CHANCE_EXCESS = 1.3
#: The position that stands for the response's mean among the inputs.
MEAN = -1


@dataclass(frozen=True, eq=False)
class Squares:
    """Each of `values` has `freedom`, and the mean `known` + ν(`X`). The model's mean is `f`."""

    X: Array
    f: Array
    values: Array
    known: Array
    freedom: Array
    n_independent: int


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """log ν = `coef` · (1, the `effects`). Each effect is a position and a degree.

    The mean is ranked among the `knots`. The noise `is_known` if replicates or given errors show
    it. New sites then differ by a further variance `unshown`.
    """

    effects: tuple[tuple[int, int], ...]
    coef: Array
    knots: Array
    is_known: bool
    unshown: float = 0.0

    def variance(self, inputs: Inputs, X: Array, f: Array) -> Array:
        """Return ν at rows whose mean is `f`. A missing input is averaged out."""
        logs, start = np.full(len(X), self.coef[0]), 1
        for a, degree in self.effects:
            block = self._block(inputs, X, f, a, degree)
            coef, start = self.coef[start : start + len(block)], start + len(block)
            effect = coef @ block
            if a != MEAN and (is_missing := inputs.unknown(X)[:, a]).any():
                law = inputs[a].law
                nodes = np.broadcast_to(law.nodes[:, None], (len(law.nodes), len(inputs)))
                at_nodes = coef @ self._block(inputs, nodes, f, a, degree)
                effect[is_missing] = np.log(law.weights @ np.exp(at_nodes))
            logs += effect
        return np.exp(logs)

    def _features(self, inputs: Inputs, X: Array, f: Array) -> Array:
        blocks = [self._block(inputs, X, f, *effect) for effect in self.effects]
        return np.vstack([np.ones(len(X)), *blocks])

    def _block(self, inputs: Inputs, X: Array, f: Array, a: int, degree: int) -> Array:
        levels = None if a == MEAN else inputs[a].levels
        if levels is not None:
            return np.equal.outer(np.arange(1, len(levels)), X[:, a]).astype(float)
        if a == MEAN:
            ranks = np.interp(f, self.knots, np.linspace(0, 1, len(self.knots)))
        elif inputs[a].law.period is not None:
            angles = 2 * np.pi * np.outer(np.arange(1, degree + 1), inputs[a].law.position(X[:, a]))
            return np.nan_to_num(np.vstack([np.cos(angles), np.sin(angles)]))
        else:
            ranks = np.nan_to_num(inputs[a].law.rank(X[:, a]), nan=0.5)
        return legvander(2 * ranks - 1, degree).T[1:]


def learn_noise(inputs: Inputs, rows: Runs, fitted: Moments, held_out: Moments) -> NoiseModel:
    """Return the noise of the `rows`, from the surrogate's `fitted` and `held_out` laws of them.

    Effects are of the fitted mean: a weak surrogate's held-out means only mirror the rows' errors.
    """
    residuals = rows.y - held_out.mean
    error = rows.weight @ residuals**2
    level = float(min(rows.weight @ fitted.noise, error))
    squares = _shown_squares(rows, fitted.mean, held_out)
    is_known, seen = squares is not None, level
    if squares is None:
        sizes, claimed = len(rows) * rows.weight, np.maximum(held_out.variance, 0.0)
        known = sizes * claimed * min(1.0, (error - level) / (rows.weight @ claimed + 1e-300))
        squares = Squares(
            rows.X, fitted.mean, sizes * residuals**2, known, np.ones(len(rows)), rows.n_units
        )
    else:
        seen = float(np.average(squares.values, weights=squares.freedom))
    unshown = max(level - _CHANCE_EXCESS * seen, 0.0) if rows.noise_std is None else 0.0
    knots = np.quantile(squares.f, np.linspace(0, 1, _RANK_KNOTS))
    model = NoiseModel((), np.log([max(seen, 1e-300)]), knots, is_known, unshown)
    if seen > 0 and (is_known or level > max(_VISIBLE * error, _NEGLIGIBLE * rows.spread**2)):
        return with_effects(model, inputs, squares, seen)
    return model


def with_effects(model: NoiseModel, inputs: Inputs, squares: Squares, level: float) -> NoiseModel:
    """Add the effects that are beyond chance to a `model` of a constant `level`."""
    for _ in range(_MOST_EFFECTS):
        effect = _next_effect(model, inputs, squares)
        if effect is None:
            break
        others = [each for each in model.effects if each[0] != effect[0]]
        model = _fitted(replace(model, effects=(*others, effect)), inputs, squares, level)
    return model


def _shown_squares(rows: Runs, f: Array, held_out: Moments) -> Squares | None:
    """Return the variances that known errors, or else replicates, show at each site."""
    _, first, sites, counts = np.unique(cells(rows.X), True, True, True)
    if rows.noise_std is not None:
        precise = rows.weighted_by_residuals(rows.y - held_out.mean)
        besides = max((precise.unknown_noise or 0.0) - precise.weight @ held_out.variance, 0.0)
        values = np.bincount(sites, rows.noise_std**2 + besides) / counts
        return Squares(rows.X[first], f[first], values, 0.0 * counts, 1.0 * counts, len(first))
    if rows.draws is None or 2 * np.sum(counts > 1) <= len(counts):
        return None
    sizes = len(rows) * rows.weight
    means = np.bincount(sites, sizes * rows.y) / np.bincount(sites, sizes)
    sums, kept = np.bincount(sites, sizes * (rows.y - means[sites]) ** 2), counts > 1
    freedom = counts[kept] - 1.0
    X, mean = rows.X[first[kept]], (np.bincount(sites, f) / counts)[kept]
    return Squares(X, mean, sums[kept] / freedom, 0 * freedom, freedom, len(X))


def _next_effect(model: NoiseModel, inputs: Inputs, squares: Squares) -> tuple[int, int] | None:
    """Test each effect on the roots of the squares over their means, whose tails are light."""
    X, f, n = squares.X, squares.f, squares.n_independent
    present = np.linalg.qr(model._features(inputs, X, f).T)[0]
    ratios = np.sqrt(squares.values / (squares.known + model.variance(inputs, X, f) + 1e-300))
    left = ratios - present @ (ratios @ present)
    if left @ left <= 1e-6 * ratios @ ratios:
        return None
    held, chances = dict(model.effects), {}
    for a in [*inputs.varying, MEAN]:
        is_numeric = a == MEAN or inputs[a].levels is None
        for degree in (k for k in _DEGREES[: None if is_numeric else 1] if k > held.get(a, 0)):
            block = model._block(inputs, X, f, a, degree).T
            vectors, sizes, _ = np.linalg.svd(block - present @ (present.T @ block), False)
            gains = (left @ vectors[:, sizes > 1e-6]) ** 2
            freedom = n - present.shape[1] - len(gains)
            if len(gains) and freedom > len(gains) + 4:
                ratio = gains.mean() / max((left @ left - gains.sum()) / freedom, 1e-300)
                chances[a, degree] = fdtrc(len(gains), freedom, ratio)
    best = min(chances, key=chances.__getitem__, default=None)
    return best if best is not None and chances[best] * len(chances) < _FALSE_ALARM else None


def _fitted(model: NoiseModel, inputs: Inputs, squares: Squares, level: float) -> NoiseModel:
    """Maximise the gamma likelihood by Fisher's scoring. A weak ridge keeps it off ν = 0."""
    features = model._features(inputs, squares.X, squares.f)
    start = np.r_[np.log(level), np.zeros(len(features) - 1)]
    coef, ridge = start, 0.2 * np.eye(len(features))
    for _ in range(_FISHER_STEPS):
        noise = np.exp(coef @ features)
        means = squares.known + noise
        slopes = features * (noise / means)
        score = slopes @ (squares.freedom * (squares.values / means - 1)) - ridge @ (coef - start)
        step = np.linalg.solve((slopes * squares.freedom) @ slopes.T + ridge, score)
        coef = coef + step / max(1.0, np.abs(step @ features).max())
    return replace(model, coef=coef)
