"""Intervals for the indices, from draws of the terms' variances."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np

from .._typing import Array, Group
from .draws import IndexDraws
from .indices import by_input
from .tables import Table, group_label, html_report, import_pandas, interval_cell, text_report


@dataclass(frozen=True, repr=False, eq=False)
class SobolIntervals:
    """The result of `sobol_intervals`. Each interval is a lower and an upper end.

    It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    first_order, total : ndarray of shape (n_features, 2)
        The intervals of each input's indices.
    groups : dict
        The interval of each of the model's groups, by its tuple of column positions.
    confidence_level : float
        Their nominal coverage.
    feature_names : tuple of str
        The columns' names. If it is empty, they print as x0, x1, ...
    """

    first_order: Array
    total: Array
    groups: dict[Group, tuple[float, float]]
    confidence_level: float
    feature_names: tuple[str, ...] = ()

    def to_frame(self, kind: Literal["inputs", "groups"] = "inputs") -> Any:
        """Return one of the two tables as a pandas frame.

        Parameters
        ----------
        kind : {"inputs", "groups"}, default="inputs"
            One row an input, in the order of the columns of X, or one row a selected group.

        Returns
        -------
        pandas.DataFrame
            The columns are first_order_low, first_order_high, total_low and total_high, or else
            low and high.
        """
        if kind not in ("inputs", "groups"):
            raise ValueError(f"kind is {kind!r}; use 'inputs' or 'groups'.")
        pd = import_pandas()
        if kind == "groups":
            index = pd.Index(
                [group_label(group, self._names) for group in self.groups], name="group"
            )
            return pd.DataFrame(list(self.groups.values()), index, ["low", "high"], dtype=float)
        columns = ["first_order_low", "first_order_high", "total_low", "total_high"]
        index = pd.Index(self._names, name="input")
        return pd.DataFrame(np.hstack([self.first_order, self.total]), index, columns)

    def __repr__(self) -> str:
        return text_report(*self._report())

    def _repr_html_(self) -> str:
        return html_report(*self._report())

    @property
    def _names(self) -> Sequence[str]:
        return self.feature_names or [f"x{a}" for a in range(len(self.total))]

    def _report(self) -> tuple[str, list[Table]]:
        names = self._names
        inputs = [
            [names[a], interval_cell(*self.first_order[a]), interval_cell(*self.total[a])]
            for a in np.argsort(-self.total.sum(axis=1), kind="stable")
        ]
        groups = [[group_label(g, names), interval_cell(*ends)] for g, ends in self.groups.items()]
        tables = [(["input", "first order", "total"], inputs), (["group", "index"], groups)]
        return f"{100 * self.confidence_level:g}% intervals of the Sobol indices", tables


def read_confidence_level(level: Any) -> float:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"confidence_level is {level!r}; it must lie between 0 and 1.")
    return float(level)


def stretched(draws: Array, estimates: Array, level: float) -> Array:
    """Return equal-tailed intervals along the first axis of `draws`, which hold `estimates`."""
    low, high = np.clip(np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0), 0, 1)
    return np.stack([np.minimum(low, estimates), np.maximum(high, estimates)], axis=-1)


def intervals_from_draws(
    draws: IndexDraws,
    estimates: Mapping[Group, float],
    names: Sequence[str],
    level: float,
) -> SobolIntervals:
    values = np.array(list(estimates.values()))
    groups, shares = draws.groups, draws.shares
    first_estimate, total_estimate, _ = by_input(list(estimates), values, len(names))
    of_estimates = np.zeros((len(shares), len(estimates)))
    for column, group in zip(of_estimates.T, estimates, strict=True):
        if group in groups:
            column[:] = shares[:, groups.index(group)]
    ends = stretched(of_estimates, values, level).tolist()
    return SobolIntervals(
        stretched(draws.first_order, first_estimate, level),
        stretched(draws.total, total_estimate, level),
        {group: (low, high) for group, (low, high) in zip(estimates, ends, strict=True)},
        level,
        tuple(names),
    )
