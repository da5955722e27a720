"""What a column's header means, and its unit, however it was typed."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from rheoexport import units as unit_parser
from rheoexport.errors import InputError
from rheoexport.training.data.records import CONSTANT_UNITS

_RATE, _STRESS, _SPEED = ("1/s",), ("Pa", "N/m"), ("m/s",)

# Each role: the SI units that it may have, and its names other than its own.
ROLES: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "strain_rate": (_RATE, ("effective strain rate",)),
    "shear_rate": (_RATE, ("gamma dot",)),
    "uniaxial_strain_rate": (_RATE, ("axial strain rate",)),
    "octahedral_strain_rate": (_RATE, ("octahedral shear strain rate",)),
    "stress": (_STRESS, ("shear stress", "effective stress", "tau", "τ")),
    "uniaxial_stress": (_STRESS, ("axial stress",)),
    "octahedral_stress": (_STRESS, ("octahedral shear stress",)),
    "viscosity": (
        ("Pa s", "N s/m"),
        ("apparent viscosity", "shear viscosity", "dynamic viscosity", "eta", "η"),
    ),
    "y": (("m",), ("height", "height above bed", "height above the bed")),
    "depth": (("m",), ("depth below surface",)),
    "velocity": (_SPEED, ("speed", "u", "ice velocity", "ice speed")),
    "basal_velocity": (_SPEED, ("basal speed", "sliding velocity", "sliding speed")),
    "slope": (("rad",), ("surface slope", "slope angle")),
    "ocean_speed": (_SPEED, ("ocean velocity",)),
    "wind_speed": (_SPEED, ("wind",)),
    "current": (("1",), ()),
    "temperature": (("K",), ("temp", "t")),
    "concentration": (
        ("1", "kg/m^3", "mol/m^3"),
        ("conc", "volume fraction", "ice concentration", "phi", "φ"),
    ),
    "uncertainty": (
        ("1", "Pa", "N/m", "Pa s", "N s/m", "m/s"),
        tuple(f"{q} {e}" for q in ("stress", "velocity") for e in ("uncertainty", "error", "std")),
    ),
    "time": (("s",), ("step time", "interval time")),
} | {name: ((unit,), ()) for name, unit in CONSTANT_UNITS.items()}

_WORDS = {
    **{unit.lower(): unit for unit in ("Pa", "kPa", "hPa", "GPa", "N", "kN", "K", "cP", "L", "mL")},
    **dict.fromkeys(("y", "yr", "yrs", "a", "year", "years"), "year"),
    **dict.fromkeys(("deg", "degs", "degrees"), "degree"),
    **{"pas": "Pa s", "per": "/", "p": "poise", "pct": "percent"},
}
_MILLI_OR_MEGA = re.compile(r"(?i)m(pa|n)(s?)")
_BRACKETED = re.compile(r"(.*?)[\s_/,]*[\[({](.*)[\])}][\s:*]*", re.DOTALL)


@dataclass(frozen=True)
class Header:
    text: str
    role: str | None
    name: str  # the text without a bracketed unit, as `key` gives it
    unit: str | None


def tidy(text: str) -> str:
    text = text.replace("º", "°").replace("˚", "°").replace("Â", "")
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    return " ".join(re.sub("[\u200b\ufeff]", "", text).split())


def key(text: str) -> str:
    return re.sub(r"[\W_]+", "", tidy(text).casefold())


_PREFIXES = [
    (
        role,
        re.compile(
            r"[\W_]*".join(map(re.escape, re.split("[ _]", name)))
            + r"(?:$|[\s_/,.:-]+(?:in )?(.*))",
            re.IGNORECASE,
        ),
    )
    for role, (_, names) in ROLES.items()
    for name in (role, *names)
]


@lru_cache(maxsize=4096)
def parse_header(text: str) -> Header:
    """Read ``Shear Rate (1/s)``, ``shear_rate_1/s``, ``stress / Pa`` and the like."""
    clean = tidy(text).lstrip("#% ").strip("'\"")
    bracketed = _BRACKETED.fullmatch(clean)
    name, unit = (bracketed[1], bracketed[2].strip() or None) if bracketed else (clean, None)
    for role, pattern in _PREFIXES:
        match = pattern.fullmatch(name)
        if not match or (match[1] and (unit or not _fits(match[1], role))):
            continue
        unit = unit or match[1] or None
        if key(name[: match.start(1)] if match[1] else name) == "t" and not (
            _fits(unit, role) if unit else name == "T"
        ):
            continue  # t is as often the time
        return Header(text, role, key(name), unit)
    return Header(text, None, key(name), unit)


def _fits(unit: str, role: str) -> bool:
    try:
        resolve_unit(unit, role)
    except _UnclearCase:
        pass
    except InputError:
        return False
    return True


class _UnclearCase(InputError):
    pass


def _word(match: re.Match[str]) -> str:
    word = match[0]
    prefixed = _MILLI_OR_MEGA.fullmatch(word)
    if not prefixed:
        return _WORDS.get(word.lower(), word.lower())
    if prefixed[1] not in ("Pa", "N"):
        raise _UnclearCase(f"{word!r} could mean milli or mega: write mPa or MPa.")
    return word[: 1 + len(prefixed[1])] + " s" * len(prefixed[2])


def resolve_unit(text: str, role: str) -> tuple[str, str]:
    """The unit in pint's spelling, and the SI unit that it converts to."""
    unit = tidy(text).strip("[]() ")
    if role == "temperature":
        scale = re.sub(r"deg(rees?)?|[\W_]", "", unit.lower())
        scales = {
            "c": "degC",
            "celsius": "degC",
            "k": "K",
            "kelvin": "K",
            "f": "degF",
            "fahrenheit": "degF",
        }
        if scale in scales:
            return scales[scale], "K"
        raise InputError(f"{text!r} is not a unit of temperature: write K or degC.")
    if role not in ROLES:
        return unit, unit_parser.si_unit(unit)
    if unit.lower() in ("", "-", "1", "dimensionless", "fraction", "none"):
        return "1", "1"
    if "%" in unit:
        unit = "percent"
    unit = re.sub(r"[^\W\d_]+", _word, unit.replace("°", "deg"))
    unit = re.sub(
        r"[·⋅∙*.](?=\D)|-(?=[^\W\d])",
        " ",
        unit.replace("**", "^").replace("{", "").replace("}", ""),
    )
    spaced = unit.replace("_", " ").strip()
    for spelling in (spaced, f"1{spaced}", unit.replace("_", "/"), spaced.replace(" ", "/")):
        try:
            parsed = unit_parser.parse(spelling)
        except InputError:
            continue
        for target in ROLES[role][0]:
            if parsed.is_compatible_with(unit_parser.parse(target)):
                return spelling, target
    raise InputError(f"{text!r} is not a unit of {role}, such as {ROLES[role][0][0]}.")
