"""The regularised power law, of which each closed form is a case."""

import math
from collections.abc import Mapping, Sequence

from rheoexport.errors import InputError
from rheoexport.format.build import build_file
from rheoexport.graph.carreau import carreau_sum
from rheoexport.graph.expr import Scalar, lift
from rheoexport.law import Law
from rheoexport.quantities import Ranges

USUAL_UNITS = {"temperature": "K", "grain_size": "m", "pressure": "Pa"}
"""Those of the parameters that are no plain numbers."""


def power_law(
    name: str,
    log_hardness: Scalar,
    epsilon: float,
    m: float,
    stress_unit: str,
    ranges: Ranges,
    constants: Mapping[str, float | None],
    equation: Sequence[str],
) -> Law:
    """ψ = B (s² + ε²)^((m − 1)/2).

    Args:
        name: the law's.
        log_hardness: log B, which may depend on the parameters.
        epsilon: ε, in the unit of strain rate.
        m: the slope of log stress against log strain rate, 1/n.
        stress_unit: ``"Pa"``, ``"N/m"`` or ``"1"``.
        ranges: where the law holds.
        constants: what the provenance records. For sea ice, it has the ``thickness`` in m.
        equation: the lines that `inspect` prints.
    """
    psi_at_rest = lift(log_hardness + (m - 1) * math.log(epsilon)).exp()
    return Law(
        build_file(
            carreau_sum([(psi_at_rest, epsilon**2, m)]),
            name=name,
            units={name: USUAL_UNITS.get(name, "1") for name in ranges} | {"stress": stress_unit},
            ranges=ranges,
            thickness=constants.get("thickness"),
            provenance={"model": "closed form", "constants": constants, "equation": equation},
        )
    )


def check_positive(**constants: float) -> None:
    """Refuse a constant that is not positive and finite.

    Args:
        constants: each by the name that the user gave it under.
    """
    for name, value in constants.items():
        if isinstance(value, str) or hasattr(value, "units"):
            raise InputError(f"give {name} as a plain number in SI, and not as {value!r}.")
        if not 0 < value < math.inf:
            raise InputError(f"{name} must be positive and finite, not {value}.")
