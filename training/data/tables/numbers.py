"""Cells as numbers: decimal commas, grouped digits, gaps, and a unit typed after the value."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rheoexport.errors import InputError
from rheoexport.training.data.tables.headers import tidy

_GAPS = {
    "",
    "-",
    "--",
    "---",
    "–",
    "—",
    ".",
    "?",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "null",
    "none",
    "nd",
    "inf",
    "-inf",
}
_NUMBER = re.compile(
    r"'?(?P<open>\()?(?P<sign>[-+]?) ?(?P<digits>(?:\d+(?:[ '’]\d{3}(?!\d))*)?(?:[.,]\d*)*)"
    r"(?:(?:[eEdD]| ?[x×*·] ?10\^?)(?P<exponent>[-+]?\d+))?(?(open)\)|(?P<minus>-)?) ?"
    r"(?P<unit>(?:[^\W\d]|[%°]|1/)(?![.,]?\d)\S*(?: \w{1,2})?)?"
)


def parse(cell: Any) -> re.Match[str] | None:
    match = _NUMBER.fullmatch(tidy(str(cell)).replace("–", "-"))
    return match if match and any(c.isdigit() for c in match["digits"]) else None


def is_gap(cell: Any) -> bool:
    text = str(cell).strip().lower()
    return text in _GAPS or bool(re.fullmatch(r"#(n/a|nv|div/0!|value!|num!|ref!|name\?)", text))


def is_number(cell: Any) -> bool:
    try:
        return bool(np.isfinite(float(cell))) and not isinstance(cell, bool)
    except (TypeError, ValueError):
        return parse(cell) is not None


def _mark(digits: str) -> str | None:
    """The decimal mark, if these digits alone show which it is."""
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0 or re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
        return None
    return {".": ",", ",": "."}[digits[last]] if digits.count(digits[last]) > 1 else digits[last]


def decimal_mark(columns: Sequence[Sequence[Any]]) -> str | None:
    """The decimal mark that these columns show; None if it takes the user to say."""
    texts = [[cell for cell in column if isinstance(cell, str)] for column in columns]
    if not any("," in "".join(column) for column in texts):
        return "."
    marks = {
        _mark(match["digits"]) for column in texts for cell in column if (match := parse(cell))
    }
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


def numbers(
    cells: Sequence[Any], mark: str | None, place: Callable[[int], str]
) -> tuple[np.ndarray, str | None]:
    """The values, NaN in gaps, and the unit typed after them if any."""
    if mark == ".":
        try:
            return np.array(cells, dtype=float), None
        except (TypeError, ValueError):
            pass
    values, unit = np.full(len(cells), np.nan), None
    for i, cell in enumerate(cells):
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            values[i] = cell
            continue
        if mark and isinstance(cell, str) and {".": ",", ",": "."}[mark] not in cell:
            try:
                values[i] = float(cell.replace(mark, "."))
                continue
            except ValueError:
                pass
        if is_gap(cell):
            continue
        match = parse(cell)
        if not match:
            raise InputError(
                f"{place(i)}: {str(cell)[:40]!r} is not a number. Correct it, or leave the cell "
                "empty."
            )
        digits = re.sub("[ '’]", "", match["digits"])
        own = _mark(digits) or mark
        if own is None and not digits.isdigit():
            raise InputError(
                f"{place(i)}: {cell!r} could hold a decimal mark or a thousands separator. Say "
                "which is the decimal mark: --decimal comma or --decimal point."
            )
        whole, _, fraction = digits.partition(own or ".")
        if not re.fullmatch(r"\d*|\d{1,3}([.,]\d{2,3})*[.,]\d{3}", whole) or not re.fullmatch(
            r"\d*", fraction
        ):
            raise InputError(
                f"{place(i)}: {cell!r} is not a number. Correct it, or leave the cell empty."
            )
        sign = "-" if match["open"] or match["minus"] else match["sign"]
        values[i] = float(f"{sign}{re.sub('[.,]', '', whole)}.{fraction}e{match['exponent'] or 0}")
        if match["unit"] and match["unit"] != (unit := unit or match["unit"]):
            raise InputError(
                f"{place(i)}: {cell!r} is not in {unit}, as the cells above are. Use one unit."
            )
    return values, unit
