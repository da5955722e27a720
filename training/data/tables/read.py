"""Choose the blocks of some sources, and join them into one data set."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rheoexport.errors import InputError
from rheoexport.format.metadata import check_parameter_names
from rheoexport.training.data.records import (
    CONSTANT_UNITS,
    KNOWN_PARAMETERS,
    Data,
    StressData,
    VelocityData,
)
from rheoexport.training.data.tables.blocks import Block, find_blocks
from rheoexport.training.data.tables.headers import ROLES, key
from rheoexport.training.data.tables.parameters import parameters_of
from rheoexport.training.data.tables.sheets import read_sheets
from rheoexport.training.data.tables.stress import (
    CONVENTIONS,
    has_stress,
    stress_columns,
    why_not_steady,
)
from rheoexport.training.data.tables.values import Options, Values, check_choice
from rheoexport.training.data.tables.velocity import (
    build_problem,
    has_velocity,
    slides,
    velocity_columns,
)
from rheoexport.training.problems import PROBLEMS, OceanShear, Slab

_KINDS = {"stress": has_stress, "velocity": has_velocity}
_DECIMAL = {None: None, "comma": ",", "point": ".", ",": ",", ".": "."}


def read_data(
    sources: Any,
    *,
    kind: str | None = None,
    problem: str | None = None,
    parameters: Sequence[str] = (),
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    constants: Mapping[str, Any] | None = None,
    convention: str | None = None,
    blocks: Sequence[str] = (),
    decimal: str | None = None,
    current: Any = None,
) -> Data:
    """Read files, pandas tables or xarray datasets as one data set. Read its `notes` afterwards.

    Each argument is a flag of ``rheoexport learn``, which is how the errors name it.

    Args:
        kind: ``--from``: ``"stress"`` or ``"velocity"``; by default what the columns allow.
        problem: ``--problem``: ``"slab"`` or ``"ocean-shear"``; by default what the forcing says.
        parameters: ``--parameter``: parameters other than temperature and concentration.
        columns: ``--column``: a header or column number for each meaning. ``"@file"`` and
            ``"@block"`` read a parameter from those names.
        units: ``--unit``: units that the tables lack.
        constants: ``--set``: a problem's constants, or a value that a table lacks.
        convention: ``--convention``: ``"uniaxial"`` or ``"octahedral"``, for creep tests.
        blocks: ``--block``: use only the blocks and sheets whose names contain one of these.
        decimal: ``--decimal``: ``"comma"`` or ``"point"``.
        current: ``--current``: the ocean current's shape, as a table or a function of y / length.
    """
    mapped = {name: str(header) for name, header in (columns or {}).items()}
    check_choice("--from", kind, _KINDS)
    check_choice("--problem", problem, PROBLEMS)
    check_choice("--convention", convention, CONVENTIONS)
    check_choice("--decimal", decimal, ("comma", "point", ",", "."))
    names = [name.lower() if name.lower() in KNOWN_PARAMETERS else name for name in parameters]
    options = Options(
        list(dict.fromkeys(names)), mapped, units or {}, constants or {}, _DECIMAL[decimal]
    )
    _check_names(options)
    listed = list(sources) if isinstance(sources, list | tuple) else [sources]
    by_source = [_blocks_of(source, options) for source in listed]
    if not listed:
        raise InputError("no data were given.")
    kind = kind or _kind_of([block for found in by_source for block in found])
    chosen = [v for found in by_source for v in _choose(found, kind, blocks, options)]
    if not chosen:
        raise InputError(
            f"{by_source[0][0].source}: no steady flow curve is left. {' '.join(options.notes)} "
            "Choose blocks with --block NAME."
        )
    if problem is None:
        named = {*chosen[0].block.roles, *options.constants}
        problem = OceanShear.name if "ocean_speed" in named else Slab.name

    parts, stress_units = [], set()
    for values in chosen:
        if kind == "stress":
            part, unit = stress_columns(values, convention, problem == OceanShear.name)
            if unit == "N/m" and (thickness := values.get("thickness")):
                part["thickness"] = thickness[0]
        else:
            part, unit = velocity_columns(values, problem)
        parts.append(part)
        stress_units.add(unit)
        if len(stress_units) > 1 or set(part) != set(parts[0]):
            raise InputError(
                f"{values.block.place}: its columns or units are not those of "
                f"{chosen[0].block.place} "
                f"({', '.join(part)} against {', '.join(parts[0])}). Fill in with --unit or --set."
            )
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    found, found_units = parameters_of(chosen, options, kind)
    _note_blocks(chosen, options)
    kept = _usable(chosen, table, found, options)
    table, found = ({name: x[kept] for name, x in t.items()} for t in (table, found))
    common: dict[str, Any] = {
        "parameters": found,
        "uncertainty": table.pop("uncertainty", None),
        "units": found_units | {"stress": unit},
    }
    try:
        fixed = {name: _single(name, table.pop(name)) for name in CONSTANT_UNITS if name in table}
        if unused := set(options.constants) & set(CONSTANT_UNITS) - set(fixed):
            raise InputError(
                f"--set {unused.pop()} does not apply to these {kind} data. Remove it."
            )
        if kind == "stress":
            if unit == "N/m" and "thickness" not in fixed:
                fixed["thickness"] = OceanShear.thickness
                options.note(
                    f"The stresses are taken to hold for ice {OceanShear.thickness:g} m thick; "
                    "change that with --set thickness=VALUE."
                )
            common["notes"] = tuple(options.notes)
            return StressData(
                table["strain_rate"], table["stress"], fixed.get("thickness"), **common
            )
        flow = build_problem(problem, fixed, unit, options, current)
        data = VelocityData(flow, table.pop("y"), table.pop("velocity"), table, **common)
        if isinstance(flow, Slab) and "sliding" not in options.constants and slides(data):
            data = replace(data, problem=replace(flow, sliding=True))
            options.note(
                "The bed moves, so each profile's basal speed is fitted too; --set sliding=false "
                "forbids that."
            )
        return replace(data, notes=tuple(options.notes))
    except InputError as error:
        raise InputError(
            f"{', '.join(dict.fromkeys(v.block.source for v in chosen))}: {error}"
        ) from None


def _check_names(options: Options) -> None:
    check_parameter_names(options.parameters)
    if taken := set(options.parameters) & set(ROLES) - set(KNOWN_PARAMETERS):
        name = taken.pop()
        raise InputError(
            f"{name} has a meaning of its own. Use --parameter NAME --column NAME={name}."
        )
    given = {"--column": options.columns, "--unit": options.units, "--set": options.constants}
    for flag, names in given.items():
        for name in set(names) - {*ROLES, *options.parameters, "sliding"}:
            raise InputError(
                f"{flag} {name}=...: {name!r} is not known. If it is a parameter of the law, add "
                f"--parameter {name}. The other names are {', '.join(ROLES)}."
            )


def _blocks_of(source: Any, options: Options) -> list[Block]:
    sheets = read_sheets(source)
    columns = {name: header for name, header in options.columns.items() if header[:1] != "@"}
    found = []
    for sheet in sheets:
        own = find_blocks(sheet, columns, options.parameters)
        found += own or [Block(sheet.source, sheet.name, "", [])]
    for name, header in columns.items():
        if not any(name in block.roles for block in found):
            raise InputError(
                f"{sheets[0].source}: it has no column {header!r}, which --column {name} asks for."
            )
    if not any(block.rows and (has_stress(block) or has_velocity(block)) for block in found):
        rows = (
            [str(c) for c in row if str(c).strip()] for sheet in sheets for row in sheet.rows[:50]
        )
        first = max(rows, key=len, default=[])
        raise InputError(
            f"{found[0].source}: found no rows of data under known headers"
            + (f" (it has {', '.join(first[:12])[:200]!r})" if first else "")
            + ". Stress data need strain_rate or shear_rate, and stress or viscosity; velocity "
            "data need "
            "y or depth, and velocity. Name a column with --column shear_rate=HEADER or --column "
            "depth=1."
        )
    return found


def _kind_of(blocks: list[Block]) -> str:
    kinds = [kind for kind, has in _KINDS.items() if any(map(has, blocks))]
    if len(kinds) > 1:
        raise InputError(
            f"{blocks[0].source}: there are stresses and velocities. Choose with --from stress or "
            "--from velocity."
        )
    return kinds[0]


def _choose(found: list[Block], kind: str, wanted: Sequence[str], options: Options) -> list[Values]:
    if not any(map(_KINDS[kind], found)):
        raise InputError(
            f"{found[0].source}: it holds no {kind} data. Leave it out, or change --from."
        )
    chosen = []
    for block in found:
        values = None
        if not (block.rows and _KINDS[kind](block)):
            reason: str | None = f"no {kind} data"
        elif wanted:
            named = any(key(text) in key(f"{block.sheet} {block.title}") for text in wanted)
            values, reason = Values(block, options), None if named else "not named by --block"
        else:
            values = Values(block, options)
            reason = (
                why_not_steady(values)
                if kind == "stress" and (len(found) > 1 or "time" in block.roles)
                else None
            )
        if values and not reason:
            chosen.append(values)
        elif block.name or block.rows:
            options.note(f"Skipped {block.label}: {reason}.")
    return chosen


def _note_blocks(chosen: list[Values], options: Options) -> None:
    if len(chosen) > 1 or any(note.startswith("Skipped") for note in options.notes):
        options.note(f"Used {', '.join(values.block.label for values in chosen)}.")
    ignored = [
        header.text
        for values in chosen
        for i, header in enumerate(values.block.headers)
        if i not in values.used and header.text and not header.text.endswith(":")
    ]
    if ignored:
        names = ", ".join(map(repr, dict.fromkeys(ignored)))
        options.note(f"Columns not used: {names}. If the law depends on one, add --parameter NAME.")


def _usable(
    chosen: list[Values],
    table: dict[str, np.ndarray],
    parameters: dict[str, np.ndarray],
    options: Options,
) -> np.ndarray:
    lines = np.concatenate([values.block.lines for values in chosen])
    owner = np.repeat(np.arange(len(chosen)), [len(values.block.lines) for values in chosen])
    faults = {f"no {name}": ~np.isfinite(x) for name, x in (parameters | table).items()}
    for name in set(table) & {"stress", "strain_rate", "uncertainty"}:
        faults[f"a non-positive {name}"] = table[name] <= 0
    for name in set(table) & {"slope", "ocean_speed"}:
        faults[f"a {name} of zero"] = table[name] == 0
    kept = np.ones(len(lines), dtype=bool)
    for reason, fault in sorted(faults.items(), reverse=True):
        if (new := fault & kept).any():
            first = f"{chosen[owner[new][0]].block.place}, line {lines[new][0]}"
            options.note(
                f"Left out {new.sum()} of {len(kept)} rows with {reason} (the first is {first})."
            )
            kept &= ~fault
    for block in (values.block for values in chosen if values.block.wordy_lines):
        options.note(
            f"Passed over {len(block.wordy_lines)} lines of text or totals (the first is "
            f"{block.place}, line {block.wordy_lines[0]})."
        )
    if not kept.any():
        raise InputError(
            f"{chosen[0].block.source}: no row can be used. "
            f"{' '.join(n for n in options.notes if n.startswith('Left'))}"
        )
    return kept


def _single(name: str, values: np.ndarray) -> float:
    if np.ptp(values) > 1e-9 * np.abs(values).max():
        raise InputError(
            f"{name} runs from {values.min():g} to {values.max():g}, and must be one value for a "
            "fit."
        )
    return float(values[0])
