"""Signs that the fitted joint law is not that of the rows."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from .._sensitivity.joint_law import JointLaw
from .._typing import Array
from .case import FALSE_ALARM
from .caution import Caution

#: A product of two columns must explain this share of what is left of a third, to matter.
_LEAST_SHARE = 0.1
#: The variance of f may differ by this share between the rows and the law.
_LARGEST_CHANGE = 0.15


def joint_law_cautions(
    law: JointLaw, names: Sequence[str], on_rows: Array, variance: float
) -> tuple[Caution, ...]:
    """`on_rows` has f at the rows, one column an output, and `variance` is f's under the law."""
    signs = [
        sign
        for sign in (_product(law, names), _other_variance(on_rows, variance, law.n_draws))
        if sign
    ]
    text = (
        f"the rows' dependence has a form that these indices do not allow for ({'; '.join(signs)})"
        ", so they may be far off. Drop any column that is computed from others."
    )
    return (Caution(text, "dependence"),) if signs else ()


def _product(law: JointLaw, names: Sequence[str]) -> str | None:
    """Name the column whose residual is most related to a product of two others, if any is."""
    scores = np.array([variable.features[0] for variable in law.variables])
    d, n_rows = scores.shape
    squares = scores**2
    threshold, found = chdtri(1, FALSE_ALARM / d**3) * n_rows / law.n_draws, {}
    for a in range(d):
        residuals = law.unexplained_scores(a)
        sums = np.triu((scores * residuals) @ scores.T, 1) ** 2
        sums[a], sums[:, a] = 0, 0
        # The first ratio is a score test that allows for unequal spreads; the second is an R².
        is_real = sums > threshold * ((squares * residuals**2) @ squares.T)
        shares = (
            is_real * sums / np.maximum((squares @ squares.T) * (residuals @ residuals), 1 / n_rows)
        )
        b, c = np.unravel_index(shares.argmax(), shares.shape)
        found[a, int(b), int(c)] = shares[b, c]
    strongest = max(found, key=lambda triple: found[triple])
    if found[strongest] < _LEAST_SHARE:
        return None
    return "{} follows the interaction of {} and {}".format(*(names[a] for a in strongest))


def _other_variance(on_rows: Array, variance: float, n_draws: int) -> str | None:
    squares = np.sum((on_rows - on_rows.mean(axis=0)) ** 2, axis=1)
    observed = squares.mean()
    by_chance = np.sqrt(chdtri(1, FALSE_ALARM) * squares.var() / n_draws)
    if abs(variance - observed) <= max(_LARGEST_CHANGE * max(observed, variance), by_chance):
        return None
    return f"the model's variance is {observed:.3g} on the rows but {variance:.3g} under that law"
