"""The doubt in an input's law when it is only that of the runs."""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import ndtr, softmax

from ..._typing import Array
from ..sampling.under_law import UnderLaw

#: A law is tilted by polynomials of its ranks up to this degree, for this many leading inputs.
#: More of either would leave each draw few rows that count.
_DEGREE, _MOST_INPUTS = 6, 12


def tilted_weights(
    under: UnderLaw, z: Array, weights: Array, n_draws: int, rng: np.random.Generator
) -> Array:
    """Return the points' weights under laws that the runs could as well have come from.

    The mean of a function of unit variance over n draws is off by a normal ξ / √n. So a density is
    multiplied by exp(Σ ξ_m P_m / √n), with P_m orthonormal polynomials of the rank. The result has
    a row for each draw, or one for all if every law was declared.
    """
    laws, used = under.law.laws, set(under.emulator.used)
    order = enumerate(under.order.tolist())
    observed = [(k, a) for k, a in order if a in used and not laws[a].declared][:_MOST_INPUTS]
    if not n_draws or not observed:
        return weights[None]
    logs = np.zeros((n_draws, len(z)))
    for k, a in observed:
        sizes = np.sqrt((2 * np.arange(1, _DEGREE + 1) + 1) / under.emulator.seen.n_draws[a])
        polynomials = legvander(2 * ndtr(z[:, k]) - 1, _DEGREE)[:, 1:]
        logs += (sizes * rng.standard_normal((n_draws, _DEGREE))) @ polynomials.T
    with np.errstate(divide="ignore"):  # A point of no weight keeps none.
        return softmax(np.log(weights) + logs, axis=1)
