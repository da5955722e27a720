"""Where a curve has a kink, as at a clipped viscosity. A quadrature must be split there."""

import numpy as np

from rheoexport.graph.activations import larger, smaller
from rheoexport.graph.expr import Expr, derivative, evaluate, lift, ordered, select, substitute
from rheoexport.graph.sampling import Points

_BISECTIONS = 30  # these place a kink to 1e-7 in its logarithm
_BESIDE = 1e-5  # how far on either side of a switch the curve is compared
_NO_CHANGE = 1e-3  # of the curve or its slope, from one side to the other


def kinks(curve: Expr, argument: str, ends: tuple[float, float], parameters: Points) -> list[Expr]:
    """The values of the argument, in rising order, at which the slope jumps and the curve does not.

    Each is an expression of the parameters. Where they give no such kink, it is one of the `ends`.

    Args:
        curve: an expression of the argument and the parameters.
        argument: the name of that input.
        ends: of the argument's range.
        parameters: samples of their values.
    """
    varying, conditions = set[Expr](), dict[Expr, None]()
    for node in ordered([curve]):
        if node.name == argument or varying.intersection(node.args):
            varying.add(node)
        if node.op == "select" and varying.intersection(node.args[:2]):
            conditions[select(node.args[0], node.args[1], 0, 1)] = None
    found: list[Expr] = []
    for place in (_switch(condition, argument, ends) for condition in conditions):
        (x,) = evaluate([place], parameters)
        sides = parameters | {argument: np.add.outer([-_BESIDE, _BESIDE], np.atleast_1d(x))}
        value, slope = (
            np.abs(np.diff(y, axis=0)).max()
            for y in evaluate([curve, derivative(curve, argument)], sides)
        )
        if value < _NO_CHANGE < slope:
            for k, other in enumerate(found):
                found[k], place = smaller(other, place), larger(other, place)
            found.append(place)
    return found


def _switch(condition: Expr, argument: str, ends: tuple[float, float]) -> Expr:
    """Where a `condition`, which is 0 or 1, stops being as it is at the lower end."""
    x, (first,) = lift(sum(ends) / 2), substitute([condition], {argument: ends[0]})
    for k in range(_BISECTIONS):
        (here,), step = substitute([condition], {argument: x}), (ends[1] - ends[0]) / 2 ** (k + 2)
        x = x + select((here - first) ** 2, 0.5, step, -step)
    return x
