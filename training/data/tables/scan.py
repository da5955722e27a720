"""Find the tables in a sheet. Each is rows of numbers below lines of text, one of them a header."""

from collections.abc import Sequence

from rheoexport.training.data.records import KNOWN_PARAMETERS
from rheoexport.training.data.tables.ditto import carry_down
from rheoexport.training.data.tables.headers import Header, is_label, parse_header
from rheoexport.training.data.tables.lines import (
    Line,
    is_total,
    is_worded_label,
    period_of,
    spacing,
)
from rheoexport.training.data.tables.meanings import (
    are_units,
    has_stress,
    has_velocity,
    stand_for_units,
    with_choices,
    with_factors,
    with_guesses,
    with_units,
)
from rheoexport.training.data.tables.numbers import Row, is_gap, is_number
from rheoexport.training.data.tables.options import Options
from rheoexport.training.data.tables.sheets import Sheet
from rheoexport.training.data.tables.table import Table
from rheoexport.training.data.tables.titles import Titles, read_titles
from rheoexport.training.data.tables.vocabulary import ROLES
from rheoexport.units import tidy

_HEADER_LINES = 4  # an unknown header, and the units and remarks that instruments put below it
_MAY_HOLD_TEXT = (
    None,
    "time",
    "step",
    "hole",
    "sliding",
    "law_parameters",
    "controlled",
    "convention",
    *KNOWN_PARAMETERS,
)


def find_tables(sheet: Sheet, options: Options) -> list[Table]:
    """The tables of a `sheet`, with their columns' meanings as far as `options` and names tell."""
    scanner = _Scanner(sheet, options)
    for number, row in enumerate(sheet.rows, 1):
        if not row:
            scanner.interrupted = True
        elif scanner.interrupted or not scanner.take_if_plain(number, row):
            scanner.read(number, row)
    scanner.close(len(scanner.waiting))
    if scanner.tables:
        scanner.tables[-1].remarks |= {line.number: line.texts for line in scanner.waiting}
    for table in scanner.tables:
        carry_down(table, options)
    return scanner.tables


