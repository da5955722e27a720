"""Read scalar UFL as an expression, so that it can be differentiated and stored."""

import operator
from collections.abc import Callable

import ufl
from ufl.corealg.traversal import cutoff_unique_post_traversal

from rheoexport.aliases import Operand, Ufl
from rheoexport.errors import InputError
from rheoexport.graph.activations import larger, smaller
from rheoexport.graph.expr import Expr, lift, select

_Condition = Callable[[Expr, Expr], Expr]  # picks the first argument where it holds


def _less(a: Expr, b: Expr) -> _Condition:
    return lambda yes, no: select(a, b, yes, no)


def _not(condition: _Condition) -> _Condition:
    return lambda yes, no: condition(no, yes)


_RULES: dict[str, Callable[..., Expr | _Condition]] = {
    "Sum": operator.add,
    "Product": operator.mul,
    "Division": operator.truediv,
    "Power": operator.pow,
    "Abs": abs,
    "Exp": Expr.exp,
    "Ln": Expr.log,
    "Sqrt": Expr.sqrt,
    "Tanh": Expr.tanh,
    "MinValue": smaller,
    "MaxValue": larger,
    "LT": _less,
    "GT": lambda a, b: _less(b, a),
    "GE": lambda a, b: _not(_less(a, b)),
    "LE": lambda a, b: _not(_less(b, a)),
    "NotCondition": _not,
    "AndCondition": lambda a, b: lambda yes, no: a(b(yes, no), no),
    "OrCondition": lambda a, b: lambda yes, no: a(yes, b(yes, no)),
    "Conditional": lambda condition, yes, no: condition(yes, no),
}


def from_ufl(root: Operand, leaf: Callable[[Ufl], Expr]) -> Expr:
    """The expression that a number or some scalar UFL stands for.

    Args:
        root: made by arithmetic, comparisons and the functions in `_RULES`.
        leaf: gives the expression for each other part, such as a coefficient or a UFL variable.
    """
    cutoff = [kind.__name__ not in _RULES for kind in ufl.core.expr.Expr._ufl_all_classes_]
    try:
        root = ufl.as_ufl(root)
    except ValueError:
        raise InputError(f"it is a {type(root).__name__}, and neither a number nor UFL.") from None
    done: dict[Ufl, Expr | _Condition] = {}
    for node in cutoff_unique_post_traversal(root, cutoff):
        if rule := _RULES.get(type(node).__name__):
            done[node] = rule(*(done[x] for x in node.ufl_operands))
        elif isinstance(node, ufl.classes.ScalarValue | ufl.classes.Zero):
            done[node] = lift(float(node))
        else:
            done[node] = leaf(node)
    if not isinstance(result := done[root], Expr):
        raise InputError("it is a condition, and no value.")
    return result
