"""Columns in which a value is typed once, and holds until the next one."""

from itertools import pairwise

from rheoexport.training.data.records import KNOWN_PARAMETERS
from rheoexport.training.data.tables.meanings import has_velocity
from rheoexport.training.data.tables.options import Options
from rheoexport.training.data.tables.table import Table
from rheoexport.training.data.tables.vocabulary import POSITIONS, RESPONSES

_OF_ONE_ROW = (*POSITIONS, *RESPONSES, "time", "uncertainty", "step", "hole", "law_parameters")


def carry_down(table: Table, options: Options) -> None:
    """Fill the empty cells of each column of a `table` that is laid out so.

    Cells that are empty here and there are missing values, and stay so.
    """
    if table.sheet.separator == " ":  # an empty cell cannot be seen there
        return
    roles, count = [header.role for header in table.headers], len(table.rows)
    candidates = [i for i, role in enumerate(roles) if role not in _OF_ONE_ROW or role == "hole"]
    typed = {i: _typed_rows(table, i) for i in candidates if str(table.cell(0, i)).strip()}
    typed = {i: rows for i, rows in typed.items() if len(rows) < count}
    places = [i for i, role in enumerate(roles) if role in POSITIONS]
    for i, rows in typed.items():
        adjacent = [(a, b) for a, b in pairwise(rows) if b == a + 1]
        sparse = 2 * len(rows) <= count and 3 * len(adjacent) <= len(rows)
        named = any(x == rows and table.names_rows(k) for k, x in typed.items() if k != i)
        repeats = any(table.cell(a, i) == table.cell(b, i) for a, b in adjacent)
        # Down a borehole, a parameter that is given at a few depths is interpolated instead.
        by_depth = (
            has_velocity(roles)
            and roles[i] in (*KNOWN_PARAMETERS, *options.parameters)
            and len({table.cell(k, places[0]) for k in rows}) > 1
        )
        if roles[i] != "hole" and (named or (sparse and not (repeats or by_depth))):
            for start, end in pairwise([*rows, count]):
                for k in range(start + 1, end):
                    row = [*table.rows[k], *[""] * (i + 1 - len(table.rows[k]))]
                    table.rows[k] = (*row[:i], table.cell(start, i), *row[i + 1 :])
            table.carried.add(i)


def _typed_rows(table: Table, column: int) -> list[int]:
    return [k for k, row in enumerate(table.rows) if column < len(row) and row[column] != ""]
