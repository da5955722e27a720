"""Choose the steps of some sources, and join them into one data set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rheoexport.aliases import Json, Operand
from rheoexport.errors import InputError
from rheoexport.kinds import EFFECTIVE_PRESSURE, SPEED_UNIT
from rheoexport.training.data.cases import Cases
from rheoexport.training.data.origins import Origins
from rheoexport.training.data.records import (
    CONSTANT_UNITS,
    PROBABLY_STRESS,
    Data,
    StressData,
    VelocityData,
)
from rheoexport.training.data.signs import check_signs
from rheoexport.training.data.stated import Where
from rheoexport.training.data.tables import tube
from rheoexport.training.data.tables.boreholes import fill_parameters, slab_data
from rheoexport.training.data.tables.current import Shape, is_current
from rheoexport.training.data.tables.errors import errors_of
from rheoexport.training.data.tables.labels import controls_of, groups_of
from rheoexport.training.data.tables.meanings import NEWTONIAN, flow_curve_roles, is_sliding
from rheoexport.training.data.tables.options import Options
from rheoexport.training.data.tables.parameters import parameters_of
from rheoexport.training.data.tables.rows import owners, usable_rows
from rheoexport.training.data.tables.selection import KINDS, UNKNOWN, reasons_to_skip
from rheoexport.training.data.tables.sheets import Source
from rheoexport.training.data.tables.sources import steps_of
from rheoexport.training.data.tables.steps import Step
from rheoexport.training.data.tables.stress import is_creep_test, stress_columns
from rheoexport.training.data.tables.unused import account_for_the_rest
from rheoexport.training.data.tables.values import Values
from rheoexport.training.data.tables.velocity import (
    build_problem,
    has_tilts,
    velocity_columns,
    warn_of_calm,
)
from rheoexport.training.problems import PROBLEMS, OceanShear, Slab

_ROUNDING = 1e-9  # a constant's values may differ by this much of it
_LISTED = 30  # steps in a message


@dataclass(frozen=True)
class Reading:
    """A data set, and where its rows came from."""

    data: Data
    steps: Mapping[Step, str | None]  # every step, and why it is left out

    @property
    def origin(self) -> np.ndarray:
        """For each row, the index of its step in `used`."""
        assert self.data.origins is not None
        return self.data.origins.step

    @property
    def used(self) -> list[Step]:
        return [step for step, reason in self.steps.items() if reason is None]


def read_data(
    sources: Source | Sequence[Source],
    *,
    kind: str | None = None,
    problem: str | None = None,
    parameters: Sequence[str] = (),
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    constants: Mapping[str, object] | None = None,
    convention: str | None = None,
    blocks: Sequence[str] = (),
    decimal: str | None = None,
    current: Shape | Source | None = None,
    separator: str | None = None,
    group: str | Sequence[str] | None = None,
    errors: Mapping[str, str | float] | None = None,
    where: Where = None,
) -> Data:
    """Read files, pandas tables or xarray datasets as one data set. Read its `notes` afterwards.

    The data are in SI, or dimensionless if the sources have no units. Each argument is a flag of
    ``rheoexport learn``, which is how the errors name it. One that has no effect draws a warning
    or an error.

    Args:
        sources: a file, a pandas table or an xarray dataset, or a list of these.
        kind: ``--from``: ``"stress"`` or ``"velocity"``; by default what the columns allow.
        problem: ``--problem``: ``"slab"`` or ``"ocean-shear"``; by default what the forcing says.
        parameters: ``--parameter``: parameters other than temperature and concentration.
        columns: ``--column``: a header or column number for each meaning. ``"@file"``,
            ``"@folder"`` and ``"@block"`` read a parameter from those names, and ``"none"``
            says that no column has that meaning.
        units: ``--unit``: units that the tables lack.
        constants: ``--set``: a problem's constants, or a value that a table lacks.
        convention: ``--convention``: ``"uniaxial"`` or ``"octahedral"``, for creep tests.
        blocks: ``--block``: use only the steps and sheets whose names contain one of these.
            ``"@2"`` is each file's second step.
        decimal: ``--decimal``: ``"comma"`` or ``"point"``.
        current: ``--current``: the ocean current's shape, as a table or a function of y / length.
        separator: ``--separator``: ``"comma"``, ``"semicolon"``, ``"tab"``, ``"pipe"`` or
            ``"space"``; by default what fits each text file.
        group: ``--group``: the columns that name studies, samples or loadings; or ``"@file"``,
            ``"@block"`` or ``"none"``. By default, those with such a name.
        errors: ``--error``: for the stress, the strain rate or a parameter, its standard
            deviation, such as ``"6%"`` or ``"0.7K"``, or the header of a column that has it.
        where: ``--where``: conditions that a row must meet, such as ``"Regime=Secondary creep"``,
            or a dictionary of columns and values.
    """
    options = Options(
        kind=kind,
        problem=problem,
        parameters=parameters,
        columns=columns,
        units=units,
        constants=constants,
        convention=convention,
        blocks=blocks,
        decimal=decimal,
        separator=separator,
        group=group,
        errors=errors,
        where=where,
    )
    listed = list(sources) if isinstance(sources, list | tuple) else [sources]
    return read_steps(listed, options, current, mixed=False)[0].data


def read_all(sources: Sequence[Source], **arguments: Operand) -> list[Data]:
    """As `read_data` with these `arguments`, but with one data set for each kind of source."""
    current = arguments.pop("current", None)
    return [each.data for each in read_steps(sources, Options(**arguments), current)]


def read_steps(
    sources: Sequence[Source], options: Options, current: Shape | Source | None, mixed: bool = True
) -> list[Reading]:
    """The data of these `sources`, with the fate of each step.

    If they may be `mixed`, stresses, velocities and tilt rates each make a data set of their own.
    """
    by_kind: dict[tuple[str, bool, bool], list[list[Step]]] = {}
    by_source = steps_of(sources, options)
    for steps in by_source:
        among = steps if mixed else [step for each in by_source for step in each]
        kind = options.kind or _kind_of(among)
        roles = next((x.roles for x in among if KINDS[kind](x.roles)), set())
        apart = mixed and kind == "velocity"
        key = kind, apart and has_tilts(roles, options), apart and "ocean_speed" in roles
        by_kind.setdefault(key, []).append(steps)
    place = ", ".join(dict.fromkeys(steps[0].source for steps in by_source))
    if current is not None and all(kind == "stress" for kind, *_ in by_kind):
        options.warn(f"--current has no effect on the stresses of {place}. Remove it.")
    readings = [_read_kind(own, key[0], options, current) for key, own in by_kind.items()]
    options.finish(place)
    return [replace(x, data=replace(x.data, notes=tuple(options.notes))) for x in readings]


def _read_kind(
    by_source: Sequence[Sequence[Step]], kind: str, options: Options, current: Shape | Source | None
) -> Reading:
    currents = [step for steps in by_source for step in steps if is_current(step)]
    reasons, chosen = _choose(by_source, kind, options)
    steps = [values.step for values in chosen]
    by_forcing = OceanShear if "ocean_speed" in {*steps[0].roles, *options.constants} else Slab
    problem = options.problem or by_forcing.name

    table, unit = _joined(chosen, kind, problem)
    parameters, units = parameters_of(chosen, options, kind)
    if (kind, problem) == ("velocity", Slab.name):
        fill_parameters(table, parameters, chosen, options)
    kept, errors = usable_rows(steps, table, parameters, options), {}
    if kind == "stress":
        measured = {name: table[name] for name in ("strain_rate", "stress")} | parameters
        errors = {name: x[kept] for name, x in errors_of(chosen, measured, units).items()}
    table, parameters = ({name: x[kept] for name, x in t.items()} for t in (table, parameters))
    if kind == "stress":
        pairs = [(values, flow_curve_roles(values.step.roles)) for values in chosen]
        apparent = table["strain_rate"].copy()
        tube.correct(table, parameters, pairs, kept, options)
        if "strain_rate" in errors:
            errors["strain_rate"] *= table["strain_rate"] / apparent
    common: Json = {
        "parameters": parameters,
        "uncertainty": table.pop("uncertainty", None),
        "units": units | {"stress": unit},
    }
    place = ", ".join(dict.fromkeys(step.source for step in steps))
    data: Data
    try:
        fixed = _pop_constants(table, PROBLEMS[problem].by_case if kind == "velocity" else ())
        if kind == "stress":
            thickness = _thickness(fixed, options) if unit == "N/m" else None
            common |= {"errors": errors, "controlled": _controls(chosen, kept)}
            if is_sliding(steps[0].roles):
                common["units"]["strain_rate"] = SPEED_UNIT
                if units.get(EFFECTIVE_PRESSURE, "Pa") != "Pa":
                    raise InputError(
                        f"give the unit of {EFFECTIVE_PRESSURE} with --unit NAME=UNIT."
                    )
            common["newtonian"] = NEWTONIAN in steps[0].roles
            data = StressData(table["strain_rate"], table["stress"], thickness, **common)
        else:
            options.use("--problem")
            flow = build_problem(problem, fixed, unit, options, current, currents)
            warn_of_calm(table.get("wind_speed"), options)
            if isinstance(flow, Slab):
                data = slab_data(flow, table, common, chosen, kept, options)
            else:
                data = VelocityData(flow, table.pop("y"), table.pop("velocity"), table, **common)
            check_signs(data, Cases(data))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    groups = groups_of(chosen, kept, options)
    data = replace(data, groups=groups)
    account_for_the_rest(chosen, data, kept, options)
    origins = Origins(
        tuple(step.file_name for step in steps),
        tuple(step.label for step in steps),
        owners(steps)[kept],
        np.concatenate([step.lines for step in steps])[kept],
    )
    return Reading(replace(data, origins=origins), reasons)


def _controls(chosen: Sequence[Values], kept: np.ndarray) -> np.ndarray | None:
    """What was set in each row that is `kept`, or an empty text where the row does not say."""
    parts = []
    for values in chosen:
        unstated = [PROBABLY_STRESS * is_creep_test(values)] * len(values.step.rows)
        parts.append(unstated if (own := controls_of(values)) is None else own)
    found = np.concatenate(parts)[kept]
    return found if (found != "").any() else None


def _kind_of(steps: Sequence[Step]) -> str:
    kinds = [kind for kind, has in KINDS.items() if any(has(step.roles) for step in steps)]
    if len(kinds) > 1:
        raise InputError(
            f"{steps[0].source}: there are stresses and velocities. Choose with --from stress or "
            "--from velocity, or give learn a file of each."
        )
    return kinds[0]


def _choose(
    by_source: Sequence[Sequence[Step]], kind: str, options: Options
) -> tuple[dict[Step, str | None], list[Values]]:
    """Why each step is left out, and the values of those that are not."""
    reasons: dict[Step, str | None] = {}
    chosen = []
    for steps in by_source:
        if not any(KINDS[kind](step.roles) for step in steps):
            raise InputError(
                f"{steps[0].source}: it holds no {kind} data. Leave it out, or change --from."
            )
        own = [Values(step, options) for step in steps if not is_current(step)]
        verdicts = dict(zip(own, reasons_to_skip(own, kind, options), strict=True))
        used = [values for values, reason in verdicts.items() if reason is None]
        unknown = sum(len(v.step.rows) for v, reason in verdicts.items() if reason == UNKNOWN)
        if not options.blocks:
            _ask_about_lost_rows(verdicts)
        if unknown > sum(len(values.step.rows) for values in used) and not options.blocks:
            options.warn(f"{steps[0].source}: most of its rows are skipped, under unknown headers.")
        elif not used and not options.blocks:
            options.warn(f"{steps[0].source}: none of its steps is a steady flow curve.")
        reasons |= {values.step: reason for values, reason in verdicts.items()}
        chosen += used
    source = by_source[0][0].source
    usable = [step for step in reasons if KINDS[kind](step.roles)]
    for text in options.blocks:
        if not options.was_used("--block", text):
            listed = ", ".join(f"@{step.number} {step.label}" for step in usable[:_LISTED])
            raise InputError(
                f"{source}: no step with {kind} data is called {text!r}. There are {listed}. "
                "Choose with --block NAME."
            )
    skipped = [f"Skipped {step.label}: {reason}." for step, reason in reasons.items() if reason]
    if not chosen:
        raise InputError(
            f"{source}: no steady flow curve is left. {' '.join(skipped[:_LISTED])} To use a step "
            f"anyway, give its name or number, as in --block @{usable[0].number}."
        )
    for note in skipped:
        options.note(note)
    if skipped or len(chosen) > 1:
        labels = list(dict.fromkeys(values.step.label for values in chosen))
        options.note(f"Used {', '.join(labels[:_LISTED])}{', ...' * (len(labels) > _LISTED)}.")
    return reasons, chosen


def _ask_about_lost_rows(verdicts: Mapping[Values, str | None]) -> None:
    """Refuse numbers under unknown headers that fill the same columns as a table that is used."""
    used = {(v.step.table.sheet.name, *v.step.filled): v.step for v, x in verdicts.items() if not x}
    for step in (values.step for values, reason in verdicts.items() if reason == UNKNOWN):
        if other := used.get((step.table.sheet.name, *step.filled)):
            texts = ", ".join(repr(header.text[:30]) for header in step.headers if header.text)
            raise InputError(
                f"{step.place}, line {step.table.header_line}: {texts} is no known header, though "
                "the rows below it look like the other data. Correct or remove that line, or "
                f"choose the steps to use, as with --block @{other.number}."
            )


def _joined(chosen: Sequence[Values], kind: str, problem: str) -> tuple[dict[str, np.ndarray], str]:
    """The columns of the `chosen` steps end to end, and the unit of stress."""
    parts, units = [], []
    for values in chosen:
        if kind == "stress":
            part, unit = stress_columns(values, sea_ice=problem == OceanShear.name)
            if unit == "N/m" and (thickness := values.get("thickness")):
                part["thickness"] = thickness[0]
        else:
            part, unit = velocity_columns(values, problem)
        parts.append(part)
        units.append(unit)
        step, first = values.step, chosen[0].step
        if unit != units[0]:
            raise InputError(
                f"{step.place}: {step.label} gives stress in [{unit}], and {first.label} in "
                f"[{units[0]}]. Give the units that one lacks with --unit NAME=UNIT."
            )
        if is_sliding(step.roles) != is_sliding(first.roles):
            raise InputError(
                f"{step.place}: one of {step.label} and {first.label} is for a sliding law, and "
                "the other for a flow law. Fit them apart."
            )
        if (NEWTONIAN in step.roles) != (NEWTONIAN in first.roles):
            raise InputError(
                f"{step.place}: only one of {step.label} and {first.label} has a shear rate. Give "
                "the other a column of it, or fit them apart."
            )
        if ("tilt_rate" in part) != ("tilt_rate" in parts[0]):
            raise InputError(
                f"{step.place}: {step.label} would mix tilt rates with velocities. One data set "
                "holds one kind, so read each kind apart, and give learn both."
            )
        for name in sorted(set(part) ^ set(parts[0])):
            raise InputError(
                f"{step.place}: only one of {step.label} and {first.label} has {name}. Supply it "
                f"for the other with --set {name}=VALUE."
            )
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, units[0]


def _pop_constants(table: dict[str, np.ndarray], by_case: Sequence[str]) -> dict[str, float]:
    """Take a problem's constants out of the `table`. Those that vary `by_case` stay in it too."""
    fixed = {}
    for name in [name for name in CONSTANT_UNITS if name in table]:
        values = table[name]
        fixed[name] = float(values[0])
        if np.ptp(values) <= _ROUNDING * np.abs(values).max():
            del table[name]
        elif name not in by_case:
            raise InputError(
                f"{name} runs from {values.min():g} to {values.max():g}, and must be one value "
                "for a fit. Fit the rows of each value apart."
            )
    return fixed


def _thickness(fixed: Mapping[str, float], options: Options) -> float:
    if "thickness" not in fixed:
        options.note(
            f"The stresses are taken to hold for ice {OceanShear.thickness:g} m thick; "
            "change that with --set thickness=VALUE."
        )
    return fixed.get("thickness", OceanShear.thickness)
