"""The drag of the ocean and the air."""

import math

import firedrake as fd

from rheoexport.adapters.sea_ice.physics import Physics
from rheoexport.aliases import Ufl

_SLIP_FLOOR = 1e-6  # m/s: keeps the drag's slope positive where ice drifts with the ocean
_LEAST_COVER = 1e-3  # in a weighted drag, so that open water still has a velocity


def drag(c: Physics, slip: Ufl, wind: Ufl, concentration: Ufl) -> Ufl:
    """Of the ocean and the air together, in N/m².

    Args:
        c: the constants.
        slip: the ocean's velocity less the ice's, in m/s.
        wind: in m/s.
        concentration: from 0 to 1.
    """
    turned, angle = slip, math.radians(c.turning_degrees)
    if angle:
        turned = fd.Constant(math.cos(angle)) * slip + fd.Constant(math.sin(angle)) * fd.perp(slip)
    speed = fd.sqrt(fd.inner(slip, slip) + _SLIP_FLOOR**2)
    force = fd.Constant(c.water_density * c.water_drag) * speed * turned
    force += fd.Constant(c.air_density * c.air_drag) * fd.sqrt(fd.inner(wind, wind)) * wind
    return fd.max_value(concentration, _LEAST_COVER) * force if c.weighted_drag else force
