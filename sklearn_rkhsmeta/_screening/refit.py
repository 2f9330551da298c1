"""Least squares on a set of inputs, and the errors that remain."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .estimates import Regression


@dataclass(frozen=True)
class Refit:
    """The least-squares indices of some inputs."""

    indices: Array
    standard_errors: Array
    #: The standard deviation of an estimate's error, outside the span of these inputs' columns.
    noise: float
    #: The share of the output's variance that these inputs' columns cannot reproduce.
    unexplained: float


def refit(regression: Regression, support: Array) -> Refit:
    """Regress the estimates on the columns in `support`.

    Each sample's contrasts are regressed too, giving effects d and residuals R. An index is the
    ratio Σ D d / Σ D², so its Monte Carlo variance is Σ D² (d − S D)² / (Σ D²)², whatever the
    correlation between subsets. The same formula on R gives the Monte Carlo noise. Residuals of
    E in excess of it come from weak inputs and high-order interactions, and add to both.
    """
    gaps = regression.gaps
    columns = regression.matrix[:, support]
    inverse = np.linalg.pinv(columns)
    effects = regression.contrasts @ inverse.T
    residuals = regression.contrasts - effects @ columns.T
    indices, misfit = gaps @ effects, gaps @ residuals
    n_free = max(regression.n_free - support.size, 1)

    monte_carlo = np.sum(gaps**2 @ (residuals - np.outer(gaps, misfit)) ** 2) / n_free
    excess = max(misfit @ misfit / n_free - monte_carlo, 0)
    variances = gaps**2 @ (effects - np.outer(gaps, indices)) ** 2
    variances += excess * np.sum(inverse**2, axis=1)
    unexplained = np.vdot(residuals, residuals) / (n_free * regression.spread**2)
    return Refit(
        indices, np.sqrt(variances), float(np.sqrt(monte_carlo + excess)), float(unexplained)
    )
