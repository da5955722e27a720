"""A rich law in a form that UFL differentiates cheaply.

UFL differentiates every operation of a law by each component of the velocity's gradient, and for a
Jacobian by each pair of them. That costs tens of times the law itself. But the law depends on the
velocity through one number, s. So f(s) is handed over as its Taylor series about s itself,

    f(s₀) + f′(s₀) (s − s₀) + f″(s₀) (s − s₀)² / 2 + …,

where s₀ equals s but has no derivative. The value and all derivatives up to the series' degree are
exact, and the law is evaluated once at each point. Derivatives by its parameters are untouched.
"""

from collections.abc import Mapping, Sequence

import ufl
from ufl.mathfunctions import MathFunction

from rheoexport.aliases import Operand, Ufl
from rheoexport.flow_law import FlowLaw
from rheoexport.graph.expr import Expr, derivative
from rheoexport.graph.to_ufl import exp_of_low_degree
from rheoexport.quantities import RATE

_TINY = 1e-300  # keeps the logarithm of zero finite
_LEAST_RATE = 1e-12  # of the lowest trained one: keeps sqrt differentiable in ice at rest


class _HeldRoot(MathFunction):
    """A square root that UFL takes for a constant, through its hook for users' functions."""

    __slots__ = ()

    def __init__(self, square: Ufl) -> None:
        super().__init__("sqrt", square)

    def derivative(self) -> Ufl:
        return ufl.zero()

    def _ufl_expr_reconstruct_(self, square: Ufl) -> "_HeldRoot":
        return _HeldRoot(square)


def expanded(
    law: FlowLaw, known: Sequence[Expr], degree: int, rate: Ufl, parameters: Mapping[str, Operand]
) -> Ufl:
    """A function of the strain rate as UFL, exact in its first `degree` derivatives by that.

    Args:
        law: whose graph the function is built from.
        known: the function, and as many of its derivatives as are at hand.
        degree: of the series.
        rate: s in 1/s.
        parameters: by name, in the law's units.
    """
    series = list(known)
    while len(series) <= degree:
        series.append(derivative(series[-1], RATE))
    square = rate.ufl_operands[0] if isinstance(rate, ufl.classes.Sqrt) else rate * rate
    square += (_LEAST_RATE * law.domain[RATE][0]) ** 2
    held = _HeldRoot(square)
    step, result = ufl.sqrt(square) - held, ufl.zero()
    for k in range(degree, -1, -1):
        coefficient = law.to_ufl(series[k], {RATE: held, **parameters})
        result = _of_low_degree(coefficient) + step * result / (k + 1)
    return result


def _of_low_degree(x: Ufl) -> Ufl:
    """x itself, in a form that asks for no more quadrature points than Glen's law does."""
    if isinstance(x, ufl.classes.ConstantValue):
        return x
    return ufl.conditional(ufl.lt(x, 0), -1.0, 1.0) * exp_of_low_degree(ufl.ln(abs(x) + _TINY))
