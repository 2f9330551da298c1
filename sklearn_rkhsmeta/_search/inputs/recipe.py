"""From a study to the inputs that can be told from noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._inputs.runs import Runs
from ..._inputs.study import Study
from ..._learning.sparse.structure import Scope
from ..._solver.losses import Response
from ..._typing import Array, Group
from .features import MOST_LEVELS, Features
from .model import SubsetModel
from .stepwise import Stepwise

#: The search sees this many cells, where ten levels count as a column, within these bounds on rows.
_CELLS, _ROW_BOUNDS = 1_000_000, (500, 20_000)
#: It tries this many of a fitted model's interactions, the largest.
_SUGGESTED = 12
#: A response of one sign is also tried as a logarithm if its values span this factor.
_WIDE_RANGE = 4.0


@dataclass(frozen=True, eq=False)
class Subset:
    """Each input's share of the variance that the subset explains, which is 0 if it is left out.

    `error` is the share of the response's variance that it does not explain on new rows.
    """

    shares: Array
    error: float


def select_inputs(
    study: Study, response: Response, scope: Scope, groups: Sequence[Group], n_responses: int
) -> Subset:
    """Search the `scope`, with the help of a fitted model's `groups`, the largest first.

    The study is that of one of `n_responses`. Of three or more classes, each is searched against
    the rest, and an input is kept if any of them needs it.
    """
    runs, inputs = _rows(study), study.inputs
    columns = zip(inputs.laws, inputs.switched_off(runs.X).T, strict=True)
    X = np.transpose([x if law.period is None else law.position(x) for law, x in columns])
    features = Features(X, inputs.categorical)
    suggested = [group for group in groups if len(group) > 1][:_SUGGESTED]
    search = Stepwise(
        len(inputs.varying), scope.allows, suggested, n_responses * response.n_outputs
    )
    sizes, errors = np.zeros(len(inputs)), []
    for y in (y for y in response.outputs(runs.y) if np.ptp(y) > 0):
        scales = _scales(y) if response.loss.quadratic else [(y, 0.0)]
        models = [
            search.run(SubsetModel(features, replace(runs, y=t), response.loss, {}))
            for t, _ in scales
        ]
        # On the scale of y, the likeliest model has the least error over the slope squared.
        costs = [
            np.log(model.error * t.var()) - 2 * log_slope
            for model, (t, log_slope) in zip(models, scales, strict=True)
        ]
        best = models[int(np.argmin(costs))]
        for term, size in zip(best.variances, best.sizes, strict=True):
            sizes[list(term.group)] += size + 1e-300
        errors.append(best.error)
    return Subset(sizes / (sizes.sum() or 1.0), float(np.mean(errors or 1.0)))


def _rows(study: Study) -> Runs:
    """Return distinct runs, weighed by what they tell. Near copies count as a cluster."""
    runs = study.runs.shuffled(study.seed)[0].by_evidence().by_precision
    if runs.clusters is None and runs.n_units < len(runs):
        runs = replace(runs, clusters=runs.copies)
    width = sum(1 + min(len(each.levels or ()), MOST_LEVELS) // 10 for each in study.inputs)
    n_rows = int(np.clip(_CELLS // width, *_ROW_BOUNDS))
    if len(runs) <= n_rows or runs.evidence is None:
        return runs.head(n_rows)
    # Thinning only the common classes moves the log-odds by no more than a constant.
    classes = np.unique(runs.y)
    share = max(n_rows // len(classes), 1)
    return runs.take(np.concatenate([np.flatnonzero(runs.y == c)[:share] for c in classes]))


def _scales(y: Array) -> list[tuple[Array, float]]:
    """Return the scales t on which to seek effects, each with the mean of log |dt/dy|."""
    sizes = np.abs(y) / np.abs(y).max()
    scales = [(y / np.abs(y).max(), 0.0)]
    if np.sign(y).min() * np.sign(y).max() >= 0 and sizes.min() < 1 / _WIDE_RANGE:
        shifted = sizes if sizes.all() else sizes + np.median(sizes[sizes > 0])
        scales.append((np.log(shifted), float(-np.log(shifted).mean())))
    return scales
