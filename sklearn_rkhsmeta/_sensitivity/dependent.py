"""Sensitivity indices of a function under a joint law, by quasi-Monte Carlo.

Drawn column by column in some order, a row is a function of independent uniform numbers. Let f_k
be f on a row that shares the first k of its numbers with a base row, so that f_d is the base
row's. Then ½ E (f_d − f_k)² = E Var(f | the first k inputs). Its fall from k − 1 to k is what
input k adds to those before it: the first-order index if it comes first, the total index if it
comes last, and the Shapley effect on average over the orders.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations
from math import factorial

import numpy as np

from .._inputs.inputs import unit_points
from .._parallel import threaded_map
from .._typing import Array
from .joint_law import JointLaw

#: The Shapley effects average about this many orders, or all if there are no more.
_N_ORDERS = 120
#: Each kind of index takes up to about this many values of the function. With 15 inputs the
#: Monte Carlo error is then below the sampling error of 2,000 rows.
_N_VALUES = 2**18
#: An order has at least and at most this many base rows.
_LEAST_ROWS, _MOST_ROWS = 64, 2**14

#: From rows of inputs to rows of outputs.
Function = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Estimates:
    """Each input's three indices, and the `variance` of f under the law."""

    first_order: Array
    total: Array
    shapley: Array
    variance: float


def estimate(f: Function, used: list[int], law: JointLaw, rng: np.random.Generator) -> Estimates:
    """The variances of f's outputs are added. It reads only the `used` inputs.

    An input adds nothing once all of those are known, so an order stops at the last of them.
    """
    d = len(law.variables)
    if not used:
        return Estimates(np.zeros(d), np.zeros(d), np.zeros(d), 0.0)
    unit = unit_points(2 * d, _base_rows(3 * d), rng)

    def coming_first(a: int) -> Array:
        order = law.outwards_from(a, used)
        return _variances_left(f, law, order, [0, 1, len(order)], unit)

    def coming_last(a: int) -> float:
        others = [b for b in dict.fromkeys([*used, *range(d)]) if b != a]
        return _variances_left(f, law, [*others, a], [d - 1, d], unit)[0] if a in used else 0.0

    variances, left, _ = np.array(list(threaded_map(coming_first, range(d)))).T
    first_order = (variances - left) / np.where(variances > 0, variances, 1.0)
    total = np.array(list(threaded_map(coming_last, range(d)))) / (variances.mean() or 1.0)
    shapley = _shapley_effects(f, used, law, rng)
    return Estimates(np.clip(first_order, 0, 1), np.clip(total, 0, 1), shapley, variances.mean())


def _shapley_effects(
    f: Function, used: list[int], law: JointLaw, rng: np.random.Generator
) -> Array:
    d = len(law.variables)

    def gains(task: tuple[list[int], Array]) -> Array:
        order, unit = task
        head = order[: max(map(order.index, used)) + 1]
        falls = -np.diff(_variances_left(f, law, head, range(len(head) + 1), unit))
        return np.bincount(head, falls, d)

    orders = _orders(d, rng)
    n_rows = _base_rows(len(orders) * (d + 1))
    blocks = np.split(unit_points(2 * d, n_rows * len(orders), rng), len(orders))
    sums = np.maximum(sum(threaded_map(gains, zip(orders, blocks, strict=True))), 0.0)
    return sums / (sums.sum() or 1.0)


def _variances_left(
    f: Function, law: JointLaw, order: list[int], known: Sequence[int], unit: Array
) -> Array:
    """Return E Var(f | the first k inputs of `order`) for each k of `known`; the last is all."""
    base, other = unit.T[0::2][: len(order)], unit.T[1::2][: len(order)]
    is_shared = np.arange(len(order))[:, None] < np.array(known)
    mixed = np.where(is_shared[:, :, None], base[:, None], other[:, None])
    values = f(law.draw(order, mixed.reshape(len(order), -1))).reshape(len(known), -1)
    return np.sum((values - values[-1]) ** 2, axis=1) / (2 * len(unit))


def _base_rows(n_versions: int) -> int:
    """Return a power of two, at which Sobol points are balanced."""
    return int(np.clip(2 ** round(np.log2(_N_VALUES / n_versions)), _LEAST_ROWS, _MOST_ROWS))


def _latin_square(d: int, rng: np.random.Generator) -> list[list[int]]:
    """Return d orders, in which each input has each place once."""
    return rng.permutation(d)[np.add.outer(np.arange(d), rng.permutation(d)) % d].tolist()


def _orders(d: int, rng: np.random.Generator) -> list[list[int]]:
    """With each order goes its reverse, so that of any two inputs each is first half the time."""
    if factorial(d) <= _N_ORDERS:
        return [list(order) for order in permutations(range(d))]
    n_squares = max(1, round(_N_ORDERS / (2 * d)))
    orders = [order for _ in range(n_squares) for order in _latin_square(d, rng)]
    return [*orders, *(order[::-1] for order in orders)]
