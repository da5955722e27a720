"""The rows of a slab as boreholes: which of them are one hole, and whether its bed is at rest."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rheoexport.aliases import Json
from rheoexport.errors import InputError
from rheoexport.training.data.bed import AT_BED, NEAR_BED, bed_moves, reason_to_slide
from rheoexport.training.data.holes import (
    along_hole,
    check_uniform,
    find_holes,
    members,
    numbered,
    varying,
)
from rheoexport.training.data.records import VelocityData
from rheoexport.training.data.tables.labels import labels_in
from rheoexport.training.data.tables.options import Options
from rheoexport.training.data.tables.values import Values
from rheoexport.training.problems import Slab

_TRUTH = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)
_AT_REST = 0.05  # of a profile's range of speeds: a top row so slow is what the others refer to
_LOWER_SHARE = 0.6  # of a profile's shear: so much in its lower half shows that it is not upturned
_LISTED = 12  # holes in a note


def slab_data(
    slab: Slab,
    table: Mapping[str, np.ndarray],
    common: Json,
    chosen: Sequence[Values],
    kept: np.ndarray,
    options: Options,
) -> VelocityData:
    """The data of a `slab`, with notes on how its holes and its bed were read.

    Args:
        table: the heights, the measured column, the slope, and constants that differ by hole.
        common: the other arguments of `VelocityData`.
        kept: which rows of the `chosen` steps the `table` holds.
    """
    forcing = dict(table)
    y, velocity, tilt = (forcing.pop(name, None) for name in ("y", "velocity", "tilt_rate"))
    assert y is not None
    origin, labels, named = _origins(chosen, kept, y, options)
    parameters = common["parameters"]
    group = numbered([origin, *forcing.values()])
    deep = y < (1 - NEAR_BED) * forcing.get("thickness", slab.thickness)
    check_uniform(origin, {n: x for n, x in forcing.items() if named or n != "slope"}, deep)
    by_depth = _switch("by_depth", options) if varying(group, parameters) else None
    if by_depth is False:
        hole = numbered([group, *parameters.values()])
    else:
        hole = find_holes(group, y, parameters, named or bool(by_depth))
    data = VelocityData(slab, y, velocity, forcing, tilt_rate=tilt, hole=hole, **common)
    if hole.max() > group.max():
        options.note(
            f"Rows of one slope and {' and '.join(varying(group, parameters))} are read as one "
            "profile, which is uniform in depth."
        )
    if tilt is None:
        data = _with_sliding(_without_lags(data, options), chosen, options)
    else:
        options.note("A tilt rate is du/dz, twice the strain rate; each hole may have either sign.")
    separate = named or data.problem.sliding or tilt is not None or varying(hole, parameters)
    if not separate and data.hole is not None:  # repeats of one flow are one case
        data = replace(data, hole=numbered([*forcing.values(), *parameters.values()]))
    if data.hole is not None and origin.max() > 0:
        names = [f"{k + 1} is {labels[x[0]]}" for k, x in enumerate(members(data.profile))]
        options.note(f"Hole {'; '.join(names[:_LISTED])}{'; ...' * (len(names) > _LISTED)}.")
    return data


def fill_parameters(
    table: Mapping[str, np.ndarray],
    parameters: Mapping[str, np.ndarray],
    chosen: Sequence[Values],
    options: Options,
) -> None:
    """Fill in the `parameters` of a hole that has them in only some rows of the `table`."""
    y, gaps = table["y"], {name: x for name, x in parameters.items() if np.isnan(x).any()}
    if not gaps:
        return
    origin, _, named = _origins(chosen, np.ones(len(y), dtype=bool), y, options)
    constants = [table[name] for name in (*Slab.forcing, *Slab.by_case) if name in table]
    for group in members(numbered([origin, *constants])):
        rows = group[np.isfinite(y[group])]
        for name, x in gaps.items():
            known, lacking = rows[np.isfinite(x[rows])], rows[np.isnan(x[rows])]
            # Without a name, one value may belong to a slab of its own.
            enough = len(np.unique(x[known])) >= (1 if named else 2)
            one_hole = enough and len(np.unique(y[known])) == len(known)
            if one_hole and len(lacking):
                x[lacking] = along_hole(name, y[known], x[known], y[lacking])
                options.note(f"Gaps in {name} are filled from the rows above and below.")


def _origins(
    chosen: Sequence[Values], kept: np.ndarray, y: np.ndarray, options: Options
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Each row's hole by number and name, from its column or else its step; and if all have one."""
    labels: list[str] = []
    ends = np.cumsum([len(values.step.rows) for values in chosen])[:-1]
    heights = np.split(y, np.cumsum([part.sum() for part in np.split(kept, ends)])[:-1])
    named = [_hole_names(values, options) for values in chosen]
    for k, (values, names) in enumerate(zip(chosen, named, strict=True)):
        step, before = values.step, chosen[k - 1].step
        same = k > 0 and (step.table, step.name) == (before.table, before.name)
        # A gap or a remark within a hole starts a step, but its rows carry on where they were.
        carries_on = same and not _overlap(heights[k - 1], heights[k])
        labels += names or [labels[-1] if carries_on else step.label] * len(step.rows)
    tables = np.repeat([id(v.step.table) for v in chosen], [len(v.step.rows) for v in chosen])
    own = np.array(labels)[kept]
    return numbered([own, tables[kept]]), own, all(named)


