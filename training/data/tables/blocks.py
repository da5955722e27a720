"""Find the tables in a sheet: each has a header, perhaps a title and a units row, then numbers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rheoexport.errors import InputError
from rheoexport.training.data.tables.headers import (
    ROLES,
    Header,
    key,
    parse_header,
    resolve_unit,
    tidy,
)
from rheoexport.training.data.tables.numbers import is_gap, is_number
from rheoexport.training.data.tables.sheets import Sheet

_SUMMARY = re.compile(r"(grand |sub-?)?(total|sum|summe|average|mean|median)s?:?", re.IGNORECASE)
_LABELS = ("temperature", "concentration")


@dataclass
class Block:
    source: str
    sheet: str
    title: str
    headers: list[Header]
    from_rheometer: bool = False
    rows: list[Any] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    wordy_lines: list[int] = field(default_factory=list)  # remarks and totals among the numbers

    @property
    def name(self) -> str:
        return self.title or self.sheet

    @property
    def roles(self) -> set[str]:
        return {header.role for header in self.headers if header.role}

    @property
    def place(self) -> str:
        return f"{self.source}, sheet {self.sheet!r}" if self.sheet else self.source

    @property
    def label(self) -> str:
        lines = f"lines {self.lines[0]} to {self.lines[-1]}" if self.lines else "a block"
        return f"{repr(self.name) if self.name else lines} of {Path(self.source).name}"

    def cells(self, column: int) -> list[Any]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def column(self, role: str) -> int | None:
        found = [i for i, header in enumerate(self.headers) if header.role == role]
        if len(found) > 1:
            raise InputError(
                f"{self.place}: columns {found[0] + 1} and {found[1] + 1} both hold {role}. "
                f"Choose one with --column {role}={found[0] + 1}."
            )
        return found[0] if found else None


def find_blocks(sheet: Sheet, columns: Mapping[str, str], parameters: list[str]) -> list[Block]:
    """`columns` maps a role to a header's text or to a column's number, counted from 1."""
    scanner = _Scanner(sheet, columns, parameters)
    for line, row in enumerate(sheet.rows, 1):
        scanner.read(line, row)
    scanner.keep_remarks()
    return scanner.blocks


@dataclass
class _Scanner:
    sheet: Sheet
    columns: Mapping[str, str]
    parameters: list[str]
    blocks: list[Block] = field(default_factory=list)
    block: Block | None = None
    test: str = ""  # the name of RheoCompass's current test
    watched: list[int] = field(default_factory=list)  # the columns that must hold numbers
    text: dict[int, list[str]] = field(default_factory=dict)  # lines since the last row of data

    def read(self, line: int, row: Any) -> None:
        if self.block is not None and self._is_plain(row):
            self._add(line, row)
            return
        texts = [tidy(str(cell)) for cell in row]
        if not any(texts):
            return
        numeric = [is_number(cell) for cell in row]
        if texts[0].lower() == "test:" and len(texts) > 1:
            self.test, self.block = texts[1], None
        elif not any(numeric) and (headers := _headers(texts, self.columns, self.parameters)):
            self._open(headers)
        elif self.block is not None:
            self._read_irregular(line, row, texts, numeric)
        elif not self.blocks and all(numeric) and any(map(str.isdigit, self.columns.values())):
            self._open(_headers([""] * len(row), self.columns, []))  # a table with no header
            self._add(line, row)
        else:
            self.text[line] = texts

    def _is_plain(self, row: Any) -> bool:
        """The quick test that nearly every row of data passes."""
        try:
            for i in self.watched:
                float(row[i])
        except (IndexError, TypeError, ValueError):
            return False
        return 0 in self.watched or not _is_remark(row[0])

    def _read_irregular(self, line: int, row: Any, texts: list[str], numeric: list[bool]) -> None:
        assert self.block is not None
        watched = [i for i in self.watched if i < len(row)]
        numbers = [i for i in watched if numeric[i]]
        if not self.block.rows and all(texts[i] == "1" or "/" in texts[i] for i in numbers):
            _read_units(self.block, texts)
        elif (numbers or all(map(is_gap, texts))) and not any(map(_is_remark, texts[:2])):
            self._add(line, row)
        elif not any(numeric) and sum(not is_gap(texts[i]) for i in watched) > 1:
            self._open([parse_header(text) for text in texts])  # a table that we do not know
        else:
            self.text[line] = texts

    def _open(self, headers: list[Header]) -> None:
        titles = [[word for word in words if word] for words in self.text.values()]
        title = self.test or next((" ".join(words) for words in titles[::-1] if len(words) < 3), "")
        self.block = Block(self.sheet.source, self.sheet.name, title, headers, bool(self.test))
        self.blocks.append(self.block)
        optional = (None, "time", *_LABELS, *self.parameters)
        self.watched = [i for i, header in enumerate(headers) if header.role not in optional]
        self.watched = self.watched or list(range(len(headers)))
        self.text = {}

    def _add(self, line: int, row: Any) -> None:
        assert self.block is not None
        self.block.rows.append(row)
        self.block.lines.append(line)
        if self.text:
            self.keep_remarks()

    def keep_remarks(self) -> None:
        if self.block is not None:
            self.block.wordy_lines += self.text
        self.text = {}


def _is_remark(cell: Any) -> bool:
    if not isinstance(cell, str):
        return False
    return bool(_SUMMARY.fullmatch(cell.strip())) or (cell.startswith("#") and not is_gap(cell))


def _headers(texts: list[str], columns: Mapping[str, str], parameters: list[str]) -> list[Header]:
    """The row as headers, or nothing unless it names two columns that we know."""
    headers = [parse_header(text) for text in texts]
    wanted = {name: name for name in parameters if name not in ROLES} | dict(columns)
    for role, given in wanted.items():
        found = [
            i
            for i, h in enumerate(headers)
            if (str(i + 1) == given if given.isdigit() else key(given) in (key(h.text), h.name))
        ]
        if found:
            headers = [
                replace(h, role=role if i in found else None if h.role == role else h.role)
                for i, h in enumerate(headers)
            ]
    named = [h for h in headers if h.role and (h.text or not any(texts))]
    return headers if len(named) >= 2 else []


def _read_units(block: Block, texts: list[str]) -> None:
    """A row between the header and the numbers holds units if any known column's cell is one."""

    def is_unit(header: Header, text: str) -> bool:
        try:
            return bool(header.role in ROLES and text and resolve_unit(text, str(header.role)))
        except InputError as error:
            return text[0] in "[(" or "milli" in str(error)

    texts = [text.lstrip("# ") for text in texts]
    if any(map(is_unit, block.headers, texts)):
        for i, (header, text) in enumerate(zip(block.headers, texts, strict=False)):
            if text.strip("[]() ") and header.unit is None:
                block.headers[i] = (
                    parse_header(f"{header.text} [{text.strip('[]() ')}]")
                    if header.name == "t"
                    else header
                )
                block.headers[i] = replace(block.headers[i], unit=text.strip("[]() "))
