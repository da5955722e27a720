"""The check that every problem makes of its constants."""

import math
from collections.abc import Mapping

import numpy as np

from rheoexport.errors import InputError

_MOST_CELLS = 100_000  # the error of the mesh is then 1e-10, and more would only exhaust the memory


def check_constants(problem: str, constants: Mapping[str, object], cells: int) -> None:
    for name, value in constants.items():
        number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
        if number and not 0 < value < math.inf:  # type: ignore[operator]
            raise InputError(f"{problem}: {name} must be positive, not {value}.")
    if not 3 <= cells <= _MOST_CELLS or cells != int(cells):
        raise InputError(
            f"{problem}: cells must be a whole number, at least 3 and at most {_MOST_CELLS}."
        )
