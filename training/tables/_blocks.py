"""Find the tables in a sheet: each has a header, perhaps a title and a units row, then numbers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from rheoexport.errors import InputError

from ._headers import ROLES, Header, key, parse_header, resolve_unit, tidy
from ._numbers import is_gap, is_number
from ._sheets import Sheet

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
    blocks: list[Block] = []
    block: Block | None = None
    watched: list[int] = []
    preamble: list[tuple[int, list[str]]] = []
    test = ""
    for line, row in enumerate(sheet.rows, 1):
        if block is not None and _is_plain(row, watched):
            block.rows.append(row)
            block.lines.append(line)
            block.wordy_lines += [n for n, _ in preamble]
            preamble = []
            continue
        texts = [tidy(str(cell)) for cell in row]
        if not any(texts):
            continue
        numeric = [is_number(cell) for cell in row]
        if texts[0].lower() == "test:" and len(texts) > 1:
            test, block = texts[1], None
        elif not any(numeric) and (headers := _headers(texts, columns, parameters)):
            titles = [
                " ".join(filter(None, words)) for _, words in preamble if sum(map(bool, words)) <= 2
            ]
            title = test or (titles[-1] if titles else "")
            block = Block(sheet.source, sheet.name, title, headers, bool(test))
        elif (
            block is None
            and not blocks
            and all(numeric[: len(texts)])
            and any(map(str.isdigit, columns.values()))
        ):
            block = Block(sheet.source, sheet.name, "", _headers([""] * len(row), columns, []))
            block.rows, block.lines = [row], [line]
        elif block is None:
            preamble.append((line, texts))
            continue
        elif not block.rows and not any(
            numeric[i] and texts[i] != "1" and "/" not in texts[i] for i in watched if i < len(row)
        ):
            _read_units(block, texts)
            continue
        elif (
            any(numeric[i] for i in watched if i < len(row))
            and not texts[0].startswith("#")
            and not any(map(_SUMMARY.fullmatch, texts))
        ):
            block.rows.append(row)
            block.lines.append(line)
            continue
        else:
            words = [i for i in watched if i < len(row) and not is_gap(texts[i])]
            if len(words) > 1 and not any(numeric):  # the header of some other table
                block = Block(sheet.source, sheet.name, "", [parse_header(text) for text in texts])
            elif all(map(is_gap, texts)):
                block.rows.append(row)
                block.lines.append(line)
                continue
            else:
                preamble.append((line, texts))
                continue
        blocks.append(block)
        watched = [
            i
            for i, h in enumerate(block.headers)
            if h.role not in (None, "time", *_LABELS, *parameters)
        ]
        watched, preamble = watched or list(range(len(block.headers))), []
    if block is not None:
        block.wordy_lines += [n for n, _ in preamble]
    return blocks


def _is_plain(row: Any, watched: list[int]) -> bool:
    """The quick test that nearly every row of data passes."""
    try:
        for i in watched:
            float(row[i])
    except (IndexError, TypeError, ValueError):
        return False
    first = row[0]
    return (
        0 in watched
        or not isinstance(first, str)
        or not (first.startswith("#") or _SUMMARY.fullmatch(first.strip()))
    )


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
