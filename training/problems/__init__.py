"""The steady one-dimensional flows that velocity data can come from.

Both are −d/dy (ψ(s) u′/2) = f(u, y) with s = |u′|/2, on `cells` equal P1 elements. A problem
states its force once, in arithmetic that both numpy and UFL understand.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from rheoexport.errors import InputError


def _check_constants(problem: Any) -> None:
    for field in fields(problem):
        value = getattr(problem, field.name)
        if type(value) is not bool and isinstance(value, int | float) and not 0 < value < math.inf:
            raise InputError(f"{problem.name}: {field.name} must be positive, not {value}.")
    if problem.cells < 3 or problem.cells != int(problem.cells):
        raise InputError(f"{problem.name}: cells must be a whole number, at least 3.")


@dataclass(frozen=True)
class Slab:
    """A slab on a `slope` (radians), with no slip at y = 0 and a free surface at y = `thickness`.

    With a `density` (kg/m³) the problem is in SI. Without one it is dimensionless, and ρg = 1.
    With `sliding`, each case has an unknown basal speed, which is fitted along with the law.
    """

    thickness: float = 1.0
    density: float | None = None
    gravity: float = 9.81
    sliding: bool = False
    cells: int = 50

    name: ClassVar[str] = "slab"
    forcing: ClassVar[tuple[str, ...]] = ("slope",)
    periodic: ClassVar[bool] = False

    def __post_init__(self) -> None:
        _check_constants(self)

    @property
    def length(self) -> float:
        return self.thickness

    @property
    def stress_unit(self) -> str:
        return "1" if self.density is None else "Pa"

    def drives(self, y: np.ndarray, forcing: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """The given fields that the force depends on, by case and position."""
        weight = 1.0 if self.density is None else self.density * self.gravity
        return [weight * np.sin(forcing["slope"])[:, None] * np.ones_like(y)]

    def force(self, u: Any, drives: Sequence[Any]) -> Any:
        return drives[0]


def _hat(position: np.ndarray) -> np.ndarray:
    return 1 - np.abs(1 - 2 * position)


@dataclass(frozen=True)
class OceanShear:
    """A periodic strip of sea ice, dragged by an ocean current and perhaps by wind. In SI.

    The current is `ocean_speed` × `current(y / length)`, by default a hat that peaks at 1 in the
    middle. `wind_speed` is uniform. Stresses are in N/m and hold for ice of this `thickness`.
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
    periodic: ClassVar[bool] = True
    sliding: ClassVar[bool] = False
    stress_unit: ClassVar[str] = "N/m"

    def __post_init__(self) -> None:
        _check_constants(self)
        profile = np.asarray(self.current(np.linspace(0, 1, self.cells + 1)), dtype=float)
        if profile.shape != (self.cells + 1,) or not 0 < np.ptp(profile) < math.inf:
            raise InputError("ocean-shear: the current must be finite and vary across the strip.")

    def drives(self, y: np.ndarray, forcing: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        wind = forcing["wind_speed"][:, None] * np.ones_like(y)
        ocean = forcing["ocean_speed"][:, None] * self.current(y / self.length)
        return [ocean, self.air_density * self.air_drag * np.abs(wind) * wind]

    def force(self, u: Any, drives: Sequence[Any]) -> Any:
        ocean, wind_stress = drives
        return self.water_density * self.water_drag * abs(ocean - u) * (ocean - u) + wind_stress

    def drag(self, u: np.ndarray, drives: Sequence[np.ndarray]) -> np.ndarray:
        """−∂f/∂u."""
        return 2 * self.water_density * self.water_drag * np.abs(drives[0] - u)

    def rigid_speed(self, drives: Sequence[np.ndarray]) -> np.ndarray:
        """A start for Newton's method. The current itself is none: the drag's slope is 0 there."""
        ocean, wind_stress = (drive.mean(axis=1) for drive in drives)
        slip = np.sqrt(np.abs(wind_stress) / (self.water_density * self.water_drag))
        return ocean + np.sign(wind_stress) * slip


Problem = Slab | OceanShear
PROBLEMS: dict[str, type[Problem]] = {Slab.name: Slab, OceanShear.name: OceanShear}
