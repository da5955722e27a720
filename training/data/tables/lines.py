"""What can be told from a line alone."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from rheoexport.training.data.tables.factors import is_factor
from rheoexport.training.data.tables.headers import is_label
from rheoexport.training.data.tables.numbers import Row, begins_as_a_number, is_gap
from rheoexport.training.data.tables.vocabulary import says


@dataclass(frozen=True)
class Line:
    """A row of a sheet, with its cells tidied and sorted into numbers and text."""

    number: int
    row: Row
    texts: list[str]
    numeric: list[bool]

    @property
    def is_remark(self) -> bool:
        """A comment, a total, or a label on a line of its own, such as ``40 °C``."""
        first, filled = self.texts[0], "".join(self.texts)
        label = filled in self.texts and is_worded_label(filled)
        total = any(map(is_total, self.texts))
        return label or total or (first.startswith("#") and not is_gap(first))

    @property
    def has_factors(self) -> bool:
        """Whether it is like ``, ×10⁻⁷,``. A row of data could hold ``10⁻⁷``, but not alone."""
        filled = [text for text in self.texts if text]
        return all(map(is_factor, filled)) and (len(filled) == 1 or not all(self.numeric))

    @property
    def is_entry(self) -> bool:
        """A line such as ``Interval:, 1, 25``."""
        return self.texts[0].endswith(":")

    @property
    def has_bare(self) -> bool:
        """Whether a cell ends in a digit, as a number with no unit does."""
        return any(text[-1:].isdigit() for text in self.texts)

    def numbers_in(self, columns: Sequence[int]) -> int:
        """How many of these `columns` hold a number."""
        return sum(self.numeric[i] for i in columns if i < len(self.numeric))

    def has_values_in(self, columns: Sequence[int]) -> bool:
        """Whether these `columns` hold a number; or one with a mark, beside another cell."""
        marked = any(begins_as_a_number(self.texts[i]) for i in columns if i < len(self.texts))
        return self.numbers_in(columns) > 0 or (marked and sum(map(bool, self.texts)) > 1)

    def words_in(self, columns: Sequence[int]) -> set[str]:
        """The texts in these `columns` that are neither numbers nor gaps."""
        cells = (i for i in columns if i < len(self.texts) and not self.numeric[i])
        return {self.texts[i] for i in cells if not is_gap(self.texts[i])}


def is_total(cell: object) -> bool:
    """Whether a `cell` labels its row as a sum, a mean, a deviation or the like."""
    return isinstance(cell, str) and cell[:1].isalpha() and _says_total(cell)


@lru_cache(maxsize=4096)
def _says_total(text: str) -> bool:
    return says(text.strip(), "total")


def is_worded_label(text: str) -> bool:
    """Whether `text` is a label that no plain number looks like, such as ``40 °C``."""
    return is_label(text) and not text[-1].isdigit()


def spacing(texts: Sequence[str]) -> int:
    """The distance between the filled cells of a line like ``20C,,40C,``; or else 0."""
    filled = [i for i, text in enumerate(texts) if text]
    steps = {b - a for a, b in itertools.pairwise(filled)}
    return step if len(steps) == 1 and (step := steps.pop()) > max(1, filled[0]) else 0


def period_of(texts: Sequence[str], labels: Sequence[Sequence[str]]) -> int:
    """The columns per curve, where a header repeats itself or labels are evenly spaced."""
    names = list(texts)
    while names and not names[-1]:
        names.pop()
    for period in range(2, len(names) - 1):
        if names[period:] == names[:-period]:
            return period
    step = next((step for line in labels if (step := spacing(line))), 0)
    return step if step and len(set(names[::step])) <= 1 and not 0 < len(names) <= step else 0
