"""The dictionaries in which each of OpenFOAM's two distributions expects a viscosity model."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from rheoexport.errors import InputError
from rheoexport.targets.protocol import Options
from rheoexport.values import read_value

OPENCFD, FOUNDATION = "opencfd", "foundation"
DICTIONARIES = {OPENCFD: "transportProperties", FOUNDATION: "momentumTransport"}
_NAMES = {"esi": OPENCFD, "com": OPENCFD, "org": FOUNDATION} | {x: x for x in DICTIONARIES}
_DENSITIES = (20.0, 25e3)  # kg/m³: beyond these, a liquid's is likely in another unit


def distribution_of(path: Path, options: Options) -> str:
    """`OPENCFD` or `FOUNDATION`: as the user says, or else as the file's name does.

    Args:
        path: the file that the user chose.
        options: the target's.
    """
    if path.stem == "physicalProperties":
        raise InputError(
            f"{path}: the Foundation's releases read a flow law from momentumTransport. Give that "
            "name, and physicalProperties is written beside it."
        )
    meant = next((name for name, file in DICTIONARIES.items() if path.stem == file), None)
    given = str(options.get("distribution", meant or OPENCFD))
    if given.lower() not in _NAMES:
        raise InputError(f"--set distribution={given}: give {OPENCFD} or {FOUNDATION}.")
    if meant not in (None, found := _NAMES[given.lower()]):
        raise InputError(f"{path}: that distribution ignores it. Name it {DICTIONARIES[found]}.")
    return found


def density_of(options: Options) -> float:
    """In kg/m³.

    Args:
        options: the target's, which hold it.
    """
    density = read_value("density", options["density"], "kg/m^3")
    if density <= 0:
        raise InputError(f"--set density={options['density']}: give a positive one, in kg/m³.")
    if not _DENSITIES[0] < density < _DENSITIES[1]:
        warnings.warn(
            f"a density of {density:g} kg/m³ is no liquid's. If it is in another unit, "
            "write that after it, as in density=1.2g/cm^3.",
            stacklevel=6,
        )
    return density


def block(name: str, lines: Sequence[str], brackets: Sequence[str] = "{}") -> list[str]:
    """The lines of a dictionary or a list within another.

    Args:
        name: its keyword.
        lines: what it holds.
        brackets: those that open and close it.
    """
    return [name, brackets[0], *(f"    {line}".rstrip() for line in lines), brackets[1]]


def dictionary(name: str, lines: Sequence[str]) -> str:
    """The text of a whole file.

    Args:
        name: that of the file in a case.
        lines: its entries.
    """
    entries = ["version 2.0;", "format  ascii;", "class   dictionary;", f"object  {name};"]
    return "".join(f"{line}\n" for line in [*block("FoamFile", entries), "", *lines])


def selecting(distribution: str, model: str, coefficients: Sequence[str]) -> str:
    """The text of the file that selects a viscosity model.

    Args:
        distribution: `OPENCFD` or `FOUNDATION`.
        model: its name.
        coefficients: the lines of its own dictionary.
    """
    own = block(f"{model}Coeffs", coefficients)
    lines = [f"transportModel {model};", "", *own]
    if distribution == FOUNDATION:
        laminar = ["model generalisedNewtonian;", f"viscosityModel {model};", "", *own]
        lines = ["simulationType laminar;", "", *block("laminar", laminar)]
    return dictionary(DICTIONARIES[distribution], lines)


def beside(distribution: str) -> dict[str, str]:
    """Any further file that a case needs, by name.

    Args:
        distribution: `OPENCFD` or `FOUNDATION`.
    """
    lines = ["viscosityModel constant;", "nu 1;  // required, and replaced by the flow law"]
    name = "physicalProperties"
    return {name: dictionary(name, lines)} if distribution == FOUNDATION else {}
