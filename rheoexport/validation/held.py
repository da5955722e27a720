"""Parameters that are held at one value while two laws are compared."""

import math
import re
from collections.abc import Mapping

from rheoexport.errors import InputError
from rheoexport.law import Law
from rheoexport.units import convert

Held = Mapping[str, float]
"""The value of each held parameter, in the unit of the laws that have it."""

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_PLAUSIBLE_KELVIN = 100.0  # a bare temperature up to this is far more likely in Celsius


def held_values(law: Law, reference: Law, given: Mapping[str, float | str]) -> dict[str, float]:
    """Read the user's values, and warn of any outside a trained range.

    Args:
        law, reference: the two laws. Each value must be for a parameter of one, or of both.
        given: numbers in the parameter's unit, or text such as ``"-10degC"``.
    """
    held = {}
    for name, value in given.items():
        owners = [each for each in (law, reference) if name in each.parameters]
        if not owners:
            known = ", ".join(sorted({*law.parameters, *reference.parameters})) or "none"
            raise InputError(f"--set {name}: neither law has that parameter. They have {known}.")
        try:
            held[name] = _read(str(value), owners[0], name)
        except InputError as error:
            raise InputError(f"--set {name}={value}: {error}") from None
        for owner in owners:
            owner.check_range(name, held[name])
    return held


def held_ranges(law: Law, held: Held) -> dict[str, tuple[float, float]]:
    """The law's trained ranges, with that of each held parameter shrunk to its value.

    Args:
        law: the law, which need not have the held parameters.
        held: their values.
    """
    return law.ranges | {name: (x, x) for name, x in held.items() if name in law.parameters}


def _read(text: str, law: Law, name: str) -> float:
    match, unit = _NUMBER_AND_UNIT.fullmatch(text), law.units[name]
    if not match or not math.isfinite(float(match[1])):
        raise InputError(f"give one number, in [{unit}] or followed by its unit.")
    value = float(convert(float(match[1]), match[2] or unit, unit))
    if unit == "K" and not match[2] and value <= _PLAUSIBLE_KELVIN and value < law.ranges[name][0]:
        raise InputError(f"a bare number is in kelvin. For Celsius, write {match[1]}degC.")
    if unit == "K" and value <= 0:
        raise InputError("that is not above absolute zero. Check its unit.")
    return value
