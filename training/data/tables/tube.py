"""Flow through a capillary or a pipe, as stress and shear rate at its wall.

For a pressure drop Δp and a flow rate Q in a round tube of diameter D and length L, the stress at
the wall is τ = Δp D / 4L, and the apparent shear rate is γ̇ₐ = 32 Q / πD³. For any law, in laminar
flow with no slip, the true rate is γ̇ = γ̇ₐ (3 + d log γ̇ₐ / d log τ) / 4 (Rabinowitsch 1929).
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from rheoexport.errors import InputError
from rheoexport.training.data.holes import members, numbered
from rheoexport.training.data.slopes import slopes_of
from rheoexport.training.data.tables.options import Options
from rheoexport.training.data.tables.quantities import Quantity
from rheoexport.training.data.tables.rows import owners
from rheoexport.training.data.tables.values import Values

APPARENT = ("apparent_shear_rate", "flow_rate")
"""The columns from which an apparent shear rate comes."""
_LONG = 100.0  # L/D, beyond which the entrance takes a few per cent of the pressure at most
_SAME_RATE = 0.02  # in its logarithm: rates that were set alike in several dies
_FEWEST_RATES = 5  # of a step that is a curve by itself
_FLATTEST = 0.02  # d log τ / d log γ̇ₐ: the stress of a flatter curve hardly depends on the rate
_TURBULENT, _DENSITY = 2100.0, 1000.0  # a Reynolds number, and kg/m³ to estimate it with


def at_the_wall(values: Values, role: str) -> tuple[str, Quantity]:
    """A step's column of this `role` as a ``shear_rate`` or a ``stress``, if it is a tube's."""
    found = values.get(role)
    assert found is not None
    x, unit = found
    if role == "apparent_shear_rate":
        return "shear_rate", found
    if role not in ("flow_rate", "pressure_drop", "pressure_gradient"):
        return role, found
    if unit in (None, "1"):
        raise InputError(f"{values.step.place}: {role} has no unit. Give --unit {role}=UNIT.")
    diameter = _size(values, "diameter", needed=True)
    if role == "flow_rate":
        return "shear_rate", (32 * x / (math.pi * diameter**3), "1/s")
    length = _size(values, "length", needed=True) if role == "pressure_drop" else 1.0
    values.options.note("The stress at the tube's wall is worked out from the pressure drop.")
    return "stress", (np.abs(x) * diameter / (4 * length), "Pa")


def _size(values: Values, name: str, needed: bool = False) -> np.ndarray:
    """The tube's ``diameter`` or ``length`` in each row, in m; NaN if it is not given."""
    roles = {"diameter": {"tube_diameter": 1, "tube_radius": 2}, "length": {"length": 1}}[name]
    for role, factor in roles.items():
        if found := values.get(role):
            if (found[1] is None and role in values.step.roles) or (found[0] <= 0).any():
                raise InputError(
                    f"{values.step.place}: the tube's {name} must be positive, and needs a unit. "
                    f"Give --unit {role}=UNIT."
                )
            return np.asarray(factor * found[0])
    if needed:
        raise InputError(
            f"{values.step.place}: the tube's {name} is not given. Add --set {name}=VALUE with its "
            f"unit, as in --set {name}=2mm, or name its column with --column {name}=HEADER."
        )
    return np.full(len(values.step.rows), np.nan)


def correct(
    table: dict[str, np.ndarray],
    parameters: Mapping[str, np.ndarray],
    chosen: Sequence[tuple[Values, list[str]]],
    kept: np.ndarray,
    options: Options,
) -> None:
    """Turn the apparent rates and stresses in a `table` into true ones.

    Args:
        table, parameters: of the rows that are `kept`.
        chosen: each step, with the roles of the two columns that were read from it.
    """
    step = owners([values.step for values, _ in chosen])[kept]
    apparent = np.array([roles[0] in APPARENT for _, roles in chosen])[step]
    if not apparent.any():
        return
    place = chosen[step[apparent][0]][0].step.source
    diameter, length = (
        np.concatenate([_size(values, name) for values, _ in chosen])[kept]
        for name in ("diameter", "length")
    )
    rate, stress = table["strain_rate"], table["stress"]
    by_pressure = np.array(["pressure_drop" in roles for _, roles in chosen])[step]
    if (short := by_pressure & (length < _LONG * diameter)).any():
        states = [np.round(np.log(rate) / _SAME_RATE), diameter, *parameters.values()]
        _take_off_the_entrance(
            stress, diameter / length, by_pressure, short, states, place, options
        )
    if (2 * _DENSITY * (rate * diameter) ** 2 / (4 * stress) > _TURBULENT).any():
        options.warn(
            f"{place}: at the density of water, some rows have a Reynolds number over "
            f"{_TURBULENT:g}. A turbulent flow gives too high a viscosity: leave those rows out."
        )
    whole = [rows for rows in members(step) if len(np.unique(rate[rows])) >= _FEWEST_RATES]
    if np.concatenate([[], *whole]).size < len(step):
        whole = [np.arange(len(step))]
    for rows in (rows[apparent[rows]] for rows in whole if apparent[rows].any()):
        columns = np.column_stack([np.log(rate[rows]), *(x[rows] for x in parameters.values())])
        slopes = slopes_of(columns, np.log(stress[rows]))
        if slopes is None:
            raise InputError(
                f"{place}: a true shear rate follows from the slope of the flow curve, and these "
                "rows show none that rises. Add rows at other flow rates."
            )
        rate[rows] *= (3 + 1 / slopes.clip(min=_FLATTEST)) / 4
    options.note(
        "The apparent shear rates are those of a round tube with no slip. They are turned into "
        "true ones by the Rabinowitsch correction, with the local slope of the smoothed curve."
    )


def _take_off_the_entrance(
    stress: np.ndarray,
    shortness: np.ndarray,
    by_pressure: np.ndarray,
    short: np.ndarray,
    states: list[np.ndarray],
    place: str,
    options: Options,
) -> None:
    """Bagley's correction: at one rate, the apparent stress is linear in the `shortness` D/L."""
    (rows,) = np.nonzero(by_pressure)
    sets = [rows[own] for own in members(numbered([x[rows] for x in states]))]
    if not all(np.ptp(shortness[own]) for own in sets):
        tell = options.warn if np.ptp(shortness[rows]) else options.note
        tell(
            f"{place}: a tube is only {1 / shortness[short].max():.3g} diameters long, and the "
            "pressure that is lost at its entrance counts as stress. To correct that, give each "
            "flow rate in tubes of one diameter and two or more lengths."
        )
        return
    for own in sets:
        slope = np.polyfit(shortness[own], stress[own], 1)[0]
        stress[own] = [float(f"{x:.10g}") for x in stress[own] - slope * shortness[own]]
    if (stress <= 0).any():
        raise InputError(f"{place}: a longer tube has a lower pressure drop. Check their lengths.")
    options.note("The pressure that is lost at the entrance is taken off, by Bagley's correction.")
