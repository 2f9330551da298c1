"""A fitted function's mean, variance and terms under a law that it was not fitted for."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._expansion import Expansion
from .._inputs.distributions import read_distribution
from .._inputs.input import Input
from .._inputs.inputs import Inputs, law_entries
from .._inputs.laws import Law
from .._typing import Array, Group
from .decomposition import decompose
from .remainders import with_remainders

#: Probabilities typed to three decimals, such as thirds, sum to 1 within this.
_SUM_TOLERANCE = 0.005
#: Under another law a remainder need not be orthogonal to the terms, so it takes more points.
_EFFORT = 4


@dataclass(frozen=True, eq=False)
class InputLaw:
    """The law of each input. All but the `changed` are those of the fit."""

    laws: tuple[Law, ...]
    changed: frozenset[int] = frozenset()


@dataclass(frozen=True, eq=False)
class Moments:
    """The mean and the variance of each output of an expansion, and Var f_v summed over them."""

    means: Array
    variances: Array
    terms: dict[Group, float]


def read_input_law(setting: Any, inputs: Inputs) -> InputLaw:
    """Read ``input_distribution``. A column that it leaves out keeps the law of the fit."""
    if any(each.varies and not len(each.law.nodes) for each in inputs):
        raise ValueError(
            "This model was saved without its inputs' laws. Fit it again to use "
            "summary(input_distribution=...)."
        )
    laws = tuple(map(_read_law, law_entries(setting, inputs), inputs))
    return InputLaw(laws, frozenset(a for a, law in enumerate(laws) if law is not inputs[a].law))


def moments_under(expansion: Expansion, law: InputLaw) -> Moments:
    means, variances = expansion.intercepts.copy(), np.zeros(len(expansion.outputs))
    terms: dict[Group, float] = {}
    for output, function in enumerate(expansion.outputs):
        if not function.groups:
            continue
        if law.changed:
            parts = decompose([function], law.laws, law.changed)
            means[output] += parts.means[0]
            groups, of_terms = parts.groups, parts.covariances.ravel()
        else:
            groups, of_terms = function.groups, function.variances()
        variances[output] = of_terms.sum()
        for group, variance in zip(groups, of_terms.tolist(), strict=True):
            terms[group] = terms.get(group, 0.0) + variance
    if not law.changed:
        terms = dict(zip(expansion.groups, expansion.variances().tolist(), strict=True))
    elif found := with_remainders(terms, expansion, law.laws, _EFFORT):
        means, terms = means + found[0], found[1].variances
    variances *= sum(terms.values()) / (variances.sum() or 1.0)
    return Moments(means, variances, terms)


def _read_law(entry: Any, column: Input) -> Law:
    if entry is None:
        return column.law
    if isinstance(entry, str) and entry == "empirical":
        if column.law.declared:
            raise ValueError(
                f"input_distribution is 'empirical' for column {column.name!r}, but the model was "
                "fitted under a declared law and holds no observed one. Give a scipy.stats law."
            )
        return column.law
    if isinstance(entry, Mapping):
        return _from_probabilities(entry, column)
    distribution = read_distribution(entry, f"column {column.name!r}")
    if column.levels is not None and distribution.mass is None:
        raise ValueError(
            f"Column {column.name!r} is categorical, so its input_distribution must be a dict "
            f"from level to probability, such as {{{column.levels[0]!r}: 1.0}}, or a discrete law."
        )
    law = Law.of(distribution)
    if column.levels is None:
        return law
    return _from_probabilities(dict(zip(law.nodes.tolist(), law.weights, strict=True)), column)


def _from_probabilities(probabilities: Mapping[Any, Any], column: Input) -> Law:
    owner = f"input_distribution for column {column.name!r}"
    given = list(probabilities.values())
    is_valid = all(isinstance(p, Real) and float(p) >= 0 for p in given)
    if not (is_valid and abs(sum(given) - 1) <= _SUM_TOLERANCE):
        raise ValueError(f"{owner} has the probabilities {given}; they must be ≥ 0 and sum to 1.")
    weights = np.array(given, dtype=float)
    nodes = np.array([_encoded(value, column, owner) for value in probabilities])
    return Law.listed(nodes[weights > 0], weights[weights > 0])


def _encoded(value: Any, column: Input, owner: str) -> float:
    if column.levels is None:
        if not (isinstance(value, Real) and np.isfinite(float(value))):
            raise ValueError(f"{owner} has the value {value!r}; the column takes finite numbers.")
        return float(value)
    code = column.codes([value])[value]
    if code is None:
        raise ValueError(
            f"{owner} has the level {value!r}, which the model has not seen. Its levels include "
            f"{list(column.levels[:8])}."
        )
    return float(code)
