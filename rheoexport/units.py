"""The one parser of units, for headers, NetCDF attributes and Python.

pint does the arithmetic. A word that it lacks is looked up in UDUNITS, if cf-units is installed.
UDUNITS' grammar (``m s-1``, ``1e-3 m``, ``meters per year``) is always accepted.
"""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from rheoexport.aliases import Operand
from rheoexport.errors import InputError

if TYPE_CHECKING:
    from pint import UnitRegistry
    from pint.facets.plain import PlainQuantity

YEAR = 365.25 * 86400.0
"""Seconds in a year, as in icepack and pint. UDUNITS' is 11 minutes shorter, and is not used."""

PLAIN_NUMBERS = {"", "1", "-", "fraction", "none", "unitless", "dimensionless", "ph", "psu"}
"""The ways, in lower case, to say that a value has no unit."""

# Whole units that neither library reads as they are meant.
_TEMPERATURE = re.compile(r"(?:°|deg(?:rees?)?)?[\s_.]*(c|celsius|f|fahrenheit|k|kelvin)", re.I)
_SCALES = {"c": "degC", "f": "degF", "k": "kelvin"}
_PERCENT = re.compile(r"(wt|vol|mol|mass|at|[wv]/[wv])?\.? ?% ?\(?(wt|vol|mol|mass|w/w|v/v)?\.?\)?")

# Words that the libraries lack or read as something else: to pint, Pas is the plural of Pa.
_WORDS = {
    **dict.fromkeys(("y", "annum"), "year"),
    **dict.fromkeys(("pa", "PA"), "Pa"),
    **dict.fromkeys(("cps", "cPs"), "cP"),
    **{f"{prefix}Pas": f"{prefix}Pa*s" for prefix in ("", "u", "μ", "m", "k", "M", "G")},
    **dict.fromkeys(("Meter", "Meters", "METER", "METERS", "Metre", "Metres"), "meter"),
    **dict.fromkeys(("Year", "Years", "YEAR", "YEARS"), "year"),
    "nmile": "nautical_mile",
    **{"ky": "kyr", "My": "Myr", "pct": "percent", "%": "percent", "‰": "permille", "°": "degree"},
}
_AMBIGUOUS = {
    "ppt": "parts per thousand or per trillion: write permille or 1e-12",
    **dict.fromkeys(("ma", "my", "myr"), "milli or mega: write Myr for a million years"),
    **dict.fromkeys(("au", "AU"), "arbitrary or astronomical units: write 1 for a plain number"),
    **dict.fromkeys(("bbl", "barrel"), "a barrel of oil or of water: write oil_barrel or L"),
    "mil": "an angle or a length: write mrad or thou",
}
# On other units these prefixes make accidents, such as picohours of phr (parts per hundred).
_RARE_PREFIXES = {"pico", "femto", "atto", "zepto", "yocto", "ronto", "quecto", "peta", "exa"}
_TAKE_ANY_PREFIX = {"meter", "second", "gram", "mole", "molar", "liter", "newton", "pascal"}
_TAKE_ANY_PREFIX |= {"joule", "watt", "ampere", "farad", "volt", "hertz", "siemens"}
# For a unit typed in the wrong case: the symbols with a capital, and those that are never mega.
_CAPITALISED = ("Pa", "hPa", "kPa", "GPa", "Pas", "kPas", "N", "kN", "P", "cP", "L", "mL", "Hz")
_MILLI_OR_MEGA = re.compile(r"m(pas?|n|bar|a|y|yrs?|s|hz|p)", re.I)

_LONGEST = 64  # characters: longer text is a description, and could keep the parser busy
_WORD = r"(?:[^\W\d]|°|(?<=H)2(?=O)|(?<=_)\d+)+|[%‰]"
_TOKEN = re.compile(
    rf"""(?: (?P<per> / | (?:per|PER)\b ) | (?P<times> [*·⋅∙×] | \.(?!\d) | (?<=.)-(?=[^\W\d]) )
           | (?P<open> \( )
           | (?: (?P<word> {_WORD} ) | (?P<close> \) )
               | (?P<number> (?:\d+\.?\d*|\.\d+) (?:[eE][-+]?\d+)? ) )
             (?: (?: \s*\^\s* | (?=[-+]?\d) )
                 (?P<power> [-+]?\d\d?(?:\.\d+)?(?!\d) | \([-+]?\d\d?(?:\.\d+|/\d)?\) ) )?
        ) (?P<space> \s* )""",
    re.VERBOSE,
)
_DASHES = re.compile("[\u2010-\u2015\u2043\u2212\u02d7\u2796\ufe58\ufe63\uff0d]")
_SUPERSCRIPTS = re.compile("[-⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")