class _Scanner:
    """Lines that are not plainly data wait, until the next row of numbers shows what they were."""

    def __init__(self, sheet: Sheet, options: Options) -> None:
        self.sheet, self.options = sheet, options
        self.tables: list[Table] = []
        self.titles = Titles()
        self.waiting: list[Line] = []
        self.known_header: int | None = None  # the last waiting line with two known names
        self.interrupted = True

    def take_if_plain(self, number: int, row: Row) -> bool:
        """The quick path, which nearly every row of data takes."""
        table = self.tables[-1]
        try:
            for i in table.watched:
                float(str(row[i]).replace(",", "."))
        except (IndexError, ValueError):
            return False
        first = str(row[0]).strip() if table.watched[0] else ""
        if first and (first[0] == "#" or first[-1] == ":"):
            return False
        if len(row) > len(table.watched) and any(map(is_total, row)):
            return False
        table.rows.append(row)
        table.lines.append(number)
        return True

    def read(self, number: int, row: Row) -> None:
        texts = [tidy(str(cell)) for cell in row]
        if not any(texts):
            self.interrupted = True
            return
        line = Line(number, row, texts, [is_number(cell) for cell in row])
        known = self._is_known_header(line)
        if not known and (title := self._title_in(line)):
            line = Line(number, (title,), [title], [False])
        if (
            known
            or line.is_remark
            or line.has_factors
            or not (self._open(line) or self._continue(line))
        ):
            self.known_header = len(self.waiting) if known else self.known_header
            self.waiting.append(line)
            self.interrupted = True

    def _title_in(self, line: Line) -> str:
        """The words of a line such as ``7, Gel at 20 °C, 1``, which opens a block of numbers."""
        above, below = (
            self.sheet.rows[line.number - 2] if line.number > 1 else (),
            self._below(line),
        )
        if not (self.interrupted and line.numeric[0]) or any(above):
            return ""
        words = line.words_in([i for i, cell in enumerate(below) if is_number(cell)])
        wider = sum(map(bool, line.texts)) > sum(str(cell).strip() != "" for cell in below)
        return " ".join(x for x in line.texts if x in words and x[0].isalpha()) * wider

    def _is_known_header(self, line: Line) -> bool:
        watched = self.tables[-1].watched if self.tables else []
        if line.numbers_in(watched) >= 2 and not line.words_in(watched):
            return False  # a row of the open table, whatever its labels say
        cells = zip(line.texts, line.numeric, strict=True)
        headers = [Header() if number else parse_header(text) for text, number in cells]
        named = [h for h in headers if h.label] + with_choices(headers, self.options, numbers=False)
        return len({header.role for header in named} - {None}) >= 2

    def _open(self, line: Line) -> bool:
        """Start a table, if `line` is the first row of one."""
        if not any(line.numeric):
            return False
        indices = set(range(len(self.waiting))[-_HEADER_LINES:])
        indices |= set() if self.known_header is None else {self.known_header}
        found = [x for i in indices if (x := self._try_header(i, line))]
        if found:
            _, index, table = max(found, key=lambda x: x[:2])
        elif self._needs_no_header(line):
            index, table = len(self.waiting), self._table([""] * len(line.row), len(self.waiting))
        else:
            return False
        # Below a header, bare numbers with gaps between them are data, not labels.
        named = found and any(header.role for header in table.headers)
        if self._are_units(table, line) or (
            self._labels_curves(line) and not (named and line.has_bare)
        ):
            return False
        index -= self.close(index)
        above = [self._cells(x) for x in self.waiting[:index]]
        self.titles = read_titles(self.titles, above, new_table=True)
        table.breaks[0] = self.titles
        table.header_line = self.waiting[index].number if found else line.number
        table.remarks |= {x.number: x.texts for x in self.waiting[:index]}
        self.tables.append(table)
        self.waiting = self.waiting[index + 1 :]
        self._resume(line)
        return True

    def _needs_no_header(self, line: Line) -> bool:
        """Whether `line` starts the sheet's first table, or another below labels of its own."""
        if sum(line.numeric) < 2 or line.is_entry:
            return False
        below = self._below(line)
        if sum(str(cell).strip() != "" for cell in below) > 1 and not any(map(is_number, below)):
            return False  # it labels the header that follows
        if line.words_in([i for i, cell in enumerate(below) if is_number(cell)]):
            return False  # it is a header itself, such as: rate, 20 °C, 40 °C
        if not self.tables:
            return True
        return bool(
            self.tables[-1].period and self.waiting and self._labels_curves(self.waiting[-1])
        )

    def _try_header(self, index: int, line: Line) -> tuple[tuple[int, ...], int, Table] | None:
        """The table that a waiting line would head, and how well it fits the first row, `line`."""
        head = self.waiting[index]
        if sum(map(bool, head.texts)) < 2:
            return None
        over_numbers = [i for i, text in enumerate(head.texts) if text and line.numbers_in([i])]
        words = head.words_in(over_numbers)
        known = index == self.known_header
        if not known:
            labels = sum(is_label(head.texts[i]) for i in over_numbers)
            if line.is_entry or not words or len(words) + labels < 2 or self._labels_curves(head):
                return None
            if self.tables and self._continues(head):
                return None
        table = self._table(head.texts, index)
        if not line.numbers_in(table.watched) or (line.is_entry and line.words_in(table.watched)):
            return None
        units = all(is_label(x) or x[0] in "[(" or "/" in x for x in words)
        return (known, not units, len(over_numbers)), index, table

    def _continues(self, head: Line) -> bool:
        """Whether an unknown line is a flawed row of the open table, rather than a new header."""
        watched = self.tables[-1].watched
        return head.is_remark or len(head.words_in(watched)) < 2 or head.has_values_in(watched)

    def _table(self, texts: Sequence[str], index: int) -> Table:
        """An empty table under the header `texts`, which is the waiting line at `index`."""
        headers = [parse_header(text) for text in texts]
        lines = self.waiting[index + 1 : index + 1 + _HEADER_LINES]
        below = [line.texts for line in lines if not line.has_factors]
        above = [line.texts for line in self.waiting[:index][-1:]]
        chosen = with_choices(headers, self.options)
        units = next((cells for cells in below if are_units(chosen, cells)), None)
        units = units or next((cells for cells in below if stand_for_units(chosen, cells)), None)
        if units:
            headers = with_units(headers, units)
        labels = [cells for cells in (*below, *above) if cells is not units]
        period = period_of(texts, labels)
        numbers = [int(x) - 1 for x in self.options.wanted_columns().values() if x.isdecimal()]
        if period and len({number // period for number in numbers}) > 1:
            period = 0  # the user pairs columns of different curves
        headers = with_guesses(with_choices(headers, self.options, period), self.options)
        for line in (line for line in lines if line.has_factors):
            headers = with_factors(headers, line.texts)
        roles = {header.role for header in headers}
        text = (*_MAY_HOLD_TEXT, *self.options.parameters)
        watched = [i for i, header in enumerate(headers) if header.role not in text]
        if not (has_stress(roles) or has_velocity(roles)):
            watched = [i for i, x in enumerate(texts) if x and not x.endswith(":")]
        table = Table(self.sheet, headers, watched or list(range(len(texts))), period, labels)
        table.understood = {x.number for x in lines if x.has_factors or x.texts is units}
        return table

    def _are_units(self, table: Table, line: Line) -> bool:
        """Whether the numbers of `line` are only the 1 of dimensionless columns."""
        ones = all(x == "1" for x, number in zip(line.texts, line.numeric, strict=True) if number)
        known = [
            h if h.role in ROLES and h.role not in ("step", "hole") else Header()
            for h in table.headers
        ]
        return ones and not all(line.numeric) and are_units(known, line.texts)

    def _labels_curves(self, line: Line) -> bool:
        """Whether `line` is like ``0.6,,0.8,`` or ``20C,40C``, and the next is not."""
        below = [tidy(str(cell)) for cell in self._below(line)]
        own = [i for i, text in enumerate(line.texts) if text]
        if len(own) > 1 and all(is_worded_label(line.texts[i]) for i in own):
            return not any(is_worded_label(text) for i, text in enumerate(below) if i in own)
        period = spacing(line.texts)
        return bool(period) and sum(map(bool, below)) > period * (len(own) - 1) + 1

    def _below(self, line: Line) -> Row:
        return self.sheet.rows[line.number] if line.number < len(self.sheet.rows) else ()

    def _continue(self, line: Line) -> bool:
        """Add `line` to the open table, if it is a row of it."""
        if not self.tables:
            return False
        table = self.tables[-1]
        entries = bool(table.rows) and str(table.rows[0][0]).strip().endswith(":")
        if line.is_entry and not entries:
            return False
        if self.interrupted and table.period and self._labels_curves(line):
            return False
        known = any(table.headers[i].role for i in table.watched)
        if known and line.words_in(table.watched):
            return False
        if self.interrupted and line.numbers_in(table.watched) < min(2, len(table.watched)):
            return False
        if not any(line.numeric) and not all(map(is_gap, line.texts)):
            return False
        self._resume(line)
        return True

    def _resume(self, line: Line) -> None:
        """Settle the waiting lines as rows or remarks of the open table, and add `line`."""
        table, remarks = self.tables[-1], []
        for other in self.waiting:
            if self._is_flawed_row(other):
                self._add(other)
            else:
                remarks.append(other)
        table.remarks |= {x.number: x.texts for x in remarks if x.number not in table.understood}
        if not table.rows:  # of the lines below a header, only one with a single text names a step
            remarks = [x for x in remarks if sum(map(bool, x.texts)) == 1 and x.texts[0]]
            remarks = [x for x in remarks if x.number not in table.understood]
        if remarks:
            cells = [self._cells(other) for other in remarks]
            self.titles = read_titles(self.titles, cells, new_table=False)
        if remarks or (table.rows and line.number > table.lines[-1] + 1):
            table.breaks[len(table.rows)] = self.titles
        self._add(line)
        self.waiting, self.known_header, self.interrupted = [], None, False

    def close(self, limit: int) -> int:
        """Give the open table the flawed rows that follow it directly, up to `limit` of them."""
        count = 0
        for line in self.waiting[:limit] if self.tables else ():
            if line.number > self.tables[-1].lines[-1] + 1 or not self._is_flawed_row(line):
                break
            self._add(line)
            count += 1
        del self.waiting[:count]
        return count

    def _is_flawed_row(self, line: Line) -> bool:
        """A row with a gap or a typo. It is kept, so that it is counted or refused by its line."""
        table = self.tables[-1]
        if line.is_remark or line.is_entry or line.has_factors or self._are_units(table, line):
            return False
        if not table.rows and self._labels_curves(line) and (table.period or not line.has_bare):
            return False
        return line.has_values_in(table.watched) or all(map(is_gap, line.texts))

    def _add(self, line: Line) -> None:
        self.tables[-1].rows.append(line.row)
        self.tables[-1].lines.append(line.number)

    def _cells(self, line: Line) -> list[str]:
        """A line of text as it was typed: spaces that separate numbers do not separate words."""
        return [" ".join(line.texts)] if self.sheet.separator == " " else line.texts
