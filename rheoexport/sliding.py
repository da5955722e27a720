"""Sliding laws: the basal stress τ in Pa from the sliding speed u in m/s. Each is a `Law`.

All constants are in SI, so divide a speed in m/a by 31,557,600. Stress must rise with speed, and
laws that weaken as the ice speeds up are not covered.
"""

import inspect
import warnings
from collections.abc import Callable, Mapping
from functools import partial

from rheoexport.aliases import Operand
from rheoexport.kinds import SLIDING
from rheoexport.law import Law
from rheoexport.laws.formula import law_of
from rheoexport.laws.friction import FRICTION
from rheoexport.laws.power_law import check_positive
from rheoexport.quantities import Ranges
from rheoexport.units import YEAR

__all__ = ["budd", "from_formula", "regularised_coulomb", "schoof", "weertman"]

_RANGES = {"speed": (1e-3 / YEAR, 1e5 / YEAR), "effective_pressure": (0.0, 4.5e7)}  # to 5 km of ice


def weertman(m: float, stress: float, speed: float) -> Law:
    """Return Weertman's sliding law, τ = stress (u / speed)^(1/m), for the sliding speed u.

    Args:
        m: the exponent, which is usually 3.
        stress: the basal stress at the reference speed, in Pa.
        speed: the reference speed, in m/s.
    """
    check_positive(m=m, stress=stress, speed=speed)
    return _named("weertman", m=m, friction_coefficient=stress / speed ** (1 / m))


def regularised_coulomb(m: float, stress: float, speed: float) -> Law:
    """Return the regularised Coulomb sliding law, τ = stress (u / (u + speed))^(1/m).

    It is Weertman's law at low sliding speeds u, and tends to a constant stress at high speeds.

    Args:
        m: the exponent at low speeds.
        stress: the limiting stress, in Pa.
        speed: the threshold speed between the two regimes, in m/s.
    """
    check_positive(m=m, stress=stress, speed=speed)
    if speed > _RANGES["speed"][1]:
        message = f"the threshold speed is {speed:g} m/s. If you meant m/a, divide by {YEAR:.0f}."
        warnings.warn(message, stacklevel=2)
    return _named("regularised-coulomb", m=m, limiting_stress=stress, threshold_speed=speed)


def budd(m: float, stress: float, speed: float, effective_pressure: float, q: float = 1.0) -> Law:
    """Return Budd's sliding law, τ = stress (u / speed)^(1/m) (N / effective_pressure)^q.

    Here u is the sliding speed, and N is the law's parameter `effective_pressure`, in Pa.

    Args:
        m: the exponent of the speed.
        stress: the basal stress at the reference speed and effective pressure, in Pa.
        speed: the reference speed, in m/s.
        effective_pressure: the reference effective pressure, in Pa.
        q: the exponent of the effective pressure.
    """
    check_positive(m=m, stress=stress, speed=speed, effective_pressure=effective_pressure, q=q)
    coefficient = stress / speed ** (1 / m) / effective_pressure**q
    return _named("budd", m=m, pressure_exponent=q, budd_coefficient=coefficient)


def schoof(m: float, coulomb_coefficient: float, sliding_coefficient: float) -> Law:
    """Schoof's law, τ = C N (u / (u + A_s (C N)^m))^(1/m).

    The law's parameter `effective_pressure` is N, in Pa.

    Args:
        m: the exponent at low speeds.
        coulomb_coefficient: C, the largest ratio of stress to effective pressure.
        sliding_coefficient: A_s in m s⁻¹ Pa⁻ᵐ. At low speeds u = A_s τᵐ.
    """
    constants = {
        "coulomb_coefficient": coulomb_coefficient,
        "sliding_coefficient": sliding_coefficient,
    }
    check_positive(m=m, **constants)
    return _named("schoof", m=m, **constants)


def from_formula(
    function: Callable[..., Operand],
    ranges: Ranges,
    *,
    gives: str | None = None,
    units: Mapping[str, str] | None = None,
    name: str = "formula",
) -> Law:
    """A sliding law from a Python function: τ(u, λ), or u(τ, λ).

    It is checked against the function, and refused unless stress is positive and rises with speed.

    Args:
        function: of ``speed`` or of ``stress``, and then of the parameters by name, all in SI.
            Write it with arithmetic and numpy, and use `np.where` in place of ``if``.
        ranges: where it holds: the ends of ``speed``, and of each parameter.
        gives: ``"stress"`` or ``"speed"``. By default, what the first argument is not.
        units: those of the parameters. `effective_pressure` is in Pa, and temperature in K; any
            other is a plain number by default.
        name: the law's name in its file.
    """
    return law_of(SLIDING, function, ranges, gives, units or {}, name)


def _named(name: str, **constants: float) -> Law:
    function = FRICTION[name]
    ranges = {x: ends for x, ends in _RANGES.items() if x in inspect.signature(function).parameters}
    lines = [
        *(inspect.getdoc(function) or "").splitlines(),
        *(f"{k} = {x:.6g}" for k, x in constants.items()),
    ]
    record = {"model": "closed form", "formula": name, "constants": constants, "equation": lines}
    return law_of(
        SLIDING, partial(function, **constants), ranges, None, {}, name, provenance=record
    )
