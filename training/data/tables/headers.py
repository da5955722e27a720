"""What one header says: its column's meaning, its unit, and the label of its curve."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from rheoexport import units
from rheoexport.errors import InputError
from rheoexport.training.data.tables.factors import (
    FACTOR,
    is_doubtful,
    is_factor,
    plain_unit,
    with_factor,
)
from rheoexport.training.data.tables.vocabulary import (
    NAMES,
    POSITIONS,
    RATES,
    RESPONSES,
    ROLES,
    STRESSES,
    key,
    qualified,
)

_BRACKETS = re.compile(r"[\[({]((?:[^\[\](){}]|[({][^(){}]*[)}])*)[\])}]")
_BETWEEN = re.compile(r"[\s_/,.:-]+(?:in )?", re.IGNORECASE)
_LABEL = re.compile(
    r"(?:(?:at|@) ?)?(?:[^\W\d]+ ?= ?|(?:T|phi|conc|run|sample|rep)[ _]?)?"
    r"[-+]?\d+(?:[.,p]\d+)? ?(?:(?:°|deg)?[CFK]|%)?",
    re.IGNORECASE,
)
_BY_UNIT = ("temperature", "flow_rate")  # one letter names these only with a unit that fits
_LONGEST = 120  # characters: longer text is a remark


@dataclass(frozen=True)
class Header:
    text: str = ""
    role: str | None = None
    name: str = ""  # the text without a bracketed unit
    unit: str | None = None
    label: str = ""  # the 20C of "Stress 20C"; it tells curves apart in a wide table
    guessed: bool = False  # the role comes from the unit alone
    qualified: bool = False  # its name has a further word, as in "minimum strain rate"


def is_label(text: str) -> bool:
    """Whether `text` is a value that could name a curve, such as ``20 °C`` or ``phi=0.6``."""
    return bool(_LABEL.fullmatch(text))


@lru_cache(maxsize=4096)
def parse_header(text: str) -> Header:
    """Read ``Shear Rate (1/s)``, ``shear_rate_1/s``, ``stress / Pa`` and the like."""
    name, unit, label = units.tidy(text).lstrip("#% ").strip('"').strip(), None, ""
    if len(name) > _LONGEST:
        return Header(text, None, name)
    name = name[1:-1] if name.startswith("'") and name.endswith("'") else name
    if (factor := FACTOR.search(name)) and not _is_in_a_unit(name, factor):
        rest = re.sub(r"[\[(] ?[\])]", "", name[: factor.start()] + name[factor.end() :])
        plain = parse_header(rest)
        if plain.role in (*RATES, *STRESSES) and not is_doubtful(
            int(factor["power"]), str(plain.role)
        ):
            return replace(plain, text=text, unit=with_factor(plain.unit, factor[0]))
    for group in reversed(list(_BRACKETS.finditer(name))):
        inside, after = group[1].strip(), name[group.end() :].strip(" :*._,")
        if unit or (after and not is_label(after)):
            break
        label = label or after
        name = name[: group.start()].rstrip(" _/,")
        if is_label(inside) and not re.fullmatch(r"[\d.]+", inside):
            label = inside
        else:
            unit = inside or None
    for start, rest in splits(name):
        role = NAMES.get(key(start)) or qualified(start)
        if role is None:
            continue
        own, tag = unit, label
        if is_label(rest) and role in (*POSITIONS, *RESPONSES):
            tag = name if name == f"{start}-{rest}" else rest  # the hyphen may be a minus sign
        elif rest and not unit and not is_label(rest) and fits(rest, role):
            own = rest
        elif rest:
            continue
        if (
            len(key(start)) == 1
            and role in _BY_UNIT
            and not (fits(own, role) if own else start == "T")
        ):
            continue  # t is as often the time, and Q an activation energy
        return Header(text, role, name, own, tag, qualified=key(start) not in NAMES)
    return Header(text, None, name, unit, label)


def _is_in_a_unit(name: str, factor: re.Match[str]) -> bool:
    """Whether the `factor` shares its brackets with something else."""
    inside = (x for x in _BRACKETS.finditer(name) if x.start() < factor.start() < x.end())
    return any(not is_factor(x[1].strip()) for x in inside)


def splits(name: str) -> Iterator[tuple[str, str]]:
    """Each way to cut a header's `name` in two, from the longest start to the shortest."""
    yield name, ""
    for gap in reversed(list(_BETWEEN.finditer(name))):
        minus = re.search(r"[\s_]-$", gap[0]) is not None  # as in Stress -10C
        yield name[: gap.start()], "-" * minus + name[gap.end() :]


def unit_after(name: str, targets: Sequence[str]) -> str | None:
    """The longest end of an unknown `name`, as in ``SR_1/s``, that is a unit of the `targets`."""
    for _, rest in reversed(list(splits(name))):
        if rest and not is_label(rest) and _fits(rest, tuple(targets)):
            return rest
    return None


def fits(unit: str, role: str) -> bool:
    """Whether `unit` was meant as a unit of `role`, even if it must then be refused."""
    plain = unit in ("1", "-") and role != "temperature"
    return plain or _fits(unit, tuple(ROLES[role]))


@lru_cache(maxsize=4096)
def _fits(unit: str, targets: tuple[str, ...]) -> bool:
    try:
        return bool(targets and _match(plain_unit(unit, ""), targets))
    except InputError as error:
        return isinstance(error, units.MisleadingUnit)


def is_readable(unit: str | None, role: str) -> bool:
    """Whether there is a `unit`, and `resolve_unit` takes it for `role`."""
    try:
        return unit is not None and bool(resolve_unit(unit, role))
    except InputError:
        return False


@lru_cache(maxsize=4096)
def resolve_unit(text: str, role: str) -> tuple[str, str]:
    """The unit `text` as `units.convert` takes it, and the SI unit in which `role` is kept."""
    unit = units.tidy(text)
    unit = bare[1] if (bare := _BRACKETS.fullmatch(unit)) else unit
    unit = plain_unit(unit, role)
    if not ROLES.get(role):
        return unit, units.si_unit(unit)
    if unit.lower() in units.PLAIN_NUMBERS and role != "temperature":
        return "1", "1"
    try:
        return _match(unit, ROLES[role])
    except units.MisleadingUnit:
        raise
    except InputError:
        raise InputError(f"{text!r} is not a unit of {role}, such as {ROLES[role][0]}.") from None


def _match(unit: str, targets: Sequence[str]) -> tuple[str, str]:
    """In a header, an underscore or a space may stand for a slash: ``m_a``, ``Pa_s``."""
    spaced, failure = unit.replace("_", " ").strip(), None
    for spelling in dict.fromkeys((unit, spaced, unit.replace("_", "/"), spaced.replace(" ", "/"))):
        try:
            return units.match(spelling, targets)
        except units.MisleadingUnit:
            if "rad/s" in targets[1:]:  # a tilt rate may be an angle per time
                return units.match(spelling, ["rad/s"])
            raise
        except InputError as error:
            failure = error
    raise InputError(str(failure))
