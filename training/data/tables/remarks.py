"""The lines of text in and around a table. None that could change its numbers is passed over."""

import math
import re

from rheoexport.errors import InputError
from rheoexport.training.data.tables.factors import FACTOR
from rheoexport.training.data.tables.headers import is_readable
from rheoexport.training.data.tables.numbers import is_gap, is_number, parse
from rheoexport.training.data.tables.options import CONVENTIONS, Options
from rheoexport.training.data.tables.quantities import same_unit
from rheoexport.training.data.tables.table import Table
from rheoexport.training.data.tables.vocabulary import POSITIONS, RESPONSES, ROLES, says

_FAR = 3.0  # decades between a lone power of ten and the numbers below it


def check_remarks(table: Table, used: set[int], options: Options) -> None:
    """Refuse a line that bears on a `used` column of the `table`, unless a flag settles it."""
    headers = table.headers
    columns = {i: str(headers[i].role) for i in sorted(used) if ROLES.get(str(headers[i].role))}
    measured = [role for role in columns.values() if role in (*POSITIONS, *RESPONSES)]
    for number, texts in [*table.remarks.items(), *_lone_powers(table, columns)]:
        place = f"{table.sheet.place}, line {number}"
        for i, text in enumerate(texts):
            has_factor = FACTOR.search(text) or says(text, "in_units_of")
            if has_factor and not options.units.keys() & set(measured):
                flags = " or ".join(f"--unit {role}=UNIT" for role in measured)
                raise InputError(
                    f"{place}: {text[:60]!r} may hold a factor on a column. Give that column's "
                    f"unit with any factor, such as '1e-7 1/s': {flags}."
                )
            if i not in columns or is_gap(text) or number < table.header_line - 1:
                continue
            role, bare, unit = columns[i], text.strip("[]() "), headers[i].unit
            is_unit = len(bare) > 1 and not is_number(bare) and is_readable(bare, role)
            if is_unit and not same_unit(role, bare, unit or "") and role not in options.units:
                raise InputError(
                    f"{place}: {text!r} is another unit than that of {headers[i].text!r}. Repeat "
                    f"the header with that unit, or give --unit {role}=UNIT for all rows."
                )
            in_header = table.header_line - 1 <= number < table.lines[0] and " " not in bare
            if in_header and says(bare, "logarithm"):
                raise InputError(
                    f"{place}: {text!r} says that {headers[i].text!r} holds logarithms. Convert "
                    "them to plain values."
                )
            named = [x for x in CONVENTIONS if says(bare, x) and not role.startswith(x)]
            if in_header and named and role in measured and not options.convention:
                raise InputError(
                    f"{place}: {text!r} names a convention for {headers[i].text!r}. Give "
                    f"--convention {named[0]}, or remove it."
                )


def _lone_powers(table: Table, columns: dict[int, str]) -> list[tuple[int, list[str]]]:
    """A first row with gaps that holds a power of ten, far from the numbers below, as a remark."""
    if len(table.rows) < 2 or all(not is_gap(table.cell(0, i)) for i in columns):
        return []
    for i in columns:
        first, second = (_size(table.cell(k, i)) for k in (0, 1))
        if first > 0 and second > 0 and (power := math.log10(first)) == round(power):
            far = abs(power - math.log10(second)) > _FAR
            return [(table.lines[0], [f"×10^{power:.0f}"])] * far
    return []


def _size(cell: object) -> float:
    """Roughly the number in a `cell`, or 0."""
    match = parse(cell)
    digits = re.match(r"\d*(?:[.,]\d*)?", match["digits"]) if match else None
    return (
        float(f"0{digits[0].replace(',', '.')}e{match['exponent'] or 0}")
        if match and digits
        else 0.0
    )
