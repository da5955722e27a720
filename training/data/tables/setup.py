"""A problem and its cases, from the ``--set`` values of ``rheoexport synthesize``."""

from collections.abc import Mapping

import numpy as np

from rheoexport.errors import InputError
from rheoexport.law import Law
from rheoexport.training.data.tables.current import Shape
from rheoexport.training.data.tables.numbers import parse
from rheoexport.training.data.tables.options import Options
from rheoexport.training.data.tables.quantities import setting
from rheoexport.training.data.tables.sheets import Source
from rheoexport.training.data.tables.velocity import build_problem, constants_of, warn_of_calm
from rheoexport.training.problems import PROBLEMS, Problem


def setup(
    law: Law, name: str, settings: Mapping[str, str], current: Shape | Source | None
) -> tuple[Problem, dict[str, list[float]], list[str]]:
    """The problem, the values of its forcing and of the `law`'s parameters in SI, and notes.

    Args:
        name: of the problem.
        settings: for each name, one value or several between commas, with or without units.
        current: the ocean current's shape.
    """
    options = Options(problem=name)
    known = [*constants_of(name), *PROBLEMS[name].forcing, *law.parameters]
    if law.dimensionless:
        known = [key for key in known if key not in ("density", "gravity")]
    cases = {}
    for key, text in settings.items():
        if key not in known:
            raise InputError(
                f"{key!r} is none of {', '.join(known)}, and has no effect here. Remove --set "
                f"{key}={text}."
            )
        cases[key] = _values(law, key, text, options)
        options.constants[key] = text
        options.use("--set", key)
    own = [key for key in constants_of(name) if key in cases]
    if several := [key for key in own if len(cases[key]) > 1]:
        raise InputError(f"--set {several[0]} takes one value.")
    constants = {key: cases.pop(key)[0] for key in own}
    if law.thickness is not None:
        constants.setdefault("thickness", law.thickness)
    elif not law.dimensionless and "thickness" not in constants:
        raise InputError(
            f"{law.name!r} is in SI, so the slab needs a size: --set thickness=VALUE (in m)."
        )
    problem = build_problem(name, constants, law.units["stress"], options, current)
    warn_of_calm(np.array(cases.get("wind_speed", ())), options)
    options.use("--problem")
    options.finish(law.name)
    return problem, cases, list(options.notes)


def _values(law: Law, key: str, text: str, options: Options) -> list[float]:
    items = text.split(",")
    if len({bool(match["unit"]) for item in items if (match := parse(item))}) > 1:
        raise InputError(f"--set {key}={text}: give every value its unit, or none.")
    found = [setting(key, item, options) for item in items]
    wanted = law.units[key] if key in law.parameters else "1" if law.dimensionless else None
    for _, unit in found:
        if wanted and unit not in (None, "rad", wanted):
            raise InputError(
                f"--set {key}={text}: {law.name!r} takes it in [{wanted}], not in [{unit}]."
            )
    return [float(values[0]) for values, _ in found]
