"""Sea ice sheared by an ocean current."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rheoexport.aliases import Operand
from rheoexport.errors import InputError
from rheoexport.training.problems.constants import check_constants


def _hat(position: np.ndarray) -> np.ndarray:
    return 1 - np.abs(1 - 2 * position)


@dataclass(frozen=True)
class OceanShear:
    """A periodic strip of sea ice, dragged by an ocean current and perhaps by wind.

    −d/dy (ψ u′/2) = ρ_o C_o |u_o − u| (u_o − u) + ρ_a C_a |u_a| u_a

    Its forcing is the `ocean_speed` and a uniform `wind_speed` u_a, in m/s. Stresses are in N/m.

    Args:
        length: the strip's period, in m.
        thickness: of the ice that the stresses hold for, in m.
        water_density, air_density: ρ_o and ρ_a, in kg/m³.
        water_drag, air_drag: C_o and C_a.
        current: u_o over `ocean_speed`, as a function of y / length. By default a hat that peaks
            at 1 in the middle.
        cells: the number of equal P1 elements.
    """

    length: float = 100e3
    thickness: float = 2.0
    water_density: float = 1027.0
    water_drag: float = 3e-3
    air_density: float = 1.2
    air_drag: float = 1e-3
    current: Callable[[np.ndarray], np.ndarray] = _hat
    cells: int = 50

    name: ClassVar[str] = "ocean-shear"
    forcing: ClassVar[tuple[str, ...]] = ("ocean_speed", "wind_speed")
    by_case: ClassVar[tuple[str, ...]] = ()
    periodic: ClassVar[bool] = True
    sliding: ClassVar[bool] = False
    stress_unit: ClassVar[str] = "N/m"

    def __post_init__(self) -> None:
        check_constants(self.name, vars(self), self.cells)
        profile = np.asarray(self.current(np.linspace(0, 1, self.cells + 1)), dtype=float)
        if profile.shape != (self.cells + 1,) or not 0 < np.ptp(profile) < math.inf:
            raise InputError("ocean-shear: the current must be finite and vary across the strip.")

    def drives(self, y: np.ndarray, forcing: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """Return the ocean's velocity in m/s and the wind's stress in Pa, by case and position.

        Args:
            y: the positions across the strip, in m.
            forcing: the ``ocean_speed`` and the ``wind_speed`` of each case, in m/s.
        """
        wind = forcing["wind_speed"][:, None] * np.ones_like(y)
        ocean = forcing["ocean_speed"][:, None] * self.current(y / self.length)
        return [ocean, self.air_density * self.air_drag * np.abs(wind) * wind]

    def force(self, u: Operand, drives: Sequence[Operand]) -> Operand:
        """Return the force per area of the ocean and the wind on the ice, in Pa.

        Args:
            u: the velocity of the ice, in m/s.
            drives: the ocean's velocity and the wind's stress, as `drives` returns them.
        """
        ocean, wind_stress = drives
        return self.water_density * self.water_drag * abs(ocean - u) * (ocean - u) + wind_stress

    def drag(self, u: np.ndarray, drives: Sequence[np.ndarray]) -> np.ndarray:
        """Return −∂ force / ∂u in Pa s/m, for `u` and `drives` as in `force`."""
        return 2 * self.water_density * self.water_drag * np.abs(drives[0] - u)

    def rigid_speed(self, drives: Sequence[np.ndarray]) -> np.ndarray:
        """A start for Newton's method. The current itself is none: the drag's slope is 0 there."""
        return self.free_drift([drive.mean(axis=1) for drive in drives])

    def free_drift(self, drives: Sequence[np.ndarray]) -> np.ndarray:
        """The velocity at which the force vanishes, in m/s."""
        ocean, wind_stress = drives
        slip = np.sqrt(np.abs(wind_stress) / (self.water_density * self.water_drag))
        return np.asarray(ocean + np.sign(wind_stress) * slip)
