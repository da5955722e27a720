"""A problem and its cases, from the `--set` values of ``rheoexport synthesize``."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from rheoexport.errors import InputError
from rheoexport.law import Law
from rheoexport.training.data.records import CONSTANT_UNITS
from rheoexport.training.data.tables.values import Options
from rheoexport.training.data.tables.velocity import build_problem
from rheoexport.training.problems import PROBLEMS, Problem


def setup(
    law: Law, name: str, settings: Mapping[str, str], current: Any
) -> tuple[Problem, dict[str, list[float]], list[str]]:
    if name not in PROBLEMS:
        raise InputError(f"--problem is {' or '.join(PROBLEMS)}, not {name!r}.")
    options = Options(list(law.parameters), {}, {}, {}, None)
    cases: dict[str, list[float]] = {}
    for key, text in settings.items():
        for item in text.split(","):
            options.constants = {key: item}
            if quantity := options.constant(key):
                cases.setdefault(key, []).append(float(quantity[0][0]))
    own = [f.name for f in fields(PROBLEMS[name]) if f.name in CONSTANT_UNITS and f.name in cases]
    if several := [key for key in own if len(cases[key]) > 1]:
        raise InputError(f"--set {several[0]} takes one value.")
    constants = {key: cases.pop(key)[0] for key in own}
    if law.thickness is not None:
        constants.setdefault("thickness", law.thickness)
    elif not law.dimensionless and "thickness" not in constants:
        raise InputError(
            f"{law.name!r} is in SI, so the slab needs a size: --set thickness=VALUE (in m)."
        )
    return (
        build_problem(name, constants, law.units["stress"], options, current),
        cases,
        options.notes,
    )
