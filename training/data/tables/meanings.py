"""The meaning of each column of a table: from the user, from its name, or from its unit."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from rheoexport import units
from rheoexport.errors import InputError
from rheoexport.training.data.tables.factors import with_factor
from rheoexport.training.data.tables.headers import (
    Header,
    fits,
    is_label,
    parse_header,
    resolve_unit,
    unit_after,
)
from rheoexport.training.data.tables.numbers import is_gap, is_number
from rheoexport.training.data.tables.options import Options
from rheoexport.training.data.tables.vocabulary import (
    POSITIONS,
    PRESSURES,
    RATES,
    RESPONSES,
    ROLES,
    STRESSES,
    key,
    says,
)

SPEEDS = ("basal_velocity", "velocity")
NEWTONIAN = "newtonian"
"""Among the roles of a step: its viscosity is taken to hold at any rate."""
_TELLING_UNITS = ("shear_rate", "stress", "viscosity", "velocity")  # few words look like theirs
# The ends of a parameter's header that are surely its unit: d_mm, but not sample_a.
_PARAMETER_UNIT = re.compile(r"[\s_/,]+(?:in )?([nuμmck]?m|[kMG]?Pa|bar|K|°C|degC|%|ppm|g/m?L)$")


def has_stress(roles: Collection[str | None]) -> bool:
    """Whether columns of these `roles` give a flow curve, or a viscosity that has no rate."""
    return bool(flow_curve_roles(roles))


def is_sliding(roles: Collection[str | None]) -> bool:
    """Whether columns of these `roles` give a basal stress against a sliding speed.

    One of the two must say that it is of the bed.
    """
    own = set(roles)
    pair = own & set(SPEEDS) and own & {"basal_stress", "stress"}
    return bool(
        pair and own & {"basal_velocity", "basal_stress"} and not own & {*POSITIONS, "viscosity"}
    )


def flow_curve_roles(roles: Collection[str | None]) -> list[str]:
    """Which of these `roles` are read: two of rate, stress and viscosity, a tube's, or a bed's."""

    def first(*group: str) -> list[str]:
        return [role for role in group if role in roles][:1]

    if is_sliding(roles):
        return first(*SPEEDS) + first("basal_stress", "stress")
    rate, others = first(*RATES), first(*STRESSES) + first("viscosity")
    if len(rate + others) < 2:
        rate, others = rate or first("flow_rate"), others or first(*PRESSURES)
    return (rate + others)[:2] if len(rate + others) > 1 else ["viscosity"] * (NEWTONIAN in roles)


def has_velocity(roles: Collection[str | None]) -> bool:
    """Whether columns of these `roles` give a profile of velocity or of tilt rate."""
    return ("velocity" in roles or "tilt_rate" in roles) and ("y" in roles or "depth" in roles)


def are_units(headers: Sequence[Header], texts: Sequence[str]) -> bool:
    """Whether the `texts` in a row below the `headers` are their units."""
    cells = [(h, x) for h, text in zip(headers, texts, strict=False) if (x := text.lstrip("# "))]
    cells = [(h, text) for h, text in cells if not h.unit]
    if any(text[0] in "[(" and h.role in ROLES for h, text in cells):
        return True
    cells = [(h, text.strip("[]() ")) for h, text in cells if not is_label(text) and text != "-"]
    if any(text and h.role in ROLES and fits(text, str(h.role)) for h, text in cells):
        return True
    return sum(any(fits(text, role) for role in _TELLING_UNITS) for _, text in cells if text) >= 2


def stand_for_units(headers: Sequence[Header], texts: Sequence[str]) -> bool:
    """Whether the `texts` stand where the `headers` lack units, though they cannot be read.

    They are then refused by name, where to pass over them would make the data dimensionless.
    """
    measured = (*POSITIONS, *RESPONSES)
    cells = [x for h, x in zip(headers, texts, strict=False) if h.role in measured and not h.unit]
    words = [x for x in cells if not (is_gap(x) or is_number(x) or is_label(x))]
    return len(set(words)) >= 2 and len(words) == len(cells) and not texts[0].startswith("#")


def with_units(headers: Sequence[Header], texts: Sequence[str]) -> list[Header]:
    """The `headers`, with the units that the `texts` of a row below them give."""
    result = list(headers)
    for i, (header, text) in enumerate(zip(headers, texts, strict=False)):
        unit = text.lstrip("# ")
        if unit.strip("[]() ") and header.unit is None:
            bracketed = unit[0] + unit[-1] in ("[]", "()")
            whole = parse_header(f"{header.text} {unit if bracketed else f'[{unit}]'}")
            result[i] = replace(whole, text=header.text, unit=whole.unit or unit)
    return result


def with_factors(headers: Sequence[Header], texts: Sequence[str]) -> list[Header]:
    """The `headers`, with the powers of ten that the `texts` of a row below them give."""
    cells = [*texts, *[""] * len(headers)]
    pairs = zip(headers, cells, strict=False)
    return [replace(h, unit=with_factor(h.unit, x)) if x else h for h, x in pairs]


def with_choices(
    headers: Sequence[Header], options: Options, period: int = 0, numbers: bool = True
) -> list[Header]:
    """The `headers`, with the meanings that ``--column`` and ``--parameter`` give them.

    Args:
        period: in a wide table, the columns per curve. A number in the first curve holds for all.
        numbers: whether columns that are chosen by number count.
    """
    plain = {header.role for header in headers if not header.qualified}
    result = [
        replace(h, role=None)
        if h.role in options.omitted or (h.qualified and h.role in plain)
        else h
        for h in _without_stray_labels(headers)
    ]
    for role, given in options.wanted_columns().items():
        found = columns_called(headers, given, period) if numbers or not given.isdecimal() else []
        if not found and role not in options.columns:  # --parameter grain, under grain_mm
            names = [_PARAMETER_UNIT.sub("", header.name) for header in headers]
            found = [i for i, name in enumerate(names) if key(name) == key(role)]
        if role in RESPONSES and len(found) == 1 and _is_value(headers[found[0]]):
            found = [i for i, header in enumerate(headers) if _is_value(header)]
        for i, header in enumerate(result if found else ()):
            if i in found:
                result[i] = _as_role(headers[i], role, several=len(found) > 1)
            elif header.role == role:
                result[i] = replace(header, role=None)
    return result


def _without_stray_labels(headers: Sequence[Header]) -> list[Header]:
    """``Stress 2`` is a stress among its like, but not alone or beside a plain ``Stress``."""
    counts = Counter(header.role for header in headers)
    if any(counts[role] > 1 for role in POSITIONS):
        return list(headers)
    single = {h.role for h in headers if not h.label or counts[h.role] == 1}
    return [replace(h, role=None) if h.label and h.role in single else h for h in headers]


def columns_called(headers: Sequence[Header], given: str, period: int = 0) -> list[int]:
    """The indices of the `headers` that a text or a number, counted from 1, is `given` for."""
    if given.isdecimal():
        number = int(given)
        if 0 < number <= period:
            return list(range(number - 1, len(headers), period))
        return [number - 1] if 0 < number <= len(headers) else []
    exact = [i for i, header in enumerate(headers) if header.text == units.tidy(given)]
    wanted = key(given) or given
    return exact or [i for i, h in enumerate(headers) if wanted in (key(h.text), key(h.name))]


def _is_value(header: Header) -> bool:
    """Whether the header is only a curve's label, such as 20 °C."""
    return header.role in (None, "temperature", "concentration") and is_label(header.name)