def _overlap(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(len(a) and len(b) and a.min() <= b.max() and b.min() <= a.max())


def _hole_names(values: Values, options: Options) -> list[str]:
    """From a step's column of holes, if it has one. A name holds until the next."""
    step = values.step
    if "hole" in options.parameters or (column := step.column("hole")) is None:
        return []
    values.used.add(column)
    options.use("--column", "hole")
    place = " of ".join(filter(None, (step.table.sheet.name, step.curve, step.file_name)))
    return [f"{name!r} of {place}" for name in labels_in(values, column)]


def _switch(name: str, options: Options) -> bool | None:
    """What ``--set name=...`` says, if it was given."""
    if name not in options.constants:
        return None
    text = str(options.constants[name]).lower()
    if text not in _TRUTH:
        known = " A known speed is basal_velocity." * (name == "sliding")
        raise InputError(f"--set {name}={text}: give true or false.{known}")
    options.use("--set", name)
    return _TRUTH[text]


def _without_lags(data: VelocityData, options: Options) -> VelocityData:
    """Turn round the profiles that give how far the ice lags behind the surface, u(top) − u."""
    velocity = data.velocity.copy()
    for rows in members(data.profile):
        rows = rows[np.argsort(data.y[rows])]
        y, u = data.y[rows], data.velocity[rows] * np.sign(data.forcing["slope"][rows])
        middle = np.interp((y[0] + y[-1]) / 2, y, u)
        if abs(u[-1]) < _AT_REST * u[0] and abs(middle) < (1 - _LOWER_SHARE) * u[0]:
            velocity[rows] *= -1
            options.note(
                "Speeds that grow downwards from zero are read as the lag behind the surface."
            )
    return data if (velocity == data.velocity).all() else replace(data, velocity=velocity)


def _with_sliding(data: VelocityData, chosen: Sequence[Values], options: Options) -> VelocityData:
    """The bed slides if the user or the table says so, or the rows cannot show it at rest."""
    assert isinstance(data.problem, Slab)
    told = {bool(v.look_at("sliding")[0].any()) for v in chosen if "sliding" in v.step.roles}
    for values in chosen:
        if (column := values.step.column("sliding")) is not None:
            values.used.add(column)
            options.use("--column", "sliding")
    sliding = _switch("sliding", options)
    if sliding is None:
        all_tell = all("sliding" in values.step.roles for values in chosen)
        sliding = any(told) or (not all_tell and _may_slide(data, chosen, options))
    return replace(data, problem=replace(data.problem, sliding=True)) if sliding else data


def _may_slide(data: VelocityData, chosen: Sequence[Values], options: Options) -> bool:
    rows = data.relative_y, data.velocity, data.profile
    known = all(values.get("basal_velocity") for values in chosen)
    if known and not bed_moves(*rows):
        return False
    if reason := reason_to_slide(*rows):
        options.note(
            f"{reason}, so each profile's basal speed is fitted too; --set sliding=false forbids "
            "that."
        )
    elif data.problem.stress_unit != "1" and any(
        data.relative_y[own].min() > AT_BED for own in members(data.profile)
    ):
        options.note(
            "The bed is taken to be at rest, though no row is on it. To fit its speed give --set "
            "sliding=true; a known speed is basal_velocity."
        )
    return bool(reason)
