"""The ONNX operators that can be read, each as a function of arrays of expressions.

An array of integers, such as a shape or an index, stays an array of integers.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from onnx import TensorProto

from rheoexport.errors import InputError
from rheoexport.graph import activations
from rheoexport.graph.activations import larger, smaller
from rheoexport.graph.expr import Expr, Scalar, apply, clip, lift, select, total

Operator: TypeAlias = Callable[..., object]
"""Takes a node's inputs in order and its attributes by name. Several outputs come as a tuple."""

Array: TypeAlias = np.ndarray

_ERF_COST = 40  # scalar operations


def _each(function: Callable[..., Expr]) -> Callable[..., Array]:
    """Apply `function` element by element, with broadcasting."""

    def operate(*arrays: Array, **options: object) -> Array:
        def scalar(*xs: Scalar) -> Expr:
            return function(*map(lift, xs), **options)

        return np.asarray(np.frompyfunc(scalar, len(arrays), 1)(*arrays))

    return operate


def _fold(function: Callable[[Expr, Expr], Expr]) -> Operator:
    return _each(lambda *xs: reduce(function, xs))


def _divide(a: Array, b: Array) -> Array:
    if a.dtype == object or b.dtype == object:
        return _each(operator.truediv)(a, b)
    with np.errstate(all="raise"):
        return (a - np.fmod(a, b)) // b  # integers round towards zero


def _is_step(x: Expr) -> bool:
    """Whether `x` takes two constant values, as the result of a comparison does."""
    return x.op == "select" and all(arg.op == "const" for arg in x.args[2:])


def _where(condition: Expr, yes: Scalar, no: Scalar) -> Expr:
    """`yes` where the condition is not 0."""
    if _is_step(condition):
        a, b, low, high = condition.args
        return select(a, b, yes if low.value else no, yes if high.value else no)
    return select(0, abs(condition), yes, no)


def _whole(x: Expr) -> Expr:
    if x.op == "const":
        return lift(math.trunc(x.value))
    if _is_step(x):
        return select(x.args[0], x.args[1], _whole(x.args[2]), _whole(x.args[3]))
    raise InputError("it casts its data to integers, which no smooth law follows. Remove the cast.")


def _cast(x: Array, to: int, **_: object) -> Array:
    if to in (TensorProto.FLOAT, TensorProto.DOUBLE):
        return _each(lift)(x)
    if to == TensorProto.BOOL:
        return _each(lambda flag: _where(flag, 1, 0))(x) if x.dtype == object else x != 0
    if "INT" in TensorProto.DataType.Name(to):
        return _each(_whole)(x) if x.dtype == object else x.astype(np.int64)
    raise InputError(f"it casts to {TensorProto.DataType.Name(to)}. Use float32 or float64.")


def _clip(x: Array, low: Array | None = None, high: Array | None = None, **limits: Array) -> Array:
    for bound, function in ((limits.get("min", low), larger), (limits.get("max", high), smaller)):
        if bound is not None:
            x = _each(function)(x, bound)
    return x


def _axes(axes: ArrayLike | None) -> tuple[int, ...] | None:
    return None if axes is None else tuple(int(axis) for axis in np.ravel(axes))


def _reduction(function: Callable[[Array], Expr]) -> Callable[..., Array]:
    """An operator that makes one value, by `function`, of all those along some axes."""

    def operate(
        x: Array, axes: ArrayLike | None = None, keepdims: int = 1, noop_with_empty_axes: int = 0
    ) -> Array:
        along = _axes(axes) or (() if noop_with_empty_axes else tuple(range(x.ndim)))
        moved = np.moveaxis(x, along, range(-len(along), 0))
        shape = moved.shape[: x.ndim - len(along)]
        rows = moved.reshape(math.prod(shape), -1)
        result = np.array([function(row) for row in rows], dtype=object).reshape(shape)
        return np.expand_dims(result, along) if keepdims else result

    return operate


def _matmul(a: Array, b: Array) -> Array:
    if b.ndim > 2:
        raise ValueError("only a vector or a matrix can be the second factor")
    products = a * b if b.ndim == 1 else a[..., None] * b
    return _reduction(total)(products, [-b.ndim], keepdims=0)


def _gemm(a: Array, b: Array, c: Array | None = None, **options: float) -> Array:
    product = _matmul(a.T if options.get("transA") else a, b.T if options.get("transB") else b)
    return options.get("alpha", 1) * product + (0 if c is None else options.get("beta", 1) * c)


def _batch_norm(
    x: Array, scale: Array, bias: Array, mean: Array, variance: Array, **options: float
) -> Array:
    if options.get("training_mode") or x.ndim != 2:
        raise ValueError("call .eval() on the network before exporting it")
    return (x - mean) * (scale / np.sqrt(variance + options.get("epsilon", 1e-5))) + bias


def _linear_regressor(
    x: Array,
    coefficients: Array,
    intercepts: Array | float = 0.0,
    targets: int = 1,
    post_transform: bytes = b"NONE",
) -> Array:
    if post_transform != b"NONE":
        raise ValueError("a post_transform is not supported")
    return _matmul(x, coefficients.reshape(targets, -1).T) + intercepts


def _reshape(x: Array, shape: Array, allowzero: int = 0) -> Array:
    return x.reshape([x.shape[i] if n == 0 and not allowzero else n for i, n in enumerate(shape)])


def _slice(
    x: Array, starts: Array, ends: Array, axes: Array | None = None, steps: Array | None = None
) -> Array:
    index = [slice(None)] * x.ndim
    for i, axis in enumerate(_axes(axes) or range(len(starts))):
        index[axis] = slice(int(starts[i]), int(ends[i]), 1 if steps is None else int(steps[i]))
    return x[tuple(index)]


