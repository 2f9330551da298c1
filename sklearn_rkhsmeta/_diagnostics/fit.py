"""The cautions that a fit's own figures give."""

from collections.abc import Sequence

import numpy as np

from .._sensitivity.indices import Dependence
from .._typing import Array
from .caution import Caution

_POOR_SCORE = 0.7


def find_cautions(
    names: Sequence[str], indices: Array, dependence: Dependence, validation_r2: float | None
) -> tuple[Caution, ...]:
    cautions = []
    if len(indices) == 0:
        cautions.append(Caution("the model is constant, so every index is zero.", "constant"))
    if validation_r2 is not None and validation_r2 < _POOR_SCORE:
        text = (
            f"the fit is poor: it explains {max(validation_r2, 0):.0%} of the held-out variation. "
            "The indices share out that part alone; the rest is noise or was missed."
        )
        cautions.append(Caution(text, "poor_fit"))
    # Independent inputs show some overlap by chance: about √(terms that count / rows).
    chance = 1 / np.sqrt(dependence.n_rows)
    n_terms = 1 / np.sum(indices**2) if indices.any() else 1
    signs = []
    if dependence.terms > max(0.1, 3 * chance * np.sqrt(n_terms)):
        signs.append(f"the terms' covariances come to {dependence.terms:.0%} of their variances")
    if abs(dependence.correlation) > min(max(0.3, 5 * chance), 0.99):
        first, second = (names[a] for a in dependence.pair)
        signs.append(f"{first} and {second} have rank correlation {dependence.correlation:.2f}")
    if signs:
        text = (
            f"the inputs are dependent ({'; '.join(signs)}). Sobol indices assume independence, "
            "and one input may stand in for another. sobol_method='ancova' counts the covariances."
        )
        cautions.append(Caution(text, "dependence"))
    return tuple(cautions)
