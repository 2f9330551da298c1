"""The expansion nearest to a learned one that is monotone in some inputs.

A slope at a point is linear in the coefficients, so this is a quadratic programme. A monotone
input keeps its interactions, and its main effect becomes a free spline, so that it can lie flat
wherever the learned one went the wrong way.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import newton

from ..._basis.base import Terms
from ..._basis.products import ProductFeatures, ProductTerms, Stacked
from ..._basis.tensor import SpectralTerms
from ..._expansion import Expansion
from ..._inputs.inputs import Inputs
from ..._inputs.laws import Law
from ..._inputs.runs import Runs
from ..._inputs.scales import Scale
from ..._solver.losses import Loss
from ..._typing import Array
from ...kernels._spectrum import Spectrum, SplineMoments
from ...kernels._splines import SITES, interpolation_matrix
from ..projection.remainder import ModelRemainder
from .programme import is_monotone, nearest_monotone
from .slopes import covering, grid_of

#: A monotone main effect is the learned one plus a cubic spline of this many pieces.
_PIECES = 32
#: A change is measured by its mean square on at most this many rows. Added to that are these
#: multiples of its mean squares under the input law and over the inputs' whole ranges.
_ROWS, _OF_LAW, _OF_RANGES = 2000, 0.3, 1e-8
#: No effect below this share of the variance of f is resolved.
_LEAST_RESOLUTION = 1e-8


def monotone_expansion(
    free: Expansion,
    signs: Mapping[int, int],
    inputs: Inputs,
    runs: Runs,
    loss: Loss,
    resolution: float,
    most_groups: int | None,
) -> Expansion:
    """Return `free` itself if it has the `signs` already. It must hold no remainder but a bound.

    `resolution` is the variance of an effect that the `runs` could only just have seen.
    """
    terms = _as_products(free.outputs[0])
    rng, rows = np.random.default_rng(0), runs.at_most(_ROWS, seed=0)
    if is_monotone(terms, signs, rng):
        return free
    lacking = {
        a for group in terms.groups for a in group if a in signs and (a,) not in terms.groups
    }
    if most_groups is not None and len(terms.groups) + len(lacking) > most_groups:
        terms = _averaged_over(terms, lacking)  # An interaction alone is never monotone.
    if not terms.groups:
        return Expansion.constant(free.intercepts)
    signs = {a: sign for a, sign in signs.items() if a in terms.features.stack.inputs}
    terms, f = _with_flat_interactions(terms, inputs), free.without_remainders().predict(rows.X)
    for a in signs:
        terms = _with_free_main_effect(terms, a, inputs[a].model_law)
    features, variance = terms.features, float(terms.variances().sum())
    metric = _metric(features, rows.X, rows.weight * loss.variance(f[:, 0]))
    resolution = max(resolution, _LEAST_RESOLUTION * variance)
    # Before the rows are seen, no feature of an interaction is larger anywhere than all of f.
    ridge = resolution / variance * _mean_squares(features) * features.factors[:, 1:].any(axis=1)
    found, margin = nearest_monotone(terms, signs, metric, ridge, resolution, rng)
    before, after = (_total_variances(each, len(inputs)) for each in (terms, found))
    # A margin alone gives an input a standard deviation of at most half its size.
    is_idle = after < np.maximum(resolution, np.minimum(margin**2, before) / 4)
    for a in signs:
        found = _with_main_effect(found, a, _main_effect(found, a), np.ones(1))
    return _like(_averaged_over(found, [a for a in signs if is_idle[a]]), free, rows, loss)


def _total_variances(terms: ProductTerms, n_inputs: int) -> Array:
    return terms.features.totals(terms.coef, n_inputs) * terms.variances().sum()


def _like(terms: ProductTerms, free: Expansion, rows: Runs, loss: Loss) -> Expansion:
    """Give the terms the bounds of the `free` expansion, and its mean prediction on the rows."""
    f = Expansion.of(np.zeros(1), (terms,)).predict(rows.X)[:, 0]
    means = loss.mean(free.without_remainders().predict(rows.X)[:, 0])
    intercept = float(loss.link(np.array(rows.weight @ means)) - rows.weight @ f)
    if not loss.quadratic:
        intercept = newton(lambda c: rows.weight @ (loss.mean(f + c) - means), intercept)
    expansion = Expansion.of(np.array([intercept]), (terms,))
    for bound in free.remainders if expansion.groups else ():
        assert isinstance(bound, ModelRemainder)
        assert bound.share == 0
        expansion = expansion.plus(replace(bound, group=max(expansion.groups, key=len)))
    return expansion


def _as_products(terms: Terms) -> ProductTerms:
    if isinstance(terms, ProductTerms):
        return terms
    assert isinstance(terms, SpectralTerms)
    spectra = {
        v: [(terms.main if len(v) == 1 else terms.joint)[a] for a in v] for v in terms.groups
    }
    features = ProductFeatures.of(spectra, {each.group: each.levels for each in terms.terms})
    return ProductTerms(features, np.concatenate([each.coef for each in terms.terms]))


def _averaged_over(terms: ProductTerms, averaged: Collection[int]) -> ProductTerms:
    """Drop the terms that hold any of these inputs. An average of monotone functions is one."""
    features = terms.features
    is_held = np.isin(features.stack.owners[features.factors], list(averaged))
    kept = np.flatnonzero(~is_held.any(axis=1))
    return ProductTerms(features.subset(kept), terms.coef[kept])


def _with_flat_interactions(terms: ProductTerms, inputs: Inputs) -> ProductTerms:
    """Let only the main effects go on beyond the inputs' laws.

    A product such as x z rises with x wherever z ≥ 0, and would fall in a margin below that. To
    mend it there would bend the model where the rows are.
    """

    def narrowed(a: int, spectrum: Spectrum) -> Spectrum:
        scale, law = spectrum.scale, inputs[a].law
        if scale is None or scale.wraps:
            return spectrum
        low, high = min(law.low, law.nodes[0]), max(law.high, law.nodes[-1])
        scale = replace(scale, low=float(max(low, scale.low)), high=float(min(high, scale.high)))
        return _on_scale(spectrum, scale)

    stack, factors = terms.features.stack, terms.features.factors
    both = Stacked(2 * stack.inputs, (*stack.spectra, *map(narrowed, stack.inputs, stack.spectra)))
    is_joint = factors[:, 1:].any(axis=1, keepdims=True) & (factors > 0)
    features = ProductFeatures(both, factors + is_joint * (len(stack.owners) - 1))
    return ProductTerms(features.subset(np.arange(len(features))), terms.coef)


def _on_scale(spectrum: Spectrum, scale: Scale) -> Spectrum:
    table = interpolation_matrix() @ spectrum.values(grid_of(scale))
    return Spectrum(scale, table, spectrum.eigenvalues)


def _in_main_effect(features: ProductFeatures, a: int) -> Array:
    owners = features.stack.owners[features.factors]
    return (owners[:, 0] == a) & (owners[:, 1:] < 0).all(axis=1)


def _main_effect(terms: ProductTerms, a: int) -> Spectrum:
    """Return an input's main effect as one function, which may be zero."""
    features, stack = terms.features, terms.features.stack
    own = np.flatnonzero(_in_main_effect(features, a))
    if len(own) == 0:
        joint = stack.spectra[stack.inputs.index(a)]
        return Spectrum(joint.scale, np.zeros((len(joint.table), 1)), np.zeros(1))
    main, coef = features.subset(own), terms.coef[own]
    (spectrum,) = main.stack.spectra
    table = spectrum.table[:, main.factors[:, 0] - 1] @ coef[:, None]
    return Spectrum(spectrum.scale, table, np.array([coef**2 @ main.variances]))


