"""Read an ONNX graph as scalar expressions, by running it on arrays of them."""

import math
from collections.abc import Mapping

import numpy as np
import onnx
from onnx import helper, numpy_helper

from rheoexport.errors import InputError
from rheoexport.graph.expr import Expr, lift
from rheoexport.graph.operators import OPERATORS, cost

# Far above any flow law's needs, and low enough that a stranger's file cannot exhaust memory.
MAX_NODES = 200_000
MAX_WEIGHTS = 500_000
MAX_OPERATIONS = 4_000_000


def from_onnx(model: onnx.ModelProto, inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Every tensor of the graph, as an object array of expressions or an array of indices.

    Args:
        model: one that holds all of its weights.
        inputs: an object array of expressions for each of its inputs, by name.
    """
    graph = model.graph
    if len(graph.node) > MAX_NODES:
        raise InputError(f"it has {len(graph.node):,} nodes; the limit is {MAX_NODES:,}.")
    if unknown := set(map(_operator, graph.node)) - OPERATORS.keys():
        raise InputError(
            f"it uses the unsupported operator {', '.join(map(ascii, sorted(unknown)))}. "
            f"The supported ones are {', '.join(sorted(OPERATORS))}."
        )
    _check_storage(model)

    values = {tensor.name: _array(tensor) for tensor in graph.initializer} | dict(inputs)
    work = 0
    for index, node in enumerate(graph.node):
        try:
            args = [values[name] if name else None for name in node.input]
            options = {a.name: _attribute(a) for a in node.attribute}
            if node.op_type == "Split":  # before opset 18, only its outputs tell how many parts
                options["num_outputs"] = len(node.output)
            work += cost(_operator(node), args, options)
            if work > MAX_OPERATIONS:
                raise InputError(f"it needs over {MAX_OPERATIONS:,} operations, the limit.")
            result = OPERATORS[_operator(node)](*args, **options)
            for i, array in enumerate(result if isinstance(result, tuple) else [result]):
                values[node.output[i]] = np.asarray(array)
        except InputError:
            raise
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(f"node {index} ({node.op_type}) is malformed: {error!r}.") from None
    return values


def _operator(node: onnx.NodeProto) -> str:
    standard = node.domain in ("", "ai.onnx")
    return str(node.op_type if standard else f"{node.domain}::{node.op_type}")


def scalars(array: np.ndarray) -> list[Expr]:
    """A tensor's entries as expressions, row by row.

    Args:
        array: one of the results of `from_onnx`.
    """
    return [lift(x) for x in array.ravel()]


def stored_tensors(model: onnx.ModelProto) -> list[onnx.TensorProto]:
    """The weights and constants of a graph.

    Args:
        model: the model that holds them.
    """
    attached = [a.t for node in model.graph.node for a in node.attribute if a.HasField("t")]
    return [*model.graph.initializer, *attached]


def _check_storage(model: onnx.ModelProto) -> None:
    tensors = stored_tensors(model)
    for tensor in tensors:
        if tensor.external_data or tensor.data_location == onnx.TensorProto.EXTERNAL:
            raise InputError(
                f"the tensor {tensor.name!r} refers to external data, but a law is one file. "
                "Export the law again."
            )
    count = sum(math.prod(map(abs, tensor.dims)) for tensor in tensors)
    if count > MAX_WEIGHTS:
        raise InputError(f"it holds {count:,} weights; the limit is {MAX_WEIGHTS:,}.")
    if model.graph.sparse_initializer or model.functions or model.training_info:
        raise InputError("it holds sparse tensors, functions or training steps: none is read.")


def _array(tensor: onnx.TensorProto) -> np.ndarray:
    try:
        array = numpy_helper.to_array(tensor)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"the tensor {tensor.name!r} is damaged.") from None
    return _numbers(array, tensor.name)


def _numbers(array: np.ndarray, name: str) -> np.ndarray:
    if array.dtype.kind in "iub":
        return array
    if array.dtype.kind != "f":
        raise InputError(f"the tensor {name!r} holds {array.dtype}, not real numbers.")
    if not np.isfinite(array).all():
        raise InputError(f"the tensor {name!r} holds a non-finite weight (NaN or infinity).")
    return np.asarray(np.frompyfunc(lift, 1, 1)(array), dtype=object)


def _attribute(attribute: onnx.AttributeProto) -> object:
    value = helper.get_attribute_value(attribute)
    if isinstance(value, onnx.TensorProto):
        return _array(value)
    if attribute.type in (attribute.FLOAT, attribute.FLOATS):
        return _numbers(np.asarray(value), attribute.name)[()]
    if attribute.type not in (attribute.INT, attribute.INTS, attribute.STRING):
        raise TypeError(f"unsupported attribute {attribute.name!r}")
    return value
