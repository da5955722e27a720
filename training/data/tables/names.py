"""A parameter's value, read from a file name, a block name or a label."""

import re

from rheoexport.errors import InputError
from rheoexport.units import tidy

_VALUE = r"(?P<sign>-|minus[ _]?|(?<![a-z])m)?(?P<number>\d+(?:[.,p]\d+)?(?:e[-+]?\d+)?)"
_TEMPERATURE = r"[ _]?(?P<unit>(?:°|deg[ _]?)[CF]|(?-i:[CK]))(?![a-z])"
_NAMES = {
    "temperature": r"temperature|temp|T(?!\d(?![\d.]))",
    "concentration": "concentration|conc|phi|φ",
}


def value_in(
    text: str, name: str, *, anywhere: bool, hyphen_separates: bool
) -> tuple[float, str | None] | None:
    """The value and unit of `name` in ``T_20``, ``run 25°C`` or ``phi=0.8``.

    Args:
        anywhere: a `text` with a single number needs nothing to mark it.
        hyphen_separates: the hyphen in ``Curve-75C`` is known not to be a minus sign.
    """
    unit = {"temperature": _TEMPERATURE, "concentration": r"[ _]?(?P<unit>%|pct)"}.get(
        name, "(?P<unit>)"
    )
    patterns = [rf"(?<![a-z])(?:{_NAMES.get(name, re.escape(name))})[ _=:]*{_VALUE}(?:{unit})?"]
    if name == "temperature":
        patterns.append(rf"{_VALUE}{unit}")
    if anywhere:
        patterns += [rf"{_VALUE}{unit}", rf"{_VALUE}(?:{unit})?"]
    text = re.sub(r"([:=(] ?|\b(?:at|T|temp|temperature) )- (?=\d)", r"\1-", tidy(text), flags=re.I)
    if name == "temperature" and re.match(r"- \d", text):
        raise InputError(f"in {text!r}, the dash could be a minus sign. Remove it, or the space.")
    for pattern in patterns:
        matches = list(re.finditer(pattern, text, re.IGNORECASE))
        if len(matches) == 1:
            (match,) = matches
            value, start = float(re.sub("[,p]", ".", match["number"].lower())), match.start("sign")
            negative = bool(match["sign"])
            if match["sign"] == "-" and text[start - 1 : start].isalnum():
                if name == "temperature" and not hyphen_separates and match["unit"] != "K":
                    raise InputError(
                        f"in {text!r}, the hyphen before {match['number']} could be a minus sign. "
                        f"Write _{match['number']} or _-{match['number']}."
                    )
                negative = False
            return -value if negative else value, match["unit"] or None
    return None
