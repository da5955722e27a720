"""A slab on a slope."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rheoexport.aliases import Operand
from rheoexport.errors import InputError
from rheoexport.training.problems.constants import check_constants


@dataclass(frozen=True)
class Slab:
    """A layer on a slope: −d/dy (ψ u′/2) = f ρ g sin(slope), with a free surface at the top.

    Its forcing is the `slope`, in radians. The height y is measured from the bed. Holes that
    differ in `thickness`, `density` or `shape_factor` give those with their forcing too.

    Args:
        thickness: in m.
        density: ρ in kg/m³. Without one the problem is dimensionless, and ρg = 1.
        gravity: g in m/s².
        sliding: whether each case has an unknown basal speed, to be fitted along with the law.
        cells: the number of equal P1 elements.
        shape_factor: f, the share of the weight that the bed bears on a valley's centre line. The
            walls bear the rest: f is 1/2 in a semicircular channel.
    """

    thickness: float = 1.0
    density: float | None = None
    gravity: float = 9.81
    sliding: bool = False
    cells: int = 50
    shape_factor: float = 1.0

    name: ClassVar[str] = "slab"
    forcing: ClassVar[tuple[str, ...]] = ("slope",)
    by_case: ClassVar[tuple[str, ...]] = ("thickness", "density", "shape_factor")
    periodic: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_constants(self.name, vars(self), self.cells)
        if self.shape_factor > 1:
            raise InputError(
                f"slab: shape_factor is a share of the weight, at most 1, not {self.shape_factor}."
            )

    @property
    def length(self) -> float:
        """The extent of the domain along y, which is the thickness, in m."""
        return self.thickness

    @property
    def stress_unit(self) -> str:
        """The unit of stress: ``"Pa"``, or ``"1"`` if the problem is dimensionless."""
        return "1" if self.density is None else "Pa"

    def drives(self, y: np.ndarray, forcing: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """Return a list of one array: the driving force f ρ g sin(slope), by case and position.

        Args:
            y: the heights above the bed, in m.
            forcing: the ``slope`` of each case in radians, and any ``density`` or ``shape_factor``.
        """
        weight = (
            1.0 if self.density is None else forcing.get("density", self.density) * self.gravity
        )
        weight = weight * forcing.get("shape_factor", self.shape_factor)
        return [(weight * np.sin(forcing["slope"]))[:, None] * np.ones_like(y)]

    def force(self, u: Operand, drives: Sequence[Operand]) -> Operand:
        """Return the force per volume in N/m³: the first of the `drives`, for any velocity `u`."""
        return drives[0]

    def drag(self, u: np.ndarray, drives: Sequence[np.ndarray]) -> np.ndarray:
        """Return −∂ force / ∂u at the velocities `u`, which is zero for any `drives`."""
        return np.zeros_like(u)

    def rigid_speed(self, drives: Sequence[np.ndarray]) -> np.ndarray:
        """The speed of each case if the fluid could not deform."""
        return np.zeros(len(drives[0]))
