"""Conversion of units, through pint."""

import re
from functools import cache
from typing import Any

import numpy as np

from rheoexport.errors import InputError

YEAR = 365.25 * 86400.0
"""Seconds in a year, as in icepack and pint."""

_SPELLINGS = {
    "": "dimensionless",
    "-": "dimensionless",
    "1": "dimensionless",
    "fraction": "dimensionless",
    "c": "degC",
    "°c": "degC",
    "degc": "degC",
    "celsius": "degC",
    "degrees_c": "degC",
    "degrees_celsius": "degC",
    "f": "degF",
}


@cache
def registry() -> Any:
    import pint

    return pint.UnitRegistry()


def parse(unit: str) -> Any:
    """Read a unit, in pint's spelling or the CF conventions' (``m s-1``). ``a`` is a year."""
    text = _SPELLINGS.get(unit.strip().lower(), unit.strip())
    text = re.sub(r"(?<=[A-Za-z])(-?\d)\b", r"**\1", text.replace("^", "**"))
    # pint evaluates arithmetic, so a tower of powers could keep it busy for ever.
    powers = re.findall(r"\*\*(.{0,9})", text)
    tame = all(re.match(r"\s*\(?-?\d(\.\d+|/\d)?\)?(?![\d)]|\s*\*\*)", p) for p in powers)
    if tame and len(text) <= 64:
        try:
            return registry().Unit(text)
        except Exception:  # pint's parser raises many kinds, some from the tokenizer
            pass
    raise InputError(f"{unit!r} is not a known unit. Write it like 'm/s', 'kPa' or 'degC'.")


def convert(values: Any, unit: str, target: str) -> Any:
    """Express `values`, given in `unit`, in `target`."""
    if unit == target:
        return values
    source, wanted = parse(unit), parse(target)
    if not source.is_compatible_with(wanted):
        raise InputError(f"the unit {unit!r} cannot be converted to {target!r}.")
    return registry().Quantity(np.asarray(values, dtype=float), source).to(wanted).magnitude


def si_unit(unit: str) -> str:
    """The SI unit in which a law stores a parameter that was given in `unit`."""
    parsed = parse(unit)
    for name in ("1", "K", "Pa", "1/s"):
        if parsed.is_compatible_with(parse(name)):
            return name
    return f"{registry().Quantity(1.0, parsed).to_base_units().units:~C}"
