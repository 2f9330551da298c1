"""Where a model is evaluated so that an expansion can be fitted to it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ..._inputs.inputs import Inputs, unit_points
from ..._inputs.runs import Runs
from ..._typing import Array
from ..stacking import Stack

#: There are this many points a training row, within these bounds.
_POINTS_A_ROW, _POINT_BOUNDS = 22, (4608, 12288)
#: In half of the law's points, about this many inputs are pushed towards their tails.
_PUSHED_INPUTS = 6
#: The model's variance in a stratum is measured on this many points.
_PROBES = 128
#: No stratum's points weigh more than this many times another's.
_WEIGHT_RANGE = 15.0


@dataclass(frozen=True, eq=False)
class Points:
    """Rows `X` with no missing value, and weights that sum to 1.

    The first rows stand for the input law, with the weights `of_law`, and the others for new rows.
    Of those, the first `n_rows` are the training rows themselves.
    """

    X: Array
    weight: Array
    of_law: Array
    n_rows: int


def projection_points(
    model: Stack, inputs: Inputs, runs: Runs, rng: np.random.Generator, is_fine: bool = True
) -> Points:
    """Return three strata: points of the law, the training rows, and points near those.

    The law's points make the indices right. With dependent inputs they miss where new rows will
    fall, hence the others. A stratum weighs as much as the model is sure of it, so the fit
    follows the runs of a noise-free simulator closely, and spends little on guesses. A third of
    the points do unless the fit `is_fine`.
    """
    half = int(
        np.clip(
            _POINTS_A_ROW * (len(runs) if runs.draws is None else len(np.unique(runs.draws))),
            *_POINT_BOUNDS,
        )
    ) // (2 if is_fine else 6)
    of_law, importance = _law_points(inputs, half, rng)
    rows = runs.X[: half if runs.draws is None else half // 4]
    strata = [of_law, np.where(np.isnan(rows), of_law[: len(rows)], rows)]
    if len(rows) < half:
        strata.append(near_rows(rows, inputs, half - len(rows), rng))
    variances = np.array([np.median(model.thinned(2).moments(X[:_PROBES]).total) for X in strata])
    variances = np.maximum(variances, variances.max() / _WEIGHT_RANGE) + 1e-300
    weight = np.repeat(variances.min() / variances, [len(X) for X in strata])
    weight[:half] *= importance
    return Points(
        np.asfortranarray(np.vstack(strata)),
        weight / weight.sum(),
        importance / importance.sum(),
        len(rows),
    )


def near_rows(rows: Array, inputs: Inputs, n_points: int, rng: np.random.Generator) -> Array:
    """Return points that might be new rows: a smoothed bootstrap that keeps the correlations.

    A row's normal scores z become √(1 − h²) z + h ε, where ε is normal with their covariance. Each
    point has its own h in (0, 1). A missing value is drawn from its law.
    """
    ranks = np.column_stack([m.rank(x) for m, x in zip(inputs.laws, rows.T, strict=True)])
    scores = ndtri(np.where(np.isnan(ranks), rng.uniform(1e-6, 1, ranks.shape), ranks))
    centre = scores.mean(axis=0)
    root = np.linalg.qr(scores - centre, mode="r") / np.sqrt(len(rows))
    h = rng.random((n_points, 1))
    own = scores[np.arange(n_points) % len(rows)] - centre
    moved = centre + np.sqrt(1 - h**2) * own + h * rng.standard_normal((n_points, len(root))) @ root
    return inputs.quantiles(ndtr(moved))


def _law_points(inputs: Inputs, n_points: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return points and their importance weights.

    A fit goes wild in the tails and corners that plain draws leave empty. So in the second half,
    a probability u is sometimes replaced by sin²(πu/2), which has the arcsine density.
    """
    unit = unit_points(len(inputs), n_points, rng)
    chance = min(1.0, _PUSHED_INPUTS / len(inputs))
    pushed = rng.random(unit.shape) < chance
    pushed[: n_points // 2] = False
    unit = np.clip(np.where(pushed, np.sin(np.pi / 2 * unit) ** 2, unit), 1e-12, 1 - 1e-12)
    densities = 1 - chance + chance / (np.pi * np.sqrt(unit * (1 - unit)))
    return inputs.quantiles(unit), 2 / (1 + densities.prod(axis=1))
