"""The check that every problem makes of its constants."""

import math
from collections.abc import Mapping

import numpy as np

from rheoexport.errors import InputError


def check_constants(problem: str, constants: Mapping[str, object], cells: int) -> None:
    for name, value in constants.items():
        number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
        if number and not 0 < value < math.inf:  # type: ignore[operator]
            raise InputError(f"{problem}: {name} must be positive, not {value}.")
    if cells < 3 or cells != int(cells):
        raise InputError(f"{problem}: cells must be a whole number, at least 3.")