def _split(
    x: Array, split: ArrayLike | None = None, axis: int = 0, num_outputs: int = 1
) -> tuple[Array, ...]:
    sizes = [math.ceil(x.shape[axis] / num_outputs)] * num_outputs if split is None else split
    return tuple(np.split(x, np.cumsum(sizes)[:-1], axis))


def _constant(**options: object) -> object:
    (value,) = options.values()
    return value


OPERATORS: dict[str, Operator] = {
    "Abs": _each(abs),
    "Add": operator.add,
    "BatchNormalization": _batch_norm,
    "Cast": _cast,
    "CastLike": lambda x, like, **_: _each(lift)(x) if like.dtype == object else x,
    "Clip": _clip,
    "Concat": lambda *xs, axis: np.concatenate(xs, axis),
    "Constant": _constant,
    "Div": _divide,
    "Elu": _each(activations.elu),
    "Erf": _each(lambda x: 1 - activations.erfc(x)),
    "Exp": _each(Expr.exp),
    "Expand": lambda x, shape: np.broadcast_to(x, np.broadcast_shapes(x.shape, tuple(shape))),
    "Flatten": lambda x, axis=1: x.reshape(math.prod(x.shape[:axis]), -1),
    "Gather": lambda x, indices, axis=0: np.take(x, indices, axis),
    "Gelu": _each(activations.gelu),
    "Gemm": _gemm,
    "Greater": _each(lambda a, b: select(b, a, 1, 0)),
    "GreaterOrEqual": _each(lambda a, b: select(a, b, 0, 1)),
    "HardSigmoid": _each(lambda x, alpha=0.2, beta=0.5: clip(alpha * x + beta, 0, 1)),
    "HardSwish": _each(lambda x: x * clip(x / 6 + 0.5, 0, 1)),
    "Identity": lambda x: x,
    "LeakyRelu": _each(lambda x, alpha=0.01: select(x, 0, alpha * x, x)),
    "Less": _each(lambda a, b: select(a, b, 1, 0)),
    "LessOrEqual": _each(lambda a, b: select(b, a, 0, 1)),
    "Log": _each(Expr.log),
    "MatMul": _matmul,
    "Max": _fold(larger),
    "Min": _fold(smaller),
    "Mish": _each(lambda x: x * activations.softplus(x).tanh()),
    "Mul": operator.mul,
    "Neg": operator.neg,
    "Not": _each(lambda x: _where(x, 0, 1)),
    "Pow": _each(lambda a, b: apply("pow", a, b)),
    "PRelu": _each(lambda x, slope: select(x, 0, slope * x, x)),
    "Reciprocal": _each(lambda x: 1 / x),
    "ReduceL2": _reduction(lambda xs: total(xs * xs).sqrt()),
    "ReduceMean": _reduction(lambda xs: total(xs) / len(xs)),
    "ReduceSum": _reduction(total),
    "Relu": _each(lambda x: larger(x, 0)),
    "Reshape": _reshape,
    "Selu": _each(activations.selu),
    "Shape": lambda x, start=0, end=None: np.array(x.shape[start:end], dtype=np.int64),
    "Sigmoid": _each(activations.sigmoid),
    "Slice": _slice,
    "Softplus": _each(activations.softplus),
    "Softsign": _each(lambda x: x / (1 + abs(x))),
    "Split": _split,
    "Sqrt": _each(Expr.sqrt),
    "Squeeze": lambda x, axes=None: np.squeeze(x, _axes(axes)),
    "Sub": operator.sub,
    "Sum": _each(lambda *xs: total(xs)),
    "Tanh": _each(Expr.tanh),
    "Transpose": lambda x, perm=None: np.transpose(x, perm),
    "Unsqueeze": lambda x, axes: np.expand_dims(x, _axes(axes) or ()),
    "Where": _each(_where),
    # scikit-learn's scalers and linear models, as skl2onnx writes them
    "ai.onnx.ml::Scaler": lambda x, offset=0.0, scale=1.0: (x - offset) * scale,
    "ai.onnx.ml::LinearRegressor": _linear_regressor,
}

_BROADCASTING = {"Add", "Sub", "Mul", "Div", "Pow", "Max", "Min", "Sum", "Where", "Clip"}
_BROADCASTING |= {"Less", "LessOrEqual", "Greater", "GreaterOrEqual", "BatchNormalization", "PRelu"}


def cost(op: str, args: Sequence[Array | None], options: Mapping[str, object]) -> int:
    """A bound on the scalar operations that one node takes, known before it runs.

    Args:
        op: a key of `OPERATORS`.
        args: the node's inputs; None for one that is left out.
        options: its attributes.
    """
    arrays = [arg for arg in args if arg is not None]
    if op in ("MatMul", "Gemm"):
        a, b = (
            x.T if options.get(t) else x for x, t in zip(arrays, ("transA", "transB"), strict=False)
        )
        if a.shape[-1] != b.shape[0]:
            raise ValueError("the shapes of the factors do not match")
        result = a.shape[:-1] + b.shape[1:]
        return int(a.shape[-1] * math.prod(np.broadcast_shapes(result, *map(np.shape, arrays[2:]))))
    if op.startswith("ai.onnx.ml"):
        return int(arrays[0].size * sum(np.size(np.asarray(x)) for x in options.values()))
    if op in ("Erf", "Gelu"):
        return _ERF_COST * arrays[0].size
    if op == "Gather":
        return int(arrays[0].size * arrays[1].size)
    if op == "Expand":
        return math.prod(np.broadcast_shapes(arrays[0].shape, tuple(map(int, arrays[1]))))
    if op in _BROADCASTING:
        return len(arrays) * math.prod(np.broadcast_shapes(*(a.shape for a in arrays)))
    return sum(a.size for a in arrays)
