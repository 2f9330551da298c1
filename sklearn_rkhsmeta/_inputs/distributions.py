"""One face for the two kinds of ``scipy.stats`` distribution, and for a dict of probabilities."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from .._typing import Array
from .copying import PortableLaw, check_copies, mended, quantile_function
from .inversion import continuous_table, is_searched, lattice_table

#: The values of a law on the integers are listed this far on each side of its median.
_LISTED_STEPS = 2048
#: The relative error that single precision, or a change of units, leaves in a value.
ROUNDING = float(np.finfo(np.float32).eps)
#: Probabilities typed to three decimals, such as thirds, sum to 1 within this.
_SUM_TOLERANCE = 0.005


@dataclass(frozen=True, eq=False)
class Distribution:
    """A declared law of one input."""

    quantile: Callable[[Array], Array]
    low: float
    high: float
    #: The probability of each value; ``None`` for a continuous law.
    mass: Callable[[Array], Array] | None = None
    #: The values that a discrete law may take, or the central ones if they are many.
    atoms: Array | None = None


def read_distribution(law: Any, owner: str) -> Distribution:
    """Check a frozen distribution, a SciPy random variable or a dict. Errors name `owner`."""
    if isinstance(law, Mapping):
        law = _of_numbers(read_probabilities(law, owner), owner)
    if quantile_function(law) is None or not hasattr(law, "support"):
        raise ValueError(
            f"input_distribution for {owner} is {law!r}; give a scipy.stats distribution "
            "such as uniform(0, 1) or norm(10, 2), or a dict from value to probability."
        )
    law = mended(law)
    try:
        median = np.asarray(quantile_function(law)(0.5), dtype=float)
    except TypeError as error:
        raise ValueError(
            f"input_distribution for {owner} lacks its parameters; write beta(2, 5), not beta."
        ) from error
    if median.ndim or not np.isfinite(median):
        raise ValueError(
            f"input_distribution for {owner} has median {median}; its parameters must be "
            "valid scalars. Note that uniform takes (low, width), with a positive width."
        )
    check_copies(law)
    low, high = map(float, law.support())
    if _is_discrete(law, float(median)):
        discrete = _Discrete(law)
        return Distribution(discrete.quantile, low, high, discrete.mass, discrete.atoms)
    table = continuous_table(law, float(median)) if is_searched(law) else None
    return Distribution(table or PortableLaw(law).quantile, low, high)


def as_law(entry: Any) -> Any:
    """Turn a bare value, which holds its input fixed, into a dict of one probability."""
    is_bare = isinstance(entry, Real | np.bool_ | date) or (
        isinstance(entry, str) and entry != "empirical"
    )
    return {entry: 1.0} if is_bare else entry


def read_probabilities(law: Mapping[Any, Any], owner: str) -> dict[Any, float]:
    """Return the values that can occur, with probabilities that sum to 1. Errors name `owner`."""
    given = list(law.values())
    is_valid = all(isinstance(p, Real) and float(p) >= 0 for p in given)
    if not (is_valid and abs(sum(given) - 1) <= _SUM_TOLERANCE):
        raise ValueError(
            f"input_distribution for {owner} has the probabilities {given[:12]}; they must be ≥ 0 "
            "and sum to 1."
        )
    if any(value is None or value != value for value in law):
        raise ValueError(
            f"input_distribution for {owner} gives a probability to a missing value; list only "
            "the values that the input takes."
        )
    total = float(sum(given))
    return {value: float(p) / total for value, p in law.items() if p > 0}


def _of_numbers(probabilities: dict[Any, float], owner: str) -> Any:
    for value in probabilities:
        if not (isinstance(value, Real) and np.isfinite(float(value))):
            raise ValueError(
                f"input_distribution for {owner} has the value {value!r}, but that input takes "
                "finite numbers. For a law, give a scipy.stats distribution such as uniform(0, 1)."
            )
    values = np.array(list(probabilities), dtype=float)
    return stats.rv_discrete(values=(values, list(probabilities.values())))


class _Discrete:
    """A discrete law, apart from its shift: SciPy loses a value k + loc to rounding."""

    def __init__(self, law: Any) -> None:
        law, self._shift = _unshifted(law)
        self._portable = PortableLaw(law)
        median = float(self._portable.quantile(0.5))
        self._listed = getattr(getattr(law, "dist", law), "xk", None)
        table = lattice_table(law, median) if is_searched(law) else None
        self._quantile = table or self._portable.quantile
        steps = median + np.arange(-_LISTED_STEPS, _LISTED_STEPS)
        self.atoms = self._shift + (steps if self._listed is None else self._listed.astype(float))

    def quantile(self, probabilities: Array) -> Array:
        return self._quantile(probabilities) + self._shift

    def mass(self, x: Array) -> Array:
        """Return the probability of the law's value that each x is, up to rounding."""
        distinct, places = np.unique(x, return_inverse=True)
        unshifted = distinct - self._shift
        nearest = self._nearest(unshifted)
        error = np.abs(nearest + self._shift - distinct)
        is_rounded = error <= ROUNDING * np.abs(distinct) + np.spacing(abs(self._shift))
        with np.errstate(all="ignore"):  # A formula may overflow where nothing is left.
            mass = self._portable.law.pmf(np.where(is_rounded, nearest, unshifted))
        return np.nan_to_num(mass)[places]

    def _nearest(self, x: Array) -> Array:
        if self._listed is None:
            return np.round(x)
        return self._listed[np.searchsorted((self._listed[:-1] + self._listed[1:]) / 2, x)]


def _is_discrete(law: Any, median: float) -> bool:
    if isinstance(getattr(law, "dist", law), stats.rv_discrete):
        return True
    if not hasattr(law, "pmf"):
        return False
    # SciPy's random variables all have a pmf, but a transformed one's never returns. Their
    # density is infinite at every value of a discrete law, and at few of a continuous one.
    if hasattr(law, "pdf"):
        values = quantile_function(law)(np.array([0.23, 0.5, 0.81]))
        with np.errstate(all="ignore"):
            if np.isfinite(law.pdf(values)).any():
                return False
    return bool(law.pmf(median) > 0)


def _unshifted(law: Any) -> tuple[Any, float]:
    """Split a frozen discrete distribution into the same at ``loc=0``, and its ``loc``."""
    if not isinstance(getattr(law, "dist", None), stats.rv_discrete):
        return law, 0.0
    shapes, rest = law.args[: law.dist.numargs], law.args[law.dist.numargs :]
    keywords = dict(law.kwds)
    shift = float(keywords.pop("loc", rest[0] if rest else 0))
    return (law.dist(*shapes, **keywords) if shift else law), shift
