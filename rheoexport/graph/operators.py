"""The ONNX operators that can be read, each as a function of arrays of expressions."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from onnx import TensorProto

from rheoexport.graph.expr import Expr, apply, lift, select, total


def _each(function: Callable[..., Any]) -> Callable[..., Any]:
    """Apply `function` element by element, with broadcasting."""

    def operate(*arrays: np.ndarray, **options: Any) -> Any:
        def scalar(*xs: Any) -> Any:
            return function(*map(lift, xs), **options)

        return np.frompyfunc(scalar, len(arrays), 1)(*arrays)

    return operate


def _max(a: Any, b: Any) -> Expr:
    return select(a, b, b, a)


def _min(a: Any, b: Any) -> Expr:
    return select(b, a, b, a)


def _sigmoid(x: Expr) -> Expr:
    small = (-abs(x)).exp()
    return select(x, 0, small, 1) / (1 + small)


def _softplus(x: Expr) -> Expr:
    small = (-abs(x)).exp()
    series = small * (1 - small * (1 / 2 - small * (1 / 3 - small / 4)))
    return _max(x, 0) + select(small, 1e-3, series, (1 + small).log())


def _elu(x: Expr, alpha: Any = 1.0) -> Expr:
    return select(x, 0, alpha * (_min(x, 0).exp() - 1), x)


def _selu(x: Expr, alpha: Any = 1.6732631921768188, gamma: Any = 1.0507010221481323) -> Expr:
    return gamma * _elu(x, alpha)


def _where(condition: Expr, yes: Expr, no: Expr) -> Expr:
    """A condition is an expression that is 1 or 0."""
    if condition.op == "select" and all(arg.op == "const" for arg in condition.args[2:]):
        a, b, low, high = condition.args
        return select(a, b, yes if low.value else no, yes if high.value else no)
    return select(0.5, condition, yes, no)


def _clip(x: np.ndarray, low: Any = None, high: Any = None, **limits: Any) -> Any:
    for bound, function in ((limits.get("min", low), _max), (limits.get("max", high), _min)):
        if bound is not None:
            x = _each(function)(x, bound)
    return x


def _axes(axes: Any) -> tuple[int, ...] | None:
    return None if axes is None else tuple(int(axis) for axis in np.ravel(axes))


def _reduce_sum(x: np.ndarray, axes: Any = None, keepdims: int = 1, **options: int) -> np.ndarray:
    summed = _axes(axes) or (() if options.get("noop_with_empty_axes") else tuple(range(x.ndim)))
    moved = np.moveaxis(x, summed, range(-len(summed), 0))
    shape = moved.shape[: x.ndim - len(summed)]
    rows = moved.reshape(math.prod(shape), -1)
    result = np.array([total(row) for row in rows], dtype=object).reshape(shape)
    return np.expand_dims(result, summed) if keepdims else result


def _matmul(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if b.ndim > 2:
        raise ValueError("only a vector or a matrix can be the second factor")
    products = a * b if b.ndim == 1 else a[..., None] * b
    return _reduce_sum(products, [-b.ndim], keepdims=0)


def _gemm(a: np.ndarray, b: np.ndarray, c: Any = None, **options: Any) -> Any:
    product = _matmul(a.T if options.get("transA") else a, b.T if options.get("transB") else b)
    return options.get("alpha", 1) * product + (0 if c is None else options.get("beta", 1) * c)


def _batch_norm(x: Any, scale: Any, bias: Any, mean: Any, variance: Any, **options: Any) -> Any:
    if options.get("training_mode") or x.ndim != 2:
        raise ValueError("call .eval() on the network before exporting it")
    return (x - mean) * (scale / np.sqrt(variance + options.get("epsilon", 1e-5))) + bias


def _reshape(x: np.ndarray, shape: np.ndarray, allowzero: int = 0) -> np.ndarray:
    return x.reshape([x.shape[i] if n == 0 and not allowzero else n for i, n in enumerate(shape)])


def _slice(x: np.ndarray, starts: Any, ends: Any, axes: Any = None, steps: Any = None) -> Any:
    index = [slice(None)] * x.ndim
    for i, axis in enumerate(_axes(axes) or range(len(starts))):
        index[axis] = slice(int(starts[i]), int(ends[i]), 1 if steps is None else int(steps[i]))
    return x[tuple(index)]


def _cast(x: np.ndarray, to: int, **_: Any) -> Any:
    if to in (TensorProto.FLOAT, TensorProto.DOUBLE):
        return _each(lift)(x)
    if x.dtype == object and to != TensorProto.BOOL:
        raise ValueError("only casts to float32 and float64 are supported")
    return x


def _constant(**options: Any) -> Any:
    (value,) = options.values()
    return value


def _fold(function: Callable[[Any, Any], Expr]) -> Callable[..., Any]:
    return _each(lambda *xs: reduce(function, xs))


OPERATORS: dict[str, Callable[..., Any]] = {
    "Abs": _each(abs),
    "Add": operator.add,
    "BatchNormalization": _batch_norm,
    "Cast": _cast,
    "CastLike": lambda x, like, **_: _each(lift)(x) if like.dtype == object else x,
    "Clip": _clip,
    "Concat": lambda *xs, axis: np.concatenate(xs, axis),
    "Constant": _constant,
    "Div": _each(operator.truediv),
    "Elu": _each(_elu),
    "Exp": _each(Expr.exp),
    "Expand": lambda x, shape: np.broadcast_to(x, np.broadcast_shapes(x.shape, tuple(shape))),
    "Flatten": lambda x, axis=1: x.reshape(math.prod(x.shape[:axis]), -1),
    "Gather": lambda x, indices, axis=0: np.take(x, indices, axis),
    "Gemm": _gemm,
    "Greater": _each(lambda a, b: select(b, a, 1, 0)),
    "GreaterOrEqual": _each(lambda a, b: select(a, b, 0, 1)),
    "Identity": lambda x: x,
    "LeakyRelu": _each(lambda x, alpha=0.01: select(x, 0, alpha * x, x)),
    "Less": _each(lambda a, b: select(a, b, 1, 0)),
    "LessOrEqual": _each(lambda a, b: select(b, a, 0, 1)),
    "Log": _each(Expr.log),
    "MatMul": _matmul,
    "Max": _fold(_max),
    "Min": _fold(_min),
    "Mul": operator.mul,
    "Neg": operator.neg,
    "Not": _each(lambda x: _where(x, lift(0), lift(1))),
    "Pow": _each(lambda a, b: apply("pow", a, b)),
    "Reciprocal": _each(lambda x: 1 / x),
    "ReduceSum": _reduce_sum,
    "Relu": _each(lambda x: _max(x, 0)),
    "Reshape": _reshape,
    "Selu": _each(_selu),
    "Shape": lambda x, start=0, end=None: np.array(x.shape[start:end], dtype=np.int64),
    "Sigmoid": _each(_sigmoid),
    "Slice": _slice,
    "Softplus": _each(_softplus),
    "Sqrt": _each(Expr.sqrt),
    "Squeeze": lambda x, axes=None: np.squeeze(x, _axes(axes)),
    "Sub": operator.sub,
    "Sum": _each(lambda *xs: total(xs)),
    "Tanh": _each(Expr.tanh),
    "Transpose": lambda x, perm=None: np.transpose(x, perm),
    "Unsqueeze": lambda x, axes: np.expand_dims(x, _axes(axes) or ()),
    "Where": _each(_where),
}

_BROADCASTING = {"Add", "Sub", "Mul", "Div", "Pow", "Max", "Min", "Sum", "Where", "Clip"}
_BROADCASTING |= {"Less", "LessOrEqual", "Greater", "GreaterOrEqual", "BatchNormalization"}


def cost(op: str, args: Sequence[Any], options: dict[str, Any]) -> int:
    """A bound on the scalar operations that one node takes, known before it runs."""
    arrays = [arg for arg in args if arg is not None]
    if op in ("MatMul", "Gemm"):
        a, b = (
            x.T if options.get(t) else x for x, t in zip(args, ("transA", "transB"), strict=False)
        )
        if a.shape[-1] != b.shape[0]:
            raise ValueError("the shapes of the factors do not match")
        result = a.shape[:-1] + b.shape[1:]
        return int(a.shape[-1] * math.prod(np.broadcast_shapes(result, *map(np.shape, arrays[2:]))))
    if op == "Gather":
        return int(arrays[0].size * arrays[1].size)
    if op == "Expand":
        return math.prod(np.broadcast_shapes(arrays[0].shape, tuple(map(int, arrays[1]))))
    if op in _BROADCASTING:
        return len(arrays) * math.prod(np.broadcast_shapes(*(a.shape for a in arrays)))
    return sum(a.size for a in arrays)
