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
    r"-{0,3}|[\u2010-\u2015−.?]|n/?a|n\.[adm]\.|nan|null|none|nd|-?inf|#(n/a|nv|div/0!|value!|num!|ref!|name\?)",
    re.IGNORECASE,
)
_SHAPE = str.maketrans("23456789", "11111111")
_OTHER = {".": ",", ",": "."}
_TELLING = 50  # cells: a column with no number among so many is text, not numbers with a typo
_PLUS_MINUS = re.compile(
    r"(?P<open>\()?(?P<value>.+?) ?(?:±|\+/?-) ?(?P<error>.+?)(?(open)\)(?P<shared>.*))"
)
_NUMBER = re.compile(
    r"'?(?P<open>\()?(?P<sign>[-+]?) ?(?P<digits>(?:\d+(?:[ '’]\d{3}(?!\d))*)?(?:[.,]\d*)*)"
    r"(?:(?:[eEdD]| ?[x×*·⋅] ?10\^?)(?P<exponent>[-+]?\d+))?(?(open)\)|(?P<minus>-)?) ?"
    r"(?P<unit>(?:[^\W\d]|[%°]|1/)(?![.,]?\d)\S*(?: \w{1,2})?)?"
)


def parse(cell: object) -> re.Match[str] | None:
    """The sign, digits, exponent and unit in a `cell`, if it holds a number. Any ± is left out."""
    return _parse(_with_error(cell)[0])


def _parse(text: str) -> re.Match[str] | None:
    match = _NUMBER.fullmatch(re.sub(r"^(-?)(?=10\^)", r"\g<1>1×", text))
    return match if match and any(c.isdigit() for c in match["digits"]) else None


def _with_error(cell: object) -> tuple[str, str | None]:
    """The value and the error in ``0.5 ± 0.1 MPa`` or ``(1.2 ± 0.1)e-7``, each a whole number."""
    text = tidy(str(cell))
    if not (match := _PLUS_MINUS.fullmatch(text)):
        return text, None
    value, error = (match[name] + (match["shared"] or "") for name in ("value", "error"))
    of_value, of_error = _parse(value), _parse(error)
    if not (of_value and of_error):
        return text, None
    # In 1.2 ± 0.1e-7, the exponent may belong to both.
    if of_error["exponent"] and not of_value["exponent"] and abs(int(of_error["exponent"])) > 2:
        return text, None
    if of_error["unit"] not in (None, "%", of_value["unit"]):
        return (text, None) if of_value["unit"] else (f"{value} {of_error['unit']}", error)
    return value, error


def begins_as_a_number(text: str) -> bool:
    """Whether `text` is a number, perhaps with some mark as in ``1.2e-7*`` or ``<0.1``."""
    return bool(re.match(r"[<>≤≥~≈(]?=? ?[-+]?[.,]?\d(?!/[^\W\d])", text))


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


def _mark(number: re.Match[str]) -> str | None:
    """The decimal mark, if this number alone shows which it is. No mantissa is grouped."""
    digits = re.sub("[ '’]", "", number["digits"])
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0 or (re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits) and not number["exponent"]):
        return None
    return _OTHER[digits[last]] if digits.count(digits[last]) > 1 else digits[last]


def decimal_mark(columns: Sequence[Row], separator: str | None) -> str | None:
    """The decimal mark that these columns show; None if it takes the user to say.

    Beside 0,5, the number 1.250 may have been typed by another hand. So it is taken for grouped
    digits only if some other number surely has them. Where the `separator` is a comma, it is
    enough that 1,250 has other numbers in its column.
    """
    texts = [[cell for cell in column if isinstance(cell, str)] for column in columns]
    if not any("," in "".join(column) for column in texts):
        return "."
    # Only the shape of a number matters here, and a long column has few shapes.
    shapes = [set("\n".join(column).translate(_SHAPE).split("\n")) for column in texts]
    found = [[(x["digits"], _mark(x)) for shape in own if (x := parse(shape))] for own in shapes]
    marks = {mark for own in found for _, mark in own if mark}
    if len(marks) != 1:
        return None
    (mark,) = marks
    grouped = {shown for own in found for digits, shown in own if _OTHER[mark] in digits}
    alone = any(own and all("," in digits for digits, _ in own) for own in found)
    return None if grouped == {None} and (alone or (separator, mark) != (",", ".")) else mark


def rough(cells: Row) -> np.ndarray:
    """Plain numbers, which are enough to see how a column varies, and NaN for all else."""

    def number(cell: object) -> float:
        try:
            return float(str(cell).replace(",", ".").replace("−", "-"))
        except ValueError:
            return math.nan

    values = np.array([number(cell) for cell in cells])
    return np.where(np.isfinite(values), values, np.nan)


def errors_in(cells: Row) -> list[str]:
    """What follows the ± in each cell, or an empty text. The list is empty if no cell has one."""
    if not re.search(r"±|\+/?-", "".join(cell for cell in cells if isinstance(cell, str))):
        return []
    return [_with_error(cell)[1] or "" for cell in cells]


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
        if mark and isinstance(cell, str) and _OTHER[mark] not in cell:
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
        own = _mark(match) or mark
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
