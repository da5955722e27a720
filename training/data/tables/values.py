"""The quantities of one step in SI: from its columns, from ``--set``, or from labels."""

from collections.abc import Sequence

import numpy as np

from rheoexport.errors import InputError
from rheoexport.training.data.records import KNOWN_PARAMETERS
from rheoexport.training.data.tables.headers import parse_header
from rheoexport.training.data.tables.names import value_in
from rheoexport.training.data.tables.numbers import are_labels, errors_in, is_number, numbers, parse
from rheoexport.training.data.tables.options import Options
from rheoexport.training.data.tables.quantities import Quantity, same_unit, setting, to_si
from rheoexport.training.data.tables.ranges import mixed_cells
from rheoexport.training.data.tables.steps import Step
from rheoexport.training.data.tables.vocabulary import RATES, says

_PROBE = np.array([0.5, 1.0])  # values whose difference shows the size of a unit
_SAME = 1e-6  # a value that was typed again, or in another unit, agrees to this


class Values:
    """Reads a `step` under some `options`, and remembers which columns were used."""

    def __init__(self, step: Step, options: Options) -> None:
        self.step, self.options = step, options
        self.used = set(step.table.selecting)
        self.names_used: set[str] = set()  # the names that a parameter was read from
        self._read: dict[int, Quantity] = {}

    def get(self, name: str) -> Quantity | None:
        """The values of `name` in each row: from its column, or else from ``--set``."""
        column = self.step.column(name)
        if column is None:
            if name not in self.options.constants:
                return None
            self.options.use("--set", name)
            value, unit = setting(name, self.options.constants[name], self.options)
            return np.broadcast_to(value, len(self.step.rows)), unit
        self.used.add(column)
        if name in self.options.wanted_columns():
            self.options.use("--column", name)
        header = self.step.headers[column]
        if header.guessed:
            self.options.note(f"{header.text!r} is taken for {name}, by its unit.")
        called = parse_header(header.text).role
        other = name in RATES and called != name and called in ("shear_rate", "apparent_shear_rate")
        other = other and name != "apparent_shear_rate"
        if other or says(header.name, "transformed"):
            fix = "Convert logarithms first, or move a factor into the unit, as in [1e-7 1/s]."
            fix = f"Give --column {called}={column + 1}." if other else fix
            self.options.warn(
                f"{self._place(column)}: its values are read as they stand for {name}, though its "
                f"name says otherwise. {fix}"
            )
        found = self.look_at(name)
        self.compare_with_setting(name, found, self._place(column))
        return found

    def look_at(self, name: str) -> Quantity:
        """The column of `name`, which the step must have, without counting it as used."""
        column = self.step.column(name)
        assert column is not None
        if column not in self._read:
            self._read[column] = self._convert(name, column)
        return self._read[column]

    def compare_with_setting(self, name: str, found: Quantity, place: str) -> None:
        """Record whether ``--set`` agrees with the values of `name` `found` at `place`."""
        if name in self.options.constants:
            value, _ = setting(name, self.options.constants[name], self.options)
            if np.allclose(found[0][np.isfinite(found[0])], value, rtol=_SAME, atol=0):
                self.options.confirmed.add(name)
            else:
                self.options.overruled.setdefault(name, place)

    def from_texts(
        self, name: str, texts: Sequence[str], place: str, anywhere: bool, unit: str | None = None
    ) -> Quantity | None:
        """The value of `name` in each of the `texts` at `place`, and NaN where one has none.

        Args:
            anywhere: a text with a single number needs nothing to mark it.
            unit: of a value that has none of its own.
        """
        known: dict[str, Quantity] = {}
        hyphen = self.step.titles.from_rheometer
        for text in dict.fromkeys(texts):
            try:
                found = value_in(text, name, anywhere=anywhere, hyphen_separates=hyphen)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            if found:
                value, where = np.array(found[0]), f"{place} {text!r}"
                known[text] = to_si(name, value, found[1] or unit, where, self.options)
        if not known:
            return None
        self.names_used.update(known)
        values = np.array([known[text][0] if text in known else np.nan for text in texts])
        return values, next(iter(known.values()))[1]

    def _place(self, column: int) -> str:
        return f"{self.step.place}, column {self.step.headers[column].text or column + 1!r}"

    def _convert(self, name: str, column: int) -> Quantity:
        step, place = self.step, self._place(column)
        unit, cells = step.headers[column].unit, step.cells(column)
        own = name in self.options.parameters and name not in (
            *KNOWN_PARAMETERS,
            *self.options.units,
        )
        if own and not unit and (mixed := mixed_cells(name, cells, place, self.options)):
            return mixed
        if name in (*KNOWN_PARAMETERS, *self.options.parameters) and are_labels(cells):
            found = self.from_texts(name, list(map(str, cells)), place, anywhere=True, unit=unit)
            if found is None:
                raise InputError(
                    f"{place}: it holds no numbers, and a parameter must be one. Choose another "
                    f"column with --column {name}=HEADER, or if it names samples, use --group."
                )
            return found
        if any(isinstance(cell, str) and cell for cell in cells):
            self.options.use("--decimal")
        values, typed = numbers(cells, step.decimal, lambda i: f"{place}, line {step.lines[i]}")
        if typed:
            self._check_typed_unit(name, column, typed)
        elif (
            "%" in (unit or "")
            and not step.table.sheet.shows_percentages
            and np.nanmax(values) <= 1
        ):
            self.options.warn(
                f"{place}: if its cells are formatted as percentages, they are read a hundred "
                "times too small. Save the file as xlsx, which shows that."
            )
        return to_si(name, values, unit or typed, place, self.options)

    def _check_typed_unit(self, name: str, column: int, typed: str) -> None:
        """What follows some numbers and not others may be a footnote, and sets no unit."""
        step, given = self.step, self.options.units.get(name)
        cells = (
            (line, x, parse(x)) for line, x in zip(step.lines, step.cells(column), strict=True)
        )
        found = [(line, cell, match["unit"]) for line, cell, match in cells if match]
        line, cell = next((line, cell) for line, cell, own in found if own)
        place, everywhere = f"{self._place(column)}, line {line}", all(own for *_, own in found)
        if everywhere and given:
            return
        if (known := given or step.headers[column].unit) and not same_unit(name, typed, known):
            raise InputError(f"{place}: {cell!r} is not in {known}, as its column is. Correct it.")
        if not (known or everywhere):
            raise InputError(
                f"{place}: {cell!r} has {typed!r} after it, and other cells have not. Remove it; "
                f"or if it is the unit of them all, give --unit {name}=UNIT."
            )

    def errors(self, name: str) -> np.ndarray | None:
        """In SI, what follows a ± in the cells of `name`, and 0 in the others; or None."""
        step, column = self.step, self.step.column(name)
        if column is None or not (texts := errors_in(step.cells(column))):
            return None
        place, values = self._place(column), self.look_at(name)[0]
        unit = step.headers[column].unit or numbers(step.cells(column), step.decimal, str)[1]
        bare = [text.removesuffix("%") for text in texts]
        amounts = numbers(bare, step.decimal, lambda i: f"{place}, line {step.lines[i]}")[0]
        ends = (
            to_si(name, _PROBE, unit, place, self.options)[0]
            if unit or name in self.options.units
            else _PROBE
        )
        relative = np.array([text.endswith("%") and "%" not in (unit or "") for text in texts])
        scale = np.where(relative, np.abs(values) / 100, np.diff(ends) / np.diff(_PROBE))
        return np.asarray(np.nan_to_num(np.abs(amounts) * scale))


def check_width(step: Step) -> None:
    """Refuse a `step` whose rows do not line up with its header: its cells may be wrongly split."""
    width, separator = len(step.headers), step.table.sheet.separator
    lengths = list(map(len, step.rows))
    for row, line in zip(step.rows, step.lines, strict=True) if max(lengths) > width else ():
        if any(map(is_number, row[width:])):
            raise InputError(
                f"{step.place}, line {line}: it has more cells than the header's {width}. Name "
                "every column; with decimal commas, separate the cells by semicolons."
            )
    # Between spaces, an empty cell cannot be seen. Elsewhere, one that every row lacks cannot.
    length = min(lengths) if separator == " " else max(map(len, step.table.rows))
    headers = step.table.headers
    lacking = [h for h in headers[length:] if h.text and (h.role or h.unit)]
    leading = headers[0].text.endswith(":") or not headers[0].text
    short = any(h.text for h in headers[length:])
    if separator and (lacking or (leading and short)) and not (lacking and step.table.period):
        raise InputError(
            f"{step.place}, line {step.lines[lengths.index(min(lengths))]}: it has {length} cells "
            f"under a header of {width}, so its numbers could belong to other columns. Give it an "
            "empty cell or NA wherever it has no value, or remove that name from the header."
        )
