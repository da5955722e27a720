"""The check that every problem makes of its constants."""

import math
from collections.abc import Mapping

from rheoexport.errors import InputError


def check_constants(problem: str, constants: Mapping[str, object], cells: int) -> None:
    for name, value in constants.items():
        if type(value) is not bool and isinstance(value, int | float) and not 0 < value < math.inf:
            raise InputError(f"{problem}: {name} must be positive, not {value}.")
    if cells < 3 or cells != int(cells):
        raise InputError(f"{problem}: cells must be a whole number, at least 3.")
