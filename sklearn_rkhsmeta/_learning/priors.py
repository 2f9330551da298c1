"""Every prior of the learners, with its reason. A cost is minus a log density, up to a constant."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import comb, log
from operator import mul
from typing import Any

import numpy as np

from .._typing import Array, Group


@dataclass(frozen=True)
class Prior:
    """Student's law with `degrees` of freedom, or a normal one if they are infinite."""

    centre: Any
    scale: Any
    degrees: float = np.inf

    def cost(self, x: Any) -> Any:
        squares = ((x - self.centre) / self.scale) ** 2
        if self.degrees == np.inf:
            return squares / 2
        return (self.degrees + 1) / 2 * np.log1p(squares / self.degrees)

    def precision(self, x: Any) -> Any:
        """Return that of the normal law with the same centre whose cost has this slope at x."""
        squares = ((x - self.centre) / self.scale) ** 2
        return (1 + 1 / self.degrees) / (1 + squares / self.degrees) / self.scale**2

    def slope(self, x: Any) -> Any:
        deviations = x - self.centre
        if self.degrees == np.inf:
            return deviations / self.scale**2
        return (self.degrees + 1) * deviations / (self.degrees * self.scale**2 + deviations**2)


FLAT = Prior(0.0, np.inf)


#: The powers of the weights that may be the rows' precisions, each with its cost. Weights are
#: taken at their word unless the rows deny it.
WEIGHT_POWERS = {0.0: 3.0, 0.5: 3.0, 1.0: 0.0}


# The dense process

#: Each log inverse length, about their mean. Most inputs of a simulator matter a little, so a
#: weak one borrows its length from the rest; the heavy tails let an idle one leave.
LOG_RATE = Prior(0.0, 0.7, degrees=3)
#: The curvature of the response's warp, on the standardised response: a lognormal response with a
#: spread of a third of its mean needs two scales. The likelihood favours warps that flatten the
#: largest responses, beyond which a small error then explodes. Then the log distance from the most
#: extreme response to the warp's pole, in standard deviations: the likelihood alone grows without
#: bound as the pole nears that response.
RESPONSE_WARP = Prior(0.0, np.array([0.18, 1.5]))
#: Each input's loading in the learned direction, which is then about as long as the others.
LOADING = Prior(0.0, 1.0)
#: The log-odds of the Gaussian kernel's share against Matérn 5/2. Analytic responses want the
#: first; only precise runs can tell.
SMOOTHNESS = Prior(0.0, 2.0)
#: What one input does to the log amplitude, or to that of the noise alone, from end to end. Mostly
#: little, and the heavy tails allow one input to do much.
AMPLITUDE_SLOPE = Prior(0.0, 0.3, degrees=3)
#: A step's log height, log sharpness and place: low and gentle, anywhere among the runs.
STEP = Prior(np.array([-2.0, 0.7, 0.0]), np.array([1.5, 0.8, 1.0]))
#: The log size of the additive part, and the log of the decay of its cosines.
ADDITIVE = Prior(np.array([-3.0, 0.3]), np.array([3.0, 0.5]))
#: The log size of the rough part: small, unless the runs ask for it.
LOG_ROUGHNESS = Prior(-6.0, 3.0)
_BEND_SCALE = 0.7


def bend_prior(straightening: Array) -> Prior:
    """Return the prior of the inputs' warps: about a factor of two in slope from end to end.

    A skewed input was put on a logarithmic scale, which the bend `straightening` would undo. Its
    prior holds both scales.
    """
    return Prior(straightening / 2, np.hypot(_BEND_SCALE, straightening / 2), degrees=3)


