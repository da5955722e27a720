"""The shear part of the viscous-plastic laws for sea ice."""

import math

from rheoexport.graph.expr import variable
from rheoexport.law import Law
from rheoexport.laws.power_law import check_positive, power_law
from rheoexport.quantities import RATE

RANGES = {RATE: (1e-12, 1e-3), "concentration": (0.0, 1.0)}
"""Where a viscous-plastic law holds."""


def viscous_plastic(
    *,
    strength: float = 2000.0,
    thickness: float = 2.0,
    eccentricity: float = 2.0,
    concentration_factor: float = 20.0,
    delta_min: float = 2.5e-6,
) -> Law:
    """The shear part of the viscous-plastic sea-ice law, as de Diego and Stadler write it.

    ψ = p / (2e) / sqrt(s² + (e Δ_min)²) in N s/m, where p = p* H exp(−C (1 − A)) and A is the
    law's parameter `concentration`.

    Args:
        strength: p*, in Pa.
        thickness: H, in m.
        eccentricity: e, of the yield ellipse.
        concentration_factor: C.
        delta_min: Δ_min, in 1/s.
    """
    return _sea_ice("viscous-plastic", eccentricity * delta_min, dict(locals()))


def hibler(
    *,
    strength: float = 27500.0,
    thickness: float = 1.0,
    eccentricity: float = 2.0,
    concentration_factor: float = 20.0,
    delta_min: float = 2e-9,
) -> Law:
    """The shear part of Hibler's law in its usual form: ψ = 2η = P / (e² Δ), in N s/m.

    P = p* H exp(−C (1 − A)), and A is the law's parameter `concentration`. In pure shear
    Δ² = 4s²/e² + Δ_min², so this is `viscous_plastic` with half the Δ_min.

    Args:
        strength: p*, in Pa.
        thickness: H, in m.
        eccentricity: e, of the yield ellipse.
        concentration_factor: C.
        delta_min: Δ_min, in 1/s.
    """
    return _sea_ice("hibler", eccentricity * delta_min / 2, dict(locals()))


def _sea_ice(name: str, epsilon: float, c: dict[str, float]) -> Law:
    check_positive(**c)
    yield_stress = c["strength"] * c["thickness"] / (2 * c["eccentricity"])
    weakening = c["concentration_factor"] * (1 - variable("concentration"))
    equation = [
        f"tau = {yield_stress:.6g} * exp(-{c['concentration_factor']:.6g} * (1 - concentration)) "
        f"* s / sqrt(s^2 + {epsilon:.6g}^2)"
    ]
    log_hardness = math.log(yield_stress) - weakening
    return power_law(name, log_hardness, epsilon, 0.0, "N/m", RANGES, c, equation)
