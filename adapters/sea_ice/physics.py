"""The constants of the momentum balance of sea ice."""

import math
from dataclasses import dataclass

from rheoexport.errors import InputError

_RIGHT_ANGLE = 90.0  # degrees: a drag that is turned further would push


@dataclass(frozen=True)
class Physics:
    """Constants of the momentum balance. The drag defaults are those of `OceanShear`.

    Args:
        ice_density: ρ in kg/m³.
        water_density: ρ_o in kg/m³.
        water_drag: C_o in the stress ρ_o C_o |u_o − u| (u_o − u).
        air_density: ρ_a in kg/m³.
        air_drag: C_a in the stress ρ_a C_a |u_a| u_a.
        coriolis: f in 1/s. The force acts on the velocity relative to the ocean, whose tilt
            balances the rest.
        momentum_advection: whether to add ρH (u·∇)u, which sea-ice models usually neglect.
        weighted_drag: whether both drags are multiplied by the concentration, as in CICE.
        turning_degrees: by which the ocean's drag is turned anticlockwise from u_o − u. Older
            models use 25 in the north and −25 in the south.
    """

    ice_density: float = 900.0
    water_density: float = 1027.0
    water_drag: float = 3e-3
    air_density: float = 1.2
    air_drag: float = 1e-3
    coriolis: float = 0.0
    momentum_advection: bool = False
    weighted_drag: bool = False
    turning_degrees: float = 0.0

    def __post_init__(self) -> None:
        if not abs(self.turning_degrees) < _RIGHT_ANGLE:
            raise InputError(
                f"turning_degrees lies between -90 and 90, not {self.turning_degrees}."
            )
        for name in ("ice_density", "water_density", "water_drag", "air_density", "air_drag"):
            if not 0 < getattr(self, name) < math.inf:
                raise InputError(f"{name} must be positive, not {getattr(self, name)}.")