class MisleadingUnit(InputError):
    """A unit that only looks right: it has two meanings, or measures something else."""


@cache
def registry() -> "UnitRegistry":
    """pint's units, loaded once and only when they are needed."""
    import pint

    return pint.UnitRegistry()


def tidy(text: str) -> str:
    """`text` with plain spaces, signs and powers: ``s⁻¹`` becomes ``s^-1``."""
    text = text.replace("º", "°").replace("˚", "°").replace("Â", "")
    text = _SUPERSCRIPTS.sub(r"^\g<0>", _DASHES.sub("-", text))
    text = _DASHES.sub("-", unicodedata.normalize("NFKC", text))
    return " ".join(re.sub("[\u200b\ufeff]", "", text).split())


@lru_cache(maxsize=1024)
def parse(unit: str) -> "PlainQuantity[float]":
    """What 1 in this `unit` stands for. Case counts, and ``a``, ``y`` and ``yr`` are `YEAR`."""
    text = re.sub("[{}]", "", tidy(unit)).replace("**", "^")
    if text.lower() in PLAIN_NUMBERS:
        return registry().Quantity(1.0)
    if _PERCENT.fullmatch(text.lower()):
        return registry().Quantity(1.0, "percent")
    try:
        if len(text) > _LONGEST:
            raise ValueError(text)
        quantity = _scale(text)
        if quantity is None:
            quantity = registry().Quantity(1.0) * registry().parse_expression(_expression(text))
        if not 0 < quantity.magnitude < math.inf:
            raise ValueError(text)
    except MisleadingUnit:
        raise
    except Exception:  # pint's parser raises many kinds, some from the tokenizer
        raise InputError(
            f"{unit!r} is not a known unit. Write it like 'm/s', 'kPa' or 'degC'."
        ) from None
    return quantity


def match(unit: str, targets: Sequence[str]) -> tuple[str, str]:
    """The spelling of `unit` that converts to one of `targets`, and that target.

    Case is corrected (``M/YR``) only if the unit as typed does not fit, and only one reading does.
    """
    unit, failure = tidy(unit), None
    for spelling in _spellings(unit):
        try:
            source = parse(spelling)
        except InputError as error:
            failure = failure or error
            continue
        for target in targets:
            if source.is_compatible_with(parse(target)):
                if not source.dimensionless and _angles(source) != _angles(parse(target)):
                    raise MisleadingUnit(
                        f"{unit!r} is a speed of rotation, which is no shear rate. Multiply it by "
                        "the geometry's factor, and give the result in 1/s."
                    )
                return spelling, target
    if isinstance(failure, MisleadingUnit):
        raise failure
    for word in re.findall(_WORD, unit):
        if _MILLI_OR_MEGA.fullmatch(word) and _fits(unit.replace(word, word[1:]), targets):
            raise _milli_or_mega(word)
    parse(unit)  # an unknown unit has its own message
    raise InputError(f"the unit {unit!r} cannot be converted to {targets[0]!r}.")


def convert(values: Operand, unit: str, target: str) -> Operand:
    """Express `values`, a number or an array in `unit`, in the unit `target`."""
    if unit == target:
        return values
    source, wanted = parse(match(unit, [target])[0]), parse(target)
    given = registry().Quantity(source.magnitude * np.asarray(values, dtype=float), source.units)
    return given.to(wanted.units).magnitude / wanted.magnitude


def in_unit(values: Operand, target: str) -> Operand:
    """The numbers of a pint or xarray object in the unit `target`. Other `values` are unchanged."""
    if hasattr(values, "magnitude"):
        return convert(values.magnitude, f"{values.units:D}", target)
    if "units" in getattr(values, "attrs", ()):
        return convert(values.values, str(values.attrs["units"]), target)
    return values


def si_unit(unit: str) -> str:
    """The SI unit in which a law stores a parameter that was given in `unit`."""
    parsed = parse(unit)
    for name in ("1", "K", "Pa", "rad/s" if _angles(parsed) else "1/s"):
        if parsed.is_compatible_with(parse(name)):
            return name
    return f"{parsed.to_base_units().units:~C}"


def is_angle(unit: str) -> bool:
    """Whether `unit` is one of angle, which converts to a plain number as radians."""
    return parse(unit).dimensionless and _angles(parse(unit)) == 1


def _milli_or_mega(word: str) -> MisleadingUnit:
    return MisleadingUnit(f"{word!r} could mean milli or mega: mind the case, as in mPa and MPa.")


