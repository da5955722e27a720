"""Which rows of the chosen steps are used, and a word on each row and column that is not."""

import numpy as np

from rheoexport.errors import InputError
from rheoexport.kinds import EFFECTIVE_PRESSURE, FLOW, SLIDING
from rheoexport.training.data.tables.floor import below_floor
from rheoexport.training.data.tables.meanings import is_sliding
from rheoexport.training.data.tables.options import Options
from rheoexport.training.data.tables.steps import Step


def usable_rows(
    steps: list[Step],
    table: dict[str, np.ndarray],
    parameters: dict[str, np.ndarray],
    options: Options,
) -> np.ndarray:
    """Which rows of the `steps` have a value in every column of `table` and of `parameters`."""
    lines = np.concatenate([step.lines for step in steps])
    owner = owners(steps)
    faults = {f"no {name}": ~np.isfinite(x) for name, x in (parameters | table).items()}
    for name in set(table) & {"stress", "strain_rate", "uncertainty"}:
        faults[f"a non-positive {name}"] = table[name] <= 0
    kind = SLIDING if is_sliding(steps[0].roles) else FLOW
    if kind is SLIDING and EFFECTIVE_PRESSURE in parameters:  # floating ice has no stress
        faults[f"a non-positive {EFFECTIVE_PRESSURE}"] = parameters[EFFECTIVE_PRESSURE] <= 0
    for name in set(table) & {"slope", "ocean_speed"}:
        faults[f"a {name} of zero"] = table[name] == 0
    kept = np.ones(len(lines), dtype=bool)
    notes: list[str] = []
    if "stress" in table:
        kept, notes = _above_floor(steps, table, parameters, options)
    for reason, fault in sorted(faults.items(), reverse=True):
        if (new := fault & kept).any():
            first = f"{steps[owner[new][0]].place}, line {lines[new][0]}"
            reason = kind.in_words(reason)
            notes.append(
                f"Left out {new.sum()} of {len(kept)} rows with {reason} (the first is {first})."
            )
            options.note(notes[-1])
            kept &= ~fault
    if not kept.any():
        raise InputError(f"{steps[0].source}: no row can be used. {' '.join(notes)}")
    for source in dict.fromkeys(step.source for step in steps):
        own = np.array([step.source == source for step in steps])[owner]
        for name in parameters:
            _refuse_if_most_lack(name, faults[f"no {name}"] & own, own.sum(), steps, owner, lines)
        if 2 * kept[own].sum() < own.sum():
            options.warn(
                f"{source}: only {kept[own].sum()} of its {own.sum()} rows can be used. "
                + " ".join(notes)
            )
    return kept


def _above_floor(
    steps: list[Step],
    table: dict[str, np.ndarray],
    parameters: dict[str, np.ndarray],
    options: Options,
) -> tuple[np.ndarray, list[str]]:
    """Which rows are not lost in a torque floor, and the notes on those that are."""
    owner, rate, stress = owners(steps), table["strain_rate"], table["stress"]
    sheared = np.array([bool({"shear_rate", "viscosity"} & x.roles) for x in steps])[owner]
    floors, offset = below_floor(rate, stress, owner, parameters, sheared)
    lost, notes = (floors > 0) & ~offset, []
    for k in np.unique(owner[lost]):
        own = lost & (owner == k)
        notes.append(
            f"Left out {own.sum()} rows of {steps[k].label} below a torque floor: at the lowest "
            f"rates, noise swamps stresses under {floors[own].max():.2g} (in SI). The law is not "
            "measured there."
        )
        options.note(notes[-1])
    if (biased := offset & (stress > 0)).any():
        options.note(
            f"The torque's zero is off in {steps[owner[biased][0]].label}: its lowest stresses are "
            f"negative. {biased.sum()} positive rows of such steps, under "
            f"{floors[biased].max():.2g} (in SI), are kept, and are likely too low."
        )
    return ~lost, notes


def owners(steps: list[Step]) -> np.ndarray:
    """For each row of the `steps`, the index of its step."""
    return np.repeat(np.arange(len(steps)), [len(step.rows) for step in steps])


def _refuse_if_most_lack(
    name: str, lacks: np.ndarray, rows: int, steps: list[Step], owner: np.ndarray, lines: np.ndarray
) -> None:
    if 2 * lacks.sum() < rows:
        return
    step = steps[owner[lacks][0]]
    fix = "Fill in its cells."
    if lacks[owner == owner[lacks][0]].all():
        fix = (
            f"Use only {step.label} with --block @{step.number}, or use all steps with "
            f"--set {name}=VALUE."
        )
    raise InputError(
        f"{step.place}, line {lines[lacks][0]}: {lacks.sum()} of the file's {rows} rows have no "
        f"{name}, as the others do. {fix}"
    )
