"""Cells as numbers: decimal commas, grouped digits, gaps, and a unit typed after the value."""

import itertools
import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from rheoexport.errors import InputError
from rheoexport.units import tidy

Row = Sequence[object]
"""The cells of one line: text, numbers, or whatever else a spreadsheet holds."""

_GAP = re.compile(
    r"-{0,3}|[–—.?]|n/?a|n\.a\.|nan|null|none|nd|-?inf|#(n/a|nv|div/0!|value!|num!|ref!|name\?)",
    re.IGNORECASE,
)
_SHAPE = str.maketrans("23456789", "11111111")
_TELLING = 50  # cells: a column with no number among so many is text, not numbers with a typo
_NUMBER = re.compile(
    r"'?(?P<open>\()?(?P<sign>[-+]?) ?(?P<digits>(?:\d+(?:[ '’]\d{3}(?!\d))*)?(?:[.,]\d*)*)"
    r"(?:(?:[eEdD]| ?[x×*·] ?10\^?)(?P<exponent>[-+]?\d+))?(?(open)\)|(?P<minus>-)?) ?"
    r"(?P<unit>(?:[^\W\d]|[%°]|1/)(?![.,]?\d)\S*(?: \w{1,2})?)?"
)


def parse(cell: object) -> re.Match[str] | None:
    """The sign, digits, exponent and unit in a `cell`, if it holds a number."""
    match = _NUMBER.fullmatch(tidy(str(cell)).replace("–", "-"))
    return match if match and any(c.isdigit() for c in match["digits"]) else None


def is_gap(cell: object) -> bool:
    """Whether a `cell` is empty, or says that it has no value."""
    return cell == "" or bool(_GAP.fullmatch(str(cell).strip()))


def is_number(cell: object) -> bool:
    """Whether a `cell` holds a finite number, however it is typed."""
    try:
        return math.isfinite(float(str(cell).replace(",", "."))) and "_" not in str(cell)
    except ValueError:
        return cell != "" and parse(cell) is not None


def are_labels(cells: Row) -> bool:
    """Whether a column's `cells` hold text, to judge by the first of them."""
    first = list(itertools.islice((cell for cell in cells if not is_gap(cell)), _TELLING))
    return bool(first) and not any(map(is_number, first))


def _mark(digits: str) -> str | None:
    """The decimal mark, if these digits alone show which it is."""
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0 or re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
        return None
    return {".": ",", ",": "."}[digits[last]] if digits.count(digits[last]) > 1 else digits[last]


def decimal_mark(columns: Sequence[Row]) -> str | None:
    """The decimal mark that these columns show; None if it takes the user to say."""
    texts = [[cell for cell in column if isinstance(cell, str)] for column in columns]
    if not any("," in "".join(column) for column in texts):
        return "."
    # Only the shape of a number matters here, and a long column has few shapes.
    joined = "\n".join("\n".join(column) for column in texts).translate(_SHAPE)
    shapes = {re.sub(r"(?<=\d)0", "1", shape) for shape in set(joined.split("\n"))}
    marks = {_mark(match["digits"]) for shape in shapes if (match := parse(shape))}
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


def numbers(
    cells: Row, mark: str | None, place: Callable[[int], str]
) -> tuple[np.ndarray, str | None]:
    """The values of `cells`, NaN in gaps, and the unit typed after them if any.

    Args:
        mark: the decimal mark, if it is known.
        place: says where a cell is, from its index.
    """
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
