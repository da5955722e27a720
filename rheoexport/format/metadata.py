"""The JSON under the ONNX metadata key ``rheoexport``."""

import keyword
import re
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from rheoexport.aliases import Json
from rheoexport.errors import InputError
from rheoexport.kinds import FLOW, KINDS, Kind, kind_for
from rheoexport.quantities import OUTPUTS, RATE

FORMAT_VERSION = max(kind.format_version for kind in KINDS.values())
"""The newest that this release reads."""
MAX_PARAMETERS = 12  # a fitted potential's grid at least doubles with each
MAX_MEMBERS = 1000  # far more than a 95 % band needs
MAX_NAME = 200  # characters in a law's name or a unit: enough for any, and still printable

Short = Annotated[str, Field(max_length=MAX_NAME)]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Determination(_Record):
    """How well the data alone fix the stress, along the strain rates at one set of parameters."""

    parameters: dict[str, float]
    strain_rate: list[Annotated[float, Field(gt=0)]] = Field(min_length=1, max_length=1000)
    log_stress_deviation: list[Annotated[float, Field(ge=0, le=100)]] = Field(max_length=1000)


class Metadata(_Record):
    """What a law's file says of it. docs/file_format.md gives the meaning of each field."""

    format_version: int = FLOW.format_version
    name: Short
    parameters: list[str]
    units: dict[str, Short]
    ranges: dict[str, tuple[float, float]]
    thickness: Annotated[float, Field(gt=0)] | None = None
    potential_error: Annotated[float, Field(ge=0)] | None = None
    determination: list[Determination] = Field(default=[], max_length=1000)
    members: int = Field(default=0, ge=0, le=MAX_MEMBERS)
    provenance: Json = {}
    check_values: dict[str, Annotated[list[float], Field(min_length=1, max_length=100)]] = {}
    digest: str = ""

    @property
    def kind(self) -> Kind:
        return kind_for(self.units)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_parameter_names(self.parameters)
        inputs = {RATE, *self.parameters}
        if self.kind.rate in map(str.lower, self.parameters):
            raise ValueError(f"{self.kind.rate} is the law's first input, and names no parameter")
        if set(self.ranges) != inputs or not inputs | set(OUTPUTS) <= set(self.units):
            raise ValueError(f"each of {', '.join(sorted(inputs))} needs a range and a unit")
        if any(low > high for low, high in self.ranges.values()):
            raise ValueError("a range must run from its low end to its high end")
        if not 0 < self.ranges[RATE][0] < self.ranges[RATE][1]:
            raise ValueError("the range of strain_rate must be positive and not empty")
        if self.units != self.units | self.kind.units(self.units["stress"]):
            raise ValueError("the units of strain_rate and the outputs do not fit together")
        for row in self.determination:
            if len(row.strain_rate) != len(row.log_stress_deviation):
                raise ValueError("the lists in determination differ in length")
        return self


def check_parameter_names(names: list[str]) -> None:
    """Refuse a name that cannot be a Python keyword argument and part of one in C and Fortran.

    Args:
        names: those of all of a law's parameters.
    """
    if len(names) > MAX_PARAMETERS:
        raise InputError(f"a law has at most {MAX_PARAMETERS} parameters, not {len(names)}.")
    taken = {RATE, "self", *OUTPUTS}
    for name in names:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,47}", name) or keyword.iskeyword(name):
            raise InputError(
                f"{name!r} cannot name a parameter. Use up to 48 ASCII letters, digits and "
                "underscores, starting with a letter, and no Python keyword."
            )
        if name.lower() in taken:
            raise InputError(f"the name {name!r} is taken. Give the parameter another.")
        taken.add(name.lower())
