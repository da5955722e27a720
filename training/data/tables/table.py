"""A header and the rows of numbers below it."""

from dataclasses import dataclass, field

from rheoexport.training.data.tables.headers import Header
from rheoexport.training.data.tables.numbers import Row
from rheoexport.training.data.tables.sheets import Sheet
from rheoexport.training.data.tables.titles import Titles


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
    wordy_lines: list[int] = field(default_factory=list)  # remarks and totals among the numbers
    selecting: set[int] = field(default_factory=set)  # the columns that --where looked at
    _distinct: dict[int, set[str]] = field(default_factory=dict)

    def distinct(self, column: int) -> set[str]:
        """The different texts in a `column`, counted from 0."""
        if column not in self._distinct:
            self._distinct[column] = {str(x[column]) for x in self.rows if column < len(x)}
        return self._distinct[column]
