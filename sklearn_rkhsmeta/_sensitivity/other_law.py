"""A fitted function's mean, variance and terms under a law that it was not fitted for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._expansion import Expansion
from .._inputs.distributions import read_distribution
from .._inputs.input import Input
from .._inputs.inputs import Inputs, law_entries, unit_points
from .._inputs.laws import Law
from .._typing import Array, Group
from .decomposition import decompose

#: Probabilities typed to three decimals, such as thirds, sum to 1 within this.
_SUM_TOLERANCE = 0.005
_REMAINDER_POINTS = 1024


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
    for group, (mean,), covariance in remainder_moments([expansion], law):
        means, variances = means + mean, variances + covariance[0]
        terms[group] = terms.get(group, 0.0) + float(covariance[0, 0])
    return Moments(means, variances, terms)


def remainder_moments(
    expansions: Sequence[Expansion], law: InputLaw
) -> Iterator[tuple[Group, Array, Array]]:
    """Yield the group, the means and the covariances of the expansions' remainders, if any have.

    They are integrated by quasi-Monte Carlo, and keep their own variances under the law of the fit.
    """
    own = [[each for each in e.remainders if each.variance] for e in expansions]
    if not any(own):
        return
    group = tuple(sorted({a for remainders in own for each in remainders for a in each.group}))
    sizes = np.sqrt([sum(each.variance for each in remainders) for remainders in own])
    if len(own) == 1 and not law.changed:
        yield group, np.zeros(1), np.outer(sizes, sizes)
        return
    unit = unit_points(len(law.laws), _REMAINDER_POINTS, np.random.default_rng(0))
    X = np.column_stack([each.quantile(u) for each, u in zip(law.laws, unit.T, strict=True)])
    values = np.zeros((len(own), len(X)))
    for row, expansion, size in zip(values, expansions, sizes, strict=True):
        if size:
            row[:] = (expansion.predict(X) - expansion.without_remainders().predict(X))[:, 0]
    covariance = np.atleast_2d(np.cov(values))
    if law.changed:
        yield group, values.mean(axis=1), covariance
    else:
        factors = sizes / np.sqrt(covariance.diagonal() + 1e-300)
        yield group, np.zeros(len(own)), covariance * np.outer(factors, factors)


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
