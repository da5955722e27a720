"""A power of ten in a header or above a column, such as ×10⁻⁷.

People mean either that it multiplies the numbers shown, or that it has multiplied them. It is taken
for the first, unless that would make a rate larger or a stress smaller.
"""

import re

from rheoexport.units import MisleadingUnit

_POWER = r"(?:10 ?\^ ?[({]?|10(?=[-+])|1[eE])(?P<power>[-+]?\d\d?)(?![\d.])"
_TIMES = r"(?:(?<![^\W\d])x|[×*]) ?"
FACTOR = re.compile(rf"(?<![\d.)])(?<![\d.)] ){_TIMES}{_POWER}(?:(?<=[({{].\d)[)}}])?")
"""With its sign of multiplication, and with no number before it."""
_ALONE = re.compile(rf"[\[(]?(?:{_TIMES}|(?=10 ?\^)){_POWER}[)}}]?[\])]?")


def is_factor(text: str) -> bool:
    """Whether a cell holds such a power and nothing else."""
    return bool(_ALONE.fullmatch(text))


def with_factor(unit: str | None, cell: str) -> str:
    """A `unit` times the power in a `cell` for which `is_factor` holds."""
    match = _ALONE.fullmatch(cell)
    assert match
    return f"×10^{match['power']} {unit or ''}".strip()


def is_doubtful(power: int, role: str) -> bool:
    """Whether the numbers of this `role` have more likely been multiplied by ten to the `power`."""
    return power > 0 if role.endswith("rate") else power < 0 and role.endswith("stress")


def plain_unit(unit: str, role: str) -> str:
    """A `unit` such as ``×10^-7 1/s`` or ``s^-1 ×10^-7``, in the form ``1e-7 1/s``."""
    if not (match := re.search(f"{_TIMES}{_POWER}", unit)):
        return unit
    power, rest = int(match["power"]), (unit[: match.start()] + unit[match.end() :]).strip()
    if is_doubtful(power, role):
        raise MisleadingUnit(
            f"{unit!r} could mean that the numbers are in units of 1e{power} or of 1e{-power}: "
            f"write '1e{-power} {rest}' or '1e{power} {rest}'."
        )
    return f"1e{power} {rest}".strip()
