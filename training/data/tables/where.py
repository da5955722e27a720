"""Keep only the rows that meet the user's conditions, such as ``Regime=Secondary creep``."""

import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from rheoexport.errors import InputError
from rheoexport.training.data.stated import Where
from rheoexport.training.data.tables.meanings import columns_called
from rheoexport.training.data.tables.numbers import Row
from rheoexport.training.data.tables.options import Options
from rheoexport.training.data.tables.table import Table
from rheoexport.training.data.tables.vocabulary import says
from rheoexport.units import tidy

_CONDITION = re.compile(r"\s*(.+?)\s*(<=|>=|!=|==?|<|>)\s*(.*?)\s*")
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_LISTED = 12  # values in a message


@dataclass(frozen=True)
class _Condition:
    column: str
    relation: str
    value: str

    def __str__(self) -> str:
        return f"--where '{self.column}{self.relation}{self.value}'"

    def holds(self, cell: object) -> bool:
        ours, theirs = _number(self.value), _number(cell)
        if self.relation in _ORDERS:
            assert ours is not None
            return theirs is not None and bool(_ORDERS[self.relation](theirs, ours))
        same = _text(cell) == _text(self.value) or (ours is not None and ours == theirs)
        return same == (self.relation == "=")


def _text(cell: object) -> str:
    return tidy(str(cell)).casefold()


def _number(cell: object) -> float | None:
    try:
        return float(_text(cell).replace(",", "."))
    except ValueError:
        return None


def _conditions(where: Where) -> list[_Condition]:
    if isinstance(where, Mapping):
        lists = {k: x if isinstance(x, list | tuple | set) else [x] for k, x in where.items()}
        return [_Condition(str(k), "=", str(x)) for k, values in lists.items() for x in values]
    found = []
    for text in [where] if isinstance(where, str) else where or ():
        if not (match := _CONDITION.fullmatch(str(text))):
            raise InputError(f"--where {text}: give COLUMN=VALUE, or use one of !=, <, <=, >, >=.")
        found.append(_Condition(match[1], match[2].replace("==", "="), match[3]))
        if found[-1].relation in _ORDERS and _number(match[3]) is None:
            raise InputError(f"{found[-1]}: compare with a plain number, in the column's own unit.")
    return found


def selected(books: Sequence[Sequence[Table]], options: Options) -> list[list[Table]]:
    """The tables of each file, with only the rows that meet every condition.

    Several ``=`` on one column allow any of their values. A table without a column is not held to
    the conditions on it.
    """
    conditions = _conditions(options.where)
    tables = [table for book in books for table in book]
    for condition in conditions if tables else ():
        _check(condition, tables)
    result = [[x for table in book if (x := _kept(table, conditions, options))] for book in books]
    for book, kept in zip(books, result, strict=True):
        if book and not kept:
            raise InputError(f"{book[0].sheet.source}: no row meets every --where. Remove one.")
    return result


def _check(condition: _Condition, tables: Sequence[Table]) -> None:
    """Refuse a column that no table has, and a value that no row has."""
    found = [(x, i) for x in tables for i in columns_called(x.headers, condition.column)[:1]]
    source = (found[0][0] if found else tables[0]).sheet.source
    if not found:
        headers = ", ".join(repr(h.text) for h in tables[0].headers if h.text)
        raise InputError(f"{source}: {condition} names no column. They are {headers}.")
    cells = sorted({cell for table, i in found for cell in table.distinct(i)})
    if condition.relation in ("=", "!=") and not any(
        map(replace(condition, relation="=").holds, cells)
    ):
        listed = ", ".join(map(repr, cells[:_LISTED])) + ", ..." * (len(cells) > _LISTED)
        raise InputError(f"{source}: {condition} names no value of that column. It has {listed}.")


def _with_every_label(table: Table, options: Options) -> list[Row]:
    """Its rows, with each label of a group, hole, control or loading repeated until the next."""
    named = {i for x in options.group or () for i in columns_called(table.headers, x)[:1]}
    rows = [[*row, *[""] * (len(table.headers) - len(row))] for row in table.rows]
    for i, header in enumerate(table.headers):
        topics = ("group", "controlled_header", "convention_header")
        unknown = header.role is None and any(says(header.name.casefold(), x) for x in topics)
        if i in named or unknown or header.role in ("hole", "controlled", "convention"):
            for above, row in pairwise(rows):
                row[i] = row[i] if str(row[i]).strip() else above[i]
    return list(rows)


def _kept(table: Table, conditions: Sequence[_Condition], options: Options) -> Table | None:
    tests: dict[tuple[int, object], list[_Condition]] = {}
    for each in conditions:
        for i in columns_called(table.headers, each.column)[:1] or [-1]:
            if i < 0:
                options.note(f"{table.sheet.source} lacks the column of {each}, and ignores it.")
            else:
                tests.setdefault((i, "=" if each.relation == "=" else each), []).append(each)
    if not tests:
        return table
    rows = _with_every_label(table, options)
    kept = [
        k
        for k, row in enumerate(rows)
        if all(any(x.holds(row[i]) for x in own) for (i, _), own in tests.items())
    ]
    options.note(
        f"--where keeps {len(kept)} of the {len(table.rows)} rows of {table.sheet.source}."
    )
    breaks = {sum(k < first for k in kept): titles for first, titles in table.breaks.items()}
    chosen = replace(
        table,
        rows=[rows[k] for k in kept],
        lines=[table.lines[k] for k in kept],
        breaks={first: titles for first, titles in breaks.items() if first < len(kept)},
        selecting={i for i, _ in tests},
        _distinct={},
    )
    return chosen if kept else None
