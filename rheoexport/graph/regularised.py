"""The five outputs of a flow curve that is known in logarithms, and made finite at rest."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rheoexport.graph.expr import Expr, select, substitute, variable
from rheoexport.quantities import RATE

BELOW_RANGE = 1e-6
"""ε over the lowest trained strain rate. It changes stress in the range by 1e-12 at most."""
_AT_REST = 1e-8  # of s²/ε²: below this j = ψ s² is closer than a difference of integrals


class CurvePoint(NamedTuple):
    """log τ, d log τ / d log s, and 2 ∫ τ ds from any fixed lower limit."""

    log_stress: Expr
    slope: Expr
    integral: Expr


def unit_quadrature(count: int) -> list[tuple[float, float]]:
    """log t and the weight of each point for ∫₀¹ f(t) dt. With t = r⁴, powers of t become smooth.

    Args:
        count: of Gauss's points r.
    """
    nodes, widths = np.polynomial.legendre.leggauss(count)
    r = (nodes + 1) / 2
    return list(zip((4 * np.log(r)).tolist(), (2 * r**3 * widths).tolist(), strict=True))


def regularised(curve: Callable[[Expr], CurvePoint], epsilon: float) -> dict[str, Expr]:
    """ψ = τ(r)/r at r = sqrt(s² + ε²). Its stress rises wherever the curve's does.

    Args:
        curve: gives the point at log r.
        epsilon: ε, in the law's unit of strain rate.
    """
    s = variable(RATE)
    q = s * s / epsilon**2
    log_rate = (1 + q).log() / 2 + math.log(epsilon)
    log_stress, slope, integral = curve(log_rate)
    psi = (log_stress - log_rate).exp()
    (at_rest,) = substitute([integral], {RATE: 0.0})
    return {
        "psi": psi,
        "viscosity": psi / 2,
        "stress": psi * s,
        "tangent": psi * ((1 + slope * q) / (1 + q)),
        "potential": select(q, _AT_REST, psi * (s * s), integral - at_rest),
    }
