"""Shapes of yield curves, each given by its effective strain rate g(s, x).

s is the shear strain rate and x = κ div u. Each g is convex, doubles when s and x both double, and
equals s in pure shear and |x| in pure convergence. In plastic flow the stress is τ times the
gradient of g, so g is the support function of the yield curve, and the flow is normal to the curve.
"""

import math
from collections.abc import Callable

import ufl

from rheoexport.aliases import Operand, Ufl

Shape = Callable[[Ufl, Ufl], Ufl]


def ellipse(s: Ufl, x: Ufl) -> Ufl:
    """g = sqrt(s² + x²), as in Hibler (1979).

    Args:
        s, x: the shear strain rate and κ div u, in 1/s.
    """
    return ufl.sqrt(s * s + x * x)


def teardrop(s: Ufl, x: Ufl) -> Ufl:
    """The teardrop of Zhang and Rothrock (2005), in the form that MITgcm has.

    Its points are (t² − 1, t (3 − t²) / 2), from t = 0 in compression to a corner at t = √3 in
    tension. g is the largest value of x (t² − 1) + s t (3 − t²) / 2.

    Args:
        s, x: the shear strain rate and κ div u, in 1/s.
    """
    corner = math.sqrt(3) * s
    t_over_s = 3 / ufl.max_value(ufl.sqrt(4 * (x * x) + 9 * (s * s)) - 2 * x, corner)
    t_squared = t_over_s * t_over_s * (s * s)
    smooth = x * (t_squared - 1) + (s * s) * t_over_s * (3 - t_squared) / 2
    return ufl.conditional(ufl.lt(2 * x, corner), smooth, 2 * x)


def free_form(compression: Operand, tension: Operand, reach: Operand) -> Shape:
    """g⁴ = s⁴ + 2ρ s² y² + y⁴, with y = x in convergence and y = `reach` x in divergence.

    Each side has its own ρ = 3w / (2 + w). g is convex for any ρ from 0 to 3, and so for any
    positive weight w. With all three arguments 1 it is the ellipse.

    Args:
        compression, tension: the w of each side. Below 1 that side is more pointed than an
            ellipse, and above 1 it is more square.
        reach: the length of the curve's tensile side, over that of its compressive side.
    """

    def shape(s: Ufl, x: Ufl) -> Ufl:
        closing, q = ufl.lt(x, 0), s * s
        fullness = ufl.conditional(closing, *(3 * w / (2 + w) for w in (compression, tension)))
        y_squared = ufl.conditional(closing, 1.0, reach * reach) * (x * x)
        return ufl.sqrt(ufl.sqrt(q * q + 2 * fullness * q * y_squared + y_squared * y_squared))

    return shape
