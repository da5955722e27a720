"""The inverse problem for whatever `learn` was given."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rheoexport.aliases import Operand
from rheoexport.errors import InputError
from rheoexport.kinds import kind_for
from rheoexport.law import Law
from rheoexport.training.data.observations import Simulation
from rheoexport.training.data.records import Data, StressData, VelocityData
from rheoexport.training.data.stated import Stated
from rheoexport.training.inference.problem import Problem
from rheoexport.training.inference.settings import Settings
from rheoexport.training.sources.profiles import ProfileSource
from rheoexport.training.sources.protocol import Source
from rheoexport.training.sources.stress import ONE_VALUE, StressSource, stress_was_set

_POWER_LAW_ROWS = 3  # two constants, and one row to judge them by


def listed(data: object) -> list[Operand]:
    """The data sets in the argument of `learn`."""
    return list(data) if isinstance(data, list | tuple) else [data]


def assemble(
    data: object,
    start: Law | StressData | None = None,
    settings: Settings | None = None,
    stated: Stated | None = None,
) -> Problem:
    """Read the `data`, and make one source of each data set and one of all simulations.

    Args:
        data, start: as `learn` has them.
        settings: the model and the solver.
        stated: what the user said about groups, errors, controls and which rows to use.
    """
    settings, stated = settings or Settings(), stated or Stated()
    given = listed(data)
    simulations = [item for item in given if isinstance(item, Simulation)]
    made = [item for item in given if isinstance(item, StressData | VelocityData)]
    files = [x for x in given if not isinstance(x, Simulation | StressData | VelocityData)]
    read = []
    if files or not given:
        from rheoexport.training.data.tables.read import read_all  # pandas is slow to import

        read = read_all(files, **stated.reading)
        _warn(*dict.fromkeys(note for table in read for note in table.notes))
    tables, spread = stated.applied_to(read, made)
    tables = _distinct(tables)
    if simulations and not isinstance(start, Law):
        raise InputError("a simulation needs a law to start from, such as start='glen'.")
    if not simulations:
        _check_enough(tables, settings)
    tables = _with_one_law(tables, start if simulations and isinstance(start, Law) else None)
    if settings.solver != "batched" and not any(isinstance(x, VelocityData) for x in tables):
        _warn(f"the solver {settings.solver!r} has no effect: only profiles need it.")

    by_rate = sum(int((~stress_was_set(x)).sum()) for x in tables if isinstance(x, StressData))
    in_rate = 2 * by_rate < sum(map(len, tables))
    sources: list[Source] = [
        StressSource.of_data(table, name)
        if isinstance(table, StressData)
        else ProfileSource(table, settings.solver, name, in_rate)
        for table, name in zip(tables, _names(tables), strict=True)
    ]
    if simulations:
        from rheoexport.training.sources.simulation import SimulationSource  # needs Firedrake

        assert isinstance(start, Law)
        sources.append(SimulationSource(simulations, start))
    problem, known = Problem(sources, in_rate, spread), {x for t in tables for x in t.notes}
    _warn(*(note for note in problem.identity.provenance["notes"] if note not in known))
    return problem


def _distinct(tables: list[Data]) -> list[Data]:
    distinct = list({table.digest(): table for table in tables}.values()) if tables[1:] else tables
    if len(distinct) < len(tables):
        _warn("A data set was given twice, and counts once.")
    return distinct


def _names(tables: Sequence[Data]) -> list[str]:
    """A different one for each: that of its file, or else its kind and its number."""
    names = []
    for number, table in enumerate(tables, 1):
        kind = "the table" if isinstance(table, StressData) else "the profiles"
        files = set(table.origins.files if table.origins else ()) - {"the table"}
        alike = sum(type(other) is type(table) for other in tables)
        name = files.pop() if len(files) == 1 else kind if alike == 1 else f"data set {number}"
        names.append(f"{name} ({number})" if name in names else name)
    return names


def _check_enough(tables: Sequence[Data], settings: Settings) -> None:
    """Refuse tables that together cannot fix the simplest law, with what the user knows."""
    if isinstance(settings.model, Law) and all(map(len, tables)):
        return
    stresses = [table for table in tables if isinstance(table, StressData) and len(table)]
    rows, varying = sum(map(len, tables)), 0
    if len(stresses) == len(tables) and not (settings.known or any(x.newtonian for x in stresses)):
        creep = all(stress_was_set(table).all() for table in stresses)
        name = "stress" if creep else "strain rate"
        set_to = np.concatenate([x.stress if creep else x.strain_rate for x in stresses])
        if rows >= _POWER_LAW_ROWS and set_to.max() < ONE_VALUE * set_to.min():
            raise InputError(
                f"all {rows} rows have nearly one {name}, {np.median(set_to):.3g}, and one {name} "
                f"fixes no exponent. A law needs more than one {name}: add such rows."
            )
    for name in {name for table in tables for name in table.parameters}:
        values = np.concatenate([table.parameters.get(name, []) for table in tables])
        varying += len(np.unique(values)) > 1
    if rows < _POWER_LAW_ROWS + varying or not all(map(len, tables)):
        raise InputError(
            f"a law needs at least {_POWER_LAW_ROWS + varying} rows and more than one strain rate; "
            f"the data have {min(map(len, tables)) and rows} usable rows."
        )


def _with_one_law(tables: Sequence[Data], start: Law | None) -> list[Data]:
    """The `tables` with their parameters in one order. Refuse any that cannot share a law."""
    pairs: list[tuple[str, Data | Law]] = list(zip(_names(tables), tables, strict=True))
    (first_name, first), *others = [("the simulation's start", start), *pairs] if start else pairs
    for name, other in others:
        kinds = [x.kind if isinstance(x, Law) else kind_for(x.units) for x in (first, other)]
        if kinds[0] is not kinds[1]:
            raise InputError(
                f"{first_name} is for a {kinds[0].name} law and {name} for a {kinds[1].name} law. "
                "Fit them apart. A simulation can learn both, with Unknown(sliding_law)."
            )
        _check_alike(first_name, _description(first), name, _description(other))
    order = list(first.parameters)
    return [
        x
        if list(x.parameters) == order
        else replace(x, parameters={n: x.parameters[n] for n in order})
        for x in tables
    ]


def _description(data: Data | Law) -> dict[str, str]:
    """The unit of the stress and of each parameter, and the thickness of sea ice."""
    thickness = f" for ice {data.thickness:g} m thick" if data.thickness else ""
    parameters = {name: f"[{data.units[name]}]" for name in data.parameters}
    return {"stress": f"[{data.units['stress']}]{thickness}", **parameters}


def _check_alike(a: str, of_a: Mapping[str, str], b: str, of_b: Mapping[str, str]) -> None:
    for name in dict.fromkeys([*of_a, *of_b]):
        if name not in of_a or name not in of_b:
            has, lacks = (a, b) if name in of_a else (b, a)
            fix = f"Supply it with --set {name}=VALUE, or in Python among its parameters."
            if lacks == "the simulation's start":
                fix = f"Start from a law that has {name}, and give the simulator its value."
            raise InputError(f"{has} has {name} and {lacks} has not, so they share no law. {fix}")
        if of_a[name] != of_b[name]:
            raise InputError(
                f"{a} has {name} in {of_a[name]} and {b} in {of_b[name]}. Give both the same "
                f"units, as with --unit {name}=UNIT."
            )


def _warn(*notes: str) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=4)
