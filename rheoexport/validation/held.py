"""Parameters that are held at one value while two laws are compared."""

from collections.abc import Mapping

from rheoexport.errors import InputError
from rheoexport.law import Law
from rheoexport.values import read_value

Held = Mapping[str, float]
"""The value of each held parameter, in the unit of the laws that have it."""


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
        held[name] = read_value(name, value, owners[0].units[name], owners[0].ranges[name][0])
        for owner in owners:
            owner.check_range(name, held[name])
    return held


def held_ranges(law: Law, held: Held) -> dict[str, tuple[float, float]]:
    """The law's trained ranges, with that of each held parameter shrunk to its value.

    Args:
        law: the law, which need not have the held parameters.
        held: their values.
    """
    return law.domain | {name: (x, x) for name, x in held.items() if name in law.parameters}
