"""Write expressions as an ONNX model."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import helper, numpy_helper

from rheoexport.graph.expr import Expr, translate

OPSET = 17
IR_VERSION = 8
_NEAR_ONE = 1e-6  # a factor nearer to 1 than this may round to it in float32
_FEW_TERMS = 4  # a longer sum takes fewer nodes as one product and one reduction


class _Writer:
    """Emits nodes that onnxruntime's graph optimiser leaves in float64.

    The optimiser folds a scale beside ``MatMul`` into a float32 attribute, and drops an ``Add``
    or ``Mul`` whose constant rounds to 0 or 1 in float32. So sums use ``Sum`` and ``ReduceSum``,
    and a factor near 1 is applied in two steps.
    """

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []
        self.names: dict[tuple[object, ...], str] = {}

    def constant(self, value: ArrayLike, dtype: type = np.float64) -> str:
        array: np.ndarray = np.asarray(value, dtype)
        key = (dtype, array.shape, array.tobytes())
        if key not in self.names:
            self.names[key] = f"_{len(self.names)}"
            self.constants.append(numpy_helper.from_array(array, self.names[key]))
        return self.names[key]

    def emit(self, op: str, *inputs: str, **attributes: int) -> str:
        key = (op, *inputs)
        if key not in self.names:
            self.names[key] = f"_{len(self.names)}"
            node = helper.make_node(op, inputs, [self.names[key]])
            node.attribute.extend(helper.make_attribute(*item) for item in attributes.items())
            self.nodes.append(node)
        return self.names[key]

    def scale(self, weight: float, name: str) -> str:
        if weight == 1:
            return name
        if abs(weight - 1) < _NEAR_ONE:
            return self.scale(0.5, self.scale(2 * weight, name))
        return self.emit("Mul", name, self.constant(weight))

    def linear(self, bias: float, weights: Sequence[float], args: list[str]) -> str:
        if len(args) > _FEW_TERMS:
            axis = self.constant([1], np.int64)
            columns = self.emit("Concat", *(self.emit("Unsqueeze", a, axis) for a in args), axis=1)
            products = self.emit("Mul", columns, self.constant(weights))
            terms = [self.emit("ReduceSum", products, axis, keepdims=0)]
        else:
            terms = list(map(self.scale, weights, args))
        if bias != 0:
            terms.append(self.constant(bias))
        return terms[0] if len(terms) == 1 else self.emit("Sum", *terms)

    def rule(self, node: Expr, args: list[str]) -> str:
        if node.op == "input":
            return node.name
        if node.op == "const":
            return self.constant(node.value)
        if node.op == "linear":
            return self.linear(node.value, node.weights, args)
        if node.op == "select":
            return self.emit("Where", self.emit("Less", *args[:2]), *args[2:])
        return self.emit(node.op.capitalize(), *args)


def to_onnx(inputs: Sequence[str], outputs: Mapping[str, Expr]) -> onnx.ModelProto:
    """A float64 model whose inputs and outputs all have the shape ``[N]``.

    Args:
        inputs: their names, in order.
        outputs: the expression of each, by name.
    """
    writer = _Writer()
    results = translate(list(outputs.values()), writer.rule)
    for (name, expr), result in zip(outputs.items(), results, strict=True):
        if expr.op == "const":
            result = writer.emit("Expand", result, writer.emit("Shape", inputs[0]))
        writer.nodes.append(helper.make_node("Identity", [result], [name]))

    def columns(names: Iterable[str]) -> list[onnx.ValueInfoProto]:
        return [helper.make_tensor_value_info(n, onnx.TensorProto.DOUBLE, ["N"]) for n in names]

    graph = helper.make_graph(
        writer.nodes, "flow_law", columns(inputs), columns(outputs), writer.constants
    )
    return helper.make_model(
        graph,
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="rheoexport",
    )
