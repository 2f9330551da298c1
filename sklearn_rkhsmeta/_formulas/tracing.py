"""Arrays that compute nothing, and record the ONNX operators that NumPy's functions stand for.

Runtimes offer few operators in double precision, so the other functions are built from those.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from itertools import count
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._typing import Array


@dataclass(frozen=True)
class Node:
    """An ONNX operator. An attribute that is a `Branch` is a graph of its own."""

    operator: str
    inputs: list[str]
    output: str
    attributes: dict[str, Any]


@dataclass(frozen=True)
class Branch:
    """One side of a condition: its `nodes`, of which the last gives its result."""

    nodes: list[Node]


@dataclass
class Trace:
    """The `nodes` in the order of their use, and the `constants` by name.

    Every name starts with the `prefix`, which keeps it apart from those of the user's columns.
    """

    prefix: str
    nodes: list[Node] = field(default_factory=list)
    constants: dict[str, Array] = field(default_factory=dict)
    _names: dict[tuple[Any, ...], str] = field(default_factory=dict)
    _numbers: "count[int]" = field(default_factory=count)

    def apply(self, operator: str, *operands: Any, **attributes: Any) -> Any:
        """Record an operator on traced arrays and constants, and return its result."""
        inputs, output = [self._name(each) for each in operands], self._new_name()
        self.nodes.append(Node(operator, inputs, output, attributes))
        return Traced(self, output)

    def expose(self, value: "Traced", name: str) -> None:
        self.nodes.append(Node("Identity", [value.name], name, {}))

    def branch(self, compute: Callable[[], Any]) -> Branch:
        outer, self.nodes = self.nodes, []
        self.apply("Identity", compute())
        inner, self.nodes = self.nodes, outer
        return Branch(inner)

    def _name(self, operand: Any) -> str:
        if isinstance(operand, Traced):
            return operand.name
        # A bare Python integer is a number in a formula. Positions come in arrays and lists.
        array = np.asarray(operand, float if type(operand) is int else None)
        array = array.astype({"f": np.float64, "i": np.int64}.get(array.dtype.kind, array.dtype))
        key = array.dtype, array.shape, array.tobytes()
        if key not in self._names:
            self._names[key] = self._new_name()
            self.constants[self._names[key]] = array
        return self._names[key]

    def _new_name(self) -> str:
        return f"{self.prefix}{next(self._numbers)}"


class Traced(NDArrayOperatorsMixin):
    """The array of this `name` in a `trace`. Its shape is not known."""

    def __init__(self, trace: Trace, name: str) -> None:
        self.trace, self.name = trace, name

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any) -> Any:
        if ufunc.__name__ in _COMPOSED:
            return _COMPOSED[ufunc.__name__](*operands)
        return self.trace.apply(_OPERATORS[ufunc.__name__], *operands)

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        if function is np.concatenate:
            parts, axis = operands[0], options.get("axis", 0)
            return self if len(parts) == 1 else self.trace.apply("Concat", *parts, axis=axis)
        if function is np.clip:
            return clip(*operands)
        return self.trace.apply("Where", *operands) if function is np.where else NotImplemented

    def __bool__(self) -> bool:
        raise TypeError("A formula cannot branch on its rows; use np.where or if_any.")

    def take(self, positions: Any, axis: int) -> Any:
        return self.trace.apply("Gather", self, np.asarray(positions), axis=axis)

    def reshape(self, *shape: int) -> Any:
        return self.trace.apply("Reshape", self, shape)

    def transpose(self, *axes: int) -> Any:
        return self.trace.apply("Transpose", self, perm=axes)

    def sum(self, axis: int, keepdims: bool = False) -> Any:
        return self.trace.apply("ReduceSum", self, [axis], keepdims=int(keepdims))

    def argmin(self, axis: int) -> Any:
        return self.trace.apply("ArgMin", self, axis=axis, keepdims=0)

    def argmax(self, axis: int) -> Any:
        return self.trace.apply("ArgMax", self, axis=axis, keepdims=0)

    def astype(self, dtype: type) -> Any:
        return self.trace.apply("Cast", self, to=np.dtype(dtype))


def clip(x: Array, low: Array | float, high: Array | float) -> Array:
    """Return `np.clip`, without its checks and without a step for an infinite end."""
    if not (isinstance(low, float) and low == -np.inf):
        x = np.maximum(x, low)
    return x if isinstance(high, float) and high == np.inf else np.minimum(x, high)


def modulo(x: Array, period: Array | float) -> Array:
    """Return x % `period`. ONNX has only the remainder that takes the sign of x."""
    left = np.fmod(x, period)
    return np.where(left < 0, left + period, left)


def look_up(table: Array, positions: Any, axis: int = 0) -> Array:
    """Return a constant's entries at `positions` that depend on the rows."""
    if isinstance(positions, Traced):
        return positions.trace.apply("Gather", table, positions, axis=axis)
    return table.take(positions, axis)


def if_any(amounts: Any, compute: Callable[[], Array], otherwise: Array) -> Array:
    """Return `compute()` if any of the non-negative `amounts` is positive, or skip that work."""
    if not isinstance(amounts, Traced):
        return compute() if amounts.any() else otherwise
    trace = amounts.trace
    return trace.apply(
        "If",
        trace.apply("ReduceSum", amounts, keepdims=0) > 0,
        then_branch=trace.branch(compute),
        else_branch=trace.branch(lambda: otherwise),
    )


def _log1p(x: Array) -> Array:
    """The second term puts back what the sum 1 + x has rounded away."""
    rounded = 1 + x
    return np.log(rounded) + (x - (rounded - 1)) / rounded


_OPERATORS = {
    **{name: name.title() for name in ("exp", "log", "sqrt", "sin", "tanh", "sign", "equal")},
    **{"add": "Add", "subtract": "Sub", "multiply": "Mul", "divide": "Div", "negative": "Neg"},
    **{"absolute": "Abs", "minimum": "Min", "maximum": "Max", "matmul": "MatMul"},
    **{"less": "Less", "greater": "Greater", "isnan": "IsNaN", "rint": "Round"},
}
_COMPOSED: dict[str, Callable[..., Array]] = {
    "power": lambda x, exponent: reduce(np.multiply, [x] * exponent),
    "fmod": lambda x, divisor: x.trace.apply("Mod", x, divisor, fmod=1),
    "cos": lambda x: np.sin(x + np.pi / 2),
    "expm1": lambda x: np.tanh(x * 0.5) * (np.exp(x) + 1),
    "log1p": _log1p,
    "arcsinh": lambda x: np.sign(x) * np.log(abs(x) + np.sqrt(x * x + 1)),
    "expit": lambda x: 1 / (1 + np.exp(np.minimum(-x, 700.0))),
}
