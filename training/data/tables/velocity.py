"""Steps of velocity profiles, converted to heights and velocities in a problem."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace

import numpy as np

from rheoexport.aliases import Json
from rheoexport.errors import InputError
from rheoexport.training.data.cases import cases_of
from rheoexport.training.data.records import AT_BED, CONSTANT_UNITS, VelocityData
from rheoexport.training.data.tables.current import Shape, current_of
from rheoexport.training.data.tables.options import Options
from rheoexport.training.data.tables.quantities import Quantity
from rheoexport.training.data.tables.sheets import Source
from rheoexport.training.data.tables.steps import Step
from rheoexport.training.data.tables.stress import uncertainty
from rheoexport.training.data.tables.values import Values
from rheoexport.training.problems import PROBLEMS, OceanShear, Problem, Slab

_ICE_DENSITY = 917.0  # kg/m³
_MEASURED = ("y", "depth", "velocity", "basal_velocity")
_SAME_THICKNESS = 0.01  # depth + y may miss the thickness by this much of it, through rounding
_LEAST_SLIP = 0.02  # of the peak speed: less at the bed is within a survey's error
_TRUTH = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)


def velocity_columns(values: Values, problem: str) -> tuple[dict[str, np.ndarray], str]:
    """A step's profile, forcing and constants in this `problem`, in SI; and the unit of stress."""
    place, kind = values.step.place, PROBLEMS[problem]
    names = [*_MEASURED, *kind.forcing, *constants_of(problem)]
    found = {name: x for name in names if (x := values.get(name))}
    if kind.forcing[0] not in found:
        raise InputError(
            f"{place}: {problem} needs {kind.forcing[0]}. Give --set {kind.forcing[0]}=VALUE, "
            f"or name its column with --column {kind.forcing[0]}=HEADER."
        )
    if kind is OceanShear and ("y" not in found or "basal_velocity" in found):
        raise InputError(f"{place}: ocean-shear takes y, and neither depth nor a basal velocity.")
    dimensionless = kind is Slab and _is_dimensionless(values, found)
    columns = {name: x for name, (x, _) in found.items()}
    deviation = uncertainty(values, "velocity", *found["velocity"])
    if deviation is not None:
        columns["uncertainty"] = deviation
    if "basal_velocity" in columns:
        columns["velocity"] = columns["velocity"] - columns.pop("basal_velocity")
        values.options.note("The basal velocity is subtracted from each profile.")
    if kind is Slab:
        _settle_heights(columns, place, dimensionless)
    return columns, "N/m" if kind is OceanShear else "1" if dimensionless else "Pa"


def constants_of(problem: str) -> list[str]:
    """The names of the numbers that describe a `problem`, such as its thickness."""
    return [field.name for field in fields(PROBLEMS[problem]) if field.name in CONSTANT_UNITS]


def _is_dimensionless(values: Values, found: Mapping[str, Quantity]) -> bool:
    """Whether a slab has no units. One that only lacks some is refused."""
    bare = [name for name in _MEASURED if name in found and found[name][1] in (None, "1")]
    physical = [name for name in found if found[name][1] not in (None, "1", "rad")]
    physical += [name for name in ("density", "gravity") if name in found]
    if any(found[name][1] is None for name in bare):
        # A dimensionless slab is 1 thick, unless its own table of heights says otherwise.
        own = "thickness" in values.step.roles and "depth" not in found
        sizes = [found[name][0] for name in ("thickness", "depth") if name in found and not own]
        if sizes and ((sizes[0] != 1).any() if "thickness" in found else (sizes[0] > 1).any()):
            physical.append("its thickness")
    if bare and physical:
        flags = " ".join(f"--unit {name}=UNIT" for name in bare)
        raise InputError(
            f"{values.step.place}: {bare[0]} has no unit, but {physical[0]} makes this a slab in "
            f"physical units. Give {flags}."
        )
    return bool(bare)