def _with_main_effect(terms: ProductTerms, a: int, spectrum: Spectrum, coef: Array) -> ProductTerms:
    """Replace an input's main effect by the functions of a `spectrum`, with these coefficients."""
    kept = np.flatnonzero(~_in_main_effect(terms.features, a))
    others = terms.features.subset(kept)
    stack = Stacked((*others.stack.inputs, a), (*others.stack.spectra, spectrum))
    factors = np.zeros((len(spectrum), others.factors.shape[1]), dtype=np.intp)
    factors[:, 0] = np.arange(*stack.starts[-2:])
    features = ProductFeatures(stack, np.vstack([others.factors, factors]))
    return ProductTerms(features, np.r_[terms.coef[kept], coef])


def _with_free_main_effect(terms: ProductTerms, a: int, law: Law) -> ProductTerms:
    """Restate a main effect in functions that are orthogonal under the law and on the whole range.

    Those that vanish wherever the law lies are kept: they shape the effect between its values.
    The effect varies wherever an interaction does, or it could not make up for a wrong slope there.
    """
    effect, stack = _main_effect(terms, a), terms.features.stack
    scales = [s.scale for b, s in zip(stack.inputs, stack.spectra, strict=True) if b == a]
    assert effect.scale is not None
    effect = _on_scale(effect, covering(effect.scale, [each for each in scales if each]))
    moments, knots = SplineMoments.of(law, effect.scale), np.linspace(0, 1, _PIECES + 1)
    splines = BSpline.design_matrix(SITES, np.r_[0, 0, 0, knots, 1, 1, 1], 3).toarray()
    table = np.hstack([interpolation_matrix() @ splines[:, 1:], effect.table])
    table -= moments.mean @ table
    table, sizes, _ = np.linalg.svd(table / (np.abs(table).max(axis=0) + 1e-300), False)
    table = table[:, sizes > 1e-9 * sizes[0]]
    eigenvalues, vectors = np.linalg.eigh(table.T @ (moments.second @ table))
    spectrum = Spectrum(effect.scale, table @ vectors[:, ::-1], eigenvalues[::-1].clip(0))
    return _with_main_effect(terms, a, spectrum, effect.table[:, 0] @ spectrum.table)


def _metric(features: ProductFeatures, X: Array, weight: Array) -> Array:
    """Return M, where δᵀ M δ is the size of a change δ of the coefficients. The mean is free."""
    values, weight = features.values(X), weight / weight.sum()
    values = (values - (values @ weight)[:, None]) * np.sqrt(weight)
    diagonal = _OF_LAW * features.variances + _OF_RANGES * _mean_squares(features)
    return values @ values.T + np.diag(diagonal)


def _mean_squares(features: ProductFeatures) -> Array:
    """Return about those over the inputs' whole ranges, wherever their laws lie."""
    squares = np.concatenate([[1.0], *(np.mean(s.table**2, 0) for s in features.stack.spectra)])
    return squares[features.factors].prod(axis=1)
