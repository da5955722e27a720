"""Glen's law for glacier ice, with each of the standard rate factors.

Temperature is in K, and relative to pressure melting: ice at its melting point has 273.15 K.
"""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence

from rheoexport.errors import InputError
from rheoexport.graph.activations import smaller
from rheoexport.graph.expr import Expr, Scalar, clip, select, variable
from rheoexport.law import Law
from rheoexport.laws.power_law import check_positive, power_law
from rheoexport.quantities import GAS_CONSTANT, RATE, Ranges
from rheoexport.units import YEAR

PISM_GAS_CONSTANT = 8.31441
"""In J / (mol K). The published prefactors go with this older value."""
MELTING = 273.15
ICE_RANGES = {RATE: (1e-15, 1e-5), "temperature": (213.15, MELTING)}

_REGULARISATION = 1e-20  # 1/s, far below any simulator's own
_TRANSITION = 263.15  # K, where the activation energy changes
_PLAUSIBLE_RATES = (1e-16, 1e-5)  # 1/s at 100 kPa: ice has 1e-12 to 1e-8, at −50 to 0 °C
_MOST_WATER = 0.01  # wetter ice has not been measured, so its softening stops here
_CUFFEY_PATERSON = {  # A in 1e-26 Pa⁻³ s⁻¹, by °C
    -50: 0.26,
    -45: 0.52,
    -40: 1.0,
    -35: 2.0,
    -30: 3.7,
    -25: 6.8,
    -20: 12,
    -15: 21,
    -10: 35,
    -5: 93,
    -2: 170,
    0: 240,
}


def glen(*, n: float = 3.0, rate_factor: float | None = None) -> Law:
    """Glen's law in SI: s = A τⁿ, regularised at 1e-20 1/s.

    Args:
        n: the exponent. One other than 3 needs a `rate_factor`.
        rate_factor: A in Pa⁻ⁿ s⁻¹; the law then has no parameter. By default A is icepack's
            function of `temperature` in K, with activation energies of 60 kJ/mol below 263.15 K
            and 139 kJ/mol above.
    """
    check_positive(n=n, rate_factor=1.0 if rate_factor is None else rate_factor)
    constants = {"n": n, "rate_factor": rate_factor}
    if rate_factor is not None:
        _warn_if_no_ice(n, rate_factor)
        ranges, equation = {RATE: ICE_RANGES[RATE]}, [f"A = {rate_factor:.6g}"]
        return _glen("glen", math.log(rate_factor), equation, ranges, n, constants)
    if n != 3:
        raise InputError("the built-in rate factor holds for n = 3. Give rate_factor=... too.")
    log_rate_factor, equation = _two_energies(3.985e-13, 1.916e3, GAS_CONSTANT)
    return _glen("glen", log_rate_factor, equation, constants=constants)


def _warn_if_no_ice(n: float, rate_factor: float) -> None:
    low, high = map(math.log10, _PLAUSIBLE_RATES)
    decade = math.log10(rate_factor) + 5 * n
    if not low < decade < high:
        warnings.warn(
            f"no ice has this rate factor: {rate_factor:g} Pa^-{n:g} s^-1 gives a strain rate of "
            f"about 1e{decade:.0f} 1/s at 100 kPa. If it is in icepack's MPa and years, divide it "
            f"by {YEAR:.6g} * 1e6**{n:g}.",
            stacklevel=3,
        )


def paterson_budd(*, water: bool = False) -> Law:
    """Return Glen's law s = A τ³ with the rate factor of Paterson and Budd (1982), as in PISM.

    The law's parameter `temperature` is T, in K.

    A = 3.61e-13 exp(−60e3/RT) below 263.15 K, and 1.73e3 exp(−139e3/RT) above, in Pa⁻³ s⁻¹.

    Args:
        water: whether it also takes `water_fraction`, w. After Lliboutry and Duval (1985), A is
            then multiplied by 1 + 181.25 w, with w at most 0.01.
    """
    if not isinstance(water, bool):
        raise InputError(
            "water is True or False. Its amount is the law's parameter water_fraction."
        )
    log_rate_factor, equation = _two_energies(3.61e-13, 1.73e3, PISM_GAS_CONSTANT)
    if not water:
        return _glen("paterson-budd", log_rate_factor, equation)
    softening = 1 + 181.25 * clip(variable("water_fraction"), 0.0, _MOST_WATER)
    wet = f"A = dry * (1 + 181.25 * min(water_fraction, {_MOST_WATER}))"
    equation = [wet, equation[0].replace("A =", "dry ="), *equation[1:]]
    ranges = ICE_RANGES | {"water_fraction": (0.0, _MOST_WATER)}
    return _glen("paterson-budd-water", log_rate_factor + softening.log(), equation, ranges)