def _settle_heights(columns: dict[str, np.ndarray], place: str, dimensionless: bool) -> None:
    """Replace a depth in the `columns` by the height above the bed and the thickness."""
    depth = columns.pop("depth", None)
    if depth is not None and np.nanmax(depth) <= 0:
        depth = -depth
    if depth is not None and "y" in columns:
        total = np.nanmedian(depth + columns["y"])
        thickness = columns.setdefault("thickness", np.full(len(depth), total))
        if abs(np.nanmedian(thickness) - total) > _SAME_THICKNESS * total:
            raise InputError(
                f"{place}: depth and y add up to {total:g}, not to the thickness "
                f"{np.nanmedian(thickness):g}. Correct or remove the thickness."
            )
    if "thickness" not in columns and not (dimensionless and "y" in columns):
        raise InputError(
            f"{place}: the slab's thickness is not given. Add --set thickness=VALUE (in m)."
        )
    if depth is not None and "y" not in columns:
        columns["y"] = columns["thickness"] - depth


def build_problem(
    name: str,
    constants: Mapping[str, float],
    unit: str,
    options: Options,
    current: Shape | Source | None,
    own_currents: Sequence[Step] = (),
) -> Problem:
    """The problem of this `name`, with a note on each constant that is assumed.

    Args:
        constants: in SI.
        unit: of stress.
        current: as ``--current`` gives it.
        own_currents: the tables of a current that came with the data.
    """
    given: Json = {k: int(x) if k == "cells" and x == int(x) else x for k, x in constants.items()}
    if name == Slab.name:
        if current is not None:
            raise InputError("a current goes with ocean-shear, not with a slab. Remove --current.")
        if unit == "Pa" and "density" not in given:
            given["density"] = _ICE_DENSITY
            options.note(
                f"The density is taken as {_ICE_DENSITY:g} kg/m³; change it with --set "
                "density=VALUE."
            )
        return Slab(**given)
    problem = OceanShear(**given)
    for size in ("length", "thickness"):
        if size not in given:
            options.note(
                f"The {size} is taken as {getattr(problem, size):g} m; change it with --set "
                f"{size}=VALUE."
            )
    shape = current_of(current, own_currents, problem.length)
    return problem if shape is None else replace(problem, current=shape)


def warn_of_calm(wind: np.ndarray | None, options: Options) -> None:
    """Warn of a constant of the air that was set, if there is no `wind` for it to act on."""
    for name in ("air_density", "air_drag"):
        if name in options.constants and (wind is None or not wind.any()):
            options.warn(f"--set {name} has no effect without wind. Add --set wind_speed=VALUE.")


def with_sliding(data: VelocityData, chosen: Sequence[Values], options: Options) -> VelocityData:
    """The `data` of a slab, which slides if the user, the table or the rows at the bed say so."""
    assert isinstance(data.problem, Slab)
    told = {bool(v.look_at("sliding")[0].any()) for v in chosen if "sliding" in v.step.roles}
    for values in chosen:
        if (column := values.step.column("sliding")) is not None:
            values.used.add(column)
            options.use("--column", "sliding")
    if "sliding" in options.constants:
        text = str(options.constants["sliding"]).lower()
        if text not in _TRUTH:
            raise InputError(
                f"--set sliding={text}: give true or false. A known speed is basal_velocity."
            )
        options.use("--set", "sliding")
        told = {_TRUTH[text]}
    sliding = any(told) if told else _bed_moves(data)
    if sliding and not told:
        options.note(
            "The bed moves, so each profile's basal speed is fitted too; --set sliding=false "
            "forbids that."
        )
    return replace(data, problem=replace(data.problem, sliding=True)) if sliding else data


def _bed_moves(data: VelocityData) -> bool:
    """Whether the rows at the bed move by more than the scatter of the profiles explains."""
    if not (data.y <= AT_BED * data.problem.length).any():
        return False
    case = cases_of(data)[1]
    order = np.lexsort((data.y, case))
    peak = np.zeros(case.max() + 1)
    np.maximum.at(peak, case, np.abs(data.velocity))
    u, case = (np.abs(data.velocity) / np.maximum(peak, 1e-300)[case])[order], case[order]
    at_bed = u[data.y[order] <= AT_BED * data.problem.length]
    bends = np.abs(np.diff(u, 3))[case[3:] == case[:-3]]
    scatter = np.median(bends) / 3 if len(bends) else 0.0  # third differences: 0.6745 sqrt(20) σ
    return bool(
        at_bed.mean() > _LEAST_SLIP + 3 * scatter or at_bed.max() > _LEAST_SLIP + 5 * scatter
    )
