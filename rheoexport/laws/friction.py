"""The published sliding laws, as functions of the speed u in m/s that give the basal stress in Pa.

They run on numbers and on symbols. So the same definition gives a law with known constants, and
a formula whose constants are fitted. The docstring of each is its equation.
"""

from collections.abc import Callable

import numpy as np

from rheoexport.aliases import Operand

_AFLOAT = 1.0  # Pa: an effective pressure near this or below is rounded, so that it stays positive


def _positive(pressure: Operand) -> Operand:
    """(N + sqrt(N² + 4δ²)) / 2, which is N to one part in a million above 1 kPa."""
    larger = (np.abs(pressure) + np.hypot(pressure, 2 * _AFLOAT)) / 2
    return np.where(pressure < 0, _AFLOAT**2 / larger, larger)


def weertman(speed: Operand, m: Operand, friction_coefficient: Operand) -> Operand:
    """tau = friction_coefficient * u^(1/m)"""
    return friction_coefficient * speed ** (1 / m)


def regularised_coulomb(
    speed: Operand, m: Operand, limiting_stress: Operand, threshold_speed: Operand
) -> Operand:
    """tau = limiting_stress * (u / (u + threshold_speed))^(1/m)"""
    return limiting_stress * np.exp(-np.log1p(threshold_speed / speed) / m)


def budd(
    speed: Operand,
    m: Operand,
    pressure_exponent: Operand,
    budd_coefficient: Operand,
    effective_pressure: Operand,
) -> Operand:
    """tau = budd_coefficient * u^(1/m) * effective_pressure^pressure_exponent"""
    return budd_coefficient * speed ** (1 / m) * _positive(effective_pressure) ** pressure_exponent


def schoof(
    speed: Operand,
    m: Operand,
    coulomb_coefficient: Operand,
    sliding_coefficient: Operand,
    effective_pressure: Operand,
) -> Operand:
    """tau = limit * (u / (u + sliding_coefficient * limit^m))^(1/m)
    limit = coulomb_coefficient * effective_pressure
    """
    limit = coulomb_coefficient * _positive(effective_pressure)
    return regularised_coulomb(speed, m, limit, sliding_coefficient * limit**m)


FRICTION: dict[str, Callable[..., Operand]] = {
    "weertman": weertman,
    "regularised-coulomb": regularised_coulomb,
    "budd": budd,
    "schoof": schoof,
}
"""By name."""
