"""Translate expressions to UFL. Needs ``fenics-ufl`` alone, so it serves FEniCSx too."""

import math
import operator
from collections.abc import Callable, Mapping

import numpy as np
import ufl
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.corealg.traversal import unique_post_traversal

from rheoexport.aliases import Operand, Ufl
from rheoexport.graph.expr import Expr, ordered, substitute, translate

_HIGH_DEGREE = 50  # a sum of power laws stays below this, and keeps UFL's own estimate


def exp_of_low_degree(x: Ufl) -> Ufl:
    """eˣ as a power, which compilers turn back into exp.

    A form with no stated degree gets a quadrature for the degree that UFL estimates. Through a few
    Newton steps that runs to millions, and the form never compiles. An exponent adds nothing to it.

    Args:
        x: a scalar.
    """
    return ufl.as_ufl(math.e) ** x


def _degree(node: Expr, args: list[int]) -> int:
    """Roughly what UFL estimates, for inputs that are linear."""
    if not args:
        return int(node.op == "input")
    if node.op in ("mul", "div"):
        return sum(args)
    if node.op in ("linear", "select"):
        return max(args[2:] if node.op == "select" else args)
    return 2 if node.op == "exp" and args[0] > _HIGH_DEGREE else args[0] + 2


def _multiply(a: Ufl, b: Ufl) -> Ufl:
    # sqrt(q) * sqrt(q) is q. That keeps a law of s² smooth at rest, where sqrt has no derivative.
    return a.ufl_operands[0] if a is b and isinstance(a, ufl.classes.Sqrt) else a * b


def _balanced_sum(terms: list[Ufl]) -> Ufl:
    """A sum of logarithmic depth, since UFL's algorithms recurse."""
    half = len(terms) // 2
    return _balanced_sum(terms[:half]) + _balanced_sum(terms[half:]) if half else terms[0]


_RULES: dict[str, Callable[..., Ufl]] = {
    "mul": _multiply,
    "div": operator.truediv,
    "pow": operator.pow,
    "exp": ufl.exp,
    "log": ufl.ln,
    "sqrt": ufl.sqrt,
    "tanh": ufl.tanh,
    "select": lambda a, b, low, high: ufl.conditional(ufl.lt(a, b), low, high),
}


def to_ufl(root: Expr, inputs: Mapping[str, Operand]) -> Ufl:
    """An expression as UFL.

    Args:
        root: the expression.
        inputs: a scalar UFL expression for each input, or a number, which folds into constants.
    """
    numbers = {name: x for name, x in inputs.items() if not isinstance(x, ufl.core.expr.Expr)}

    (root,) = substitute([root], numbers)
    nodes = ordered([root])
    degrees = dict(zip(nodes, translate(nodes, _degree), strict=True))

    def rule(node: Expr, args: list[Ufl]) -> Ufl:
        if not args:
            return inputs[node.name] if node.op == "input" else ufl.as_ufl(node.value)
        if node.op == "linear":
            return _balanced_sum(list(map(operator.mul, node.weights, args))) + node.value
        if node.op == "exp" and degrees[node.args[0]] > _HIGH_DEGREE:
            return exp_of_low_degree(*args)
        return _RULES[node.op](*args)

    return translate([root], rule)[0]


_NUMPY: dict[str, Callable[..., np.ndarray]] = {
    "Sum": np.add,
    "Product": np.multiply,
    "Division": np.divide,
    "Power": np.power,
    "Exp": np.exp,
    "Ln": np.log,
    "Sqrt": np.sqrt,
    "Tanh": np.tanh,
    "Cosh": np.cosh,
    "LT": np.less,
    "Conditional": np.where,
}


def sample_ufl(root: Expr, points: Mapping[str, np.ndarray], by: str | None = None) -> np.ndarray:
    """Translate to UFL, and evaluate that.

    No form compiler is involved, so a law can be checked on a machine without Firedrake.

    Args:
        root: the expression.
        points: the values of each input, by name.
        by: an input by which UFL first differentiates it.
    """
    symbols = {name: ufl.variable(ufl.as_ufl(1.0)) for name in points}  # values come by label
    expression = to_ufl(root, symbols)
    if by is not None:
        expression = apply_derivatives(ufl.diff(expression, symbols[by]))
    given = {symbols[name].label(): x for name, x in points.items()}
    values: dict[Ufl, np.ndarray | float] = {}
    with np.errstate(all="ignore"):
        for node in unique_post_traversal(expression):
            if isinstance(node, ufl.classes.Variable):
                values[node] = given[node.label()]
            elif isinstance(node, ufl.classes.ConstantValue):
                values[node] = float(node)
            elif node.ufl_operands:
                values[node] = _NUMPY[type(node).__name__](*(values[x] for x in node.ufl_operands))
    return np.broadcast_to(values[expression], np.shape(next(iter(points.values()))))
