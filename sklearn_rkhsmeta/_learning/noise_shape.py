"""How the variance of the noise depends on the inputs and on the response's own size.

Its logarithm is a sum of effects. One enters only if a test finds it beyond chance, so that a
constant noise is reported as constant.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import fdtrc

from .._inputs.inputs import Inputs
from .._inputs.runs import Runs, cells
from .._typing import Array
from .learner import HeldOut

#: The chance that a constant noise is given an effect.
_FALSE_ALARM = 0.01
#: An effect is a polynomial of one of these degrees in a rank.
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
class _Squares:
    """Each of `values` has `freedom`, and the mean `known` + ν(`X`). The model's mean is `f`."""

    X: Array
    f: Array
    values: Array
    known: Array
    freedom: Array
    n_independent: int


@dataclass(frozen=True, eq=False)
class NoiseShape:
    """log ν = `coef` · (1, the `effects`). Each effect is a position and a degree.

    The mean is ranked among the `knots`. If the noise `is_known`, the processes hold only the
    rest of it. `unshown` is what new sites add to that noise.
    """

    effects: tuple[tuple[int, int], ...]
    coef: Array
    knots: Array
    is_known: bool
    unshown: float = 0.0

    def variance(self, inputs: Inputs, X: Array, f: Array) -> Array:
        return np.exp(self.coef @ self._features(inputs, X, f))

    def _features(self, inputs: Inputs, X: Array, f: Array) -> Array:
        blocks = [self._block(inputs, X, f, *effect) for effect in self.effects]
        return np.vstack([np.ones(len(X)), *blocks])

    def _block(self, inputs: Inputs, X: Array, f: Array, a: int, degree: int) -> Array:
        levels = None if a == MEAN else inputs[a].levels
        if levels is not None:
            return np.equal.outer(np.arange(1, len(levels)), X[:, a]).astype(float)
        if a == MEAN:
            ranks = np.interp(f, self.knots, np.linspace(0, 1, len(self.knots)))
        else:
            ranks = np.nan_to_num(inputs[a].law.rank(X[:, a]), nan=0.5)
        return legvander(2 * ranks - 1, degree).T[1:]


def learn_noise(inputs: Inputs, rows: Runs, f: Array, held_out: HeldOut) -> NoiseShape:
    """Return the shape of the noise on the `rows`, which have the errors `held_out`.

    `f` is the fitted mean. A weak model's held-out means would only mirror the rows' own errors.
    """
    error, noise = rows.weight @ held_out.residuals**2, rows.weight @ held_out.noises
    level, squares = float(min(noise, error)), _squares(rows, f, held_out)
    is_direct = not squares.known.any()
    seen = float(np.average(squares.values, weights=squares.freedom)) if is_direct else level
    knots = np.quantile(squares.f, np.linspace(0, 1, _RANK_KNOTS))
    shape = NoiseShape((), np.log([max(seen, 1e-300)]), knots, rows.noise_std is not None)
    spread = rows.weight @ (rows.y - rows.weight @ rows.y) ** 2
    if seen > 0 and (is_direct or noise > max(_VISIBLE * error, _NEGLIGIBLE * spread)):
        for _ in range(_MOST_EFFECTS):
            effect = _next_effect(shape, inputs, squares)
            if effect is None:
                break
            others = [each for each in shape.effects if each[0] != effect[0]]
            shape = _fitted(replace(shape, effects=(*others, effect)), inputs, squares, seen)
    return replace(shape, unshown=max(level - _CHANCE_EXCESS * seen, 0.0))


def _squares(rows: Runs, f: Array, held_out: HeldOut) -> _Squares:
    """Replicates show the noise itself, and so do errors that are known."""
    sizes, ones = len(rows) * rows.weight, np.ones(len(rows))
    _, first, sites, counts = np.unique(cells(rows.X), True, True, True)
    if rows.noise_std is not None:
        values = rows.noise_std**2 + min(
            rows.weight @ held_out.noises, rows.weight @ held_out.residuals**2
        )
        return _Squares(
            rows.X[first],
            f[first],
            np.bincount(sites, values) / counts,
            0.0 * counts,
            1.0 * counts,
            len(first),
        )
    if rows.draws is not None and 2 * np.sum(counts > 1) > len(counts):
        means = np.bincount(sites, sizes * rows.y) / np.bincount(sites, sizes)
        sums, kept = np.bincount(sites, sizes * (rows.y - means[sites]) ** 2), counts > 1
        freedom = counts[kept] - 1.0
        X, mean = rows.X[first[kept]], (np.bincount(sites, f) / counts)[kept]
        return _Squares(X, mean, sums[kept] / freedom, 0 * freedom, freedom, len(X))
    known = np.maximum(sizes * held_out.variances - held_out.noises, 1e-300)
    return _Squares(rows.X, f, sizes * held_out.residuals**2, known, ones, rows.n_units)


def _next_effect(shape: NoiseShape, inputs: Inputs, squares: _Squares) -> tuple[int, int] | None:
    """Test each effect on the roots of the squares over their means, whose tails are light."""
    X, f, n = squares.X, squares.f, squares.n_independent
    present = np.linalg.qr(shape._features(inputs, X, f).T)[0]
    ratios = np.sqrt(squares.values / (squares.known + shape.variance(inputs, X, f)))
    left = ratios - present @ (ratios @ present)
    if left @ left <= 1e-6 * ratios @ ratios:
        return None
    held, chances = dict(shape.effects), {}
    for a in [*inputs.varying, MEAN]:
        is_numeric = a == MEAN or inputs[a].levels is None
        for degree in (k for k in _DEGREES[: None if is_numeric else 1] if k > held.get(a, 0)):
            block = shape._block(inputs, X, f, a, degree).T
            vectors, sizes, _ = np.linalg.svd(block - present @ (present.T @ block), False)
            gains = (left @ vectors[:, sizes > 1e-6]) ** 2
            freedom = n - present.shape[1] - len(gains)
            if len(gains) and freedom > len(gains) + 4:
                ratio = gains.mean() / max((left @ left - gains.sum()) / freedom, 1e-300)
                chances[a, degree] = fdtrc(len(gains), freedom, ratio)
    best = min(chances, key=chances.__getitem__, default=None)
    return best if best is not None and chances[best] * len(chances) < _FALSE_ALARM else None


def _fitted(shape: NoiseShape, inputs: Inputs, squares: _Squares, level: float) -> NoiseShape:
    """Maximise the gamma likelihood by Fisher's scoring. A weak ridge keeps it off ν = 0."""
    features = shape._features(inputs, squares.X, squares.f)
    start = np.r_[np.log(level), np.zeros(len(features) - 1)]
    coef, ridge = start, 0.2 * np.eye(len(features))
    for _ in range(_FISHER_STEPS):
        noise = np.exp(coef @ features)
        means = squares.known + noise
        slopes = features * (noise / means)
        score = slopes @ (squares.freedom * (squares.values / means - 1)) - ridge @ (coef - start)
        step = np.linalg.solve((slopes * squares.freedom) @ slopes.T + ridge, score)
        coef = coef + step / max(1.0, np.abs(step @ features).max())
    return replace(shape, coef=coef)