def _as_role(header: Header, role: str, several: bool) -> Header:
    if _is_value(header) and role in RESPONSES:
        return replace(header, role=role, label=header.name if several else "")
    unit = header.unit
    if unit is None and ROLES.get(role):
        # A unit of another kind, or a misspelt one, is kept so that it is refused.
        others = [x for other in _TELLING_UNITS for x in ROLES[other]]
        ratio = re.search(r"[_ ](\w+/\w+)$", header.name)
        unit = unit_after(header.name, ROLES[role]) or (ratio[1] if ratio else None)
        unit = unit or (x if len(x := unit_after(header.name, others) or "") > 1 else None)
    elif unit is None and key(header.name) != key(role):
        unit = found[1] if (found := _PARAMETER_UNIT.search(header.name)) else None
    return replace(header, role=role, unit=unit, label=header.label if several else "")


def _candidates(headers: Sequence[Header], role: str) -> list[int]:
    """The columns of unknown meaning among the `headers` whose unit is one of `role`."""
    found = []
    for i, header in enumerate(headers):
        unit = header.role is None and (header.unit or unit_after(header.name, ROLES[role]))
        if not unit or unit in ("1", "-") or not fits(unit, role):
            continue
        name = header.name.removesuffix(unit).rstrip(" _/,")
        # A letter at the end of a name, as in run_C, is as often no unit.
        if (header.unit or len(unit) > 1 or name.endswith(" in")) and not says(name, "lookalike"):
            found.append(i)
    return found


