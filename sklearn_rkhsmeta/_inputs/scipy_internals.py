"""The two things that the package must know of SciPy, and for which it has no public name.

`tests/inputs/test_laws.py` fails if either changes.
"""

from typing import Any

from scipy import stats


def lacks_quantile_formula(family: Any) -> bool:
    """Whether a family leaves its quantiles to the search of SciPy's base class."""
    return any(
        isinstance(family, base) and getattr(type(family), "_ppf", 0) is getattr(base, "_ppf", 1)
        for base in (stats.rv_continuous, stats.rv_discrete)
    )


def is_miscopied_normal(law: Any) -> bool:
    """Whether this is a copy of ``Normal(mu=..., sigma=...)`` that ignores its parameters."""
    return type(law).__name__ == "StandardNormal" and bool(getattr(law, "_original_parameters", 0))
