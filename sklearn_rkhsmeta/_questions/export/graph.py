"""A trace as an ONNX model. This is the one module that imports onnx."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper
from onnx.reference import ReferenceEvaluator

from ..._formulas.tracing import Branch, Node, Trace
from ..._parallel import batches
from ..._typing import Array

#: The operator sets, and the file format of ONNX 1.12, which brought them.
_OPSETS, _IR_VERSION = {"": 17, "ai.onnx.ml": 3}, 8
_CHUNK_ROWS = 64


@dataclass(frozen=True)
class Port:
    """An input or an output of the graph. It has an axis of rows, and then any of this `width`."""

    name: str
    dtype: Any
    width: int | None = None

    @property
    def info(self) -> onnx.ValueInfoProto:
        shape: list[int | str] = ["rows"] if self.width is None else ["rows", self.width]
        return helper.make_tensor_value_info(self.name, _type_code(self.dtype), shape)


def model_of(trace: Trace, inputs: Sequence[Port], outputs: Sequence[Port]) -> onnx.ModelProto:
    graph = helper.make_graph(
        list(map(_node, trace.nodes)),
        "sklearn_rkhsmeta",
        [each.info for each in inputs],
        [each.info for each in outputs],
        [numpy_helper.from_array(array, name) for name, array in trace.constants.items()],
    )
    opsets = [helper.make_opsetid(*pair) for pair in _OPSETS.items()]
    return helper.make_model(
        graph, opset_imports=opsets, ir_version=_IR_VERSION, producer_name="sklearn-rkhsmeta"
    )


def last_output(model: onnx.ModelProto, columns: Mapping[str, Array]) -> Array:
    """Run the graph by ONNX's own reference implementation."""
    runtime, found = ReferenceEvaluator(model), []
    for rows in batches(len(next(iter(columns.values()))), _CHUNK_ROWS):
        outputs: Any = runtime.run(None, {name: x[rows] for name, x in columns.items()})
        found.append(outputs[-1])
    return np.concatenate(found)


def _node(node: Node) -> onnx.NodeProto:
    attributes = {name: _attribute(value) for name, value in node.attributes.items()}
    domain = "ai.onnx.ml" if node.operator == "LabelEncoder" else ""
    # Older runtimes name the nodes that they fuse after these, and refuse two of one name.
    return helper.make_node(
        node.operator, node.inputs, [node.output], node.output, domain=domain, **attributes
    )


def _attribute(value: Any) -> Any:
    if isinstance(value, Branch):
        name = value.nodes[-1].output
        result = helper.make_tensor_value_info(name, _type_code(float), None)
        return helper.make_graph(list(map(_node, value.nodes)), name, [], [result])
    return _type_code(value) if isinstance(value, np.dtype) else value


def _type_code(dtype: Any) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
