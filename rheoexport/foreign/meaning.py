"""What a network's inputs and output stand for, and how they relate to a law's."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rheoexport.errors import InputError
from rheoexport.format.metadata import check_parameter_names
from rheoexport.graph.expr import Expr, variable
from rheoexport.quantities import RATE, Ranges, output_units
from rheoexport.units import convert, si_unit

_MEANING = re.compile(r"\s*(?:(log10|log|ln)\s*\(\s*(\w+)\s*\)|(\w+))\s*(?:\[(.*)\])?\s*")
_RATES = {RATE: 1.0, "shear_rate": 2.0}  # in multiples of the strain rate s
_OUTPUTS = ("psi", "viscosity", "stress")
_FAR = 2.0**20  # a step so long that a scale's offset costs its factor no digits


class Meaning:
    """One input or the output, read from text such as ``"log10(shear_rate) [1/s]"``."""

    def __init__(self, text: str) -> None:
        match = _MEANING.fullmatch(text)
        if not match:
            raise InputError(
                f"cannot read {text!r}. Write NAME, log(NAME) or log10(NAME), then [UNIT]."
            )
        self.text = text.strip()
        self.name: str = match[2] or match[3]
        self.unit: str | None = match[4]
        self.log_of_base = {None: None, "log10": math.log(10)}.get(match[1], 1.0)

    def affine(self, target: str) -> tuple[float, float]:
        """The offset a and factor b such that x in this unit is a + b x in another.

        Args:
            target: the other unit.
        """
        try:
            zero, far = convert(np.array([0.0, _FAR]), self.unit or "1", target)
        except InputError as error:
            raise InputError(
                f"{self.name}: {error} Give units to both the rate and the output, or to neither."
            ) from None
        return float(zero), float(far - zero) / _FAR


@dataclass(frozen=True)
class Interface:
    """A network's place in a law: `columns` are its inputs, as expressions of the law's.

    `units` and `ranges` are the law's, in SI or dimensionless.
    """

    inputs: list[Meaning]
    output: Meaning
    columns: list[Expr]
    units: dict[str, str]
    ranges: dict[str, tuple[float, float]]

    def psi(self, y: Expr) -> Expr:
        """ψ, which is also 2η and τ / s, in the law's unit.

        Args:
            y: the network's output.
        """
        value = (y * self.output.log_of_base).exp() if self.output.log_of_base else y
        value *= self.output.affine(output_units(self.units["stress"])[self.output.name])[1]
        forms = {"psi": value, "viscosity": 2 * value, "stress": value / variable(RATE)}
        return forms[self.output.name]


def read_interface(inputs: Sequence[str], output: str, ranges: Ranges) -> Interface:
    """Check what the user says of a network.

    Args:
        inputs, output, ranges: as for `import_network`.
    """
    meanings, result = [Meaning(text) for text in inputs], Meaning(output)
    names = [meaning.name for meaning in meanings]
    if sum(name in _RATES for name in names) != 1 or result.name not in _OUTPUTS:
        raise InputError(
            f"one input must be {' or '.join(_RATES)}, and the output one of {_OUTPUTS}."
        )
    check_parameter_names([name for name in names if name not in _RATES])
    for name in ranges:
        if name not in names:
            warnings.warn(
                f"the range of {name!r} has no effect: the inputs are {', '.join(names)}.",
                stacklevel=3,
            )
    units, columns, own_ranges = {"stress": _stress_unit(result)}, [], {}
    for meaning in meanings:
        own = RATE if meaning.name in _RATES else meaning.name
        if own == "temperature" and meaning.unit is None:
            raise InputError("say which scale the temperature is on: [K] or [degC].")
        low, high = _range(meaning, ranges)
        rate_unit = output_units(units["stress"])[RATE]
        units[own] = rate_unit if own == RATE else si_unit(meaning.unit or "1")
        offset, factor = meaning.affine(units[own])
        factor /= _RATES.get(meaning.name, 1.0)
        own_ranges[own] = offset + factor * low, offset + factor * high
        value = (variable(own) - offset) / factor
        columns.append(value.log() / meaning.log_of_base if meaning.log_of_base else value)
    return Interface(meanings, result, columns, units, {RATE: own_ranges[RATE]} | own_ranges)


def _range(meaning: Meaning, ranges: Ranges) -> tuple[float, float]:
    if meaning.name not in ranges:
        raise InputError(f"give the range of {meaning.name}: --range {meaning.name}=LOW:HIGH.")
    low, high = ranges[meaning.name]
    floor = 0 if meaning.name in _RATES or meaning.log_of_base else -math.inf
    if not floor < low < high < math.inf:
        raise InputError(
            f"the range of {meaning.name} must rise, and be positive for a rate or a log."
        )
    return low, high


def _stress_unit(output: Meaning) -> str:
    unit = output.unit or "1"
    si_unit(unit)  # an unknown unit has an error of its own
    for stress in ("1", "Pa", "N/m"):
        try:
            convert(1.0, unit, output_units(stress)[output.name])
        except InputError:
            continue
        return stress
    raise InputError(f"[{output.unit}] is not a unit of {output.name}.")
