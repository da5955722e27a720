"""A header and the rows of numbers below it."""

from dataclasses import dataclass, field

from rheoexport.training.data.tables.headers import Header
from rheoexport.training.data.tables.numbers import Row
from rheoexport.training.data.tables.sheets import Sheet
from rheoexport.training.data.tables.titles import Titles
from rheoexport.training.data.tables.vocabulary import says


@dataclass(eq=False)
class Table:
    sheet: Sheet
    headers: list[Header]
    watched: list[int]  # the columns that must hold numbers
    period: int = 0  # the columns per curve, if curves are known to lie side by side
    label_lines: list[list[str]] = field(default_factory=list)  # text above and below the header
    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    breaks: dict[int, Titles] = field(default_factory=dict)  # rows that follow a gap or text
    header_line: int = 0
    remarks: dict[int, list[str]] = field(default_factory=dict)  # by line: all other text near it
    understood: set[int] = field(default_factory=set)  # the lines of its units and factors
    carried: set[int] = field(default_factory=set)  # the columns whose values hold until the next
    selecting: set[int] = field(default_factory=set)  # the columns that --where looked at
    _distinct: dict[int, list[str]] = field(default_factory=dict)

    def cell(self, row: int, column: int) -> object:
        """Both are counted from 0. A row may be short."""
        return self.rows[row][column] if column < len(self.rows[row]) else ""

    def names_rows(self, column: int) -> bool:
        """Whether a `column` holds the names of holes, samples or the like."""
        header = self.headers[column]
        return header.role == "hole" or (not header.role and says(header.name.casefold(), "group"))

    def distinct(self, column: int) -> list[str]:
        """The different texts in a `column`, counted from 0, in the order of their first rows."""
        if column not in self._distinct:
            texts = (str(x[column]) for x in self.rows if column < len(x))
            self._distinct[column] = list(dict.fromkeys(texts))
        return self._distinct[column]