def cuffey_paterson() -> Law:
    """Return Glen's law s = A τ³ with the rate factors tabulated by Cuffey and Paterson (2010).

    The law's parameter `temperature` is T, in K. The table runs from −50 to 0 °C. Between its
    values, and beyond its ends, log A is linear in 1/T.
    """
    T = variable("temperature")
    table = [(MELTING + celsius, math.log(A * 1e-26)) for celsius, A in _CUFFEY_PATERSON.items()]
    pieces = [
        (cold, low + (high - low) * (1 / T - 1 / cold) / (1 / warm - 1 / cold))
        for (cold, low), (warm, high) in itertools.pairwise(table)
    ]
    log_rate_factor = pieces[0][1]
    for cold, piece in pieces[1:]:
        log_rate_factor = select(T, cold, log_rate_factor, piece)
    values = ", ".join(f"{A * 1e-26:.2g} at {c} degC" for c, A in _CUFFEY_PATERSON.items())
    ranges = ICE_RANGES | {"temperature": (table[0][0], MELTING)}
    return _glen("cuffey-paterson", log_rate_factor, [f"A is {values}"], ranges)


def hooke() -> Law:
    """Return Glen's law s = A τ³ with the rate factor of Hooke (1981), as in PISM.

    The law's parameter `temperature` is T, in K.

    A = 4.42165e-9 exp(−78.8e3/RT + 3 · 0.16612 (273.39 − T)^−1.17), in Pa⁻³ s⁻¹. That grows without
    bound just above the melting point, so warmer ice counts as melting.
    """
    T = smaller(variable("temperature"), MELTING)
    near_melting = 3 * 0.16612 * (273.39 - T) ** -1.17
    log_rate_factor = math.log(4.42165e-9) - 78.8e3 / PISM_GAS_CONSTANT / T + near_melting
    equation = [
        "A = 4.42165e-9 * exp(-78.8e3 / (R * temperature) "
        "+ 3 * 0.16612 * (273.39 - temperature)^-1.17)",
        f"R = {PISM_GAS_CONSTANT}",
    ]
    return _glen("hooke", log_rate_factor, equation)


def glen_normalised() -> Law:
    """The dimensionless Glen's law of de Diego and Stadler, with `temperature` in K.

    ψ = exp(2405 (1/T − 1/273)) (s² + ε²)^(−1/3), with ε = 1e-8.
    """
    log_hardness = 2405.0 * (1 / variable("temperature") - 1 / 273.0)
    ranges = {RATE: (1e-10, 1e-2), "temperature": (253.0, 273.15)}
    equation = ["tau = exp(2405 * (1/temperature - 1/273)) * s * (s^2 + 1e-16)^(-1/3)"]
    return power_law("glen-normalised", log_hardness, 1e-8, 1 / 3, "1", ranges, {"n": 3}, equation)


def _two_energies(cold: float, warm: float, gas_constant: float) -> tuple[Expr, list[str]]:
    """log A, and A as text, from the prefactors of 60 kJ/mol in cold ice and 139 kJ/mol in warm."""
    T = variable("temperature")
    below = math.log(cold) - 60e3 / gas_constant / T
    above = math.log(warm) - 139e3 / gas_constant / T
    return select(T, _TRANSITION, below, above), [
        f"A = {cold:g} * exp(-60e3 / (R * temperature)) if temperature < {_TRANSITION} "
        f"else {warm:g} * exp(-139e3 / (R * temperature))",
        f"R = {gas_constant}",
    ]


def _glen(
    name: str,
    log_rate_factor: Scalar,
    rate_factor_text: Sequence[str],
    ranges: Ranges = ICE_RANGES,
    n: float = 3.0,
    constants: Mapping[str, float | None] | None = None,
) -> Law:
    equation = [f"s = A * tau^{n:g}", *rate_factor_text]
    log_hardness, constants = -log_rate_factor / n, constants or {"n": n}
    return power_law(name, log_hardness, _REGULARISATION, 1 / n, "Pa", ranges, constants, equation)
