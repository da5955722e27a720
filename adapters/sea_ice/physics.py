"""The assumptions that turn a shear law into a sea-ice model."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import ufl

from rheoexport.aliases import Ufl
from rheoexport.errors import InputError

_RIGHT_ANGLE = 90.0  # degrees: a drag that is turned further would push


@dataclass(frozen=True)
class Closure:
    """What a shear law leaves open: the resistance to divergence, and the pressure.

    The law is evaluated at s_eff² = s² + κ² (div u)², which gives the stress
    σ = (H / H_law) ψ(s_eff) (S + 2κ² div u I) − p I.

    Args:
        kappa: κ, the weight of divergence against shear.
        pressure: gives p in N/m from UFL for the thickness H in m and the concentration A.
        replacement: whether p is at most 2κ times the law's stress. It then vanishes at rest, and
            ice that only diverges has no stress. With a viscous-plastic law this is Hibler's
            replacement pressure.
    """

    kappa: float
    pressure: Callable[[Ufl, Ufl], Ufl]
    replacement: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.kappa < math.inf:
            raise InputError(f"kappa must be positive, not {self.kappa}.")

    @staticmethod
    def viscous_plastic(
        strength: float = 2000.0,
        eccentricity: float = 2.0,
        concentration_factor: float = 20.0,
        *,
        replacement: bool = False,
    ) -> "Closure":
        """That of de Diego and Stadler: κ = e, and p = p* H exp(−C (1 − A)).

        Args:
            strength: p* in Pa.
            eccentricity: e, of the yield ellipse.
            concentration_factor: C.
            replacement: whether the pressure vanishes at rest.
        """
        return Closure(
            eccentricity,
            lambda H, A: strength * H * ufl.exp(-concentration_factor * (1 - A)),
            replacement,
        )

    @staticmethod
    def hibler(
        strength: float = 27500.0,
        eccentricity: float = 2.0,
        concentration_factor: float = 20.0,
        *,
        replacement: bool = False,
    ) -> "Closure":
        """Hibler's usual form: κ = e/2, and p = P/2 with P = P* H exp(−C (1 − A)).

        Args:
            strength: P* in Pa.
            eccentricity: e, of the yield ellipse.
            concentration_factor: C.
            replacement: whether the pressure vanishes at rest.
        """
        return Closure.viscous_plastic(
            strength / 2, eccentricity / 2, concentration_factor, replacement=replacement
        )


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
