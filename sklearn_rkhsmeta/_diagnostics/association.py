"""Measures of association between columns that hold for any marginal laws."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._inputs.runs import cells
from .._inputs.survey import Survey
from .._linalg import standardised
from .._typing import Array
from .case import FALSE_ALARM

#: The number of scores of a column. The first is its rank.
N_SCORES = 3
#: Rows that tie in two columns of this many values each are taken for one draw, used again.
_MANY_VALUES = 12


@dataclass(frozen=True, eq=False)
class Scores:
    """Functions of each column with mean 0 and variance 1, shape (n_inputs, N_SCORES, n_rows).

    They are Legendre polynomials of the ranks, or random numbers for the levels of an input that
    is `unordered`. A gap scores zero. `clusters` belongs to the survey's rows.
    """

    values: Array
    unordered: Array
    survey: Survey
    clusters: Array | None

    @classmethod
    def of(cls, survey: Survey, clusters: Array | None) -> "Scores":
        u, unordered = 2 * survey.ranks.T - 1, survey.categorical & (survey.n_values > 2)
        values = np.stack([u, u * u, u * (5 * u * u - 3)], axis=1)
        table = np.random.default_rng(0).random((N_SCORES, survey.codes.max() + 1))
        values[unordered] = table[:, survey.codes.T[unordered]].transpose(1, 0, 2)
        values = standardised(values, ~np.isnan(u)[:, None])
        return cls(values, unordered, survey, None if clusters is None else clusters[survey.rows])

    def n_draws(self, a: int, b: int) -> float:
        """Return the number of independent rows that the survey is worth for two columns."""
        codes = self.survey.codes[:, [a, b]]
        if self.clusters is not None:
            n_clusters = len(np.unique(self.clusters))
            if cells(np.column_stack([self.clusters, codes])).max() < n_clusters:
                return n_clusters
        if self.survey.n_values[[a, b]].min() < _MANY_VALUES or self.unordered[[a, b]].all():
            return len(codes)
        sizes = np.bincount(cells(codes))
        return float(len(codes) ** 2 / (sizes @ sizes))


def correlations(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the correlations of standardised rows, and those over the spread of their products.

    The second, times √n, has tails no heavier than a normal's even if a few rows carry it all.
    """
    n_rows = first.shape[1]
    plain = first @ second.T / n_rows
    return plain, np.abs(plain) / np.sqrt(np.maximum(first**2 @ (second**2).T / n_rows, 1))


def critical_value(n_tests: float) -> float:
    """Return the size that none of this many normal statistics is likely to reach."""
    return float(-ndtri(FALSE_ALARM / 2 / max(n_tests, 1)))
