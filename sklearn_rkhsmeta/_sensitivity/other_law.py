"""A fitted function's mean, variance and terms under a law that it was not fitted for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._expansion import Expansion
from .._inputs.distributions import read_distribution, read_probabilities
from .._inputs.input import Input
from .._inputs.inputs import Inputs, law_entries
from .._inputs.laws import Law
from .._typing import Array, Group
from .decomposition import decompose
from .remainders import with_remainders

#: Under another law a remainder need not be orthogonal to the terms, so it takes more points.
_EFFORT = 4


@dataclass(frozen=True, eq=False)
class JointSample:
    """The inputs at these `columns` take the equally likely rows of `values` together."""

    columns: list[int]
    values: Array


@dataclass(frozen=True, eq=False)
class InputLaw:
    """The law of each input. All but the `changed` are those of the fit.

    They are independent, but for any that have a `joint` law.
    """

    laws: tuple[Law, ...]
    changed: frozenset[int] = frozenset()
    joint: JointSample | None = None


@dataclass(frozen=True, eq=False)
class OutputMoments:
    """The mean and the variance of each output of an expansion, and Var f_v summed over them."""

    means: Array
    variances: Array
    terms: dict[Group, float]


def read_input_law(setting: Any, inputs: Inputs) -> InputLaw:
    """Read ``input_distribution``. A column that it leaves out keeps the law of the fit."""
    if hasattr(setting, "_joint_law"):
        raise ValueError(
            "input_distribution is a Calibration, whose inputs are dependent, but Sobol indices "
            "need independent ones. Give each input a law of its own."
        )
    if any(each.varies and not len(each.law.nodes) for each in inputs):
        raise ValueError(
            "This model was saved without its inputs' laws. Fit it again to ask what its "
            "output does under a law."
        )
    laws = tuple(map(_read_law, law_entries(setting, inputs), inputs))
    return InputLaw(laws, frozenset(a for a, law in enumerate(laws) if law is not inputs[a].law))


def moments_under(expansion: Expansion, law: InputLaw) -> OutputMoments:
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
    return OutputMoments(means, variances, terms)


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
    owner = f"column {column.name!r}"
    if column.levels is not None and isinstance(entry, Mapping):
        return column.law_of_levels(read_probabilities(entry, owner))
    distribution = read_distribution(entry, owner)
    if column.levels is not None and distribution.mass is None:
        raise ValueError(
            f"Column {column.name!r} is categorical, so its input_distribution must be a dict "
            f"from level to probability, such as {{{column.levels[0]!r}: 1.0}}, or a discrete law."
        )
    law = Law.of(distribution)
    if column.levels is None:
        return law
    return column.law_of_levels(dict(zip(law.nodes.tolist(), law.weights, strict=True)))
