"""Scalar expressions. Equal ones are one object; constants fold and zero weights drop out."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeAlias, TypeVar
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

Scalar: TypeAlias = "Expr | float"
"""An expression, or a number that stands for a constant one."""

Translated = TypeVar("Translated")

_KNOWN: WeakValueDictionary[tuple[object, ...], Expr] = WeakValueDictionary()

NUMERIC: dict[str, Callable[..., np.ndarray]] = {
    "mul": operator.mul,
    "div": np.divide,
    "pow": np.power,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
    "select": lambda a, b, low, high: np.asarray(np.where(a < b, low, high)),
}


class Expr:
    """One node of a graph.

    `op` is ``input`` (which has a `name`), ``const`` (`value` is the number), ``linear`` (`value`
    is the bias, and `weights` has one for each argument) or a key of `NUMERIC`. The methods are
    named so that numpy's functions work on object arrays of expressions.
    """

    __slots__ = ("__weakref__", "args", "name", "op", "value", "weights")
    op: str
    args: tuple[Expr, ...]
    name: str
    value: float
    weights: tuple[float, ...]

    def __add__(self, other: Scalar) -> Expr:
        return (
            NotImplemented if isinstance(other, np.ndarray) else linear((1.0, 1.0), (self, other))
        )

    def __sub__(self, other: Scalar) -> Expr:
        return (
            NotImplemented if isinstance(other, np.ndarray) else linear((1.0, -1.0), (self, other))
        )

    def __rsub__(self, other: Scalar) -> Expr:
        return linear((1.0, -1.0), (other, self))

    def __neg__(self) -> Expr:
        return linear((-1.0,), (self,))

    def __mul__(self, other: Scalar) -> Expr:
        return NotImplemented if isinstance(other, np.ndarray) else apply("mul", self, other)

    def __truediv__(self, other: Scalar) -> Expr:
        return NotImplemented if isinstance(other, np.ndarray) else apply("div", self, other)

    def __rtruediv__(self, other: Scalar) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Scalar) -> Expr:
        return NotImplemented if isinstance(other, np.ndarray) else apply("pow", self, other)

    def __rpow__(self, other: Scalar) -> Expr:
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


def _node(
    op: str,
    args: tuple[Expr, ...] = (),
    name: str = "",
    value: float = 0.0,
    weights: tuple[float, ...] = (),
) -> Expr:
    key = (op, tuple(map(id, args)), name, value, weights)
    node = _KNOWN.get(key)
    if node is None:
        node = _KNOWN[key] = Expr()
        node.op, node.args, node.name, node.value, node.weights = op, args, name, value, weights
    return node


def variable(name: str) -> Expr:
    """An input of a graph.

    Args:
        name: the key of its values in `evaluate` and `substitute`.
    """
    return _node("input", name=name)


def lift(x: Scalar) -> Expr:
    """Make a number an expression.

    Args:
        x: a number, or an expression, which is given back as it is.
    """
    return x if isinstance(x, Expr) else _node("const", value=float(x))


def _factor(x: Expr) -> tuple[float, Expr]:
    """Split c * y into c and y."""
    if x.op == "linear" and len(x.args) == 1 and x.value == 0:
        return x.weights[0], x.args[0]
    return 1.0, x


def linear(weights: Iterable[float], args: Iterable[Scalar], bias: float = 0.0) -> Expr:
    """b + Σ wᵢ xᵢ, as one node.

    Args:
        weights: the numbers wᵢ.
        args: the terms xᵢ, one for each weight.
        bias: the number b.
    """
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
    return _node("linear", tuple(terms), value=float(bias), weights=tuple(terms.values()))


def total(args: Iterable[Scalar]) -> Expr:
    """Σ xᵢ, as one node.

    Args:
        args: the terms xᵢ.
    """
    terms = list(args)
    return linear([1.0] * len(terms), terms)


def apply(op: str, *operands: Scalar) -> Expr:
    """Apply an operation, and simplify.

    Args:
        op: a key of `NUMERIC`.
        operands: its arguments, in order.
    """
    args = tuple(map(lift, operands))
    a, b = args[0], args[min(1, len(args) - 1)]
    if all(arg.op == "const" for arg in args):
        with np.errstate(all="ignore"):
            return lift(float(NUMERIC[op](*(arg.value for arg in args))))
    if op == "mul":
        if "const" in (a.op, b.op):
            return linear((a.value,), (b,)) if a.op == "const" else linear((b.value,), (a,))
        (p, a), (q, b) = _factor(a), _factor(b)
        product = a.args[0] if a is b and a.op == "sqrt" else _node("mul", (a, b))
        return linear((p * q,), (product,))
    if op == "log" and a.op == "exp":
        return a.args[0]
    if op == "pow" and a.op == "exp":
        return (b * a.args[0]).exp()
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


def select(a: Scalar, b: Scalar, low: Scalar, high: Scalar) -> Expr:
    """`low` where a < b, otherwise `high`.

    Args:
        a, b: what is compared.
        low, high: the two results. Keep both finite: compiled forms may evaluate both.
    """
    return apply("select", a, b, low, high)


def clip(x: Scalar, low: float, high: float) -> Expr:
    """min(max(x, low), high).

    Args:
        x: what is limited.
        low, high: its limits.
    """
    return select(x, low, low, select(high, x, high, x))


def ordered(roots: Iterable[Expr]) -> list[Expr]:
    """Every node once, arguments first.

    Args:
        roots: the expressions whose nodes are wanted.
    """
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


def translate(
    roots: Sequence[Expr],
    rule: Callable[[Expr, list[Translated]], Translated],
    release: Callable[[Translated], object] = lambda _: None,
) -> list[Translated]:
    """Map a graph node by node. Every back end is one rule.

    Args:
        roots: the expressions to translate.
        rule: gives a node's translation, from the node and those of its arguments.
        release: is handed each translation that is needed no longer.
    """
    nodes = ordered(roots)
    last_use = {arg: node for node in nodes for arg in node.args}
    kept = set(roots)
    results: dict[Expr, Translated] = {}
    for node in nodes:
        results[node] = rule(node, [results[arg] for arg in node.args])
        for arg in node.args:
            if last_use[arg] is node and arg not in kept and arg in results:
                release(results.pop(arg))
    return [results[root] for root in roots]


def substitute(roots: Sequence[Expr], inputs: Mapping[str, Scalar]) -> list[Expr]:
    """Replace inputs, and simplify.

    Args:
        roots: the expressions to change.
        inputs: a number or an expression, by the name of each input to replace.
    """

    def rule(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "input":
            return lift(inputs.get(node.name, node))
        if node.op == "linear":
            return linear(node.weights, args, node.value)
        return apply(node.op, *args) if args else node

    return translate(roots, rule)


def evaluate(
    roots: Sequence[Expr], inputs: Mapping[str, ArrayLike], dtype: type = float
) -> list[np.ndarray]:
    """Evaluate with numpy, at the broadcast shape of the inputs.

    Args:
        roots: the expressions to evaluate.
        inputs: the values of each input, by name.
        dtype: the precision to work in.
    """

    def rule(node: Expr, args: list[np.ndarray]) -> np.ndarray:
        if not args:
            return np.asarray(inputs[node.name] if node.op == "input" else node.value, dtype)
        if node.op == "linear":
            return np.asarray(sum(map(operator.mul, node.weights, args)) + node.value)
        return NUMERIC[node.op](*args)

    shape = np.broadcast_shapes(*map(np.shape, inputs.values()))
    with np.errstate(all="ignore"):
        return [np.broadcast_to(result, shape) for result in translate(roots, rule)]


def derivative(root: Expr, name: str) -> Expr:
    """∂f/∂x.

    Args:
        root: the expression f.
        name: that of the input x.
    """
    zero = lift(0.0)

    def rule(node: Expr, d: list[Expr]) -> Expr:
        if all(slope is zero for slope in d):
            return lift(node.op == "input" and node.name == name)
        a, b = node.args[0], node.args[min(1, len(d) - 1)]
        rules: dict[str, Callable[[], Expr]] = {
            "linear": lambda: linear(node.weights, d),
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

    return translate([root], rule)[0]
