"""The closed-form laws. Each is an ordinary `Law`."""

import math
from collections.abc import Callable
from typing import Any

from rheoexport.errors import InputError
from rheoexport.format.build import build_file
from rheoexport.graph.carreau import carreau_sum
from rheoexport.graph.expr import lift, select, variable
from rheoexport.law import Law
from rheoexport.quantities import GAS_CONSTANT, RATE

__all__ = ["glen", "glen_normalised", "hibler", "viscous_plastic"]


def glen(*, n: float = 3.0, rate_factor: float | None = None) -> Law:
    """Glen's law in SI: s = A τⁿ.

    By default A is icepack's function of `temperature`, with activation energies of 60 kJ/mol
    below 263.15 K and 139 kJ/mol above. Given a `rate_factor` in Pa⁻ⁿ s⁻¹, the law has no
    parameter. It is regularised at 1e-20 1/s, far below any simulator's own regularisation.
    """
    _check_positive(n=n, rate_factor=1.0 if rate_factor is None else rate_factor)
    ranges = {RATE: (1e-15, 1e-5)}
    if rate_factor is not None:
        log_rate_factor: Any = math.log(rate_factor)
    elif n == 3:
        T = variable("temperature")
        cold = math.log(3.985e-13) - 60e3 / GAS_CONSTANT / T
        warm = math.log(1.916e3) - 139e3 / GAS_CONSTANT / T
        log_rate_factor = select(T, 263.15, cold, warm)
        ranges["temperature"] = (213.15, 273.15)
    else:
        raise InputError("the built-in rate factor holds for n = 3. Give rate_factor=... too.")
    constants = {"n": n, "rate_factor": rate_factor}
    return _power_law("glen", -log_rate_factor / n, 1e-20, 1 / n, "Pa", ranges, constants)


def glen_normalised() -> Law:
    """The dimensionless Glen's law of de Diego and Stadler, with `temperature` in K.

    ψ = exp(2405 (1/T − 1/273)) (s² + ε²)^(−1/3), with ε = 1e-8.
    """
    log_hardness = 2405.0 * (1 / variable("temperature") - 1 / 273.0)
    ranges = {RATE: (1e-10, 1e-2), "temperature": (253.0, 273.15)}
    return _power_law("glen-normalised", log_hardness, 1e-8, 1 / 3, "1", ranges, {"n": 3})


def viscous_plastic(
    *,
    strength: float = 2000.0,
    thickness: float = 2.0,
    eccentricity: float = 2.0,
    concentration_factor: float = 20.0,
    delta_min: float = 2.5e-6,
) -> Law:
    """The shear part of the viscous-plastic sea-ice law, as de Diego and Stadler write it.

    ψ = p / (2e) / sqrt(s² + (e Δ_min)²), where p = p* H exp(−C (1 − A)), A is `concentration`,
    p* the `strength` in Pa, H the `thickness` in m, e the `eccentricity` and Δ_min in 1/s.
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
    """The shear part of Hibler's law in its usual form: ψ = 2η = P / (e² Δ).

    In pure shear Δ² = 4s²/e² + Δ_min², so this is `viscous_plastic` with half the Δ_min.
    """
    return _sea_ice("hibler", eccentricity * delta_min / 2, dict(locals()))


def _sea_ice(name: str, epsilon: float, c: dict[str, float]) -> Law:
    _check_positive(**c)
    yield_stress = c["strength"] * c["thickness"] / (2 * c["eccentricity"])
    weakening = c["concentration_factor"] * (1 - variable("concentration"))
    ranges = {RATE: (1e-12, 1e-3), "concentration": (0.0, 1.0)}
    return _power_law(name, math.log(yield_stress) - weakening, epsilon, 0.0, "N/m", ranges, c)


def _power_law(
    name: str,
    log_hardness: Any,
    epsilon: float,
    m: float,
    stress_unit: str,
    ranges: dict[str, tuple[float, float]],
    constants: dict[str, Any],
) -> Law:
    """ψ = B (s² + ε²)^((m − 1)/2)."""
    psi_at_rest = lift(log_hardness + (m - 1) * math.log(epsilon)).exp()
    return Law(
        build_file(
            carreau_sum([(psi_at_rest, epsilon**2, m)]),
            name=name,
            units={"stress": stress_unit, "temperature": "K", "concentration": "1"},
            ranges=ranges,
            thickness=constants.get("thickness"),
            provenance={"model": "closed form", "constants": constants},
        )
    )


def _check_positive(**constants: float) -> None:
    for name, value in constants.items():
        if not 0 < value < math.inf:
            raise InputError(f"{name} must be positive and finite, not {value}.")


NAMED: dict[str, Callable[[], Law]] = {
    "glen": glen,
    "glen-normalised": glen_normalised,
    "viscous-plastic": viscous_plastic,
}
