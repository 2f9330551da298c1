"""The formulas of a stack's mean, and of its learners'."""

from functools import reduce

import numpy as np

from .._basis.products import ProductTerms
from .._inputs.baseline import Baseline
from .._learning.corrected import Corrected
from .._learning.dense.process import DenseProcess
from .._learning.learner import Learner
from .._learning.sparse.process import SparseProcess
from .._learning.stacking import Stack
from .._typing import Array
from .dense import Mean, dense_mean
from .rows import Map, NoFormula, Rows, column, matching, switching
from .terms import terms_formula
from .tracing import clip
from .warps import mean_formula


def stack_mean(stack: Stack) -> Mean:
    pairs = list(zip(stack.weights.tolist(), map(_learner_mean, stack.learners), strict=True))
    return lambda X, clusters: clip(
        reduce(np.add, [weight * mean(X, clusters) for weight, mean in pairs]), *stack.bounds
    )


def _learner_mean(learner: Learner) -> Mean:
    if isinstance(learner, DenseProcess):
        return dense_mean(learner)
    if isinstance(learner, SparseProcess):
        return _sparse_mean(learner)
    assert isinstance(learner, Corrected)
    baseline, discrepancy = _baseline(learner.baseline), _learner_mean(learner.discrepancy)

    def mean(X: Array, clusters: Array | None) -> Array:
        values = baseline(X)
        return learner.slope * values + discrepancy(np.concatenate([X, values]), clusters)

    return mean


def _sparse_mean(process: SparseProcess) -> Mean:
    coef, effects, in_y = process.coefficients.coef, process.effects, mean_formula([process.warp])
    terms = terms_formula(ProductTerms(process.features, coef[1:]))

    def mean(X: Array, clusters: Array | None) -> Array:
        t, noise = coef[0] + terms(Rows.of(X)), process.dispersion + process.shared
        if clusters is not None and effects is not None:
            t = t + effects.means[None] @ np.equal(clusters, column(effects.labels)).astype(float)
            noise = process.dispersion
        return in_y(t.reshape(1, 1, -1), lambda: np.array(noise))

    return mean


def _baseline(baseline: Baseline) -> Map:
    """A model of this package has a formula, and reads the same columns with codes of its own."""
    model, inputs = baseline._model, baseline.inputs
    if not hasattr(type(model), "_emulator"):
        raise NoFormula(
            f"its baseline, a {type(model).__name__}, is Python code. Fit an RKHSMetaModelCV to "
            "runs of the baseline, and pass that as the baseline."
        )
    emulator, switched = model._emulator, switching(inputs)
    link, readers = emulator.formula, []
    for given, own in zip(inputs, emulator.inputs, strict=True):
        if given.levels is None and own.levels is None:
            readers.append(lambda x: x)
        elif given.levels is None:
            readers.append(matching(np.array(own.levels, float), np.arange(len(own.levels))))
        else:
            codes = given.levels if own.levels is None else own.codes(given.levels).values()
            readers.append(matching(np.arange(len(given.levels)), np.array([*codes], float)))

    def values(X: Array) -> Array:
        rows = switched(Rows.of(X))
        cells = np.where(rows.present > 0, rows.values, np.nan)
        columns = [read(cells.take([a], 0)) for a, read in enumerate(readers)]
        return emulator.loss.mean(link(Rows.of(np.concatenate(columns))))

    return values
