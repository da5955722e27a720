"""Which steps of a file are used, and why the others are not."""

import re
from collections.abc import Sequence

import numpy as np

from rheoexport.training.data.records import KNOWN_PARAMETERS
from rheoexport.training.data.tables.meanings import NEWTONIAN, has_stress, has_velocity
from rheoexport.training.data.tables.numbers import is_number
from rheoexport.training.data.tables.options import Options
from rheoexport.training.data.tables.steps import HELD_RATE, SHORTEST_HOLD, Step
from rheoexport.training.data.tables.table import Table
from rheoexport.training.data.tables.values import Values, check_width
from rheoexport.training.data.tables.vocabulary import RATES, STRESSES, key, says
from rheoexport.units import tidy

KINDS = {"stress": has_stress, "velocity": has_velocity}
UNKNOWN = "its columns are not known"
_OSCILLATORY = "oscillatory"
_TRANSIENT = "not a steady flow step"
_RATE_HELD = "its rate is held constant"
_HELD_STRESS = 1.02  # closer than a rate, since a sweep near a yield stress is nearly flat too
_SETTLING = 20  # per cent of a hold's rows, in which the rate or stress may still be rising
_FEWEST_LEVELS = 3  # holds at so many rates are a flow curve, measured rate by rate
_STEADY_PARAMETER = 0.01  # a parameter that moves by more, relatively, is being varied on purpose


def reasons_to_skip(steps: Sequence[Values], kind: str, options: Options) -> list[str | None]:
    """For each of one file's `steps`, why it is not used as this `kind` of data; or None."""
    reasons = {values: _lacks(values.step, kind) for values in steps}
    usable = [values for values in steps if not reasons[values]]
    groups = [usable]
    if options.blocks:
        groups = [_called(text, usable, options) for text in options.blocks]
        reasons |= dict.fromkeys(usable, "not named by --block")
    chosen = set()
    for group in groups:
        for values in group:
            check_width(values.step)
        verdicts = _judge(group, options) if kind == "stress" else dict.fromkeys(group)
        if options.blocks and all(verdicts.values()):  # then the user knows better
            verdicts = dict.fromkeys(group)
        chosen |= {values for values, verdict in verdicts.items() if not verdict}
        reasons |= verdicts
    return [None if values in chosen else reasons[values] for values in steps]


def _lacks(step: Step, kind: str) -> str | None:
    if KINDS[kind](step.roles):
        return None
    if _oscillates(step):
        return _OSCILLATORY
    if _is_called(step, "not_steady"):
        return _TRANSIENT
    known = any(has({header.role for header in step.headers}) for has in KINDS.values())
    return f"no {kind} data" if known else UNKNOWN


def _called(text: str, steps: Sequence[Values], options: Options) -> list[Values]:
    """The steps that ``--block text`` means: by number, by a whole name, or by part of one."""
    if re.fullmatch(r"@\d+", text):
        found = [values for values in steps if values.step.number == int(text[1:])]
    else:
        whole = tidy(text).casefold()
        part = re.escape(key(text)) + r"(?!\d)" * key(text)[-1:].isdigit() or "(?!)"
        found = [v for v in steps if whole in map(str.casefold, (v.step.name, *v.step.names))]
        found = found or [v for v in steps if re.search(part, key(" ".join(v.step.names[::-1])))]
    if found:
        options.use("--block", text)
    return found


def _judge(steps: Sequence[Values], options: Options) -> dict[Values, str | None]:
    """Why each step is no steady flow curve of the sample, seen beside the others."""
    if any(NEWTONIAN in values.step.roles for values in steps):
        return dict.fromkeys(steps)
    if len(steps) == 1 and "time" not in steps[0].step.roles:  # a plain table
        if _oscillates(steps[0].step):
            options.warn(
                f"{steps[0].step.label} has oscillatory columns, yet is read as steady flow."
            )
        return {steps[0]: None}
    verdicts = {values: _why_not_steady(values) for values in steps}
    samples = [v for v in steps if not verdicts[v] and not _is_called(v.step, "calibration")]
    for values in steps if samples else ():
        if not verdicts[values] and _is_called(values.step, "calibration"):
            verdicts[values] = "a calibration"
    sweeps = [values.step for values in samples if len(values.step.rows) >= SHORTEST_HOLD]
    swept = {step.table for step in sweeps}
    holds: dict[Table, list[Values]] = {}
    for values in steps:
        if verdicts[values] == _RATE_HELD and "time" not in values.step.roles and not sweeps:
            verdicts[values] = None  # repeats of each point
        elif verdicts[values] == _RATE_HELD and values.step.table not in swept:
            holds.setdefault(values.step.table, []).append(values)
    for group in holds.values():
        levels = np.sort([np.median(_rates(values)) for values in group])
        if 1 + (levels[1:] > HELD_RATE * levels[:-1]).sum() >= _FEWEST_LEVELS:
            verdicts |= dict.fromkeys(group)
            options.note(
                f"{group[0].step.place} holds one rate after another. All its rows are used, "
                "though the first at each rate may not be steady."
            )
    return verdicts


def _why_not_steady(values: Values) -> str | None:
    step = values.step
    if _oscillates(step):
        return _OSCILLATORY
    timed = "time" in step.roles
    name = next((x for x in step.names if says(x, "not_steady") or says(x, "flow_curve")), "")
    if timed and name and not says(name, "flow_curve"):
        return _TRANSIENT
    if _is_held(_rates(values), HELD_RATE) and (timed or not _varies(values)):
        return _RATE_HELD
    creeps = timed and not _is_called(step, "sweep")
    if creeps and _is_held(_magnitudes(values, STRESSES), _HELD_STRESS):
        return "its stress is held constant in time"
    return None


def _is_called(step: Step, topic: str) -> bool:
    return any(says(name, topic) for name in step.names)


def _oscillates(step: Step) -> bool:
    """Whether a column of frequency or modulus holds values. Exports keep the empty ones."""
    unknown = (i for i in step.filled if not step.headers[i].role)
    columns = (i for i in unknown if says(step.headers[i].name, "oscillatory"))
    return any(
        is_number(cell) and re.search("[1-9]", str(cell)) for i in columns for cell in step.cells(i)
    )


def _magnitudes(values: Values, roles: Sequence[str]) -> np.ndarray:
    role = next((role for role in roles if role in values.step.roles), None)
    found = values.look_at(role)[0] if role else np.empty(0)
    return np.abs(found[np.isfinite(found)])


def _rates(values: Values) -> np.ndarray:
    """The step's rates, in whatever convention it has them."""
    if not {"stress", "viscosity"} <= values.step.roles or values.step.roles & set(RATES):
        return _magnitudes(values, (*RATES, "flow_rate"))
    with np.errstate(all="ignore"):
        rates = values.look_at("stress")[0] / values.look_at("viscosity")[0]
    return np.abs(rates[np.isfinite(rates)])


def _is_held(x: np.ndarray, factor: float) -> bool:
    """The first row may overshoot."""
    return len(x) >= SHORTEST_HOLD and x[1:].max() <= factor * np.percentile(x[1:], _SETTLING)


def _varies(values: Values) -> bool:
    """Whether a parameter changes within the step."""
    columns = (_magnitudes(values, [x]) for x in (*KNOWN_PARAMETERS, *values.options.parameters))
    return any(len(x) and np.ptp(x) > _STEADY_PARAMETER * x.max() for x in columns)
