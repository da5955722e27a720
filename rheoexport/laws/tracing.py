"""Turn a user's formula into an expression, by running it on symbols in place of numbers."""

from __future__ import annotations

import inspect
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from rheoexport.aliases import Operand
from rheoexport.errors import InputError
from rheoexport.graph.activations import expm1, larger, log1p, smaller
from rheoexport.graph.expr import Expr, lift, select


def _where(condition: Expr, yes: Expr, no: Expr) -> Expr:
    """A comparison is 0 or 1."""
    return select(condition, 0.5, no, yes)


_FUNCTIONS: dict[object, Callable[..., Expr]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.power: operator.pow,
    np.negative: operator.neg,
    np.positive: lambda x: x,
    np.absolute: abs,
    np.reciprocal: lambda x: 1 / x,
    np.square: lambda x: x * x,
    np.sqrt: Expr.sqrt,
    np.cbrt: lambda x: x ** (1 / 3),
    np.hypot: lambda a, b: (a * a + b * b).sqrt(),
    np.exp: Expr.exp,
    np.expm1: expm1,
    np.log: Expr.log,
    np.log10: lambda x: x.log() / math.log(10),
    np.log1p: log1p,
    np.tanh: Expr.tanh,
    np.sinh: lambda x: (expm1(x) - expm1(-x)) / 2,
    np.cosh: lambda x: (x.exp() + (-x).exp()) / 2,
    np.arcsinh: lambda x: log1p(x + x * x / (1 + (1 + x * x).sqrt())),
    np.minimum: smaller,
    np.maximum: larger,
    np.clip: lambda x, low, high: smaller(larger(x, low), high),
    np.less: lambda a, b: select(a, b, 1, 0),
    np.greater: lambda a, b: select(b, a, 1, 0),
    np.less_equal: lambda a, b: select(b, a, 0, 1),
    np.greater_equal: lambda a, b: select(a, b, 0, 1),
    np.bitwise_and: smaller,
    np.bitwise_or: larger,
    np.where: _where,
}


class _Symbol(NDArrayOperatorsMixin):
    """It stands for an array in numpy's functions and Python's arithmetic."""

    def __init__(self, expr: Expr) -> None:
        self.expr = expr

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> _Symbol:
        options.pop("out", None)  # of x *= y, whose result is assigned anyway
        return self.__array_function__(ufunc, (), inputs, options)

    def __array_function__(
        self,
        function: Callable[..., object],
        types: object,
        arguments: Sequence[Operand],
        options: Mapping[str, object],
    ) -> _Symbol:
        if function not in _FUNCTIONS or options:
            known = sorted(getattr(each, "__name__", "") for each in _FUNCTIONS)
            raise InputError(
                f"it uses np.{function.__name__} in a way that a law cannot hold. These work, "
                f"without keywords: {', '.join(known)}."
            )
        return _Symbol(_FUNCTIONS[function](*map(_expression, arguments)))

    def __bool__(self) -> NoReturn:
        raise InputError(
            "it branches on an input, by if, min or max. Use np.where(condition, a, b), "
            "np.minimum or np.maximum."
        )

    def __float__(self) -> NoReturn:
        raise InputError("it needs an input as a plain number. Use np.exp for math.exp, and so on.")


def _expression(value: Operand) -> Expr:
    return value.expr if isinstance(value, _Symbol) else lift(value)


def trace(function: Callable[..., Operand], first: Expr, parameters: Mapping[str, Expr]) -> Expr:
    """What a function computes.

    Args:
        function: written with Python's arithmetic and numpy's functions.
        first: its first argument.
        parameters: its others, by name.
    """
    try:
        inspect.signature(function).bind(first, **parameters)
    except TypeError as error:
        raise InputError(f"its arguments are not those of `ranges`: {error}.") from None
    symbols = {name: _Symbol(x) for name, x in parameters.items()}
    try:
        return _expression(function(_Symbol(first), **symbols))
    except (AttributeError, TypeError) as error:
        raise InputError(
            f"it must return one value, made by arithmetic and numpy's functions: {error}."
        ) from None
