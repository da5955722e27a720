"""Scalar expressions. Equal ones are one object; constants fold and zero weights drop out."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

_KNOWN: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()

NUMERIC: dict[str, Callable[..., Any]] = {
    "mul": operator.mul,
    "div": np.divide,
    "pow": np.power,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
    "select": lambda a, b, low, high: np.where(a < b, low, high),
}


class Expr:
    """One node of a graph.

    `op` is ``input`` (`value` is its name), ``const`` (`value` is the number), ``linear``
    (`value` is the bias, then one weight per argument) or a key of `NUMERIC`. The methods are
    named so that numpy's functions work on object arrays of expressions.
    """

    __slots__ = ("__weakref__", "args", "op", "value")
    op: str
    args: tuple[Expr, ...]
    value: Any

    def __add__(self, other: Any) -> Any:
        return (
            NotImplemented if isinstance(other, np.ndarray) else linear((1.0, 1.0), (self, other))
        )

    def __sub__(self, other: Any) -> Any:
        return (
            NotImplemented if isinstance(other, np.ndarray) else linear((1.0, -1.0), (self, other))
        )

    def __rsub__(self, other: Any) -> Expr:
        return linear((1.0, -1.0), (other, self))

    def __neg__(self) -> Expr:
        return linear((-1.0,), (self,))

    def __mul__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else apply("mul", self, other)

    def __truediv__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else apply("div", self, other)

    def __rtruediv__(self, other: Any) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else apply("pow", self, other)

    def __rpow__(self, other: Any) -> Expr:
        return apply("pow", other, self)

    def __abs__(self) -> Expr:
        return select(self, 0.0, -self, self)

    __radd__ = __add__
    __rmul__ = __mul__

    def exp(self) -> Expr:
        return apply("exp", self)

    def log(self) -> Expr:
        return apply("log", self)

    def sqrt(self) -> Expr:
        return apply("sqrt", self)

    def tanh(self) -> Expr:
        return apply("tanh", self)


def _node(op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
    key = (op, tuple(map(id, args)), value)
    node = _KNOWN.get(key)
    if node is None:
        node = _KNOWN[key] = Expr()
        node.op, node.args, node.value = op, args, value
    return node


def variable(name: str) -> Expr:
    return _node("input", value=name)


def lift(x: Any) -> Expr:
    """Make a number an expression."""
    return x if isinstance(x, Expr) else _node("const", value=float(x))


def _factor(x: Expr) -> tuple[float, Expr]:
    """Split c * y into c and y."""
    if x.op == "linear" and len(x.args) == 1 and x.value[0] == 0:
        return x.value[1], x.args[0]
    return 1.0, x


def linear(weights: Iterable[float], args: Iterable[Any], bias: float = 0.0) -> Expr:
    """bias + Σ weight * argument, for numeric weights."""
    terms: dict[Expr, float] = {}
    for weight, arg in zip(weights, map(lift, args), strict=True):
        if arg.op == "const":
            bias += weight * arg.value
        else:
            scale, arg = _factor(arg)
            terms[arg] = terms.get(arg, 0.0) + float(weight) * scale
    terms = {arg: weight for arg, weight in terms.items() if weight != 0}
    if not terms:
        return lift(bias)
    if bias == 0 and list(terms.values()) == [1.0]:
        return next(iter(terms))
    return _node("linear", tuple(terms), (float(bias), *terms.values()))


def total(args: Iterable[Any]) -> Expr:
    """The sum, as one node."""
    terms = list(args)
    return linear([1.0] * len(terms), terms)


def apply(op: str, *operands: Any) -> Expr:
    """Apply one of the `NUMERIC` operations."""
    args = tuple(map(lift, operands))
    a, b = args[0], args[min(1, len(args) - 1)]
    if all(arg.op == "const" for arg in args):
        with np.errstate(all="ignore"):
            return lift(NUMERIC[op](*(arg.value for arg in args)))
    if op == "mul":
        if "const" in (a.op, b.op):
            return linear((a.value,), (b,)) if a.op == "const" else linear((b.value,), (a,))
        (p, a), (q, b) = _factor(a), _factor(b)
        return linear((p * q,), (_node("mul", (a, b)),))
    if op == "div" and b.op == "const" and b.value != 0:
        return linear((1.0 / b.value,), (a,))
    if op == "div" and a.op == "const" and a.value == 0:
        return a
    if op == "pow" and b.op == "const" and b.value in (0, 1, 2):
        return (lift(1.0), a, a * a)[int(b.value)]
    if op == "select" and a.op == b.op == "const":
        return args[2] if a.value < b.value else args[3]
    if op == "select" and args[2] is args[3]:
        return args[2]
    return _node(op, args)


def select(a: Any, b: Any, low: Any, high: Any) -> Expr:
    """`low` where a < b, otherwise `high`. Keep both finite: compiled forms may evaluate both."""
    return apply("select", a, b, low, high)


def clip(x: Any, low: float, high: float) -> Expr:
    return select(x, low, low, select(high, x, high, x))


def ordered(roots: Iterable[Expr]) -> list[Expr]:
    """Every node under `roots` once, arguments first."""
    done: dict[Expr, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            done[node] = None
        elif node not in done:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return list(done)


def translate(roots: Sequence[Expr], rule: Callable[[Expr, list[Any]], Any]) -> list[Any]:
    """Map each node through `rule(node, translated arguments)`. Every back end is one rule."""
    nodes = ordered(roots)
    last_use = {arg: node for node in nodes for arg in node.args}
    kept = set(roots)
    results: dict[Expr, Any] = {}
    for node in nodes:
        results[node] = rule(node, [results[arg] for arg in node.args])
        for arg in node.args:
            if last_use[arg] is node and arg not in kept:
                results.pop(arg, None)
    return [results[root] for root in roots]


def substitute(roots: Sequence[Expr], inputs: Mapping[str, Any]) -> list[Expr]:
    """Replace the named inputs by numbers or expressions, and simplify."""

    def rule(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "input":
            return lift(inputs.get(node.value, node))
        if node.op == "linear":
            return linear(node.value[1:], args, node.value[0])
        return apply(node.op, *args) if args else node

    return translate(roots, rule)


def evaluate(roots: Sequence[Expr], inputs: Mapping[str, Any]) -> list[np.ndarray]:
    """Evaluate with numpy, at the broadcast shape of the inputs."""

    def rule(node: Expr, args: list[Any]) -> Any:
        if not args:
            return np.asarray(inputs[node.value] if node.op == "input" else node.value, float)
        if node.op == "linear":
            return sum(map(operator.mul, node.value[1:], args)) + node.value[0]
        return NUMERIC[node.op](*args)

    shape = np.broadcast_shapes(*map(np.shape, inputs.values()))
    with np.errstate(all="ignore"):
        return [np.broadcast_to(result, shape) for result in translate(roots, rule)]


def derivative(root: Expr, name: str) -> Expr:
    """The derivative with respect to the input `name`."""
    zero = lift(0.0)

    def rule(node: Expr, d: list[Expr]) -> Expr:
        if all(slope is zero for slope in d):
            return lift(node.op == "input" and node.value == name)
        a, b = node.args[0], node.args[min(1, len(d) - 1)]
        rules: dict[str, Callable[[], Expr]] = {
            "linear": lambda: linear(node.value[1:], d),
            "mul": lambda: d[0] * b + a * d[1],
            "div": lambda: (d[0] - node * d[1]) / b,
            "pow": lambda: (
                d[0] * b * a ** (b - 1) + (zero if d[1] is zero else d[1] * node * a.log())
            ),
            "exp": lambda: d[0] * node,
            "log": lambda: d[0] / a,
            "sqrt": lambda: 0.5 * d[0] / node,
            "tanh": lambda: d[0] * (1 - node * node),
            "select": lambda: select(a, b, d[2], d[3]),
        }
        return rules[node.op]()

    result: Expr = translate([root], rule)[0]
    return result
