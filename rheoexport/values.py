"""A number that a user typed, with or without its unit."""

import math
import re

from rheoexport.errors import InputError
from rheoexport.units import convert

NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_PLAUSIBLE_KELVIN = 100.0  # a bare temperature up to this is far more likely in Celsius


def read_value(
    name: str, given: str | float, unit: str, lowest: float = math.inf, flag: str = "--set"
) -> float:
    """The value of ``--set name=given``, in `unit`.

    Args:
        name: for the error.
        given: a number in `unit`, or text such as ``"-10degC"``.
        unit: that of the result.
        lowest: for a temperature, the lowest that was trained on, in K.
        flag: the option that gave it, for the error.
    """
    try:
        return _read(str(given), unit, lowest)
    except InputError as error:
        raise InputError(f"{flag} {name}={given}: {error}") from None


def _read(text: str, unit: str, lowest: float) -> float:
    match = NUMBER_AND_UNIT.fullmatch(text)
    if not match or not math.isfinite(float(match[1])):
        raise InputError(f"give one number, in [{unit}] or followed by its unit.")
    value = float(convert(float(match[1]), match[2] or unit, unit))
    if unit == "K" and not match[2] and value <= _PLAUSIBLE_KELVIN and max(value, 0) < lowest:
        raise InputError(f"a bare number is in kelvin. For Celsius, write {match[1]}degC.")
    if unit == "K" and value <= 0 < lowest:
        raise InputError("that is not above absolute zero. Check its unit.")
    return value