def _fits(unit: str, targets: Sequence[str]) -> bool:
    with suppress(InputError):
        return bool(match(unit, targets))
    return False


def _angles(quantity: "PlainQuantity[float]") -> object:
    """The power of the radian, which both libraries take for a plain number."""
    return dict(quantity.to_root_units().unit_items()).get("radian", 0)


def _spellings(unit: str) -> Iterator[str]:
    """The unit as typed, then with its case corrected, then with the space that ms-1 lacks."""
    symbols = {symbol.lower(): symbol for symbol in _CAPITALISED}
    choices = [[part] for part in re.split(f"({_WORD})", unit[: _LONGEST + 1])]
    for choice in choices[1:12:2]:  # no real unit has more than six words
        other = symbols.get(choice[0].lower(), choice[0].lower())
        if other != choice[0] and not _MILLI_OR_MEGA.fullmatch(other):
            choice.append(other)
    yield from map("".join, itertools.product(*choices))
    yield re.sub(r"^([kcm]?m)(?=(s|d|a|yr?)\^?-1$)", r"\1 ", unit)


def _scale(text: str) -> "PlainQuantity[float] | None":
    """A unit with a zero of its own, such as a scale of temperature. It is part of no product."""
    if scale := _TEMPERATURE.fullmatch(text):
        return registry().Quantity(1.0, _SCALES[scale[1][0].lower()])
    for prefix, name, _ in registry().parse_unit_name(text.replace("°", "deg")):
        if not prefix and registry().Quantity(0.0, name).to_root_units().magnitude:
            return registry().Quantity(1.0, name)
    with suppress(ValueError):
        step, _, zero = _udunits(text).partition(" @ ")
        size = registry().parse_expression(_expression(step)).to("K").magnitude if zero else 0
        for name, degree, start in (("degC", 1, 273.15), ("degF", 5 / 9, 459.67 * 5 / 9)):
            if zero and math.isclose(size * float(zero), start):
                return registry().Quantity(round(size / degree, 12), name)
    return None


def _expression(text: str) -> str:
    """The unit in pint's grammar. Only names, numbers and small powers get through."""
    result, position, closed, scaled = "", 0, False, False
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            raise ValueError(text)
        position = token.end()
        if token["per"] or token["times"]:
            result += ("" if result else "1") + ("/" if token["per"] else "*")
            closed = False
            continue
        if token["number"] and closed and not text.startswith("1/", token.start()):
            raise ValueError(text)  # to UDUNITS, m 2 is two metres
        result += "*" * (closed and not token["close"])
        # The number in lbf/100ft2 belongs to the word that it touches.
        touches = token["number"] and not token["space"] and text[position:][:1].isalpha()
        result += "(" * bool(touches)
        if token["word"]:
            result += f"({_word(token['word'])})"
        else:
            result += repr(float(token["number"])) if token["number"] else token[0][0]
        result += f"**({token['power']})" * bool(token["power"]) + ")" * scaled
        closed, scaled = not token["open"], bool(touches)
    return result


def _word(word: str) -> str:
    """One word of a unit, as pint knows it."""
    if word in _AMBIGUOUS:
        raise MisleadingUnit(f"{word!r} could mean {_AMBIGUOUS[word]}.")
    if word in _WORDS:
        return _WORDS[word]
    readings = registry().parse_unit_name(word.replace("°", "deg"))
    if not readings:
        definition = _udunits(word).partition(" @ ")[0]
        lower = None
        with suppress(ValueError):
            lower = _udunits(word.lower()) if word != word.lower() else None
        if lower == _udunits(word):  # UDUNITS' names have no case, and Year must be our year
            return _word(word.lower())
        if lower and word.isupper():
            raise _milli_or_mega(word)
        return _expression(re.sub(r"(^| )1$", "", definition) or "1")
    prefix, name, _ = min(readings, key=lambda reading: len(reading[0]))
    if prefix in _RARE_PREFIXES and name not in _TAKE_ANY_PREFIX and not word.startswith(prefix):
        raise ValueError(word)
    # Within a product, a degree is a difference.
    return f"delta_{name}" if f"delta_{name}" in registry() else prefix + name


def _udunits(text: str) -> str:
    """UDUNITS' definition in base units, such as ``0.1 m-1.kg.s-2``."""
    try:
        import cf_units
    except ImportError:  # it is optional, since it has no wheel for some machines
        raise ValueError(text) from None

    with cf_units.suppress_errors():
        unit = cf_units.Unit(text)
    if unit.is_unknown() or unit.is_no_unit() or unit.is_time_reference():
        raise ValueError(text)
    return str(unit.definition)