def with_guesses(headers: Sequence[Header], options: Options) -> list[Header]:
    """The `headers`, with the meanings that units alone leave no doubt about.

    A rate and a stress are guessed only in what is plainly a rheometer's table. Elsewhere they
    could be those of a creep test, which differ from shear by factors that no unit shows.
    """
    result = list(headers)
    if has_stress({"shear_rate", *_roles(result)}) and not has_velocity(_roles(result)):
        # Beside a stress, and with no depth, du/dy is a rheometer's rate and no tilt.
        result = [replace(h, role=None) if h.role == "tilt_rate" else h for h in result]

    def guess(role: str, largest: float | None = None) -> None:
        found = _candidates(result, role)
        if role == "temperature" and len(found) > 1:
            found = [i for i in found if "sample" in key(result[i].name)]
        if role in (*options.constants, *options.columns, *options.omitted, *_roles(result)):
            return
        if len(found) == 1 or (found and role == "time"):
            header = _as_role(result[found[0]], role, several=False)
            if largest is None or _size(header) <= largest:
                if role == "shear_rate" and says(header.name, "apparent"):
                    header = replace(header, role="apparent_shear_rate")
                result[found[0]] = replace(header, guessed=True)

    guess("time", largest=60)  # in hours or days it is an age or a duration, not a clock
    if not has_stress(_roles(result)) and not has_velocity(_roles(result)):
        unguessed = list(result)
        guess("viscosity")
        rheometer = _roles(result) & {"viscosity", "shear_rate", "time"} or any(
            says(h.name, "torque") or "shear" in key(h.name) for h in result
        )
        if rheometer and not _roles(result) & (set(RATES) - {"shear_rate"}):
            guess("shear_rate", largest=1)
            if not _roles(result) & set(STRESSES):
                guess("stress", largest=1)  # creep tests are in kPa or MPa
        if not has_stress(_roles(result)):
            result[:] = unguessed
    guess("temperature")
    if _roles(result) & {"flow_rate", *PRESSURES}:
        for i, header in enumerate(result):
            for role in ("tube_diameter", "tube_radius", "length"):
                name = _PARAMETER_UNIT.sub("", header.name)
                if not header.role and role not in _roles(result) and says(name, role):
                    result[i] = _as_role(header, role, several=False)
    return result


def _roles(headers: Sequence[Header]) -> set[str | None]:
    return {header.role for header in headers}


def _size(header: Header) -> float:
    """Its unit in SI. A rate that is not typed as per second is taken for a speed of rotation."""
    try:
        unit, target = resolve_unit(str(header.unit), str(header.role))
    except InputError:
        return float("inf")
    size = float(units.convert(1.0, unit, target))
    turns = header.role == "shear_rate" and (size != 1 or "hz" in unit.lower())
    return float("inf") if turns else size
