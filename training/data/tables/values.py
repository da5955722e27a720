"""The quantities of one block in SI, from its columns, from `--set`, or from names and labels."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rheoexport import units as unit_parser
from rheoexport.errors import InputError
from rheoexport.training.data.tables.blocks import Block
from rheoexport.training.data.tables.headers import resolve_unit
from rheoexport.training.data.tables.names import value_in
from rheoexport.training.data.tables.numbers import decimal_mark, is_gap, is_number, numbers, parse

Quantity = tuple[np.ndarray, str | None]
"""Values in SI with their SI unit, or as they were typed with None."""

_SURELY_KELVIN = 200.0


@dataclass
class Options:
    parameters: list[str]
    columns: Mapping[str, str]
    units: Mapping[str, str]
    constants: Mapping[str, Any]
    decimal: str | None
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def to_si(self, name: str, values: np.ndarray, unit: str | None, place: str) -> Quantity:
        given = self.units.get(name)
        if given and unit and given != unit:
            self.note(f"{name} is read in [{given}] as asked, though {place} says [{unit}].")
        unit = given or unit
        if unit is None:
            return values, self._bare(name, values[np.isfinite(values)], place)
        try:
            spelling, target = resolve_unit(unit, name)
        except InputError as error:
            raise InputError(f"{place}: {error} Correct it, or give --unit {name}=UNIT.") from None
        if name == "slope" and spelling == "percent":
            return np.arctan(values / 100), "rad"
        values = unit_parser.convert(values, spelling, target)
        if name == "temperature" and (values <= 0).any():
            raise InputError(
                f"{place}: a temperature is at or below 0 K. Check its unit, [{unit}]."
            )
        return values, "%" if spelling == "percent" and name == "uncertainty" else target

    def _bare(self, name: str, values: np.ndarray, place: str) -> str | None:
        if name == "temperature":
            if (values < _SURELY_KELVIN).any():
                raise InputError(
                    f"{place}: the temperature {values.min():g} has no unit, and could be in °C or "
                    "K. Say which: --unit temperature=degC or --unit temperature=K."
                )
            self.note("temperature has no unit, and is read in kelvin.")
            return "K"
        if name == "concentration" and (values > 1).any():
            raise InputError(
                f"{place}: the concentration {values.max():g} has no unit, and is no fraction. Say "
                "what it is: --unit concentration=percent, for instance."
            )
        if name == "slope" and (np.abs(values) > 1).any():
            raise InputError(
                f"{place}: the slope {np.abs(values).max():g} has no unit, and is too steep for "
                "radians. Say which it is: --unit slope=deg or --unit slope=rad."
            )
        return None

    def constant(self, name: str) -> Quantity | None:
        if name not in self.constants:
            return None
        place = f"--set {name}={self.constants[name]}"
        match = parse(self.constants[name])
        if not match or "," in match["digits"]:
            raise InputError(
                f"{place}: give a number with a decimal point, and a unit if any: 25.5degC."
            )
        values, unit = numbers([str(self.constants[name])], ".", lambda i: place)
        return self.to_si(name, values, unit, place)


class Values:
    def __init__(self, block: Block, options: Options) -> None:
        self.block, self.options = block, options
        known = [block.cells(i) for i, header in enumerate(block.headers) if header.role]
        self._mark = options.decimal or decimal_mark(known)
        self.used: set[int] = set()
        width = len(block.headers)
        for row, line in zip(block.rows, block.lines, strict=True):
            if len(row) > width and any(map(is_number, row[width:])):
                raise InputError(
                    f"{block.place}, line {line}: it has more cells than the header's {width}. "
                    "Name "
                    "every column; with decimal commas, separate the cells by semicolons."
                )

    def get(self, name: str) -> Quantity | None:
        """From a column, or else from a constant."""
        block, column = self.block, self.block.column(name)
        if column is None:
            constant = self.options.constant(name)
            return constant and (np.broadcast_to(constant[0], len(block.rows)), constant[1])
        self.used.add(column)
        header, cells = block.headers[column], block.cells(column)
        place = f"{block.place}, column {header.text or column + 1!r}"
        if name in ("temperature", "concentration", *self.options.parameters) and _are_labels(
            cells
        ):
            return self._from_texts(name, list(map(str, cells)), place, anywhere=True)
        values, typed = numbers(cells, self._mark, lambda i: f"{place}, line {block.lines[i]}")
        if (
            typed
            and header.unit
            and self.options.to_si(name, np.ones(1), typed, place)[0]
            != self.options.to_si(name, np.ones(1), header.unit, place)[0]
        ):
            raise InputError(
                f"{place}: its cells are in {typed} and its header is not. Use one unit."
            )
        return self.options.to_si(name, values, header.unit or typed, place)

    def from_names(self, name: str, where: str, anywhere: bool) -> Quantity | None:
        """From the ``label`` column, the ``block`` name or the ``file`` name."""
        block = self.block
        if where == "label":
            for i, header in enumerate(block.headers):
                if header.role is None and _are_labels(cells := block.cells(i)):
                    place = f"{block.place}, column {header.text!r}"
                    texts = [str(cell) for cell in cells]
                    # Among the labels 3A, 3B and 3C, the last is no temperature.
                    labels = (text for text in set(texts) if not is_gap(text))
                    if all(
                        value_in(x, name, anywhere=False, hyphen_separates=True) for x in labels
                    ):
                        self.used.add(i)
                        return self._from_texts(name, texts, place, anywhere=False)
            return None
        for text in [block.title, block.sheet] if where == "block" else [Path(block.source).stem]:
            if found := self._from_texts(name, [text], f"{block.place}, {where} name", anywhere):
                return np.broadcast_to(found[0], len(block.rows)), found[1]
        return None

    def _from_texts(
        self, name: str, texts: list[str], place: str, anywhere: bool
    ) -> Quantity | None:
        known: dict[str, Quantity] = {}
        for text in dict.fromkeys(texts):
            try:
                found = value_in(
                    text, name, anywhere=anywhere, hyphen_separates=self.block.from_rheometer
                )
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            if found:
                known[text] = self.options.to_si(
                    name, np.array(found[0]), found[1], f"{place} {text!r}"
                )
        if not known:
            return None
        values = np.array([known[text][0] if text in known else np.nan for text in texts])
        return values, next(iter(known.values()))[1]


def _are_labels(cells: list[Any]) -> bool:
    first = [cell for cell in cells[:50] if not is_gap(cell)]
    return bool(first) and not any(map(is_number, first))


def check_choice(flag: str, value: str | None, choices: Iterable[str]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{flag} is {' or '.join(list(choices)[:2])}, not {value!r}.")
