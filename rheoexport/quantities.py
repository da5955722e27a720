"""The strain rate and the five outputs of a law: their names, meanings and units."""

from collections.abc import Mapping

from rheoexport.errors import InputError

RATE = "strain_rate"
OUTPUTS = ("psi", "viscosity", "stress", "tangent", "potential")
MEANINGS = {
    RATE: "s = sqrt(S:S / 2), S the deviatoric strain rate; half the shear rate du/dy",
    "psi": "deviatoric stress = psi S",
    "viscosity": "psi / 2",
    "stress": "psi s",
    "tangent": "d stress / ds",
    "potential": "twice the integral of stress over s",
}

GAS_CONSTANT = 8.3144621
"""In J / (mol K), as in icepack."""

Ranges = Mapping[str, tuple[float, float]]
"""The lowest and highest value of each input, by name."""

_SOLID = 1e9  # Pa s: above bitumen and polymer melts, and below ice in any experiment
_A_DECADE = 10.0
_ROUNDING = 1e-9


def widened(ends: tuple[float, float]) -> tuple[float, float]:
    """A trained range, with room for the rounding of a value at its end.

    Args:
        ends: its lowest and highest value.
    """
    return ends[0] - _ROUNDING * abs(ends[0]), ends[1] + _ROUNDING * abs(ends[1])


def spans_decades(ends: tuple[float, float]) -> bool:
    """Whether a parameter with this range is sampled and drawn by its logarithm, as grain size is.

    Args:
        ends: its lowest and highest value.
    """
    return 0 < _A_DECADE * ends[0] <= ends[1]


def is_fluid(units: Mapping[str, str], viscosity: float) -> bool:
    """Whether a material is one for a rheometer, and not a creeping solid, sea ice or a bed.

    Args:
        units: those of its stress and its rate. Data without units count as no fluid.
        viscosity: a typical one, in Pa s.
    """
    return (units["stress"], units[RATE]) == ("Pa", "1/s") and viscosity < _SOLID


def output_units(stress: str) -> dict[str, str]:
    """The units of the strain rate and the five outputs.

    Args:
        stress: the unit of stress: ``"Pa"``, ``"N/m"`` for sea ice, or ``"1"``.
    """
    table = {
        "Pa": ("1/s", "Pa s", "Pa/s"),
        "N/m": ("1/s", "N s/m", "N/(m s)"),
        "1": ("1", "1", "1"),
    }
    if stress not in table:
        raise InputError(f"the unit of a law's stress is 'Pa', 'N/m' or '1', not {stress!r}.")
    rate, viscous, power = table[stress]
    viscous_outputs = dict.fromkeys(("psi", "viscosity", "tangent"), viscous)
    return {RATE: rate, "stress": stress, "potential": power} | viscous_outputs