def jointly_robust(rates: Array, nugget: float, n_rows: int) -> tuple[float, Array, float]:
    """Return the cost of Gu's (2019) prior, and its slopes in the log rates and the log nugget.

    The density is T^a exp(−b T), with T = C Σ β_a / √5 + ν, C = n^(−1/d), a = 0.2 and
    b = C (a + d). It keeps the correlations from being all 0 or all 1, where the likelihood is
    flat and the predictions are useless.
    """
    power, spacing = 0.2, n_rows ** (-1 / len(rates))
    parts = spacing * rates / np.sqrt(5)
    total, decay = parts.sum() + nugget, spacing * (power + len(rates))
    slope = decay - power / total
    return float(decay * total - power * np.log(total)), slope * parts, float(slope * nugget)


# The sparse process

#: The log length scale of an input's kernel. It only keeps weak fits sensible.
LOG_LENGTH = Prior(0.0, 1.5)
#: The log-odds of the share of an input's main-effect shape in its interactions.
SHAPE_SHARE = Prior(0.0, 1.5)
#: Each main effect's log variance, about their centre. Effects that the data hardly measure
#: borrow their size from the others, and tiny ones may still stand apart.
LOG_VARIANCE = Prior(0.0, np.sqrt(2), degrees=1)
#: The degrees of freedom with which that centre pulls in MacKay's update of a variance.
POOLING_FREEDOM = 2.0
#: The degrees of freedom with which counts are believed to vary no more than Poisson's. They
#: decide when a table has hardly more rows than effects.
POISSON_FREEDOM = 2.0
#: What an input must add to the log likelihood to change its kind of kernel.
KERNEL_PRICE = 1.0
#: What pairs that enter all together must add to it, beyond their own prices.
PAIRING_PRICE = 1.0
#: Separable classes would take a term's variance on the link scale to infinity.
MAX_LINK_VARIANCE = 100.0
#: What an interaction must add beyond its odds, for its fitted variance, and what at the least.
_INTERACTION_PRICE, _LEAST_PRICE = 2.0, 0.5
#: The log odds by which an input's main effect and its interactions make each other likelier.
_HEREDITY = 1.0
#: At this length scale and above, a kernel's functions are nearly linear.
LINEAR_LENGTH = 2.0


def waviness_cost(length: float) -> float:
    """Return the cost of a length scale on a short list: a wavy kernel must earn its place."""
    return min(log(length / LINEAR_LENGTH), 0.0) ** 2 / 4


def main_effects_centre(variances: Mapping[Group, float]) -> float | None:
    """Return the centre of the main effects' log variances, if there are any."""
    # Searches ask this very often, and of so few numbers that arrays would only slow it.
    logs = [log(variance) for group, variance in variances.items() if len(group) == 1]
    if not logs:
        return None
    centre, width = sum(logs) / len(logs), float(LOG_VARIANCE.degrees * LOG_VARIANCE.scale**2)
    for _ in range(10):
        weights = [1 / (width + (each - centre) ** 2) for each in logs]
        centre = sum(map(mul, weights, logs)) / sum(weights)
    return centre


def group_price(group: Group, model: Collection[Group], n_inputs: int, n_allowed: int) -> float:
    """Return the log prior odds against a group, given the other groups of the `model`.

    The odds are those of its kind: its order, and how many of its inputs no other group has.
    The share of a kind that is in has Jeffreys' prior, so they are low where most groups of the
    kind are in, and grow with their number, which is at most `n_allowed`.
    """
    others = [other for other in model if other != group]
    known = {a for other in others for a in other}
    order, n_new = len(group), len(set(group) - known)
    n_in = sum(len(other) == order for other in others)
    if order == 1:
        n_kind = n_inputs
    elif n_new:
        n_kind, n_in = comb(len(known), order - n_new) * comb(n_inputs - len(known), n_new), 0
    else:
        n_kind = comb(len(known), order)
    n_out = max(1, min(n_kind - n_in, n_allowed))
    odds = log((n_out - 0.5) / (n_in + 0.5))
    if order == 1:
        return odds if n_new else odds - _HEREDITY
    n_without_main = sum((a,) not in model for a in group)
    return max(_LEAST_PRICE, odds + _INTERACTION_PRICE + _HEREDITY * n_without_main)
