"""The formula of a whole model on the scale of its link: terms, remainders and components."""

from collections.abc import Callable
from functools import singledispatch
from typing import TypeAlias

import numpy as np

from .._expansion import Expansion
from .._fitted.scenarios import Intercepts, ScenarioEffects, StackEffects
from .._fitted.value_effects import ValueEffects
from .._learning.projection.remainder import ModelRemainder
from .._outputs.result import FittedOutputs
from .._typing import Array
from .dense import dense_mean
from .learners import stack_mean
from .rows import Formula, NoFormula, Rows, column, completeness, filling
from .terms import terms_formula
from .tracing import clip, if_any, look_up, modulo

#: From the rows and the values f so far, to f with a remainder.
Addition: TypeAlias = Callable[[Rows, Array], Array]
#: From the rows, the numbers of their scenarios and f, to what the scenarios add.
Effect: TypeAlias = Callable[[Rows, Array, Array], Array]


def link_formula(state: FittedOutputs) -> Formula:
    """Return `Emulator.link`."""
    fits, mixture = [expansion_formula(fit.expansion) for fit in state.fits], state.mixture
    unseen = column(np.where(np.isin(np.arange(len(state.names)), state.unseen), np.nan, 0.0))
    components = _components(state, fits)

    def link(rows: Rows) -> Array:
        f = components(rows)
        if mixture is not None:
            f = clip(mixture.loadings.T @ f + mixture.mean[:, None], *mixture.bounds)
        return f + unseen if state.unseen else f

    return link


def _components(state: FittedOutputs, fits: list[Formula]) -> Formula:
    """Return `Mixture.components`, which without a shared process is just the fits' values."""
    mixture = state.mixture
    if mixture is None or mixture.shared is None or not mixture.pooled:
        return lambda rows: np.concatenate([fit(rows) for fit in fits])
    first, pooled = state.fits[mixture.pooled[0]], mixture.pooled
    shared, spreads = dense_mean(mixture.shared._process), column(mixture.shared.spreads)
    filled, is_complete = (
        filling(first.inputs),
        completeness(first.inputs, range(len(first.inputs))),
    )
    near = None if first.scenarios is None else _nearness(first.scenarios)
    others = [k for k in range(len(fits)) if k not in pooled]
    order = np.argsort([*pooled, *others])

    def components(rows: Rows) -> Array:
        means = (shared(filled(rows).values, None) * spreads).take(pooled, 0)
        is_special = 1 - is_complete(rows) + (0.0 if near is None else near(rows)[1])

        def with_own() -> Array:
            return np.where(is_special > 0, np.concatenate([fits[k](rows) for k in pooled]), means)

        found = [if_any(is_special, with_own, means), *(fits[k](rows) for k in others)]
        return np.concatenate(found).take(order, 0)

    return components


def expansion_formula(expansion: Expansion) -> Formula:
    """Return `Expansion.predict`."""
    outputs, intercepts = list(map(terms_formula, expansion.outputs)), column(expansion.intercepts)
    additions = list(map(_addition, expansion.remainders))

    def predict(rows: Rows) -> Array:
        f = intercepts + np.concatenate([terms(rows) for terms in outputs])
        for add, remainder in zip(additions, expansion.remainders, strict=True):
            f = clip(add(rows, f), *remainder.bounds)
        return f

    return predict


@singledispatch
def _addition(remainder: object) -> Addition:
    raise NoFormula(f"it holds a {type(remainder).__name__}, for which no formula is written.")


@_addition.register
def _remainder(remainder: ModelRemainder) -> Addition:
    if not remainder.share:
        return lambda rows, f: f
    projection, model = expansion_formula(remainder.projection), stack_mean(remainder.model)
    filled, is_known = filling(remainder.inputs), completeness(remainder.inputs, remainder.group)
    (low, high), limit = remainder.span, remainder.limit

    def add(rows: Rows, f: Array) -> Array:
        whole = filled(rows)
        projected = projection(whole)
        reach = np.minimum(projected, high) - limit, np.maximum(projected, low) + limit
        missed = clip(model(whole.values, None), *reach) - projected
        return f + remainder.share * is_known(rows) * missed

    return add


@_addition.register
def _value_effects(effects: ValueEffects) -> Addition:
    usual, gains = column(effects.means[-1]), (effects.means[:-1] - effects.means[-1]).T
    if effects.is_of_gaps:
        is_known = completeness(effects.inputs, effects.group)
        return lambda rows, f: f + usual + gains * (1 - is_known(rows))
    law, listed = effects.inputs[effects.group[0]].law, column(effects.listed)

    def add(rows: Rows, f: Array) -> Array:
        whole = np.rint(rows.values.take(effects.group, 0))
        if law.period is not None:
            whole = modulo(whole - law.low, float(law.period)) + law.low
        matches = np.equal(whole, listed).astype(float) * rows.present.take(effects.group, 0)
        return f + usual + gains @ matches

    return add


@_addition.register
def _scenarios(scenarios: ScenarioEffects) -> Addition:
    near, effect = _nearness(scenarios), effect_formula(scenarios.effects)

    def add(rows: Rows, f: Array) -> Array:
        numbers, closeness = near(rows)
        return if_any(closeness, lambda: f + closeness * effect(rows, numbers, f), f)

    return add


def _nearness(scenarios: ScenarioEffects) -> Callable[[Rows], tuple[Array, Array]]:
    """Return `ScenarioEffects.near` of every row. One that is out of reach has closeness 0."""
    low, widths, group = column(scenarios._low), column(scenarios._widths), list(scenarios.group)
    centres, radii = scenarios._scaled(scenarios.centres).T, scenarios._radii

    def near(rows: Rows) -> tuple[Array, Array]:
        scaled = clip((rows.values.take(group, 0) - low) / widths, -1e6, 1e6)
        scaled = np.where(rows.present.take(group, 0) > 0, scaled, -2e6)
        numbers = ((scaled - centres.T[:, :, None]) ** 2).sum(1).argmin(0)
        distances = np.sqrt(((scaled - look_up(centres, numbers, 1)) ** 2).sum(0, keepdims=True))
        return numbers, (1 - np.minimum(distances / look_up(radii, numbers), 1.0) ** 2) ** 2

    return near


@singledispatch
def effect_formula(effects: object) -> Effect:
    """Return `Effects.values`."""
    assert isinstance(effects, Intercepts)
    return lambda rows, numbers, f: look_up(effects.offsets.T, numbers, 1)


@effect_formula.register
def _stack_effects(effects: StackEffects) -> Effect:
    stack = effects.posterior.model
    model, filled = stack_mean(stack), filling(effects.posterior.seen.inputs)

    def effect(rows: Rows, numbers: Array, f: Array) -> Array:
        X, n_gaps = filled(rows).values, (1 - rows.present).sum(0, keepdims=True)
        base = if_any(n_gaps, lambda: np.where(n_gaps > 0, model(X, None), f), f)
        return clip(f + model(X, numbers.astype(float).reshape(1, -1)) - base, *stack.bounds) - f

    return effect
