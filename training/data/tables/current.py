"""The shape of the ocean current, from a table of its own or from one beside the velocities."""

from collections.abc import Callable, Sequence

import numpy as np

from rheoexport.errors import InputError
from rheoexport.training.data.tables.options import Options
from rheoexport.training.data.tables.scan import find_tables
from rheoexport.training.data.tables.sheets import Source, read_sheets
from rheoexport.training.data.tables.steps import Step, split_steps
from rheoexport.training.data.tables.values import Values

Shape = Callable[[np.ndarray], np.ndarray]
"""The current over ``ocean_speed``, as a function of y over the strip's length."""

_SAME_SHAPE = 1e-3  # of the peak: what is lost when a smooth shape is saved as a table
_PROBES = np.linspace(0, 1, 101)


def is_current(step: Step) -> bool:
    """Whether a `step` is the table of a current."""
    return {"y", "current"} <= step.roles and "velocity" not in step.roles


def current_of(given: Shape | Source | None, own: Sequence[Step], length: float) -> Shape | None:
    """The current that was `given`, or that the data hold in their `own` tables. All must agree.

    Args:
        length: of the strip, in m.
    """
    shapes = [(step.source, _shape([step], length)) for step in own]
    if given is not None:
        shapes.insert(0, ("--current", given if callable(given) else _read(given, length)))
    for name, shape in shapes[1:]:
        first = shapes[0][1](_PROBES)
        if np.abs(shape(_PROBES) - first).max() > _SAME_SHAPE * np.abs(first).max():
            fix = "Fit them apart." if given is None else "Remove --current."
            raise InputError(f"{name} holds another current than {shapes[0][0]}. {fix}")
    return shapes[0][1] if shapes else None


def _read(source: Source, length: float) -> Shape:
    options = Options()
    tables = [table for sheet in read_sheets(source) for table in find_tables(sheet, options)]
    tables = [x for x in tables if {"y", "current"} <= {header.role for header in x.headers}]
    steps = split_steps(tables[0], options) if tables else []
    if sum(len(step.rows) for step in steps) < 2 or not all(
        {"y", "current"} <= x.roles for x in steps
    ):
        raise InputError(
            f"{source}: a current needs the columns y and current, and two rows or more."
        )
    return _shape(steps, length)


def _shape(steps: Sequence[Step], length: float) -> Shape:
    parts = [Values(step, Options()) for step in steps]
    y, current = (np.concatenate([x.look_at(name)[0] for x in parts]) for name in ("y", "current"))
    fraction = parts[0].look_at("y")[1] in (None, "1") and np.nanmax(y) <= 1
    position = y if fraction else y / length
    if not (np.isfinite(position + current).all() and position.min() >= 0 and position.max() <= 1):
        raise InputError(
            f"{steps[0].source}: fill every cell, with y from 0 to 1 or to {length:g} m."
        )
    order = np.argsort(position)
    period = None if np.ptp(position) == 1 else 1.0  # a table with both ends says what each is
    return lambda x: np.interp(x, position[order], current[order], period=period)
