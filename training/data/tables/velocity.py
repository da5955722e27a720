"""Blocks of velocity profiles, converted to heights and velocities in a problem."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from rheoexport.errors import InputError
from rheoexport.training.data.cases import cases_of
from rheoexport.training.data.records import CONSTANT_UNITS, VelocityData
from rheoexport.training.data.tables.blocks import Block, find_blocks
from rheoexport.training.data.tables.sheets import read_sheets
from rheoexport.training.data.tables.stress import uncertainty
from rheoexport.training.data.tables.values import Options, Values
from rheoexport.training.problems import PROBLEMS, OceanShear, Problem, Slab

_ICE_DENSITY = 917.0


def has_velocity(block: Block) -> bool:
    return "velocity" in block.roles and bool(block.roles & {"y", "depth"})


def velocity_columns(values: Values, problem: str) -> tuple[dict[str, np.ndarray], str]:
    """The columns of the profile, its forcing and any constants; and the unit of stress."""
    block, kind = values.block, PROBLEMS[problem]
    names = ["y", "depth", "velocity", "basal_velocity", *kind.forcing]
    names += [f.name for f in fields(kind) if f.name in CONSTANT_UNITS]
    found = {name: x for name in names if (x := values.get(name))}
    if kind.forcing[0] not in found:
        raise InputError(
            f"{block.place}: {problem} needs {kind.forcing[0]}. Add the column, name it with "
            f"--column {kind.forcing[0]}=HEADER, or give --set {kind.forcing[0]}=VALUE."
        )
    if kind is OceanShear and ("y" not in found or "basal_velocity" in found):
        raise InputError(
            f"{block.place}: ocean-shear takes y, and neither depth nor a basal velocity."
        )
    measured = [name for name in ("y", "depth", "velocity", "basal_velocity") if name in found]
    bare = [name for name in measured if found[name][1] in (None, "1")]
    with_units = [name for name in found if found[name][1] not in (None, "1", "rad")]
    if kind is Slab and bare and (with_units or "density" in found or "gravity" in found):
        raise InputError(
            f"{block.place}: {bare[0]} has no unit, but "
            f"{(with_units or ['density or gravity'])[0]} "
            f"makes this a slab in physical units. Give it with --unit {bare[0]}=UNIT."
        )
    columns = {name: x for name, (x, _) in found.items()}
    deviation = uncertainty(values, "velocity", *found["velocity"])
    if deviation is not None:
        columns["uncertainty"] = deviation
    if "basal_velocity" in columns:
        columns["velocity"] = columns["velocity"] - columns.pop("basal_velocity")
        values.options.note("The basal velocity is subtracted from each profile.")
    depth = columns.pop("depth", None)
    if depth is not None and "y" in columns and "thickness" not in columns:
        columns["thickness"] = np.full(len(depth), np.nanmedian(depth + columns["y"]))
    if kind is Slab and "thickness" not in columns and not (bare and "y" in columns):
        raise InputError(
            f"{block.place}: the slab's thickness is not given. Add --set thickness=VALUE (in m)."
        )
    if depth is not None and "y" not in columns:
        columns["y"] = columns["thickness"] - (-depth if np.nanmax(depth) <= 0 else depth)
    return columns, "N/m" if kind is OceanShear else "1" if bare else "Pa"


def build_problem(
    name: str, constants: dict[str, Any], unit: str, options: Options, current: Any
) -> Problem:
    if name == Slab.name:
        if current is not None:
            raise InputError("a current goes with --problem ocean-shear, not with a slab.")
        if unit == "Pa" and "density" not in constants:
            constants["density"] = _ICE_DENSITY
            options.note(
                f"The density is taken as {_ICE_DENSITY:g} kg/m³; change it with --set "
                "density=VALUE."
            )
        sliding = str(options.constants.get("sliding", False)).lower()
        if sliding not in ("true", "false", "yes", "no", "1", "0"):
            raise InputError(
                f"--set sliding={sliding}: give true or false. A known speed is basal_velocity."
            )
        return Slab(**constants, sliding=sliding in ("true", "yes", "1"))
    problem = OceanShear(**constants)
    for size in ("length", "thickness"):
        if size not in constants:
            options.note(
                f"The {size} is taken as {getattr(problem, size):g} m; change it with --set "
                f"{size}=VALUE."
            )
    if current is None:
        return problem
    return replace(
        problem, current=current if callable(current) else read_current(current, problem.length)
    )


def read_current(source: Any, length: float) -> Callable[[np.ndarray], np.ndarray]:
    """A periodic profile from a table of `y` and `current`, the latter over ocean_speed."""
    blocks = [block for sheet in read_sheets(source) for block in find_blocks(sheet, {}, [])]
    blocks = [block for block in blocks if {"y", "current"} <= block.roles and len(block.rows) > 1]
    if not blocks:
        raise InputError(
            f"{source}: a current needs the columns y and current, and two rows or more."
        )
    values = Values(blocks[0], Options([], {}, {}, {}, None))
    (y, unit), (current, _) = (values.get(name) or (np.empty(0), None) for name in ("y", "current"))
    position = y if unit in (None, "1") and np.nanmax(y) <= 1 else y / length
    if not (np.isfinite(position + current).all() and position.min() >= 0 and position.max() <= 1):
        raise InputError(
            f"{source}: fill every cell, with y from 0 to 1 or to the length, {length:g} m."
        )
    return lambda x: np.interp(x, position, current, period=1.0)


def slides(data: VelocityData) -> bool:
    """Whether the rows at the bed move by more than the scatter of the profiles explains."""
    _, case, _ = cases_of(data)
    order = np.lexsort((data.y, case))
    peak = np.zeros(case.max() + 1)
    np.maximum.at(peak, case, np.abs(data.velocity))
    u, case = (np.abs(data.velocity) / np.maximum(peak, 1e-300)[case])[order], case[order]
    at_bed = data.y[order] <= 1e-6 * data.problem.length
    bends = np.abs(np.diff(u, 3))[case[3:] == case[:-3]]
    scatter = np.median(bends) / 3 if len(bends) else 0.0  # third differences: 0.6745 sqrt(20) σ
    return bool(
        at_bed.any()
        and (u[at_bed].mean() > 0.02 + 3 * scatter or u[at_bed].max() > 0.02 + 5 * scatter)
    )
