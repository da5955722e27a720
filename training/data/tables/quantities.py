"""Numbers in SI, from the unit that a header, a cell or a flag gives them."""

import numpy as np

from rheoexport import units
from rheoexport.errors import InputError
from rheoexport.training.data.tables.headers import is_readable, resolve_unit
from rheoexport.training.data.tables.numbers import numbers, parse
from rheoexport.training.data.tables.options import Options
from rheoexport.training.data.tables.vocabulary import ROLES

Quantity = tuple[np.ndarray, str | None]
"""Values in SI with their SI unit, or as they were typed with None."""

_SURELY_KELVIN = 200.0  # few tests are run below 200 K, or above 200 °C without saying so


def to_si(
    name: str, values: np.ndarray, unit: str | None, place: str, options: Options
) -> Quantity:
    """The `values` of `name`, found at `place` in `unit`.

    ``--unit`` serves the columns that lack a readable unit. If there are none, it overrides.
    """
    given, readable = options.units.get(name), is_readable(unit, name)
    if not given or (readable and name in options.unitless):
        return _in_si(name, values, unit, place, options)
    options.use("--unit", name)
    if unit and given != unit:
        text = f"{name} is read in [{given}] as asked, though {place} says [{unit}]."
        options.note(text)
        if readable and not same_unit(name, given, unit):
            options.warn(text)
    return _in_si(name, values, given, place, options)


def setting(name: str, text: object, options: Options) -> Quantity:
    """The one value that ``--set name=text`` stands for."""
    place = f"--set {name}={text}"
    match = parse(text)
    if not match or "," in match["digits"]:
        raise InputError(
            f"{place}: give a number with a decimal point, and a unit if any: 25.5degC."
        )
    values, unit = numbers([str(text)], ".", lambda i: place)
    if unit:
        return _in_si(name, values, unit, place, options)
    return to_si(name, values, None, place, options)


def same_unit(name: str, first: str, second: str) -> bool:
    """Whether two spellings of a unit of `name` can be read, and mean the same."""
    if not (is_readable(first, name) and is_readable(second, name)):
        return False
    (a, a_target), (b, b_target) = resolve_unit(first, name), resolve_unit(second, name)
    probe = np.array([0.0, 1.0])
    return a_target == b_target and np.allclose(
        units.convert(probe, a, a_target), units.convert(probe, b, b_target), atol=0
    )


def _in_si(
    name: str, values: np.ndarray, unit: str | None, place: str, options: Options
) -> Quantity:
    if unit is None:
        return values, _bare(name, values[np.isfinite(values)], place, options)
    try:
        spelling, target = resolve_unit(unit, name)
    except InputError as error:
        raise InputError(f"{place}: {error} Correct it, or give --unit {name}=UNIT.") from None
    size = units.convert(1.0, spelling, target)
    values = units.convert(values, spelling, target)
    if name == "slope" and not units.is_angle(spelling):
        options.note(f"The slope in [{unit}] is a gradient, and is converted to its angle.")
        return np.arctan(values), "rad"
    if target == "rad/s" and "1/s" in ROLES.get(name, ()):  # a steep hole tilts at du/dz
        return values, "1/s"
    if name == "temperature" and (values <= 0).any():
        raise InputError(
            f"{place}: a temperature in [{unit}] is at or below 0 K. Correct it, or give "
            "--unit temperature=UNIT."
        )
    if not ROLES.get(name) and size != 1:
        options.note(f"{name} is converted from [{unit}] to [{target}].")
    return values, "%" if name == "uncertainty" and target == "1" and size != 1 else target


def _bare(name: str, values: np.ndarray, place: str, options: Options) -> str | None:
    if name == "temperature":
        if (values < _SURELY_KELVIN).any():
            raise InputError(
                f"{place}: the temperature {values.min():g} has no unit, and could be in °C or "
                "K. Say which: --unit temperature=degC or --unit temperature=K."
            )
        options.note("temperature has no unit, and is read in kelvin.")
        return "K"
    if name == "concentration" and (values > 1).any():
        raise InputError(
            f"{place}: the concentration {values.max():g} has no unit, and is no fraction. Say "
            "what it is: --unit concentration=percent, for instance."
        )
    if name == "slope" and (np.abs(values) > 1).any():
        raise InputError(
            f"{place}: the slope {np.abs(values).max():g} has no unit, and is too steep for "
            "radians. Say which it is: --unit slope=deg or --unit slope=rad."
        )
    return None
