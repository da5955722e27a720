"""The kinds of law. Each is a stress that rises with a rate, and has a convex potential.

A flow law's rate is the strain rate, and a sliding law's is the sliding speed. Inside the package
every law has the same symbols: its rate is the input `RATE`, and its graph has all five `OUTPUTS`.
A kind says what users and files call them.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from rheoexport.errors import InputError
from rheoexport.quantities import MEANINGS, OUTPUTS, RATE, output_units

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Kind:
    """One kind of law.

    Args:
        name: ``"flow"`` or ``"sliding"``.
        rate: the name of its first input.
        exponent: the usual letter for d log rate / d log stress.
        format_version: that of its file. A release that does not know the kind refuses it.
        outputs: those of its file, each with the factor on the graph's output of that name.
        meanings: of the rate and of those outputs.
    """

    name: str
    rate: str
    exponent: str
    format_version: int
    outputs: Mapping[str, float]
    meanings: Mapping[str, str]

    def units(self, stress: str) -> dict[str, str]:
        """Those of `RATE` and of the `OUTPUTS`, if the `stress` has this unit."""
        if self is FLOW:
            return output_units(stress)
        if stress != "Pa":
            raise InputError(f"a sliding law's stress is in Pa, not in [{stress}]. Give its unit.")
        drags = dict.fromkeys(("psi", "viscosity", "tangent"), "Pa s/m")
        return {RATE: SPEED_UNIT, "stress": stress, "potential": "Pa m/s"} | drags

    def called(self, name: str) -> str:
        """What users call the input with this `name`."""
        return self.rate if name == RATE else name

    def for_users(self, values: Mapping[str, T]) -> dict[str, T]:
        """Some `values` by input or output, under the names that users and files have."""
        unused = set(OUTPUTS) - set(self.outputs)
        return {self.called(name): x for name, x in values.items() if name not in unused}

    def from_users(self, values: Mapping[str, T]) -> dict[str, T]:
        """The same `values` with the rate under its symbol."""
        return {RATE if name == self.rate else name: x for name, x in values.items()}

    def in_words(self, text: str) -> str:
        """A `text` that speaks of the strain rate and of n, as it holds for this kind."""
        if self is FLOW:
            return text
        text = re.sub(r"\b([Ss])train[ _]rate", lambda found: found[1] + self.rate[1:], text)
        return re.sub(r"(?<![\w./'-])n(?![\w/'-]|\.\w)", self.exponent, text)


SPEED_UNIT = "m/s"
EFFECTIVE_PRESSURE = "effective_pressure"
"""The usual parameter of a sliding law: the weight of the ice less the water pressure, in Pa."""
FLOW = Kind("flow", RATE, "n", 1, dict.fromkeys(OUTPUTS, 1.0), MEANINGS)
SLIDING = Kind(
    "sliding",
    "speed",
    "m",
    2,
    {"psi": 1.0, "stress": 1.0, "tangent": 1.0, "potential": 0.5},
    {
        RATE: "u, the sliding speed",
        "psi": "the drag coefficient: basal stress = -psi times the sliding velocity",
        "stress": "psi u",
        "tangent": "d stress / du",
        "potential": "the integral of stress over u",
    },
)
KINDS = {kind.name: kind for kind in (FLOW, SLIDING)}


def kind_for(units: Mapping[str, str]) -> Kind:
    """That of a law or of data.

    Args:
        units: theirs, by symbol.
    """
    return SLIDING if units.get(RATE) == SPEED_UNIT else FLOW


def require(kind: Kind, found: Kind, name: str, use: str) -> None:
    """Refuse a law of the wrong kind.

    Args:
        kind: the one that is needed.
        found: the law's.
        name: the law's.
        use: what needs it.
    """
    if found is not kind:
        example = "'glen'" if kind is FLOW else "rheoexport.sliding.weertman(...)"
        raise InputError(
            f"{name!r} is a {found.name} law, and {use} needs a {kind.name} law, such as {example}."
        )
