"""One face for the two kinds of ``scipy.stats`` distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array


@dataclass(frozen=True)
class Distribution:
    """A declared law of one input."""

    quantile: Callable[[Array], Array]
    low: float
    high: float
    #: The probability of each value; ``None`` for a continuous law.
    mass: Callable[[Array], Array] | None


def read_distribution(law: Any, owner: str) -> Distribution:
    """Check a frozen distribution or a SciPy random variable. Errors name `owner`."""
    quantile = getattr(law, "ppf", None) or getattr(law, "icdf", None)
    if quantile is None or not hasattr(law, "support"):
        raise ValueError(
            f"input_distribution for {owner} is {law!r}; give a scipy.stats distribution "
            "such as uniform(0, 1) or norm(10, 2)."
        )
    try:
        median = np.asarray(quantile(0.5), dtype=float)
    except TypeError as error:
        raise ValueError(
            f"input_distribution for {owner} lacks its parameters; write beta(2, 5), not beta."
        ) from error
    if median.ndim or not np.isfinite(median):
        raise ValueError(
            f"input_distribution for {owner} has median {median}; its parameters must be "
            "valid scalars. Note that uniform takes (low, width), with a positive width."
        )
    # SciPy's continuous random variables have a pmf too, which is zero everywhere.
    mass = getattr(law, "pmf", None)
    discrete = mass is not None and mass(median) > 0
    low, high = law.support()
    return Distribution(quantile, float(low), float(high), mass if discrete else None)
